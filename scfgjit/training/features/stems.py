"""The optional feature `stems`: extract rules from a second word alignment, made on word stems.

In a small corpus, each inflected form of a word is too rare to align well, and stems pool their
counts. Rules still have the full words; only their alignment links come from the stems.
"""

from __future__ import annotations

from scfgjit.core.ragged import Ragged
from scfgjit.text.raw.stems import stem_ids
from scfgjit.training.features.base import OptionalFeature
from scfgjit.training.grammar_kinds import ExtractionMethod

_STEM_LETTERS = 4


class Stems(OptionalFeature):
    """Aligns a small corpus a second time, with each word cut to its first letters."""

    def applies(self) -> bool:
        if self.training.grammar_kind.traits.method != ExtractionMethod.HIERO:
            return False
        return not (self.texts.is_large or self.training.alignment)

    def extra_text_to_align(self) -> tuple[Ragged, Ragged]:
        stems = stem_ids(self.symbols.words, _STEM_LETTERS)
        source, target = self.texts.corpus.source, self.texts.corpus.target
        return (
            Ragged(source.starts, stems[source.values]),
            Ragged(target.starts, stems[target.values]),
        )


FEATURE = Stems
