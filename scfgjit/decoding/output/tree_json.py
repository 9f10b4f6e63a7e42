"""A gathered derivation as the text that `json.dumps` makes of its `to_dict`.

Building the tree and encoding it would take a third as long as a narrow search. Only the usual
is written here: a node that needs more is left as a `HOLE`, up to its list of children.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import entry, kernel
from scfgjit.core.structs import NONE, Struct, Vector, scratch
from scfgjit.core.vocabulary import Vocabulary
from scfgjit.decoding.explain.details import GAP_BITS, ORDINARY, Details, shown
from scfgjit.formats.printer import Spellings, put_spelling, put_whole

HOLE = "\0"
PHRASES = (
    '{"label": "', '", "span": [', '], "source": [', '], "target": [', '], "features": {',
    '}, "children": [', "]}", ", ", '": ',
)  # fmt: skip

_LABEL, _SPAN, _SOURCE, _TARGET, _FEATURES, _CHILDREN, _CLOSE, _NEXT, _VALUE = range(len(PHRASES))
_QUOTE, _BACKSLASH, _OPEN, _COMMA, _SHUT, _MINUS, _POINT, _ZERO, _BLANK = b'"\\[,]-.0 '
_BITS = 59  # of a fraction, so that ten times it fits
_ONE = 1 << _BITS


class TreeJson(Struct):
    details: Details
    phrases: Spellings
    words: Vocabulary
    labels: Vocabulary
    features: Vocabulary
    more_features: Vocabulary  # their numbers follow those of `features`
    odd_byte: int  # a word that has it may be shown in another spelling
    is_odd: int  # the node in hand is left to Python
    text = scratch(np.uint8, 1 << 15)
    holes = scratch(np.int32, 1 << 6)  # their steps
    stack = scratch(np.int32, 1 << 8)


@kernel
def put_shortest(out: Vector, value: float) -> bool:
    """Like `repr`, by Steele and White's method. False for a value that needs more bits."""
    size = abs(value)
    if not (1e-4 <= size < 1e9 or size == 0):
        return False
    if math.copysign(1.0, value) < 0:
        out.append(_MINUS)
    put_whole(out, int(size))
    out.append(_POINT)
    fraction = (size - int(size)) * _ONE
    rest, margin = int(fraction), 2.0**-10  # half the way to the next float, in the same unit
    while margin * 2.0 ** (54 - _BITS) <= size:
        margin *= 2
    while True:
        digit, rest, margin = rest * 10 >> _BITS, rest * 10 & _ONE - 1, margin * 10
        if rest < margin or _ONE - rest < margin:
            out.append(_ZERO + digit + (2 * rest + (digit & 1) > _ONE))
            return fraction == int(fraction)
        out.append(_ZERO + digit)


@kernel
def _put_name(json: TreeJson, names: Vocabulary, number: int, odd_byte: int) -> None:
    for at in range(names.ends[number - 1] if number else 0, names.ends[number]):
        byte = names.spellings[at]
        json.is_odd |= byte < _BLANK or byte == odd_byte
        if byte == _QUOTE or byte == _BACKSLASH:
            json.text.append(_BACKSLASH)
        json.text.append(byte)


@kernel
def _put_side(json: TreeJson, phrase: int, first: int, end: int) -> None:
    out = json.text
    put_spelling(out, json.phrases, phrase)
    for at in range(first, end):
        if at > first:
            put_spelling(out, json.phrases, _NEXT)
        out.append(_QUOTE)
        symbol = json.details.symbols[at]
        if symbol >= 0:
            _put_name(json, json.words, symbol, json.odd_byte)
        else:
            out.append(_OPEN)
            _put_name(json, json.labels, ~symbol >> GAP_BITS, NONE)
            out.append(_COMMA)
            put_whole(out, ~symbol & (1 << GAP_BITS) - 1)
            out.append(_SHUT)
        out.append(_QUOTE)


@kernel
def _put_head(json: TreeJson, number: int) -> None:
    out, phrases, node, own = json.text, json.phrases, json.details.nodes[number], json.details.own
    put_spelling(out, phrases, _LABEL)
    _put_name(json, json.labels, node.label, NONE)
    put_spelling(out, phrases, _SPAN)
    put_whole(out, node.start)
    put_spelling(out, phrases, _NEXT)
    put_whole(out, node.end)
    _put_side(json, _SOURCE, node.source, node.target)
    _put_side(json, _TARGET, node.target, node.end_symbol)
    put_spelling(out, phrases, _FEATURES)
    for at in range(node.features, node.end_feature):
        if at > node.features:
            put_spelling(out, phrases, _NEXT)
        out.append(_QUOTE)
        feature, known = own.features[at], len(json.features.ends)
        if feature < known:
            _put_name(json, json.features, feature, NONE)
        else:
            _put_name(json, json.more_features, feature - known, NONE)
        put_spelling(out, phrases, _VALUE)
        json.is_odd |= not put_shortest(out, own.values[at])
    put_spelling(out, phrases, _CHILDREN)


@entry
def write_tree(json: TreeJson) -> None:
    # The stack holds what is still to be written, last first: steps, and ~phrase.
    out, stack = json.text, json.stack
    stack.append(1)  # step 0 is the goal's own rule
    while len(stack):
        top = stack[len(stack) - 1]
        stack.resize(len(stack) - 1)
        if top < 0:
            put_spelling(out, json.phrases, ~top)
            continue
        number, start = shown(json.details, top), len(out)
        node = json.details.nodes[number]
        json.is_odd = node.kind != ORDINARY
        if not json.is_odd:
            _put_head(json, number)
        if json.is_odd:
            out.resize(start)
            out.append(0)
            json.holes.append(number)
        stack.append(~_CLOSE)
        for child in range(node.end_child - 1, node.children - 1, -1):
            stack.append(child)
            if child > node.children:
                stack.append(~_NEXT)
