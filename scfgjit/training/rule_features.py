"""Features that follow from a rule's symbols and links. They are added as rules are packed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import LINK_BITS, RuleTable, Symbols
from scfgjit.text.patterns import JOINED

SHAPES = ("Characters", "DroppedWords", "InsertedWords", "Swap")

_PER_WORD = 5  # characters; it puts their feature on the scale of the others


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

    def added_to(self, rules: RuleTable) -> RuleTable:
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
        return rules.with_features(self.numbers, np.column_stack(columns))
