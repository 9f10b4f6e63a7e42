"""Stores rows of different lengths in one flat array, as the CSR format of sparse matrices does.

Corpora (a row of word ids for each sentence), the sides of rules, and word alignments are all held
this way, so that NumPy and kernels can work on millions of rows without a Python loop.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np


def starts_from_lengths(lengths: np.ndarray) -> np.ndarray:
    """Return the offsets at which rows of these lengths start, followed by their total length."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


@dataclass(frozen=True)
class Ragged:
    """A sequence of rows of numbers. Row r is `values[starts[r] : starts[r + 1]]`."""

    starts: np.ndarray  # int64[rows + 1], beginning with 0
    values: np.ndarray  # all the rows, one after another; usually int32

    @staticmethod
    def from_rows(rows: Sequence[Sequence[int]]) -> Ragged:
        lengths = np.fromiter(map(len, rows), np.int64, len(rows))
        return Ragged(starts_from_lengths(lengths), np.fromiter(itertools.chain(*rows), np.int32))

    @staticmethod
    def from_keys(keys: np.ndarray, row_count: int) -> Ragged:
        """Build rows from sorted keys of the form `row << 32 | value`."""
        lengths = np.bincount(keys >> 32, minlength=row_count)
        return Ragged(starts_from_lengths(lengths), keys.astype(np.int32))  # keeps the low 32 bits

    @staticmethod
    def concatenate(parts: Sequence[Ragged]) -> Ragged:
        """Return the rows of all the parts, in order. There must be at least one part."""
        starts = np.zeros(sum(map(len, parts)) + 1, np.int64)
        row = 0
        for part in parts:
            np.add(part.starts[1:], starts[row], out=starts[row + 1 : row + len(part) + 1])
            row += len(part)
        return Ragged(starts, np.concatenate([part.values for part in parts]))

    def __len__(self) -> int:
        return len(self.starts) - 1

    @staticmethod
    def of_row(values: np.ndarray) -> Ragged:
        """Return a single row with these values."""
        return Ragged(np.array((0, len(values))), values)

    def row(self, index: int) -> list[int]:
        return list(self.values[self.starts[index] : self.starts[index + 1]].tolist())

    def row_range(self, first: int, end: int) -> Ragged:
        """Return the rows from `first` to `end` - 1, without copying their values."""
        starts = self.starts[first : end + 1]
        return Ragged(starts - starts[0], self.values[starts[0] : starts[-1]])

    def lengths(self) -> np.ndarray:
        return np.diff(self.starts)

    def positions(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Locate the values of the rows whose indices are in `rows`.

        Returns the `starts` of a `Ragged` of just those rows, and the index in `self.values` of
        each of their values. The indices also serve any array that runs parallel to `values`.
        """
        lengths = self.starts[rows + 1] - self.starts[rows]
        if lengths.max(initial=0) > len(self.values):  # a damaged file must not exhaust the memory
            raise IndexError("a row is longer than all rows together")
        new_starts = starts_from_lengths(lengths)
        shifts = self.starts[rows] - new_starts[:-1]  # per row, its old start minus its new start
        return new_starts, np.repeat(shifts, lengths) + np.arange(new_starts[-1])

    def take(self, rows: np.ndarray) -> Ragged:
        """Return a copy of the rows with these indices, in that order. Indices may repeat."""
        starts, positions = self.positions(rows)
        return Ragged(starts, self.values[positions])

    def replace_values(self, replacement_for: Callable[[int], Sequence[int]]) -> Ragged:
        """Return the rows with each value replaced by a sequence, which may be empty.

        `replacement_for` is called once for each distinct value.
        """
        distinct, distinct_index = np.unique(self.values, return_inverse=True)
        by_distinct = Ragged.from_rows(list(map(replacement_for, distinct.tolist())))
        replacements = by_distinct.take(distinct_index)  # a row for each of `self.values`
        return Ragged(replacements.starts[self.starts], replacements.values)

    def row_numbers(self) -> np.ndarray:
        """Return, for each element of `values`, the index of its row."""
        return np.repeat(np.arange(len(self)), self.lengths())

    def where(self, is_kept: np.ndarray) -> Ragged:
        """Return all the rows, each with only the values that the mask `is_kept` marks."""
        return Ragged(starts_from_lengths(self.row_sums(is_kept)), self.values[is_kept])

    def row_sums(self, amounts: np.ndarray) -> np.ndarray:
        """Return the sum over each row of `amounts`, an array that runs parallel to `values`."""
        dtype = np.float64 if amounts.dtype.kind == "f" else np.int32
        sums = np.zeros(len(self), dtype)
        has_values = self.starts[1:] > self.starts[:-1]  # `reduceat` cannot sum an empty row
        sums[has_values] = np.add.reduceat(amounts, self.starts[:-1][has_values], dtype=dtype)
        return sums
