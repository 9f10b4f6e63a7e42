"""The rule table: synchronous rules as columns of integers.

Every reader, extractor and grammar transformation produces a `RuleTable`, and every writer
consumes one. `Symbols` holds the names behind its ids.

A symbol of 0 or more is a word id. A negative symbol is a gap, that is, a nonterminal. It is stored
as a bitwise complement, `~n == -n - 1`. On the source side a gap is `~label`, where `label` is the
id of the label that a chart item needs to fill the gap. On the target side a gap is `~k`, where k
counts the source side's gaps from the left, starting at 0. So
`[X] ||| [A,1] de [B,2] ||| [2] of [1]` has the source `~A de ~B` and the target `~1 of ~0`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from scfgjit.core.ragged import Ragged, starts_from_lengths
from scfgjit.core.structs import Struct, vector
from scfgjit.core.vocabulary import RESERVED_WORDS, Vocabulary

LINK_BITS = 16  # an alignment link is stored as `source position << LINK_BITS | target position`
MAX_SIDE = 1000  # the most symbols on one side of a rule

_RULES_PER_BATCH = 1 << 15  # few enough for NumPy's temporary arrays to stay in the CPU cache
_RULES_PER_PART = 1 << 17  # bounds the memory that work on one part of a large table takes


@dataclass(frozen=True)
class Symbols:
    """The names behind a rule table's ids. Both languages and the LMs share `words`."""

    words: Vocabulary = field(default_factory=lambda: Vocabulary.of(RESERVED_WORDS))
    labels: Vocabulary = field(default_factory=Vocabulary)
    features: Vocabulary = field(default_factory=Vocabulary)

    def new_label(self, name: str) -> int:
        """Add a label and return its id. If the name is taken, append `'` until it is new."""
        while self.labels.find_all([name])[0] >= 0:
            name += "'"
        return self.labels.intern_all([name])[0]

    def freeze(self) -> Symbols:
        """Return these symbols with vocabularies that cannot grow."""
        return Symbols(self.words.freeze(), self.labels.freeze(), self.features.freeze())

    def fork(self) -> Symbols:
        """Return symbols that share the words, but have copies of the labels and features."""
        return Symbols(self.words, self.labels.copy(), self.features.copy())


class Rule(NamedTuple):
    """One row of a rule table, for the few rules that Python code makes or inspects."""

    label: int  # the left-hand side
    source: Sequence[int]
    target: Sequence[int]
    features: Sequence[tuple[int, float]] = ()  # pairs of a feature id and its value
    links: Sequence[tuple[int, int]] = ()  # pairs of a source and a target position


@dataclass(frozen=True)
class RuleTable:
    """Rules as columns. Each `Ragged` column has one row, of any length, for each rule."""

    label: np.ndarray  # int32[rules]: the label id of the left-hand side
    source: Ragged  # word ids and gaps
    target: Ragged  # word ids and gaps
    features: Ragged  # feature ids
    values: np.ndarray  # float32: the features' values, parallel to the ids in `features.values`
    links: Ragged  # alignment links between words (see LINK_BITS); gaps count as positions

    @staticmethod
    def from_rules(rules: Sequence[Rule]) -> RuleTable:
        return RuleTable(
            np.array([rule.label for rule in rules], np.int32),
            Ragged.from_rows([rule.source for rule in rules]),
            Ragged.from_rows([rule.target for rule in rules]),
            Ragged.from_rows([[feature for feature, _ in rule.features] for rule in rules]),
            np.array([value for rule in rules for _, value in rule.features], np.float32),
            Ragged.from_rows([[s << LINK_BITS | t for s, t in rule.links] for rule in rules]),
        )

    @staticmethod
    def featureless(
        label: np.ndarray, source: Ragged, target: Ragged, links: Ragged | None
    ) -> RuleTable:
        """Make a table of rules that have no features, and no links if `links` is None."""
        empty_rows = Ragged(np.zeros(len(label) + 1, np.int64), np.zeros(0, np.int32))
        no_values = np.zeros(0, np.float32)
        return RuleTable(label, source, target, empty_rows, no_values, links or empty_rows)

    @staticmethod
    def concatenate(parts: Sequence[RuleTable]) -> RuleTable:
        if len(parts) == 1:
            return parts[0]
        parts = parts or [RuleTable.from_rules([])]
        return RuleTable(
            np.concatenate([part.label for part in parts]),
            Ragged.concatenate([part.source for part in parts]),
            Ragged.concatenate([part.target for part in parts]),
            Ragged.concatenate([part.features for part in parts]),
            np.concatenate([part.values for part in parts]),
            Ragged.concatenate([part.links for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.label)

    def rule(self, index: int) -> Rule:
        values = self.values[self.features.starts[index] : self.features.starts[index + 1]]
        return Rule(
            int(self.label[index]),
            self.source.row(index),
            self.target.row(index),
            list(zip(self.features.row(index), values.tolist())),
            [divmod(link, 1 << LINK_BITS) for link in self.links.row(index)],
        )

    def take(self, rows: np.ndarray) -> RuleTable:
        """Return a copy of the rules with these row numbers, in the given order."""
        starts, positions = self.features.positions(rows)
        return RuleTable(
            self.label[rows],
            self.source.take(rows),
            self.target.take(rows),
            Ragged(starts, self.features.values[positions]),
            self.values[positions],
            self.links.take(rows),
        )

    def run(self, first: int, end: int) -> RuleTable:
        """Return the rules from `first` up to `end`, without copying their symbols."""
        columns = (self.source, self.target, self.features, self.links)
        source, target, features, links = (column.row_range(first, end) for column in columns)
        values = self.values[self.features.starts[first] :][: len(features.values)]
        return RuleTable(self.label[first:end], source, target, features, values, links)

    def where(self, kept: np.ndarray) -> RuleTable:
        """Return the rules for which the boolean array `kept` is true."""
        return self if kept.all() else self.take(np.flatnonzero(kept))

    def with_feature(self, feature: int, values: np.ndarray) -> RuleTable:
        """Return the table with one more feature, which is left out of rules whose value is 0."""
        is_set = values != 0
        ends = self.features.starts[1:][is_set]
        starts = self.features.starts + starts_from_lengths(is_set)
        features = Ragged(starts, np.insert(self.features.values, ends, feature))
        return replace(self, features=features, values=np.insert(self.values, ends, values[is_set]))

    def with_features(self, features: Sequence[int], values: np.ndarray) -> RuleTable:
        """Return the table with more features, whose values are the columns of `values`."""
        starts = self.features.starts + len(features) * np.arange(len(self) + 1)
        # In each rule's row, the new features come after the old ones.
        is_old = np.ones(starts[-1], bool)
        merged_ids = np.empty(starts[-1], np.int32)
        merged_values = np.empty(starts[-1], np.float32)
        for column, feature in enumerate(features):
            positions = starts[1:] - len(features) + column
            is_old[positions] = False
            merged_ids[positions] = feature
            merged_values[positions] = values[:, column]
        merged_ids[is_old] = self.features.values
        merged_values[is_old] = self.values
        return replace(self, features=Ragged(starts, merged_ids), values=merged_values)

    def without_features(self, features: Sequence[int]) -> RuleTable:
        kept = ~np.isin(self.features.values, features)
        if kept.all():
            return self
        return replace(self, features=self.features.where(kept), values=self.values[kept])

    def with_only_features(self, features: Sequence[int], values: np.ndarray) -> RuleTable:
        """Return the table with only these features, whose values are the columns of `values`."""
        feature_ids = np.tile(np.array(features, np.int32), len(self))
        column = Ragged(np.arange(len(self) + 1) * len(features), feature_ids)
        return replace(self, features=column, values=values.astype(np.float32).reshape(-1))

    def first_symbols(self) -> np.ndarray:
        """Return the first source symbol of each rule."""
        return np.asarray(self.source.values[self.source.starts[:-1]])

    def per_rule(self, function: Callable[[RuleTable, slice], np.ndarray]) -> np.ndarray:
        """Compute one value per rule, in batches whose temporary arrays stay in the CPU cache.

        `function` gets a batch and the batch's rows in this table, and returns an array.
        """
        results = []
        for first in range(0, len(self) or 1, _RULES_PER_BATCH):
            end = first + _RULES_PER_BATCH
            results.append(function(self.run(first, end), slice(first, end)))
        return np.concatenate(results)

    def ranks(self) -> np.ndarray:
        """Return the number of gaps in each rule."""
        return self.source.row_sums(self.source.values < 0)

    def unary(self) -> np.ndarray:
        """Return for each rule whether its source side is a single gap."""
        return self.per_rule(
            lambda batch, _: (batch.source.lengths() == 1) & (batch.first_symbols() < 0)
        )

    def scopes(self) -> np.ndarray:
        """Return the scope of each rule: the number of gap borders that are not next to a word.

        Such a border lies between two gaps, or at an end of the source side. A rule of scope s
        can be placed on a sentence of n words in O(n^s) ways.
        """
        return self.per_rule(lambda batch, _: _scopes(batch.source))


class RuleColumns(Struct):
    """A `RuleTable` as a struct, the form in which a kernel can read it or append to it.

    Rule r has the symbols `source[source_starts[r] : source_starts[r + 1]]`, and the other
    `*_starts` vectors index their columns in the same way.
    """

    label = vector(np.int32)
    source_starts = vector(np.int64)
    source = vector(np.int32)
    target_starts = vector(np.int64)
    target = vector(np.int32)
    feature_starts = vector(np.int64)
    features = vector(np.int32)
    values = vector(np.float32)  # parallel to `features`
    link_starts = vector(np.int64)
    links = vector(np.int32)

    @staticmethod
    def of(rules: RuleTable) -> RuleColumns:
        """Wrap the arrays of a table."""
        return RuleColumns(
            label=rules.label, values=rules.values,
            source_starts=rules.source.starts, source=rules.source.values,
            target_starts=rules.target.starts, target=rules.target.values,
            feature_starts=rules.features.starts, features=rules.features.values,
            link_starts=rules.links.starts, links=rules.links.values,
        )  # fmt: skip

    def table(self) -> RuleTable:
        """Return a table that shares the memory of these vectors."""
        return RuleTable(
            self.label.array,
            Ragged(self.source_starts.array, self.source.array),
            Ragged(self.target_starts.array, self.target.array),
            Ragged(self.feature_starts.array, self.features.array),
            self.values.array,
            Ragged(self.link_starts.array, self.links.array),
        )


# A table in memory or, for more rules than memory holds, a function that yields them in parts.
# The function starts again from the first rule each time it is called.
Rules = RuleTable | Callable[[], Iterable[RuleTable]]


def rule_parts(rules: Rules) -> Iterator[RuleTable]:
    """Yield the rules in tables of bounded size. If there are no rules, yield one empty table."""
    is_empty = True
    for part in [rules] if isinstance(rules, RuleTable) else rules():
        for first in range(0, len(part), _RULES_PER_PART):
            yield part.run(first, first + _RULES_PER_PART)
            is_empty = False
    if is_empty:
        yield RuleTable.from_rules([])


def numbered_rule_parts(rules: Rules, first: int = 0) -> Iterator[tuple[slice, RuleTable]]:
    """Yield the slice of rule numbers and the table of each part, counting rules from `first`."""
    for part in rule_parts(rules):
        yield slice(first, first + len(part)), part
        first += len(part)


def _scopes(source: Ragged) -> np.ndarray:
    """Count for each source side the gaps that follow no word, plus one if it ends in a gap."""
    is_gap = source.values < 0
    follows_no_word = is_gap.copy()
    follows_no_word[1:] &= is_gap[:-1]
    follows_no_word[source.starts[:-1]] = is_gap[source.starts[:-1]]
    ends_in_gap = is_gap[source.starts[1:] - 1]
    return np.asarray(source.row_sums(follows_no_word) + ends_in_gap)
