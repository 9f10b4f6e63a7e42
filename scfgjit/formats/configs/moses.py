"""Reads a moses.ini into a blueprint, the plan from which `model/assembly.py` builds a model.

The file is a series of `[section]` headers, each followed by its values, one in a line. `#` starts
a comment anywhere. `moses_features.py` reads the [feature] section, `moses_weights.py` reads the
weights, and `moses_old.py` converts the sections of the old format.

The blueprint lists the files to load. Its `recipe` holds the settings that the model keeps, such as
weights and limits. A `Line` is a piece of the config's text that knows its file and line number,
and `line.fault` makes an error that names them.
"""

from __future__ import annotations

import collections
import math
import re

from scfgjit.core.errors import file_error, quoted
from scfgjit.core.recipe import Table
from scfgjit.formats.configs.blueprint import Blueprint, PassThroughRule
from scfgjit.formats.configs.config import Config, Setting
from scfgjit.formats.configs.lines import Line, label_lines
from scfgjit.formats.configs.moses_features import FeatureReader
from scfgjit.formats.configs.moses_old import OLD_SECTIONS, convert_old_format
from scfgjit.formats.configs.moses_weights import set_weights, split_weight_line
from scfgjit.formats.configs.options import Use, find_option
from scfgjit.formats.rules.conversion import MOSES_FLOOR
from scfgjit.formats.rules.reader import RuleFile

# Values of [search-algorithm]: CYK+ with cube pruning, incremental search, and string-to-tree.
_CHART_ALGORITHMS = ("3", "5", "6")
# Values of [inputtype].
_TEXT, _CONFUSION_NETWORK, _LATTICE, _TREE = "0", "1", "2", "3"
_DEFAULT_MAX_SPAN = 20


def parse_moses_config(lines: list[Line]) -> Config:
    """Collect the sections in the lines of a moses.ini."""
    sections: list[tuple[Line, list[Line]]] = []
    for commented_line in lines:
        line = commented_line.with_text(commented_line.text.split("#")[0])
        if header := re.match(r"\[.*?\]", line.text):  # Moses ignores the rest of the line.
            sections.append((line.with_text(header[0]), []))
        elif not sections:
            raise line.fault(f"expected a section such as [feature], found {quoted(line.text)}")
        else:
            sections[-1][1].append(line)
    config = Config("moses", lines[0].path)
    # Moses pools the values of all sections of one name.
    value_counts = collections.Counter(
        header_line.text for header_line, values in sections for _ in values
    )
    for header_line, values in sections:
        _add_section(config, header_line, values, value_counts[header_line.text])
    return config


def _add_section(config: Config, header: Line, values: list[Line], value_count: int) -> None:
    """Add a section to the config, unless Moses would ignore it.

    `value_count` is the number of values in all sections of this name.
    """
    name = header.text[1:-1]
    option = find_option(name, "moses")
    if not values:  # Unlike a flag, a section counts only by its values.
        if option and option.is_switch:
            header.warn(f"as in Moses, an empty {header.text} is ignored; write 1 under it")
        return
    if option and option.name != name:  # Moses resolves short names only on the command line.
        changes_output = option.use in (Use.MODEL, Use.RUN, Use.REFUSED)
        # A neutral value asks only for what happens anyway, so ignoring it needs no warning.
        if changes_output and not Setting(option, header, values).is_neutral():
            header.warn(f"as in Moses, {header.text} is ignored; write [{option.name}]")
            return
    # Moses leaves a switch with several values at its default.
    if option and option.is_switch and option.use in (Use.MODEL, Use.RUN) and value_count > 1:
        header.warn(f"as in Moses, {header.text} is ignored, because it has more than one value")
        return
    if option and option.use == Use.RUN and config.settings_of(name):
        header.warn(f"as in Moses, a second {header.text} is ignored")
        return
    config.add(name, header, values)


def moses_blueprint(config: Config) -> Blueprint:
    """Interpret Moses' options, with Moses' defaults for those that are missing."""
    # This check comes first. A phrase-based model has many options that we refuse, and "this is a
    # phrase-based model" helps more than an error about one of them.
    _check_kind_of_model(config)
    config.refuse_unsupported()
    feature_lines, weight_section = _feature_and_weight_lines(config)
    weighted_names = {split_weight_line(line)[0] for line in weight_section}
    features = FeatureReader(config, weighted_names)
    for line in feature_lines:
        features.add(line)
    if features.unused_overwrites:  # lines of [feature-overwrite] that matched no feature
        line = features.unused_overwrites[0]
        raise line.fault(f"no feature is named {quoted(line.words()[0])}")
    if not features.tables:
        raise file_error(config.path, None, "the config names no rule table under [feature]")

    blueprint = features.blueprint
    recipe = blueprint.recipe
    set_weights(recipe, weight_section, config)
    blueprint.rule_files += _mapped_tables(features.tables, config)
    input_type = config.value("inputtype", _TEXT).text
    recipe.input.allows_trees = input_type == _TREE
    # Either all input lines are lattices, or ("") none is.
    recipe.lattice.lines = "all" if input_type in (_CONFUSION_NETWORK, _LATTICE) else ""
    _add_oov_rules(blueprint, config, features.oov_feature)
    return blueprint


def _check_kind_of_model(config: Config) -> None:
    """Refuse a model that is not for a chart decoder, or whose kind of input we cannot read."""
    algorithm = config.value("search-algorithm", "0")
    if algorithm.text not in _CHART_ALGORITHMS:
        kind = "a phrase-based" if algorithm.text in ("0", "1") else "not a string-input chart"
        raise algorithm.fault(f"this is {kind} model; [search-algorithm] must be 3, 5 or 6")
    input_type = config.value("inputtype", _TEXT)
    if input_type.text not in (_TEXT, _CONFUSION_NETWORK, _LATTICE, _TREE):
        advice = "give plain text, with type 0"
        raise input_type.unsupported(f"input type {quoted(input_type.text)}", advice)
    if input_type.text == _TREE:
        # We ignore an input tree's labels. That is safe only while every span also has the default
        # label, and these two settings would take it from the spans that the tree labels.
        advice = "remove it; the labels of an input tree are not used"
        only_unlabelled = config.value("default-non-term-for-empty-range-only", "0")
        if only_unlabelled.as_bool():
            raise only_unlabelled.unsupported("default-non-term-for-empty-range-only", advice)
        overlap = config.value("source-label-overlap")
        if overlap.text == "2":
            raise overlap.unsupported("source-label-overlap with '2'", advice)


def _feature_and_weight_lines(config: Config) -> tuple[list[Line], list[Line]]:
    """Return the lines that declare features and the lines that weigh them, in either format."""
    features = config.values("feature")
    weights = config.values("weight")
    old_lines = [line for name in OLD_SECTIONS for line in config.values(name)]
    if old_lines:
        if features or weights:
            raise old_lines[0].fault("the old format cannot be mixed with [feature] and [weight]")
        features, weights = convert_old_format(config)
    elif limits := config.values("ttable-limit"):
        limits[0].warn("as in Moses, [ttable-limit] is ignored beside [feature]; use table-limit=")
    # If a feature has two weights the later wins, so [weight] goes last to override [weight-add].
    return features + config.values("feature-add"), config.values("weight-add") + weights


def _read_mapping(config: Config, table_count: int) -> dict[int, int]:
    """Return the number of the table that each decoding path uses.

    A line of [mapping] is `PATH T TABLE`, or `T TABLE` for path 0.
    """
    table_of_path: dict[int, int] = {}
    for line in config.values("mapping"):
        # The "0" supplies the default path: `before_step[-1]` is the path in both forms.
        *before_step, step, table_text = ["0", *line.words()]
        is_translation_step = step == "T" and len(before_step) <= 2
        if not is_translation_step or line.with_text(before_step[-1]).as_int() in table_of_path:
            what = f"the mapping step {quoted(line.text)}"
            raise line.unsupported(what, "give each table its own path")
        table = line.with_text(table_text).as_int()
        if table >= table_count:
            raise line.fault(f"the mapping names table {table_text}, but there are {table_count}")
        table_of_path[int(before_step[-1])] = table
    return table_of_path


def _mapped_tables(
    tables: list[tuple[RuleFile, Table]], config: Config
) -> list[tuple[RuleFile, Table]]:
    """Return the tables that [mapping] uses, after giving each its [max-chart-span]."""
    table_of_path = _read_mapping(config, len(tables))
    # If there are as many paths as tables, Moses' chart decoders give table n to path n, whatever
    # the mapping says. Moses cannot run with fewer paths; we then use only the tables named.
    if len(table_of_path) in (0, len(tables)):
        table_of_path = {number: number for number in range(len(tables))}
    max_spans = [line.as_int() for line in config.values("max-chart-span")]
    for path, number in table_of_path.items():
        _, table = tables[number]
        table.max_span = max_spans[path] if path < len(max_spans) else _DEFAULT_MAX_SPAN
    return [tables[number] for number in dict.fromkeys(table_of_path.values())]


def _oov_labels(config: Config) -> dict[str, float]:
    """Return the labels that an unknown word may have, each with its log probability.

    No value is below `MOSES_FLOOR`, the -100 that Moses uses for the logarithm of 0.
    """
    values: dict[str, float] = {}
    if file_line := config.first_of_section("unknown-lhs"):
        for line in label_lines(file_line.as_path()):
            words = line.words()
            if len(words) != 2 or line.with_text(words[1]).as_float() < 0:
                raise line.fault(f"expected a label and its probability, found {quoted(line.text)}")
            probability = max(line.with_text(words[1]).as_float(), math.exp(MOSES_FLOOR))
            # A repeated label gets only its best rule, as the others could never win.
            values[words[0]] = max(math.log(probability), values.get(words[0], -math.inf))
    return values or {config.value("non-terminals", "X").text: MOSES_FLOOR}


def _add_oov_rules(blueprint: Blueprint, config: Config, oov_feature: str | None) -> None:
    """Add the rules that copy an unknown word or drop it, and the marks to print around it."""
    recipe = blueprint.recipe
    if config.value("mark-unknown", "0").as_bool():
        recipe.oov.printed_prefix = config.value("unknown-word-prefix", "UNK").text
        recipe.oov.printed_suffix = config.value("unknown-word-suffix").text

    def oov_rule(label: str, value: float, copies: bool) -> PassThroughRule:
        return PassThroughRule(label, [(oov_feature, value)] if oov_feature else [], copies)

    labels = _oov_labels(config)
    copying_rules = [oov_rule(label, value, copies=True) for label, value in labels.items()]
    blueprint.pass_through = [copying_rules]
    drop_unknown = config.value("drop-unknown", "0")
    if drop_unknown.as_bool() and config.value("search-algorithm").text == "6":
        drop_unknown.warn("as in Moses, [drop-unknown] drops no word under search algorithm 6")
    elif drop_unknown.as_bool():
        # Moses still copies a word that has a digit. Such a word gets the second list of rules.
        recipe.oov.table_chosen_by = "digit"
        dropping_rules = [oov_rule(label, MOSES_FLOOR, copies=False) for label in labels]
        blueprint.pass_through = [dropping_rules, copying_rules]
