"""The course of one call of `complete`: rank, starts, strengths, review."""

import math
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from .._checks import Array, Seed
from ..entries import factor_match_score
from ..geometry import parameter_count
from ..losses import Huber, Squared
from ..tensors import CPModel
from . import _health, _starts
from ._descent import Limits, Outcome, Stop
from ._monitor import Checkpoint, Monitor
from ._peaks import tidy_peaks
from ._positive import PositiveSolver
from ._priors import Priors, first_strength
from ._result import Fit, records
from ._review import MORE_KNOWLEDGE, review, unsteady
from ._robust import RobustSolver
from ._selection import MAX_AUTO_RANK, TRIAL_ITERATIONS, choose_rank, choose_strengths
from ._solver import Solution, Solver, badness
from ._symmetric import Symmetry, too_few_cells
from ._target import Target
from ._terms import EXACT

# Starts that end in one minimum match to about 0.999, and those in different ones far less.
_AGREEMENT = 0.98
# With fewer entries per unknown, and in all, a minimum that may be false is looked for twice.
_FEW, _CHEAP = 50, 50_000
# With fewer than this, the fit is tested by refits without some of them.
_THIN = 14
_MOST_STARTS_TO_CONFIRM, _SAME_COST = 7, 1.005
# Fewer entries leave each fold under ten to judge a strength by.
_FEWEST_TO_TUNE = 50
# With this many of the rarer answer per unknown, a slight ridge does as well as a chosen one.
_AMPLE_ANSWERS = 20
# The shares of the time left that go to a search, and to the fit that a search for strengths
# begins from. The rest is kept back for the final fit.
_SEARCH_SHARE, _FIRST_FIT_SHARE = 0.7, 0.3
# Steps × entries × terms that take about a second.
_FREE_WORK = 2 * 10**8
_FEWEST_STEPS_TO_START_OVER = 250
# A large fit that ran away should say so soon, if its held-out error stays above this.
_HURRIED_STEPS, _NOTHING_PREDICTED = 25, 0.95


def private_generator(seed: Seed) -> np.random.Generator:
    """Return a stream apart from `default_rng(seed)`, which may have made the data itself."""
    if isinstance(seed, np.random.Generator):
        return seed
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0x5E67E,)))


@dataclass
class Run:
    """One fit, from checked arguments. `rank` is None until it has been chosen."""

    target: Target
    rank: int | None
    priors: Priors
    limits: Limits
    starts: int
    init: CPModel | None
    seed: Seed
    monitor: Monitor
    checkpoint: Checkpoint | None

    def __post_init__(self) -> None:
        self._entries, self._random = self.target.entries, private_generator(self.seed)
        if self.checkpoint:
            self.monitor.save = self._save
            if saved := self.checkpoint.load(self.rank):
                self.init, self.rank = saved, saved.rank
        self._start = None if self.init is None else self._checked_start(self.init)
        self._rank_table: np.recarray | None = None
        self._start_table: np.recarray | None = None
        self._messages: list[str] = []
        self._rivals: list[Solution] = []

    def _checked_start(self, init: CPModel) -> list[Array] | None:
        if init.shape != self._entries.shape:
            raise ValueError(f"init has shape {init.shape}, but the data {self._entries.shape}")
        if self.rank is None:
            raise ValueError(f"with init, give the rank as a number: its own is {init.rank}")
        if init.rank > self.rank:
            raise ValueError(f"init has {init.rank} terms, more than the rank, {self.rank}")
        point = init.to_point()
        negligible = point[0] < 1e-16 * max(point[0].max(), self._entries.summary.norm)
        return _starts.without(point, np.flatnonzero(negligible).tolist())

    @property
    def _solver(self) -> Solver:
        loss, priors = self.target.loss, (self.priors.penalties(), self.priors.nonnegative)
        kind = (
            PositiveSolver if loss.positive else RobustSolver if isinstance(loss, Huber) else Solver
        )
        return kind(
            self._entries,
            self.monitor,
            self._random,
            self.limits,
            *priors,
            loss,
            self.priors.unimodal,
        )

    def fit(self) -> Fit:
        if not self._entries.summary.squares and self.target.loss.link == "identity":
            zero = [np.zeros(1), *(np.full((n, 1), n**-0.5) for n in self._entries.shape)]
            return self._result(Outcome(zero, 0.0, 0.0, Stop.EXACT, []))
        if "ridge" not in self.priors.strengths and self.target.loss.link == "logit":
            self.priors = self._with_ridge_for_answers()
        if self.priors.free and self.target.loss.link == "identity":
            self._weaken_first_guesses()
        rank = self.rank = self.rank or self._choose_rank()
        if self.priors.free:
            with self.monitor.part(_FIRST_FIT_SHARE, timed=True):
                solution = self._best_of_starts(rank)
            solution = self._tune(solution)
        else:
            solution = self._best_of_starts(rank)
        if "ridge" not in self.priors.strengths and self._solver.gave_up(solution):
            solution = self._rein_in(solution, rank)
        self._messages += [*review(solution, self.priors), *too_few_cells(self._entries, rank)]
        if not self._messages and solution.stop is Stop.SETTLED and self._may_hang_on_few(rank):
            self._messages += unsteady(self._solver, solution, self._rivals)
        self.target = replace(self.target, loss=solution.loss)
        if self.checkpoint:
            self._save(solution.point)
            self._messages += self.checkpoint.warnings()
        fit = self._result(solution)
        return fit if isinstance(solution.loss, Squared) else self.target.assess(fit)

    def best_so_far(self) -> Fit | None:
        """Return the best point that any descent has reached, without touching the entries."""
        if self.monitor.best is None:
            return None
        point, error, history = self.monitor.best
        return self._result(Outcome(point, np.nan, error, Stop.INTERRUPTED, history))

    def _with_ridge_for_answers(self) -> Priors:
        """Without a ridge, any slice that can be fitted perfectly has infinite odds."""
        summary = self._entries.summary
        yes = summary.total / summary.weight
        plenty = _AMPLE_ANSWERS * parameter_count(self._entries.shape, self.rank or MAX_AUTO_RANK)
        free = _FEWEST_TO_TUNE <= summary.count * min(yes, 1 - yes) < plenty
        return self.priors.with_ridge(first_strength("ridge", self._entries), free)

    def _weaken_first_guesses(self) -> None:
        """They go by the data's norm, and would drown what a level or a dominant term dwarfs."""
        plain = replace(self._solver, penalties=(), random=private_generator(0))
        error = plain.probe().relative_error
        factor = max(error, EXACT) ** 2 if error < _health.DOMINATED else 1.0
        if self.target.loss.positive:  # A count weighs as one over its mean.
            summary = self._entries.summary
            factor /= max(1.0, summary.total / summary.weight)
        for key in self.priors.free:
            self.priors = self.priors.scaled(key, factor)

    def _choose_rank(self) -> int:
        with self.monitor.part(_SEARCH_SHARE, timed=True):
            self._rank_table, rank, self._start = choose_rank(self._solver)
            cut_short = self.monitor.out_of_time
        if rank == MAX_AUTO_RANK:
            self._messages.append(
                f"rank='auto' stops at {rank}, and terms still paid there. Try a higher number."
            )
        elif cut_short:
            self._messages.append(f"max_time cut the choice of rank short at {rank}. Raise it.")
        return rank

    def _best_of_starts(self, rank: int) -> Solution:
        solver = self._solver
        if self.priors.free:  # The strengths will change, so a long crawl would be wasted.
            solver = self._hurried(max(TRIAL_ITERATIONS, self._affordable_steps(rank)))

        def from_start(own: Solver, place: int) -> Solution | None:
            if place and own.monitor.out_of_time:
                return None
            with own.monitor.part(1 / (self.starts - place)):
                return own.solve(rank, None if place else self._start, first=not place)

        found = solver.side_by_side(from_start, [solver] * self.starts, rank)
        solutions: list[Solution] = sorted(filter(None, found), key=badness)
        if self.starts == 1 and self.init is None and self._has_false_minima(rank):
            return self._confirmed(solutions[0], solver, rank)
        if self.starts > 1:
            rows = [(o.relative_error, _match(solutions[0].point, o.point)) for o in solutions]
            self._start_table = records(rows, relative_error=float, match=float)
        return solutions[0]

    def _has_false_minima(self, rank: int) -> bool:
        """A term of many modes, or of counts, lives on few cells, so a fit can miss it."""
        count, shape = self._entries.summary.count, self._entries.shape
        local = len(shape) > 3 or self.target.loss.positive
        # A full symmetric tensor mostly has a start from linear algebra, which shows its terms.
        is_shown = self._entries.symmetric and count == math.prod(shape)
        return local and not is_shown and count < min(_FEW * parameter_count(shape, rank), _CHEAP)

    def _may_hang_on_few(self, rank: int) -> bool:
        """Under the squared error, with up to three modes, the review's own estimate will do."""
        summary, shape, loss = self._entries.summary, self._entries.shape, self.target.loss
        is_plain = isinstance(loss, Squared) and len(shape) <= 3
        few = summary.count < min(_THIN * parameter_count(shape, rank), _CHEAP, math.prod(shape))
        return few and not is_plain and loss.link == "identity"

    def _confirmed(self, best: Solution, solver: Solver, rank: int) -> Solution:
        """Start afresh until the least cost has been reached twice."""
        for _ in range(_MOST_STARTS_TO_CONFIRM):
            if best.stop not in (Stop.SETTLED, Stop.STALLED) or self.monitor.out_of_time:
                return best
            best, other = sorted((best, solver.solve(rank, first=False)), key=badness)
            if badness(other) <= _SAME_COST * badness(best):
                self._rivals = [] if self.priors.free else [other]
                return best
        if best.stop is not Stop.EXACT:
            self._messages.append(
                f"Of {_MOST_STARTS_TO_CONFIRM + 1} starts only one reached this minimum, so there "
                f"may be a lower one. Try more starts. {MORE_KNOWLEDGE}."
            )
        return best

    def _affordable_steps(self, rank: int) -> int:
        return _FREE_WORK // (self._entries.stored.summary.count * rank)

    def _hurried(self, steps: int) -> Solver:
        return replace(self._solver, limits=self.limits.at_most(0, steps))

    def _tune(self, solution: Solution, hurry: bool = False) -> Solution:
        """In a `hurry`, trials are short, and so is the last descent if they predicted nothing."""
        solver = self._hurried(_HURRIED_STEPS) if hurry else self._solver
        with self.monitor.part(_SEARCH_SHARE, timed=True):
            self.priors, point, error = choose_strengths(solver, self.priors, solution.point)
            if self.monitor.out_of_time:
                self._messages.append("max_time cut the choice of strengths short. Raise it.")
        hopeless = hurry and error > _NOTHING_PREDICTED
        return (self._hurried(_HURRIED_STEPS) if hopeless else self._solver).refine(point)

    def _rein_in(self, solution: Solution, rank: int) -> Solution:
        """Fit again under a ridge, since without one the model ran away."""
        overshoot = _health.overshoot(solution.point, solution.entries.summary)
        ridge = first_strength("ridge", self._entries)
        count = self._entries.summary.count
        if large := self._affordable_steps(rank) < _FEWEST_STEPS_TO_START_OVER:
            # Each new start would fail as slowly as the last, so go on from this one. The search
            # begins at the ridge that would be best if all still unexplained were noise.
            share = min(parameter_count(self._entries.shape, rank) / count, 1)
            strength = self._entries.summary.density * share * min(solution.relative_error, 1) ** 2
            self.priors = self.priors.with_ridge(max(strength, ridge))
        else:
            self.priors = self.priors.with_ridge(ridge)
            with self.monitor.part(_FIRST_FIT_SHARE, timed=count >= _FEWEST_TO_TUNE):
                solution = self._solver.solve(rank)
        if count >= _FEWEST_TO_TUNE:
            solution = self._tune(solution, hurry=large)
        self._messages.append(
            f"The entries do not determine the model: it grew to {overshoot:.3g} times the size of "
            f"the observed values, so it was fitted again with ridge="
            f"{self.priors.settings()['ridge']:.2g}. It may still be poor. {MORE_KNOWLEDGE}."
        )
        return solution

    def _save(self, point: list[Array]) -> None:
        if self.checkpoint:
            self.checkpoint.save(self._model(point))

    def _model(self, point: list[Array]) -> CPModel:
        """Put a point in the form that users get: full rank, tidy signs, heaviest term first."""
        entries, priors, target = self._entries, self.priors, self.target
        informed = priors.informed_modes(point, entries.summary)
        # A user's penalty may have chosen the signs.
        weights, *factors = point if priors.own else _starts.oriented(point, priors.nonnegative)
        for mode, counts in enumerate(entries.summary.slice_counts):
            x = np.maximum(factors[mode], 0) if mode in priors.nonnegative else factors[mode]
            if mode not in informed and not counts.all():
                x = np.where(counts[:, None] > 0, x, x[counts > 0].mean(axis=0))
            factors[mode] = tidy_peaks(x, counts > 0) if mode in priors.unimodal else x
        is_zero = (weights == 0) | np.any([~x.any(axis=0) for x in factors], axis=0)
        weights, *factors = CPModel(weights, factors).to_point()
        if entries.symmetric:
            symmetry = Symmetry(entries, priors.nonnegative)
            weights, *factors = symmetry.repeated(symmetry.nearest([weights, *factors]))
        weights[is_zero] = 0
        rank = self.rank or len(weights)
        seed = int(self.seed) if isinstance(self.seed, Integral) else None
        # Terms that a fit cut short has not added yet are there, with a weight of 0.
        terms = np.resize(np.argsort(-np.abs(weights), kind="stable"), rank)
        return CPModel(
            weights[terms] * (np.arange(rank) < len(weights)),
            [x[:, terms] for x in factors],
            labels=entries.labels,
            mode_names=entries.mode_names,
            settings={"rank": rank, **priors.settings(), **target.settings(), "seed": seed},
            link=target.loss.link,
            scaling=target.scaling,
        )

    def _result(self, solution: Outcome | Solution) -> Fit:
        table = self._start_table
        return Fit(
            model=self._model(solution.point),
            converged=solution.stop.converged,
            stop_reason=solution.stop.value,
            iterations=len(solution.history),
            history=records(solution.history, cost=float, gradient_norm=float, seconds=float),
            relative_error=solution.relative_error,
            warnings=tuple(self._messages),
            rank_table=self._rank_table,
            start_table=table,
            starts_agree=None if table is None else bool(table["match"].min() > _AGREEMENT),
            _penalties=self.priors.own,
            _loss=self.target.loss,
        )


def _match(first: list[Array], second: list[Array]) -> float:
    """Compare the terms; but a matrix has no unique terms, so there compare their sums."""
    if len(first) > 3:
        return factor_match_score(first, second)

    def inner(a: list[Array], b: list[Array]) -> float:
        return float(a[0] @ ((a[1].T @ b[1]) * (a[2].T @ b[2])) @ b[0])

    own = inner(first, first)
    distance = max(own - 2 * inner(first, second) + inner(second, second), 0)
    return max(0.0, 1 - (distance / own) ** 0.5)
