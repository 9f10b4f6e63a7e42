"""The optional feature `places`: give a Hiero rule a full count wherever it occurs.

Moses gives each phrase pair a count of 1 and divides it among the rules made from it. With this
feature, each rule counts 1 at each place where it occurs. If rules are pruned, a gap may then
replace a single word (`Extraction.min_gap_for`). Rules with two gaps get a penalty feature.
"""

from __future__ import annotations

from dataclasses import replace

from scfgjit.formats.configs.blueprint import Blueprint
from scfgjit.training.features.base import OptionalFeature, add_two_gaps_penalty
from scfgjit.training.grammar_kinds import ExtractionMethod
from scfgjit.training.rules import ExtractionJob


class Places(OptionalFeature):
    """Switches the Hiero extractor to whole counts for a large corpus."""

    def applies(self) -> bool:
        method = self.training.grammar_kind.traits.method
        return method == ExtractionMethod.HIERO and self.texts.is_large

    def extend_extraction(self, job: ExtractionJob) -> ExtractionJob:
        return replace(job, counts_places=True)

    def extend_blueprint(self, blueprint: Blueprint) -> None:
        add_two_gaps_penalty(blueprint.recipe)


FEATURE = Places
