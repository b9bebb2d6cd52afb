"""How the page, the tables and the terminal word a study's figures."""

from ...fluorescence import Study  # noqa: F401


def component_names(rank: int) -> list[str]:
    """Return C1, C2 and so on, as the literature calls them."""
    return [f"C{number}" for number in range(1, rank + 1)]


def spelled(wavelengths: tuple[float, ...]) -> str:
    """Write peaks as the literature does: the highest, then the lesser ones in brackets."""
    highest, *lesser = (f"{wavelength:.4g}" for wavelength in wavelengths[:4])
    return f"{highest} ({', '.join(lesser)})" if lesser else highest
