"""Writes a rule table as text, in Moses' syntax or in the Hiero syntax of cdec and Joshua.

The exporters call `write_rules`. Here is one rule in Hiero syntax, and then in Moses' syntax:

    [X] ||| de [X,1] ||| of [X,1] ||| 0.5 0.3 name=1 ||| 0-0
    de [X][X] [X] ||| of [X][X] [X] ||| 0.5 0.3 ||| 0-0 1-1 ||| ||| name 1

In the table, a symbol of 0 or more is a word id and a negative symbol is a gap (a nonterminal).
The two sides encode a gap differently. On the source side, `~symbol` is the gap's label. On the
target side, `~symbol` is the number of the matching source gap, counted from 0.

Every token is written with a blank after it, and a line's last blank is turned into the newline.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import BinaryIO, NamedTuple

import numpy as np

from scfgjit.core.jit import entry, kernel
from scfgjit.core.rule_table import LINK_BITS, RuleColumns, RuleTable
from scfgjit.core.structs import Struct, Vector, scratch, vector
from scfgjit.formats.printer import (
    ROWS_PER_CHUNK,
    Spellings,
    pack_bytes,
    put,
    put_integer,
    put_real,
    put_spelling,
)

_SPACE, _OPEN, _CLOSE, _COMMA, _EQUALS, _DASH, _NEWLINE = b" [],=-\n"
_BARS = pack_bytes(b"||| ")
_PLAIN_LABEL = pack_bytes(b"[X]")  # the source label that Moses gives to every span of plain text
_LEFT_HAND_SIDE = 0  # in place of a gap's index, for the label of the rule itself


class SymbolNames(NamedTuple):
    """The text to write for each word id, label id and feature id."""

    words: Sequence[str]
    labels: Sequence[str]
    features: Sequence[str]


class _Writer(Struct):
    """The rules to write, the spellings of their ids, and the text of the current chunk."""

    words: Spellings
    labels: Spellings
    feature_names: Spellings
    is_moses: int  # 1 for Moses' syntax, 0 for Hiero syntax
    rules: RuleColumns
    dense_count: int  # unnamed values per rule
    dense = vector(np.float64)  # the unnamed values, at [rule * dense_count + position]
    gaps = scratch(np.int32, 1 << 10)  # the source positions of the current rule's gaps
    out = scratch(np.uint8, 1 << 24)  # Being scratch, it is emptied before each `_write_rules`.


@kernel
def _put_label(writer: _Writer, label: int, index: int) -> None:
    """Write gap number `index`, counted from 1: `[X][label]` for Moses, else `[label,index]`.

    If `index` is `_LEFT_HAND_SIDE`, which is 0, write only `[label]`.
    """
    out = writer.out
    if writer.is_moses and index:
        put(out, _PLAIN_LABEL)
    out.append(_OPEN)
    put_spelling(out, writer.labels, label)
    if index and not writer.is_moses:
        out.append(_COMMA)
        put_integer(out, index)
    out.append(_CLOSE)
    out.append(_SPACE)


@kernel
def _put_link(out: Vector, source: int, target: int) -> None:
    put_integer(out, source)
    out.append(_DASH)
    put_integer(out, target)
    out.append(_SPACE)


@kernel
def _put_sides(writer: _Writer, rule: int) -> None:
    """Write `source ||| target`, and note in `writer.gaps` where the source side's gaps are."""
    out, rules = writer.out, writer.rules
    start = rules.source_starts[rule]
    writer.gaps.resize(0)
    for at in range(start, rules.source_starts[rule + 1]):
        if rules.source[at] < 0:
            writer.gaps.append(at - start)
            _put_label(writer, ~rules.source[at], len(writer.gaps))
        else:
            put_spelling(out, writer.words, rules.source[at])
            out.append(_SPACE)
    if writer.is_moses:  # Moses ends the source side with the source label of the whole rule.
        put(out, _PLAIN_LABEL)
        out.append(_SPACE)
    put(out, _BARS)
    for at in range(rules.target_starts[rule], rules.target_starts[rule + 1]):
        symbol = rules.target[at]
        if symbol < 0:
            gap = ~symbol  # Only the source side stores the gap's label.
            _put_label(writer, ~rules.source[start + writer.gaps[gap]], gap + 1)
        else:
            put_spelling(out, writer.words, symbol)
            out.append(_SPACE)


@kernel
def _put_named_values(writer: _Writer, rule: int) -> None:
    """Write a rule's features, as `name value` for Moses and else as `name=value`."""
    rules = writer.rules
    for at in range(rules.feature_starts[rule], rules.feature_starts[rule + 1]):
        put_spelling(writer.out, writer.feature_names, rules.features[at])
        writer.out.append(_SPACE if writer.is_moses else _EQUALS)
        put_real(writer.out, rules.values[at])
        writer.out.append(_SPACE)


@entry
def _write_rules(writer: _Writer, first: int, end: int) -> None:
    """Fill `writer.out` with the lines of the rules from `first` up to `end`."""
    out, rules = writer.out, writer.rules
    for rule in range(first, end):
        if not writer.is_moses:
            _put_label(writer, rules.label[rule], _LEFT_HAND_SIDE)
            put(out, _BARS)
        _put_sides(writer, rule)
        if writer.is_moses:  # Moses has the left-hand side at the end of the target side.
            _put_label(writer, rules.label[rule], _LEFT_HAND_SIDE)
        put(out, _BARS)
        for at in range(rule * writer.dense_count, (rule + 1) * writer.dense_count):
            put_real(out, writer.dense[at])
            out.append(_SPACE)
        if not writer.is_moses:
            _put_named_values(writer, rule)
        # The alignment field follows. Hiero syntax leaves it out if the rule has no links.
        if writer.is_moses or rules.link_starts[rule] < rules.link_starts[rule + 1]:
            put(out, _BARS)
        for at in range(rules.link_starts[rule], rules.link_starts[rule + 1]):
            # A link has its source position in the high bits, and its target position in the low.
            _put_link(out, rules.links[at] >> LINK_BITS, rules.links[at] & (1 << LINK_BITS) - 1)
        if writer.is_moses:
            # Moses' gaps have no index, so a link must join each target gap to its source gap.
            start = rules.target_starts[rule]
            for at in range(start, rules.target_starts[rule + 1]):
                if rules.target[at] < 0:
                    _put_link(out, writer.gaps[~rules.target[at]], at - start)
            put(out, _BARS)
            put(out, _BARS)  # The field of counts stays empty.
            _put_named_values(writer, rule)
        out[len(out) - 1] = _NEWLINE


def write_rules(
    file: BinaryIO, rules: RuleTable, names: SymbolNames, moses: bool, dense: np.ndarray
) -> None:
    """Write the rules to a file, in Moses' syntax if `moses` is true and else in Hiero syntax.

    `dense` is a matrix with a row for each rule, which is written as the rule's unnamed values.
    The features in the table itself are written by name.
    """
    writer = _Writer(
        words=Spellings.of(names.words),
        labels=Spellings.of(names.labels),
        feature_names=Spellings.of(names.features),
        is_moses=int(moses),
        rules=RuleColumns.of(rules),
        dense_count=dense.shape[1],
        dense=dense,
    )
    for first in range(0, len(rules), ROWS_PER_CHUNK):
        _write_rules(writer, first, min(first + ROWS_PER_CHUNK, len(rules)))
        file.write(writer.out.array.data)
