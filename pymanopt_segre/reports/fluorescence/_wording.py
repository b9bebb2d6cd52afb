"""How the page, the tables and the terminal word a study's figures."""


def component_names(rank: int) -> list[str]:
    """Return C1, C2 and so on, as the literature calls them."""
    return [f"C{number}" for number in range(1, rank + 1)]


def spelled(wavelengths: tuple[float, ...]) -> str:
    """Write peaks as the literature does: the highest, then the lesser ones in brackets."""
    highest, *lesser = (f"{wavelength:.4g}" for wavelength in wavelengths[:4])
    return f"{highest} ({', '.join(lesser)})" if lesser else highest


def consistency_text(percent: float) -> str:
    """Write a core consistency. It has no lower bound, and all values below 0 say the same."""
    return "below 0%" if percent < 0 else f"{percent:.1f}%"
