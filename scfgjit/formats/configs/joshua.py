"""Reads a joshua.config into a blueprint, the plan from which `model/assembly.py` builds a model.

A line with `=` sets an option, whose name ignores case, `-` and `_`. Any other line is a weight,
`name value`. Each grammar has an owner, a name that its features (`tm_OWNER_0`, ...) and the rule
penalties refer to.

The blueprint lists the files to load. Its `recipe` holds the settings that the model keeps, such as
weights and limits. A `Line` is a piece of the config's text that knows its file and line number,
and `line.fault` makes an error that names them.
"""

from __future__ import annotations

import math
import os
import re

from scfgjit.core.errors import file_error, quoted
from scfgjit.core.recipe import (
    InputFormat,
    LanguageModel,
    OovHandling,
    Penalty,
    Recipe,
    Role,
    Table,
)
from scfgjit.formats.configs.blueprint import (
    PER_WORD_IN_LOG10,
    REMOVE_FEATURE_ADVICE,
    Blueprint,
    LmFile,
    NamedValues,
    PassThroughRule,
)
from scfgjit.formats.configs.config import Config
from scfgjit.formats.configs.lines import Line, label_lines
from scfgjit.formats.configs.options import JOSHUA_ONLY_TRUE, find_option
from scfgjit.formats.configs.weights import parse_weight_line, parse_weight_overwrite, weight_lines
from scfgjit.formats.rules.reader import RuleFile, value_stem

OOV_VALUE = -100.0  # the value of OOVPenalty for a word that is passed through

# Joshua has no comments at the end of a line. We allow ` # ...` wherever Joshua would fail on those
# words or ignore them. In these options Joshua takes them for part of the value, and so do we.
_OPTIONS_WITHOUT_COMMENTS = ("output-format", "oov-list", *JOSHUA_ONLY_TRUE)
# Misspelt arguments, each with its right spelling. Joshua fails if the right one is missing, so
# accepting both cannot change the result of a config that works in Joshua.
_RESPELLED_ARGUMENTS = {
    "lm-file": "lm_file", "lm-order": "lm_order", "lm-type": "lm_type",
    "min_arity": "min-arity", "max_arity": "max-arity",
}  # fmt: skip


def parse_joshua_config(lines: list[Line]) -> Config:
    """Collect the options and weights in the lines of a joshua.config."""
    config = Config("joshua", lines[0].path)
    for line in lines:
        uncommented = re.split(r"\s#\s", line.text)[0]
        key, equals, value = uncommented.partition("=")
        if not equals:
            config.weights.append(line.with_text(uncommented))
            continue
        option = find_option(key, "joshua")
        if option and option.name in _OPTIONS_WITHOUT_COMMENTS:
            _, _, value = line.text.partition("=")
        config.add(key, line.with_text(key), [line.with_text(value)])
    return config


def joshua_blueprint(config: Config) -> Blueprint:
    """Interpret Joshua's options, with Joshua's defaults for those that are missing."""
    config.refuse_unsupported()
    if not config.values("tm"):
        raise file_error(config.path, None, "the config names no grammar (tm = ...)")
    default_label = config.value("default-non-terminal", "X").text.strip("[]")
    recipe = Recipe(
        "joshua",
        goal_label=config.value("goal-symbol", "GOAL").text.strip("[]"),
        oov=OovHandling(pass_through="all"),
        input=InputFormat(has_references=True),
    )
    recipe.oov.suffix = "_OOV" if config.value("mark-oovs", "false").as_bool() else ""
    recipe.input.lowercase = config.value("lowercase", "false").as_bool()
    project_case = config.value("project-case", "false")
    if recipe.input.lowercase and project_case.as_bool():  # Without lowercase it has no effect.
        raise project_case.unsupported("project-case", "remove it to get the case of the rules")
    # With "some", a line that looks like a lattice is read as one. With "", no line is.
    recipe.lattice.lines = "some" if config.value("lattice-decoding", "false").as_bool() else ""
    recipe.weights = _read_weights(config)
    blueprint = Blueprint(
        recipe, glue_feature="tm_glue_0", glue_counts_first_piece=True, glued_label=default_label
    )
    table_limit = config.value("num-translation-options", "20").as_int()
    for line in config.values("tm"):
        _add_grammar(blueprint, line, table_limit)
    functions = _feature_function_lines(config)
    for line in functions:
        _add_feature(blueprint, line)
    # Without the feature function SourcePath, a weight of that name must have no effect.
    if not recipe.lattice.arc_features:
        recipe.weights.pop("SourcePath", None)

    has_oov_penalty = any(line.words()[0].lower() == "oovpenalty" for line in functions)
    owners = [table.owner for _, table in blueprint.rule_files]
    blueprint.joshua_glue = "glue" not in owners  # Joshua then adds its built-in glue rules.
    if has_oov_penalty and "oov" in owners:
        line = config.values("tm")[owners.index("oov")]
        raise line.unsupported("the owner 'oov', whose rules OOVPenalty counts,", "rename it")
    oov_labels = _oov_labels(config.value("oov-list")) or [(default_label, OOV_VALUE)]
    oov_rules = [
        PassThroughRule(label, [("OOVPenalty", value)] if has_oov_penalty else [])
        for label, value in oov_labels
    ]
    blueprint.pass_through = [oov_rules]
    blueprint.shadowed_features = _dense_function_features(recipe, has_oov_penalty)
    return blueprint


def _dense_function_features(recipe: Recipe, has_oov_penalty: bool) -> list[str]:
    """Return the features of the feature functions, which hide rule features of the same names."""
    names = [penalty.feature for penalty in recipe.penalties if penalty.feature != "ArityPenalty"]
    names += [lm.feature for lm in recipe.lms]
    names += [lm.oov_feature for lm in recipe.lms if lm.oov_feature]
    names += recipe.lattice.arc_features
    if has_oov_penalty:
        names.append("OOVPenalty")
    return names


def _read_weights(config: Config) -> dict[str, float]:
    """Return the weights of `weights-file`, overridden by the config and by `weight-overwrite`."""
    has_moses_names = config.value("moses", "false").as_bool()
    weights: dict[str, float] = {}
    if config.value("weights-file").text:
        weights = _read_weights_file(config.value("weights-file").as_path(), has_moses_names)
    for line in config.weights:
        weights.update(parse_weight_line(line))
    for name, value in parse_weight_overwrite(config.value("weight-overwrite")).items():
        weights[_from_moses_name(name) if has_moses_names else name] = value
    return weights


def _read_weights_file(path: str, has_moses_names: bool) -> dict[str, float]:
    """Read lines of `name value`, adding up the weights of a repeated name."""
    weights: dict[str, float] = {}
    for line in weight_lines(path):
        name, *values = line.words()
        if name.startswith("//"):  # This file has a second kind of comment.
            continue
        if has_moses_names:
            name = _from_moses_name(name)
        if not values or name.endswith("="):
            line.warn(f"as in Joshua, {quoted(line.text)} is ignored; write `name value`")
            continue
        weights[name] = weights.get(name, 0.0) + line.with_text(values[0]).as_float()
    return weights


def _from_moses_name(name: str) -> str:
    """Undo the spelling that Joshua's option `moses` gives to a feature, such as `tm-pt-0=`."""
    name = name.removesuffix("=")
    if name == "OOV_Penalty":
        return "OOVPenalty"
    return name.replace("-", "_") if name.startswith(("tm-", "lm-")) else name


def _parse_arguments(line: Line, words: list[str], known: set[str]) -> dict[str, Line]:
    """Return the `-name value` pairs of a grammar or feature line whose names are `known`.

    Joshua passes over all other words in silence, and we do so with a warning.
    """
    arguments: dict[str, Line] = {}
    name = None
    for word in words:
        if re.match(r"-[A-Za-z]", word):
            name = _RESPELLED_ARGUMENTS.get(word[1:], word[1:])
            arguments[name] = line.with_text("")
        elif name is None:
            line.warn(f"as in Joshua, {quoted(word)} is ignored, because it follows no option")
        else:
            arguments[name] = line.with_text(word)
            name = None
    for name in sorted(arguments.keys() - known):
        line.warn(f"as in Joshua, the option -{name} is ignored here")
        del arguments[name]
    return arguments


def _required(line: Line, arguments: dict[str, Line], name: str) -> Line:
    """Return the value of an argument that the line must have."""
    if name not in arguments:
        raise line.fault(f"the option -{name} is missing")
    return arguments[name]


def _add_grammar(blueprint: Blueprint, line: Line, table_limit: int) -> None:
    """Add the grammar of a line `tm = TYPE -owner NAME -maxspan N -path FILE`."""
    kind, *words = line.words() or [""]
    if kind not in ("thrax", "hiero"):
        raise line.fault(f"grammars of type {quoted(kind)} are not supported, only thrax and hiero")
    if len(words) == 3 and not words[0].startswith("-"):  # The old form has only the values.
        words = ["-owner", words[0], "-maxspan", words[1], "-path", words[2]]
    arguments = _parse_arguments(line, words, {"owner", "maxspan", "path"})
    owner = _required(line, arguments, "owner").text
    max_span = _required(line, arguments, "maxspan").as_int(minimum=-1)
    if max_span == 0:
        raise line.unsupported("-maxspan 0, under which no rule applies,", "give a larger limit")
    if max_span == -1:  # This allows spans of any length, but only from <s> on.
        table = Table(
            Role.RULES,
            owner,
            table_limit=table_limit,
            anchor_position=0,  # the position of <s>
            starts_only_at_anchor=True,
        )
    else:
        table = Table(Role.RULES, owner, table_limit=table_limit, max_span=max_span)
    path = _required(line, arguments, "path").as_path()
    if os.path.isdir(path):
        advice = "give the text grammar that it was packed from; `scfgjit compile` loads it fast"
        raise line.unsupported("a packed grammar", advice)
    blueprint.rule_files.append((RuleFile(path, "joshua", value_stem("joshua", owner)), table))


def _feature_function_lines(config: Config) -> list[Line]:
    """Return the feature functions in order, with old `lm = ...` lines rewritten as such."""
    functions = []
    for setting in config.settings:
        if setting.option.name == "feature-function":
            functions += setting.values
        elif setting.option.name == "lm":
            functions += [_convert_lm_line(line) for line in setting.values]
    return functions


def _convert_lm_line(line: Line) -> Line:
    words = line.words()
    if len(words) != 6:
        raise line.fault("expected lm = TYPE ORDER MINIMIZING RIGHT CEILING FILE")
    kind = "StateMinimizingLanguageModel" if words[2] == "true" else "LanguageModel"
    return line.with_text(f"{kind} -lm_order {words[1]} -lm_file {words[5]}")


def _add_feature(blueprint: Blueprint, line: Line) -> None:
    """Add the feature of one `feature-function` line."""
    kind, *words = line.words() or [""]
    penalties = blueprint.recipe.penalties
    declared = [penalty.feature.lower() for penalty in penalties]
    if kind.lower() in ("wordpenalty", "phrasepenalty") and kind.lower() in declared:
        line.warn(f"a second {kind} is ignored, because Joshua gives the weight to the first")
        return
    if kind in ("LanguageModel", "LanguageModelFF", "StateMinimizingLanguageModel"):
        _add_language_model(blueprint, line, kind, words)
    elif kind.lower() == "wordpenalty":
        arguments = _parse_arguments(line, words, {"value"})
        value = arguments["value"].as_float() if "value" in arguments else PER_WORD_IN_LOG10
        penalties.append(Penalty("WordPenalty", "target words and markers", value))
    elif kind.lower() == "phrasepenalty":
        arguments = _parse_arguments(line, words, {"owner"})
        owner = arguments["owner"].text if "owner" in arguments else "pt"
        penalties.append(Penalty("PhrasePenalty", "rules", 1.0, owners=[owner]))
    elif kind.lower() in ("arityphrasepenalty", "aritypenalty"):
        arguments = _parse_arguments(line, words, {"owner", "min-arity", "max-arity"})
        min_arity = _required(line, arguments, "min-arity").as_int()
        max_arity = _required(line, arguments, "max-arity").as_int()
        owner = _required(line, arguments, "owner").text
        penalties.append(Penalty("ArityPenalty", "rules", 1.0, [owner], min_arity, max_arity))
    elif kind.lower() in ("sourcepath", "sourcepathff"):
        _parse_arguments(line, words, known=set())  # This only warns of any arguments.
        blueprint.recipe.lattice.arc_features = ["SourcePath"]
    elif kind.lower() == "oovpenalty":  # Its values go into the pass-through rules.
        _parse_arguments(line, words, known=set())
    else:
        raise line.unsupported(f"the feature function {quoted(line.text)}", REMOVE_FEATURE_ADVICE)


def _add_language_model(blueprint: Blueprint, line: Line, kind: str, words: list[str]) -> None:
    """Add an LM. Joshua names them lm_0, lm_1 and so on, in the order of their lines."""
    known = {"lm_type", "lm_order", "lm_file", "minimizing", "oov_feature", "class_map"}
    arguments = _parse_arguments(line, words, known)
    if "class_map" in arguments:
        raise line.unsupported("the option '-class_map'", "use an LM over words, not classes")
    order = arguments["lm_order"].as_int(minimum=1) if "lm_order" in arguments else None
    if kind == "StateMinimizingLanguageModel":  # It uses all orders, whatever -lm_order says.
        order = None
    name = f"lm_{len(blueprint.lm_files)}"
    blueprint.lm_files.append(LmFile(_required(line, arguments, "lm_file").as_path(), order))
    oov_feature = f"{name}_oov" if "oov_feature" in arguments else None
    blueprint.recipe.lms.append(LanguageModel(name, scale=1.0, oov_feature=oov_feature))


def _oov_labels(oov_list: Line) -> NamedValues:
    """Return the labels of unknown words, each with the logarithm of its probability.

    The option `oov-list` holds pairs of a label and a probability, or names a file of them.
    """
    lines = [oov_list]
    if len(oov_list.words()) == 1:
        lines = list(label_lines(oov_list.as_path()))
    words = [line.with_text(word) for line in lines for word in line.words()]
    if len(words) % 2 or any(probability.as_float() <= 0 for probability in words[1::2]):
        raise oov_list.fault("oov-list needs pairs of a label and a positive probability")
    values: dict[str, float] = {}
    for label, probability in zip(words[::2], words[1::2]):
        # Joshua keeps one value for a repeated label, and it is the lowest.
        name = label.text.strip("[]")
        values[name] = min(math.log(probability.as_float()), values.get(name, math.inf))
    return list(values.items())
