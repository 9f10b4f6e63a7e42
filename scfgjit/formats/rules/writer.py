"""Rule tables to rule files."""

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
    packed,
    put,
    put_real,
    put_spelling,
    put_whole,
)

_SPACE, _OPEN, _CLOSE, _COMMA, _EQUALS, _DASH, _NEWLINE = b" [],=-\n"
_BARS, _PLAIN_LABEL = packed(b"||| "), packed(b"[X]")


class Names(NamedTuple):
    words: Sequence[str]
    labels: Sequence[str]
    features: Sequence[str]


class _Writer(Struct):
    words: Spellings
    labels: Spellings
    feature_names: Spellings
    moses: int
    rules: RuleColumns
    dense_count: int
    dense = vector(np.float64)  # [rule * dense_count + position]
    gaps = scratch(np.int32, 1 << 10)  # of the current rule: their places on the source side
    out = scratch(np.uint8, 1 << 24)


@kernel
def _put_label(writer: _Writer, label: int, index: int) -> None:
    """`index` counts a gap from 1; 0 is for the rule's own label."""
    out = writer.out
    if writer.moses and index:
        put(out, _PLAIN_LABEL)
    out.append(_OPEN)
    put_spelling(out, writer.labels, label)
    if index and not writer.moses:
        out.append(_COMMA)
        put_whole(out, index)
    out.append(_CLOSE)
    out.append(_SPACE)


@kernel
def _put_link(out: Vector, source: int, target: int) -> None:
    put_whole(out, source)
    out.append(_DASH)
    put_whole(out, target)
    out.append(_SPACE)


@kernel
def _put_sides(writer: _Writer, rule: int) -> None:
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
    if writer.moses:
        put(out, _PLAIN_LABEL)
        out.append(_SPACE)
    put(out, _BARS)
    for at in range(rules.target_starts[rule], rules.target_starts[rule + 1]):
        symbol = rules.target[at]
        if symbol < 0:
            _put_label(writer, ~rules.source[start + writer.gaps[~symbol]], ~symbol + 1)
        else:
            put_spelling(out, writer.words, symbol)
            out.append(_SPACE)


@kernel
def _put_named_values(writer: _Writer, rule: int) -> None:
    rules = writer.rules
    for at in range(rules.feature_starts[rule], rules.feature_starts[rule + 1]):
        put_spelling(writer.out, writer.feature_names, rules.features[at])
        writer.out.append(_SPACE if writer.moses else _EQUALS)
        put_real(writer.out, rules.values[at])
        writer.out.append(_SPACE)


@entry
def _write_rules(writer: _Writer, first: int, end: int) -> None:
    out, rules = writer.out, writer.rules
    for rule in range(first, end):
        if not writer.moses:
            _put_label(writer, rules.label[rule], 0)
            put(out, _BARS)
        _put_sides(writer, rule)
        if writer.moses:
            _put_label(writer, rules.label[rule], 0)
        put(out, _BARS)
        for at in range(rule * writer.dense_count, (rule + 1) * writer.dense_count):
            put_real(out, writer.dense[at])
            out.append(_SPACE)
        if not writer.moses:
            _put_named_values(writer, rule)
        if writer.moses or rules.link_starts[rule] < rules.link_starts[rule + 1]:
            put(out, _BARS)
        for at in range(rules.link_starts[rule], rules.link_starts[rule + 1]):
            _put_link(out, rules.links[at] >> LINK_BITS, rules.links[at] & (1 << LINK_BITS) - 1)
        if writer.moses:
            start = rules.target_starts[rule]
            for at in range(start, rules.target_starts[rule + 1]):
                if rules.target[at] < 0:
                    _put_link(out, writer.gaps[~rules.target[at]], at - start)
            put(out, _BARS)
            put(out, _BARS)
            _put_named_values(writer, rule)
        out[len(out) - 1] = _NEWLINE


def write_rules(
    file: BinaryIO, rules: RuleTable, names: Names, moses: bool, dense: np.ndarray
) -> None:
    """Each rule gets its row of `dense` as unnamed values, and its features by name."""
    writer = _Writer(
        words=Spellings.of(names.words),
        labels=Spellings.of(names.labels),
        feature_names=Spellings.of(names.features),
        moses=int(moses),
        rules=RuleColumns.of(rules),
        dense_count=dense.shape[1],
        dense=dense,
    )
    for first in range(0, len(rules), ROWS_PER_CHUNK):
        _write_rules(writer, first, min(first + ROWS_PER_CHUNK, len(rules)))
        file.write(writer.out.array.data)
