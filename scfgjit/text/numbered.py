"""A long text that is held as numbers, four bytes a word, and spelled a line at a time."""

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
    """A list of strings will do."""

    def __len__(self) -> int: ...

    def __getitem__(self, number: int, /) -> str: ...

    def __iter__(self) -> Iterator[str]: ...


@dataclass(frozen=True)
class Sentences:
    """Each is a list of words."""

    numbers: Ragged
    spellings: list[str]

    @staticmethod
    def of(sentences: Iterable[list[str]]) -> Sentences:
        """Words are numbered in the order of their arrival."""
        known: dict[str, int] = collections.defaultdict(itertools.count().__next__)
        starts, values = array.array("q", [0]), array.array("i")
        for words in sentences:
            values.extend(map(known.__getitem__, words))
            starts.append(len(values))
        return Sentences(Ragged(np.asarray(starts), np.asarray(values)), list(known))

    def alternating(self) -> tuple[Sentences, Sentences]:
        """The even ones and the odd ones."""
        even, odd = (self.numbers.take(np.arange(first, len(self), 2)) for first in (0, 1))
        return Sentences(even, self.spellings), Sentences(odd, self.spellings)

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, number: int) -> list[str]:
        return list(map(self.spellings.__getitem__, self.numbers.row(number)))

    def __iter__(self) -> Iterator[list[str]]:
        return map(self.__getitem__, range(len(self)))


class NumberedLines:
    """Each has one space between its words."""

    def __init__(self, numbers: Ragged, spellings: list[str]) -> None:
        self._sentences = Sentences(numbers, spellings)

    def __len__(self) -> int:
        return len(self._sentences)

    def __getitem__(self, number: int) -> str:
        return " ".join(self._sentences[number])

    def __iter__(self) -> Iterator[str]:
        return map(" ".join, self._sentences)
