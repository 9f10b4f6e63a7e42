"""The interface between the training pipeline and an optional feature.

An optional feature is an addition to the plain model, which has only Moses' usual features. The
pipeline asks each feature whether it suits the corpus. At each later stage it calls one hook of
every chosen feature. The hooks do nothing by default, so a feature overrides only a few.
"""

from __future__ import annotations

import abc
from collections.abc import Collection
from typing import TYPE_CHECKING, NamedTuple

from scfgjit.core.recipe import Penalty

if TYPE_CHECKING:
    import numpy as np

    from scfgjit.core.ragged import Ragged
    from scfgjit.core.recipe import Recipe
    from scfgjit.core.rule_table import Symbols
    from scfgjit.formats.configs.blueprint import Blueprint
    from scfgjit.grammar.builder import WordFeatures
    from scfgjit.training.features.rule_features import RuleFeatures
    from scfgjit.training.rules import ExtractionJob
    from scfgjit.training.settings import Training
    from scfgjit.training.texts import Texts


class FeatureContext(NamedTuple):
    """All that an optional feature may look at."""

    training: Training
    texts: Texts
    symbols: Symbols  # the model's words, labels and feature names; a feature adds its names here


class ExtraLm(NamedTuple):
    """A request for a further language model, estimated on the LM text with its words replaced."""

    replacements: np.ndarray  # per word of `Texts.lm_words`, the id of the word that the LM sees
    order: int
    prune: tuple[int, ...]  # count thresholds, as `--lm-prune` takes them


class OptionalFeature(abc.ABC):
    """An addition to the plain model. The hooks stand in the order in which they are called."""

    # Whether the feature overrides `extra_lm`. The words of the LM text then get ids in the model
    # even if the main LM comes from a file.
    has_extra_lm = False

    def __init__(self, name: str, context: FeatureContext) -> None:
        self.name = name  # in `--without`, in the summary, and for the steps that it adds
        self.training = context.training
        self.texts = context.texts
        self.symbols = context.symbols

    @abc.abstractmethod
    def applies(self) -> bool:
        """Return whether this corpus should get the feature."""

    def extra_text_to_align(self) -> tuple[Ragged, Ragged] | None:
        """Return a source and a target text to align as well, such as the stems of the corpus.

        They must match the corpus token for token. Rules are then extracted under both alignments.
        """
        return None

    def extend_extraction(self, job: ExtractionJob) -> ExtractionJob:
        """Return the extraction job with any changes to how rules are counted and scored."""
        return job

    def initial_weights(self, chosen: Collection[str]) -> dict[str, float]:
        """Return weights for tuning to start from, given the names of all the chosen features.

        They override the plain model's weights and those of earlier features in the registry.
        """
        return {}

    def extend_blueprint(self, blueprint: Blueprint) -> None:
        """Add penalties, LMs or pass-through rules to the description of the model, in place.

        `blueprint.recipe.weights` has every feature's `initial_weights` by then, so a new weight
        may be set relative to them.
        """
        return None

    def rule_features(self) -> RuleFeatures | None:
        """Return an object that computes further feature values for each extracted rule."""
        return None

    def word_features(self) -> WordFeatures | None:
        """Return features that are sums over a rule's target words. A model has one such group."""
        return None

    def extra_lm(self, word_ids: np.ndarray) -> ExtraLm:
        """Describe a further LM. `word_ids` has the model's id for each of `Texts.lm_words`."""
        raise NotImplementedError


def add_two_gaps_penalty(recipe: Recipe) -> None:
    """Add the feature that counts rules with two or more gaps, unless the model has it."""
    # `owners` names the table of extracted rules, so that glue rules do not count.
    penalty = Penalty("TwoGaps", unit="rules", value_per_unit=1.0, owners=["rules"], min_rank=2)
    if penalty not in recipe.penalties:
        recipe.penalties.append(penalty)
