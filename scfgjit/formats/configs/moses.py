"""moses.ini."""

from __future__ import annotations

import collections
import logging
import math
import re

from scfgjit.core.errors import file_error, quoted
from scfgjit.core.recipe import LanguageModel, Penalty, Recipe, Role, Table
from scfgjit.formats.configs.blueprint import (
    WITHOUT_FEATURE,
    Blueprint,
    Line,
    LmFile,
    PassThroughRule,
    content_lines,
)
from scfgjit.formats.configs.config import Config
from scfgjit.formats.configs.moses_old import OLD_SECTIONS, converted
from scfgjit.formats.configs.weights import read_weights, weights_in
from scfgjit.formats.rules.reader import MOSES_FLOOR, RuleFile, value_name

_TABLES = ("PhraseDictionaryMemory", "RuleTable", "PhraseDictionaryScope3")
_LMS = ("KENLM", "SRILM", "IRSTLM")
_CHART_ALGORITHMS = ("3", "5", "6")
_COMMON_KEYS = {
    "name", "num-features", "tuneable", "tuneable-components", "verbosity", "filterable",
    "require-sorting-after-source-context",
}  # fmt: skip
_ONLY_ZERO = {"factor", "input-factor", "output-factor", "dub"}
_KEYS = {
    **{kind: {"path", "table-limit", "cache-size"} for kind in _TABLES},
    **{kind: {"path", "order", "lazyken", "load", "oov-feature"} for kind in _LMS},
    "InputFeature": {"num-input-features", "real-word-count"},
    "WordPenalty": set(),
    "PhrasePenalty": set(),
    "UnknownWordPenalty": set(),
}
_OTHER_FEATURES = {
    "PhraseDictionary|ProbingPT|Mmsapt": "give the rules as text, under PhraseDictionaryMemory",
    "RANDLM|DALM|MaxEntLM|ReloadingLM": "give the LM as an ARPA file, under KENLM",
    "": WITHOUT_FEATURE,
}


def moses_config(lines: list[Line]) -> Config:
    sections: list[tuple[Line, list[Line]]] = []
    for line in lines:
        line = line.part(line.text.split("#")[0])
        if line.text.startswith("[") and line.text.endswith("]"):
            sections.append((line, []))
        elif not sections:
            raise line.fault(f"expected a section such as [feature], found {quoted(line.text)}")
        else:
            sections[-1][1].append(line)
    config = Config("moses", lines[0].path)
    for header, values in sections:
        config.add(header.text[1:-1], header, values)
    return config


def _check_kind_of_model(config: Config) -> None:
    if (algorithm := config.value("search-algorithm", "0")).text not in _CHART_ALGORITHMS:
        kind = "a phrase-based" if algorithm.text in ("0", "1") else "not a string-input chart"
        raise algorithm.fault(f"this is {kind} model; [search-algorithm] must be 3, 5 or 6")
    if (line := config.value("inputtype", "0")).text not in ("0", "1", "2", "3"):
        raise line.unsupported(f"input type {quoted(line.text)}", "give plain text, with type 0")


def _features_and_weights(config: Config) -> tuple[list[Line], list[Line]]:
    features, weights = config.values("feature"), config.values("weight")
    if old := [line for name in OLD_SECTIONS for line in config.values(name)]:
        if features or weights:
            raise old[0].fault("the old format cannot be mixed with [feature] and [weight]")
        features, weights = converted(config)
    elif limits := config.values("ttable-limit"):
        cause = "as in Moses, [ttable-limit] is ignored beside [feature]; use table-limit="
        logging.getLogger("scfgjit").warning(limits[0].fault(cause))
    return features + config.values("feature-add"), config.values("weight-add") + weights


def _arguments(kind: str, line: Line) -> dict[str, Line]:
    arguments = {}
    for pair in line.text.split()[1:]:
        key, _, value = pair.partition("=")
        if not (key in _KEYS[kind] | _COMMON_KEYS or (key in _ONLY_ZERO and value == "0")):
            way_out = "use a model without factors" if "factor" in key else "remove it"
            raise line.unsupported(f"{quoted(pair)} in {kind}", way_out)
        arguments[key] = line.part(value)
    return arguments


def _untuned(names: list[str], arguments: dict[str, Line], default: Line) -> list[str]:
    if not arguments.get("tuneable", default).flag():
        return names
    if (line := arguments.get("tuneable-components")) is None:
        return []
    if len(flags := line.text.split(",")) != len(names):
        raise line.fault(f"tuneable-components needs {len(names)} values, not {len(flags)}")
    return [name for name, flag in zip(names, flags) if not line.part(flag).flag()]


class _Features:
    """Turns the [feature] section into a blueprint."""

    def __init__(self, plain_label: str, config: Config) -> None:
        self.blueprint = Blueprint(Recipe("moses"), skips_unary_rules=True)
        self.tables: list[tuple[RuleFile, Table]] = []
        self.unknown_penalty: str | None = None
        self.overwrites = config.values("feature-overwrite")  # those that are not used yet
        renamed = config.value("feature-name-overwrite").text.split()
        self._plain_label, self._kinds = plain_label, dict(zip(renamed[::2], renamed[1::2]))
        self._seen: collections.Counter[str] = collections.Counter()

    def _parsed(self, line: Line) -> tuple[str, str, dict[str, Line]]:
        written = line.text.split()[0]
        if (kind := self._kinds.get(written, written)) not in _KEYS:
            way_out = next(way for sign, way in _OTHER_FEATURES.items() if re.match(sign, kind))
            raise line.unsupported(f"the feature {quoted(kind)}", way_out)
        arguments = _arguments(kind, line)
        name = arguments["name"].text if "name" in arguments else f"{written}{self._seen[written]}"
        self._seen[written] += "name" not in arguments
        for overwrite in [own for own in self.overwrites if own.text.split()[0] == name]:
            arguments |= _arguments(kind, overwrite)
            self.overwrites.remove(overwrite)
        if "path" in _KEYS[kind] and "path" not in arguments:
            raise line.fault(f"{kind} has no path=")
        return kind, name, arguments

    def _add_arc_features(self, name: str, line: Line, arguments: dict[str, Line]) -> int:
        recipe = self.blueprint.recipe
        has_count = arguments.get("real-word-count", line.part("0")).whole() > 0
        scores = arguments.get("num-input-features", line.part("1")).whole()
        total = arguments.get("num-features", line.part(str(scores + has_count)))
        count = min(total.whole(1), 1 << 16)
        recipe.arc_features = [value_name("moses", name, at, count) for at in range(count)]
        recipe.arc_word_feature = recipe.arc_features.pop() if has_count else None
        return count

    def add(self, line: Line) -> None:
        recipe = self.blueprint.recipe
        kind, name, arguments = self._parsed(line)
        if name in recipe.groups:
            raise line.fault(f"two features are named {quoted(name)}")
        count = 1
        if kind in _TABLES:
            if "num-features" not in arguments:
                raise line.fault(f"{kind} has no num-features=")
            count = min(arguments["num-features"].whole(), 1 << 16)
            limit = arguments.get("table-limit", line.part("20")).whole()
            file = RuleFile(arguments["path"].file(), "moses", name, count, self._plain_label)
            self.tables.append((file, Table(Role.RULES, name, table_limit=limit)))
        elif kind in _LMS:
            count += arguments.get("oov-feature", line.part("0")).flag()
            is_cut = "order" in arguments and kind != "KENLM"  # KenLM goes by the file
            order = arguments["order"].whole(1) if is_cut else None
            self.blueprint.lm_files.append(LmFile(arguments["path"].file(), order))
            feature = value_name("moses", name, 0, count)
            recipe.lms.append(
                LanguageModel(feature, math.log(10), f"{name}_1" * (count - 1) or None)
            )
        elif kind == "InputFeature":
            count = self._add_arc_features(name, line, arguments)
        elif kind == "WordPenalty":
            recipe.penalties.append(Penalty(name, "target words and markers", -1.0))
        elif kind == "PhrasePenalty":
            recipe.penalties.append(Penalty(name, "rules", 1.0))
        else:
            self.unknown_penalty = name
        recipe.groups[name] = [value_name("moses", name, at, count) for at in range(count)]
        recipe.weights.update(dict.fromkeys(recipe.groups[name], 1.0))
        is_tuned = line.part(str(kind != "UnknownWordPenalty"))
        recipe.untuned += _untuned(recipe.groups[name], arguments, is_tuned)


def _set_weights(recipe: Recipe, lines: list[Line], config: Config) -> None:
    for line in lines:
        name, weights = line.text.split("=")[0].strip(), weights_in(line)
        if name not in recipe.groups:
            raise line.fault(f"there is a weight for {quoted(name)}, but no such feature")
        if len(weights) != (count := len(recipe.groups[name])):
            raise line.fault(f"{name} has {count} values, but {len(weights)} weights")
        recipe.weights.update(weights)
    for line in config.values("weight-file"):
        recipe.weights.update(read_weights(line.file()))


def _mapped_tables(
    tables: list[tuple[RuleFile, Table]], config: Config
) -> list[tuple[RuleFile, Table]]:
    """The tables in the order of their decoding paths, which is that of their span limits."""
    paths: dict[int, int] = {}
    for line in config.values("mapping"):
        *path, step, number = ["0", *line.text.split()]
        if step != "T" or len(path) > 2 or line.part(path[-1]).whole() in paths:
            raise line.unsupported(
                f"the mapping step {quoted(line.text)}", "give each table its own path"
            )
        if line.part(number).whole() >= len(tables):
            raise line.fault(f"the mapping names table {number}, but there are {len(tables)}")
        paths[int(path[-1])] = int(number)
    spans = [line.whole() for line in config.values("max-chart-span")]
    paths = paths or {number: number for number in range(len(tables))}
    for path_number, number_of_table in paths.items():
        tables[number_of_table][1].max_span = spans[path_number] if path_number < len(spans) else 20
    return [tables[number] for number in dict.fromkeys(paths.values())]


def _pass_through(config: Config, label: str, feature: str | None) -> list[PassThroughRule]:
    labels: dict[str, float] = {}  # a repeated label would repeat its rule for every word
    for named in config.values("unknown-lhs"):
        for line in content_lines(named.file()):
            if len(words := line.text.split()) != 2 or line.part(words[1]).real() < 0:
                raise line.fault(f"expected a label and its probability, found {quoted(line.text)}")
            probability = max(line.part(words[1]).real(), math.exp(MOSES_FLOOR))
            labels[words[0]] = max(math.log(probability), labels.get(words[0], -math.inf))
    return [
        PassThroughRule(name, [(feature, value)] if feature else [])
        for name, value in (labels or {label: MOSES_FLOOR}).items()
    ]


def moses_blueprint(config: Config) -> Blueprint:
    _check_kind_of_model(config)  # the deeper cause, if an option is refused too
    config.check()
    label = config.value("non-terminals", "X").text
    features, (lines, weights) = _Features(label, config), _features_and_weights(config)
    for line in lines:
        features.add(line)
    for line in features.overwrites:
        raise line.fault(f"no feature is named {quoted(line.text.split()[0])}")
    if not features.tables:
        raise file_error(config.path, None, "the config names no rule table under [feature]")
    blueprint, recipe = features.blueprint, features.blueprint.recipe
    _set_weights(recipe, weights, config)
    blueprint.rule_files += _mapped_tables(features.tables, config)
    recipe.tree_input = config.value("inputtype").text == "3"
    recipe.lattices = "all" * (config.value("inputtype").text in ("1", "2"))
    if config.value("mark-unknown", "0").flag():
        recipe.mark_before = config.value("unknown-word-prefix", "UNK").text
        recipe.mark_after = config.value("unknown-word-suffix").text
    kept = _pass_through(config, label, features.unknown_penalty)
    blueprint.pass_through = [kept]
    if config.value("drop-unknown", "0").flag():
        recipe.word_classes = "digit"
        dropped = [
            PassThroughRule(rule.label, [(name, MOSES_FLOOR) for name, _ in rule.features], False)
            for rule in kept
        ]
        blueprint.pass_through = [dropped, kept]
    return blueprint
