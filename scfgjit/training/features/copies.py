"""The optional feature `copies`: let any source word be copied to the output, at a tuned price.

The plain model copies only unknown words. When much of the vocabulary is rare, a known word's
rules are often noise, and a name or a loan word is better left as it is. The decoder sorts input
words into classes by their shape, such as short, long or name-like. Each class gets a pass-through
rule, which copies the word, with a feature of its own. These replace the `UnknownWord` penalty.
"""

from __future__ import annotations

import numpy as np

from scfgjit.formats.configs.blueprint import Blueprint, PassThroughRule
from scfgjit.training.features.base import OptionalFeature

# Initial weights, as multiples of the LM's weight. The order is that of the "shape" classes into
# which the decoder sorts input words (`decoding/input/lexicon.py`).
_WEIGHTS = {"CopyShort": -20, "CopyMedium": -10, "CopyLong": -5, "CopyName": 0, "CopyGuessed": 0}
# The share of source tokens whose word is seen once estimates the OOV rate of new text. The
# feature is added only above this rate.
_MIN_SINGLETON_SHARE = 0.015


class Copies(OptionalFeature):
    """Adds pass-through rules for all words, if raw source text has many rare whole words."""

    def applies(self) -> bool:
        if self.texts.raw is None or not self.texts.has_whole_source_words:
            return False
        tokens = self.texts.corpus.source.values
        singletons = np.count_nonzero(np.bincount(tokens) == 1)
        return bool(singletons > _MIN_SINGLETON_SHARE * len(tokens))

    def extend_blueprint(self, blueprint: Blueprint) -> None:
        recipe = blueprint.recipe
        recipe.oov.pass_through = "all"
        recipe.oov.table_chosen_by = "shape"
        del recipe.weights["UnknownWord"], recipe.kbest.feature_groups["UnknownWord"]
        lm_weight = recipe.weights["LanguageModel"]
        recipe.weights |= {name: factor * lm_weight for name, factor in _WEIGHTS.items()}
        blueprint.pass_through = [[PassThroughRule("X", [(name, 1.0)])] for name in _WEIGHTS]


FEATURE = Copies
