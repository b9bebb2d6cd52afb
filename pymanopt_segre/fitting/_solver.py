"""From no point to a minimum: a start, descents, and new starts for terms that went wrong."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._checks import Array
from ..entries._api import Entries, scaled_factors
from ..geometry._api import parameter_count
from ..objectives._api import Objective, Ridge, Term
from . import _health, _starts
from .descent._loop import Outcome, Stop, descend
from .descent._monitor import Monitor
from .descent._nonnegative import descend_nonnegative, first_bounds

# Terms must be fitted well before their residual shows the next; a last warm-up need not be.
_ROUGH_TOLERANCE, _WARM_UP_TOLERANCE = 1e-2, 1e-1
_ROUGH_ITERATIONS = 15
# The preconditioner's damping far from a minimum, and near one.
_COLD, _WARM = 0.1, 1e-3
# With fewer entries per parameter, a start is fitted under a ridge before it is let go.
_THIN = 20


@dataclass(frozen=True)
class Solver:
    """Fits one set of entries under fixed priors.

    Attributes:
        penalties: Terms of the cost beside the squared error.
        nonnegative: The modes whose factors must have no negative entry.
    """

    entries: Entries
    monitor: Monitor
    random: np.random.Generator
    tolerance: float
    max_iterations: int
    penalties: tuple[Term, ...] = ()
    nonnegative: tuple[int, ...] = ()

    def solve(
        self, rank: int, start: list[Array] | None = None, *, thorough: bool = True
    ) -> Outcome:
        """Fit `rank` terms. `start` may hold all of them, some, or be None.

        Faulty terms are started again from the residual. If that fails, a `thorough` solver also
        tries all terms afresh.
        """
        summary = self.entries.summary
        # Random positive terms overlap those of positive data, unless sampling noise drowns that.
        easy = summary.observed_share > 0.01 or summary.count < 50_000
        positive = easy and _starts.is_one_signed(summary)
        first = start or (self._positive(rank) if positive else None)
        best, failures = self._attempt(first, rank, warm=start is not None), 0
        while failures < 1 + thorough and best.stop in (Stop.SETTLED, Stop.ASTRAY):
            faulty = _health.faulty_terms(best.point, summary, best.relative_error)
            if not faulty or self.monitor.out_of_time:
                break
            again = _starts.without(best.point, faulty)
            if failures:
                again = self._positive(rank) if _starts.is_one_signed(summary) else None
            outcome = self._attempt(again, rank, warm=False)
            # A new term always finds some noise to fit; only a gain beyond that is a success.
            luck = min(2 * self._parameters(1) / summary.count, 0.5) + 0.01
            failures += self.badness(outcome) * (1 + luck) >= self.badness(best)
            best = min(best, outcome, key=self.badness)
        if best.stop is Stop.ASTRAY and thorough and not self.gave_up(best):
            best = self.refine(best.point)
        return best

    def gave_up(self, outcome: Outcome) -> bool:
        """Say whether a descent ran away by itself, so that going on would only make it worse."""
        at_limit = outcome.stop is Stop.TIME or (
            outcome.stop is Stop.ITERATIONS and self.max_iterations < 20
        )
        return not at_limit and _health.is_lost(self.entries, outcome.point, outcome.relative_error)

    def badness(self, outcome: Outcome) -> float:
        """The cost, made worse for a model that is far larger than the data."""
        overshoot = _health.overshoot(outcome.point, self.entries.summary)
        return outcome.cost * max(1.0, overshoot / 1.2) ** 4

    def refine(self, point: list[Array], damping: float = _WARM, watch: bool = False) -> Outcome:
        """Descend to the nearest minimum. With `watch`, give up if terms go wrong on the way."""
        if self.nonnegative:
            return descend_nonnegative(
                Objective(self.entries, self.penalties),
                point,
                self.nonnegative,
                partial(self._descend, tolerance=self.tolerance, stage="fit", damping=_WARM),
                self.tolerance,
                self.max_iterations,
            )
        return self._descend(
            point,
            (),
            self.max_iterations,
            tolerance=self.tolerance,
            stage="fit",
            damping=damping,
            astray=self._astray if watch else None,
        )

    def _positive(self, rank: int) -> list[Array]:
        return _starts.positive_start(self.entries.summary, rank, self.random)

    def _attempt(self, point: list[Array] | None, rank: int, warm: bool) -> Outcome:
        """Grow `point` to `rank` terms, fitting each stage roughly, and then descend in earnest."""
        summary, error = self.entries.summary, 1.0
        if point is not None and len(point[0]) < rank:
            error = summary.relative_error(self.entries.least_squares(scaled_factors(point))[0])
            if not warm:
                point, error = self._rough(point, error)
        while point is None or len(point[0]) < rank:
            hurry = self.monitor.out_of_time
            point = _starts.add_terms(self.entries, point, error, rank, self.random, hurry)
            warm = False
            if len(point[0]) < rank:
                point, error = self._rough(point, error)
        if not warm and (self.nonnegative or summary.count < _THIN * self._parameters(rank)):
            for _ in range(2):
                point, error = self._rough(point, error, _WARM_UP_TOLERANCE)
            warm = True
        return self.refine(point, _WARM if warm else _COLD, watch=True)

    def _rough(
        self, point: list[Array], error: float, tolerance: float = _ROUGH_TOLERANCE
    ) -> tuple[list[Array], float]:
        """Fit briefly, under the ridge that would be best if all still unexplained were noise."""
        summary = self.entries.summary
        share = min(1.0, self._parameters(len(point[0])) / summary.count)
        ridge = Ridge(summary.density * min(error, 1.0) ** 2 * share)
        outcome = self._descend(
            _starts.oriented(point, self.nonnegative) if self.nonnegative else point,
            [ridge, *first_bounds(summary, self.nonnegative)],
            min(_ROUGH_ITERATIONS, self.max_iterations),
            tolerance=tolerance,
            stage="start",
            damping=_COLD,
        )
        return outcome.point, outcome.relative_error

    def _descend(
        self, point: list[Array], extra: Sequence[Term], steps: int, **options: Any
    ) -> Outcome:
        penalties = [*self.penalties, *extra]
        return descend(
            self.entries, point, penalties, self.monitor, max_iterations=steps, **options
        )

    def _astray(self, point: list[Array], error: float) -> bool:
        return bool(_health.faulty_terms(point, self.entries.summary, error))

    def _parameters(self, rank: int) -> int:
        return parameter_count(self.entries.shape, rank)
