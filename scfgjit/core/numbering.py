"""Whole arrays of keys to numbers, in linear time."""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import entry
from scfgjit.core.keys import KeyTable, find, intern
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
