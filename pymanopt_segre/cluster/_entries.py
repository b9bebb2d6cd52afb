"""The sums over entries, each as one round trip to the workers."""

import copy
import math
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

import distributed
import numpy as np
from distributed import Client, Future, KilledWorker

from .._checks import Array
from ..entries._api import (
    Entries,
    Factors,
    Rewrite,
    Spectrum,
    Summary,
    Survey,
    fibre_share,
    leading_spectrum,
)
from ..losses._api import SQUARED, Loss
from ..tensors._api import Labels
from ._worker import Step, View, add, call, on_worker

_ATTEMPTS = 5
_SECONDS_WITHOUT_WORKERS = 120.0
_POLL_SECONDS = 0.05
# The client looks for repeated cells in this many hashes at a time.
_KEYS_AT_ONCE = 2**24


class DistributedObservations(Entries):
    """What `distribute` returns. `complete`, `masked_cpd` and `core_consistency` accept it.

    The workers free the entries once this object is gone.

    Attributes:
        shape, labels, mode_names: As for `Observations`.
    """

    def __init__(
        self,
        client: Client,
        partitions: Sequence[Future],
        shape: tuple[int, ...],
        labels: Labels,
        mode_names: tuple[str, ...],
        *,
        recoverable: bool,
    ) -> None:
        self.shape, self.labels, self.mode_names = shape, labels, mode_names
        self._client, self._partitions, self._recoverable = client, list(partitions), recoverable
        self._view: View = ()
        self._summary: Summary = self._sum("summary")

    def __len__(self) -> int:
        return self.summary.count

    def __repr__(self) -> str:
        return f"DistributedObservations({len(self)} entries, shape={self.shape})"

    @property
    def summary(self) -> Summary:
        return self._summary

    def cost_and_slopes(
        self, factors: Factors, loss: Loss, less: float = 0.0
    ) -> tuple[float, list[Array]]:
        return self._sum("cost_and_slopes", factors, loss, less)

    def hessian_product(
        self, factors: Factors, directions: Factors, loss: Loss = SQUARED, less: float = 0.0
    ) -> list[Array]:
        return self._sum("hessian_product", factors, directions, loss, less)

    def row_grams(self, factors: Factors) -> list[Array]:
        return self._sum("row_grams", factors)

    def row_sums(self, factors: Factors) -> list[Array]:
        return self._sum("row_sums", factors)

    def contraction(self, factors: Factors, mode: int) -> Array:
        return self._sum("contraction", factors, mode)

    def core_product(self, bases: Factors, core: Array | None) -> Array:
        return self._sum("core_product", bases, core)

    def residual_spectrum(
        self, factors: Factors | None, mode: int, count: int, seed: int
    ) -> Spectrum:
        """A fibre spans partitions, so one worker pools their samples, which are bounded."""
        share, submit = fibre_share(self.summary, mode, count), self._client.submit

        def attempt(plan: Any) -> Spectrum:
            samples = self._on_each("fibre_sample", factors, mode, share, seed)
            pooled = submit(leading_spectrum, samples, self.summary, mode, count, seed, pure=False)
            return self._result(pooled)

        return self._despite_losses(attempt)

    def split(
        self, seed: int, low: float, high: float
    ) -> "tuple[DistributedObservations, DistributedObservations]":
        name = f"split {seed} {low} {high}"
        kept, held_out = (self._derived(Step(name, "split", (seed, low, high), k)) for k in (0, 1))
        return kept, held_out

    def rewritten(
        self, function: Rewrite, factors: Factors | None = None
    ) -> "DistributedObservations":
        return self._derived(Step(uuid.uuid4().hex, "rewritten", (function, factors)))

    def merged(self) -> "DistributedObservations":
        """Merge the repeats within each partition. Those between two would have to travel."""
        entries = self._derived(Step("merged", "merged", ()))
        shares = math.ceil(len(entries) / _KEYS_AT_ONCE)
        for share in range(shares):
            keys = np.sort(np.concatenate(entries._gather("keys", share, shares)))
            if (keys[1:] == keys[:-1]).any():
                raise ValueError(
                    "a cell is listed in more than one partition; with absent='zero' on a cluster, "
                    "combine the repeats of each cell first"
                )
        return entries

    def _derived(self, step: Step) -> "DistributedObservations":
        entries = copy.copy(self)
        entries._view = (*self._view, step)
        entries._summary = entries._sum("summary")
        return entries

    def sampled_cells(self, share: float) -> tuple[Array, Array]:
        parts = self._gather("sampled_cells", share)
        indices, values = map(np.concatenate, zip(*parts, strict=True))
        return indices, values

    def survey(self, function: Survey, factors: Factors | None = None) -> list[Any]:
        return [result for part in self._gather("survey", function, factors) for result in part]

    def _gather(self, method: str, *arguments: Any) -> list[Any]:
        """Return the result of each partition."""
        parts = self._ask(method, arguments, summed=False)
        return [result for part in parts for result in part]

    def _on_each(self, method: str, *arguments: Any) -> list[Future]:
        return [
            self._client.submit(
                partial(call, view=self._view), partition, method, arguments, pure=False
            )
            for partition in self._partitions
        ]

    def _result(self, future: Future) -> Any:
        while True:  # Without any worker, a plain wait would never end.
            try:
                return future.result(timeout=5)
            except distributed.TimeoutError:
                self._locate()

    def _sum(self, method: str, *arguments: Any) -> Any:
        """Add the results in the partitions' order."""
        return add(self._ask(method, arguments, summed=True))

    def _ask(self, method: str, arguments: Any, summed: bool) -> list[Any]:
        """Send the arguments once to each worker, and return each one's answer.

        A direct call takes a fraction of the time that scheduling a task per evaluation does.
        """

        def attempt(plan: dict[str, list[Any]]) -> list[Any]:
            results = self._client.run(
                on_worker, plan, self._view, method, arguments, summed, workers=list(plan)
            )
            return [results[worker] for worker in plan]

        return self._despite_losses(attempt)

    def _despite_losses(self, attempt: Callable[[dict[str, list[Any]]], Any]) -> Any:
        for _ in range(_ATTEMPTS):
            plan = self._locate()
            try:
                return attempt(plan)
            except (OSError, KeyError, CancelledError, KilledWorker) as error:
                failure = error  # A worker died, or a partition moved, since the plan was made.
                time.sleep(4 * _POLL_SECONDS)
        raise ConnectionError(
            f"the cluster failed {_ATTEMPTS} times in a row, last with {failure!r}"
        ) from failure

    def _locate(self) -> dict[str, list[Any]]:
        """Return the partitions of each worker, once Dask has made any lost ones again."""
        deserted_since = time.monotonic()
        while True:
            if self._client.status != "running":
                raise ConnectionError("the connection to the cluster's scheduler is closed")
            try:
                holders = self._client.who_has(self._partitions)
            except CancelledError:
                holders = {}
            if all(holders.get(part.key) for part in self._partitions):
                plan: dict[str, list[Any]] = {}
                for part in self._partitions:
                    plan.setdefault(min(holders[part.key]), []).append(part.key)
                return plan
            for part in self._partitions:
                if part.status == "error":
                    raise ConnectionError(f"a partition could not be loaded: {part.exception()}")
            if not self._recoverable or any(part.cancelled() for part in self._partitions):
                raise ConnectionError(
                    "a worker was lost, and with it entries that cannot be read again. Distribute "
                    "them anew and go on from this error's fit.model with init; entries that the "
                    "workers read from files survive such a loss"
                )
            if self._client.nthreads():
                deserted_since = time.monotonic()
            elif time.monotonic() - deserted_since > _SECONDS_WITHOUT_WORKERS:
                raise ConnectionError(
                    f"the cluster has had no worker for {_SECONDS_WITHOUT_WORKERS:g} s"
                )
            time.sleep(_POLL_SECONDS)
