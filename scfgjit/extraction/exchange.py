"""Pass arrays of records between the tasks of extraction, like the shuffle of a map-reduce.

A sending task writes one file, with its records grouped by the task that is to receive them. The
file starts with a table of int64 byte offsets, one for each receiver and one for the end, so that
a receiver reads only its own slice.
"""

from __future__ import annotations

import uuid
from pathlib import Path
from typing import Any

import numpy as np

from scfgjit.core.errors import file_error
from scfgjit.core.ragged import starts_from_lengths
from scfgjit.jobs.scratch import copy_folder_permissions

_OFFSET_BYTES = 8


def write_atomically(path: Path, *blocks: Any) -> None:
    """Write blocks of bytes to a file, which appears under its name only when it is complete.

    A task counts as done once its file exists. The temporary name is unique, because a cluster may
    run the same task twice at once.
    """
    temporary = path.with_name(f"{path.name}.{uuid.uuid4().hex}")
    try:
        with open(temporary, "wb") as file:
            file.writelines(blocks)
        copy_folder_permissions([temporary])
        temporary.replace(path)
    except PermissionError:
        raise
    except OSError as error:
        temporary.unlink(missing_ok=True)
        cause = (error.strerror or str(error)).lower()
        raise file_error(path, None, f"cannot write: {cause}") from None


def make_records(dtype: np.dtype, rows: np.ndarray | None = None, **columns: Any) -> np.ndarray:
    """Build an array of records of `dtype`.

    Each field comes from the keyword argument of its name or, if there is none, from the field of
    that name in `rows`, another array of records.
    """
    length = len(next(iter(columns.values()))) if rows is None else len(rows)
    records = np.zeros(length, dtype)
    for name in dtype.names or ():
        records[name] = columns[name] if rows is None or name in columns else rows[name]
    return records


def send(path: Path, rows: np.ndarray, receivers: np.ndarray, receiver_count: int) -> None:
    """Write records for other tasks to `receive`. `rows[n]` goes to task `receivers[n]`."""
    # NumPy uses a radix sort if the integers are narrow enough.
    order = np.argsort(receivers.astype(np.min_scalar_type(receiver_count)), kind="stable")
    starts = starts_from_lengths(np.bincount(receivers, minlength=receiver_count))
    offsets = starts.nbytes + starts * rows.itemsize
    write_atomically(path, offsets.data, rows.take(order).view("u1"))


def receive(path: Path, dtype: np.dtype, receiver: int) -> np.ndarray:
    """Read the records that a file holds for one receiver, in the order in which they were sent."""
    with open(path, "rb") as file:
        file.seek(_OFFSET_BYTES * receiver)
        offsets = file.read(2 * _OFFSET_BYTES)
        if len(offsets) == 2 * _OFFSET_BYTES:
            start, end = np.frombuffer(offsets, np.int64).tolist()
            file.seek(start)
            # A valid slice starts after the table of offsets, so never at 0.
            if start > 0 and len(content := file.read(end - start)) == end - start:
                return np.frombuffer(content, dtype)
    raise file_error(path, None, "the file is cut short; delete its folder and train again")
