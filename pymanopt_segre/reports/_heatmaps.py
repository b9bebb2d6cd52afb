"""Matrices as colours, on scales that a few wild cells do not wash out."""

from typing import Any

import numpy as np
from matplotlib import colormaps

from .._checks import Array
from ._axes import Ruler

_MISSING = "#dddddd"
_TAIL = 0.02
# A value is wild if it lies this many times the spread of the others beyond them.
_FENCE = 2


def usual_range(*arrays: Array) -> tuple[float, float]:
    """Return the lowest and the highest of the values that are not wild."""
    values = np.concatenate([array[np.isfinite(array)] for array in arrays])
    if not len(values):
        return 0, 1
    low = np.quantile(values, _TAIL, method="higher")
    high = np.quantile(values, 1 - _TAIL, method="lower")
    if (reach := _FENCE * (high - low)) > 0:
        values = values[(values >= low - reach) & (values <= high + reach)]
    return float(values.min()), float(values.max())


def usual_reach(residuals: Array) -> float:
    """Return the size of the largest residual that is not wild."""
    return max(map(abs, usual_range(residuals))) or 1.0


def draw_heatmap(
    axes: Any,
    title: str,
    values: Array,
    rulers: tuple[Ruler, Ruler],
    scale: tuple[float, float],
    colours: str = "viridis",
) -> Any:
    """Draw a matrix with its colour bar, on which an arrow stands for cells beyond the scale."""
    down, across = rulers
    (rows, y), (columns, x) = down.cells(), across.cells()
    (low, high), palette = scale, colormaps[colours].with_extremes(bad=_MISSING)
    image = axes.pcolorfast(x, y, values[np.ix_(rows, columns)], cmap=palette, vmin=low, vmax=high)
    axes.set(title=title, xlabel=across.name, ylabel=down.name)
    across.mark(axes.xaxis)
    down.mark(axes.yaxis)
    if not down.rises:
        axes.invert_yaxis()
    beyond = int((values < low).any()) + 2 * int((values > high).any())
    return axes.figure.colorbar(image, ax=axes, extend=("neither", "min", "max", "both")[beyond])


def draw_comparison(
    panels: list[Any],
    titles: tuple[str, str, str],
    data: Array,
    model: Array,
    rulers: tuple[Ruler, Ruler],
) -> None:
    """Draw data and model on one scale, and their difference."""
    # The data set the scale, so that a model that overshoots in a few gaps does not.
    bulk = np.nanquantile(model, [_TAIL, 1 - _TAIL])
    scale = usual_range(data, model.clip(*bulk))
    reach = usual_reach(data - model)
    draw_heatmap(panels[0], titles[0], data, rulers, scale)
    draw_heatmap(panels[1], titles[1], model, rulers, scale)
    draw_heatmap(panels[2], titles[2], data - model, rulers, (-reach, reach), "RdBu_r")
