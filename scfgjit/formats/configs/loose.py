"""Makes the blueprint of a model from loose files: grammars, LMs and weights without a config.

A blueprint is the plan from which `model/assembly.py` builds a model, and its recipe holds the
settings that the model keeps. No config names the features, so they get the names and scales that
are usual in Moses, cdec or Joshua, whichever the files are for.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from scfgjit.core.recipe import KBestLayout, LanguageModel, Penalty, Recipe, Role, Table
from scfgjit.formats.configs.blueprint import (
    PER_WORD_IN_LOG10,
    Blueprint,
    LmFile,
    PassThroughRule,
)
from scfgjit.formats.configs.cdec import WORD_PENALTIES
from scfgjit.formats.configs.joshua import OOV_VALUE
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.rules.conversion import MOSES_FLOOR
from scfgjit.formats.rules.reader import RuleFile, RuleSource, value_stem

MAX_SPAN = 20  # the longest span that a rule other than glue may cover, unless the user sets one


def loose_blueprint(
    grammars: Sequence[PathLike],
    lms: Sequence[PathLike],
    weights: Mapping[str, float],
    tool: str | None,
) -> Blueprint:
    """Return the blueprint for these files. A `tool` of None is guessed from rules and weights."""
    sources = [RuleSource(path) for path in grammars]
    tool = tool or _guess_tool(sources, weights)
    if tool == "cdec":
        blueprint = _cdec_conventions(len(lms), weights)
    elif tool == "joshua":
        blueprint = _joshua_conventions(len(lms), weights)
    else:
        blueprint = _moses_conventions(len(lms))
    blueprint.is_loose = True
    blueprint.recipe.weights.update(weights)
    blueprint.lm_files = [LmFile(path) for path in lms]
    for number, (path, source) in enumerate(zip(grammars, sources)):
        file = RuleFile(path, tool, value_stem(tool, number=number), source=source)
        blueprint.rule_files.append((file, Table(Role.RULES, owner="pt", max_span=MAX_SPAN)))
    return blueprint


def penalise_passing_through(blueprint: Blueprint) -> None:
    """Make copying a word cost 100, so that it is the last resort in a model without weights."""
    copying_rule = blueprint.pass_through[0][0]  # A loose blueprint has only this one.
    for name, value in copying_rule.features:
        blueprint.recipe.weights[name] = OOV_VALUE / value  # so that weight * value is -100


def _guess_tool(sources: Sequence[RuleSource], weights: Mapping[str, float]) -> str:
    """Return "moses", "joshua" or "cdec". Only the weights' names tell the last two apart."""
    if any(source.syntax == "moses" for source in sources):
        return "moses"
    return "joshua" if any(name.startswith(("tm_pt_", "lm_0")) for name in weights) else "cdec"


def _cdec_conventions(lm_count: int, weights: Mapping[str, float]) -> Blueprint:
    """Return a blueprint with cdec's features. The rarer ones are added if they have a weight."""
    recipe = Recipe("cdec", goal_label="S")
    for number in range(lm_count):
        name = "LanguageModel" if number == 0 else f"LanguageModel{number + 1}"
        recipe.lms.append(LanguageModel(name, scale=1.0, oov_feature=f"{name}_OOV"))
    recipe.penalties = [
        Penalty(name, unit, PER_WORD_IN_LOG10)
        for name, unit in WORD_PENALTIES.items()
        if name == "WordPenalty" or name in weights
    ]
    return Blueprint(
        recipe,
        pass_through=[[PassThroughRule("X", [("PassThrough", 1.0)])]],
        arity_penalty=any(name.startswith("Arity_") for name in weights),
    )


def _joshua_conventions(lm_count: int, weights: Mapping[str, float]) -> Blueprint:
    """Return a blueprint with Joshua's features. PhrasePenalty is added if it has a weight."""
    recipe = Recipe("joshua", goal_label="GOAL")
    recipe.lms = [LanguageModel(f"lm_{number}") for number in range(lm_count)]
    recipe.penalties = [Penalty("WordPenalty", "target words and markers", PER_WORD_IN_LOG10)]
    if "PhrasePenalty" in weights:
        recipe.penalties.append(Penalty("PhrasePenalty", "rules", 1.0, owners=["pt"]))
    return Blueprint(
        recipe,
        pass_through=[[PassThroughRule("X", [("OOVPenalty", OOV_VALUE)])]],
        glue_feature="tm_glue_0",
        glue_counts_first_piece=True,  # Joshua counts k, not k - 1, for gluing k translations.
    )


def _moses_conventions(lm_count: int) -> Blueprint:
    """Return a blueprint with the features of the moses.ini that Moses' training writes."""
    oov_feature = "UnknownWordPenalty0"
    recipe = Recipe(
        "moses",
        goal_label="S",
        weights={oov_feature: 1.0},
        kbest=KBestLayout(untuned_features=[oov_feature]),
    )
    # The scale turns an ARPA file's log10 into the natural logarithm that Moses uses.
    recipe.lms = [LanguageModel(f"LM{number}", scale=math.log(10)) for number in range(lm_count)]
    recipe.penalties = [
        Penalty("WordPenalty0", "target words and markers", -1.0),
        Penalty("PhrasePenalty0", "rules", 1.0),
    ]
    return Blueprint(recipe, pass_through=[[PassThroughRule("X", [(oov_feature, MOSES_FLOOR)])]])
