"""Reads the [feature] section of a moses.ini: rule tables, language models and penalties.

A line is a type followed by `key=value` arguments, and declares one feature function with one or
more dense scores. Here each score is a feature: a function `TM` has `TM_0`, `TM_1` and so on, or
just `TM` if it has one score.

The result is a *blueprint*, which lists the files to load. Its *recipe* holds the settings that the
model keeps, among them `kbest.feature_groups`, which maps each function to its features.
"""

from __future__ import annotations

import collections
import math
import re

from scfgjit.core.errors import quoted
from scfgjit.core.recipe import LanguageModel, Penalty, Recipe, Role, Table
from scfgjit.formats.configs.blueprint import REMOVE_FEATURE_ADVICE, Blueprint, LmFile
from scfgjit.formats.configs.config import Config
from scfgjit.formats.configs.lines import Line
from scfgjit.formats.configs.options import OFF
from scfgjit.formats.rules.reader import RuleFile, value_name

Arguments = dict[str, Line]  # the `key=value` pairs of one line

_TABLE_TYPES = ("PhraseDictionaryMemory", "RuleTable", "PhraseDictionaryScope3")
_LM_TYPES = ("KENLM", "SRILM", "IRSTLM")
# The supported types, each with the arguments that are special to it.
_KEYS_OF_TYPE = {
    **{kind: {"path", "table-limit", "cache-size"} for kind in _TABLE_TYPES},
    **{kind: {"path", "order", "lazyken", "load", "oov-feature"} for kind in _LM_TYPES},
    "InputFeature": {"num-input-features", "real-word-count"},
    "WordPenalty": set(),
    "PhrasePenalty": set(),
    "UnknownWordPenalty": set(),
}
_COMMON_KEYS = {
    "name", "num-features", "tuneable", "tuneable-components", "verbosity", "filterable",
    "require-sorting-after-source-context",
}  # fmt: skip
# These arguments are supported only with the values that change nothing.
_NEUTRAL_ARGUMENTS = re.compile(f"(factor|input-factor|output-factor|dub)=0|per-phrase-table={OFF}")
_MAX_SCORES = 1 << 16  # keeps an absurd num-features from filling the memory with names


class FeatureReader:
    """Builds a blueprint from the lines of [feature], which `add` takes one at a time."""

    def __init__(self, config: Config, weighted_names: set[str]) -> None:
        """`weighted_names` are the names that the config gives weights to."""
        self.blueprint = Blueprint(Recipe("moses"), skips_unary_rules=True)
        self.tables: list[tuple[RuleFile, Table]] = []  # in the order of their lines
        self.oov_feature: str | None = None  # the name of the UnknownWordPenalty
        # The lines of [feature-overwrite] whose feature function has not been met yet.
        self.unused_overwrites = config.values("feature-overwrite")
        self._default_label = config.value("non-terminals", "X").text
        # Moses uses only the first factor of a word. Another delimiter leaves `|` in the words.
        self._has_factors = config.value("factor-delimiter", "|").text == "|"
        # [feature-name-overwrite] lists pairs of a type and the type to use in its place.
        old_and_new_types = config.value("feature-name-overwrite").words()
        self._replaced_types = dict(zip(old_and_new_types[::2], old_and_new_types[1::2]))
        if config.value("search-algorithm").text == "6":  # Moses' string-to-tree decoder
            self._replaced_types |= dict.fromkeys(_TABLE_TYPES, "RuleTable")
        # The names by which other sections of the config refer to feature functions.
        self._mentioned_names = weighted_names | {
            line.words()[0] for line in self.unused_overwrites
        }
        # How many functions without a name have been met, by their final and their written type.
        self._unnamed_counts: collections.Counter[str] = collections.Counter()
        self._unnamed_counts_as_written: collections.Counter[str] = collections.Counter()

    def add(self, line: Line) -> None:
        """Add the feature function of one line. Its weights start at 1, Moses' default."""
        recipe = self.blueprint.recipe
        kind, name, arguments = self._parse(line)
        if name in recipe.kbest.feature_groups:
            raise line.fault(f"two features are named {quoted(name)}")
        score_count = 1
        if kind in _TABLE_TYPES:
            score_count = self._add_table(line, kind, name, arguments)
        elif kind in _LM_TYPES:
            score_count = self._add_language_model(kind, name, arguments)
        elif kind == "InputFeature":
            score_count = self._add_lattice_features(line, name, arguments)
        elif kind == "WordPenalty":
            recipe.penalties.append(Penalty(name, "target words and markers", -1.0))
        elif kind == "PhrasePenalty":
            recipe.penalties.append(Penalty(name, "rules", 1.0))
        else:  # UnknownWordPenalty
            self.oov_feature = name
        features = _feature_names(name, score_count)
        recipe.kbest.feature_groups[name] = features
        recipe.weights.update(dict.fromkeys(features, 1.0))
        recipe.kbest.untuned_features += _untuned_features(kind, features, arguments)

    def _parse(self, line: Line) -> tuple[str, str, Arguments]:
        """Return a line's type, name and arguments.

        [feature-name-overwrite] may replace the type, and [feature-overwrite] the arguments.
        """
        written_kind = line.words()[0]
        kind = self._replaced_types.get(written_kind, written_kind)
        if kind not in _KEYS_OF_TYPE:
            raise line.unsupported(f"the feature {quoted(kind)}", _advice_for_type(kind))
        arguments = _parse_arguments(kind, line)
        name = (
            arguments["name"].text if "name" in arguments else self._next_name(kind, written_kind)
        )
        for overwrite in list(self.unused_overwrites):
            if overwrite.words()[0] == name:
                arguments |= _parse_arguments(kind, overwrite)
                self.unused_overwrites.remove(overwrite)
        if "path" in _KEYS_OF_TYPE[kind] and "path" not in arguments:
            raise line.fault(f"{kind} has no path=")
        return kind, name, arguments

    def _next_name(self, kind: str, written_kind: str) -> str:
        """Name a function that has no `name=` by its type and a counter, as in WordPenalty0.

        If its type was replaced, Moses names it after the new type. We use the written type
        instead if the config refers to the function in that way.
        """
        name = f"{kind}{self._unnamed_counts[kind]}"
        name_as_written = f"{written_kind}{self._unnamed_counts_as_written[written_kind]}"
        self._unnamed_counts[kind] += 1
        self._unnamed_counts_as_written[written_kind] += 1
        return name_as_written if name_as_written in self._mentioned_names else name

    def _add_table(self, line: Line, kind: str, name: str, arguments: Arguments) -> int:
        """Add a rule table, and return its number of scores."""
        if "num-features" not in arguments:
            raise line.fault(f"{kind} has no num-features=")
        score_count = min(arguments["num-features"].as_int(), _MAX_SCORES)
        table_limit = _integer(arguments, "table-limit", 20)
        path = arguments["path"].as_path()
        file = RuleFile(
            path, "moses", name, score_count, self._default_label, has_factors=self._has_factors
        )
        self.tables.append((file, Table(Role.RULES, name, table_limit=table_limit)))
        return score_count

    def _add_language_model(self, kind: str, name: str, arguments: Arguments) -> int:
        """Add an LM, and return its number of scores: two if it also counts OOV words."""
        counts_oovs = "oov-feature" in arguments and arguments["oov-feature"].as_bool()
        max_order = None
        if "order" in arguments and kind != "KENLM":  # KenLM takes the order from the file.
            max_order = arguments["order"].as_int(minimum=1)
        self.blueprint.lm_files.append(LmFile(arguments["path"].as_path(), max_order))
        features = _feature_names(name, 2 if counts_oovs else 1)
        oov_feature = features[1] if counts_oovs else None
        # Moses' LM scores are natural logarithms, and those in the file have base 10.
        self.blueprint.recipe.lms.append(LanguageModel(features[0], math.log(10), oov_feature))
        return len(features)

    def _add_lattice_features(self, line: Line, name: str, arguments: Arguments) -> int:
        """Add an InputFeature, which weighs the arcs of a lattice. Return its number of scores."""
        recipe = self.blueprint.recipe
        counts_words = _integer(arguments, "real-word-count", 0) > 0
        default_count = _integer(arguments, "num-input-features", 1) + int(counts_words)
        declared_count = arguments.get("num-features", line.with_text(str(default_count)))
        score_count = min(declared_count.as_int(minimum=1), _MAX_SCORES)
        recipe.lattice.arc_features = _feature_names(name, score_count)
        # With real-word-count, the last score counts the words instead of coming from the arcs.
        recipe.lattice.word_count_feature = (
            recipe.lattice.arc_features.pop() if counts_words else None
        )
        return score_count


def _feature_names(function_name: str, score_count: int) -> list[str]:
    return [value_name("moses", function_name, at, score_count) for at in range(score_count)]


def _integer(arguments: Arguments, key: str, default: int) -> int:
    return arguments[key].as_int() if key in arguments else default


def _advice_for_type(kind: str) -> str:
    """Return what to do about a type of feature function that we lack."""
    if re.match("PhraseDictionary|ProbingPT|Mmsapt", kind):
        return "give the rules as text, under PhraseDictionaryMemory"
    if re.match("RANDLM|DALM|MaxEntLM|ReloadingLM", kind):
        return "give the LM as an ARPA file, under KENLM"
    return REMOVE_FEATURE_ADVICE


def _parse_arguments(kind: str, line: Line) -> Arguments:
    """Return the `key=value` pairs after a line's first word, refusing any that we cannot obey."""
    arguments = {}
    for pair in line.words()[1:]:
        key, _, value = pair.partition("=")
        is_known = key in _KEYS_OF_TYPE[kind] or key in _COMMON_KEYS
        if not is_known and not _NEUTRAL_ARGUMENTS.fullmatch(pair):
            advice = "use a model without factors" if "factor" in key else "remove it"
            raise line.unsupported(f"{quoted(pair)} in {kind}", advice)
        arguments[key] = line.with_text(value)
    return arguments


def _untuned_features(kind: str, features: list[str], arguments: Arguments) -> list[str]:
    """Return the features of one function whose weights tuning must leave alone."""
    is_tuneable = kind != "UnknownWordPenalty"
    if "tuneable" in arguments:
        is_tuneable = arguments["tuneable"].as_bool()
    if not is_tuneable:
        return features
    if "tuneable-components" not in arguments:
        return []
    line = arguments["tuneable-components"]
    switches = [line.with_text(text) for text in line.text.split(",")]
    if len(switches) != len(features):
        raise line.fault(f"tuneable-components needs {len(features)} values, not {len(switches)}")
    return [feature for feature, switch in zip(features, switches) if not switch.as_bool()]
