"""Kernels that parse a chunk of a rule file into flat vectors.

There are two syntaxes. cdec and Joshua share the first, which is called Hiero syntax here:

    [X] ||| [X,1] de [X,2] ||| [X,2] of [X,1] ||| EgivenF=0.69 1.2 ||| 1-1

The second is that of Moses, whose fields are source, target, scores, alignment, counts and
sparse features:

    [X][X] de [X][X] [X] ||| [X][X] of [X][X] [X] ||| 0.5 0.3 ||| 0-2 1-1 2-0 ||| 8 4 2 ||| name 1

A gap is a nonterminal on either side of a rule. A word is stored as its id, and a gap as a negative
number: `~label` on the source side, and `~k` on the target side, where k counts the source side's
gaps from 0. The `scratch` vectors are emptied before each call of an `@entry` kernel.

Feature values stay as they are written: `reader.py`, which calls these kernels, gives them each
tool's names, signs and logarithms. In the message of a `Malformed` error, `{}` stands for the
current token.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.rule_table import LINK_BITS, MAX_SIDE
from scfgjit.core.structs import NONE, Struct, Vector, part, record, scratch
from scfgjit.core.vocabulary import Vocabulary, intern_bytes
from scfgjit.formats.scanner import (
    Malformed,
    Scanner,
    find_byte,
    next_line,
    next_token,
    parse_decimal,
    parse_digits,
    rewind,
)

_OPEN, _CLOSE, _COMMA, _BAR, _EQUALS, _SEMICOLON, _DASH, _HASH, _ZERO = b"[],|=;-#0"
_LARGEST_VALUE = 1e30  # Feature values are stored as 32-bit floats, so they must fit in one.
_CDEC_MAX_INDEX = 99  # the highest n that cdec accepts in a gap such as `[X,n]`
_TOO_LONG = f"a side of the rule has more than {MAX_SIDE} symbols"


class RuleParser(Struct):
    """The text of one chunk, the vocabularies that parsing adds to, and the parsed rules."""

    scanner = part(Scanner)
    words = part(Vocabulary)
    labels = part(Vocabulary)
    feature_names = part(Vocabulary)
    joshua: int  # 1 if Hiero syntax is read as Joshua reads it, 0 if as cdec does
    strict_cdec: int  # 1 to copy cdec's quirks exactly, as for a file that a cdec.ini names
    has_unindented_rule: int  # 1 once the file has had a rule that starts in the first column
    refinement_count: int  # the indented rules that were skipped under `strict_cdec`
    has_factors: int  # 1 if a word ends at a `|`, which starts Moses' next factor
    plain_label: int  # the source label that Moses gives to every span of plain text

    # One record for each rule. `label` is its left-hand side and `line` its line in the chunk.
    # `source`, `target`, `features` and `links` say where its rows end in the vectors of those
    # names. `needs_tree` marks a Moses rule with a gap whose source label is not `plain_label`.
    rules = scratch(
        record(
            label="i4", line="i4", source="i4", target="i4", features="i4", links="i4",
            needs_tree="i4",
        ),
        1 << 17,
    )  # fmt: skip
    source = scratch(np.int32, 1 << 20)
    target = scratch(np.int32, 1 << 20)
    features = scratch(np.int32, 1 << 21)  # a name's id, or ~position of an unnamed value
    values = scratch(np.float64, 1 << 21)  # parallel to `features`
    links = scratch(np.int32, 1 << 20)  # each is `source position << LINK_BITS | target position`
    latest_use = scratch(np.int32, 1 << 10)  # per feature name, its last index in `features`

    # The gaps of the rule that is being parsed. `position` is a gap's place on the source side,
    # and `used` counts the target gaps that refer to it. In Hiero syntax `index` is the 1 of
    # `[X,1]`; in Moses' syntax it is the place of the gap's partner on the target side.
    gaps = scratch(record(position="i4", index="i4", used="i4"), MAX_SIDE + 2)
    source_start: int  # where that rule starts in `source`
    target_start: int  # where that rule starts in `target`
    features_start: int  # where that rule starts in `features`


@kernel
def _next_in_field(scanner: Scanner) -> bool:
    """Move to the next token. Return False at a `|||` or at the end of the line."""
    if not next_token(scanner):
        return False
    text, at = scanner.text, scanner.start
    return not (scanner.end - at == 3 and text[at] == text[at + 1] == text[at + 2] == _BAR)


@inline
def _line_ended(scanner: Scanner) -> bool:
    """Return whether the last field was closed by the end of the line, and not by `|||`."""
    return scanner.start == scanner.end


@kernel
def _is_bracketed(scanner: Scanner) -> bool:
    """Return whether the current token is some text in square brackets."""
    text, start, end = scanner.text, scanner.start, scanner.end
    return end - start > 2 and text[start] == _OPEN and text[end - 1] == _CLOSE


@kernel
def _hiero_label_end(parser: RuleParser) -> int:
    """Return where the label of `[X]` or `[X,1]` ends, or NONE if the token is a word."""
    scanner = parser.scanner
    if not _is_bracketed(scanner):
        return NONE
    text, start, end = scanner.text, scanner.start + 1, scanner.end - 1
    comma = end - 1
    while comma > start and text[comma] != _COMMA:
        comma -= 1
    if comma == start or parse_digits(text, comma + 1, end) < 0:
        comma = end  # The token has no index, so the label runs up to the bracket.
    if not parser.joshua:  # cdec allows no bracket or comma in a label.
        for at in range(start, comma):
            if text[at] == _OPEN or text[at] == _CLOSE or text[at] == _COMMA:
                return NONE
    # cdec knows only the indices 1 to 99, so it takes `[1,000]` for a word. So do we, unless the
    # rule has 99 gaps already.
    has_non_cdec_index = comma < end and not _is_cdec_index(text, comma + 1, end)
    if parser.strict_cdec and has_non_cdec_index and len(parser.gaps) < _CDEC_MAX_INDEX:
        return NONE
    return comma


@kernel
def _intern_word(parser: RuleParser) -> int:
    """Return the word id of the current token, adding the word to the vocabulary if it is new."""
    scanner = parser.scanner
    end = scanner.end
    if parser.has_factors:
        end = find_byte(scanner.text, _BAR, scanner.start + 1, end)
    return intern_bytes(parser.words, scanner.text, scanner.start, end)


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
    """Give the current rule a feature, whose value is written in `text[start:end]`.

    `feature` is the id of its name, or `~position` for an unnamed value. If the rule names a
    feature twice, the last value counts, as it does in all three tools.
    """
    value = parse_decimal(parser.scanner, start, end)
    if not abs(value) < _LARGEST_VALUE:  # This also catches NaN, which means "not a number".
        raise Malformed("feature value {} is not a finite number")
    if feature >= 0:
        while len(parser.latest_use) <= feature:
            parser.latest_use.append(NONE)
        if parser.latest_use[feature] >= parser.features_start:
            parser.values[parser.latest_use[feature]] = value
            return
        parser.latest_use[feature] = len(parser.features)
    parser.features.append(feature)
    parser.values.append(value)


@kernel
def _read_link(parser: RuleParser) -> tuple[int, int]:
    """Return the source and target positions of the current token, a link such as `0-1`."""
    text, start, end = parser.scanner.text, parser.scanner.start, parser.scanner.end
    dash = find_byte(text, _DASH, start, end)
    source, target = parse_digits(text, start, dash), parse_digits(text, dash + 1, end)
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
    parser.features_start = len(parser.features)


@kernel
def _end_rule(parser: RuleParser, label: int, needs_tree: bool) -> None:
    """Check the rule that has just been parsed, and add its record."""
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
def _is_cdec_index(text: Vector, start: int, end: int) -> bool:
    """Return whether cdec takes these digits for the index of a gap: it knows only 1 to 99."""
    return end - start <= 2 and text[start] != _ZERO


@kernel
def _hiero_target_symbol(parser: RuleParser) -> int:
    """Return the current target token as a word id, or as `~k` for the source side's gap k."""
    scanner = parser.scanner
    text, start, end = scanner.text, scanner.start + 1, scanner.end - 1
    label_end = _hiero_label_end(parser)
    if label_end == NONE:
        return _intern_word(parser)
    has_label = label_end < end  # `[X,1]` has one, and cdec's short form `[1]` has none.
    index_start = label_end + 1 if has_label else start
    index = parse_digits(text, index_start, end)
    if index < 0:  # The brackets hold no number.
        return _intern_word(parser)
    for number in range(len(parser.gaps)):
        gap = parser.gaps[number]
        if gap.index == index:
            if has_label and not parser.joshua:
                label = intern_bytes(parser.labels, text, start, label_end)
                if ~label != parser.source[parser.source_start + gap.position]:
                    raise Malformed("gap {} has another label on the source side")
            gap.used += 1
            return ~number
    if not parser.joshua and not _is_cdec_index(text, index_start, end):
        return _intern_word(parser)
    raise Malformed("the target side uses gap {}, which the source side does not have")


@kernel
def _hiero_features(parser: RuleParser) -> None:
    """Parse a field of `name=value` pairs and unnamed values, split by blanks or semicolons."""
    scanner = parser.scanner
    position = 0
    while _next_in_field(scanner):
        start = scanner.start
        while start < scanner.end:
            end = find_byte(scanner.text, _SEMICOLON, start, scanner.end)
            equals = find_byte(scanner.text, _EQUALS, start, scanner.end)
            if parser.joshua and end < equals < scanner.end:  # The semicolon is part of a name.
                end = find_byte(scanner.text, _SEMICOLON, equals, scanner.end)
            if start < equals < end:
                name = intern_bytes(parser.feature_names, scanner.text, start, equals)
                _add_value(parser, name, equals + 1, end)
                if not parser.joshua:  # In cdec, a named value takes up a position too.
                    position += 1
            elif start < end:
                _add_value(parser, ~position, start, end)
                position += 1
            start = end + 1


@kernel
def _hiero_rule(parser: RuleParser) -> None:
    """Parse one line of Hiero syntax. The scanner is at the line's first token."""
    scanner, text = parser.scanner, parser.scanner.text
    _begin_rule(parser)
    if not _is_bracketed(scanner):
        raise Malformed("a rule starts with a label such as [X], not with {}")
    label = intern_bytes(parser.labels, text, scanner.start + 1, scanner.end - 1)
    if _next_in_field(scanner):
        raise Malformed("expected ||| after the label, found {}")
    while _next_in_field(scanner):
        label_end = _hiero_label_end(parser)
        if label_end == NONE:
            parser.source.append(_intern_word(parser))
        else:
            index = parse_digits(text, label_end + 1, scanner.end - 1)
            if index < 0 or parser.joshua:  # Joshua counts gaps from the left, whatever they say.
                index = len(parser.gaps) + 1
            gap_label = intern_bytes(parser.labels, text, scanner.start + 1, label_end)
            _add_source_gap(parser, gap_label, index)
    if _line_ended(scanner):
        raise Malformed("too few fields; expected [X] ||| source ||| target ||| features")
    while _next_in_field(scanner):
        parser.target.append(_hiero_target_symbol(parser))
    _hiero_features(parser)
    while _next_in_field(scanner):
        source, target = _read_link(parser)
        if parser.source[parser.source_start + source] >= 0:  # Only links of words are kept.
            parser.links.append(source << LINK_BITS | target)
    _end_rule(parser, label, False)  # Only a Moses rule can need a tree.


@entry
def parse_hiero_rules(parser: RuleParser) -> None:
    """Parse a chunk in the syntax of cdec and Joshua, skipping blank lines and `#` comments."""
    scanner = parser.scanner
    rewind(scanner)
    while scanner.end < len(scanner.text):
        line_start = scanner.end
        if next_token(scanner) and scanner.text[scanner.start] != _HASH:
            if scanner.start == line_start:
                parser.has_unindented_rule = 1
            # To cdec, an indented rule refines the rule above it, for coarse-to-fine parsing.
            if parser.strict_cdec and parser.has_unindented_rule and scanner.start > line_start:
                parser.refinement_count += 1
            else:
                _hiero_rule(parser)
        next_line(scanner)


@kernel
def _moses_side(parser: RuleParser, side: Vector, is_source: bool) -> tuple[int, bool]:
    """Append one side's symbols to `side`, and read the label that closes it.

    Return that label, and whether a gap has a source label that only a parse tree can supply.
    A gap is written `[source label][target label]`. Target gaps are appended as `~label` and
    source gaps with a dummy label, until `_moses_links` pairs them.
    """
    scanner, text = parser.scanner, parser.scanner.text
    label, needs_tree = NONE, False
    while _next_in_field(scanner):
        if label != NONE:
            raise Malformed("{} follows the side's label; a gap has two labels, as in [X][X]")
        start, end = scanner.start + 1, scanner.end - 1
        if not _is_bracketed(scanner):
            side.append(_intern_word(parser))
            continue
        second_bracket = find_byte(text, _OPEN, start, end)
        if second_bracket == end:
            label = intern_bytes(parser.labels, text, start, end)
        elif is_source:
            source_label = intern_bytes(parser.labels, text, start, second_bracket - 1)
            needs_tree |= source_label != parser.plain_label
            _add_source_gap(parser, 0, 0)  # `_moses_links` sets the label and the index.
        else:
            side.append(~intern_bytes(parser.labels, text, second_bracket + 1, end))
    if _line_ended(scanner):
        raise Malformed("too few fields; expected source ||| target ||| scores ||| alignment")
    if label == NONE:
        raise Malformed("a side must end in a label such as [X]; phrase tables are not supported")
    return label, needs_tree


@kernel
def _moses_links(parser: RuleParser) -> None:
    """Parse the alignment field, which in Moses' syntax also pairs the gaps of the two sides.

    Each source gap takes the label of its partner, since chart items carry target labels.
    """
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
    _number_target_gaps(parser)


@kernel
def _number_target_gaps(parser: RuleParser) -> None:
    """Replace the label of each target gap of a Moses rule by the number of its source gap."""
    paired_count = 0
    all_paired = True
    for at in range(len(parser.target) - parser.target_start):
        if parser.target[parser.target_start + at] < 0:
            partners = 0
            for number in range(len(parser.gaps)):
                if parser.gaps[number].used and parser.gaps[number].index == at:
                    parser.target[parser.target_start + at] = ~number
                    partners += 1
            paired_count += 1
            if partners != 1:
                all_paired = False
    if not all_paired or paired_count != len(parser.gaps):
        raise Malformed("the alignment must link each gap to exactly one gap on the other side")


@kernel
def _is_named_like_a_score(scanner: Scanner, score_count: int) -> bool:
    """Return whether the current token, a sparse feature's name, is the number of a dense score.

    In a table TM, we would call both the sparse feature `1` and the second dense score `TM_1`,
    though Moses keeps them apart. If the table has only one score, that score is just `TM`.
    """
    text, start, end = scanner.text, scanner.start, scanner.end
    if score_count == 1 or (text[start] == _ZERO and end - start > 1):
        return False
    return 0 <= parse_digits(text, start, end) < score_count


@kernel
def _moses_rule(parser: RuleParser) -> None:
    """Parse one line of Moses' syntax. The scanner is before the line's first token."""
    scanner = parser.scanner
    _begin_rule(parser)
    _, needs_tree = _moses_side(parser, parser.source, True)  # is_source
    label, _ = _moses_side(parser, parser.target, False)
    position = 0
    while _next_in_field(scanner):
        _add_value(parser, ~position, scanner.start, scanner.end)
        if parser.values[len(parser.values) - 1] < 0:
            raise Malformed("score {} is negative, but Moses' scores are probabilities")
        position += 1
    _moses_links(parser)
    while _next_in_field(scanner):  # The counts play no part in decoding.
        pass
    while _next_in_field(scanner):  # Sparse features are pairs of a name and a value.
        if _is_named_like_a_score(scanner, position):
            raise Malformed("the sparse feature {} has the name of a dense score; rename it")
        name = intern_bytes(parser.feature_names, scanner.text, scanner.start, scanner.end)
        if not _next_in_field(scanner):
            raise Malformed("a sparse feature has a name but no value")
        _add_value(parser, name, scanner.start, scanner.end)
    _end_rule(parser, label, needs_tree)


@entry
def parse_moses_rules(parser: RuleParser) -> None:
    """Parse a chunk in Moses' syntax, skipping blank lines and `#` comments."""
    scanner = parser.scanner
    rewind(scanner)
    while scanner.end < len(scanner.text):
        line_start = scanner.end
        is_rule = next_token(scanner)
        if is_rule and scanner.text[scanner.start] == _HASH:
            # A rule may start with the word "#", so the line is a comment only if it has no `|||`.
            while _next_in_field(scanner):
                pass
            is_rule = not _line_ended(scanner)
        if is_rule:
            scanner.end = line_start  # Go back, so that the line is scanned from its start.
            _moses_rule(parser)
        next_line(scanner)
