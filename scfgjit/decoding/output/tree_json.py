"""The kernel that writes a derivation tree as JSON, from the nodes of `explain/details.py`.

The text is what `json.dumps` makes of `Derivation.to_dict()`. Building the tree in Python and
encoding it would add a third to the time of a search with a small beam. A node is known by the
number of its *step* (rule application).

The kernel handles only the usual cases. For any other node, such as a word that passed through or
one with a control character, it writes a `HOLE` in place of the node's *head*, which is its JSON
up to the list of its children. `DerivationReader.json` fills the holes.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import entry, kernel
from scfgjit.core.structs import NONE, Struct, Vector, scratch
from scfgjit.core.vocabulary import Vocabulary
from scfgjit.decoding.explain.details import GAP_BITS, ORDINARY, Details, visible_step
from scfgjit.formats.printer import Spellings, put_integer, put_spelling

HOLE = "\0"
# The fixed parts of the text, which the kernels pick by the constants below.
FRAGMENTS = (
    '{"label": "', '", "span": [', '], "source": [', '], "target": [', '], "features": {',
    '}, "children": [', "]}", ", ", '": ',
)  # fmt: skip

_LABEL, _SPAN, _SOURCE, _TARGET, _FEATURES, _CHILDREN, _CLOSE, _NEXT, _VALUE = range(len(FRAGMENTS))
_QUOTE, _BACKSLASH, _OPEN, _COMMA, _SHUT, _MINUS, _POINT, _ZERO, _BLANK = b'"\\[,]-.0 '
_FRACTION_BITS = 59  # of a fixed-point fraction: few enough that ten times it fits in 64
_ONE = 1 << _FRACTION_BITS


class TreeJson(Struct):
    """The inputs, results and working space of `write_tree`."""

    details: Details
    fragments: Spellings
    words: Vocabulary
    labels: Vocabulary
    features: Vocabulary
    penalty_features: Vocabulary  # their numbers follow those of `features`
    # A word with this byte may hold one of Joshua's escapes, such as `-lsb-` for `[`, which Python
    # must undo. It is NONE for the models of other tools.
    escape_byte: int
    needs_python: int  # whether the node in hand must be left to Python
    text = scratch(np.uint8, 1 << 15)
    holes = scratch(np.int32, 1 << 6)  # the step of each hole in `text`
    stack = scratch(np.int32, 1 << 8)


@kernel
def put_shortest(out: Vector, value: float) -> bool:
    """Append a float as `repr` writes it, by Steele and White's method for the shortest digits.

    Return False if `repr` would use an exponent, or if the value is too large or has too many
    bits for the method. What was appended is then of no use.
    """
    magnitude = abs(value)
    if not (1e-4 <= magnitude < 1e9 or magnitude == 0):
        return False
    if math.copysign(1.0, value) < 0:
        out.append(_MINUS)
    put_integer(out, int(magnitude))
    out.append(_POINT)
    fraction = (magnitude - int(magnitude)) * _ONE
    rest = int(fraction)  # what the digits so far leave of the fraction
    # `margin` is doubled until it is half the distance to the next float, in the unit of `rest`.
    # For a magnitude in [2**e, 2**(e + 1)), that is 2**(e - 53) * _ONE. It starts below that
    # value for the smallest magnitude. The loop's test is whether the next margin, twice as large,
    # is still at most 2**-53 of the magnitude, hence the 54.
    margin = 2.0**-10
    while margin * 2.0 ** (54 - _FRACTION_BITS) <= magnitude:
        margin *= 2
    while True:
        digit = rest * 10 >> _FRACTION_BITS
        rest = rest * 10 & _ONE - 1
        margin *= 10
        if rest < margin or _ONE - rest < margin:
            # The digits identify the float. Round the last one, with ties going to the even digit.
            out.append(_ZERO + digit + (2 * rest + (digit & 1) > _ONE))
            return fraction == int(fraction)
        out.append(_ZERO + digit)


@kernel
def _put_name(json: TreeJson, names: Vocabulary, number: int, escape_byte: int) -> None:
    """Append a word, label or feature name as the inside of a JSON string."""
    for at in range(names.ends[number - 1] if number else 0, names.ends[number]):
        byte = names.spellings[at]
        json.needs_python |= byte < _BLANK or byte == escape_byte
        if byte == _QUOTE or byte == _BACKSLASH:
            json.text.append(_BACKSLASH)
        json.text.append(byte)


@kernel
def _put_side(json: TreeJson, fragment: int, first: int, end: int) -> None:
    """Append a fragment, and then `symbols[first:end]` as strings with commas between them."""
    out = json.text
    put_spelling(out, json.fragments, fragment)
    for at in range(first, end):
        if at > first:
            put_spelling(out, json.fragments, _NEXT)
        out.append(_QUOTE)
        symbol = json.details.symbols[at]
        if symbol >= 0:
            _put_name(json, json.words, symbol, json.escape_byte)
        else:  # the gap `[label,k]`, packed as ~(label << GAP_BITS | k)
            out.append(_OPEN)
            _put_name(json, json.labels, ~symbol >> GAP_BITS, NONE)
            out.append(_COMMA)
            put_integer(out, ~symbol & (1 << GAP_BITS) - 1)
            out.append(_SHUT)
        out.append(_QUOTE)


@kernel
def _put_head(json: TreeJson, number: int) -> None:
    """Append a node's label, span, sides and features, and open its list of children."""
    out, fragments = json.text, json.fragments
    node = json.details.nodes[number]
    sums = json.details.node_features
    put_spelling(out, fragments, _LABEL)
    _put_name(json, json.labels, node.label, NONE)
    put_spelling(out, fragments, _SPAN)
    put_integer(out, node.start)
    put_spelling(out, fragments, _NEXT)
    put_integer(out, node.end)
    # `source`, `target` and `end_symbol` are the offsets of the two sides in `details.symbols`.
    _put_side(json, _SOURCE, node.source, node.target)
    _put_side(json, _TARGET, node.target, node.end_symbol)
    put_spelling(out, fragments, _FEATURES)
    for at in range(node.features, node.end_feature):
        if at > node.features:
            put_spelling(out, fragments, _NEXT)
        out.append(_QUOTE)
        feature = sums.features[at]
        model_features = len(json.features.ends)
        if feature < model_features:
            _put_name(json, json.features, feature, NONE)
        else:
            _put_name(json, json.penalty_features, feature - model_features, NONE)
        put_spelling(out, fragments, _VALUE)
        json.needs_python |= not put_shortest(out, sums.values[at])
    put_spelling(out, fragments, _CHILDREN)


@entry
def write_tree(json: TreeJson) -> None:
    """Write the tree in `json.details` to `json.text`."""
    # The stack holds what is still to be written, last first: steps, and ~fragment.
    out, stack = json.text, json.stack
    stack.append(1)  # the root; step 0 applies the goal's rule, which is not shown
    while len(stack):
        top = stack[len(stack) - 1]
        stack.resize(len(stack) - 1)
        if top < 0:
            put_spelling(out, json.fragments, ~top)
            continue
        number = visible_step(json.details, top)  # skips rules that only add `<s>` and `</s>`
        head_start = len(out)
        node = json.details.nodes[number]
        json.needs_python = node.kind != ORDINARY
        if not json.needs_python:
            _put_head(json, number)
        if json.needs_python:  # `_put_head` may have set it too
            out.resize(head_start)
            out.append(0)  # HOLE
            json.holes.append(number)
        stack.append(~_CLOSE)
        for child in range(node.end_child - 1, node.children - 1, -1):
            stack.append(child)
            if child > node.children:
                stack.append(~_NEXT)
