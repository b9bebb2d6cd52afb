"""From no point to a minimum.

An attempt has three steps: terms are added in stages until there are enough, warmed up, and then
descended to a minimum. If some of them have gone wrong by then, another attempt replaces them.

The descents are on the loss itself. But new terms are found, and all are judged, on the squared
error that touches the loss at the present point.
"""

import math
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from .._links import LINKS
from ..entries import Batch, Entries, LocalEntries, scaled_factors
from ..geometry import lengths, parameter_count
from ..losses import SQUARED, CompiledLoss, Loss, Squared
from ..objectives import SLIGHT_DAMPING, Objective, Ridge, Term, baseline, is_built_in, linearized
from . import _health, _starts
from ._descent import Limits, Outcome, Stop, descend
from ._monitor import History, Monitor
from ._peaks import PeakedTerms
from ._pencil import pencil_start
from ._symmetric import SymmetricTerms, subspace_start
from ._terms import COLD, EXACT, WARM, BoundedTerms, Terms

# Terms must be fitted well before their residual shows the next; a last warm-up need not be.
_ROUGH_TOLERANCE, _WARM_UP_TOLERANCE = 1e-2, 1e-1
ROUGH_ITERATIONS = 15
_PROBE_TOLERANCE = 0.1
# A rough fit is made again if it cuts the error to this share, and leaves little or only a bias.
_STEEP_FALL = 0.2
# With fewer entries per parameter, a start is fitted under a ridge before it is let go.
_THIN = 20
# Random positive terms overlap those of positive data, unless sampling noise drowns that: as it
# does in a large tensor of which under 1% is observed.
_SHARE_FOR_POSITIVE_START, _SMALL_PROBLEM = 0.01, 50_000
# The weakest of several random terms settle by chance. With this many entries per parameter, the
# last two are taken from the residual instead, one at a time.
_AMPLE, _ADDED_SINGLY = 200, 2
# A start is fitted on this many entries per parameter, if that is a small share of sparse data.
_SAMPLED_PER_PARAMETER, _LARGEST_SAMPLE = 20, 0.35
_SAMPLE_TOLERANCE, _SAMPLE_ITERATIONS, _MENDED = 1e-3, 50, 0.95
# A new term lowers the cost by about twice its parameters per entry by fitting noise alone.
_LEAST_LUCK, _GREATEST_LUCK = 0.01, 0.5
# Where few entries share a fibre, a new term is found by luck, and all of them afresh seldom. So
# this many repairs may fail there, once the error is below this.
_REPAIRS_BY_LUCK, _NEARLY_FOUND = 4, 0.5
# A descent this short has had no chance to come back.
_FEWEST_STEPS_TO_JUDGE = 20
# A sound model is up to a fifth larger than the observed values, since they may miss its peaks.
_FAIR_OVERSHOOT = 1.2
# Clipping a part of this length off a unit column turns it by under six degrees.
_NEARLY_NONNEGATIVE = 0.1
_DENSE_SPEED = 4
_REPAIRABLE = (Stop.SETTLED, Stop.STALLED, Stop.ASTRAY)


class Solution(NamedTuple):
    """Where a solver ended.

    Attributes:
        entries: Those whose squared error touches the loss there. `relative_error` is theirs.
        loss: The loss, with any scale as it was fitted.
    """

    point: list[Array]
    cost: float
    relative_error: float
    stop: Stop
    history: History
    entries: Entries
    loss: Loss


@dataclass(frozen=True)
class Solver:
    """Fits one set of entries under one loss and fixed priors.

    Attributes:
        penalties: Terms of the cost beside the loss.
        nonnegative: The modes whose factors must have no negative entry.
        unimodal: Those of them whose profiles must have one peak.
    """

    entries: Entries
    monitor: Monitor
    random: np.random.Generator
    limits: Limits
    penalties: tuple[Term, ...] = ()
    nonnegative: tuple[int, ...] = ()
    loss: Loss = SQUARED
    unimodal: tuple[int, ...] = ()

    def solve(
        self, rank: int, start: list[Array] | None = None, thorough: bool = True, first: bool = True
    ) -> Solution:
        """Fit `rank` terms. `start` may hold all of them, some, or be None.

        Faulty terms are started again from the residual. If that fails, a `thorough` solver also
        tries all terms afresh, but only in the `first` of several starts. That start alone may be
        one without chance in it.
        """
        if first and not start and (pencil := self._pencil_start(rank)):
            best = self.refine(pencil, SLIGHT_DAMPING, self._astray)
        else:
            best = self._attempt(start or self._random_start(rank), rank, warm=start is not None)
        failures, starts_over = 0, thorough and first and not self.entries.absent_weight
        by_luck = self.entries.summary.observed_share < _starts.FEW_PAIRS and not self.penalties
        while best.stop in _REPAIRABLE and not self.monitor.out_of_time:
            is_near = best.stop is Stop.ASTRAY and best.relative_error < _NEARLY_FOUND
            repairs = _REPAIRS_BY_LUCK if starts_over and by_luck and is_near else 1
            if failures >= repairs + starts_over or not (faulty := self._faulty(best)):
                break
            mends = failures < repairs
            kept = _starts.without(best.point, faulty) if mends else self._random_start(rank)
            again = self._attempt(kept, rank, warm=False)
            # A new term always finds some noise to fit; only a gain beyond that is a success.
            luck = min(2 * self._unknowns(1) / self.entries.stored.summary.count, _GREATEST_LUCK)
            failures += badness(again) * (1 + luck + _LEAST_LUCK) >= badness(best)
            best = min(best, again, key=badness)
        if best.stop is Stop.ASTRAY and thorough and not self.gave_up(best):
            best = self.refine(best.point, astray=self._is_lost if self._is_squared else None)
        return best

    def refine(self, point: list[Array], damping: float = WARM, astray: Any = None) -> Solution:
        """Descend to the nearest minimum, or until `astray` holds of a point and its error."""
        objective = self._objective(point, self.penalties)
        limits = replace(self.limits, astray=astray)
        return self._solution(self._descend(objective, point, limits, "fit", damping), self.loss)

    def probe(self) -> Solution:
        """Fit one term roughly, which tells whether it dominates. It counts as no progress."""
        brief = replace(self, limits=self.limits.at_most(_PROBE_TOLERANCE, ROUGH_ITERATIONS))
        with self.monitor.selecting("start"), self.monitor.part(0):
            return brief.solve(1, thorough=False)

    def side_by_side(
        self, fit: Callable[["Solver", int], Any], solvers: Sequence["Solver"], rank: int
    ) -> list[Any]:
        """Return `fit(solver, place)` for solvers like this one, each with chances of its own."""
        if len(solvers) == 1:
            return [fit(solvers[0], 0)]
        seed = int(deepcopy(self.random).integers(2**63))

        def run(place: int, monitor: Monitor) -> Any:
            random = np.random.default_rng([seed, place]) if place else self.random
            return fit(replace(solvers[place], monitor=monitor, random=random), place)

        # A user's formula, and autograd, may not be safe in threads; a cluster has its own.
        ours = all(map(is_built_in, self.penalties)) and isinstance(self.loss, CompiledLoss)
        stored = self.entries.stored
        work = work_of_a_pass(stored.shape, stored.summary.count, rank)
        fits = [partial(run, place) for place in range(len(solvers))]
        return self.monitor.side_by_side(fits, work * (ours and isinstance(stored, LocalEntries)))

    def gave_up(self, solution: Solution) -> bool:
        """Say whether a descent ran away by itself, so that going on would only make it worse."""
        at_limit = solution.stop is Stop.TIME or (
            solution.stop is Stop.ITERATIONS and self.limits.max_iterations < _FEWEST_STEPS_TO_JUDGE
        )
        return not at_limit and _health.is_lost(
            solution.entries, solution.point, solution.relative_error
        )

    def linearized(self, point: list[Array] | None) -> Entries:
        """Return entries whose squared error touches the loss at a point, or at the model 0."""
        return self.entries if self._is_squared else linearized(self.entries, self.loss, point)

    def held_out_cost(self, entries: Entries, point: list[Array]) -> tuple[float, float]:
        """Return the cost of a point on other entries, and the cost of knowing nothing."""
        cost, _ = entries.cost_and_slopes(scaled_factors(point), self.loss)
        return cost, baseline(entries, self.loss)

    # Starts

    def _pencil_start(self, rank: int) -> list[Array] | None:
        """Return terms that nearly fit a full tensor already, and nearly keep their bounds."""
        if not self._is_squared:
            return None
        point = subspace_start(self.entries, rank) or pencil_start(self.entries, rank)
        if point is None:
            return None
        point = _starts.oriented(point, self.nonnegative)
        below = (lengths(np.minimum(point[1 + mode], 0)).max() for mode in self.nonnegative)
        return point if max(below, default=0) < _NEARLY_NONNEGATIVE else None

    def _random_start(self, rank: int) -> list[Array] | None:
        """Return random positive terms, if the data is of one sign and shows them."""
        summary = self.linearized(None).summary
        easy = summary.observed_share > _SHARE_FOR_POSITIVE_START or summary.count < _SMALL_PROBLEM
        suits = easy and _starts.is_one_signed(summary) and not self.entries.absent_weight
        count = rank - _ADDED_SINGLY * self._adds_singly(rank)
        return _starts.positive_start(summary, count, self.random) if suits else None

    def _adds_singly(self, rank: int) -> bool:
        """Say whether the entries are so many that the residual shows even the weakest terms."""
        summary = self.entries.summary
        plain = self._is_squared and not (self.nonnegative or self.entries.absent_weight)
        ample = (
            summary.count > _AMPLE * self._unknowns(rank)
            and summary.observed_share > _health.MOSTLY_OBSERVED
        )
        return plain and ample and len(summary.slices) > 2 and rank > _ADDED_SINGLY + 1

    def _attempt(self, point: list[Array] | None, rank: int, warm: bool) -> Solution:
        """Grow `point` to `rank` terms and descend. It is `warm` if it has been fitted already."""
        if not warm and (sample := self._sample(rank)):
            return self.refine(self._sorted_out(sample, point, rank), WARM, self._astray)
        is_whole = point is not None and len(point[0]) == rank
        point, error = self._grown(self, point, rank, fitted=warm)
        warm = warm and is_whole  # A new term has not been fitted.
        thin = self.entries.summary.count < _THIN * self._unknowns(rank)
        if not warm and (self.nonnegative or self.entries.symmetric or thin):
            for _ in range(2):
                point, error = self._rough(point, error, rank, _WARM_UP_TOLERANCE)
            warm = True
        damping = WARM if warm or self.entries.absent_weight else COLD
        return self.refine(point, damping, self._astray)

    def _grown(
        self, fitter: "Solver", point: list[Array] | None, rank: int, fitted: bool
    ) -> tuple[list[Array], float]:
        """Add terms in stages, each but the last fitted by `fitter`. Return the last error too."""
        error = 1.0
        if point is not None and len(point[0]) < rank:
            error = relative_misfit(self.linearized(point), point)
            if not fitted:
                point, error = fitter._stage(point, error, rank)
        while point is None or len(point[0]) < rank:
            hurry, have = self.monitor.out_of_time, 0 if point is None else len(point[0])
            singly = rank - have <= _ADDED_SINGLY and self._adds_singly(rank) and not hurry
            entries, most = self.linearized(point), have + 1 if singly else rank
            point = _starts.add_terms(entries, point, error, most, self.random, hurry)
            if len(point[0]) < rank:
                point, error = fitter._stage(point, error, rank)
        return point, error

    def _sorted_out(
        self, sample: "Solver", point: list[Array] | None, rank: int, before: float = 1.0
    ) -> list[Array]:
        """Fit on a sample, and while that pays mend the faults there, at a fraction of the cost."""
        point = self._grown(sample, point, rank, fitted=False)[0]
        limits = self.limits.at_most(_SAMPLE_TOLERANCE, _SAMPLE_ITERATIONS)
        limits, objective = replace(limits, astray=sample._astray), Objective(sample.entries)
        with self.monitor.selecting("start"):
            point, _, error, _, _ = sample._descend(objective, point, limits, "start", COLD)
        pays = error < _MENDED * before and not self.monitor.out_of_time
        if pays and (faulty := _health.faulty_terms(sample.entries, point, error)):
            return self._sorted_out(sample, _starts.without(point, faulty), rank, error)
        return point

    def _sample(self, rank: int) -> "Solver | None":
        """Return a solver of fewer entries, if those are enough to sort out the terms."""
        summary = self.entries.summary
        share = _SAMPLED_PER_PARAMETER * self._unknowns(rank) / summary.count
        plain = self._is_squared and not (self.penalties or self.entries.absent_weight)
        saves = share < _LARGEST_SAMPLE and summary.observed_share < _health.MOSTLY_OBSERVED
        if not (plain and saves and summary.count > 4 * _SMALL_PROBLEM):
            return None
        # The rows of the longest mode, and thin slices, must keep enough entries too.
        fewest = min(counts.min() for counts in summary.slice_counts)
        if share * fewest < _SAMPLED_PER_PARAMETER * rank / 2:
            return None
        return replace(self, entries=self.entries.thinned(share))

    def _stage(self, point: list[Array], error: float, rank: int) -> tuple[list[Array], float]:
        """Fit too few terms, until the residual holds the others, not what a ridge kept back."""
        point, left = self._rough(point, error, rank, _ROUGH_TOLERANCE)
        kept_back = error**2 * self._unknowns(len(point[0])) / self.entries.summary.count
        again = EXACT < left < min(_STEEP_FALL * error, max(3 * kept_back, _health.DOMINATED))
        return self._stage(point, left, rank) if again else (point, left)

    def _rough(
        self, point: list[Array], error: float, rank: int, tolerance: float
    ) -> tuple[list[Array], float]:
        """Fit briefly, under the ridge that would be best if all still unexplained were noise."""
        summary = self.linearized(point).summary
        share = min(1.0, self._unknowns(len(point[0])) / summary.count)
        ridge = Ridge(summary.density * min(error, 1.0) ** 2 * share)
        penalties = [*self._usable(point, rank), ridge]
        limits = self.limits.at_most(tolerance, ROUGH_ITERATIONS)
        outcome = self._descend(self._objective(point, penalties), point, limits, "start", COLD)
        return outcome.point, self._solution(outcome, self.loss).relative_error

    def _usable(self, point: list[Array], rank: int) -> list[Term]:
        """Return the penalties, but for a user's formula, which may count on just `rank` terms."""
        return [term for term in self.penalties if len(point[0]) == rank or is_built_in(term)]

    # Descents

    def _objective(self, point: list[Array], penalties: Sequence[Term]) -> Objective:
        """Return the cost that a descent from this point minimises."""
        return Objective(self.entries, penalties, loss=self.loss)

    def _problem(self, objective: Objective, rank: int, stage: str, damping: float) -> Terms:
        if self.unimodal and stage != "start":
            return PeakedTerms(objective, rank, damping, self.nonnegative, self.unimodal)
        if self.nonnegative and stage != "start":  # Bounds from the first step on trap the terms.
            return BoundedTerms(objective, rank, damping, self.nonnegative)
        return Terms(objective, rank, damping)

    def _descend(
        self, objective: Objective, point: list[Array], limits: Limits, stage: str, damping: float
    ) -> Outcome:
        problem: Any = self._problem(objective, len(point[0]), stage, damping)
        if self.entries.symmetric and stage != "start":
            problem = SymmetricTerms(problem, self.nonnegative)
        # Other losses are differences of large numbers, and have half the digits of a residual.
        rounding = EXACT**2 if self.loss._of_residual else EXACT
        limits = replace(limits, cost=rounding * objective.baseline)
        outcome = descend(problem, problem.point_of(point), limits, self.monitor, stage)
        problem.forget()
        return outcome

    def _solution(self, outcome: Outcome, loss: Loss) -> Solution:
        point, cost, error, stop, history = outcome
        entries = self.linearized(point)
        error = error if self._is_squared else relative_misfit(entries, point)
        return Solution(point, cost, error, stop, history, entries, loss)

    # Faults

    def _faulty(self, solution: Solution) -> list[int]:
        """Return the terms to start again."""
        return _health.faulty_terms(solution.entries, solution.point, solution.relative_error)

    def _astray(self, point: list[Array], error: float) -> bool:
        if self.nonnegative:  # Bounded terms cannot diverge, and a dead one may come back.
            return bool(_health.misplaced_terms(self.entries, point, error))
        entries = self.linearized(point)
        error = error if self._is_squared else relative_misfit(entries, point)
        return bool(_health.faulty_terms(entries, point, error))

    def _is_lost(self, point: list[Array], error: float) -> bool:
        return _health.is_lost(self.entries, point, error)

    @property
    def _is_squared(self) -> bool:
        return isinstance(self.loss, Squared)

    def _unknowns(self, rank: int) -> int:
        return parameter_count(self.entries.shape, rank)


def work_of_a_pass(shape: Sequence[int], count: int, rank: int) -> float:
    """Return its multiply-adds. On mostly observed data they go several times as fast."""
    is_dense = count > _health.MOSTLY_OBSERVED * math.prod(shape)
    return count * len(shape) * rank / (_DENSE_SPEED if is_dense else 1)


def badness(solution: Solution) -> float:
    """Return the cost, made worse for a model that is far larger than the data."""
    overshoot = _health.overshoot(solution.point, solution.entries.summary)
    return solution.cost * max(1.0, overshoot / _FAIR_OVERSHOOT) ** 4


def relative_misfit(entries: Entries, point: list[Array], link: str = "identity") -> float:
    """Return ‖model − data‖ / ‖data‖, where the model is what a link makes of the terms."""

    def squares(batch: Batch) -> float:
        return float(batch.weights @ (LINKS[link].mean(batch.model) - batch.values) ** 2) / 2

    factors = scaled_factors(point)
    if link == "identity":
        return entries.summary.relative_error(entries.least_squares(factors)[0])
    return entries.summary.relative_error(sum(entries.survey(squares, factors)))
