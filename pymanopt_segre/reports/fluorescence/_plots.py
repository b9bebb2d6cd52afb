"""The figures of the fluorescence report. Call them inside `plot_style`."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from ..._checks import Array
from ...fluorescence import EEM, Bands, Calibration, Study, Unmixing
from ...fluorescence._api import spectra_at
from .._figures import COLOURS, new_figure, short_label
from ._wording import component_names

_MISSING = "#d9d9d9"
_MOST_NAMES = 40
_MOST_FLAGS = 12


def component_figure(study: Study, component: int) -> Figure:
    """Draw one component's contour, and its spectra over their bands and the split halves'."""
    result, halves = study.result, study.halves
    figure = new_figure(9, 2.7)
    contour, lines = figure.subplots(1, 2, width_ratios=(2, 3))
    emission, excitation = result.emission_spectra, result.excitation_spectra
    landscape = np.outer(excitation[:, component], emission[:, component])
    if min(landscape.shape) > 1:
        contour.contourf(result.emission, result.excitation, landscape, levels=14)
    else:
        contour.pcolormesh(result.emission, result.excitation, landscape, shading="nearest")
    contour.set(xlabel="Emission (nm)", ylabel="Excitation (nm)")
    for name, spectra, colour in (
        ("excitation", excitation, COLOURS[0]),
        ("emission", emission, COLOURS[1]),
    ):
        axis = getattr(result, name)
        if halves is not None:
            others = getattr(halves, f"{name}_spectra")[..., component].reshape(-1, len(axis))
            lines.plot(axis, others.T, color=colour, linestyle="-", linewidth=0.6, alpha=0.45)
        spectrum = spectra[:, component]
        if study.bands is not None:
            band = getattr(study.bands, f"{name}_spectra")[:, component]
            lines.fill_between(axis, *_ends(spectrum, band, 1), color=colour, alpha=0.25, lw=0)
        lines.plot(axis, spectrum, color=colour, linestyle="-", linewidth=1.2, label=name.title())
    lines.set(xlabel="Wavelength (nm)", ylabel="Relative intensity")
    lines.legend()
    return figure


def _ends(values: Array, bands: Array, size: float) -> tuple[Array, Array]:
    """Return the ends of intervals, cut where a vast one would flatten the rest of the figure."""
    low, high = min(values.min(), 0) - size / 4, values.max() + size / 4
    return np.maximum(values - bands, low), np.minimum(values + bands, high)


def landscape_figure(eem: EEM, scores: Array, result: Unmixing) -> Figure:
    """Draw a sample as measured and as modelled, on one scale, and their difference."""
    emission = spectra_at(result.emission_spectra, result.emission, eem.emission)
    excitation = spectra_at(result.excitation_spectra, result.excitation, eem.excitation)
    measured, modelled = eem.intensity, (emission * scores) @ excitation.T
    residual = measured - modelled
    both = np.stack([measured, modelled])
    usual = both[np.abs(both) <= _spike_limit(measured)]
    span = usual.min(initial=0), usual.max(initial=0) or 1.0
    reach = np.abs(residual[np.abs(residual) <= _spike_limit(residual)]).max() or 1.0
    figure = new_figure(9, 2.6)
    panels = figure.subplots(1, 3, sharey=True)
    contents = (
        ("Measured", measured, "viridis", span),
        ("Modelled", modelled, "viridis", span),
        ("Residual", residual, "RdBu_r", (-reach, reach)),
    )
    for axes, (title, values, colours, (low, high)) in zip(panels, contents, strict=True):
        palette = colormaps[colours].with_extremes(bad=_MISSING)
        mesh = axes.pcolormesh(
            eem.emission, eem.excitation, values.T, cmap=palette, vmin=low, vmax=high
        )
        axes.set(title=title, xlabel="Emission (nm)")
        if title != "Measured":
            drawn = both if title == "Modelled" else values
            beyond = int(np.nanmin(drawn) < low) + 2 * int(np.nanmax(drawn) > high)
            figure.colorbar(mesh, ax=axes, extend=("neither", "min", "max", "both")[beyond])
    panels[0].set_ylabel("Excitation (nm)")
    return figure


def _spike_limit(values: Array) -> float:
    """Return the size beyond which a few cells would wash out the colours of all the others."""
    return 3 * float(np.nanquantile(np.abs(values), 0.99, method="lower")) or np.inf


def scores_figure(result: Unmixing, bands: Bands | None) -> Figure:
    """Draw each component's score along the samples, with its band."""
    figure = new_figure(9, 3.2)
    axes = figure.subplots()
    positions = np.arange(1, len(result.samples) + 1)
    for part, name in enumerate(component_names(result.rank)):
        scores = result.scores[:, part]
        (line,) = axes.plot(positions, scores, marker="o", markersize=3, linewidth=0.7, label=name)
        if bands is not None:
            ends = _ends(scores, bands.scores[:, part], np.abs(result.scores).max())
            axes.vlines(positions, *ends, color=line.get_color(), linewidth=1.2)
    if len(positions) <= _MOST_NAMES:
        axes.set_xticks(positions, [short_label(name, 12) for name in result.samples], rotation=90)
    axes.set(xlabel="Sample", ylabel=f"Fmax ({result.unit})")
    figure.legend(loc="outside right upper")
    return figure


def outlier_figure(result: Unmixing) -> Figure:
    """Draw each sample's residual against its leverage, with the limits."""
    figure = new_figure(9, 3.4)
    axes = figure.subplots()
    residual = result.residual / result.scales
    flagged = np.isin(result.samples, result.outliers)
    axes.scatter(result.leverage, residual, s=18, c=np.where(flagged, COLOURS[1], COLOURS[0]))
    excess = np.maximum(result.leverage / result.leverage_limit, residual / result.residual_limit)
    for at in np.argsort(-excess)[: min(flagged.sum(), _MOST_FLAGS)]:
        place = result.leverage[at], residual[at]
        label = short_label(result.samples[at])
        axes.annotate(label, place, xytext=(4, 3), textcoords="offset points", fontsize=8)
    limit: dict[str, Any] = {"color": COLOURS[-1], "linestyle": "--", "linewidth": 1}
    if result.leverage_limit < 1:
        axes.axvline(result.leverage_limit, **limit)
    if result.residual_limit < 10 * residual.max():
        axes.axhline(result.residual_limit, **limit)
    scaled = ", sample at unit norm" if (result.scales != 1).any() else ""
    axes.margins(0.08)
    axes.set(xlabel="Leverage", ylabel=f"RMS residual{scaled}", xlim=(0, None), ylim=(0, None))
    return figure


def rank_figure(table: np.recarray, chosen: int) -> Figure:
    """Draw the explained variance and the core consistency by rank."""
    figure = new_figure(9, 2.7)
    variance, consistency = figure.subplots(1, 2)
    variance.plot(table["rank"], table["explained_variance"], marker="o")
    variance.set_title("Explained variance (%)")
    variance.ticklabel_format(useOffset=False)
    consistency.plot(table["rank"], np.maximum(table["core_consistency"], 0), marker="o")
    consistency.set(title="Core consistency (%; below 0 drawn at 0)", ylim=(-5, 105))
    for axes in (variance, consistency):
        axes.axvline(chosen, color=COLOURS[-1], linestyle="--", linewidth=1)
        axes.set_xlabel("Rank")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def calibration_figure(result: Unmixing, calibration: Calibration) -> Figure:
    """Draw each analyte's known concentrations against its component's scores."""
    count = len(calibration.analytes)
    columns = min(count, 4)
    rows = -(-count // columns)
    figure = new_figure(min(9, 3.2 * columns), 2.6 * rows)
    predicted = calibration.predict(result)
    for at, (name, part) in enumerate(
        zip(calibration.analytes, calibration.components, strict=True)
    ):
        axes = figure.add_subplot(rows, columns, at + 1)
        order = np.argsort(scores := result.scores[:, part])
        axes.plot(scores[order], predicted[order, at], color=COLOURS[-1], linewidth=1)
        axes.scatter(scores, calibration.known[:, at], s=16, zorder=3)
        axes.set(title=short_label(name, 18), xlabel=f"Fmax of C{part + 1}")
        axes.set_ylabel("" if at % columns else "Known concentration")
    return figure


def budget_figure(table: np.recarray) -> Figure:
    """Draw how each plan's result compares with the full measurement's."""
    figure = new_figure(9, 2.8)
    titles = {
        "relative_error": "Error on all cells",
        "congruence": "Lowest spectral congruence",
        "score_correlation": "Lowest score correlation",
    }
    shares = np.unique(table["share"])
    for axes, (name, title) in zip(figure.subplots(1, 3), titles.items(), strict=True):
        axes.scatter(table["share"], table[name], s=10, alpha=0.5)
        axes.plot(shares, [np.median(table[name][table["share"] == share]) for share in shares])
        axes.set(title=title, xlabel="Share measured", xscale="log")
        axes.set_xticks([tick for tick in (0.003, 0.01, 0.03, 0.1, 0.3, 1) if 2 * tick > shares[0]])
        axes.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.ticklabel_format(axis="y", useOffset=False)
    return figure
