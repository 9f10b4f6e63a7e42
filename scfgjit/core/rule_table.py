"""The columnar table of rules that every reader produces and every writer consumes.

A symbol of 0 or more is a word. A negative one is a gap: on the source side `~label`, its
precondition; on the target side `~k`, where k counts the source side's gaps from the left.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from scfgjit.core.ragged import Ragged, starts_of
from scfgjit.core.structs import Struct, vector
from scfgjit.core.vocabulary import RESERVED_WORDS, Vocabulary

LINK_BITS = 16  # a link is `source position << LINK_BITS | target position`
MAX_SIDE = 1000  # symbols on one side of a rule

_RUN = 1 << 15


@dataclass(frozen=True)
class Symbols:
    """The names behind a rule table's numbers. Both languages and the LMs share `words`."""

    words: Vocabulary = field(default_factory=lambda: Vocabulary.of(RESERVED_WORDS))
    labels: Vocabulary = field(default_factory=Vocabulary)
    features: Vocabulary = field(default_factory=Vocabulary)

    def new_label(self, name: str) -> int:
        while self.labels.find_all([name])[0] >= 0:
            name += "'"
        return self.labels.intern_all([name])[0]

    def freeze(self) -> Symbols:
        return Symbols(*(v.freeze() for v in (self.words, self.labels, self.features)))

    def fork(self) -> Symbols:
        """The same words, with labels and features that can grow on their own."""
        return Symbols(self.words, *(v.copy() for v in (self.labels, self.features)))


class Rule(NamedTuple):
    """One row, for the few rules that Python makes or looks at."""

    label: int
    source: Sequence[int]
    target: Sequence[int]
    features: Sequence[tuple[int, float]] = ()
    links: Sequence[tuple[int, int]] = ()


@dataclass(frozen=True)
class RuleTable:
    label: np.ndarray  # int32[rules]: the postcondition
    source: Ragged
    target: Ragged
    features: Ragged  # feature numbers
    values: np.ndarray  # float32, parallel to features.values
    links: Ragged  # between words; gaps count as positions

    @staticmethod
    def from_rules(rules: Sequence[Rule]) -> RuleTable:
        return RuleTable(
            np.array([rule.label for rule in rules], np.int32),
            Ragged.from_rows([rule.source for rule in rules]),
            Ragged.from_rows([rule.target for rule in rules]),
            Ragged.from_rows([[number for number, _ in rule.features] for rule in rules]),
            np.array([value for rule in rules for _, value in rule.features], np.float32),
            Ragged.from_rows([[s << LINK_BITS | t for s, t in rule.links] for rule in rules]),
        )

    @staticmethod
    def plain(label: np.ndarray, source: Ragged, target: Ragged, links: Ragged | None) -> RuleTable:
        """Rules without features."""
        nothing = Ragged(np.zeros(len(label) + 1, np.int64), np.zeros(0, np.int32))
        no_values = np.zeros(0, np.float32)
        return RuleTable(label, source, target, nothing, no_values, links or nothing)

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
        """Consecutive rules, without a copy of their symbols."""
        columns = (self.source, self.target, self.features, self.links)
        source, target, features, links = (column.run(first, end) for column in columns)
        values = self.values[self.features.starts[first] :][: len(features.values)]
        return RuleTable(self.label[first:end], source, target, features, values, links)

    def where(self, kept: np.ndarray) -> RuleTable:
        return self if kept.all() else self.take(np.flatnonzero(kept))

    def with_feature(self, feature: int, values: np.ndarray) -> RuleTable:
        """Give each rule one more feature, unless its value there is 0."""
        has = values != 0
        ends = self.features.starts[1:][has]
        starts = self.features.starts + starts_of(has)
        features = Ragged(starts, np.insert(self.features.values, ends, feature))
        return replace(self, features=features, values=np.insert(self.values, ends, values[has]))

    def with_features(self, features: Sequence[int], values: np.ndarray) -> RuleTable:
        """Add features whose values are the columns of a matrix."""
        starts = self.features.starts + len(features) * np.arange(len(self) + 1)
        is_old = np.ones(starts[-1], bool)
        numbers, merged = np.empty(starts[-1], np.int32), np.empty(starts[-1], np.float32)
        for column, feature in enumerate(features):
            places = starts[1:] - len(features) + column
            is_old[places], numbers[places], merged[places] = False, feature, values[:, column]
        numbers[is_old], merged[is_old] = self.features.values, self.values
        return replace(self, features=Ragged(starts, numbers), values=merged)

    def without_features(self, features: Sequence[int]) -> RuleTable:
        kept = ~np.isin(self.features.values, features)
        if kept.all():
            return self
        return replace(self, features=self.features.where(kept), values=self.values[kept])

    def with_only(self, features: Sequence[int], values: np.ndarray) -> RuleTable:
        """Replace all features by these, whose values are the columns of a matrix."""
        numbers = np.tile(np.array(features, np.int32), len(self))
        named = Ragged(np.arange(len(self) + 1) * len(features), numbers)
        return replace(self, features=named, values=values.astype(np.float32).reshape(-1))

    def first_symbols(self) -> np.ndarray:
        return np.asarray(self.source.values[self.source.starts[:-1]])

    def per_rule(self, function: Callable[[RuleTable, slice], np.ndarray]) -> np.ndarray:
        """Apply a function to runs of rules, so that its temporary arrays stay in the cache."""
        runs = (slice(first, first + _RUN) for first in range(0, len(self) or 1, _RUN))
        return np.concatenate([function(self.run(rows.start, rows.stop), rows) for rows in runs])

    def ranks(self) -> np.ndarray:
        return self.source.row_sums(self.source.values < 0)

    def unary(self) -> np.ndarray:
        """Which rules have one gap as their whole source side."""
        return self.per_rule(lambda run, _: (run.source.lengths() == 1) & (run.first_symbols() < 0))

    def scopes(self) -> np.ndarray:
        """Per rule, the number of gap borders that no word pins down."""
        return self.per_rule(lambda run, _: _scopes(run.source))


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


# More rules than memory holds come from a function, in parts, as often as it is called.
Rules = RuleTable | Callable[[], Iterable[RuleTable]]


def parts_of(rules: Rules) -> Iterator[RuleTable]:
    """At least one, and none so large that work on it would take much memory."""
    is_empty = True
    for part in [rules] if isinstance(rules, RuleTable) else rules():
        for first in range(0, len(part), 4 * _RUN):
            yield part.run(first, first + 4 * _RUN)
            is_empty = False
    if is_empty:
        yield RuleTable.from_rules([])


def placed_parts(rules: Rules, first: int = 0) -> Iterator[tuple[slice, RuleTable]]:
    """Each part with its rows in an array that has a number for each rule, from `first` on."""
    for part in parts_of(rules):
        yield slice(first, first + len(part)), part
        first += len(part)


def _scopes(source: Ragged) -> np.ndarray:
    gap = source.values < 0
    free_start = gap.copy()
    free_start[1:] &= gap[:-1]
    free_start[source.starts[:-1]] = gap[source.starts[:-1]]
    return np.asarray(source.row_sums(free_start) + gap[source.starts[1:] - 1])
