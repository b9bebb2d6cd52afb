"""What runs on a worker: the same sums as on one machine, over the partitions it holds."""

import asyncio
from collections.abc import Iterable, Sequence
from typing import Any

from ..entries._api import LocalEntries
from ..kernels._api import serial_blas, thread_limit

# Which entries of a partition are meant: for each split, its arguments and the side taken.
View = tuple[tuple[int, float, float, int], ...]


class Partition:
    """Some of the entries. Their splits are made here on demand, so none can be lost apart."""

    def __init__(self, entries: LocalEntries) -> None:
        self._entries = entries
        self._splits: dict[View, tuple[LocalEntries, LocalEntries]] = {}

    def view(self, view: View) -> LocalEntries:
        if not view:
            return self._entries
        seed, low, high, side = view[-1]
        key = (*view[:-1], (seed, low, high, 0))
        if key not in self._splits:
            parent = self.view(view[:-1])
            # Each split is a copy of the entries, so those of earlier seeds make way.
            seeds = {step[0] for step in view}
            self._splits = {k: v for k, v in self._splits.items() if k[-1][0] in seeds}
            self._splits[key] = parent.split(seed, low, high)
        return self._splits[key][side]

    def __sizeof__(self) -> int:
        return self._entries.nbytes


def call(partition: Partition, view: View, method: str, *arguments: Any) -> Any:
    """Return a property of the entries, or the result of one of their methods."""
    found = getattr(partition.view(view), method)
    return found(*arguments) if callable(found) else found


def add(results: Iterable[Any]) -> Any:
    """Add results in the order given, part by part if they are tuples or lists."""
    total, *others = results
    if isinstance(total, tuple | list):
        return type(total)(map(add, zip(total, *others, strict=True)))
    return sum(others, total)


async def sum_on_worker(
    plan: dict[str, Sequence[Any]], view: View, method: str, arguments: Any, dask_worker: Any
) -> Any:
    """Add up a sum over the partitions that the plan gives to this worker."""
    partitions = [dask_worker.data[key] for key in plan[dask_worker.address]]

    def work() -> Any:
        thread_limit.set(min(thread_limit.get(), dask_worker.state.nthreads))
        with serial_blas():
            return add(call(partition, view, method, *arguments) for partition in partitions)

    # Off the event loop, which must go on answering the scheduler's heartbeats.
    return await asyncio.to_thread(work)
