"""cdec.ini."""

from __future__ import annotations

from scfgjit.core.errors import quoted
from scfgjit.core.recipe import LanguageModel, Penalty, Recipe, Role, Table
from scfgjit.formats.configs.blueprint import (
    PER_WORD_IN_LOG10,
    Blueprint,
    Line,
    LmFile,
    PassThroughRule,
)
from scfgjit.formats.configs.weights import read_weights
from scfgjit.formats.rules import RuleFile

WORD_PENALTIES = {"WordPenalty": "target words", "SourceWordPenalty": "source words"}

_MODEL_KEYS = {
    "formalism", "grammar", "weights", "feature_function", "goal", "scfg_default_nt",
    "add_pass_through_rules", "add_extra_pass_through_features", "scfg_extra_glue_grammar",
    "scfg_no_hiero_glue_grammar", "scfg_max_span_limit",
}  # fmt: skip
# These steer cdec's own search or output.
_IGNORED_KEYS = {
    "cubepruning_pop_limit", "intersection_strategy", "k_best", "unique_k_best", "quiet",
    "input", "beam_prune", "density_prune", "scale_prune_srclen", "show_config", "show_weights",
    "show_feature_dictionary", "show_tree_structure", "show_expected_length", "show_partition",
    "show_cfg_search_space", "show_derivations", "show_joshua_visualization", "graphviz",
    "forest_output", "feature_expectations",
}  # fmt: skip


def _add_language_model(blueprint: Blueprint, line: Line, arguments: list[str]) -> None:
    name, path = "LanguageModel", None
    words = iter(arguments)
    for word in words:
        if word == "-n":
            name = next(words, name)
        elif word.startswith("-"):
            raise line.unsupported(f"the option {word} of KLanguageModel")
        else:
            path = line.part(word).file()
    if path is None:
        raise line.fault("KLanguageModel names no file")
    blueprint.lm_files.append(LmFile(path))
    blueprint.recipe.lms.append(LanguageModel(name, 1.0, f"{name}_OOV"))


def _add_feature(blueprint: Blueprint, line: Line) -> None:
    kind, *arguments = line.text.split() or [""]
    if kind == "KLanguageModel":
        _add_language_model(blueprint, line, arguments)
    elif kind in WORD_PENALTIES and not arguments:
        blueprint.recipe.penalties.append(Penalty(kind, WORD_PENALTIES[kind], PER_WORD_IN_LOG10))
    elif kind == "ArityPenalty" and not arguments:
        blueprint.arity_penalty = True
    else:
        raise line.unsupported(f"the feature function {quoted(line.text)}")


def read_cdec(lines: list[Line]) -> Blueprint:
    options: dict[str, list[Line]] = {}
    for line in lines:
        key, equals, value = line.text.split("#")[0].partition("=")
        key = key.strip()
        if not equals:
            raise line.fault(f"expected key=value, found {quoted(line.text)}")
        if key not in _MODEL_KEYS | _IGNORED_KEYS:
            raise line.unsupported(f"the option {quoted(key)}")
        options.setdefault(key, []).append(line.part(value))

    def option(key: str, default: str) -> Line:
        return options.get(key, [lines[0].part(default)])[-1]

    if (formalism := option("formalism", "scfg")).text.lower() != "scfg":
        raise formalism.fault(f"formalism {quoted(formalism.text)} is not supported, only scfg")

    label = option("scfg_default_nt", "X").text
    recipe = Recipe("cdec", goal=option("goal", "S").text)
    blueprint = Blueprint(recipe, glued_label=label, cdec_glue=True)
    if "weights" in options:
        recipe.weights = read_weights(option("weights", "").file())
    if "scfg_no_hiero_glue_grammar" in options:
        recipe.limits.glue = "none"
    max_span = option("scfg_max_span_limit", "10").whole()
    if "grammar" not in options:
        blueprint.rule_files.append((None, Table(Role.RULES, "grammar", max_span=max_span)))
    for key in ("grammar", "scfg_extra_glue_grammar"):
        for line in options.get(key, []):
            table = Table(Role.RULES, key, max_span=max_span)
            if key != "grammar":
                table = Table(Role.GLUE, key, anchor=1, only_anchored=True)
            blueprint.rule_files.append((RuleFile(line.file(), "cdec", "PhraseModel"), table))
    for line in options.get("feature_function", []):
        _add_feature(blueprint, line)

    # cdec tests its switches for presence, so "=false" turns nothing off.
    recipe.pass_through = "all" if "add_pass_through_rules" in options else "none"
    blueprint.pass_through = [[PassThroughRule(label, [("PassThrough", 1.0)])]]
    if classes := min(option("add_extra_pass_through_features", "0").whole(), 50):
        recipe.word_classes = "length"
        blueprint.pass_through = [
            [PassThroughRule(label, [("PassThrough", 1.0), (f"PassThrough_{k + 1}", 1.0)])]
            for k in range(classes)
        ]
    return blueprint
