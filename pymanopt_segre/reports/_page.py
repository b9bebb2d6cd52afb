"""Self-contained HTML pages from the templates beside this module."""

import math
from functools import cache
from typing import Any

import jinja2

from .. import __version__
from .._atomic import write_text
from .._errors import FilePath


def write_page(path: FilePath, template: str, **context: Any) -> None:
    """Render a template that extends `base.html`, and replace the file atomically."""
    write_text(path, render(template, **context))


def render(template: str, **context: Any) -> str:
    """Return a template's HTML, with every value escaped.

    Templates have the filters `number`, `percent` and `consistency`, and the macros in
    `parts.html`.
    """
    return _environment().get_template(template).render(version=__version__, **context)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=format_number, percent=format_percent, consistency=consistency_text
    )
    return environment


def consistency_text(percent: float) -> str:
    """Write a core consistency. It has no lower bound, and all values below 0 say the same."""
    return "below 0%" if percent < 0 else f"{percent:.1f}%"


def describe_shape(result: Any) -> tuple[str, str]:
    """Return the heading and text that give the modes of a model or an imputation."""
    return "Shape", f"{' × '.join(map(str, result.shape))} ({', '.join(result.mode_names)})"


def format_number(value: float | None, digits: int = 4) -> str:
    """Write an integer in full and any other number to `digits` significant digits."""
    if value is None or not math.isfinite(value):
        return "–"
    if hasattr(value, "__index__") or 10 ** (digits - 1) <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def format_percent(share: float | None) -> str:
    """Write a share of 1 as a percentage, which rounds to 100% only if it is."""
    if share is None or not math.isfinite(share):
        return "–"
    return f"{format_number(100 * share, 6 if 0.999 < share < 1 else 3)}%"
