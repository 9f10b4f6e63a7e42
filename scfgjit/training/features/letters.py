"""Which runs of letters a rule's source words make likely in the translation.

Little text seldom shows a whole word twice, but it shows its stem and its endings. These scores
count the character n-grams of whole pairs, so they do not share the alignment's errors.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scfgjit.core.jit import entry, inline
from scfgjit.core.keys import KeyTable, add, find, mixed, pair
from scfgjit.core.numbering import Numbering
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import RuleTable, Symbols
from scfgjit.core.structs import NONE, Struct, growing, part, scratch, vector
from scfgjit.text.raw.patterns import JOINED
from scfgjit.training.alignment.stems import stem_numbers

LETTERS = ("LikelyLetters", "UsualLetters")

SHORTEST, LONGEST = 2, 6  # n-grams
LEAST_LIFT = 0.03  # smaller ones are most of the table, and little of any sum
LENGTH_PRIOR = 50  # a pair weighs one over this plus its n-grams: a short one tells more
_STEM_LETTERS = 5
_USUAL_NGRAMS = 275  # of a sentence
_SCALES = 0.2, 0.1  # they put the features on the scale of the others
_PAIRS_AT_ONCE, _STEMS_AT_ONCE = 2000, 100
_GAP = 0  # among characters


class _Spelled(Struct):
    starts = vector(np.int64)
    characters = vector(np.int32)
    ends = scratch(np.int64)
    keys = scratch(np.int64)


@entry
def _list_ngrams(text: _Spelled) -> None:
    for row in range(len(text.starts) - 1):
        for first in range(text.starts[row], text.starts[row + 1]):
            key = 0
            for at in range(first, min(first + LONGEST, text.starts[row + 1])):
                if text.characters[at] == _GAP:
                    break
                key = mixed(key, text.characters[at])
                if at - first + 1 >= SHORTEST:
                    text.keys.append(key)
        text.ends.append(len(text.keys))


def _ngram_keys(text: Ragged, spellings: Ragged) -> Ragged:
    """They run across words, as chrF's do, but not across a gap."""
    words = spellings.take(np.maximum(text.values, -1) + 1)
    spelled = _Spelled(starts=words.starts[text.starts], characters=words.values)
    spelled.keys.reserve((LONGEST - SHORTEST + 1) * len(words.values))
    spelled.ends.reserve(len(text))
    _list_ngrams(spelled)
    return Ragged(np.append(0, spelled.ends.array), spelled.keys.array)


def _spellings(symbols: Symbols) -> Ragged:
    """A gap's, and then each word's. A placeholder is about as long as a number."""
    words = symbols.words.strings()
    texts = ("##" if word.startswith("⟦") else word.strip(JOINED).lower() for word in words)
    return Ragged.from_rows([[_GAP], *(list(map(ord, text)) for text in texts)])


def _distinct(rows: np.ndarray, values: np.ndarray, row_count: int) -> Ragged:
    keys = np.sort(rows.astype(np.int64) << 32 | values)
    return Ragged.from_keys(keys[np.diff(keys, prepend=-1) != 0], row_count)


class _Counting(Struct):
    pair_starts = vector(np.int64)
    pairs = vector(np.int32)  # per stem, those that have it
    ngram_starts = vector(np.int64)
    ngrams = vector(np.int32)  # per pair
    shares = vector(np.float64)  # per n-gram, of all
    counts = scratch(np.float64, fill=0.0)  # per n-gram, for the stem at hand
    seen = scratch(np.int32, 1 << 16)
    table = part(KeyTable)
    lifts = growing(np.float32, 1 << 16)


@entry
def _count_lifts(work: _Counting, first: int, end: int) -> None:
    """One pair of each stem is left out: the rule was found in one, which proves nothing."""
    for stem in range(first, end):
        total = size = 0.0
        work.seen.resize(0)
        for at in range(work.pair_starts[stem], work.pair_starts[stem + 1]):
            low, high = work.ngram_starts[work.pairs[at]], work.ngram_starts[work.pairs[at] + 1]
            weight = 1 / (LENGTH_PRIOR + high - low)
            total, size = total + weight, size + weight * (high - low)
            for place in range(low, high):
                if work.counts[work.ngrams[place]] == 0:
                    work.seen.append(work.ngrams[place])
                work.counts[work.ngrams[place]] += weight
        one = total / max(work.pair_starts[stem + 1] - work.pair_starts[stem], 1)
        for at in range(len(work.seen)):
            ngram = work.seen[at]
            by_chance = (total - one) * min(1.0, work.shares[ngram] * size / total)
            lift = (work.counts[ngram] - one - by_chance) / (total + one)
            work.counts[ngram] = 0.0
            if lift >= LEAST_LIFT:
                add(work.table, pair(stem, ngram))
                work.lifts.append(lift)


class _Scoring(Struct):
    table: KeyTable
    lifts = vector(np.float32)
    stem_starts = vector(np.int64)
    stems = vector(np.int32)
    ngram_starts = vector(np.int64)
    ngrams = vector(np.int32)
    sums = vector(np.float64)


@inline
def _best_lift(work: _Scoring, rule: int, ngram: int) -> float:
    best = 0.0
    for at in range(work.stem_starts[rule], work.stem_starts[rule + 1]):
        found = find(work.table, pair(work.stems[at], ngram))
        if found != NONE:
            best = max(best, work.lifts[found])
    return best


@entry
def _add_up_lifts(work: _Scoring) -> None:
    for rule in range(len(work.sums)):
        for at in range(work.ngram_starts[rule], work.ngram_starts[rule + 1]):
            work.sums[rule] += _best_lift(work, rule, work.ngrams[at])


def _pair_ngrams(target: Ragged, spellings: Ragged, numbering: Numbering) -> Ragged:
    runs = []
    for first in range(0, len(target), _PAIRS_AT_ONCE):
        keys = _ngram_keys(target.run(first, first + _PAIRS_AT_ONCE), spellings)
        runs.append(_distinct(keys.row_numbers(), numbering.of(keys.values), len(keys)))
    return Ragged.concatenate(runs)


@dataclass(frozen=True)
class LetterFeatures:
    numbers: list[int]
    spellings: Ragged
    stems: np.ndarray  # per word
    ngrams: Numbering
    chances: np.ndarray  # per n-gram, of being in any sentence
    table: KeyTable  # of a stem and an n-gram
    lifts: np.ndarray  # per key: how much likelier the stem makes the n-gram

    @staticmethod
    def of(symbols: Symbols, source: Ragged, target: Ragged) -> LetterFeatures:
        spellings, numbering = _spellings(symbols), Numbering()
        stems = stem_numbers(symbols.words, _STEM_LETTERS)
        ngrams = _pair_ngrams(target, spellings, numbering)
        pairs = _distinct(stems[source.values], source.row_numbers(), stems.max() + 1)
        shares = np.bincount(ngrams.values) / max(len(ngrams.values), 1)
        work = _Counting(
            pair_starts=pairs.starts, pairs=pairs.values, ngram_starts=ngrams.starts,
            ngrams=ngrams.values, shares=shares, counts=np.zeros(len(shares)),
        )  # fmt: skip
        for first in range(0, len(pairs), _STEMS_AT_ONCE):
            _count_lifts(work, first, min(first + _STEMS_AT_ONCE, len(pairs)))
        numbers, chances = symbols.features.intern_all(LETTERS), _USUAL_NGRAMS * shares
        return LetterFeatures(
            numbers,
            spellings,
            stems,
            numbering,
            chances.clip(0, 1),
            work.table.freeze(),
            work.lifts.array,
        )

    def values(self, rules: RuleTable) -> np.ndarray:
        keys = _ngram_keys(rules.target, self.spellings)
        ngrams = Ragged(keys.starts, self.ngrams.find(keys.values))
        words = rules.source.where(rules.source.values >= 0)
        work = _Scoring(
            table=self.table, lifts=self.lifts, stem_starts=words.starts,
            stems=self.stems[words.values], ngram_starts=ngrams.starts, ngrams=ngrams.values,
            sums=np.zeros(len(rules)),
        )  # fmt: skip
        _add_up_lifts(work)
        usual = ngrams.row_sums(self.chances[ngrams.values])
        return np.asarray(np.column_stack([work.sums.array, usual]) * _SCALES, np.float32)
