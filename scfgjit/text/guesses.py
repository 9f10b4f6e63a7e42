"""Guesses known source words for an OOV word: a near spelling, or the parts of a compound.

    hunde          ->  hund             a near spelling: another ending, or other accents
    arbeitszimmer  ->  arbeit zimmer    a compound, with the linking letter `s` between its parts

The decoder then translates the known words in place of the OOV word. Compounds are split by the
frequencies of their parts, after Koehn & Knight (2003), "Empirical Methods for Compound Splitting".
"""

from __future__ import annotations

import functools
import math
import unicodedata

_MAX_WORD_LENGTH = 40  # splitting takes quadratic time, so a longer word gets no guess
# A near spelling shares a stem with the OOV word, and each of the two may add an ending to it.
_MIN_STEM_LENGTH = 4
_MAX_ENDING_LENGTH = 2

_MIN_PART_LENGTH = 3  # for the parts of a compound
_MAX_PARTS = 3
_MAX_LINK_LENGTH = 2  # letters that may be skipped after a part
_MIN_COMPOUND_SHARE = 0.08  # a language has compounds if over this share of its rare words split

# The cheapest split wins. A part costs log(its frequency rank + _RANK_OFFSET), plus the costs
# below.
_PART_COST = 10  # for every part, so that fewer parts are better
_LINK_COST = 3  # for each linking letter
_DOUBT_COST = 4  # for a part of the minimum length, and for one that is only a near spelling
_RANK_OFFSET = 100  # keeps the very commonest words from being too cheap

# For each part of a word: where it ends, with any linking letters, and the known word for it.
# "arbeitszimmer" has [(7, "arbeit"), (13, "zimmer")].
Parts = list[tuple[int, str]]


class Guess(str):
    """A known word that stands in for all or part of an OOV word. Its value is the known word."""

    original: str  # the letters of the input that it stands for
    is_last: bool  # whether those letters end the input word

    @staticmethod
    def of(known: str, original: str, is_last: bool) -> Guess:
        guess = Guess(known)
        guess.original = original
        guess.is_last = is_last
        return guess

    @staticmethod
    def for_parts(word: str, parts: Parts) -> list[Guess]:
        """Return a `Guess` for each part that the guesser found in `word`."""
        starts = [0, *(end for end, _ in parts)]
        return [
            Guess.of(known, word[start:end], end == len(word))
            for start, (end, known) in zip(starts, parts)
        ]


def _without_accents(word: str) -> str:
    if word.isascii():
        return word
    decomposed = unicodedata.normalize("NFD", word)
    return "".join(letter for letter in decomposed if not unicodedata.combining(letter))


def has_compounds(words: list[str]) -> bool:
    """Return whether many rare words of a vocabulary are two common words joined together.

    `words` has the most frequent first. Its first half counts as common, and its second as rare.
    """
    middle = len(words) // 2
    common = set(words[:middle])
    rare_sample = words[middle :: len(words) // 2000 + 1]  # about 1,000 words at most

    def is_compound(word: str) -> bool:
        cuts = range(4, len(word) - 3)  # each half has at least four letters
        return any(word[:cut] in common and word[cut:] in common for cut in cuts)

    return sum(map(is_compound, rare_sample)) > _MIN_COMPOUND_SHARE * len(rare_sample)


class Guesser:
    """Makes guesses from a model's source vocabulary, which it indexes on first use.

    `words` has one word on each line, the most frequent first. Words are split only if the language
    `has_compounds`.
    """

    def __init__(self, words: str, has_compounds: bool) -> None:
        self._words = words
        self._has_compounds = has_compounds

    @functools.cached_property
    def _ranks(self) -> dict[str, int]:
        return {word: rank for rank, word in enumerate(self._words.split("\n"))}

    @functools.cached_property
    def _stem_indexes(self) -> list[dict[str, str]]:
        """For each length of an ending, a map from an unaccented stem to its commonest word."""
        # The rarest come first, so that commoner words overwrite them.
        words = [(word, _without_accents(word)) for word in reversed(self._ranks)]
        return [
            {plain[: len(plain) - ending_length]: word for word, plain in words}
            for ending_length in range(_MAX_ENDING_LENGTH + 1)
        ]

    def knows(self, word: str) -> bool:
        return word in self._ranks

    def _near_spelling(self, word: str) -> str | None:
        """Return the known word that shares the longest stem with `word`, ignoring accents."""
        plain = _without_accents(word)
        for ending_length in range(min(_MAX_ENDING_LENGTH, len(plain) - _MIN_STEM_LENGTH) + 1):
            stem = plain[: len(plain) - ending_length]
            for word_by_stem in self._stem_indexes:
                if known := word_by_stem.get(stem):
                    return known
        return None

    def _split_compound(self, word: str) -> Parts | None:
        """Return the cheapest split into known words. The last part may be a near spelling."""
        # For each prefix length that can be reached, the cost and the parts of its best split.
        best: dict[int, tuple[float, Parts]] = {0: (0.0, [])}
        for start in range(len(word)):
            if start not in best:
                continue
            prefix_cost, prefix_parts = best[start]
            for end in range(start + _MIN_PART_LENGTH, len(word) + 1):
                part = word[start:end]
                cost = prefix_cost + _PART_COST
                if part not in self._ranks and end == len(word) and start > 0:
                    part = self._near_spelling(part) or part
                    cost += _DOUBT_COST
                rank = self._ranks.get(part)
                if rank is None:
                    continue
                shortness_cost = _DOUBT_COST if end - start == _MIN_PART_LENGTH else 0
                cost += math.log(rank + _RANK_OFFSET) + shortness_cost
                for link_length in range(min(_MAX_LINK_LENGTH, len(word) - end) + 1):
                    reach = end + link_length
                    total = cost + _LINK_COST * link_length
                    if reach not in best or total < best[reach][0]:
                        best[reach] = total, [*prefix_parts, (reach, part)]
        _, parts = best.get(len(word), (0, []))
        return parts if 0 < len(parts) <= _MAX_PARTS else None

    def guess(self, word: str) -> Parts | None:
        """Return an OOV word's near spelling as a single part, or else its split, or else None."""
        if len(word) > _MAX_WORD_LENGTH or not word.replace("-", "").isalpha():
            return None
        if known := self._near_spelling(word):
            return [(len(word), known)]
        return self._split_compound(word) if self._has_compounds else None
