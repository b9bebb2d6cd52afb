"""Factors with no negative entry, by the method of multipliers.

The manifold has no boundary, so the constraint is a penalty. Each round shifts that penalty by
what is still negative, which reaches the constrained minimum without an infinite strength.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..._checks import Array
from ...entries._api import Summary
from ...objectives._api import NonNegativity, Objective, Term
from ...tensors._api import CPModel
from .._starts import oriented
from ._loop import EXACT, Outcome, Stop

# In units of the density. A strong penalty from the first step on finds wrong components.
_FIRST_STRENGTH = 0.5
_GREATEST_STRENGTH = 200.0
_STEPS_PER_ROUND = 12
_VANISHED = 1e-3


def first_bounds(summary: Summary, modes: tuple[int, ...]) -> list[NonNegativity]:
    return [NonNegativity(mode, _FIRST_STRENGTH * summary.density) for mode in modes]


def descend_nonnegative(
    objective: Objective,
    point: list[Array],
    modes: tuple[int, ...],
    descend: Callable[[list[Array], Sequence[Term], int], Outcome],
    tolerance: float,
    max_iterations: int,
) -> Outcome:
    """Minimise `objective` under the constraint, in rounds of `descend(point, bounds, steps)`."""
    summary = objective.entries.summary
    bounds, point = first_bounds(summary, modes), oriented(point, modes)
    history: list[tuple[float, float, float]] = []
    gap, previous_cost = np.inf, np.inf
    while True:
        outcome = descend(point, bounds, min(_STEPS_PER_ROUND, max_iterations - len(history)))
        history += outcome.history
        point, feasible = outcome.point, clipped(outcome.point, modes)
        cost, _, squares, _ = objective.evaluate(feasible)
        error = summary.relative_error(squares)
        # The Lagrangian lies below the constrained minimum, and a feasible cost above it.
        lagrangian = outcome.cost - sum(bound._offset() for bound in bounds)
        previous_gap, gap = gap, abs(cost - lagrangian)
        slack = 10 * tolerance * cost + 1e-20 * summary.squares
        if error < EXACT:
            stop = Stop.EXACT
        elif gap <= slack and (outcome.stop.converged or abs(previous_cost - cost) <= slack):
            stop = Stop.SETTLED
        elif error >= 1 and point[0].max() < _VANISHED * summary.norm:
            stop = Stop.SETTLED  # The minimum is the zero tensor, which the manifold only nears.
        elif outcome.stop is Stop.TIME:
            stop = Stop.TIME
        elif len(history) >= max_iterations:
            stop = Stop.ITERATIONS
        else:
            # A stiff penalty slows the descent, so it grows only while the gap is slow to close.
            stalled = gap > max(previous_gap / 4, slack)
            stiff = bounds[0].strength >= _GREATEST_STRENGTH * summary.density
            bounds = [
                bound._tightened(point, 3 if stalled and not stiff else 1) for bound in bounds
            ]
            previous_cost = cost
            continue
        return Outcome(feasible, cost, error, stop, history)


def clipped(point: list[Array], modes: tuple[int, ...]) -> list[Array]:
    """Set the negative entries of some modes to 0."""
    factors = [np.maximum(x, 0) if mode in modes else x for mode, x in enumerate(point[1:])]
    return CPModel(point[0], factors).to_point()
