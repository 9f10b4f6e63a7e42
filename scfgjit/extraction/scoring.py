"""The four scores of a counted rule, by Moses' definitions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scfgjit.core.numbering import Numbering
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import LINK_BITS, RuleTable
from scfgjit.extraction.tally import DISCOUNTED, Totals, count_class

# Natural logarithms, in Moses' order.
SCORES = ("SourceGivenTarget", "LexSourceGivenTarget", "TargetGivenSource", "LexTargetGivenSource")


def _good_turing(counts: np.ndarray, classes: np.ndarray) -> np.ndarray:
    how_many, c = classes + 0.1, np.arange(1, DISCOUNTED + 1)
    factors = np.minimum((c + 1) / c * how_many[c + 1] / how_many[c], 1)
    return np.asarray(counts * np.maximum.accumulate([0.01, *factors, 1, 1])[count_class(counts)])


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


class WordTable:
    """Word translation probabilities from an alignment. A word without a link translates NULL."""

    def __init__(self, source: Ragged, target: Ragged, links: Ragged) -> None:
        linked = _Linked.of(source, target, links)
        self._numbering = Numbering()
        pairs = self._numbering.of(_pairs(source, target, linked))
        joint, size = np.bincount(pairs), max(source.values.max(), target.values.max()) + 1
        self._given_null = []  # like `_given_other`: for the source side, then the target side
        totals = []
        for side, ends in zip((source, target), linked):
            bare = np.bincount(np.delete(side.values, ends), minlength=size)
            self._given_null.append(bare / max(bare.sum(), 1))
            total = np.zeros(len(joint))
            total[pairs] = (bare + np.bincount(side.values[ends], minlength=size))[
                side.values[ends]
            ]
            totals.append(total)
        self._given_other = [joint / totals[1], joint / totals[0]]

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


def scored(
    rules: RuleTable, totals: Totals, classes: np.ndarray, words: WordTable, features: list[int]
) -> RuleTable:
    """`classes` counts all rules by their count; `features` are the numbers of SCORES."""
    joint = _good_turing(totals.joint, classes)
    values = np.empty((len(rules), len(SCORES)), np.float32)
    values[:, 0], values[:, 2] = np.log(joint / totals.target), np.log(joint / totals.source)
    values[:, 1::2] = words.lexical_weights(rules)
    return rules.with_only(features, values)
