"""Maps a function over items on several threads, lazily, and yields the results in order.

Kernels release the GIL, so threads use all the cores. Unlike `Executor.map`, this does not read all
its input first. Each result is available as soon as it and all earlier results are done, which lets
a command answer input that arrives line by line on a pipe.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, TypeVar

from scfgjit.core.errors import whole_number

Item = TypeVar("Item")
Result = TypeVar("Result")

_MAX_THREADS = 1024
# How many results per thread may wait for a slow earlier item, or for the consumer.
_BACKLOG_PER_THREAD = 64
_WAIT_SECONDS = 0.2  # short, because on Windows Ctrl-C cannot interrupt a wait


class _Pool(Generic[Item, Result]):
    """The threads of one `ordered_map`.

    The threads read the input themselves, so the consumer never blocks on the next item while a
    result is ready.
    """

    def __init__(self, function: Callable[[Item], Result], items: Iterable[Item], threads: int):
        self._function = function
        self._threads = threads
        self._is_closed = False
        # A thread acquires this before it reads an item, and yielding a result releases it.
        self._backlog_room = threading.Semaphore(_BACKLOG_PER_THREAD * threads)

        self._input_lock = threading.Lock()  # guards the next two fields
        self._items = iter(items)
        self._next_to_read = 0

        self._outcome_ready = threading.Condition(threading.Lock())  # guards the next two fields
        # Maps an item's index to the exception that it raised, or to its result in a 1-tuple.
        self._outcomes: dict[int, tuple[Result] | BaseException] = {}
        self._next_to_yield = 0

    def _store(self, index: int, outcome: tuple[Result] | BaseException) -> None:
        with self._outcome_ready:
            self._outcomes[index] = outcome
            if index == self._next_to_yield:
                self._outcome_ready.notify()

    def _process_items(self) -> None:
        """Read and process items on one thread, until the input ends or something fails."""
        while self._backlog_room.acquire() and not self._is_closed:
            try:
                with self._input_lock:
                    index = self._next_to_read
                    self._next_to_read += 1
                    item = next(self._items)
                self._store(index, (self._function(item),))
            except BaseException as error:
                # StopIteration is stored too, so the consumer sees it after the last result.
                self._store(index, error)
                return

    def _wait_for_next_outcome(self) -> tuple[Result] | BaseException:
        with self._outcome_ready:
            while self._next_to_yield not in self._outcomes:
                self._outcome_ready.wait(_WAIT_SECONDS)
            outcome = self._outcomes.pop(self._next_to_yield)
            self._next_to_yield += 1
        return outcome

    def results(self) -> Iterator[Result]:
        """Start the threads and yield the results in order. Closing the generator stops them."""
        for _ in range(self._threads):
            threading.Thread(target=self._process_items, daemon=True).start()
        try:
            while True:
                outcome = self._wait_for_next_outcome()
                if isinstance(outcome, StopIteration):
                    return
                if isinstance(outcome, BaseException):
                    raise outcome
                self._backlog_room.release()
                yield outcome[0]
        finally:
            self._is_closed = True
            self._backlog_room.release(self._threads)  # wakes the threads that wait for room


def thread_count(requested: int) -> int:
    """Check and return a requested number of threads. 0 means one for each usable core."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return whole_number("threads", requested, 0, _MAX_THREADS) or cores or 1


def ordered_map(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Iterator[Result]:
    """Yield `function(item)` for each item, in order, computed on `threads` threads.

    If `function` raises, the exception reaches the consumer after the results of all earlier items.
    With one thread, the work is done on the caller's thread.
    """
    if threads == 1:
        return map(function, items)
    return _Pool(function, items, threads).results()
