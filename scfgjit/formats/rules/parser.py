"""Kernels that parse a chunk of a rule file. docs/formats.md describes the three syntaxes."""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.rule_table import LINK_BITS, MAX_SIDE
from scfgjit.core.structs import NONE, Struct, Vector, part, record, scratch
from scfgjit.core.vocabulary import Vocabulary, intern_bytes
from scfgjit.formats.scanner import (
    Malformed,
    Scanner,
    decimal,
    next_line,
    next_token,
    position_of,
    rewind,
    whole_number,
)

_OPEN, _CLOSE, _COMMA, _BAR, _EQUALS, _SEMICOLON, _DASH, _HASH = b"[],|=;-#"
_LARGEST_VALUE = 1e30
_TOO_LONG = f"a side of the rule has more than {MAX_SIDE} symbols"


class RuleParser(Struct):
    scanner = part(Scanner)
    words = part(Vocabulary)
    labels = part(Vocabulary)
    feature_names = part(Vocabulary)
    joshua: int
    plain_label: int  # Moses: the source label that spans of plain text have

    # Each rule with the ends of its rows in the vectors below. `needs_tree` marks a Moses
    # rule with some other source label.
    rules = scratch(
        record(
            label="i4", line="i4", source="i4", target="i4", features="i4", links="i4",
            needs_tree="i4",
        ),
        1 << 17,
    )  # fmt: skip
    source = scratch(np.int32, 1 << 20)
    target = scratch(np.int32, 1 << 20)
    features = scratch(np.int32, 1 << 21)  # a name's number, or ~position of an unnamed value
    values = scratch(np.float64, 1 << 21)
    links = scratch(np.int32, 1 << 20)

    # The current rule's gaps: where each is on the source side, the index written in it,
    # and whether the target side has used it.
    gaps = scratch(record(position="i4", index="i4", used="i4"), MAX_SIDE + 2)
    source_start: int
    target_start: int


@kernel
def _next_in_field(scanner: Scanner) -> bool:
    """Move to the next token; False if that is the field separator or the line's end."""
    if not next_token(scanner):
        return False
    text, at = scanner.text, scanner.start
    return not (scanner.end - at == 3 and text[at] == text[at + 1] == text[at + 2] == _BAR)


@inline
def _line_ended(scanner: Scanner) -> bool:
    return scanner.start == scanner.end


@kernel
def _bracketed(scanner: Scanner) -> bool:
    text, start, end = scanner.text, scanner.start, scanner.end
    return end - start > 2 and text[start] == _OPEN and text[end - 1] == _CLOSE


@kernel
def _hiero_label_end(parser: RuleParser) -> int:
    """Where the label of `[X]` or `[X,1]` ends, or NONE if the token is a word."""
    scanner = parser.scanner
    if not _bracketed(scanner):
        return NONE
    text, start, end = scanner.text, scanner.start + 1, scanner.end - 1
    comma = end - 1
    while comma > start and text[comma] != _COMMA:
        comma -= 1
    if comma == start or whole_number(text, comma + 1, end) < 0:
        comma = end
    if not parser.joshua:
        for at in range(start, comma):
            if text[at] == _OPEN or text[at] == _CLOSE or text[at] == _COMMA:
                return NONE
    return comma


@kernel
def _word(parser: RuleParser) -> int:
    scanner = parser.scanner
    return intern_bytes(parser.words, scanner.text, scanner.start, scanner.end)


@kernel
def _add_source_gap(parser: RuleParser, label: int, index: int) -> None:
    if len(parser.gaps) > MAX_SIDE:
        raise Malformed(_TOO_LONG)
    gap = parser.gaps.new()
    gap.position = len(parser.source) - parser.source_start
    gap.index = index
    gap.used = 0
    parser.source.append(~label)


@kernel
def _add_value(parser: RuleParser, feature: int, start: int, end: int) -> None:
    value = decimal(parser.scanner, start, end)
    if not abs(value) < _LARGEST_VALUE:
        raise Malformed("feature value {} is not a finite number")
    parser.features.append(feature)
    parser.values.append(value)


@kernel
def _read_link(parser: RuleParser) -> tuple[int, int]:
    text, start, end = parser.scanner.text, parser.scanner.start, parser.scanner.end
    dash = position_of(text, _DASH, start, end)
    source, target = whole_number(text, start, dash), whole_number(text, dash + 1, end)
    if source < 0 or target < 0:
        raise Malformed("{} is not an alignment link such as 0-1")
    if (
        source >= len(parser.source) - parser.source_start
        or target >= len(parser.target) - parser.target_start
    ):
        raise Malformed("alignment link {} points outside the rule")
    return source, target


@kernel
def _begin_rule(parser: RuleParser) -> None:
    parser.gaps.resize(0)
    parser.source_start = len(parser.source)
    parser.target_start = len(parser.target)


@kernel
def _end_rule(parser: RuleParser, label: int, needs_tree: bool) -> None:
    source_length = len(parser.source) - parser.source_start
    if source_length == 0:
        raise Malformed("the source side is empty")
    if max(source_length, len(parser.target) - parser.target_start) > MAX_SIDE:
        raise Malformed(_TOO_LONG)
    for gap in range(len(parser.gaps)):
        if parser.gaps[gap].used != 1:
            raise Malformed("each gap of the source side needs exactly one on the target side")
    rule = parser.rules.new()
    rule.label = label
    rule.line = parser.scanner.line
    rule.source = len(parser.source)
    rule.target = len(parser.target)
    rule.features = len(parser.features)
    rule.links = len(parser.links)
    rule.needs_tree = needs_tree


@kernel
def _hiero_target_symbol(parser: RuleParser) -> int:
    scanner = parser.scanner
    text, start, end = scanner.text, scanner.start + 1, scanner.end - 1
    label_end = _hiero_label_end(parser)
    if label_end == NONE:
        return _word(parser)
    index = whole_number(text, start if label_end == end else label_end + 1, end)
    if index < 0:
        return _word(parser)
    for number in range(len(parser.gaps)):
        gap = parser.gaps[number]
        if gap.index == index:
            if label_end < end and not parser.joshua:
                label = intern_bytes(parser.labels, text, start, label_end)
                if ~label != parser.source[parser.source_start + gap.position]:
                    raise Malformed("gap {} has another label on the source side")
            gap.used += 1
            return ~number
    raise Malformed("the target side uses gap {}, which the source side does not have")


@kernel
def _hiero_features(parser: RuleParser) -> None:
    scanner = parser.scanner
    position = 0
    while _next_in_field(scanner):
        start = scanner.start
        while start < scanner.end:
            end = position_of(scanner.text, _SEMICOLON, start, scanner.end)
            equals = position_of(scanner.text, _EQUALS, start, end)
            if start < equals < end:
                name = intern_bytes(parser.feature_names, scanner.text, start, equals)
                _add_value(parser, name, equals + 1, end)
                position += not parser.joshua  # cdec counts named values too
            elif start < end:
                _add_value(parser, ~position, start, end)
                position += 1
            start = end + 1


@kernel
def _hiero_rule(parser: RuleParser) -> None:
    scanner, text = parser.scanner, parser.scanner.text
    _begin_rule(parser)
    if not _bracketed(scanner):
        raise Malformed("a rule starts with a label such as [X], not with {}")
    label = intern_bytes(parser.labels, text, scanner.start + 1, scanner.end - 1)
    if _next_in_field(scanner):
        raise Malformed("expected ||| after the label, found {}")
    while _next_in_field(scanner):
        label_end = _hiero_label_end(parser)
        if label_end == NONE:
            parser.source.append(_word(parser))
        else:
            index = whole_number(text, label_end + 1, scanner.end - 1)
            if index < 0 or parser.joshua:
                index = len(parser.gaps) + 1
            _add_source_gap(
                parser, intern_bytes(parser.labels, text, scanner.start + 1, label_end), index
            )
    if _line_ended(scanner):
        raise Malformed("too few fields; expected [X] ||| source ||| target ||| features")
    while _next_in_field(scanner):
        parser.target.append(_hiero_target_symbol(parser))
    _hiero_features(parser)
    while _next_in_field(scanner):
        source, target = _read_link(parser)
        if parser.source[parser.source_start + source] >= 0:
            parser.links.append(source << LINK_BITS | target)
    _end_rule(parser, label, False)


@entry
def parse_hiero_rules(parser: RuleParser) -> None:
    """The syntax of cdec and Joshua."""
    scanner = parser.scanner
    rewind(scanner)
    while scanner.end < len(scanner.text):
        if next_token(scanner) and scanner.text[scanner.start] != _HASH:
            _hiero_rule(parser)
        next_line(scanner)


@kernel
def _moses_side(parser: RuleParser, side: Vector, is_source: bool) -> tuple[int, bool]:
    """Read symbols and the closing label; return the label and if a gap needs a parse tree."""
    scanner, text = parser.scanner, parser.scanner.text
    label, needs_tree = NONE, False
    while _next_in_field(scanner):
        if label != NONE:
            raise Malformed("{} follows the side's label; a gap has two labels, as in [X][X]")
        start, end = scanner.start + 1, scanner.end - 1
        if not _bracketed(scanner):
            side.append(_word(parser))
            continue
        second = position_of(text, _OPEN, start, end)
        if second == end:
            label = intern_bytes(parser.labels, text, start, end)
        elif is_source:
            needs_tree |= intern_bytes(parser.labels, text, start, second - 1) != parser.plain_label
            _add_source_gap(parser, 0, 0)
        else:
            side.append(~intern_bytes(parser.labels, text, second + 1, end))
    if _line_ended(scanner):
        raise Malformed("too few fields; expected source ||| target ||| scores ||| alignment")
    if label == NONE:
        raise Malformed("a side must end in a label such as [X]; phrase tables are not supported")
    return label, needs_tree


@kernel
def _moses_links(parser: RuleParser) -> None:
    """Links pair the gaps, and a gap's precondition is its label on the target side."""
    while _next_in_field(parser.scanner):
        source, target = _read_link(parser)
        symbol = parser.target[parser.target_start + target]
        if (symbol < 0) != (parser.source[parser.source_start + source] < 0):
            raise Malformed("alignment link {} joins a gap and a word")
        if symbol >= 0:
            parser.links.append(source << LINK_BITS | target)
        for number in range(len(parser.gaps)):
            if parser.gaps[number].position == source:
                parser.gaps[number].index = target
                parser.gaps[number].used += 1
                parser.source[parser.source_start + source] = symbol
    linked = 0
    for at in range(len(parser.target) - parser.target_start):
        if parser.target[parser.target_start + at] < 0:
            partners = 0
            for number in range(len(parser.gaps)):
                if parser.gaps[number].used and parser.gaps[number].index == at:
                    parser.target[parser.target_start + at] = ~number
                    partners += 1
            linked += 1 if partners == 1 else MAX_SIDE + 2
    if linked != len(parser.gaps):
        raise Malformed("the alignment must link each gap to exactly one gap on the other side")


@kernel
def _moses_rule(parser: RuleParser) -> None:
    scanner = parser.scanner
    _begin_rule(parser)
    _, needs_tree = _moses_side(parser, parser.source, True)
    label, _ = _moses_side(parser, parser.target, False)
    position = 0
    while _next_in_field(scanner):
        _add_value(parser, ~position, scanner.start, scanner.end)
        if parser.values[len(parser.values) - 1] < 0:
            raise Malformed("score {} is negative, but Moses' scores are probabilities")
        position += 1
    _moses_links(parser)
    while _next_in_field(scanner):  # counts
        pass
    while _next_in_field(scanner):
        name = intern_bytes(parser.feature_names, scanner.text, scanner.start, scanner.end)
        if not _next_in_field(scanner):
            raise Malformed("a sparse feature has a name but no value")
        _add_value(parser, name, scanner.start, scanner.end)
    _end_rule(parser, label, needs_tree)


@entry
def parse_moses_rules(parser: RuleParser) -> None:
    scanner = parser.scanner
    rewind(scanner)
    while scanner.end < len(scanner.text):
        line_start = scanner.end
        is_rule = next_token(scanner)
        if is_rule and scanner.text[scanner.start] == _HASH:  # a comment, unless "#" is a word
            while _next_in_field(scanner):
                pass
            is_rule = not _line_ended(scanner)
        if is_rule:
            scanner.end = line_start
            _moses_rule(parser)
        next_line(scanner)
