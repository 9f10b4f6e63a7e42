"""A model from loose files, with the feature names and scales of the rule format's tool."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from scfgjit.core.recipe import LanguageModel, Penalty, Recipe, Role, Table
from scfgjit.formats.configs.blueprint import (
    PER_WORD_IN_LOG10,
    Blueprint,
    LmFile,
    PassThroughRule,
)
from scfgjit.formats.configs.cdec import WORD_PENALTIES
from scfgjit.formats.configs.joshua import OOV_VALUE
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.rules.reader import MOSES_FLOOR, RuleFile, RuleSource, value_stem

MAX_SPAN = 20


def _tool_of(sources: Sequence[RuleSource], weights: Mapping[str, float]) -> str:
    """cdec and Joshua share a syntax; only the weights' names tell them apart."""
    if any(source.syntax == "moses" for source in sources):
        return "moses"
    return "joshua" if any(name.startswith(("tm_pt_", "lm_0")) for name in weights) else "cdec"


def _conventions(tool: str, lm_count: int, weights: Mapping[str, float]) -> Blueprint:
    recipe = Recipe(tool)
    blueprint = Blueprint(recipe, is_loose=True)
    if tool == "cdec":
        recipe.goal = "S"
        names = [f"LanguageModel{number + 1 if number else ''}" for number in range(lm_count)]
        recipe.lms = [LanguageModel(name, 1.0, f"{name}_OOV") for name in names]
        recipe.penalties = [
            Penalty(name, unit, PER_WORD_IN_LOG10)
            for name, unit in WORD_PENALTIES.items()
            if name == "WordPenalty" or name in weights
        ]
        blueprint.arity_penalty = any(name.startswith("Arity_") for name in weights)
        unknown = ("PassThrough", 1.0)
    elif tool == "joshua":
        recipe.goal = "GOAL"
        recipe.lms = [LanguageModel(f"lm_{number}") for number in range(lm_count)]
        recipe.penalties = [Penalty("WordPenalty", "target words and markers", PER_WORD_IN_LOG10)]
        if "PhrasePenalty" in weights:
            recipe.penalties.append(Penalty("PhrasePenalty", "rules", 1.0, ["pt"]))
        blueprint.glue_feature, blueprint.glue_counts_first_piece = "tm_glue_0", True
        unknown = ("OOVPenalty", OOV_VALUE)
    else:
        recipe.goal = "S"
        recipe.lms = [LanguageModel(f"LM{number}", math.log(10)) for number in range(lm_count)]
        recipe.penalties = [
            Penalty("WordPenalty0", "target words and markers", -1.0),
            Penalty("PhrasePenalty0", "rules", 1.0),
        ]
        unknown = ("UnknownWordPenalty0", MOSES_FLOOR)
        recipe.weights[unknown[0]] = 1.0
        recipe.untuned = [unknown[0]]
    blueprint.pass_through = [[PassThroughRule("X", [unknown])]]
    return blueprint


def penalise_passing_through(blueprint: Blueprint) -> None:
    """Without weights, copying a word must still be the last resort."""
    for name, value in blueprint.pass_through[0][0].features:
        blueprint.recipe.weights[name] = OOV_VALUE / value


def loose_blueprint(
    grammars: Sequence[PathLike],
    lms: Sequence[PathLike],
    weights: Mapping[str, float],
    tool: str | None,
) -> Blueprint:
    sources = [RuleSource(path) for path in grammars]
    tool = tool or _tool_of(sources, weights)
    blueprint = _conventions(tool, len(lms), weights)
    blueprint.recipe.weights.update(weights)
    blueprint.lm_files = [LmFile(path) for path in lms]
    for number, (path, source) in enumerate(zip(grammars, sources)):
        file = RuleFile(path, tool, value_stem(tool, number=number), source=source)
        blueprint.rule_files.append((file, Table(Role.RULES, "pt", max_span=MAX_SPAN)))
    return blueprint
