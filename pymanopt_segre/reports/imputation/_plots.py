"""Plots of fills and their errors. Each draws on the figure or axes that it is given."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ..._checks import Array
from ...imputing._api import Filling, Imputation
from ...tensors._api import is_time, positions_of
from .._figures import COLOURS, short_label

MAX_VARIABLES = 40
_MAX_SERIES = 6
# More steps than this cannot be told apart across a page, and fewer without an order.
_STEPS_SHOWN, _UNORDERED_STEPS_SHOWN = 240, 60
_MAX_PIXELS_ALONG = 1000


class Series(NamedTuple):
    """A stretch of one fibre: `cells` has a slice in the place of `mode`."""

    mode: int
    cells: tuple[Any, ...]


def names_along(result: Imputation, mode: int) -> Array:
    """Return a mode's labels, or else its indices as the input counts them."""
    labels, bases = result.labels[mode], result.settings.get("index_base")
    return (
        np.arange(result.shape[mode]) + (bases[mode] if bases else 1) if labels is None else labels
    )


def _main_mode(result: Imputation) -> int:
    others = (mode for mode in range(len(result.shape)) if mode != result.settings["variables"])
    return max(result.settings["ordered"][:1] or others, key=result.shape.__getitem__)


def choose_series(result: Imputation, filling: Filling) -> list[Series]:
    """Return stretches that have both values and fills, spread over the variables."""
    mode, variables = _main_mode(result), result.settings["variables"]
    filled = ~filling.observed & ~np.isnan(filling.values)
    width = _STEPS_SHOWN if mode in result.settings["ordered"] else _UNORDERED_STEPS_SHOWN
    starts = np.arange(0, result.shape[mode], width)
    gaps, known = (np.add.reduceat(x, starts, mode, int) for x in (filled, filling.observed))
    # A stretch that is a third gaps shows most.
    merit = np.where(gaps > 0, 1 + np.minimum(2 * gaps, known), 0)
    across = variables
    if across is None:
        across = max(set(range(filled.ndim)) - {mode}, key=result.shape.__getitem__)
    by_slice = np.moveaxis(merit, across, 0)
    useful = np.flatnonzero(by_slice.reshape(len(by_slice), -1).any(axis=1))
    series = []
    for share in np.array_split(useful, min(len(useful), _MAX_SERIES)) if len(useful) else ():
        index: list[Any] = list(np.unravel_index(by_slice[share[0]].argmax(), by_slice.shape[1:]))
        index.insert(across, share[0])
        index[mode] = slice(starts[index[mode]], starts[index[mode]] + width)
        series.append(Series(mode, tuple(index)))
    return series


def draw_series(
    figure: Any, result: Imputation, filling: Filling, series: Sequence[Series], level: float
) -> None:
    """Draw a panel for each series: its observed values, and its fills with their intervals."""
    panels = figure.subplots(len(series), squeeze=False)[:, 0]
    for axes, (mode, index) in zip(panels, series, strict=True):
        values, low, high, observed = (array[index] for array in filling)
        x = _place_along(axes.xaxis, names_along(result, mode), index[mode])
        band = {"color": COLOURS[1], "alpha": 0.3, "label": f"{100 * level:g}% interval"}
        if mode in result.settings["ordered"]:
            axes.plot(x, values, color="#999999", linewidth=0.7)
            axes.fill_between(x, low, high, linewidth=0, **band)
        else:
            axes.vlines(x[~observed], low[~observed], high[~observed], linewidth=4, **band)
        dots = {"linestyle": "none", "marker": "o", "markersize": 2.5 if len(x) > 80 else 4}
        axes.plot(x[observed], values[observed], color=COLOURS[0], label="Observed", **dots)
        axes.plot(x[~observed], values[~observed], color=COLOURS[1], label="Filled", **dots)
        axes.set_title(_place_of(result, index))
    axes.set_xlabel(short_label(result.mode_names[mode]))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=3)


def _place_of(result: Imputation, index: Sequence[Any]) -> str:
    return ", ".join(
        f"{short_label(result.mode_names[mode])} = {short_label(names_along(result, mode)[at])}"
        for mode, at in enumerate(index)
        if not isinstance(at, slice)
    )


def _place_along(axis: Any, labels: Array, shown: slice) -> Array:
    """Return where the shown labels lie, and give the axis ticks that suit them."""
    positions = positions_of(labels)
    if positions is not None and is_time(labels) and positions.min() > 366 * 86_400:
        axis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=8))
        axis.set_major_formatter(ConciseDateFormatter(locator))
        return positions[shown] / 86_400
    if labels.dtype.kind != "U" and (np.diff(labels) > 0).all():
        return labels[shown]
    _name_ticks(axis, labels)
    return np.arange(len(labels))[shown]


def _name_ticks(axis: Any, labels: Array) -> None:
    def name(place: float, _: Any) -> str:
        return short_label(labels[round(place)], 16) if 0 <= round(place) < len(labels) else ""

    longest = max(len(short_label(label, 16)) for label in labels[:50])
    most = 12 if axis.axis_name == "y" else max(2, int(axis.axes.bbox.width / 14 / (longest + 2)))
    axis.set_major_locator(MaxNLocator(min(most, 12), integer=True, min_n_ticks=1))
    axis.set_major_formatter(FuncFormatter(name))


def draw_picture(figure: Any, result: Imputation, filling: Filling) -> str:
    """Draw one slice before and after, and return which it is."""
    main, variables = _main_mode(result), result.settings["variables"]
    rest = [mode for mode in range(len(result.shape)) if mode != main]
    other = max(
        rest, key=lambda k: (k in result.settings["ordered"], k != variables, result.shape[k])
    )
    down, across = sorted((main, other))
    gaps = (~filling.observed & ~np.isnan(filling.values)).sum(axis=(down, across), keepdims=True)
    index: list[Any] = list(np.unravel_index(gaps.argmax(), gaps.shape))
    index[down] = index[across] = slice(_MAX_PIXELS_ALONG)
    values, observed = filling.values[tuple(index)], filling.observed[tuple(index)]
    if mixed := variables in (down, across):
        masked, along = np.ma.masked_invalid(values), int(variables == down)
        centred = masked - masked.mean(along, keepdims=True)
        values = (centred / centred.std(along, keepdims=True)).filled(np.nan)
    if len(values) > 3 * values.shape[1]:  # A long mode runs across the page.
        values, observed, down, across = values.T, observed.T, across, down
    finite = values[np.isfinite(values)]
    low, high = np.quantile(finite, [0.005, 0.995]) if len(finite) else (0, 1)
    style = {"cmap": colormaps["viridis"].with_extremes(bad="#dddddd"), "vmin": low, "vmax": high}
    panels = figure.subplots(1, 2, sharey=True)
    images = {"Given": np.where(observed, values, np.nan), "Filled": values}
    for axes, (title, image) in zip(panels, images.items(), strict=True):
        drawn = axes.imshow(image, aspect="auto", interpolation="nearest", **style)
        axes.set(title=title, xlabel=short_label(result.mode_names[across]))
        _name_ticks(axes.xaxis, names_along(result, across))
    panels[0].set_ylabel(short_label(result.mode_names[down]))
    _name_ticks(panels[0].yaxis, names_along(result, down))
    figure.colorbar(drawn, ax=panels, label="Standard deviations" if mixed else "")
    return _place_of(result, index)


def draw_errors(axes: Any, by_variable: np.recarray) -> None:
    """Draw each variable's error as a share of its mean's. Of many, draw the hardest."""
    rows = by_variable[(by_variable.cells > 0) & (by_variable.mean_rmse > 0)]
    rows = rows[np.argsort(rows["rmse"] / rows["mean_rmse"])[-MAX_VARIABLES:]]
    places = np.arange(len(rows))
    axes.barh(places, rows["rmse"] / rows["mean_rmse"], 0.6, color=COLOURS[0], label="impute")
    if np.isfinite(lines := rows["interpolation_rmse"] / rows["mean_rmse"]).any():
        axes.plot(lines, places, "D", color=COLOURS[1], markersize=5, label="interpolation")
    axes.axvline(1, color="#555555", linestyle=":", label="mean")
    axes.set_yticks(places, [short_label(name) for name in rows["variable"]])
    axes.set(xlabel="RMSE on held-out cells, as a share of the mean's", ylim=(-1, len(rows)))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3)
