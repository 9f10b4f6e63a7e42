"""The optional feature `letters`: score a rule by the character n-grams of its target side.

A small corpus seldom shows a whole word twice, but it does repeat stems and endings. A stem here
is a word's first few letters. The *lift* of a source stem for a target n-gram is the probability
of the n-gram in a sentence pair that has the stem, minus its probability by chance. Lifts are
counted over whole sentence pairs, so they do not share the word alignment's errors. A rule gets
two sums over its target n-grams:

    LikelyLetters   the best lift that any of the rule's source stems has for the n-gram
    UsualLetters    the chance that the n-gram is in an arbitrary sentence
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from scfgjit.core.jit import entry, inline
from scfgjit.core.keys import KeyTable, add, extend_hash, find, pack_pair
from scfgjit.core.numbering import Numbering
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import RuleTable, Symbols
from scfgjit.core.structs import NONE, Struct, growing, part, scratch, vector
from scfgjit.text.raw.patterns import JOINED
from scfgjit.text.raw.stems import stem_ids
from scfgjit.training.features.base import OptionalFeature

FEATURE_NAMES = ("LikelyLetters", "UsualLetters")

MIN_ORDER, MAX_ORDER = 2, 6  # of the character n-grams
MIN_LIFT = 0.03  # smaller lifts would be most of the table, and add little to any sum
# A pair's weight is 1 / (LENGTH_PRIOR + its number of n-grams), since a short pair tells more.
LENGTH_PRIOR = 50

_STEM_LETTERS = 5
_NGRAMS_PER_SENTENCE = 275  # of a typical sentence
_SCALES = (0.2, 0.1)  # these put the two features on the scale of the others
_PAIRS_AT_ONCE = 2000  # bounds the temporary arrays of n-gram keys
_STEMS_AT_ONCE = 100  # bounds the work that is repeated when the table of lifts has to grow
_GAP = 0  # the character that stands for a gap (a nonterminal) of a rule
# Initial weights. They are close to the typical result of tuning for chrF, in a model that also
# has the optional feature `shapes`.
_CHRF_WEIGHTS = {
    "SourceGivenTarget": 0.12,
    "LexSourceGivenTarget": 0.0,
    "TargetGivenSource": 0.06,
    "LexTargetGivenSource": 0.05,
    "LikelyLetters": 0.4,
    "UsualLetters": 0.5,
    "Characters": 0.07,
    "TwoGaps": -0.2,
    "Swap": -0.2,
}
# The same for BLEU: about the mean of what tuning finds for captions and for software manuals.
_BLEU_WEIGHTS = {
    "SourceGivenTarget": 0.3,
    "LexSourceGivenTarget": 0.15,
    "TargetGivenSource": 0.6,
    "LexTargetGivenSource": 0.0,
    "WordPenalty": -0.3,
    "RulePenalty": -0.6,
    "Glue": -0.3,
    "LikelyLetters": 0.7,
    "DroppedWords": -0.3,
    "InsertedWords": 0.2,
    "TwoGaps": -0.7,
    "Swap": -0.3,
}


class Letters(OptionalFeature):
    """Adds the two character features for a small corpus, if the dev set can tune them."""

    def applies(self) -> bool:
        return not self.texts.is_large and self.texts.has_long_dev_set

    def initial_weights(self, chosen: Collection[str]) -> dict[str, float]:
        if "shapes" not in chosen:
            return {}
        return _CHRF_WEIGHTS if self.training.tuning.metric == "chrf" else _BLEU_WEIGHTS

    def rule_features(self) -> LetterFeatures:
        corpus = self.texts.corpus
        return LetterFeatures.of(self.symbols, corpus.source, corpus.target)


FEATURE = Letters


class _SpelledText(Struct):
    """Rows of characters, and the n-grams that `_list_ngrams` finds in them."""

    starts = vector(np.int64)  # row r has characters[starts[r]:starts[r + 1]]
    characters = vector(np.int32)
    key_ends = scratch(np.int64)  # per row, where its n-grams end in `keys`
    keys = scratch(np.int64)  # a hash of each n-gram


@entry
def _list_ngrams(text: _SpelledText) -> None:
    """Fill `keys` and `key_ends`, which are scratch vectors and so start each call empty."""
    for row in range(len(text.starts) - 1):
        for first in range(text.starts[row], text.starts[row + 1]):
            key = 0
            for at in range(first, min(first + MAX_ORDER, text.starts[row + 1])):
                if text.characters[at] == _GAP:
                    break
                key = extend_hash(key, text.characters[at])
                if at - first + 1 >= MIN_ORDER:
                    text.keys.append(key)
        text.key_ends.append(len(text.keys))


def _ngram_keys(text: Ragged, spellings: Ragged) -> Ragged:
    """Return the hashes of each row's character n-grams, with repeats.

    As in chrF, an n-gram may run across words. It never runs across a gap.
    """
    # Word w is spelled in row w + 1. A gap is a negative symbol, and every gap takes row 0.
    words = spellings.take(np.maximum(text.values, -1) + 1)
    spelled = _SpelledText(starts=words.starts[text.starts], characters=words.values)
    spelled.keys.reserve((MAX_ORDER - MIN_ORDER + 1) * len(words.values))
    spelled.key_ends.reserve(len(text))
    _list_ngrams(spelled)
    return Ragged(np.append(0, spelled.key_ends.array), spelled.keys.array)


def _spellings(symbols: Symbols) -> Ragged:
    """Return rows of lower-case code points: row 0 for a gap, and row w + 1 for word w."""
    # A placeholder, such as ⟦number⟧, counts as two characters, about the length of a number.
    # JOINED is the tokeniser's mark for a missing space, and no part of the spelling.
    words = symbols.words.strings()
    texts = ("##" if word.startswith("⟦") else word.strip(JOINED).lower() for word in words)
    return Ragged.from_rows([[_GAP], *(list(map(ord, text)) for text in texts)])


def _distinct_by_row(rows: np.ndarray, values: np.ndarray, row_count: int) -> Ragged:
    """Put each value into its row, and return the rows sorted and without repeats."""
    keys = np.sort(rows.astype(np.int64) << 32 | values)
    return Ragged.from_keys(keys[np.diff(keys, prepend=-1) != 0], row_count)


def _ngrams_by_pair(target: Ragged, spellings: Ragged, ngram_ids: Numbering) -> Ragged:
    """Return the ids of each target sentence's distinct n-grams. New ones join `ngram_ids`."""
    batches = []
    for first in range(0, len(target), _PAIRS_AT_ONCE):
        keys = _ngram_keys(target.row_range(first, first + _PAIRS_AT_ONCE), spellings)
        batches.append(
            _distinct_by_row(keys.row_numbers(), ngram_ids.intern(keys.values), len(keys))
        )
    return Ragged.concatenate(batches)


class _LiftCounter(Struct):
    """The corpus as `_count_lifts` reads it, and the table of lifts that it fills."""

    pair_starts = vector(np.int64)  # per stem, where its sentence pairs start in `pairs`
    pairs = vector(np.int32)
    ngram_starts = vector(np.int64)  # per sentence pair, where its n-grams start in `ngrams`
    ngrams = vector(np.int32)
    ngram_shares = vector(np.float64)  # per n-gram, its share of `ngrams`
    counts = scratch(np.float64, fill=0.0)  # per n-gram, its weighted count with the current stem
    seen = scratch(np.int32, 1 << 16)  # the n-grams whose count is not 0
    table = part(KeyTable)  # from a stem and an n-gram to an index of `lifts`
    lifts = growing(np.float32, 1 << 16)


@entry
def _count_lifts(counter: _LiftCounter, first_stem: int, end_stem: int) -> None:
    """Add the lifts of a range of stems to the table.

    The weight of one average sentence pair is subtracted from each stem's counts. Every rule was
    extracted from some pair, so a single co-occurrence proves nothing.
    """
    for stem in range(first_stem, end_stem):
        total_weight = 0.0
        weighted_length = 0.0  # in n-grams
        counter.seen.resize(0)
        for at in range(counter.pair_starts[stem], counter.pair_starts[stem + 1]):
            start = counter.ngram_starts[counter.pairs[at]]
            end = counter.ngram_starts[counter.pairs[at] + 1]
            weight = 1 / (LENGTH_PRIOR + end - start)
            total_weight += weight
            weighted_length += weight * (end - start)
            for position in range(start, end):
                if counter.counts[counter.ngrams[position]] == 0:
                    counter.seen.append(counter.ngrams[position])
                counter.counts[counter.ngrams[position]] += weight
        pair_count = counter.pair_starts[stem + 1] - counter.pair_starts[stem]
        mean_weight = total_weight / max(pair_count, 1)
        for at in range(len(counter.seen)):
            ngram = counter.seen[at]
            # `chance` is that of the n-gram in any sentence of the mean length of these pairs.
            # The lift is (observed - expected) / total, with one more pair in the total to smooth.
            chance = min(1.0, counter.ngram_shares[ngram] * weighted_length / total_weight)
            expected = (total_weight - mean_weight) * chance
            lift = (counter.counts[ngram] - mean_weight - expected) / (total_weight + mean_weight)
            counter.counts[ngram] = 0.0
            if lift >= MIN_LIFT:
                add(counter.table, pack_pair(stem, ngram))
                counter.lifts.append(lift)


class _LiftScorer(Struct):
    """A batch of rules as `_sum_lifts` reads them, with the table of lifts."""

    table: KeyTable
    lifts = vector(np.float32)
    stem_starts = vector(np.int64)  # per rule, where its source stems start in `stems`
    stems = vector(np.int32)
    ngram_starts = vector(np.int64)  # per rule, where its target n-grams start in `ngrams`
    ngrams = vector(np.int32)
    sums = vector(np.float64)  # per rule, the result


@inline
def _best_lift(scorer: _LiftScorer, rule: int, ngram: int) -> float:
    best = 0.0
    for at in range(scorer.stem_starts[rule], scorer.stem_starts[rule + 1]):
        index = find(scorer.table, pack_pair(scorer.stems[at], ngram))
        if index != NONE:
            best = max(best, scorer.lifts[index])
    return best


@entry
def _sum_lifts(scorer: _LiftScorer) -> None:
    for rule in range(len(scorer.sums)):
        for at in range(scorer.ngram_starts[rule], scorer.ngram_starts[rule + 1]):
            scorer.sums[rule] += _best_lift(scorer, rule, scorer.ngrams[at])


@dataclass(frozen=True)
class LetterFeatures:
    """Computes the values of `FEATURE_NAMES` for rules, from statistics of the corpus."""

    feature_ids: list[int]
    spellings: Ragged  # see `_spellings`
    word_stems: np.ndarray  # per word id, its stem's id
    ngram_ids: Numbering  # from an n-gram's hash to its id
    ngram_chances: np.ndarray  # per n-gram, the chance that a sentence has it
    lift_table: KeyTable  # from a stem and an n-gram to an index of `lifts`
    lifts: np.ndarray

    @staticmethod
    def of(symbols: Symbols, source: Ragged, target: Ragged) -> LetterFeatures:
        """Count the lifts of a parallel text, and add the features' names to `symbols`."""
        spellings = _spellings(symbols)
        word_stems = stem_ids(symbols.words, _STEM_LETTERS)
        ngram_ids = Numbering()
        ngrams = _ngrams_by_pair(target, spellings, ngram_ids)
        stem_count = word_stems.max() + 1
        stem_pairs = _distinct_by_row(word_stems[source.values], source.row_numbers(), stem_count)
        ngram_shares = np.bincount(ngrams.values) / max(len(ngrams.values), 1)
        counter = _LiftCounter(
            pair_starts=stem_pairs.starts,
            pairs=stem_pairs.values,
            ngram_starts=ngrams.starts,
            ngrams=ngrams.values,
            ngram_shares=ngram_shares,
            counts=np.zeros(len(ngram_shares)),
        )
        for first in range(0, len(stem_pairs), _STEMS_AT_ONCE):
            _count_lifts(counter, first, min(first + _STEMS_AT_ONCE, len(stem_pairs)))
        return LetterFeatures(
            feature_ids=symbols.features.intern_all(FEATURE_NAMES),
            spellings=spellings,
            word_stems=word_stems,
            ngram_ids=ngram_ids,
            ngram_chances=(_NGRAMS_PER_SENTENCE * ngram_shares).clip(0, 1),
            lift_table=counter.table.freeze(),
            lifts=counter.lifts.array,
        )

    def values(self, rules: RuleTable) -> np.ndarray:
        keys = _ngram_keys(rules.target, self.spellings)
        ngrams = Ragged(keys.starts, self.ngram_ids.find(keys.values))
        source_words = rules.source.where(rules.source.values >= 0)  # gaps are negative
        scorer = _LiftScorer(
            table=self.lift_table,
            lifts=self.lifts,
            stem_starts=source_words.starts,
            stems=self.word_stems[source_words.values],
            ngram_starts=ngrams.starts,
            ngrams=ngrams.values,
            sums=np.zeros(len(rules)),
        )
        _sum_lifts(scorer)
        usual = ngrams.row_sums(self.ngram_chances[ngrams.values])
        return np.asarray(np.column_stack([scorer.sums.array, usual]) * _SCALES, np.float32)
