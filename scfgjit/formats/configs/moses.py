"""moses.ini."""

from __future__ import annotations

import collections
import math

from scfgjit.core.errors import fault, quoted
from scfgjit.core.recipe import LanguageModel, Penalty, Recipe, Role, Table
from scfgjit.formats.configs.blueprint import (
    Blueprint,
    Line,
    LmFile,
    PassThroughRule,
    content_lines,
)
from scfgjit.formats.configs.weights import read_weights, weights_in
from scfgjit.formats.rules import MOSES_FLOOR, RuleFile, value_name

Sections = dict[str, list[Line]]

_TABLES = ("PhraseDictionaryMemory", "RuleTable", "PhraseDictionaryScope3")
_CHART_ALGORITHMS = ("3", "5", "6")
_MODEL_SECTIONS = {
    "feature", "weight", "weight-file", "mapping", "max-chart-span", "non-terminals",
    "unknown-lhs", "search-algorithm", "inputtype", "input-factors", "output-factors",
    "drop-unknown", "ttable-limit",
}  # fmt: skip
# These steer Moses' own search or output.
_IGNORED_SECTIONS = {
    "cube-pruning-pop-limit", "cube-pruning-diversity", "cube-pruning-lazy-scoring",
    "cube-pruning-deterministic-search", "stack", "beam-threshold", "rule-limit", "threads",
    "n-best-list", "n-best-factor", "labeled-n-best-list", "verbose", "v", "distortion-limit",
    "s2t-parsing-algorithm", "translation-details", "alignment-output-file",
    "print-alignment-info", "print-alignment-info-in-n-best", "output-unknowns", "input-file",
    "max-phrase-length", "max-trans-opt-per-coverage", "max-partial-trans-opt",
}  # fmt: skip
_COMMON_KEYS = {"name", "tuneable", "verbosity"}
_FACTOR_KEYS = {"factor", "input-factor", "output-factor"}
_KEYS = {
    **{kind: {"path", "num-features", "table-limit"} for kind in _TABLES},
    "KENLM": {"path", "order", "lazyken", "load", "oov-feature", "num-features"},
    "WordPenalty": set(),
    "PhrasePenalty": set(),
    "UnknownWordPenalty": set(),
}


def _sections(lines: list[Line]) -> Sections:
    sections: Sections = {}
    values: list[Line] | None = None
    unknown = []
    for line in lines:
        line = line.part(line.text.split("#")[0])
        if line.text.startswith("[") and line.text.endswith("]"):
            if line.text[1:-1] not in _MODEL_SECTIONS | _IGNORED_SECTIONS:
                unknown.append(line)
            values = sections.setdefault(line.text[1:-1], [])
        elif values is None:
            raise line.fault(f"expected a section such as [feature], found {quoted(line.text)}")
        else:
            values.append(line)
    _check_kind_of_model(lines[0], sections)  # the deeper cause, if there are both
    if unknown:
        raise unknown[0].unsupported(f"the section {unknown[0].text}")
    return sections


def _check_kind_of_model(path: Line, sections: Sections) -> None:
    algorithm = sections.get("search-algorithm") or [path.part("0")]
    if algorithm[0].text not in _CHART_ALGORITHMS:
        kind = "a phrase-based" if algorithm[0].text in ("0", "1") else "not a string-input chart"
        raise algorithm[0].fault(f"this is {kind} model; [search-algorithm] must be 3, 5 or 6")
    for line in sections.get("inputtype", []):
        if line.text not in ("0", "3"):
            raise line.unsupported(f"input type {line.text}")
    for line in sections.get("input-factors", []) + sections.get("output-factors", []):
        if line.text != "0":
            raise line.unsupported(f"factor {line.text}")


def _arguments(line: Line) -> tuple[str, dict[str, Line]]:
    kind, *pairs = line.text.split()
    if kind not in _KEYS:
        raise line.unsupported(f"the feature {quoted(kind)}")
    arguments = {}
    for pair in pairs:
        key, _, value = pair.partition("=")
        if not (key in _KEYS[kind] | _COMMON_KEYS or (key in _FACTOR_KEYS and value == "0")):
            raise line.unsupported(f"{quoted(pair)} in {kind}")
        arguments[key] = line.part(value)
    if "path" in _KEYS[kind] and "path" not in arguments:
        raise line.fault(f"{kind} has no path=")
    return kind, arguments


class _Features:
    """Turns the [feature] section into a blueprint."""

    def __init__(self, plain_label: str, table_limit: Line) -> None:
        self.blueprint = Blueprint(Recipe("moses"), skips_unary_rules=True)
        self.tables: list[tuple[RuleFile, Table]] = []
        self.unknown_penalty: str | None = None
        self._plain_label, self._table_limit = plain_label, table_limit
        self._seen: collections.Counter[str] = collections.Counter()

    def add(self, line: Line) -> None:
        recipe = self.blueprint.recipe
        kind, arguments = _arguments(line)
        name = arguments["name"].text if "name" in arguments else f"{kind}{self._seen[kind]}"
        self._seen[kind] += "name" not in arguments
        if name in recipe.groups:
            raise line.fault(f"two features are named {quoted(name)}")
        count = 1
        if kind in _TABLES:
            if "num-features" not in arguments:
                raise line.fault(f"{kind} has no num-features=")
            count = min(arguments["num-features"].whole(), 1 << 16)
            limit = arguments.get("table-limit", self._table_limit).whole()
            file = RuleFile(arguments["path"].file(), "moses", name, count, self._plain_label)
            self.tables.append((file, Table(Role.RULES, name, table_limit=limit)))
        elif kind == "KENLM":
            count += arguments.get("oov-feature", line.part("0")).flag()
            self.blueprint.lm_files.append(LmFile(arguments["path"].file()))
            feature = value_name("moses", name, 0, count)
            recipe.lms.append(
                LanguageModel(feature, math.log(10), f"{name}_1" * (count - 1) or None)
            )
        elif kind == "WordPenalty":
            recipe.penalties.append(Penalty(name, "target words and markers", -1.0))
        elif kind == "PhrasePenalty":
            recipe.penalties.append(Penalty(name, "rules", 1.0))
        else:
            self.unknown_penalty = name
        recipe.groups[name] = [value_name("moses", name, at, count) for at in range(count)]
        recipe.weights.update(dict.fromkeys(recipe.groups[name], 1.0))
        if not arguments.get("tuneable", line.part(str(kind != "UnknownWordPenalty"))).flag():
            recipe.untuned += recipe.groups[name]


def _set_weights(recipe: Recipe, sections: Sections) -> None:
    for line in sections.get("weight", []):
        name, weights = line.text.split("=")[0].strip(), weights_in(line)
        if name not in recipe.groups:
            raise line.fault(f"there is a weight for {quoted(name)}, but no such feature")
        if len(weights) != (count := len(recipe.groups[name])):
            raise line.fault(f"{name} has {count} values, but {len(weights)} weights")
        recipe.weights.update(weights)
    for line in sections.get("weight-file", []):
        recipe.weights.update(read_weights(line.file()))


def _mapped_tables(
    tables: list[tuple[RuleFile, Table]], sections: Sections
) -> list[tuple[RuleFile, Table]]:
    """The tables in the order of their decoding paths, which is that of their span limits."""
    paths: dict[int, int] = {}
    for line in sections.get("mapping", []):
        *path, step, number = ["0", *line.text.split()]
        if step != "T" or len(path) > 2 or line.part(path[-1]).whole() in paths:
            raise line.unsupported(f"the mapping step {quoted(line.text)}")
        if line.part(number).whole() >= len(tables):
            raise line.fault(f"the mapping names table {number}, but there are {len(tables)}")
        paths[int(path[-1])] = int(number)
    spans = [line.whole() for line in sections.get("max-chart-span", [])]
    paths = paths or {number: number for number in range(len(tables))}
    for path_number, number_of_table in paths.items():
        tables[number_of_table][1].max_span = spans[path_number] if path_number < len(spans) else 20
    return [tables[number] for number in dict.fromkeys(paths.values())]


def _pass_through(sections: Sections, label: str, feature: str | None) -> list[PassThroughRule]:
    labels = []
    for named in sections.get("unknown-lhs", []):
        for line in content_lines(named.file()):
            if len(words := line.text.split()) != 2 or line.part(words[1]).real() < 0:
                raise line.fault(f"expected a label and its probability, found {quoted(line.text)}")
            probability = max(line.part(words[1]).real(), math.exp(MOSES_FLOOR))
            labels.append((words[0], math.log(probability)))
    return [
        PassThroughRule(name, [(feature, value)] if feature else [])
        for name, value in labels or [(label, MOSES_FLOOR)]
    ]


def read_moses(lines: list[Line]) -> Blueprint:
    sections = _sections(lines)
    label = (sections.get("non-terminals") or [lines[0].part("X")])[0].text
    features = _Features(label, (sections.get("ttable-limit") or [lines[0].part("20")])[0])
    for line in sections.get("feature", []):
        features.add(line)
    if not features.tables:
        raise fault(lines[0].path, None, "the config names no rule table under [feature]")
    blueprint = features.blueprint
    _set_weights(blueprint.recipe, sections)
    blueprint.rule_files += _mapped_tables(features.tables, sections)
    kept = _pass_through(sections, label, features.unknown_penalty)
    blueprint.pass_through = [kept]
    if "drop-unknown" in sections and all(line.flag() for line in sections["drop-unknown"]):
        blueprint.recipe.word_classes = "digit"
        dropped = [
            PassThroughRule(rule.label, [(name, MOSES_FLOOR) for name, _ in rule.features], False)
            for rule in kept
        ]
        blueprint.pass_through = [dropped, kept]
    return blueprint
