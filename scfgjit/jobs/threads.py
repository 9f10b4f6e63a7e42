"""A lazy, ordered map over threads that also serves input arriving line by line."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, TypeVar

from scfgjit.core.errors import whole_number

Item = TypeVar("Item")
Result = TypeVar("Result")

_AHEAD = 64  # results per thread that may wait for a slow one, or for the consumer
_NAP = 0.2  # seconds: on Windows, Ctrl-C does not end a wait


class _Pool(Generic[Item, Result]):
    """Workers fetch their own items, so a result never waits for the input that follows it."""

    def __init__(self, function: Callable[[Item], Result], items: Iterable[Item], threads: int):
        self._function, self._items = function, iter(items)
        self._reading = threading.Lock()
        self._room = threading.Semaphore(_AHEAD * threads)
        self._changed = threading.Condition(threading.Lock())
        self._done: dict[int, tuple[Result] | BaseException] = {}
        self._taken = self._awaited = 0
        self._closed = False
        self._threads = threads

    def _finish(self, number: int, outcome: tuple[Result] | BaseException) -> None:
        with self._changed:
            self._done[number] = outcome
            if number == self._awaited:
                self._changed.notify()

    def _work(self) -> None:
        while self._room.acquire() and not self._closed:
            try:
                with self._reading:
                    number, self._taken = self._taken, self._taken + 1
                    item = next(self._items)
                self._finish(number, (self._function(item),))
            except BaseException as error:  # the end of the input too: it keeps its place in line
                self._finish(number, error)
                return

    def results(self) -> Iterator[Result]:
        for _ in range(self._threads):
            threading.Thread(target=self._work, daemon=True).start()
        try:
            while True:
                with self._changed:
                    while self._awaited not in self._done:
                        self._changed.wait(_NAP)
                    outcome = self._done.pop(self._awaited)
                    self._awaited += 1
                if isinstance(outcome, StopIteration):
                    return
                if isinstance(outcome, BaseException):
                    raise outcome
                self._room.release()
                yield outcome[0]
        finally:
            self._closed = True
            self._room.release(self._threads)


def thread_count(asked: int) -> int:
    """0 is one for each core that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return whole_number("threads", asked, 0, 1024) or cores or 1


def ordered_map(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Iterator[Result]:
    return map(function, items) if threads == 1 else _Pool(function, items, threads).results()
