"""What runs on a worker: the same sums as on one machine, over the partitions it holds."""

import asyncio
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from ..entries._api import LocalEntries
from ..kernels._api import serial_blas, thread_limit

# Derived entries are copies, so only those used last are kept. Few entries are fitted in
# several folds, and so need more of them.
_KEPT_ENTRIES, _FEWEST_KEPT, _MOST_KEPT = 2**22, 4, 32


class Step(NamedTuple):
    """A call that makes entries from entries. `side` picks one of two results."""

    name: str
    method: str
    arguments: tuple[Any, ...]
    side: int | None = None


# Which entries of a partition are meant: the steps that lead to them.
View = tuple[Step, ...]


class Partition:
    """Some of the entries. Their views are made here on demand, so none can be lost apart."""

    def __init__(self, entries: LocalEntries) -> None:
        self._entries = entries
        self._made: dict[tuple[Any, ...], Any] = {}

    def view(self, view: View) -> LocalEntries:
        if not view:
            return self._entries
        *earlier, step = view
        key = (*((before.name, before.side) for before in earlier), step.name)
        made = self._made.pop(key, None)
        if made is None:
            made = getattr(self.view(view[:-1]), step.method)(*step.arguments)
        room = max(
            _FEWEST_KEPT, min(_KEPT_ENTRIES // (self._entries.summary.count + 1), _MOST_KEPT)
        )
        self._made = dict([*self._made.items(), (key, made)][-room:])
        return made if step.side is None else made[step.side]

    def __sizeof__(self) -> int:
        return self._entries.nbytes


def call(partition: Partition, method: str, arguments: Any, view: View) -> Any:
    """Return a property of the entries, or the result of one of their methods."""
    found = getattr(partition.view(view), method)
    return found(*arguments) if callable(found) else found


def add(results: Iterable[Any]) -> Any:
    """Add results in the order given, part by part if they are tuples or lists."""
    total, *others = results
    if isinstance(total, tuple | list):
        return type(total)(map(add, zip(total, *others, strict=True)))
    return sum(others, total)


async def on_worker(
    plan: dict[str, Sequence[Any]],
    view: View,
    method: str,
    arguments: Any,
    summed: bool,
    dask_worker: Any,
) -> Any:
    """Return the results of the partitions that the plan gives to this worker, or their sum."""
    partitions = [dask_worker.data[key] for key in plan[dask_worker.address]]

    def work() -> Any:
        thread_limit.set(min(thread_limit.get(), dask_worker.state.nthreads))
        with serial_blas():
            results = [call(partition, method, arguments, view) for partition in partitions]
            return add(results) if summed else results

    # Off the event loop, which must go on answering the scheduler's heartbeats.
    return await asyncio.to_thread(work)
