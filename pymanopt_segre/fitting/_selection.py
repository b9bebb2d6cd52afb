"""Choosing the rank and the strengths of priors on held-out entries."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._checks import Array
from ..entries import Entries, folds
from ..geometry import parameter_count
from ..losses import Squared
from ..objectives import Objective
from ._priors import Priors
from ._result import records
from ._solver import Solution, Solver

MAX_AUTO_RANK = 50
# One fifth of few entries gives a noisy error, so below each count this many fifths take turns.
_FOLDS_BELOW = ((3000, 5), (20_000, 3))
# Two terms can pay together where neither does alone, so the search looks this far ahead.
_PATIENCE = 3
# A further term must cut the held-out error by this share, or explain this share of the squares.
_CLEAR_CUT = 0.2
_CLEAR_SHARE = 1e-3
# Nothing is left to gain below this held-out error.
_EXACT_ENOUGH = 1e-11
# A held-out error settles long before the cost does.
_TRIAL_TOLERANCE = 1e-4
TRIAL_ITERATIONS = 100
# A strength moves by up to eight factors of 10 and then two of 3, for at least this gain each.
_STRENGTH_STEPS = ((10.0, 8), (3.0, 2))
_LEAST_GAIN = 1e-3
# The number of trials is not known beforehand, so each is shown as this share of what is left.
_TRIAL_SHARE = 0.2


Tried = TypeVar("Tried")
Value = TypeVar("Value")


def search_setting(
    trial: Callable[[Value, Tried], Tried],
    best: Tried,
    directions: Iterable[Iterable[Value]],
    better: Callable[[Tried, Tried], bool],
) -> Tried:
    """Take a setting through the values of one direction while each does better than the last.

    The next direction is tried only if the first value fails. Each trial is given the best so far,
    to start from.
    """
    first = best
    for values in directions:
        for value in values:
            if not better(tried := trial(value, best), best):
                break
            best = tried
        if best is not first:
            break
    return best


def search_strengths(
    trial: Callable[[tuple[Any, float], Tried], Tried],
    best: Tried,
    keys: Iterable[Any],
    better: Callable[[Tried, Tried], bool],
) -> Tried:
    """Walk each strength up or down in ever finer steps. A trial is given its key and a factor."""
    for (step, most), key in product(_STRENGTH_STEPS, keys):
        best = search_setting(trial, best, ([(key, x)] * most for x in (step, 1 / step)), better)
    return best


def search_rank(
    trial: Callable[[int, Tried | None], Tried],
    ranks: Iterable[int],
    pays: Callable[[list[Tried], int], bool],
    patience: int,
    enough: Callable[[Tried], bool] | None = None,
) -> tuple[Tried, list[Tried]]:
    """Try ever higher ranks, each given the one before, and return the last that paid, and all.

    `pays` judges the last of the trials, given the place of the one chosen so far. The search ends
    after `patience` ranks in a row that do not, or at one that is `enough`.
    """
    tried: list[Tried] = []
    chosen = 0
    for place, rank in enumerate(ranks):
        tried.append(trial(rank, tried[-1] if tried else None))
        if place and pays(tried, chosen):
            chosen = place
        if place >= chosen + patience or (enough and enough(tried[-1])):
            break
    return tried[chosen], tried


class _Fits(NamedTuple):
    """A rank or priors, the point that each fold reached with them, and the relative errors."""

    setting: Any
    points: list[list[Array]]
    training_error: float
    error: float


class _Folds:
    """A solver for each fold of the entries, and the entries that it does not see."""

    def __init__(self, solver: Solver) -> None:
        count, seed = solver.entries.summary.count, int(solver.random.integers(2**63))
        used = next((used for below, used in _FOLDS_BELOW if count < below), 1)
        splits = folds(solver.entries, seed, 1 / 5, used)
        splits = [(a, b) for a, b in splits if a.summary.squares > 0 and b.stored.summary.count > 0]
        self.held_out: list[Entries] = [held_out for _, held_out in splits]
        self.count = sum(entries.stored.summary.count for entries in self.held_out)
        if not any(entries.summary.squares for entries in self.held_out):
            raise ValueError(
                f"{count} entries, or their nonzero ones, are too few to hold some out; "
                "give the rank and any strengths as numbers"
            )
        limits = solver.limits.at_most(_TRIAL_TOLERANCE, TRIAL_ITERATIONS)
        self.solvers = [replace(solver, entries=kept, limits=limits) for kept, _ in splits]

    def judge(self, setting: Any, solutions: list[Solution]) -> _Fits:
        """Pool the errors of each fold's point on its held-out entries."""
        points = [solution.point for solution in solutions]
        pairs = map(self.solvers[0].held_out_cost, self.held_out, points)
        costs, baselines = map(sum, zip(*pairs, strict=True))
        training = float(np.mean([solution.relative_error for solution in solutions]))
        return _Fits(setting, points, training, math.sqrt(max(costs, 0) / baselines))


def choose_rank(solver: Solver) -> tuple[np.recarray, int, list[Array]]:
    """Add terms one by one until they stop paying on held-out entries.

    Returns:
        The table of ranks tried, the chosen rank, and a point of that rank to go on from.
    """
    split, monitor = _Folds(solver), solver.monitor

    def trial(rank: int, below: _Fits | None) -> _Fits:
        def fit(fold: Solver, place: int) -> Solution:
            return fold.solve(rank, below.points[place] if below else None, thorough=False)

        with monitor.selecting(f"trying rank {rank}"), monitor.part(_TRIAL_SHARE):
            solutions = solver.side_by_side(fit, split.solvers, rank)
        return split.judge(rank, solutions)

    def pays(tried: list[_Fits], chosen: int) -> bool:
        last, best = tried[-1], tried[chosen]
        return _terms_pay(last.setting - best.setting, last.error, best.error, split.count)

    def enough(fits: _Fits) -> bool:
        return fits.error < _EXACT_ENOUGH or monitor.out_of_time

    best, tried = search_rank(trial, _ranks_to_try(solver), pays, _PATIENCE, enough)
    rows = [(fits.setting, fits.training_error, fits.error) for fits in tried]
    table = records(rows, rank=int, training_error=float, held_out_error=float)
    return table, best.setting, best.points[0]


def _ranks_to_try(solver: Solver) -> range:
    """Return the ranks up to where the model could fit anything."""
    shape, count = solver.entries.shape, solver.entries.summary.count
    highest = min(MAX_AUTO_RANK, math.prod(shape) // max(shape))
    if not solver.penalties:
        highest = min(highest, count // parameter_count(shape, 1))
    return range(1, max(highest, 1) + 1)


def _terms_pay(added: int, error: float, standing: float, count: int) -> bool:
    """Real data always holds a little more structure, so a small gain does not earn a term."""
    gain = standing**2 - error**2
    # A mean of `count` squared Gaussian errors is uncertain by √(2 / count) of itself.
    beyond_luck = gain > error**2 * 2 / math.sqrt(count)
    clear = error < (1 - _CLEAR_CUT) ** added * standing or gain > added * _CLEAR_SHARE
    return beyond_luck and clear


def choose_strengths(
    solver: Solver, priors: Priors, point: list[Array]
) -> tuple[Priors, list[Array], float]:
    """Walk each free strength up or down while the held-out error falls, in ever finer steps.

    Every trial starts from the best so far, so all stay in the basin of `point`.

    Returns:
        The priors; whichever point fits all entries best under them, that one or a trial's; and
        the held-out error.
    """
    split, monitor = _Folds(solver), solver.monitor

    def fit(candidate: Priors, starts: list[list[Array]]) -> _Fits:
        def refine(fold: Solver, place: int) -> Solution:
            return replace(fold, penalties=candidate.penalties()).refine(starts[place])

        with monitor.part(_TRIAL_SHARE):
            solutions = solver.side_by_side(refine, split.solvers, len(point[0]))
        return split.judge(candidate, solutions)

    def trial(move: tuple[Any, float], best: _Fits) -> _Fits:
        return best if monitor.out_of_time else fit(best.setting.scaled(*move), best.points)

    def better(tried: _Fits, best: _Fits) -> bool:
        return tried.error < best.error * (1 - _LEAST_GAIN)

    with monitor.selecting("choosing strengths"):
        best = fit(priors, [point] * len(split.solvers))
        best = search_strengths(trial, best, priors.free, better)
    if isinstance(solver.loss, Squared):
        objective = Objective(solver.entries, best.setting.penalties())
        point = min(point, best.points[0], key=lambda p: objective.compute(p).cost)
    return replace(best.setting, free=()), point, best.error
