"""Sending each worker a request of its own, past the scheduler where the network allows."""

import asyncio

from distributed import Client
from distributed.protocol import to_serialize

from ._worker import OPERATION, Answer, Request, answer, listen

_SECONDS_TO_REACH = 3.0
_SECONDS_BETWEEN_ROLL_CALLS = 1.0


class Exchange:
    """A round trip to the workers. It takes a fraction of the time that scheduling tasks does."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._is_direct: dict[str, bool] = {}

    def __call__(self, requests: dict[str, Request]) -> list[Answer]:
        """Return the workers' answers in order, or raise an `OSError` if one of them is lost."""
        return self._client.sync(self._ask_all, requests)

    async def _ask_all(self, requests: dict[str, Request]) -> list[Answer]:
        calls = [asyncio.ensure_future(self._ask(*request)) for request in requests.items()]
        answers = asyncio.gather(*calls)
        try:
            # Dask would go on dialling a dead worker, or wait for a frozen one.
            while not (await asyncio.wait([answers], timeout=_SECONDS_BETWEEN_ROLL_CALLS))[0]:
                if lost := requests.keys() - await self._client.nthreads():
                    raise ConnectionError(f"the worker {min(lost)} has left")
            return answers.result()
        finally:
            for unfinished in calls:
                unfinished.cancel()
            await asyncio.gather(answers, *calls, return_exceptions=True)

    async def _ask(self, worker: str, request: Request) -> Answer:
        if worker not in self._is_direct:
            await self._client.run(listen, workers=[worker])
            self._is_direct[worker] = await self._reaches(worker)
        if not self._is_direct[worker]:
            return (await self._client.run(answer, request, workers=[worker]))[worker]
        reply = await getattr(self._client.rpc(worker), OPERATION)(request=to_serialize(request))
        if reply is None:  # A new worker has the address of an old one, and does not listen yet.
            del self._is_direct[worker]
            raise ConnectionError(f"the worker {worker} was restarted")
        return reply["answer"]

    async def _reaches(self, worker: str) -> bool:
        """Behind a firewall or a tunnel, only the scheduler does."""
        if self._client.direct_to_workers is False:
            return False
        try:
            await asyncio.wait_for(self._client.rpc(worker).identity(), _SECONDS_TO_REACH)
        except (OSError, asyncio.TimeoutError):
            return False
        return True
