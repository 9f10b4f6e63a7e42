"""Features that follow from a rule's symbols and links. They are added as rules are packed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import LINK_BITS, RuleTable, Symbols
from scfgjit.text.raw.patterns import JOINED

SHAPES = ("Characters", "DroppedWords", "InsertedWords", "Swap")

_PER_WORD = 5  # characters; it puts their feature on the scale of the others


class RuleFeatures(Protocol):
    @property
    def numbers(self) -> list[int]: ...

    def values(self, rules: RuleTable) -> np.ndarray:
        """A row for each rule, and a column for each of `numbers`."""


def with_features(rules: RuleTable, kinds: Sequence[RuleFeatures]) -> RuleTable:
    def values(run: RuleTable, _: slice) -> np.ndarray:
        return np.hstack([kind.values(run) for kind in kinds], dtype=np.float32)

    numbers = [number for kind in kinds for number in kind.numbers]
    return rules.with_features(numbers, rules.per_rule(values)) if kinds else rules


def _unlinked(side: Ragged, links: Ragged, ends: np.ndarray) -> np.ndarray:
    is_bare = side.values >= 0
    is_bare[side.starts[links.row_numbers()] + ends] = False
    return side.row_sums(is_bare)


@dataclass(frozen=True)
class ShapeFeatures:
    numbers: list[int]
    lengths: np.ndarray  # per word

    @staticmethod
    def of(symbols: Symbols) -> ShapeFeatures:
        lengths = [len(word.strip(JOINED)) / _PER_WORD for word in symbols.words.strings()]
        return ShapeFeatures(symbols.features.intern_all(SHAPES), np.array(lengths))

    def values(self, rules: RuleTable) -> np.ndarray:
        target, links = rules.target, rules.links
        ours, theirs = np.divmod(links.values, 1 << LINK_BITS)
        gaps = target.where(target.values < 0)
        is_out_of_place = (
            ~gaps.values != np.arange(len(gaps.values)) - gaps.starts[gaps.row_numbers()]
        )
        columns = (
            target.row_sums(self.lengths[np.maximum(target.values, 0)] * (target.values >= 0)),
            _unlinked(rules.source, links, ours),
            _unlinked(target, links, theirs),
            gaps.row_sums(is_out_of_place) > 0,
        )
        return np.column_stack(columns)
