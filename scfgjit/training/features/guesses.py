"""The optional feature `guesses`: translate an unknown word by the rules of known words.

The decoder looks for a near spelling of the word, or splits it if the language has compounds
(`text/guesses.py`). Training only stores the source words that may stand in for unknown ones.
"""

from __future__ import annotations

import numpy as np

from scfgjit.formats.configs.blueprint import Blueprint
from scfgjit.text.guesses import has_compounds
from scfgjit.training.features.base import OptionalFeature

_MAX_STAND_INS = 50_000  # the list is stored in the model as text, so only common words are kept


class Guesses(OptionalFeature):
    """Stores stand-ins for unknown words, unless source tokens are smaller than words."""

    def applies(self) -> bool:
        return self.texts.has_whole_source_words

    def extend_blueprint(self, blueprint: Blueprint) -> None:
        words = self._alphabetic_source_words()
        blueprint.recipe.oov.stand_in_words = "\n".join(words[:_MAX_STAND_INS])
        blueprint.recipe.oov.splits_compounds = has_compounds(words)

    def _alphabetic_source_words(self) -> list[str]:
        """Return the source words that consist of letters, the most frequent first."""
        counts = np.bincount(self.texts.corpus.source.values)
        word_ids = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist()
        spellings = self.symbols.words.strings()
        return [spellings[word_id] for word_id in word_ids if spellings[word_id].isalpha()]


FEATURE = Guesses
