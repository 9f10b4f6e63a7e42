"""Files of rows that one task leaves for many others, each of which reads only its own.

A file starts with where the rows of each receiver start.
"""

from __future__ import annotations

import uuid
from pathlib import Path
from typing import Any

import numpy as np

from scfgjit.core.errors import file_error
from scfgjit.core.ragged import starts_of
from scfgjit.jobs.scratch import hand_over


def write_whole(path: Path, *blocks: Any) -> None:
    """A task is done when its file has its name. A cluster may run a task twice at once."""
    temporary = path.with_name(f"{path.name}.{uuid.uuid4().hex}")
    try:
        with open(temporary, "wb") as file:
            file.writelines(blocks)
        hand_over([temporary])
        temporary.replace(path)
    except PermissionError:
        raise
    except OSError as error:
        temporary.unlink(missing_ok=True)
        raise file_error(
            path, None, f"cannot write: {(error.strerror or str(error)).lower()}"
        ) from None


def packed(dtype: np.dtype, rows: np.ndarray | None = None, **columns: Any) -> np.ndarray:
    """Rows of another type. The fields that are not given come from those of `rows`."""
    result = np.zeros(len(next(iter(columns.values())) if rows is None else rows), dtype)
    for name in dtype.names or ():
        result[name] = columns[name] if rows is None or name in columns else rows[name]
    return result


def send(path: Path, rows: np.ndarray, receivers: np.ndarray, receiver_count: int) -> None:
    order = np.argsort(receivers.astype(np.min_scalar_type(receiver_count)), kind="stable")
    starts = starts_of(np.bincount(receivers, minlength=receiver_count))
    write_whole(path, (starts.nbytes + starts * rows.itemsize).data, rows.take(order).view("u1"))


def receive(path: Path, dtype: np.dtype, receiver: int) -> np.ndarray:
    """In the order in which they were sent."""
    with open(path, "rb") as file:
        file.seek(8 * receiver)
        if len(bounds := file.read(16)) == 16:
            start, end = np.frombuffer(bounds, np.int64).tolist()
            file.seek(start)
            if start > 0 and len(content := file.read(end - start)) == end - start:
                return np.frombuffer(content, dtype)
    raise file_error(path, None, "the file is cut short; delete its folder and train again")
