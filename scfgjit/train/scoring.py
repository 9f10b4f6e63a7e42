"""From counted shards to rules with their four scores, by Moses' definitions."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from scfgjit.core.jit import entry
from scfgjit.core.keys import KeyTable, intern
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import LINK_BITS, RuleTable
from scfgjit.core.structs import Struct, vector

# Natural logarithms, in Moses' order.
SCORES = ("SourceGivenTarget", "LexSourceGivenTarget", "TargetGivenSource", "LexTargetGivenSource")

_DISCOUNTED = 8  # Good-Turing lowers counts up to this one
_SLACK = 1e-5  # fractional counts that should add up to a whole number may overshoot it

Shards = Sequence[Mapping[str, np.ndarray]]  # see Shard.arrays


class _Numbering(Struct):
    table: KeyTable
    keys = vector(np.int64)
    numbers = vector(np.int32)

    def of(self, keys: np.ndarray) -> np.ndarray:
        """Each key's number, in the order of first arrival over all calls."""
        self.keys.bind(keys)
        self.numbers.bind(np.empty(len(keys), np.int32))
        _number(self)
        return self.numbers.array


@entry
def _number(numbering: _Numbering) -> None:
    for at in range(len(numbering.keys)):
        numbering.numbers[at] = intern(numbering.table, numbering.keys[at])


def _numbered(parts: Iterable[np.ndarray]) -> np.ndarray:
    numbering = _Numbering()
    return np.concatenate([numbering.of(keys) for keys in parts])


def _good_turing(counts: np.ndarray) -> np.ndarray:
    rounded = np.minimum(np.ceil(counts - _SLACK), _DISCOUNTED + 2).astype(np.int8)
    how_many = np.bincount(rounded, minlength=_DISCOUNTED + 3) + 0.1
    c = np.arange(1, _DISCOUNTED + 1)
    factors = np.minimum((c + 1) / c * how_many[c + 1] / how_many[c], 1)
    return np.asarray(counts * np.maximum.accumulate([0.01, *factors, 1, 1])[rounded])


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
        self._numbering = _Numbering()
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
        pairs = self._numbering.of(_pairs(rules.source, rules.target, linked))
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


def _rules_in(shard: Mapping[str, np.ndarray]) -> RuleTable:
    label = shard["variants"]["label"]
    source, target = (Ragged(shard[f"{side}_starts"], shard[side]) for side in ("source", "target"))
    nothing = Ragged(np.zeros(len(label) + 1, np.int64), np.zeros(0, np.int32))
    links = Ragged(shard["link_starts"], shard["links"])
    return RuleTable(label, source, target, nothing, np.zeros(0, np.float32), links)


def _representatives(shards: Shards, rule: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Per rule, the first row of all shards that has its most frequent alignment."""
    variant = _numbered(shard["keys"] for shard in shards)
    weight = np.bincount(variant, counts).astype(np.float32)[variant]
    most = np.zeros(rule.max() + 1, np.float32)
    np.maximum.at(most, rule, weight)
    rows = np.flatnonzero(weight == most[rule])[::-1]
    first = np.empty(len(most), np.int64)
    first[rule[rows]] = rows  # the last write wins
    first.sort()
    return first


def score_rules(shards: Shards, words: WordTable, features: list[int]) -> RuleTable:
    """`features` are the numbers of SCORES."""
    counts = np.concatenate([shard["variants"]["count"] for shard in shards])
    if len(counts) == 0:
        return RuleTable.from_rules([])
    rule = _numbered(shard["variants"]["rule_key"] for shard in shards)
    rows = _representatives(shards, rule, counts)
    joint = _good_turing(np.bincount(rule, counts)[rule[rows]])
    values = np.empty((len(rows), len(SCORES)), np.float32)
    for column, given in ((0, "target_key"), (2, "source_key")):
        side = _numbered(shard["variants"][given] for shard in shards)
        values[:, column] = np.log(joint / np.bincount(side, counts)[side[rows]])
    del counts, rule, joint, side

    parts, first_row, first_rule = [], 0, 0
    for shard in shards:
        end_row = first_row + len(shard["keys"])
        end_rule = int(np.searchsorted(rows, end_row))
        parts.append(_rules_in(shard).take(rows[first_rule:end_rule] - first_row))
        values[first_rule:end_rule, 1::2] = words.lexical_weights(parts[-1])
        first_row, first_rule = end_row, end_rule
    named = Ragged(
        np.arange(len(rows) + 1) * len(SCORES), np.tile(np.array(features, np.int32), len(rows))
    )
    return dataclasses.replace(
        RuleTable.concatenate(parts), features=named, values=values.reshape(-1)
    )
