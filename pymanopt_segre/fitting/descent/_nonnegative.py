"""Factors with no negative entry, by the method of multipliers.

The manifold has no boundary, so the constraint is a penalty. Each round shifts that penalty by
what is still negative, which reaches the constrained minimum without an infinite strength.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..._checks import Array
from ...entries._api import Summary
from ...objectives._api import Objective, ShiftedBound, Term
from ...tensors._api import CPModel
from .._starts import oriented
from ._loop import Limits, Outcome, Stop
from ._monitor import History
from ._terms import EXACT

# In units of the density. A strong penalty from the first step on finds wrong components.
_FIRST_STRENGTH = 0.5
_GREATEST_STRENGTH = 200.0
# The multipliers converge on rough minima too, so rounds are short.
_STEPS_PER_ROUND = 12
# The textbook rule: the strength triples unless a round closes three quarters of the gap.
_GROWTH, _GOOD_CLOSING = 3, 4
# A descent that stops at the tolerance is itself about this far above its minimum.
_GAP_OVER_TOLERANCE = 10
_ROUNDING = 1e-20
_VANISHED = 1e-3


def first_bounds(summary: Summary, modes: tuple[int, ...]) -> list[ShiftedBound]:
    return [ShiftedBound(mode, _FIRST_STRENGTH * summary.density) for mode in modes]


def descend_nonnegative(
    objective: Objective,
    point: list[Array],
    modes: tuple[int, ...],
    descend: Callable[[list[Array], Sequence[Term], int], Outcome],
    limits: Limits,
) -> Outcome:
    """Minimise `objective` under the constraint, in rounds of `descend(point, bounds, steps)`."""
    summary = objective.entries.summary
    bounds, point = first_bounds(summary, modes), oriented(point, modes)
    history: History = []
    gap, previous_cost = np.inf, np.inf
    while True:
        outcome = descend(
            point, bounds, min(_STEPS_PER_ROUND, limits.max_iterations - len(history))
        )
        history += outcome.history
        point, feasible = outcome.point, clipped(outcome.point, modes)
        cost, error = objective.cost(feasible), objective.relative_error(feasible)
        # The Lagrangian lies below the constrained minimum, and a feasible cost above it.
        lagrangian = outcome.cost - sum(bound.offset() for bound in bounds)
        previous_gap, gap = gap, abs(cost - lagrangian)
        slack = _GAP_OVER_TOLERANCE * limits.tolerance * cost + _ROUNDING * summary.squares
        if error < EXACT:
            stop = Stop.EXACT
        elif gap <= slack and (outcome.stop.converged or abs(previous_cost - cost) <= slack):
            stop = Stop.SETTLED
        elif error >= 1 and point[0].max() < _VANISHED * summary.norm:
            stop = Stop.SETTLED  # The minimum is the zero tensor, which the manifold only nears.
        elif outcome.stop is Stop.TIME:
            stop = Stop.TIME
        elif len(history) >= limits.max_iterations:
            stop = Stop.ITERATIONS
        else:
            # A stiff penalty slows the descent, so it grows only while the gap is slow to close.
            stalled = gap > max(previous_gap / _GOOD_CLOSING, slack)
            stiff = bounds[0].strength >= _GREATEST_STRENGTH * summary.density
            growth = _GROWTH if stalled and not stiff else 1
            bounds = [bound.tightened(point, growth) for bound in bounds]
            previous_cost = cost
            continue
        return Outcome(feasible, cost, error, stop, history)


def holding(point: list[Array], mode: int, density: float) -> ShiftedBound:
    """Return a penalty whose curvature pins the entries that rest on their bound."""
    return ShiftedBound(mode, density, _VANISHED * point[0] * point[1 + mode].max(axis=0))


def clipped(point: list[Array], modes: tuple[int, ...]) -> list[Array]:
    """Set the negative entries of some modes to 0."""
    factors = [np.maximum(x, 0) if mode in modes else x for mode, x in enumerate(point[1:])]
    return CPModel(point[0], factors).to_point()
