"""Numbers the distinct int64 keys of an array 0, 1, 2, ..., and hashes rows of symbols into keys.

This is how Python code groups millions of items in linear time, where `np.unique` would sort them.
The hash table is that of `keys.py`.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import call_in_runs, entry
from scfgjit.core.keys import PREFETCH_DISTANCE, KeyTable, extend_hash, find, intern, prefetch_slot
from scfgjit.core.ragged import Ragged
from scfgjit.core.structs import Struct, growing, part, vector


class _Batch(Struct):
    """An array of keys to look up in a table."""

    table = part(KeyTable)
    keys = vector(np.int64)
    add_missing: int  # nonzero to add the keys that the table lacks; otherwise they get NONE
    numbers = growing(np.int32)  # the result, one for each key


@entry
def _number_keys(batch: _Batch, first: int, end: int) -> None:
    for index in range(first, end):
        prefetch_slot(batch.table, batch.keys[min(index + PREFETCH_DISTANCE, end - 1)])
        key = batch.keys[index]
        batch.numbers.append(
            intern(batch.table, key) if batch.add_missing else find(batch.table, key)
        )


class _Rows(Struct):
    """The arrays of a `Ragged`, and a hash for each of its rows."""

    starts = vector(np.int64)
    values = vector(np.int32)
    keys = vector(np.int64)  # holds each row's seed before the kernel runs, and its hash after


@entry
def _hash_rows(rows: _Rows) -> None:
    for row in range(len(rows.keys)):
        key = extend_hash(rows.keys[row], rows.starts[row + 1] - rows.starts[row])
        for index in range(rows.starts[row], rows.starts[row + 1]):
            key = extend_hash(key, rows.values[index])
        rows.keys[row] = key


def row_keys(rows: Ragged, seeds: np.ndarray | None = None) -> np.ndarray:
    """Return an int64 hash of each row. `seeds` gives one more number per row to hash with it."""
    keys = np.zeros(len(rows), np.int64) if seeds is None else seeds.astype(np.int64)
    _hash_rows(_Rows(starts=rows.starts, values=rows.values, keys=keys))
    return keys


def sums_by_key(keys: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """Return, for each element, the sum of the amounts of all the elements that share its key."""
    numbers = Numbering(room=len(keys)).intern(keys)
    return np.asarray(np.bincount(numbers, amounts)[numbers])


class Numbering:
    """Numbers distinct keys 0, 1, 2, ... in the order in which it first sees them."""

    def __init__(self, room: int = 0) -> None:
        """`room` is the number of keys to expect, which saves enlarging the table step by step."""
        self.table = KeyTable.with_room(room)

    def _look_up(self, keys: np.ndarray, add_missing: bool) -> np.ndarray:
        batch = _Batch(table=self.table, keys=keys, add_missing=add_missing)
        batch.numbers.reserve(len(keys))
        call_in_runs(_number_keys, batch, len(keys))
        return batch.numbers.array

    def intern(self, keys: np.ndarray) -> np.ndarray:
        """Return the number of each key, and give the next free numbers to keys that are new."""
        return self._look_up(keys, add_missing=True)

    def find(self, keys: np.ndarray) -> np.ndarray:
        """Return the number of each key, or NONE (-1) if it has none. This is thread-safe."""
        return self._look_up(keys, add_missing=False)
