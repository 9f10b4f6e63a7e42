"""Turns the parser's output into the columns of a rule table, by the conventions of its tool.

Moses' scores are probabilities, of which we keep the logarithm. Joshua's unnamed values (those
written without `name=`) are costs, which we negate. The parser's feature numbers are replaced by
the model's, and rules that can match only a parse tree of the source are left out.

`reader.py` calls `convert_rules` on each chunk of a file. Each call starts with `columns` and
`missing_positions` empty, so a chunk can be converted again once its new features have numbers.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.rule_table import RuleColumns
from scfgjit.core.structs import NONE, Struct, Vector, part, scratch, vector
from scfgjit.formats.rules.parser import RuleParser

MOSES_FLOOR = -100.0  # the least logarithm of a score, which Moses uses for a probability of 0

# The conventions for a file's unnamed values. MOSES_COSTS is for Moses reading the syntax of cdec
# and Joshua: it ignores any names, and takes all values for costs. Moses' two must stay last.
AS_WRITTEN, JOSHUA_COSTS, MOSES_PROBABILITIES, MOSES_COSTS = range(4)


class RuleConverter(Struct):
    """Converts the chunk that `parser` has just parsed."""

    parser: RuleParser
    convention: int  # one of the four constants above
    value_count: int  # how many unnamed values each Moses rule must have; NONE until a rule is seen
    named = vector(np.int32)  # the model's number of each feature name that the parser has seen
    unnamed = vector(np.int32)  # the model's number of the value at each position, or NONE

    columns = part(RuleColumns, emptied=True)
    # The positions that `unnamed` lacks. If there are any, `columns` has NONE for their features.
    missing_positions = scratch(np.int32, 1 << 6)
    rules_needing_trees: int  # how many rules were left out because they need a parsed source
    wrong_count: int  # how many unnamed values the rule has that `convert_rules` refused

    def make_room(self) -> None:
        """Enlarge the columns for the parsed chunk in advance.

        A kernel that finds a vector full is run again from its start, which this avoids.
        """
        parser, columns = self.parser, self.columns
        if len(parser.rules) < len(columns.label.buffer):
            return
        longest = max(map(len, (parser.source, parser.target, parser.features, parser.links)))
        for _, column in columns.vectors():
            column.reserve(2 * longest + 1)  # memory that is never written costs nothing


@kernel
def _append_range(values: Vector, first: int, end: int, column: Vector, starts: Vector) -> None:
    """Append `values[first:end]` to `column` as one rule's row, and the row's end to `starts`."""
    for index in range(first, end):
        column.append(values[index])
    starts.append(len(column))


@inline
def _unnamed_value(convention: int, value: float) -> float:
    if convention == MOSES_PROBABILITIES:
        return max(math.log(value), MOSES_FLOOR) if value > 0 else MOSES_FLOOR
    if convention == MOSES_COSTS:
        return max(-value, MOSES_FLOOR)
    return -value if convention == JOSHUA_COSTS else value


@kernel
def _append_features(converter: RuleConverter, first: int, end: int, is_kept: bool) -> int:
    """Convert one rule's features, and return how many of them are unnamed.

    They are appended only if `is_kept`. The parser stores a named value's feature as the id of its
    name, and an unnamed value's as `~position`, which is negative.
    """
    parser, columns, unnamed_count = converter.parser, converter.columns, 0
    for index in range(first, end):
        feature, value = parser.features[index], parser.values[index]
        if converter.convention == MOSES_COSTS:
            feature = ~(index - first)
        if feature >= 0:
            number = converter.named[feature]
        else:
            unnamed_count += 1
            value = _unnamed_value(converter.convention, value)
            number = converter.unnamed[~feature] if ~feature < len(converter.unnamed) else NONE
            if number == NONE:
                converter.missing_positions.append(~feature)
        if is_kept:
            columns.features.append(number)
            columns.values.append(value)
    return unnamed_count


@entry
def convert_rules(converter: RuleConverter) -> int:
    """Fill `columns`. Return the first rule with a wrong count of scores, or else NONE."""
    parser, columns = converter.parser, converter.columns
    columns.source_starts.append(0)
    columns.target_starts.append(0)
    columns.feature_starts.append(0)
    columns.link_starts.append(0)
    converter.rules_needing_trees = 0
    source = target = features = links = 0  # where the rule's rows start in the parser's vectors
    for number in range(len(parser.rules)):
        rule = parser.rules[number]
        count = _append_features(converter, features, rule.features, rule.needs_tree == 0)
        if converter.convention >= MOSES_PROBABILITIES:  # either of Moses' conventions
            if converter.value_count == NONE:
                converter.value_count = count
            if count != converter.value_count:
                converter.wrong_count = count
                return number
        if rule.needs_tree:
            converter.rules_needing_trees += 1
        else:
            columns.label.append(rule.label)
            columns.feature_starts.append(len(columns.features))
            _append_range(parser.source, source, rule.source, columns.source, columns.source_starts)
            _append_range(parser.target, target, rule.target, columns.target, columns.target_starts)
            _append_range(parser.links, links, rule.links, columns.links, columns.link_starts)
        # These fields say where the rule's rows end, which is where the next rule's start.
        source, target, features, links = rule.source, rule.target, rule.features, rule.links
    return NONE
