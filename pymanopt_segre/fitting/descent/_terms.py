"""The descent of rank-1 terms on entries and penalties, under the damped preconditioner."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import pymanopt

from ..._checks import Array
from ...entries._api import Entries
from ...geometry._api import SegreProduct
from ...objectives._api import Objective, Point, Preconditioner, Term, to_problem
from ._line_search import SearchLine, Trial, newton_search
from ._loop import Limits, Outcome, descend
from ._monitor import Monitor

# Below this relative error only rounding is left to fit.
EXACT = 1e-13
# The preconditioner's damping far from a minimum, and near one.
COLD, WARM = 0.1, 1e-3
# As in Levenberg and Marquardt's method, damping falls after a nearly full step and rises after a
# short one. Beyond 1 it would outweigh the data.
_FULL_STEP, _SHORT_STEP = 0.7, 0.4
_DAMPING_FACTOR = 2.5
_LEAST_DAMPING, _GREATEST_DAMPING = 1e-10, 1.0


def descend_terms(
    entries: Entries,
    start: list[Array],
    penalties: Sequence[Term],
    limits: Limits,
    monitor: Monitor,
    *,
    stage: str,
    damping: float,
) -> Outcome:
    """Minimise the squared error plus penalties from `start`."""
    landscape = _Terms(entries, penalties, len(start[0]), damping)
    rounding = EXACT**2 * entries.summary.squares / 2
    outcome = descend(landscape, start, replace(limits, cost=rounding), monitor, stage)
    landscape.forget()
    return outcome


class _Terms:
    # Powell's restart suits a preconditioner that changes from step to step.
    restart = 0.5

    def __init__(
        self, entries: Entries, penalties: Sequence[Term], rank: int, damping: float
    ) -> None:
        self._manifold = SegreProduct(entries.shape, rank, seed=0)
        self._objective = Objective(entries, penalties, trusted=True)
        self._preconditioner = Preconditioner(entries, penalties, damping, trusted=True)

    def problem(self, preconditioner: Callable[[Any, Any], Any]) -> pymanopt.Problem:
        return to_problem(self._manifold, self._objective, preconditioner)

    def precondition(self, point: Point, gradient: Point) -> Point:
        return self._preconditioner(point, gradient)

    def search(self, line: SearchLine) -> Trial:
        reached, damping = newton_search(line), self._preconditioner.damping
        if reached.step >= _FULL_STEP:
            self._preconditioner.damping = max(damping / _DAMPING_FACTOR, _LEAST_DAMPING)
        elif reached.step < _SHORT_STEP:
            self._preconditioner.damping = min(damping * _DAMPING_FACTOR, _GREATEST_DAMPING)
        return reached

    def relative_error(self, point: Point) -> float:
        return self._objective.relative_error(point)

    def forget(self) -> None:
        """A Problem refers to itself, so what it holds would wait for the garbage collector."""
        self._objective.forget()
        self._preconditioner.forget()
