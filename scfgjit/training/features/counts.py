"""The optional feature `counts`: mark rules that rest on little evidence.

Relative frequencies rate a rule seen once as highly as a common one. `RareRule`, `RareSource` and
`RareTarget` are exp(-count) of the rule, of its source side and of its target side, so tuning can
discount rare rules. Only extraction has the counts, so it computes the values on request.
"""

from __future__ import annotations

from dataclasses import replace

from scfgjit.extraction.scoring import RARITIES
from scfgjit.training.features.base import OptionalFeature
from scfgjit.training.rules import ExtractionJob


class Counts(OptionalFeature):
    """Asks extraction for the three rarity features, whatever the corpus."""

    def applies(self) -> bool:
        return True

    def extend_extraction(self, job: ExtractionJob) -> ExtractionJob:
        feature_ids = job.feature_ids + self.symbols.features.intern_all(RARITIES)
        return replace(job, feature_ids=feature_ids, rarity_count=len(RARITIES))


FEATURE = Counts
