"""An ordered map over the workers of a Dask cluster. Dask repeats what a lost worker had."""

from __future__ import annotations

import contextlib
import logging
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from scfgjit.core.errors import ScfgjitError
from scfgjit.core.version import __version__
from scfgjit.jobs.threads import Item, Result, ordered_map

PATIENCE = 20  # seconds for the scheduler to answer, and again for a first worker to join

_TASKS_PER_THREAD = 3  # enough that a worker need not wait for the network
_MOST_TASKS = 512
_KEPT_JOBS = 2
_SHARING = "is the folder shared, and does your umask let the worker's user in?"

_starting = threading.Lock()
_started: dict[str, Callable[[Any], Any]] = {}  # in a worker, by job


def _work(job: str, version: str, start: Callable[[], Callable[[Any], Any]], item: Any) -> Any:
    if version != __version__:
        raise ScfgjitError(f"a worker has scfgjit {__version__}, not {version}")
    with _starting:
        if job not in _started:
            for old in list(_started)[: 1 - _KEPT_JOBS]:
                del _started[old]
            try:
                _started[job] = start()
            except (ScfgjitError, OSError) as error:
                raise ScfgjitError(f"on a worker: {error}; {_SHARING}") from None
        function = _started[job]
    try:
        return function(item)
    except PermissionError as error:
        raise ScfgjitError(f"on a worker: {error}; {_SHARING}") from None


@contextlib.contextmanager
def connection(address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise ScfgjitError('--scheduler needs Dask: pip install ".[cluster]"') from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ScfgjitError(f"{address}: no Dask scheduler answers there ({error})") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=PATIENCE)
        except TimeoutError:
            raise ScfgjitError(f"{address}: no worker has joined; start `dask worker`") from None
        yield client


def cluster_map(
    address: str, start: Callable[[], Callable[[Item], Result]], items: Iterable[Item]
) -> Iterator[Result]:
    job = uuid.uuid4().hex
    with connection(address) as client:

        def remotely(item: Item) -> Any:
            try:
                return client.submit(_work, job, __version__, start, item, pure=False).result()
            except (ScfgjitError, MemoryError):
                raise
            except Exception as error:  # a lost scheduler, or a worker that lacks a package
                cause = f"{type(error).__name__}: {error}"
                raise ScfgjitError(f"{address}: the cluster failed ({cause})") from None

        tasks = _TASKS_PER_THREAD * max(1, sum(client.nthreads().values()))
        yield from ordered_map(remotely, items, min(tasks, _MOST_TASKS))
