"""Σ (A² − A)⁹ over every cell of a CP tensor A."""

from collections.abc import Sequence

from .._checks import Array
from ._compile import kernel
from ._panels import ROWS, WIDE, Lanes, model_rows, over_panels, pull_back
from ._rows import filled, store, total


@kernel
def _box(
    left: Array, panels: Array, slopes: Array, to_left: Array, to_panels: Array, lanes: Lanes
) -> float:
    """With t = A − ½, a cell adds (t² − ¼)⁹, whose slope is 18 t (t² − ¼)⁸. The padding adds 0."""
    result, steps = 0.0, panels.shape[2]
    for place in range(len(panels)):
        panel, to_panel = panels[place], to_panels[place]
        for i in range(0, len(left), ROWS):
            sums = filled(0.0, WIDE)
            for step in range(steps):
                for row, model in enumerate(model_rows(left, i, panel, step)):
                    t = model - 0.5
                    base = t * t - 0.25
                    square = base * base
                    fourth = square * square
                    eighth = fourth * fourth
                    sums = sums + eighth * base
                    store(slopes, row * steps + step, eighth * t)
            result += total(sums)
            pull_back(slopes, left, i, panel, to_left, to_panel, lanes)
    return result


def box_value_and_gradient(factors: Sequence[Array]) -> tuple[float, list[Array]]:
    """Return the sum, and its partial derivatives in each factor."""
    value, partials = over_panels(lambda rows, columns, *layout: _box(*layout), factors)
    return value, [18 * partial for partial in partials]
