"""Known words for an unknown one: a near spelling, or its parts (Koehn & Knight 2003)."""

from __future__ import annotations

import functools
import math
import unicodedata

_SHORTEST_STEM = 4
_SHORTEST_PART, _MOST_PARTS, _LONGEST_WORD = 3, 3, 40
_LONGEST_ENDING = 2  # that either word may have beyond their common stem
_LONGEST_LINK = 2  # between the parts of a compound
_MANY_COMPOUNDS = 0.08
# A split costs the logarithms of its parts' ranks, and these.
_PART_COST, _LINK_COST, _DOUBT_COST, _FREE_RANKS = 10, 3, 4, 100

Parts = list[tuple[int, str]]  # where each part ends in the word, and the known word for it


class Guess(str):
    """It reads as a known word, and stands for all or part of an input word."""

    original: str  # that part
    is_last: bool

    @staticmethod
    def of(known: str, original: str, is_last: bool) -> Guess:
        guess = Guess(known)
        guess.original, guess.is_last = original, is_last
        return guess

    @staticmethod
    def all_of(word: str, parts: Parts) -> list[Guess]:
        rows = zip([0, *(end for end, _ in parts)], parts)
        return [Guess.of(known, word[start:end], end == len(word)) for start, (end, known) in rows]


def _plain(word: str) -> str:
    letters = unicodedata.normalize("NFD", word)
    return word if word.isascii() else "".join(c for c in letters if not unicodedata.combining(c))


def has_compounds(words: list[str]) -> bool:
    """Whether many of the rarest are two of the others. `words` has the commonest first."""
    common, rare = (
        set(words[: len(words) // 2]),
        words[len(words) // 2 :][:: len(words) // 2000 + 1],
    )
    halves = ([(own[:at], own[at:]) for at in range(4, len(own) - 3)] for own in rare)
    return sum(any(map(common.issuperset, own)) for own in halves) > _MANY_COMPOUNDS * len(rare)


class Guesser:
    def __init__(self, words: str, has_compounds: bool) -> None:
        """`words` has a line for each, the most frequent first."""
        self._words, self._has_compounds = words, has_compounds

    @functools.cached_property
    def _ranks(self) -> dict[str, int]:
        return {word: rank for rank, word in enumerate(self._words.split("\n"))}

    @functools.cached_property
    def _by_stem(self) -> list[dict[str, str]]:
        """For each length of an ending, the commonest word with each stem."""
        words = [(word, _plain(word)) for word in reversed(self._ranks)]
        cuts = range(_LONGEST_ENDING + 1)
        return [{plain[: len(plain) - cut]: word for word, plain in words} for cut in cuts]

    def knows(self, word: str) -> bool:
        return word in self._ranks

    def _near(self, word: str) -> str | None:
        plain = _plain(word)
        for ours in range(min(_LONGEST_ENDING, len(plain) - _SHORTEST_STEM) + 1):
            stem = plain[: len(plain) - ours]
            for by_stem in self._by_stem:
                if found := by_stem.get(stem):
                    return found
        return None

    def _parts(self, word: str) -> Parts | None:
        """The fewest and commonest. Only the last may be a near spelling."""
        best: dict[int, tuple[float, Parts]] = {0: (0.0, [])}
        for start in range(len(word)):
            for end in range(start + _SHORTEST_PART, len(word) + 1) if start in best else ():
                part, (cost, parts) = word[start:end], best[start]
                cost += _PART_COST
                if part not in self._ranks and end == len(word) and start:
                    part, cost = self._near(part) or part, cost + _DOUBT_COST
                if (rank := self._ranks.get(part)) is None:
                    continue
                cost += math.log(rank + _FREE_RANKS) + _DOUBT_COST * (end - start == _SHORTEST_PART)
                for link in range(min(_LONGEST_LINK, len(word) - end) + 1):
                    if cost + _LINK_COST * link < best.get(end + link, (math.inf,))[0]:
                        best[end + link] = cost + _LINK_COST * link, [*parts, (end + link, part)]
        _, parts = best.get(len(word), (0, []))
        return parts if 0 < len(parts) <= _MOST_PARTS else None

    def guess(self, word: str) -> Parts | None:
        if len(word) > _LONGEST_WORD or not word.replace("-", "").isalpha():
            return None
        if near := self._near(word):
            return [(len(word), near)]
        return self._parts(word) if self._has_compounds else None
