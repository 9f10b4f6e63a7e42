"""The four scores of a counted rule, by Moses' definitions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from scfgjit.core.keys import LOW_HALF
from scfgjit.core.numbering import Numbering
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import LINK_BITS, RuleTable

# Natural logarithms, in Moses' order.
SCORES = ("SourceGivenTarget", "LexSourceGivenTarget", "TargetGivenSource", "LexTargetGivenSource")
# Each is e to the minus a count: of the rule, of its source side and of its target side.
RARITIES = ("RareRule", "RareSource", "RareTarget")

_DISCOUNTED = 8  # Good-Turing lowers counts up to this one
_SLACK = 1e-5  # fractional counts that should add up to a whole number may overshoot it
_PAIRS_AT_ONCE = 10_000


def _class_of(counts: np.ndarray) -> np.ndarray:
    return np.asarray(np.minimum(np.ceil(counts - _SLACK), _DISCOUNTED + 2).astype(np.int8))


def count_classes(counts: np.ndarray) -> np.ndarray:
    """How many rules have each count, rounded up."""
    return np.bincount(_class_of(counts), minlength=_DISCOUNTED + 3).astype(np.int64)


def _good_turing(counts: np.ndarray, classes: np.ndarray) -> np.ndarray:
    how_many, c = classes + 0.1, np.arange(1, _DISCOUNTED + 1)
    factors = np.minimum((c + 1) / c * how_many[c + 1] / how_many[c], 1)
    return np.asarray(counts * np.maximum.accumulate([0.01, *factors, 1, 1])[_class_of(counts)])


class _Linked(NamedTuple):
    """Where in a table's two columns of symbols each link's ends are."""

    source: np.ndarray
    target: np.ndarray

    @staticmethod
    def of(source: Ragged, target: Ragged, links: Ragged) -> _Linked:
        rows, (left, right) = links.row_numbers(), np.divmod(links.values, 1 << LINK_BITS)
        return _Linked(source.starts[rows] + left, target.starts[rows] + right)


def _pairs(source: Ragged, target: Ragged, linked: _Linked) -> np.ndarray:
    return np.asarray(
        source.values[linked.source].astype(np.int64) << 32 | target.values[linked.target]
    )


def word_counts(source: Ragged, target: Ragged, links: Ragged) -> dict[str, np.ndarray]:
    """The pairs of words that are linked and how often; per side, how often a word is not."""
    size = max(source.values.max(), target.values.max()) + 1
    numbering, joint, bare = Numbering(), np.zeros(0, np.int64), np.zeros((2, size), np.int64)
    for first in range(0, len(source), _PAIRS_AT_ONCE):
        run = [text.run(first, first + _PAIRS_AT_ONCE) for text in (source, target, links)]
        linked = _Linked.of(*run)
        pairs = numbering.of(_pairs(run[0], run[1], linked))
        if len(numbering.table.keys) > len(joint):
            joint = np.pad(joint, (0, len(numbering.table.keys)))
        np.add.at(joint, pairs, 1)
        for counts, side, ends in zip(bare, run, linked):
            np.add.at(counts, np.delete(side.values, ends), 1)
    keys = numbering.table.keys.array
    return {"word_pairs": keys, "joint": joint[: len(keys)], "bare": bare}


class WordTable:
    """Word translation probabilities from `word_counts`. A word without a link translates NULL."""

    def __init__(self, counts: Mapping[str, np.ndarray]) -> None:
        pairs, joint, bare = counts["word_pairs"], counts["joint"], counts["bare"]
        self._numbering = Numbering()
        self._numbering.of(pairs)
        # Both are for the source side, then the target side.
        self._given_null = bare / np.maximum(bare.sum(axis=1, keepdims=True), 1)
        self._given_other = [
            joint / (own + np.bincount(words, joint, len(own)))[words]
            for own, words in ((bare[1], pairs & LOW_HALF), (bare[0], pairs >> 32))
        ]

    def lexical_weights(self, rules: RuleTable) -> np.ndarray:
        """Per rule, of the source side given the target side, and the reverse."""
        linked = _Linked.of(rules.source, rules.target, rules.links)
        pairs = self._numbering.find(_pairs(rules.source, rules.target, linked))
        weights = []
        for side, ends, given_other, given_null in zip(
            (rules.source, rules.target), linked, self._given_other, self._given_null
        ):
            link_counts = np.bincount(ends, minlength=len(side.values))
            means = np.bincount(ends, given_other[pairs], len(side.values)) / np.maximum(
                link_counts, 1
            )
            unlinked = np.where(side.values < 0, 1.0, given_null[np.maximum(side.values, 0)])
            weights.append(side.row_sums(np.log(np.where(link_counts > 0, means, unlinked))))
        return np.stack(weights, axis=1).astype(np.float32)


def scores(
    counts: np.ndarray,
    source_totals: np.ndarray,
    target_totals: np.ndarray,
    lexical: np.ndarray,
    classes: np.ndarray,
) -> np.ndarray:
    """A column for each of SCORES. `classes` and the totals include the rules that are pruned."""
    joint = _good_turing(counts.astype(np.float64), classes)
    values = np.empty((len(counts), len(SCORES)), np.float32)
    values[:, 0], values[:, 2] = np.log(joint / target_totals), np.log(joint / source_totals)
    values[:, 1::2] = lexical
    return values
