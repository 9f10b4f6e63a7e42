"""Shares the cores among requests, so that a long search does not hold up the short ones.

A search starts in the quick lane, which has a place for each core. If it outstays its welcome, it
moves to the slow lane, which has as many; the system then shares the cores between the lanes. If
the slow lane is full, the search is stopped, and starts again when its turn comes there.
"""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, TypeVar

from scfgjit.search.budget import Cancelled, Signal

Item = TypeVar("Item")
Result = TypeVar("Result")

PATIENCE = 0.1  # seconds in the quick lane


class _Run(Generic[Result]):
    """Holds a place in a lane until its thread is free, even if nobody waits for it."""

    def __init__(
        self, threads: ThreadPoolExecutor, work: Callable[[Signal], Result], lane: asyncio.Semaphore
    ) -> None:
        self.signal, self.lane = Signal(), lane
        self.future = asyncio.get_running_loop().run_in_executor(threads, work, self.signal)
        self.future.add_done_callback(self._leave)

    def _leave(self, future: asyncio.Future[Result]) -> None:
        self.lane.release()
        future.exception()  # or asyncio would log one that nobody fetched

    async def ends_within(self, seconds: float | None) -> bool:
        try:
            await asyncio.wait([self.future], timeout=seconds)
        except asyncio.CancelledError:
            self.signal.set()
            raise
        return self.future.done()


class Pool:
    def __init__(self, cores: int) -> None:
        self._cores, self._threads = cores, ThreadPoolExecutor(2 * cores)
        self._quick, self._slow = asyncio.Semaphore(cores), asyncio.Semaphore(cores)

    async def run(self, work: Callable[[Signal], Result]) -> Result:
        """`work` may be called twice, and must raise `Cancelled` soon after its signal is set."""
        await self._quick.acquire()
        run = _Run(self._threads, work, self._quick)
        if not await run.ends_within(PATIENCE):
            if self._slow.locked():
                run.signal.set()
            else:
                await self._slow.acquire()  # at once
                run.lane = self._slow
                self._quick.release()
            await run.ends_within(None)
        if isinstance(run.future.exception(), Cancelled):
            await self._slow.acquire()
            await (run := _Run(self._threads, work, self._slow)).ends_within(None)
        return run.future.result()

    async def each(
        self, answer: Callable[[Item], Awaitable[Result]], items: Sequence[Item]
    ) -> list[Result]:
        """No more of them wait than there are cores, so other requests get their turns."""
        if len(items) == 1:
            return [await answer(items[0])]
        results, waiting = dict[int, Result](), enumerate(items)

        async def work() -> None:
            for at, item in waiting:
                results[at] = await answer(item)

        tasks = [asyncio.create_task(work()) for _ in range(self._cores)]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
        return [results[at] for at in range(len(items))]
