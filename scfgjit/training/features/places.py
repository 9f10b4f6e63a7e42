"""The optional feature `places`: give a Hiero rule a full count wherever it occurs.

Moses gives each phrase pair a count of 1 and divides it among the rules made from it. With this
feature, each rule counts 1 at each place where it occurs. If rules are pruned, a gap may then
replace a single word (`Extraction.min_gap_for`). Rules with two gaps get a penalty feature.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from scfgjit.formats.configs.blueprint import Blueprint
from scfgjit.training.features.base import OptionalFeature, add_two_gaps_penalty
from scfgjit.training.grammar_kinds import ExtractionMethod
from scfgjit.training.rules import ExtractionJob

# Initial weights: about what tuning finds on Europarl. They save it two iterations.
_WEIGHTS = {
    "SourceGivenTarget": 0.35,
    "LexSourceGivenTarget": 0.25,
    "TargetGivenSource": 0.9,
    "LexTargetGivenSource": 0.0,
    "RulePenalty": -0.2,
    "Glue": 0.2,
    "AbstractionPenalty": -0.3,
    "TwoGaps": -0.6,
}


class Places(OptionalFeature):
    """Switches the Hiero extractor to whole counts for a large corpus."""

    def applies(self) -> bool:
        method = self.training.grammar_kind.traits.method
        return method == ExtractionMethod.HIERO and self.texts.is_large

    def extend_extraction(self, job: ExtractionJob) -> ExtractionJob:
        return replace(job, counts_places=True)

    def initial_weights(self, chosen: Collection[str]) -> dict[str, float]:
        return _WEIGHTS

    def extend_blueprint(self, blueprint: Blueprint) -> None:
        add_two_gaps_penalty(blueprint.recipe)


FEATURE = Places
