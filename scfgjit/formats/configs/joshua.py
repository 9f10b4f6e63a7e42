"""joshua.config."""

from __future__ import annotations

import math
import os
import re

from scfgjit.core.errors import file_error, quoted
from scfgjit.core.recipe import LanguageModel, Penalty, Recipe, Role, Table
from scfgjit.formats.configs.blueprint import (
    PER_WORD_IN_LOG10,
    WITHOUT_FEATURE,
    Blueprint,
    Line,
    LmFile,
    PassThroughRule,
    content_lines,
)
from scfgjit.formats.configs.config import Config
from scfgjit.formats.configs.weights import read_weights, weights_in
from scfgjit.formats.rules.reader import RuleFile, value_stem

OOV_VALUE = -100.0


def _flags(line: Line, words: list[str], known: set[str]) -> dict[str, Line]:
    flags: dict[str, Line] = {}
    name = None
    for word in words:
        if re.match(r"-[A-Za-z]", word):
            name = word[1:].replace("-", "_")
            if name not in known:
                raise line.unsupported(f"the option {quoted(word)}")
            flags[name] = line.part("")
        elif name is None:
            raise line.fault(f"expected an option such as -path, found {quoted(word)}")
        else:
            flags[name], name = line.part(word), None
    return flags


def _required(line: Line, flags: dict[str, Line], name: str) -> Line:
    if name not in flags:
        raise line.fault(f"the option -{name} is missing")
    return flags[name]


def _add_grammar(blueprint: Blueprint, line: Line, table_limit: int) -> None:
    kind, *words = line.text.split() or [""]
    if kind not in ("thrax", "hiero"):
        raise line.fault(f"grammars of type {quoted(kind)} are not supported, only thrax and hiero")
    if len(words) == 3 and not words[0].startswith("-"):
        words = ["-owner", words[0], "-maxspan", words[1], "-path", words[2]]
    flags = _flags(line, words, {"owner", "maxspan", "path"})
    owner, max_span = _required(line, flags, "owner").text, _required(line, flags, "maxspan")
    table = Table(Role.RULES, owner, table_limit=table_limit, max_span=max(max_span.whole(-1), 0))
    if max_span.whole(-1) == -1:
        table.anchor, table.only_anchored = 0, True
    if os.path.isdir(path := _required(line, flags, "path").file()):
        way_out = "give the text grammar that it was packed from; `scfgjit compile` loads it fast"
        raise line.unsupported("a packed grammar", way_out)
    blueprint.rule_files.append((RuleFile(path, "joshua", value_stem("joshua", owner)), table))


def _add_language_model(blueprint: Blueprint, line: Line, words: list[str]) -> None:
    known = {"lm_type", "lm_order", "lm_file", "minimizing", "oov_feature"}
    flags = _flags(line, words, known)
    order = flags["lm_order"].whole(1) if "lm_order" in flags else None
    name = f"lm_{len(blueprint.lm_files)}"
    blueprint.lm_files.append(LmFile(_required(line, flags, "lm_file").file(), order))
    unknown_feature = f"{name}_oov" if "oov_feature" in flags else None
    blueprint.recipe.lms.append(LanguageModel(name, 1.0, unknown_feature))


def _add_feature(blueprint: Blueprint, line: Line) -> None:
    kind, *words = line.text.split() or [""]
    penalties = blueprint.recipe.penalties
    if kind in ("LanguageModel", "StateMinimizingLanguageModel"):
        _add_language_model(blueprint, line, words)
    elif kind.lower() == "wordpenalty":
        flags = _flags(line, words, {"value"})
        value = flags["value"].real() if flags else PER_WORD_IN_LOG10
        penalties.append(Penalty("WordPenalty", "target words and markers", value))
    elif kind.lower() == "phrasepenalty":
        flags = _flags(line, words, {"owner", "value"})
        value = flags.get("value", line.part("1")).real()
        owner = flags.get("owner", line.part("pt")).text
        penalties.append(Penalty("PhrasePenalty", "rules", value, [owner]))
    elif kind.lower() in ("arityphrasepenalty", "aritypenalty"):
        flags = _flags(line, words, {"owner", "min_arity", "max_arity"})
        least, most = (_required(line, flags, end).whole() for end in ("min_arity", "max_arity"))
        owner = _required(line, flags, "owner").text
        penalties.append(Penalty("ArityPenalty", "rules", 1.0, [owner], least, most))
    elif kind.lower() == "sourcepath" and not words:
        blueprint.recipe.arc_features = ["SourcePath"]
    elif kind.lower() != "oovpenalty" or words:
        raise line.unsupported(f"the feature function {quoted(line.text)}", WITHOUT_FEATURE)


def _unknown_labels(line: Line) -> list[tuple[str, float]]:
    """`oov-list` holds label and probability pairs, or names a file of them."""
    sources = [line] if len(line.text.split()) != 1 else list(content_lines(line.file()))
    words = [source.part(word) for source in sources for word in source.text.split()]
    if len(words) % 2 or any(probability.real() <= 0 for probability in words[1::2]):
        raise line.fault("oov-list needs pairs of a label and a positive probability")
    best: dict[str, float] = {}  # a repeated label would repeat its rule for every word
    for label, probability in zip(words[::2], words[1::2]):
        name = label.text.strip("[]")
        best[name] = max(math.log(probability.real()), best.get(name, -math.inf))
    return list(best.items())


def _as_function(line: Line) -> Line:
    if len(words := line.text.split()) != 6:
        raise line.fault("expected lm = TYPE ORDER MINIMIZING RIGHT CEILING FILE")
    return line.part(f"LanguageModel -lm_order {words[1]} -lm_file {words[5]}")


def joshua_config(lines: list[Line]) -> Config:
    config = Config("joshua", lines[0].path)
    for line in lines:
        line = line.part(re.split(r"\s#\s", line.text)[0])
        key, equals, value = line.text.partition("=")
        if equals:
            config.add(key, line.part(key), [line.part(value)])
        else:
            config.weights.append(line)
    return config


def joshua_blueprint(config: Config) -> Blueprint:
    config.check()
    option = config.value
    if not config.values("tm"):
        raise file_error(config.path, None, "the config names no grammar (tm = ...)")
    label = option("default-non-terminal", "X").text.strip("[]")
    recipe = Recipe("joshua", goal=option("goal-symbol", "GOAL").text.strip("[]"))
    recipe.pass_through, recipe.has_references = "all", True
    recipe.copy_suffix = "_OOV" if option("mark-oovs", "false").flag() else ""
    recipe.lowercases = option("lowercase", "false").flag()
    recipe.lattices = "some" * option("lattice-decoding", "false").flag()
    if config.values("weights-file"):
        recipe.weights = read_weights(option("weights-file").file(), sum_repeats=True)
    for line in config.weights:
        recipe.weights.update(weights_in(line))
    blueprint = Blueprint(
        recipe, glue_feature="tm_glue_0", glue_counts_first_piece=True, glued_label=label
    )
    for line in config.values("tm"):
        _add_grammar(blueprint, line, option("num-translation-options", "20").whole())
    functions = [
        _as_function(line) if entry.option.name == "lm" else line
        for entry in config.entries
        if entry.option.name in ("lm", "feature-function")
        for line in entry.values
    ]
    for line in functions:
        _add_feature(blueprint, line)
    if not recipe.arc_features:
        recipe.weights.pop("SourcePath", None)
    is_penalised = any(line.text.lower() == "oovpenalty" for line in functions)
    blueprint.pass_through = [
        [
            PassThroughRule(name, [("OOVPenalty", value)] if is_penalised else [])
            for name, value in _unknown_labels(option("oov-list")) or [(label, OOV_VALUE)]
        ]
    ]
    return blueprint
