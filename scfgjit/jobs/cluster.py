"""Maps a function over items on the workers of a Dask cluster, and yields the results in order.

`Workers.map` (`workers.py`) uses this module when the user gives `--scheduler`. Each item is one
Dask task, which a local thread submits and waits for. Dask repeats the tasks of a worker that is
lost.

One call of `cluster_map` is a *job*. Its argument `start` is a function that a worker calls once,
for example to open a model, and that returns the function to apply to each item.
"""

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

TIMEOUT_SECONDS = 20  # for the scheduler to answer, and again for a first worker to join

_TASKS_PER_THREAD = 3  # tasks in flight per remote thread, so that none waits for the network
_MAX_TASKS = 512  # the most tasks in flight, since each takes a local thread
_KEPT_JOBS = 2  # how many jobs' functions, with the models that they hold, a worker keeps
_SHARING_HINT = "is the folder shared, and does your umask let the worker's user in?"

# In a worker, this maps a job's id to the function that its `start` returned, oldest job first.
_job_functions: dict[str, Callable[[Any], Any]] = {}
_job_functions_lock = threading.Lock()


def _run_task(
    job_id: str, client_version: str, start: Callable[[], Callable[[Any], Any]], item: Any
) -> Any:
    """Process one item on a worker. The first task of a job there calls `start`."""
    if client_version != __version__:
        raise ScfgjitError(f"a worker has scfgjit {__version__}, not {client_version}")
    with _job_functions_lock:
        if job_id not in _job_functions:
            while len(_job_functions) >= _KEPT_JOBS:
                oldest_job_id = next(iter(_job_functions))
                del _job_functions[oldest_job_id]
            try:
                _job_functions[job_id] = start()
            except (ScfgjitError, OSError) as error:
                raise ScfgjitError(f"on a worker: {error}; {_SHARING_HINT}") from None
        function = _job_functions[job_id]
    try:
        return function(item)
    except PermissionError as error:
        raise ScfgjitError(f"on a worker: {error}; {_SHARING_HINT}") from None


@contextlib.contextmanager
def connection(address: str) -> Iterator[Any]:
    """Connect to a Dask scheduler, wait until it has a worker, and yield the client."""
    try:
        import distributed
    except ImportError:
        raise ScfgjitError('--scheduler needs Dask: pip install ".[cluster]"') from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=TIMEOUT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ScfgjitError(f"{address}: no Dask scheduler answers there ({error})") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=TIMEOUT_SECONDS)
        except TimeoutError:
            raise ScfgjitError(f"{address}: no worker has joined; start `dask worker`") from None
        yield client


def cluster_map(
    address: str, start: Callable[[], Callable[[Item], Result]], items: Iterable[Item]
) -> Iterator[Result]:
    """Yield the result for each item, in order, computed on the cluster at `address`.

    Each worker calls `start()` once to get a function, and applies that function to its items.
    """
    job_id = uuid.uuid4().hex
    with connection(address) as client:

        def run_remotely(item: Item) -> Any:
            try:
                task = client.submit(_run_task, job_id, __version__, start, item, pure=False)
                return task.result()
            except (ScfgjitError, MemoryError):
                raise
            except Exception as error:  # a lost scheduler, or a worker that lacks a package
                cause = f"{type(error).__name__}: {error}"
                raise ScfgjitError(f"{address}: the cluster failed ({cause})") from None

        remote_threads = max(1, sum(client.nthreads().values()))
        tasks_in_flight = min(_TASKS_PER_THREAD * remote_threads, _MAX_TASKS)
        yield from ordered_map(run_remotely, items, tasks_in_flight)
