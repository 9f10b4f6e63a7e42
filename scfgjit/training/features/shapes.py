"""The optional feature `shapes`: describe the form of each rule.

    Characters      the length of its target words
    DroppedWords    its source words without an alignment link
    InsertedWords   its target words without an alignment link
    Swap            1 if it reorders its gaps (its nonterminals)
    TwoGaps         1 if it has two or more gaps

In a rule's sides, a word is an id from 0 up and a gap is negative. On the target side, gap number
n of the source is stored as ~n.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import LINK_BITS, RuleTable, Symbols
from scfgjit.formats.configs.blueprint import Blueprint
from scfgjit.text.raw.patterns import JOINED
from scfgjit.training.features.base import OptionalFeature, add_two_gaps_penalty

FEATURE_NAMES = ("Characters", "DroppedWords", "InsertedWords", "Swap")

_CHARACTERS_PER_WORD = 5  # dividing by it puts `Characters` on the scale of the other features
# Initial weights. They are close to the typical result of tuning for chrF. From the default
# weights, tuning would use up its iterations just to get this far.
_CHRF_WEIGHTS = {
    "SourceGivenTarget": 0.19,
    "LexSourceGivenTarget": 0.02,
    "TargetGivenSource": 0.1,
    "LexTargetGivenSource": 0.04,
    "LanguageModel": 0.1,
    "WordPenalty": -0.05,
    "RulePenalty": -0.2,
    "Characters": 0.3,
}


class Shapes(OptionalFeature):
    """Adds the features of a rule's form, except for a large corpus, whose model they enlarge."""

    def applies(self) -> bool:
        return not self.texts.is_large

    def initial_weights(self, chosen: Collection[str]) -> dict[str, float]:
        return _CHRF_WEIGHTS if self.training.tuning.metric == "chrf" else {}

    def extend_blueprint(self, blueprint: Blueprint) -> None:
        add_two_gaps_penalty(blueprint.recipe)

    def rule_features(self) -> ShapeFeatures:
        return ShapeFeatures.of(self.symbols)


FEATURE = Shapes


def _count_unlinked_words(side: Ragged, links: Ragged, linked_positions: np.ndarray) -> np.ndarray:
    """Count each rule's words on one side that no link touches.

    `linked_positions` has, for each of `links.values`, the link's position on that side.
    """
    is_unlinked = side.values >= 0
    is_unlinked[side.starts[links.row_numbers()] + linked_positions] = False
    return side.row_sums(is_unlinked)


def _reorders_gaps(target: Ragged) -> np.ndarray:
    """Return, for each rule, whether its target side has the gaps out of their source order."""
    gaps = target.where(target.values < 0)
    source_order = ~gaps.values  # per gap, its number within the rule's source side
    target_order = np.arange(len(gaps.values)) - gaps.starts[gaps.row_numbers()]
    return gaps.row_sums(source_order != target_order) > 0


@dataclass(frozen=True)
class ShapeFeatures:
    """Computes the values of `FEATURE_NAMES` for rules."""

    feature_ids: list[int]
    word_lengths: np.ndarray  # per word id, in units of `_CHARACTERS_PER_WORD`

    @staticmethod
    def of(symbols: Symbols) -> ShapeFeatures:
        """Add the features' names to `symbols`, and measure its words."""
        words = symbols.words.strings()
        # JOINED is the tokeniser's mark for a missing space, and does not count as a character.
        lengths = [len(word.strip(JOINED)) / _CHARACTERS_PER_WORD for word in words]
        return ShapeFeatures(symbols.features.intern_all(FEATURE_NAMES), np.array(lengths))

    def values(self, rules: RuleTable) -> np.ndarray:
        target, links = rules.target, rules.links
        source_positions, target_positions = np.divmod(links.values, 1 << LINK_BITS)
        is_word = target.values >= 0
        columns = (  # in the order of FEATURE_NAMES
            target.row_sums(self.word_lengths[np.maximum(target.values, 0)] * is_word),
            _count_unlinked_words(rules.source, links, source_positions),
            _count_unlinked_words(target, links, target_positions),
            _reorders_gaps(target),
        )
        return np.column_stack(columns)
