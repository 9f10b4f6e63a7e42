"""Reads a cdec.ini into a blueprint, the plan from which `model/assembly.py` builds a model.

The file has lines of `key=value`, whose keys are cdec's long flags. `#` starts a comment anywhere.

The blueprint lists the files to load. Its `recipe` holds the settings that the model keeps, such as
weights and limits. A `Line` is a piece of the config's text, or a flag's value, that knows where it
came from; `line.fault` makes an error that names that place.
"""

from __future__ import annotations

from scfgjit.core.errors import quoted
from scfgjit.core.recipe import InputFormat, LanguageModel, Penalty, Recipe, Role, Table
from scfgjit.formats.configs.blueprint import (
    PER_WORD_IN_LOG10,
    REMOVE_FEATURE_ADVICE,
    Blueprint,
    LmFile,
    PassThroughRule,
)
from scfgjit.formats.configs.config import Config
from scfgjit.formats.configs.lines import Line
from scfgjit.formats.configs.weights import read_weights
from scfgjit.formats.rules.reader import RuleFile, value_stem

# cdec's word penalties, each with what it counts.
WORD_PENALTIES = {"WordPenalty": "target words", "SourceWordPenalty": "source words"}

_DEFAULT_MAX_ARITY = "50"  # the highest n for which ArityPenalty has a feature Arity_n
# cdec can sort copied words into classes by length. Class k starts at 1.6^k characters, so no word
# reaches a class above this one.
_MAX_LENGTH_CLASSES = 50
_ADVICE_FOR_LM_OPTION = {
    "-x": "take <s> and </s> out of the rules, and remove it",
    "-m": "use an LM over words, not classes",
}


def parse_cdec_config(lines: list[Line]) -> Config:
    """Collect the options in the lines of a cdec.ini."""
    config = Config("cdec", lines[0].path)
    for line in lines:
        key, equals, value = line.text.split("#")[0].partition("=")
        if not equals:
            raise line.fault(f"expected key=value, found {quoted(line.text)}")
        config.add(key.strip(), line.with_text(key), [line.with_text(value)])
    return config


def cdec_blueprint(config: Config) -> Blueprint:
    """Interpret cdec's options, with cdec's defaults for those that are missing."""
    formalism = config.value("formalism", "scfg")
    if formalism.text.lower() != "scfg":
        raise formalism.fault(f"formalism {quoted(formalism.text)} is not supported, only scfg")
    config.refuse_unsupported()

    default_label = config.value("scfg_default_nt", "X").text
    recipe = Recipe(
        "cdec", goal_label=config.value("goal", "S").text, input=InputFormat(has_references=True)
    )
    blueprint = Blueprint(recipe, glued_label=default_label, cdec_glue=True)
    if config.values("weights"):
        recipe.weights = read_weights(config.value("weights").as_path())
    if config.values("scfg_no_hiero_glue_grammar"):
        recipe.limits.glue = "none"
    _add_grammars(blueprint, config)
    for line in config.values("feature_function"):
        _add_feature(blueprint, line)
    # In cdec, a penalty or an LM overwrites the value of a rule feature that has the same name.
    blueprint.shadowed_features = [penalty.feature for penalty in recipe.penalties]
    blueprint.shadowed_features += [lm.feature for lm in recipe.lms]
    _add_pass_through(blueprint, config, default_label)
    return blueprint


def _rule_file(line: Line) -> RuleFile:
    return RuleFile(line.as_path(), "cdec", value_stem("cdec"), strict_cdec=True)


def _add_grammars(blueprint: Blueprint, config: Config) -> None:
    """Add the ordinary grammars, which share one span limit, and the extra glue grammar."""
    span_limit = config.value("scfg_max_span_limit", "10")
    max_span = span_limit.as_int()
    if max_span == 0:
        what = "scfg_max_span_limit=0, under which no rule applies,"
        raise span_limit.unsupported(what, "give a larger limit")
    files: list[RuleFile | None] = [_rule_file(line) for line in config.values("grammar")]
    # With no grammar, an entry without a file keeps the span limit for per-sentence grammars.
    for file in files or [None]:
        blueprint.rule_files.append((file, Table(Role.RULES, "grammar", max_span=max_span)))
    glue_lines = config.values("scfg_extra_glue_grammar")
    # A value without a line number comes from a flag, which replaces the config's file.
    if glue_lines and glue_lines[-1].number is None:
        glue_lines = glue_lines[-1:]
    for line in glue_lines:
        # Glue applies from the first word on, which has position 1 because <s> has 0.
        table = Table(
            Role.GLUE, "scfg_extra_glue_grammar", anchor_position=1, starts_only_at_anchor=True
        )
        blueprint.rule_files.append((_rule_file(line), table))


def _add_feature(blueprint: Blueprint, line: Line) -> None:
    """Add the feature of one `feature_function` line."""
    kind, *arguments = line.words() or [""]
    if kind == "KLanguageModel":
        _add_language_model(blueprint, line, arguments)
    elif kind in WORD_PENALTIES:
        if arguments:
            line.warn(f"as in cdec, the arguments of {kind} are ignored")
        penalty = Penalty(kind, WORD_PENALTIES[kind], PER_WORD_IN_LOG10)
        if penalty not in blueprint.recipe.penalties:  # A repeat would only set the same value.
            blueprint.recipe.penalties.append(penalty)
    elif kind == "ArityPenalty":
        max_arity = line.with_text(" ".join(arguments) or _DEFAULT_MAX_ARITY).as_int()
        if blueprint.arity_penalty:
            max_arity = max(max_arity, blueprint.max_penalised_arity)
        blueprint.arity_penalty = True
        blueprint.max_penalised_arity = max_arity
    else:
        advice = "write KLanguageModel FILE" if kind == "LanguageModel" else REMOVE_FEATURE_ADVICE
        raise line.unsupported(f"the feature function {quoted(line.text)}", advice)


def _add_language_model(blueprint: Blueprint, line: Line, arguments: list[str]) -> None:
    """Add the LM of a line `KLanguageModel [-n NAME] FILE`."""
    name = "LanguageModel"
    path = None
    words = iter(arguments)
    for word in words:
        if word == "-n":
            name = next(words, name)
        elif word.startswith("-"):
            advice = _ADVICE_FOR_LM_OPTION.get(word, "remove it")
            raise line.unsupported(f"the option {word} of KLanguageModel", advice)
        elif path is not None:
            raise line.fault("KLanguageModel names more than one file")
        else:
            path = line.with_text(word).as_path()
    if path is None:
        raise line.fault("KLanguageModel names no file")
    if any(lm.feature == name for lm in blueprint.recipe.lms):  # cdec would lose the first's score.
        raise line.unsupported(f"a second LM named {quoted(name)}", "give it a name with -n")
    blueprint.lm_files.append(LmFile(path))
    blueprint.recipe.lms.append(LanguageModel(name, scale=1.0, oov_feature=f"{name}_OOV"))


def _add_pass_through(blueprint: Blueprint, config: Config, label: str) -> None:
    """Add the rules that copy an input word. cdec offers them for all words or for none."""
    recipe = blueprint.recipe
    recipe.oov.pass_through = "all" if config.values("add_pass_through_rules") else "none"
    class_count = config.value("add_extra_pass_through_features", "0").as_int()
    if class_count == 0:
        blueprint.pass_through = [[PassThroughRule(label, [("PassThrough", 1.0)])]]
        return
    # A further feature, PassThrough_1 to PassThrough_N, tells how long the copied word is.
    recipe.oov.table_chosen_by = "length"
    blueprint.pass_through = [
        [PassThroughRule(label, [("PassThrough", 1.0), (f"PassThrough_{k + 1}", 1.0)])]
        for k in range(min(class_count, _MAX_LENGTH_CLASSES))
    ]
