"""Where a long job runs: on this machine's threads, or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Generic

from scfgjit.jobs.threads import Item, Result, ordered_map

Progress = Callable[[Iterable[Any], str, int | None], Iterable[Any]]  # with a name and a count


def _silent(items: Iterable[Any], unit: str, total: int | None) -> Iterable[Any]:
    return items


class Shared(Generic[Item]):
    """A large value. It reaches another process as a call that maps it from a shared folder."""

    def __init__(self, reopen: Callable[[], Item], value: Item | None = None) -> None:
        self._reopen, self._value = reopen, value

    def __call__(self) -> Item:
        return self._reopen() if self._value is None else self._value

    def kept_here(self, value: Item) -> Shared[Item]:
        """This process gets that value, and any other the same as before."""
        return Shared(self._reopen, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return Shared, (self._reopen,)


@dataclass(frozen=True)
class Workers:
    threads: int = 1
    scheduler: str | None = None
    progress: Progress = _silent

    def map(
        self, start: Callable[[], Callable[[Item], Result]], items: Iterable[Item]
    ) -> Iterator[Result]:
        """Each process calls `start` once, and the function that it returns from many threads.

        `start` travels to the cluster, so it should hold absolute paths rather than arrays.
        """
        if self.scheduler is None:
            return ordered_map(start(), items, self.threads)
        from scfgjit.jobs.cluster import cluster_map

        return cluster_map(self.scheduler, start, items)
