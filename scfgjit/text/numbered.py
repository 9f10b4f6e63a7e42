"""Holds a corpus as word ids, at four bytes a word, and turns one line at a time back into text.

Training and forced decoding keep millions of lines, which as Python strings would take several
times the memory. The lines "a b" and "b" are the rows [0, 1] and [1], with spellings ["a", "b"].
"""

from __future__ import annotations

import array
import collections
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from scfgjit.core.ragged import Ragged


class Lines(Protocol):
    """Lines of text that can be counted, indexed and iterated: a list, or `NumberedLines`."""

    def __len__(self) -> int: ...

    def __getitem__(self, number: int, /) -> str: ...

    def __iter__(self) -> Iterator[str]: ...


@dataclass(frozen=True)
class Sentences:
    """A corpus of word ids that reads as a sequence of lists of words."""

    numbers: Ragged  # a row of word ids for each sentence
    spellings: list[str]  # the word for each id

    @staticmethod
    def of(sentences: Iterable[list[str]]) -> Sentences:
        """Store sentences, and give ids to their words in the order of their first occurrence."""
        word_ids: dict[str, int] = collections.defaultdict(itertools.count().__next__)
        row_starts = array.array("q", [0])
        all_ids = array.array("i")
        for words in sentences:
            all_ids.extend(map(word_ids.__getitem__, words))
            row_starts.append(len(all_ids))
        return Sentences(Ragged(np.asarray(row_starts), np.asarray(all_ids)), list(word_ids))

    def deinterleave(self) -> tuple[Sentences, Sentences]:
        """Return sentences 0, 2, 4, ... and 1, 3, 5, ...: the sides of an interleaved corpus."""
        even, odd = (self.numbers.take(np.arange(first, len(self), 2)) for first in (0, 1))
        return Sentences(even, self.spellings), Sentences(odd, self.spellings)

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, number: int) -> list[str]:
        return list(map(self.spellings.__getitem__, self.numbers.row(number)))

    def __iter__(self) -> Iterator[list[str]]:
        return map(self.__getitem__, range(len(self)))


class NumberedLines:
    """A corpus of word ids that reads as a sequence of strings, with one blank between words."""

    def __init__(self, numbers: Ragged, spellings: list[str]) -> None:
        self._sentences = Sentences(numbers, spellings)

    def __len__(self) -> int:
        return len(self._sentences)

    def __getitem__(self, number: int) -> str:
        return " ".join(self._sentences[number])

    def __iter__(self) -> Iterator[str]:
        return map(" ".join, self._sentences)
