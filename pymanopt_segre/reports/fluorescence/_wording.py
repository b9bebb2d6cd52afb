"""How the page, the tables and the terminal word a study's figures."""

import math


def component_names(rank: int) -> list[str]:
    """Return C1, C2 and so on, as the literature calls them."""
    return [f"C{number}" for number in range(1, rank + 1)]


def spelled(wavelengths: tuple[float, ...]) -> str:
    """Write peaks as the literature does: the highest, then the lesser ones in brackets."""
    highest, *lesser = (f"{wavelength:.4g}" for wavelength in wavelengths[:4])
    return f"{highest} ({', '.join(lesser)})" if lesser else highest


def with_band(value: float, band: float) -> str:
    """Write value ± band, both rounded to two digits of the band."""
    if not 0 < band < math.inf:
        return f"{value:.4g} ± {'∞' if band else 0}"
    # An exact model's band is rounding error, and six digits of the value are enough.
    places = 1 - math.floor(math.log10(max(band, 1e-5 * abs(value))))
    return " ± ".join(f"{round(x, places) + 0.0:,.{max(places, 0)}f}" for x in (value, band))
