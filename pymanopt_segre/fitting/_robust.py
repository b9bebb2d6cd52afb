"""The solver of Huber's loss, whose threshold follows the residuals, and its outliers."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import Array
from ..entries import Batch, Entries, scaled_factors
from ..geometry import parameter_count
from ..losses import BEND_IN_DEVIATIONS, MEDIAN_SIZE, Huber
from ..objectives import Objective, Term
from ..tensors import Scaling
from ._descent import Outcome, Stop
from ._health import DOMINATED
from ._monitor import History
from ._solver import Solution, Solver
from ._terms import EXACT, WARM

_SAMPLE = 200_000
# Fits are judged on residuals cut off at this many deviations, as in Yohai and Zamar's τ-scale.
_JUDGED_WITHIN = 3.0
# A round sees residuals cut off at this many. Their slopes are the same, but a sentinel such as
# 1e30 can neither drown the cost nor draw a term to itself.
_SEEN_WITHIN = 100.0
# Huber's loss lets every gross error pull as hard, and enough of them move its minimum far off. So
# an entry's weight falls as one over its residual, as under Cauchy's loss, once that is beyond this
# many deviations. Peaks fit last, so on one that both model and value show it may be larger.
_TRUSTED_WITHIN = 3.0
# A threshold that falls faster than the misfit would take the peaks of the data for outliers.
_FASTEST_FALL = 8.0
# The rounds end once the threshold and the cost change by less than these shares.
_SAME_THRESHOLD, _SAME_COST = 0.05, 1e-2
_ROUND_TOLERANCE, _STEPS_PER_ROUND = 1e-3, 20
# An outlier lies this many deviations beyond the largest residual that Gaussian noise would give.
_BEYOND_NOISE = 1.0


class RobustSolver(Solver):
    """Descends in rounds, each under the threshold that the last one's residuals call for."""

    def linearized(self, point: list[Array] | None) -> Entries:
        spread = deviation(self.entries, point)
        return cut_off(self.entries, point, _JUDGED_WITHIN * spread, _TRUSTED_WITHIN * spread)

    def _random_start(self, rank: int) -> list[Array] | None:
        """A term that dwarfs the gross errors comes first, or its peaks would be taken for some."""
        plain = Solver(self.entries, self.monitor, np.random.default_rng(0), self.limits)
        term = plain.probe().point
        dominates = deviation(self.entries, term) < DOMINATED * deviation(self.entries, None)
        return term if dominates else super()._random_start(rank)

    def held_out_cost(self, entries: Entries, point: list[Array]) -> tuple[float, float]:
        cleaned = cut_off(entries, point, _JUDGED_WITHIN * deviation(entries, point, fitted=False))
        return cleaned.least_squares(scaled_factors(point))[0], cleaned.summary.squares / 2

    def refine(self, point: list[Array], damping: float = WARM, astray: Any = None) -> Solution:
        history: History = []
        spread, settled = deviation(self.entries, point), False
        while True:
            left = self.limits.max_iterations - len(history)
            limits = replace(self.limits, max_iterations=left, astray=astray)
            limits = limits if settled else limits.at_most(_ROUND_TOLERANCE, _STEPS_PER_ROUND)
            objective = self._objective(point, self.penalties, spread)
            before = objective.compute(point).cost
            point, cost, error, stop, steps = self._descend(
                objective, point, limits, "fit", damping
            )
            history, damping = history + steps, WARM
            spread, still = next_deviation(self.entries, point, spread)
            done = settled and still and before - cost < _SAME_COST * before
            if done or stop in (Stop.EXACT, Stop.TIME, Stop.ASTRAY):
                break
            if error < 10 * EXACT or len(history) >= self.limits.max_iterations:
                stop = Stop.EXACT if error < 10 * EXACT else Stop.ITERATIONS
                break
            settled = still
        # Costs under two thresholds cannot be compared, so give that of the cut-off residuals.
        solution = self._solution(Outcome(point, cost, error, stop, history), objective.loss)
        cost = solution.relative_error**2 * solution.entries.summary.squares / 2
        return solution._replace(cost=cost + sum(term(*point) for term in self.penalties))

    def _objective(
        self, point: list[Array], penalties: Sequence[Term], spread: float = 0
    ) -> Objective:
        spread = spread or deviation(self.entries, point)
        entries, loss = huber_round(self.entries, point, spread, getattr(self.loss, "bend", None))
        return Objective(entries, penalties, loss)


def huber_round(
    entries: Entries, point: list[Array], spread: float, given: float | None
) -> tuple[Entries, Huber]:
    """Return what a round fits, at residuals of this deviation and under any `given` threshold."""
    threshold = given or BEND_IN_DEVIATIONS * spread
    trusted = math.inf if given else _TRUSTED_WITHIN * spread
    return cut_off(entries, point, _SEEN_WITHIN * max(spread, threshold), trusted), Huber(threshold)


def next_deviation(entries: Entries, point: list[Array], before: float) -> tuple[float, bool]:
    """Return the deviation for the next round, and whether it has all but stayed the same."""
    spread = max(deviation(entries, point), before / _FASTEST_FALL)
    return spread, abs(spread - before) < _SAME_THRESHOLD * before


def deviation(entries: Entries, point: list[Array] | None, fitted: bool = True) -> float:
    """Return the standard deviation of the residuals, as their median size tells it.

    Values of exactly 0 are left out, since a floor of them says nothing of the noise elsewhere.
    So are as many of the smallest residuals as a point that was `fitted` can make 0.
    """
    count = entries.summary.count
    stride = math.ceil(count / _SAMPLE)

    def sizes(batch: Batch) -> Array:
        taken = np.flatnonzero(batch.values)[::stride]
        return np.array([batch.values - batch.model, batch.model, batch.weights])[:, taken]

    parts = entries.survey(sizes, None if point is None else scaled_factors(point))
    residuals, model, weights = np.abs(np.hstack(parts))
    if not len(residuals):
        return 1.0
    spent = parameter_count(entries.shape, len(point[0])) / count if point and fitted else 0.0
    share = (1 + min(spent, 0.5)) / 2
    if np.ptp(weights):
        order = np.argsort(residuals)
        median = residuals[order[np.searchsorted(np.cumsum(weights[order]), share * weights.sum())]]
    else:  # No sorting is needed, which takes as long as a step.
        median = np.quantile(residuals, share, method="inverted_cdf")
    return float(max(median / MEDIAN_SIZE, EXACT * model.mean()))


def cut_off(
    entries: Entries, point: list[Array] | None, limit: float, trusted: float = math.inf
) -> Entries:
    """Return the entries with no value further than `limit` from the model.

    Those that were further than `trusted` weigh less.
    """
    level = 0 if point is None else point[0] @ np.prod([x.mean(axis=0) for x in point[1:]], axis=0)

    def nearer(batch: Batch) -> tuple[Array, Array]:
        reach = trusted + np.minimum(np.abs(batch.model - level), np.abs(batch.values - level))
        weights = batch.weights / np.maximum(np.abs(batch.values - batch.model) / reach, 1)
        return np.clip(batch.values, batch.model - limit, batch.model + limit), weights

    return entries.rewritten(nearer, None if point is None else scaled_factors(point))


def outliers(entries: Entries, point: list[Array], scaling: Scaling | None) -> np.recarray:
    """Return the entries that lie too far from the model for noise, worst first."""
    deviations = math.sqrt(2 * math.log(entries.summary.count)) + _BEYOND_NOISE
    # A descent stops well short of rounding error, and what it leaves is no outlier.
    limit = deviations * deviation(entries, point)

    def far(batch: Batch) -> Batch:
        chosen = np.abs(batch.values - batch.model) > limit + math.sqrt(EXACT) * np.abs(batch.model)
        return Batch(*(part[chosen] for part in batch))

    parts = zip(*entries.survey(far, scaled_factors(point)), strict=True)
    indices, values, _, expected = map(np.concatenate, parts)
    order = np.argsort(-np.abs(values - expected), kind="stable")
    if scaling is not None:
        values, expected = scaling.to_units(values, indices), scaling.to_units(expected, indices)
    fields = [("indices", int, (len(entries.shape),)), ("value", float), ("expected", float)]
    return np.rec.fromarrays([indices[order], values[order], expected[order]], dtype=fields)
