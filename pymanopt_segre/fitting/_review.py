"""What a user must be told about a finished fit: each cause with its remedy."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .. import _services
from .._checks import Array
from .._errors import listed
from ..entries import Batch, Entries, folds, scaled_factors
from ..geometry import parameter_count
from ..losses import Squared
from ..objectives import has_thin_rows
from ..tensors import CPModel, Observations
from . import _health
from ._descent import Stop
from ._priors import Priors
from ._solver import Solution, Solver
from ._terms import holding

MORE_KNOWLEDGE = "Observe more entries, lower the rank, or add a prior (smooth, nonnegative, ridge)"
# The noise of good instruments is about this large, so less is not worth a warning.
_TOLERABLE_ERROR = 0.03
# But a smaller doubt is, if it is this many times the misfit: a term has gone to missing cells.
_BEYOND_MISFIT, _NEGLIGIBLE_ERROR = 30, 0.005
# At this relative error the model explains under a fifth of the sum of squares.
USELESS_ERROR = 0.9
# A fit is poor if it leaves this share of the variance about the mean.
_POOR = 0.7
# Each refit of a jackknife has this tolerance and so many steps. It may move by rounding alone.
_REFITS, _REFIT_LIMITS, _ROUNDED = 6, (1e-3, 30), 1e-5
# Refits have fewer entries than the fit, so the jackknife's variance counts for this much less.
_INFLATED = 1.8
# Within this factor of the noise's variance, the luck of one division into parts would decide.
_CLOSE_CALL = 0.4


def review(solution: Solution, priors: Priors) -> Iterator[str]:
    """Yield a message for each reason to doubt the model."""
    entries, summary, point = solution.entries, solution.entries.summary, solution.point
    if solution.stop in (Stop.ITERATIONS, Stop.TIME):
        yield (f"The fit did not converge: {solution.stop.value}. Raise that limit.")
    elif solution.stop is Stop.STALLED:
        yield (
            f"The fit did not converge: {solution.stop.value}. Go on from it with init, or try "
            "more starts, a lower rank or a ridge. A loss or penalty of your own must be smooth."
        )
    yield from priors.doubts(entries)
    yield from _thin_slices(entries, len(point[0]), priors.informed_modes(point, summary))
    is_lost = _health.is_lost(entries, point, solution.relative_error)
    if _is_least_squares(solution) and not is_lost:
        yield from misleading(entries, CPModel.from_point(point), solution.relative_error)
    if is_lost:
        yield (
            f"The model is {_health.overshoot(point, summary):.3g} times as large over all cells "
            "as the observed values are: the entries do not determine it, and it is likely wrong "
            f"where nothing was observed. {MORE_KNOWLEDGE}."
        )
    elif (doubt := _doubt(solution, priors)) is not None:
        yield (
            f"Too few entries determine this model: it may be off by {min(doubt, 1):.0%} or more "
            f"where nothing was observed, however well it fits the rest. {MORE_KNOWLEDGE}."
        )
    elif _health.unseen_terms(entries, point):
        yield (
            "A term lies almost wholly on cells that were not observed, so the model is likely "
            f"wrong there. {MORE_KNOWLEDGE}."
        )
    if len(entries.shape) > 2 and _health.cancels(point, summary):
        yield (
            "Terms diverge and cancel each other: their norms are "
            f"{_health.cancellation(point, summary):.3g} times the model's, so the factors mean "
            "little. Lower the rank, or use ridge or nonnegative."
        )
    elif len(entries.shape) > 2 and _health.split_terms(point, summary, solution.relative_error):
        yield (
            "One term dominates the data, and several terms share it out between them, so smaller "
            "ones may have been missed. Try more starts, or a lower rank."
        )
    if _explains_little(solution):
        remedy = "drop nonnegative if the data has negative values, " if priors.nonnegative else ""
        yield (
            "The model explains little of the data "
            f"(relative error {solution.relative_error:.2f}). "
            f"The data may have no low rank; {remedy}try a higher rank or more starts, or impute "
            "to fill gaps."
        )
    elif _is_least_squares(solution) and (left := _unexplained(solution)) > _POOR:
        yield (
            f"The fit is poor: it explains {max(1 - left, 0):.0%} of the data's variance about its "
            "mean, which the relative error hides. Try a higher rank, standardize if the units "
            "differ, or impute to fill gaps."
        )


def unsteady(solver: Solver, solution: Solution, rivals: list[Solution]) -> Iterator[str]:
    """Yield a message if the model hangs on a few entries, as a jackknife of refits shows.

    The curvature that `_doubt` goes by cannot see a gross error that a term has taken in, nor a
    valley that bends. `rivals` are other minima that fit as well. Counts are compared by their
    roots, whose noise is even.
    """
    entries, point = solver.entries, solution.point

    def even(values: Array) -> Array:
        return np.sqrt(np.abs(values)) if solver.loss.positive else values

    def values(terms: list[Array]) -> Array:
        return even(_some_values(CPModel.from_point(terms), entries))

    def squares(batch: Batch) -> float:
        return batch.weights @ (even(batch.values) - even(batch.model)) ** 2

    def apart(terms: list[Array]) -> float:
        return float(np.mean((values(terms) - whole) ** 2))

    def jackknife(seed: int) -> float:
        parts = (kept for kept, _ in folds(entries, seed, 1 / _REFITS, _REFITS))
        usable = (kept for kept in parts if kept.summary.squares and not solver.monitor.out_of_time)
        refits = (replace(brief, entries=kept).refine(point).point for kept in usable)
        return sum(map(apart, refits)) * (1 - 1 / _REFITS) / _INFLATED

    spare = 1 - parameter_count(entries.shape, len(point[0])) / entries.summary.count
    misfit = sum(solution.entries.survey(squares, scaled_factors(point)))
    noise, whole = misfit / solution.entries.summary.weight, values(point)
    brief = replace(solver, limits=solver.limits.at_most(*_REFIT_LIMITS))
    with solver.monitor.selecting("checking"):
        variance = jackknife(0)
        if _CLOSE_CALL * noise < variance * spare < noise / _CLOSE_CALL:
            variance = (variance + jackknife(1) + jackknife(2)) / 3
    variance = max([variance, *(apart(rival.point) for rival in rivals)])
    size = _health.size_of_detail(point, solution.entries.summary, solution.relative_error)
    if variance * spare > noise and variance > (_ROUNDED * size) ** 2 * np.mean(whole**2):
        times = math.sqrt(variance / (noise or variance))
        yield (
            "The model hangs on a few entries: as refits without some of them show, it may be off "
            f"by {times:.2g} times its misfit where nothing was observed. {MORE_KNOWLEDGE}."
        )


def _is_least_squares(solution: Solution) -> bool:
    return isinstance(solution.loss, Squared) and not solution.entries.absent_weight


def _unexplained(solution: Solution) -> float:
    """Return the squared error over that of the mean, or 0 if the data is all but constant."""
    summary = solution.entries.summary
    varying = 1 - summary.total / summary.weight * summary.total / (summary.squares or 1)
    return solution.relative_error**2 / varying if varying > 1e-8 else 0.0


def _explains_little(solution: Solution) -> bool:
    """Counts and answers are noisy under the best model, so it need only do better than luck."""
    entries, loss = solution.entries, solution.loss
    if loss.link == "identity" and not loss.positive:
        return solution.relative_error > USELESS_ERROR
    luck = 2 * parameter_count(entries.shape, len(solution.point[0])) / entries.summary.count
    return solution.relative_error > USELESS_ERROR and 1 - solution.relative_error**2 < luck


def _doubt(solution: Solution, priors: Priors) -> float | None:
    """Return the error to expect on missing cells, if it is large and outweighs the noise."""
    rank, entries, summary = len(solution.point[0]), solution.entries, solution.entries.summary
    if not has_thin_rows(entries, rank):
        return None
    penalties = list(priors.penalties())
    held = [holding(solution.point, mode, summary.density) for mode in priors.nonnegative]
    doubt = _health.expected_error(
        entries, solution.point, penalties + held, solution.relative_error
    )
    # Part of a large misfit may be the false minimum's, so only half of it counts as noise.
    noise = solution.relative_error / 2 if doubt > _health.LARGE_ERROR else solution.relative_error
    size = _health.size_of_detail(solution.point, summary, solution.relative_error)
    needed = _health.FEWEST_PER_PARAMETER * parameter_count(entries.shape, rank)
    if not penalties and summary.count < needed:
        doubt = max(doubt, _health.LARGE_ERROR)
    elif doubt < noise:
        return None
    beside_misfit = max(_BEYOND_MISFIT * solution.relative_error, _NEGLIGIBLE_ERROR)
    return doubt if doubt > min(_TOLERABLE_ERROR * size, beside_misfit) else None


def _thin_slices(entries: Entries, rank: int, informed: list[int]) -> Iterator[str]:
    for mode, counts in enumerate(entries.summary.slice_counts):
        if mode in informed and np.count_nonzero(counts) > 1:
            continue
        if (empty := np.flatnonzero(counts == 0)).size:
            yield (
                f"{_name_slices(entries, mode, empty)} no observation, and got the average of the "
                "other slices. Observe entries there, or use smooth if the mode has an order."
            )
        cells = np.prod(np.delete(entries.shape, mode), dtype=float)
        if (thin := np.flatnonzero((counts > 0) & (counts < min(rank, cells)))).size:
            yield (
                f"{_name_slices(entries, mode, thin)} fewer observations than the rank, {rank}, "
                f"too few to determine predictions there. {MORE_KNOWLEDGE}."
            )


def _name_slices(entries: Entries, mode: int, indices: Array) -> str:
    labels = entries.labels[mode]
    shown = (indices if labels is None else labels[indices])[:5].tolist()
    listed = ", ".join(map(str, shown)) + (
        f" and {len(indices) - 5} more" if len(indices) > 5 else ""
    )
    listed += " (counting from 0)" if labels is None else ""
    name = entries.mode_names[mode]
    where = f"mode {mode}" if name == f"mode_{mode}" else f"mode {mode} ({name})"
    return (
        f"Slices {listed} of {where} have" if len(indices) > 1 else f"Slice {listed} of {where} has"
    )


_SAMPLE = 10_000
_MOST_CELLS = 2 * 10**6
_CELLS_PER_ENTRY = 10
# Variables are few, and each needs some entries to be judged on.
_MOST_VARIABLES, _FEWEST_ENTRIES = 300, 20
# Along a spectrum sizes change by degrees; from one unit to the next they jump by this factor.
# Among many slices one such jump may be a scatter line's edge, so there it takes the square.
_JUMP, _FEW_SLICES = 10.0, 30
# A slice is ignored if all its variation is below this share of another's misfit, and if the model
# leaves this share of it unexplained.
_DROWNED, _UNEXPLAINED = 0.3, 0.5
# A fit closer than this has found the tensor, whose peaks may well be among the missing cells.
_CLOSE_FIT = 0.02


class FillAdvice(str):
    """A warning for those who want fills, which an application with other aims leaves out."""


def misleading(entries: Entries, model: CPModel, relative_error: float) -> Iterator[FillAdvice]:
    """Yield a message for slices that the fit ignores, and for fills far outside the data."""
    if relative_error > 1e-9 and min(entries.shape) <= _MOST_VARIABLES:
        sample = entries.sample(_SAMPLE)
        yield from map(FillAdvice, _ignored_slices(sample, model, entries.summary.largest))
    if relative_error > _CLOSE_FIT and entries.summary.count != math.prod(entries.shape):
        yield from map(FillAdvice, _wild_fills(entries, model))


def _ignored_slices(sample: Observations, model: CPModel, unit: float) -> Iterator[str]:
    values = sample.values / unit
    for mode, (index, size) in enumerate(
        zip(sample.indices.T.astype(np.intp, order="C"), sample.shape, strict=True)
    ):
        labels = sample.labels[mode]
        # Real numbers label the places on an axis, such as wavelengths, which share one unit.
        is_axis = labels is not None and (labels.dtype.kind == "f" or _services.is_time(labels))
        if size > _MOST_VARIABLES or is_axis:
            continue
        counts = np.bincount(index, minlength=size)
        means = np.bincount(index, values, size) / np.maximum(counts, 1)
        variations = np.bincount(index, (values - means[index]) ** 2, size)
        judged = np.flatnonzero((counts >= _FEWEST_ENTRIES) & (variations > 1e-24 * means**2))
        spreads = np.sqrt(variations[judged] / counts[judged])
        jump = _JUMP if size <= _FEW_SLICES else _JUMP**2
        if len(judged) < 2 or np.abs(np.diff(np.log(spreads))).max() < math.log(jump):
            continue
        squares = (model.predict(sample.indices) / unit - values) ** 2
        misfits = np.sqrt(np.bincount(index, squares, size)[judged] / counts[judged])
        small = (spreads < _DROWNED * misfits.max()) & (spreads < spreads.max() / _JUMP)
        if (ignored := judged[small & (misfits > _UNEXPLAINED * spreads)]).size:
            names = listed((ignored if labels is None else labels[ignored]).tolist())
            yield (
                f"The slices of {sample.mode_names[mode]} differ up to "
                f"{spreads.max() / spreads.min():,.0f} times in size, so the fit all but ignores "
                f"{names}{' (counting from 0)' * (labels is None)}, and its relative error says "
                f"nothing of them. Use standardize={mode}, or impute to fill gaps."
            )
            return


def _wild_fills(entries: Entries, model: CPModel) -> Iterator[str]:
    summary = entries.summary
    low, high, fills = summary.lowest, summary.highest, _some_values(model, entries)
    if max(low - fills.min(), fills.max() - high) > high - low > 0:
        yield (
            f"The model's values run from {fills.min():.4g} to {fills.max():.4g}, far outside the "
            f"data's, from {low:.4g} to {high:.4g}. Lower the rank or add a prior; or use impute, "
            "which is made for filling gaps."
        )


def _some_values(model: CPModel, entries: Entries) -> Array:
    """Return all values if that costs little beside the fit, and otherwise a sample."""
    most = min(_MOST_CELLS, max(_CELLS_PER_ENTRY * entries.summary.count, 20 * _SAMPLE))
    if math.prod(model.shape) <= most and not entries.symmetric:
        return model.to_array()
    cells = np.random.default_rng(0).integers(model.shape, size=(2 * _SAMPLE, len(model.shape)))
    # A symmetric tensor's diagonal holds powers, which rightly outgrow the other cells.
    apart = np.diff(np.sort(cells[:, entries.symmetric])).all(axis=1)
    return model.predict(cells[apart] if apart.any() else cells)
