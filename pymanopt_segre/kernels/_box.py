"""Σ (A² − A)⁹ over every cell of a CP tensor A."""

from collections.abc import Sequence
from typing import Any

from .._checks import Array
from ._panels import over_panels, panel_kernel


@panel_kernel
def _box(model: Any, values: Array, weights: Array, row: int, column: int, columns: int) -> Any:
    """With t = A − ½, a cell adds (t² − ¼)⁹, whose slope is 18 t (t² − ¼)⁸. The padding adds 0."""
    t = model - 0.5
    base = t * t - 0.25
    square = base * base
    fourth = square * square
    eighth = fourth * fourth
    return eighth * base, eighth * t


def box_value_and_gradient(factors: Sequence[Array]) -> tuple[float, list[Array]]:
    """Return the sum, and its partial derivatives in each factor."""
    value, partials = over_panels(_box, factors)
    return value, [18 * partial for partial in partials]
