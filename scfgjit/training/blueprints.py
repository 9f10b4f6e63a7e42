"""Describe a trained model: its features, their weights before tuning, and its unknown-word rules.

The result is a blueprint, the same description that reading a Moses or cdec config gives, from
which `model/assembly.py` builds the model. Its main part is the `Recipe`, which holds the weights
and settings. The plain model has the features of a Moses chart system. Each optional feature
(`features/`) then adds to it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from scfgjit.core.recipe import KBestLayout, LanguageModel, Limits, Penalty, Recipe
from scfgjit.core.rule_table import Symbols
from scfgjit.extraction.scoring import LABELLING_SCORE, SCORES
from scfgjit.extraction.trees import Trees, unknown_word_labels
from scfgjit.formats.configs.blueprint import Blueprint, PassThroughRule
from scfgjit.training.features.base import OptionalFeature
from scfgjit.training.settings import Training
from scfgjit.training.texts import Texts

_PLAIN_WEIGHTS = {
    **dict.fromkeys(SCORES, 0.2),
    "LanguageModel": 0.5,
    "WordPenalty": -1.0,
    "RulePenalty": 0.2,
    "Glue": 0.0,
    "AbstractionPenalty": 0.0,
    "UnknownWord": 1.0,
}
_LABELLING_WEIGHT = 0.2  # as a multiple of the LM's
_UNKNOWN_WORD_PENALTY = -100.0  # as in Moses


def _plain_recipe(training: Training, texts: Texts) -> Recipe:
    """Return the settings, features and initial weights of a model without optional features."""
    recipe = Recipe(
        tool="moses",
        weights=dict(_PLAIN_WEIGHTS),
        kbest=KBestLayout(
            feature_groups={name: [name] for name in _PLAIN_WEIGHTS},
            untuned_features=["UnknownWord"],
        ),
        # Extraction has limited the rules' scope already, so the decoder needs no limit (0).
        limits=Limits(glue=training.glue, max_scope=0),
        tuning_metric=training.tuning.metric,
        lms=[LanguageModel("LanguageModel", scale=math.log(10))],  # from log10 to natural logs
        # `owners` restricts a penalty to the table of extracted rules, so glue rules do not count.
        # `min_rank=1` restricts it to rules with at least one gap.
        penalties=[
            Penalty("WordPenalty", unit="target words", value_per_unit=-1.0),
            Penalty("RulePenalty", unit="rules", value_per_unit=1.0, owners=["rules"]),
            Penalty(
                "AbstractionPenalty", unit="rules", value_per_unit=1.0, owners=["rules"], min_rank=1
            ),
        ],
    )
    if texts.raw is not None:
        recipe.raw.source_language, recipe.raw.target_language = texts.raw.languages
        recipe.raw.text_recipe = texts.raw.recipe
    return recipe


def _unknown_word_rules(
    training: Training, texts: Texts, symbols: Symbols, trees: Trees | None
) -> list[PassThroughRule]:
    """Return the rules that copy an unknown word: one for each label that it may have."""
    penalties = {"X": _UNKNOWN_WORD_PENALTY}
    if training.grammar_kind.traits.uses_trees:
        assert trees is not None
        # Several nodes may cover just one word, as in (NP (NN dog)). Without unary rules, the
        # word's extracted rule has the topmost of those labels, so an unknown word needs it too.
        top_of_chain = not training.extraction.unary
        shares = unknown_word_labels(trees, texts.corpus, top_of_chain)
        if shares:
            spell = symbols.labels.spell
            penalties = {spell(label): math.log(share) for label, share in shares.items()}
    return [PassThroughRule(label, [("UnknownWord", value)]) for label, value in penalties.items()]


def blueprint_for(
    training: Training,
    texts: Texts,
    symbols: Symbols,
    trees: Trees | None,
    features: Sequence[OptionalFeature],
) -> Blueprint:
    """Return the blueprint of the plain model, extended by the chosen optional features."""
    recipe = _plain_recipe(training, texts)
    unknown_word_rules = _unknown_word_rules(training, texts, symbols, trees)
    blueprint = Blueprint(recipe, pass_through=[unknown_word_rules])
    chosen = {feature.name for feature in features}
    for feature in features:
        recipe.weights |= feature.initial_weights(chosen)
    if training.grammar_kind.traits.labels_spans:
        recipe.weights[LABELLING_SCORE] = _LABELLING_WEIGHT * recipe.weights["LanguageModel"]
        recipe.kbest.feature_groups[LABELLING_SCORE] = [LABELLING_SCORE]
    for feature in features:
        feature.extend_blueprint(blueprint)
    return blueprint
