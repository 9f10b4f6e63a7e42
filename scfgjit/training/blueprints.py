"""The features of a trained model, and their weights before tuning."""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.recipe import LanguageModel, Limits, Penalty, Recipe
from scfgjit.core.rule_table import Symbols
from scfgjit.extraction.scoring import RARITIES, SCORES
from scfgjit.extraction.trees import Trees, unknown_word_labels
from scfgjit.formats.configs.blueprint import Blueprint, PassThroughRule
from scfgjit.text.guesses import has_compounds
from scfgjit.training.features.letters import LETTERS
from scfgjit.training.settings import Training
from scfgjit.training.texts import Texts

_FIRST_WEIGHTS = {
    **dict.fromkeys(SCORES, 0.2), "LanguageModel": 0.5, "WordPenalty": -1.0, "RulePenalty": 0.2,
    "Glue": 0.0, "AbstractionPenalty": 0.0, "UnknownWord": 1.0,
}  # fmt: skip
# Near where tuning for chrF ends; from the others, it spends its iterations on the way there.
_FOR_CHRF = {
    **dict(zip(SCORES, (0.19, 0.02, 0.1, 0.04))), "LanguageModel": 0.1, "WordPenalty": -0.05,
    "RulePenalty": 0.0, RARITIES[0]: -0.4, "Characters": 0.3,
}  # fmt: skip
_WITH_LETTERS = {
    **dict(zip((*SCORES, *RARITIES), (0.12, 0.0, 0.06, 0.05, 0.0, -0.2, -0.3))),
    **dict(zip(LETTERS, (0.4, 0.5))), "Characters": 0.07, "TwoGaps": -0.2, "Swap": -0.2,
}  # fmt: skip
# In the order of the lexicon's "shape" classes, and in units of the LM's weight.
_COPIES = {"CopyShort": -20, "CopyMedium": -10, "CopyLong": -5, "CopyName": 0, "CopyGuessed": 0}
_UNKNOWN_WORD = -100.0
_MOST_STAND_INS = 50_000


def _stand_ins(texts: Texts, symbols: Symbols) -> list[str]:
    counts, words = np.bincount(texts.corpus.source.values), symbols.words.strings()
    common = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist()
    return [words[number] for number in common if words[number].isalpha()]


def _unknown_words(
    training: Training, texts: Texts, symbols: Symbols, trees: Trees | None
) -> list[PassThroughRule]:
    values = {"X": _UNKNOWN_WORD}
    if trees and (
        shares := unknown_word_labels(trees, texts.corpus, not training.extraction.unary)
    ):
        values = {symbols.labels.spell(label): math.log(share) for label, share in shares.items()}
    return [PassThroughRule(label, [("UnknownWord", value)]) for label, value in values.items()]


def blueprint_for(
    training: Training, texts: Texts, symbols: Symbols, trees: Trees | None, ideas: frozenset[str]
) -> Blueprint:
    recipe = Recipe("moses", weights := dict(_FIRST_WEIGHTS), untuned=["UnknownWord"])
    recipe.groups = {name: [name] for name in weights}
    recipe.limits, recipe.metric = Limits(glue=training.glue, max_scope=0), training.tuning.metric
    recipe.lms = [LanguageModel("LanguageModel", math.log(10))]
    recipe.penalties = [
        Penalty("WordPenalty", "target words", -1.0),
        Penalty("RulePenalty", "rules", 1.0, ["rules"]),
        Penalty("AbstractionPenalty", "rules", 1.0, ["rules"], min_rank=1),
    ]
    if raw := texts.raw:
        (recipe.raw_source, recipe.raw_target), recipe.text = raw.languages, raw.recipe
    if training.tuning.metric == "chrf" and {"counts", "shapes"} <= ideas:
        weights |= _FOR_CHRF | (_WITH_LETTERS if "letters" in ideas else {})
    if "classes" in ideas:
        recipe.lms.append(LanguageModel("ClassModel", math.log(10), is_of_classes=True))
        weights["ClassModel"] = 0.2 * weights["LanguageModel"]
    if {"shapes", "places"} & ideas:
        recipe.penalties.append(Penalty("TwoGaps", "rules", 1.0, ["rules"], min_rank=2))
    if "guesses" in ideas:
        words = _stand_ins(texts, symbols)
        recipe.stand_ins, recipe.has_compounds = (
            "\n".join(words[:_MOST_STAND_INS]),
            has_compounds(words),
        )
    if "copies" not in ideas:
        return Blueprint(recipe, pass_through=[_unknown_words(training, texts, symbols, trees)])
    recipe.pass_through, recipe.word_classes = "all", "shape"
    del weights["UnknownWord"], recipe.groups["UnknownWord"]
    weights |= {name: units * weights["LanguageModel"] for name, units in _COPIES.items()}
    return Blueprint(recipe, pass_through=[[PassThroughRule("X", [(own, 1.0)])] for own in _COPIES])
