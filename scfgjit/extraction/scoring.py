"""Compute the four translation scores of counted rules, by Moses' definitions.

In each direction there is a relative frequency, with Good-Turing discounting, and a lexical weight
(Koehn, Och & Marcu 2003). The lexical weights come from word translation probabilities, which are
estimated from the alignment links of the whole corpus.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from scfgjit.core.keys import LOW_HALF
from scfgjit.core.numbering import Numbering
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import LINK_BITS, RuleTable

# The names of the four scores, in Moses' order. Their values are natural logarithms.
SCORES = ("SourceGivenTarget", "LexSourceGivenTarget", "TargetGivenSource", "LexTargetGivenSource")
# A SAMT rule has the four scores of its unlabelled rule, and this one: ln p(labels | that rule).
LABELLING_SCORE = "LabelsGivenRule"

_MAX_DISCOUNTED = 8  # Good-Turing lowers counts up to this one
_ROUNDING_SLACK = 1e-5  # fractional counts that should add up to a whole number may overshoot it
_PAIRS_AT_ONCE = 10_000  # bounds the temporary arrays


def _count_class(counts: np.ndarray) -> np.ndarray:
    """Round counts up, and cap them at the first value that Good-Turing does not look at."""
    rounded = np.ceil(counts - _ROUNDING_SLACK)
    return np.asarray(np.minimum(rounded, _MAX_DISCOUNTED + 2).astype(np.int8))


def counts_of_counts(counts: np.ndarray) -> np.ndarray:
    """Return how many rules have each count, rounded up, for Good-Turing discounting."""
    return np.bincount(_count_class(counts), minlength=_MAX_DISCOUNTED + 3).astype(np.int64)


def _good_turing(counts: np.ndarray, histogram: np.ndarray) -> np.ndarray:
    """Discount each count c by the factor (c + 1) / c * n(c + 1) / n(c), where n is `histogram`.

    As in Moses, 0.1 is added to each n, and the factors may neither exceed 1 nor fall as c rises.
    """
    n = histogram + 0.1
    c = np.arange(1, _MAX_DISCOUNTED + 1)
    factors = np.minimum((c + 1) / c * n[c + 1] / n[c], 1)
    # A count that rounds to 0 gets 0.01, which is also the floor of every factor. The two classes
    # above `_MAX_DISCOUNTED` are not discounted.
    factor_by_class = np.maximum.accumulate([0.01, *factors, 1, 1])
    return np.asarray(counts * factor_by_class[_count_class(counts)])


class _LinkEnds(NamedTuple):
    """Per alignment link, the indices of its two words in the flat arrays of the two sides."""

    source: np.ndarray
    target: np.ndarray

    @staticmethod
    def of(source: Ragged, target: Ragged, links: Ragged) -> _LinkEnds:
        rows = links.row_numbers()
        source_at, target_at = np.divmod(links.values, 1 << LINK_BITS)
        return _LinkEnds(source.starts[rows] + source_at, target.starts[rows] + target_at)


def _word_pair_keys(source: Ragged, target: Ragged, ends: _LinkEnds) -> np.ndarray:
    """Return `source word << 32 | target word` for each link."""
    return np.asarray(
        source.values[ends.source].astype(np.int64) << 32 | target.values[ends.target]
    )


def word_counts(source: Ragged, target: Ragged, links: Ragged) -> dict[str, np.ndarray]:
    """Count the linked pairs of words and the unaligned words of a corpus, for `WordTable`.

    The result is plain arrays, so that a cluster's workers can map them from files:

    - `word_pairs`: each distinct linked pair, as `source word << 32 | target word`;
    - `joint`: how often each of those pairs is linked;
    - `bare`: how often each word is unaligned, in one row for the source and one for the target.
    """
    vocabulary_size = max(source.values.max(), target.values.max()) + 1
    numbering = Numbering()
    joint = np.zeros(0, np.int64)
    unaligned = np.zeros((2, vocabulary_size), np.int64)
    for first in range(0, len(source), _PAIRS_AT_ONCE):
        end = first + _PAIRS_AT_ONCE
        source_run, target_run = source.row_range(first, end), target.row_range(first, end)
        ends = _LinkEnds.of(source_run, target_run, links.row_range(first, end))
        pair_numbers = numbering.intern(_word_pair_keys(source_run, target_run, ends))
        if len(numbering.table.keys) > len(joint):  # `joint` at least doubles, so this is rare
            joint = np.pad(joint, (0, len(numbering.table.keys)))
        np.add.at(joint, pair_numbers, 1)
        np.add.at(unaligned[0], np.delete(source_run.values, ends.source), 1)
        np.add.at(unaligned[1], np.delete(target_run.values, ends.target), 1)
    keys = numbering.table.keys.array
    return {"word_pairs": keys, "joint": joint[: len(keys)], "bare": unaligned}


class WordTable:
    """Word translation probabilities from `word_counts`. An unaligned word translates NULL."""

    def __init__(self, counts: Mapping[str, np.ndarray]) -> None:
        pairs, joint, unaligned = counts["word_pairs"], counts["joint"], counts["bare"]
        self._pair_numbers = Numbering()
        self._pair_numbers.intern(pairs)

        def conditioned_on(words: np.ndarray, null_counts: np.ndarray) -> np.ndarray:
            totals = null_counts + np.bincount(words, joint, len(null_counts))
            return np.asarray(joint / totals[words])

        # Two rows, indexed by word: p(source word | NULL), and p(target word | NULL).
        self._given_null = unaligned / np.maximum(unaligned.sum(axis=1, keepdims=True), 1)
        # Two arrays, indexed by pair: p(source word | target word), and the reverse. A pair's key
        # has the target word in its low half, and the source word in its high half.
        self._given_partner = [
            conditioned_on(pairs & LOW_HALF, unaligned[1]),
            conditioned_on(pairs >> 32, unaligned[0]),
        ]

    def lexical_weights(self, rules: RuleTable) -> np.ndarray:
        """Return ln lex(source | target) and ln lex(target | source), in a row for each rule.

        A side's weight is a product over its words. Each word gives the mean of its probabilities
        given the words that it is linked to, or its probability given NULL if it has no link.
        """
        link_ends = _LinkEnds.of(rules.source, rules.target, rules.links)
        pairs = self._pair_numbers.find(_word_pair_keys(rules.source, rules.target, link_ends))
        weights = []
        for side, ends, given_partner, given_null in zip(
            (rules.source, rules.target), link_ends, self._given_partner, self._given_null
        ):
            symbols = side.values
            link_counts = np.bincount(ends, minlength=len(symbols))
            sums = np.bincount(ends, given_partner[pairs], len(symbols))
            means = sums / np.maximum(link_counts, 1)
            # A negative symbol is a nonterminal, which leaves the product as it is.
            if_unaligned = np.where(symbols < 0, 1.0, given_null[np.maximum(symbols, 0)])
            weights.append(side.row_sums(np.log(np.where(link_counts > 0, means, if_unaligned))))
        return np.stack(weights, axis=1).astype(np.float32)


def rule_scores(
    counts: np.ndarray,
    source_totals: np.ndarray,
    target_totals: np.ndarray,
    lexical_weights: np.ndarray,
    histogram: np.ndarray,
) -> np.ndarray:
    """Return a row for each rule, with a column for each of SCORES.

    The totals are the counts of each rule's two sides, and `histogram` is from `counts_of_counts`.
    The totals and the histogram must include the rules that were pruned.
    """
    discounted = _good_turing(counts.astype(np.float64), histogram)
    scores = np.empty((len(counts), len(SCORES)), np.float32)
    scores[:, 0] = np.log(discounted / target_totals)
    scores[:, 2] = np.log(discounted / source_totals)
    scores[:, 1::2] = lexical_weights  # columns 1 and 3
    return scores
