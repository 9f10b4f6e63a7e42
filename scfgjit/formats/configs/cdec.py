"""cdec.ini."""

from __future__ import annotations

from scfgjit.core.errors import quoted
from scfgjit.core.recipe import LanguageModel, Penalty, Recipe, Role, Table
from scfgjit.formats.configs.blueprint import (
    PER_WORD_IN_LOG10,
    WITHOUT_FEATURE,
    Blueprint,
    Line,
    LmFile,
    PassThroughRule,
)
from scfgjit.formats.configs.config import Config
from scfgjit.formats.configs.weights import read_weights
from scfgjit.formats.rules.reader import RuleFile, value_stem

WORD_PENALTIES = {"WordPenalty": "target words", "SourceWordPenalty": "source words"}

_LM_ADVICE = {
    "-x": "take <s> and </s> out of the rules, and remove it",
    "-m": "use an LM over words, not classes",
}


def _add_language_model(blueprint: Blueprint, line: Line, arguments: list[str]) -> None:
    name, path = "LanguageModel", None
    words = iter(arguments)
    for word in words:
        if word == "-n":
            name = next(words, name)
        elif word.startswith("-"):
            way_out = _LM_ADVICE.get(word, "remove it")
            raise line.unsupported(f"the option {word} of KLanguageModel", way_out)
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
        way_out = "write KLanguageModel FILE" if kind == "LanguageModel" else WITHOUT_FEATURE
        raise line.unsupported(f"the feature function {quoted(line.text)}", way_out)


def cdec_config(lines: list[Line]) -> Config:
    config = Config("cdec", lines[0].path)
    for line in lines:
        key, equals, value = line.text.split("#")[0].partition("=")
        if not equals:
            raise line.fault(f"expected key=value, found {quoted(line.text)}")
        config.add(key.strip(), line.part(key), [line.part(value)])
    return config


def cdec_blueprint(config: Config) -> Blueprint:
    option, given = config.value, config.values
    if (formalism := option("formalism", "scfg")).text.lower() != "scfg":
        raise formalism.fault(f"formalism {quoted(formalism.text)} is not supported, only scfg")
    config.check()

    label = option("scfg_default_nt", "X").text
    recipe = Recipe("cdec", goal=option("goal", "S").text, has_references=True)
    blueprint = Blueprint(recipe, glued_label=label, cdec_glue=True)
    if given("weights"):
        recipe.weights = read_weights(option("weights").file())
    if given("scfg_no_hiero_glue_grammar"):
        recipe.limits.glue = "none"
    max_span = option("scfg_max_span_limit", "10").whole()
    if not given("grammar"):
        blueprint.rule_files.append((None, Table(Role.RULES, "grammar", max_span=max_span)))
    for key in ("grammar", "scfg_extra_glue_grammar"):
        for line in given(key):
            table = Table(Role.RULES, key, max_span=max_span)
            if key != "grammar":
                table = Table(Role.GLUE, key, anchor=1, only_anchored=True)
            blueprint.rule_files.append((RuleFile(line.file(), "cdec", value_stem("cdec")), table))
    for line in given("feature_function"):
        _add_feature(blueprint, line)

    recipe.pass_through = "all" if given("add_pass_through_rules") else "none"
    blueprint.pass_through = [[PassThroughRule(label, [("PassThrough", 1.0)])]]
    if classes := min(option("add_extra_pass_through_features", "0").whole(), 50):
        recipe.word_classes = "length"
        blueprint.pass_through = [
            [PassThroughRule(label, [("PassThrough", 1.0), (f"PassThrough_{k + 1}", 1.0)])]
            for k in range(classes)
        ]
    return blueprint
