"""Plots of a model and its fit. Each draws on the figure or axes that it is given."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator

from ..._checks import Array
from ...tensors._api import CPModel, Observations
from .._figures import COLOURS, plain_log_axis, short_label

MAX_TERMS = len(COLOURS)
MAX_POINTS = 4000
_MAX_NAMED_TICKS = 30
_MAX_SLICE_CELLS = 10**6


def factor_grid(order: int) -> tuple[int, int]:
    """Return the rows and columns of panels that `draw_factors` uses."""
    columns = 2 if order in (2, 4) else 3
    return math.ceil(order / columns), columns


def draw_factors(figure: Any, model: CPModel, labels: Sequence[Array]) -> None:
    """Draw a panel per mode, with a colour per term."""
    rows, columns = factor_grid(len(model.shape))
    for mode, factor in enumerate(model.factors):
        axes = figure.add_subplot(rows, columns, mode + 1)
        _draw_factor(axes, factor[:, :MAX_TERMS], labels[mode])
        axes.set_title(short_label(model.mode_names[mode], 32))
    handles, names = axes.get_legend_handles_labels()
    figure.legend(handles, names, loc="outside lower center", ncols=len(names))


def _draw_factor(axes: Any, factor: Array, labels: Array) -> None:
    named = labels.dtype.kind == "U"
    positions = np.arange(len(labels)) if named else labels
    shown = np.argsort(positions)[:: math.ceil(len(labels) / MAX_POINTS)]
    few = len(labels) <= _MAX_NAMED_TICKS
    # A line suggests a continuous axis, which names and unrelated neighbours are not.
    steps = np.square(np.diff(factor[shown], axis=0)).sum() / len(shown)
    rough = steps > factor[shown].var(axis=0).sum()
    joined = not named and (few or not rough)
    axes.axhline(0, color="#cccccc", linewidth=0.8)
    for term, column in enumerate(factor.T):
        axes.plot(
            positions[shown],
            column[shown],
            linestyle="-" if joined else "none",
            marker="o" if few or not joined else None,
            markersize=4 if few else 2,
            label=f"Term {term + 1}",
        )
    _label_axis(axes.xaxis, labels, most=24)


def _label_axis(axis: Any, labels: Array, most: int) -> None:
    if labels.dtype.kind != "U":
        whole = labels.dtype.kind in "iu"
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1))
        return
    ticks = np.arange(0, len(labels), math.ceil(len(labels) / most))
    texts = [short_label(label, 14) for label in labels[ticks]]
    upright = axis.axis_name == "x" and sum(len(text) + 2 for text in texts) > 32
    axis.set_ticks(ticks, texts, rotation=90 if upright else 0, fontsize=8)


def draw_agreement(axes: Any, groups: Sequence[tuple[str, Array, Array]]) -> None:
    """Draw the model's values against the data's, for each `(name, values, predictions)`."""
    for (name, values, predictions), colour in zip(groups, COLOURS, strict=False):
        size, alpha = (6, 0.35) if len(values) > 300 else (16, 0.8)
        axes.scatter(
            values, predictions, s=size, alpha=alpha, color=colour, linewidths=0, label=name
        )
    anchor = float(groups[0][1][0])
    axes.axline((anchor, anchor), slope=1, color="#555555", linewidth=0.8)
    axes.set(xlabel="Data", ylabel="Model", title="Model against data")
    for handle in axes.legend(loc="upper left", markerscale=2).legend_handles:
        handle.set_alpha(1)


def draw_residuals(axes: Any, groups: Sequence[tuple[str, Array, Array]]) -> None:
    """Draw how the residuals of each group are distributed."""
    residuals = [values - predictions for _, values, predictions in groups]
    reach = max(float(np.abs(item).max()) for item in residuals) or 1.0
    count = int(np.clip(np.sqrt(len(residuals[0])), 5, 30)) * 2 + 1
    edges = np.linspace(-reach, reach, count + 1)
    for number, item in enumerate(residuals):
        shares = 100 * np.histogram(item, edges)[0] / len(item)
        axes.stairs(
            shares,
            edges,
            fill=number == 0,
            color=COLOURS[number],
            alpha=0.8,
            linewidth=1.5 * number,
        )
    axes.set(xlabel="Data − model", ylabel="Share of entries (%)", title="Residuals")


def draw_convergence(figure: Any, history: np.recarray) -> None:
    """Draw the cost and the gradient's norm by iteration."""
    panels = (("cost", "Cost"), ("gradient_norm", "Gradient norm"))
    for axes, (name, title) in zip(figure.subplots(1, 2), panels, strict=True):
        values = history[name]
        axes.plot(
            np.arange(1, len(values) + 1),
            values,
            marker="o" if len(values) < 30 else None,
            markersize=3,
        )
        if (values > 0).all() and values.max() > 3 * values.min():
            plain_log_axis(axes)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.set(xlabel="Iteration", title=title)


def draw_ranks(axes: Any, table: np.recarray, chosen: int) -> None:
    """Draw the errors of each rank that was tried."""
    rows = np.sort(table, order="rank")
    axes.plot(rows["rank"], rows["training_error"], marker="o", label="Fitted entries")
    axes.plot(rows["rank"], rows["held_out_error"], marker="o", label="Held-out entries")
    axes.axvline(chosen, color="#999999", linestyle=":", label="Chosen")
    errors = np.concatenate([rows["training_error"], rows["held_out_error"]])
    if np.isfinite(errors).all() and errors.min() > 0:
        plain_log_axis(axes)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="Rank", ylabel="Relative error")
    axes.legend()


def draw_slice(
    figure: Any, model: CPModel, data: Observations, labels: Sequence[Array]
) -> str | None:
    """Draw one slice along the two longest modes: data, model and their difference.

    Returns:
        Which slice it is, or None if it is too large to draw.
    """
    down, across = sorted(np.argsort(model.shape, kind="stable")[-2:].tolist())
    if model.shape[down] * model.shape[across] > _MAX_SLICE_CELLS:
        return None
    inside, place = np.ones(len(data), dtype=bool), []
    rows_of = [np.arange(size) for size in model.shape]
    for mode in sorted(set(range(len(model.shape))) - {down, across}):
        index = int(np.bincount(data.indices[inside, mode]).argmax())
        inside &= data.indices[:, mode] == index
        rows_of[mode] = np.array([index])
        place.append(f"{model.mode_names[mode]} = {labels[mode][index]}")
    grid = np.stack(np.meshgrid(*rows_of, indexing="ij"), axis=-1).reshape(-1, len(rows_of))
    fitted = model.predict(grid).reshape(model.shape[down], -1)
    cells = data.indices[inside][:, [down, across]]
    observed = Observations(cells, data.values[inside], fitted.shape).to_array()
    if model.settings.get("absent") == "zero":
        observed = np.nan_to_num(observed)

    panels = figure.subplots(1, 3, sharex=True, sharey=True)
    reach = float(np.nanmax(np.abs(observed - fitted))) or 1.0
    scale = (min(np.nanmin(observed), fitted.min()), max(np.nanmax(observed), fitted.max()))
    images = (
        ("Data", observed, "viridis", scale),
        ("Model", fitted, "viridis", scale),
        ("Data − model", observed - fitted, "RdBu_r", (-reach, reach)),
    )
    (rows, y), (columns, x) = _along(labels[down]), _along(labels[across])
    for axes, (title, image, colours, (low, high)) in zip(panels, images, strict=True):
        palette = colormaps[colours].with_extremes(bad="#dddddd")
        mesh = axes.pcolorfast(
            x, y, image[np.ix_(rows, columns)], cmap=palette, vmin=low, vmax=high
        )
        axes.set(title=title, xlabel=short_label(model.mode_names[across]))
        if title != "Data":
            figure.colorbar(mesh, ax=axes)
        _label_axis(axes.xaxis, labels[across], most=10)
    panels[0].set_ylabel(short_label(model.mode_names[down]))
    _label_axis(panels[0].yaxis, labels[down], most=14)
    return ", ".join(place) or "the whole matrix"


def _along(labels: Array) -> tuple[Array, Array]:
    """Return the order in which to draw a mode's indices, and the edges of their cells."""
    positions = np.arange(len(labels)) if labels.dtype.kind == "U" else labels.astype(float)
    order = np.argsort(positions)
    centres = positions[order]
    if len(centres) == 1:
        return order, centres + np.array([-0.5, 0.5])
    padded = np.concatenate(
        [[2 * centres[0] - centres[1]], centres, [2 * centres[-1] - centres[-2]]]
    )
    return order, (padded[:-1] + padded[1:]) / 2
