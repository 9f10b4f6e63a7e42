"""Rows of different lengths in one flat array."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np


def starts_of(lengths: np.ndarray) -> np.ndarray:
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


@dataclass(frozen=True)
class Ragged:
    starts: np.ndarray  # int64[rows + 1]; row r is values[starts[r]:starts[r + 1]]
    values: np.ndarray

    @staticmethod
    def from_rows(rows: Sequence[Sequence[int]]) -> Ragged:
        lengths = np.fromiter(map(len, rows), np.int64, len(rows))
        return Ragged(starts_of(lengths), np.fromiter(itertools.chain(*rows), np.int32))

    @staticmethod
    def from_keys(keys: np.ndarray, row_count: int) -> Ragged:
        """Each key is `row << 32 | value`, and they are sorted."""
        lengths = np.bincount(keys >> 32, minlength=row_count)
        return Ragged(starts_of(lengths), keys.astype(np.int32))

    @staticmethod
    def concatenate(parts: Sequence[Ragged]) -> Ragged:
        starts, row = np.zeros(sum(map(len, parts)) + 1, np.int64), 0
        for part in parts:
            np.add(part.starts[1:], starts[row], out=starts[row + 1 : row + len(part) + 1])
            row += len(part)
        return Ragged(starts, np.concatenate([part.values for part in parts]))

    def __len__(self) -> int:
        return len(self.starts) - 1

    def row(self, index: int) -> list[int]:
        return list(self.values[self.starts[index] : self.starts[index + 1]].tolist())

    def run(self, first: int, end: int) -> Ragged:
        """Consecutive rows, without a copy of their values."""
        starts = self.starts[first : end + 1]
        return Ragged(starts - starts[0], self.values[starts[0] : starts[-1]])

    def lengths(self) -> np.ndarray:
        return np.diff(self.starts)

    def positions(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The starts that `rows` would have on their own, and where their values are now."""
        lengths = self.starts[rows + 1] - self.starts[rows]
        if lengths.max(initial=0) > len(self.values):
            raise IndexError("a row is longer than all rows together")
        starts = starts_of(lengths)
        return starts, np.repeat(self.starts[rows] - starts[:-1], lengths) + np.arange(starts[-1])

    def take(self, rows: np.ndarray) -> Ragged:
        starts, positions = self.positions(rows)
        return Ragged(starts, self.values[positions])

    def replaced(self, run_for: Callable[[int], Sequence[int]]) -> Ragged:
        """With a run in place of each value. `run_for` sees each distinct value once."""
        distinct, which = np.unique(self.values, return_inverse=True)
        runs = Ragged.from_rows(list(map(run_for, distinct.tolist()))).take(which)
        return Ragged(runs.starts[self.starts], runs.values)

    def row_numbers(self) -> np.ndarray:
        """Per value, its row."""
        return np.repeat(np.arange(len(self)), self.lengths())

    def where(self, kept: np.ndarray) -> Ragged:
        """The same rows with only the values that `kept` marks."""
        return Ragged(starts_of(self.row_sums(kept)), self.values[kept])

    def row_sums(self, amounts: np.ndarray) -> np.ndarray:
        """Sum per row an array that runs parallel to `values`."""
        dtype = np.float64 if amounts.dtype.kind == "f" else np.int32
        sums = np.zeros(len(self), dtype)
        filled = self.starts[1:] > self.starts[:-1]
        sums[filled] = np.add.reduceat(amounts, self.starts[:-1][filled], dtype=dtype)
        return sums
