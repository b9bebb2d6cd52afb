"""Descents in rounds, between which the cost is tuned: noise levels, multipliers, Huber's bend."""

import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._checks import Array, Seed, check_amount, check_count
from .._warnings import FitWarning
from ..entries import scaled_factors
from ..fitting import (
    USELESS_ERROR,
    Limits,
    Monitor,
    Solver,
    Stop,
    check_limits,
    check_progress,
    descend,
    huber_round,
    next_deviation,
    private_generator,
    relative_misfit,
    search_strengths,
)
from ..geometry import lengths, unit
from ..kernels import serial_blas
from ..losses import Huber, Squared
from ..objectives import Point
from ..tensors import Observations, library_of
from ._block import Block
from ._cost import CoupledTerms

# While the cost will still change, a descent need not be close.
_ROUGH_TOLERANCE, _ROUGH_STEPS = 1e-2, 30
_ROUNDING = 1e-26
# A strength moves on while the held-out cost falls by this share.
_LEAST_GAIN = 2e-3
_HELD_OUT, _FEWEST_TO_TUNE, _TRIAL_TOLERANCE, _TRIAL_STEPS, _SEARCH_SHARE = 0.2, 50, 1e-4, 100, 0.7

Fitted = TypeVar("Fitted", bound="Rounds")


def each_of(given: Any, name: str, read: Callable[[Any], Observations]) -> list[Observations]:
    """Read a list of arrays, and say which of them any error is about."""
    if (
        isinstance(given, str | Mapping)
        or "pandas" in library_of(given)
        or not isinstance(given, Iterable)
    ):
        raise TypeError(f"the {name}s must come as a list, not as a {type(given).__name__}")
    found = []
    for place, data in enumerate(given):
        try:
            found.append(read(data))
        except (TypeError, ValueError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"{name} {place}: {error}") from None
    if len(found) < 2:
        raise ValueError(f"it takes at least two {name}s; for one array, use complete")
    return found


class Options(NamedTuple):
    """The checked arguments that say how long to search."""

    starts: int
    random: np.random.Generator
    limits: Limits
    monitor: Monitor

    @classmethod
    def checked(
        cls, starts: Any, seed: Seed, tolerance: Any, steps: Any, max_time: Any, progress: Any
    ) -> "Options":
        limits = check_limits(tolerance, steps)
        seconds = None if max_time is None else check_amount(max_time, "max_time")
        monitor = Monitor(check_progress(progress), seconds)
        return cls(check_count(starts, "starts"), private_generator(seed), limits, monitor)

    def starter(self, block: Block) -> Solver:
        """Return the solver of `complete`, for a rough fit of one block alone."""
        limits = self.limits.at_most(_ROUGH_TOLERANCE, _ROUGH_STEPS)
        return Solver(block.plain, self.monitor, self.random, limits, tuple(block.priors.values()))

    def best_of(self, start: Callable[[int], Fitted], strengths: Mapping[Any, Any]) -> Fitted:
        """Fit from each start, given by its number. Return the likeliest, with strengths chosen."""
        fits: list[Fitted] = []
        free = [key for key, strength in strengths.items() if strength == "auto"]
        limits = self.limits.at_most(_TRIAL_TOLERANCE, _TRIAL_STEPS) if free else self.limits
        with serial_blas(), np.errstate(under="ignore"):
            with self.monitor.part(_SEARCH_SHARE if free else 1, timed=True):
                while len(fits) < self.starts and not (fits and self.monitor.out_of_time):
                    fits.append(start(len(fits)))
                    fits[-1].run(limits)
                best = min(fits, key=Rounds.badness)
                if free:
                    best.choose_strengths(free, limits)
            if free:
                best.run(self.limits)
        return best


class Rounds(CoupledTerms):
    """A cost that is tuned as its descent goes on, with the point that has been reached.

    Attributes:
        arrived: Whether the last round, even if it was a rough one, ended within the noise.
    """

    def __init__(
        self,
        blocks: Sequence[Block],
        start: Point,
        runs: Mapping[int, Sequence[slice]],
        options: Options,
    ) -> None:
        super().__init__(blocks, start, runs)
        self.point, self.options = list(start), options
        self.steps, self.stop = 0, Stop.ITERATIONS
        self._messages: list[str] = []
        # The first round has signs alone: a term with one peak would keep to the first it meets.
        self.first_bounds: tuple[int, ...] | None = tuple(runs)
        # The bend that was asked for, if any, of each block under Huber's loss.
        self._bends = {k: b.loss.bend for k, b in enumerate(blocks) if isinstance(b.loss, Huber)}
        self.spreads = dict.fromkeys(self._bends, 0.0)

    @abstractmethod
    def retune(self) -> bool:
        """Adapt the cost to the present point, and say whether it has all but stayed the same."""

    def run(self, limits: Limits) -> None:
        """Descend roughly until the cost settles, and then to its minimum."""
        monitor, runs = self.options.monitor, self.manifold.runs
        if self.first_bounds is not None:
            self.manifold.runs, self.first_bounds = dict.fromkeys(self.first_bounds, ()), None
            self.point = self.manifold.confined(self.point)
        self.steps, settled = 0, False
        # Other losses are differences of large numbers, and have half the digits of a residual.
        exact = _ROUNDING ** (0.5 if any(block.is_curved for block in self.blocks) else 1)
        self._rebend()
        while True:
            within = replace(limits, max_iterations=limits.max_iterations - self.steps)
            within = within if settled else within.at_most(_ROUGH_TOLERANCE, _ROUGH_STEPS)
            self.forget()
            self.arrived = False
            outcome = descend(self, self.point, replace(within, cost=exact), monitor, "fit")
            self.point, self.steps = outcome.point, self.steps + max(len(outcome.history), 1)
            was_close = settled or self.arrived
            if self.manifold.runs != runs:
                self.manifold.runs, was_close = runs, False
                self.point = self.manifold.confined(self.point)
            settled = self._rebend() & self.retune()
            if was_close and settled and outcome.stop.converged:
                self.stop = outcome.stop
                return
            if monitor.out_of_time or self.steps >= limits.max_iterations:
                self.stop = Stop.TIME if monitor.out_of_time else Stop.ITERATIONS
                return

    def choose_strengths(self, free: list[Any], limits: Limits) -> None:
        """Walk each of these strengths up or down while the error on held-out entries falls."""
        monitor, kept, held_out = self.options.monitor, list(self.blocks), {}
        seed = int(self.options.random.integers(2**63))
        for row, block in enumerate(self.blocks):
            if {*free} & {*block.priors} and block.entries.summary.count >= _FEWEST_TO_TUNE:
                entries, held_out[row] = block.entries.split(seed, 0, _HELD_OUT)
                kept[row] = block._replace(
                    entries=entries, given=block.given.split(seed, 0, _HELD_OUT)[0]
                )
        counts = [entries.summary.count for entries in held_out.values()]
        if not counts or not all(counts) or not all(b.entries.summary.squares for b in kept):
            raise ValueError("the entries are too few to hold some out; give strengths as numbers")

        def trial(move: tuple[Any, float], best: tuple[float, Rounds]) -> tuple[float, Rounds]:
            if monitor.out_of_time:
                return best
            fit, costs = copy(best[1]), []
            fit.blocks = [block.scaled(*move) for block in fit.blocks]
            fit.run(limits)
            for row, entries in held_out.items():  # Under one bend, so that they can be compared.
                factors = scaled_factors(fit.blocks[row].terms(fit.point, row))
                costs.append(entries.cost_and_slopes(factors, kept[row].loss)[0])
            return np.average(np.log(np.maximum(costs, np.finfo(float).tiny)), weights=counts), fit

        first = copy(self)
        first.blocks = kept
        with monitor.selecting("choosing strengths"):
            best = trial((None, 1), (np.inf, first))
            best = search_strengths(trial, best, free, lambda a, b: a[0] < b[0] - _LEAST_GAIN)
        if monitor.out_of_time:
            self._messages.append("max_time cut the choice of strengths short. Raise it.")
        pairs = zip(self.blocks, best[1].blocks, strict=True)
        self.blocks = [block._replace(priors=chosen.priors) for block, chosen in pairs]

    def _rebend(self) -> bool:
        """Let Huber's loss follow the residuals, and say whether it has all but stayed the same."""
        same, spreads = True, {}
        for row, given in self._bends.items():
            block, shares = self.blocks[row], self.point[0] * self.point[1]
            terms = block.terms(self.point, row)
            spreads[row], still = next_deviation(block.given, terms, self.spreads[row])
            cut, loss = huber_round(block.given, terms, spreads[row], given)
            self.blocks[row], same = block._replace(entries=cut, loss=loss), same and still
            shares[row] *= block.entries.summary.norm / cut.summary.norm
            self.point = [lengths(shares), unit(shares), *self.point[2:]]
        self.spreads = spreads
        return same

    def misfit(self, row: int) -> float:
        """Return a block's ‖model − data‖ / ‖data‖."""
        block = self.blocks[row]
        return relative_misfit(block.given, block.terms(self.point, row), block.loss.link)

    def badness(self) -> float:
        """Return minus the log-likelihood, with each block's noise as the model leaves it."""
        counts = [block.entries.summary.count for block in self.blocks]
        errors: Array = CoupledTerms.unbounded(self, self.point).extra
        return float(np.dot(counts, np.log(errors + _ROUNDING)))

    def warn(self, errors: list[float], doubts: Iterable[str]) -> tuple[str, ...]:
        """Raise and return these warnings, after those that any fit can have."""
        messages = [f"The fit did not converge: {self.stop.value}. Raise that limit."]
        messages = [] if self.stop.converged else messages
        for row, (block, error) in enumerate(zip(self.blocks, errors, strict=True)):
            if error > USELESS_ERROR and isinstance(block.loss, Squared):
                what = f"block {row}" if len(self.blocks) > 1 else "the data"
                messages.append(
                    f"The model explains little of {what} (relative error {error:.2f}). Try a "
                    "higher rank or more starts, and drop any bound that the data does not keep."
                )
        for message in (found := (*messages, *self._messages, *doubts)):
            warnings.warn(message, FitWarning, stacklevel=4)
        return found
