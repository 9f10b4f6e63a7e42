"""Lets a long job run either on this machine's threads or on a Dask cluster, with the same code.

Training, tuning and decoding take a `Workers`, and hand it their shards or sentences through
`Workers.map`. Large inputs, such as a model, are wrapped in `Shared`, so that a cluster's workers
open them from a shared folder and they are not sent over the network.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Generic

from scfgjit.jobs.threads import Item, Result, ordered_map

# Wraps the items of a loop to report its progress. The other arguments are the name of what is
# counted, such as "lines", and the number of items if that is known.
Progress = Callable[[Iterable[Any], str, int | None], Iterable[Any]]


def _no_progress(items: Iterable[Any], unit: str, total: int | None) -> Iterable[Any]:
    return items


class Shared(Generic[Item]):
    """A handle on a large value that other processes open for themselves. Call it to get the value.

    Only `reopen` is pickled. It is usually a function that maps a file in a shared folder. `value`
    is what this process already has in memory, if anything.
    """

    def __init__(self, reopen: Callable[[], Item], value: Item | None = None) -> None:
        self._reopen = reopen
        self._value = value

    def __call__(self) -> Item:
        return self._reopen() if self._value is None else self._value

    def with_local_value(self, value: Item) -> Shared[Item]:
        """Return a handle that gives `value` here, but still calls `reopen` in other processes."""
        return Shared(self._reopen, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return Shared, (self._reopen,)


@dataclass(frozen=True)
class Workers:
    """Where a job runs, and how its progress is shown."""

    threads: int = 1  # on this machine
    scheduler: str | None = None  # the address of a Dask scheduler; None runs the job here
    progress: Progress = _no_progress

    def map(
        self, start: Callable[[], Callable[[Item], Result]], items: Iterable[Item]
    ) -> Iterator[Result]:
        """Apply a function to each item in parallel, and yield the results in order.

        `start` takes no arguments and returns that function. Each process calls `start` once, and
        then calls the function from many threads. `start` is pickled for a cluster, so it should
        hold absolute paths, not arrays.
        """
        if self.scheduler is None:
            return ordered_map(start(), items, self.threads)
        from scfgjit.jobs.cluster import cluster_map

        return cluster_map(self.scheduler, start, items)
