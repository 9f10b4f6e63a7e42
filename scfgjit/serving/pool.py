"""Shares the cores among requests, so that a long search does not hold up the short ones.

Searches run in two *lanes*. Each lane is a semaphore that admits one search for each core; an
admitted search holds a *place* in it, and has a thread. A search starts in the quick lane. If it
runs for longer than `QUICK_LANE_SECONDS`, it moves to the slow lane, and the operating system then
shares the cores between the lanes. If the slow lane is full, the search is stopped, and starts
again from scratch when a place there is free.
"""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, TypeVar

from scfgjit.search.budget import Cancelled, Signal

Input = TypeVar("Input")
Result = TypeVar("Result")

QUICK_LANE_SECONDS = 0.1


class _Attempt(Generic[Result]):
    """One run of a search on a thread, started by a caller who has acquired a place in `lane`.

    It gives the place back when its thread is free, even if nobody waits for the result.
    """

    def __init__(
        self,
        threads: ThreadPoolExecutor,
        search: Callable[[Signal], Result],
        lane: asyncio.Semaphore,
    ) -> None:
        self.cancellation = Signal()
        self.lane = lane
        loop = asyncio.get_running_loop()
        self.future = loop.run_in_executor(threads, search, self.cancellation)
        self.future.add_done_callback(self._leave_lane)

    def _leave_lane(self, future: asyncio.Future[Result]) -> None:
        self.lane.release()
        future.exception()  # asyncio would log an exception that nobody has fetched

    async def wait(self, seconds: float | None = None) -> bool:
        """Wait for the search, and return whether it has ended. If cancelled, stop the search."""
        try:
            await asyncio.wait([self.future], timeout=seconds)
        except asyncio.CancelledError:
            self.cancellation.set()
            raise
        return self.future.done()


class Pool:
    """The threads that search, in a quick lane and a slow lane of `cores` places each."""

    def __init__(self, cores: int) -> None:
        self._cores = cores
        self._threads = ThreadPoolExecutor(2 * cores)
        self._quick_lane = asyncio.Semaphore(cores)
        self._slow_lane = asyncio.Semaphore(cores)

    async def run(self, search: Callable[[Signal], Result]) -> Result:
        """Call `search` on a thread when its turn comes, and return its result.

        `search` may be called twice, and must raise `Cancelled` soon after its signal is set.
        """
        await self._quick_lane.acquire()
        attempt = _Attempt(self._threads, search, self._quick_lane)
        if not await attempt.wait(QUICK_LANE_SECONDS):
            if self._slow_lane.locked():
                attempt.cancellation.set()
            else:
                await self._slow_lane.acquire()  # a place is free, so this does not wait
                attempt.lane = self._slow_lane
                self._quick_lane.release()
            await attempt.wait()
        if isinstance(attempt.future.exception(), Cancelled):
            await self._slow_lane.acquire()
            attempt = _Attempt(self._threads, search, self._slow_lane)
            await attempt.wait()
        return attempt.future.result()

    async def map(
        self, answer: Callable[[Input], Awaitable[Result]], inputs: Sequence[Input]
    ) -> list[Result]:
        """Await `answer` for each input, and return the results in order.

        At most one input for each core is under way at a time, so a large batch leaves turns to
        other requests.
        """
        if len(inputs) == 1:
            return [await answer(inputs[0])]
        results: dict[int, Result] = {}
        remaining = enumerate(inputs)  # all the tasks draw from this one iterator

        async def answer_remaining() -> None:
            for index, next_input in remaining:
                results[index] = await answer(next_input)

        tasks = [asyncio.create_task(answer_remaining()) for _ in range(self._cores)]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
        return [results[index] for index in range(len(inputs))]
