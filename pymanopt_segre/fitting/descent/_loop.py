"""One run of Pymanopt's ConjugateGradient, watched from within its line search."""

import math
from collections.abc import Callable, Sequence
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
import pymanopt
from pymanopt.optimizers import ConjugateGradient

from ..._checks import Array
from ...entries._api import Entries
from ...geometry._api import SegreProduct
from ...objectives._api import Objective, Preconditioner, Term, to_problem
from ._line_search import SearchLine, newton_search
from ._monitor import Monitor, Snapshot

# Below this relative error only rounding is left to fit.
EXACT = 1e-13
_DAMPING_FACTOR = 2.5
_LEAST_DAMPING = 1e-10


class Stop(Enum):
    """Why a descent ended."""

    SETTLED = "the cost stopped falling"
    EXACT = "the model fits the observed entries to rounding error"
    ITERATIONS = "max_iterations was reached"
    TIME = "max_time was reached"
    ASTRAY = "the terms were diverging"
    INTERRUPTED = "the fit was interrupted"

    @property
    def converged(self) -> bool:
        return self in (Stop.SETTLED, Stop.EXACT)


class Outcome(NamedTuple):
    """Where a descent ended. `history` has the cost, gradient norm and seconds of each step."""

    point: list[Array]
    cost: float
    relative_error: float
    stop: Stop
    history: list[tuple[float, float, float]]


class Searcher:
    """Hands ConjugateGradient a search function, which it would otherwise copy with its state."""

    def __init__(self, search: Callable[..., tuple[float, Any]]) -> None:
        self.search = search

    def __deepcopy__(self, memo: dict[int, Any]) -> "Searcher":
        return self


def run_conjugate_gradient(
    problem: pymanopt.Problem, start: Any, search: Callable[..., tuple[float, Any]], **options: Any
) -> Any:
    """Run Pymanopt's optimizer until `search` returns a step of length 0, and return the point.

    Pymanopt's own stopping rules are switched off, since they depend on the data's units.
    """
    optimizer = ConjugateGradient(
        line_searcher=Searcher(search),
        max_iterations=math.inf,
        max_time=math.inf,
        min_gradient_norm=0,
        min_step_size=np.finfo(float).tiny,
        verbosity=0,
        **options,
    )
    # At an exact minimum, the rule for the next direction divides 0 by 0.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return optimizer.run(problem, initial_point=start).point


def descend(
    entries: Entries,
    start: list[Array],
    penalties: Sequence[Term],
    monitor: Monitor,
    *,
    tolerance: float,
    max_iterations: int,
    stage: str,
    damping: float = 0.1,
    astray: Callable[[list[Array], float], bool] | None = None,
) -> Outcome:
    """Minimise the squared error plus penalties from `start`.

    Args:
        tolerance: Stop once two steps in a row each lower the cost by less than this share.
        damping: The preconditioner's at first. It then follows how well full steps work.
        astray: Given the point and its relative error, says whether to give this descent up.
    """
    manifold = SegreProduct(entries.shape, len(start[0]), seed=0)
    objective = Objective(entries, penalties)
    preconditioner = Preconditioner(entries, penalties, damping)
    history: list[tuple[float, float, float]] = []
    stop: Stop | None = None
    small_steps = 0
    # The optimizer prepares one more direction before it notices the end.
    problem = to_problem(manifold, objective, lambda x, v: v if stop else preconditioner(x, v))

    def error_at(point: list[Array]) -> float:
        return entries.summary.relative_error(objective.evaluate(point).error)

    def search(*arguments: Any) -> tuple[float, list[Array]]:
        nonlocal stop, small_steps
        line = SearchLine(*arguments)
        step, cost, point = newton_search(line)
        if step >= 0.7:
            preconditioner.damping = max(preconditioner.damping / _DAMPING_FACTOR, _LEAST_DAMPING)
        elif step < 0.4:
            preconditioner.damping = min(preconditioner.damping * _DAMPING_FACTOR, 1.0)
        small_steps = small_steps + 1 if line.start.cost - cost <= tolerance * cost else 0

        error = error_at(point)
        gradient_norm = manifold.norm(point, problem.riemannian_gradient(point))
        history.append((cost, gradient_norm, monitor.seconds))
        monitor.record(stage, Snapshot(point, error, history))
        if error < EXACT and entries.summary.relative_error(cost) < EXACT:
            stop = Stop.EXACT
        elif small_steps == 2 or step == 0:
            stop = Stop.SETTLED
        elif len(history) >= max_iterations:
            stop = Stop.ITERATIONS
        elif monitor.out_of_time:
            stop = Stop.TIME
        elif astray and len(history) % 20 == 0 and astray(point, error):
            stop = Stop.ASTRAY
        else:
            return step, point
        return 0.0, point

    monitor.offer(Snapshot(start, error_at(start), []))
    # Powell's restart suits a preconditioner that changes from step to step.
    point = run_conjugate_gradient(problem, start, search, orth_value=0.5)
    outcome = Outcome(point, objective.cost(point), error_at(point), stop or Stop.SETTLED, history)
    # A Problem refers to itself, so what it holds would wait for the garbage collector.
    objective.forget()
    preconditioner.forget()
    return outcome
