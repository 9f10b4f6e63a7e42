"""Whole arrays of keys to numbers, in linear time."""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import entry
from scfgjit.core.keys import KeyTable, find, intern, mixed
from scfgjit.core.ragged import Ragged
from scfgjit.core.structs import Struct, vector


class _Batch(Struct):
    table: KeyTable
    keys = vector(np.int64)
    numbers = vector(np.int32)
    done: int


@entry
def _number(batch: _Batch, add_missing: bool) -> None:
    while batch.done < len(batch.keys):
        key = batch.keys[batch.done]
        number = intern(batch.table, key) if add_missing else find(batch.table, key)
        batch.numbers[batch.done] = number
        batch.done += 1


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
        batch = _Batch(table=self.table, keys=keys, numbers=np.empty(len(keys), np.int32))
        _number(batch, add_missing)
        return batch.numbers.array

    def of(self, keys: np.ndarray) -> np.ndarray:
        """Each key's number, in the order of first arrival over all calls."""
        return self._numbers(keys, True)

    def find(self, keys: np.ndarray) -> np.ndarray:
        """NONE for a key that has not arrived. Threads may call this at once."""
        return self._numbers(keys, False)
