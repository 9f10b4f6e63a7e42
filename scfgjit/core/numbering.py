"""Whole arrays of keys to numbers, in linear time."""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import entry, in_runs
from scfgjit.core.keys import KeyTable, find, intern, mixed
from scfgjit.core.ragged import Ragged
from scfgjit.core.structs import Struct, growing, part, vector


class _Batch(Struct):
    table = part(KeyTable)
    keys = vector(np.int64)
    add_missing: int
    numbers = growing(np.int32)


@entry
def _number(batch: _Batch, first: int, end: int) -> None:
    for at in range(first, end):
        key = batch.keys[at]
        batch.numbers.append(
            intern(batch.table, key) if batch.add_missing else find(batch.table, key)
        )


class _Rows(Struct):
    starts = vector(np.int64)
    values = vector(np.int32)
    keys = vector(np.int64)


@entry
def _hash_rows(rows: _Rows) -> None:
    for row in range(len(rows.keys)):
        key = mixed(rows.keys[row], rows.starts[row + 1] - rows.starts[row])
        for at in range(rows.starts[row], rows.starts[row + 1]):
            key = mixed(key, rows.values[at])
        rows.keys[row] = key


def row_keys(rows: Ragged, seeds: np.ndarray | None = None) -> np.ndarray:
    """A hash of each row, and of its seed."""
    keys = np.zeros(len(rows), np.int64) if seeds is None else seeds.astype(np.int64)
    _hash_rows(_Rows(starts=rows.starts, values=rows.values, keys=keys))
    return keys


def sums_by_key(keys: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """Per element, the sum over all with its key."""
    numbers = Numbering().of(keys)
    return np.asarray(np.bincount(numbers, amounts)[numbers])


class Numbering:
    def __init__(self) -> None:
        self.table = KeyTable()

    def _numbers(self, keys: np.ndarray, add_missing: bool) -> np.ndarray:
        batch = _Batch(table=self.table, keys=keys, add_missing=add_missing)
        batch.numbers.reserve(len(keys))
        in_runs(_number, batch, len(keys))
        return batch.numbers.array

    def of(self, keys: np.ndarray) -> np.ndarray:
        """Each key's number, in the order of first arrival over all calls."""
        return self._numbers(keys, True)

    def find(self, keys: np.ndarray) -> np.ndarray:
        """NONE for a key that has not arrived. Threads may call this at once."""
        return self._numbers(keys, False)
