"""What the descents of one call share: the clock, the progress report and the best point."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from ..._checks import Array
from .._result import Progress

_SECONDS_BETWEEN_CHECKPOINTS = 10.0

# The cost, the gradient's norm and the seconds since the call, at each step.
History = list[tuple[float, float, float]]


class Snapshot(NamedTuple):
    """A point that a fit has reached."""

    point: list[Array]
    relative_error: float
    history: History


def check_progress(progress: Any) -> Callable[[Progress], object] | None:
    """Return the function that a `progress=` argument stands for."""
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise TypeError(f"progress must be True, False or a function, not {progress!r}")
    return _print_progress if progress is True else progress or None


def _print_progress(progress: Progress) -> None:
    print(
        f"{progress.stage:<24} {progress.iteration:5d}  cost {progress.cost:.8e}  "
        f"relative error {progress.relative_error:.6f}  {progress.seconds:7.2f} s",
        file=sys.stderr,
    )


class Monitor:
    """Watches every iteration of a fit.

    Attributes:
        best: The point to hand back if the fit is cut short.
    """

    def __init__(
        self,
        progress: Callable[[Progress], object] | None = None,
        max_time: float | None = None,
        save: Callable[[list[Array]], None] | None = None,
    ) -> None:
        self.best: Snapshot | None = None
        self._progress, self._max_time, self._save = progress, max_time, save
        self._began = time.perf_counter()
        self._next_save = 0.0
        self._selecting: str | None = None
        self._best_is_trial = True
        self._show_share = getattr(progress, "advance", None)
        self._done, self._span = 0.0, (0.0, 1.0)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def out_of_time(self) -> bool:
        return self._max_time is not None and self.seconds >= self._max_time

    @contextmanager
    def part(self, share: float, *, timed: bool = False) -> Iterator[None]:
        """Count the work within as this share of what is left. If `timed`, it gets no more time."""
        max_time, (_, end) = self._max_time, self._span
        if timed and max_time is not None:
            self._max_time = max_time - (1 - share) * max(max_time - self.seconds, 0)
        self._span = self._done, self._done + share * (end - self._done)
        try:
            yield
        finally:
            self._max_time, self._span = max_time, (self._done, end)

    def advance(self, share: float) -> None:
        """Tell a display that can show it how much of the current part is done."""
        begin, end = self._span
        self._done = max(self._done, begin + share * (end - begin))
        if self._show_share:
            self._show_share(self._done)

    @contextmanager
    def selecting(self, stage: str) -> Iterator[None]:
        """Mark the descents within as trials on part of the data, and report them as `stage`."""
        outer, self._selecting = self._selecting, self._selecting or stage
        try:
            yield
        finally:
            self._selecting = outer

    def offer(self, snapshot: Snapshot, *, continues: bool = False) -> None:
        """Keep a point if it fits best so far, or if it `continues` the descent of the best."""
        trial, best = self._selecting is not None, self.best
        if best is None or (self._best_is_trial and not trial):
            better = True
        else:
            same_descent = continues and snapshot.history is best.history
            better = trial == self._best_is_trial and (
                same_descent or snapshot.relative_error <= best.relative_error
            )
        if better:
            self.best, self._best_is_trial = snapshot, trial

    def record(self, stage: str, snapshot: Snapshot) -> None:
        """Take note of an iteration."""
        self.offer(snapshot, continues=True)
        cost, _, seconds = snapshot.history[-1]
        if self._save and self.best and not self._best_is_trial and seconds >= self._next_save:
            self._save(self.best.point)
            # Often at first, when a fit gains most, and never so often that writing dominates.
            wait = min(seconds / 4, _SECONDS_BETWEEN_CHECKPOINTS)
            self._next_save = seconds + max(wait, 20 * (self.seconds - seconds))
        if self._progress:
            stage, iteration = self._selecting or stage, len(snapshot.history)
            self._progress(Progress(stage, iteration, cost, snapshot.relative_error, seconds))
