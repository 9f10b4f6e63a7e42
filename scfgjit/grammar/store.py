"""A model's rules, each as one run of bytes: a third of the size of a rule table.

A rule is its label, its two sides, its features and its links. Features come in runs of
consecutive numbers, so dense ones cost only their values. docs/formats.md has the details.

In a store with shapes (see shapes.py), a rule may name one and hold only its words and values.
It is read with two cursors: `at` in the shape, and `own` in the rule. For any other, `own` is 0.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.mapped import release
from scfgjit.core.rule_table import LINK_BITS, RuleColumns, RuleTable
from scfgjit.core.structs import NONE, Struct, Vector, part, scratch, vector
from scfgjit.grammar.varints import get_float, get_number, put_float, put_number

BLOCK_BITS = 12  # this many bits of a rule's number pick it within its block
CODES = 256  # values of a quantised feature

_SHORT_GAPS = 3  # the first labels and gaps take one byte; a 0 announces any other
_FAR = 15  # a link's target position from this one on follows as a number of its own
_RULES_PER_PART = 1 << 17
_SAMPLE = 1 << 18  # rules of a table


class RuleStore(Struct):
    data = vector(np.uint8)
    block_starts = vector(np.int64)
    starts = vector(np.uint32)  # per rule, from its block's start
    codebook = vector(np.float32)  # [feature * CODES + code]; features past its end are exact
    shapes = vector(np.int64)  # where each starts in `data`

    def __len__(self) -> int:
        return len(self.starts)

    def take(self, numbers: np.ndarray) -> RuleTable:
        taking = _Taking(store=self, numbers=numbers)
        for _, column in taking.rows.vectors():
            column.reserve(6 * len(numbers) + 1)
        _take(taking)
        return taking.rows.table()

    def run(self, first: int, end: int) -> RuleTable:
        return self.take(np.arange(first, end, dtype=np.int32))

    def sample(self, table_starts: list[int]) -> RuleTable:
        """From each table, so that a small one is seen whole."""
        bounds = zip(table_starts, table_starts[1:])
        numbers = [np.arange(a, b, 1 + (b - a) // _SAMPLE, dtype=np.int32) for a, b in bounds]
        return self.take(np.concatenate(numbers))

    def whole(self) -> RuleTable:
        return self.run(0, len(self))

    def parts(self, first: int, end: int) -> Iterator[RuleTable]:
        for start in range(first, end, _RULES_PER_PART):
            yield self.run(start, min(start + _RULES_PER_PART, end))
            release(self.data.array)


class RulePacker(Struct):
    rows: RuleColumns
    quantised: int  # features whose values are codes
    shapes = vector(np.int32)  # per rule, its shape or NONE; empty if the store has none
    data = scratch(np.uint8)
    starts = scratch(np.int64)


class _Taking(Struct):
    store: RuleStore
    numbers = vector(np.int32)
    rows = part(RuleColumns, emptied=True)


@kernel
def _put_side(out: Vector, symbols: Vector, first: int, end: int) -> None:
    put_number(out, end - first)
    for at in range(first, end):
        put_number(out, max(symbols[at] + _SHORT_GAPS + 1, 0))
        if symbols[at] < -_SHORT_GAPS:
            put_number(out, ~symbols[at])


@kernel
def get_side(data: Vector, at: int, own: int, symbols: Vector) -> tuple[int, int]:
    """Append a side's symbols, and return both cursors."""
    length, at = get_number(data, at)
    for _ in range(length):
        code, at = get_number(data, at)
        symbol = code - _SHORT_GAPS - 1
        if code == 0:
            code, at = get_number(data, at)
            symbol = ~code
        if own and symbol >= 0:
            symbol, own = get_number(data, own)
        symbols.append(symbol)
    return at, own


@kernel
def get_features(store: RuleStore, at: int, own: int, features: Vector, values: Vector) -> int:
    head = 1
    while head & 1:  # another run follows
        head, at = get_number(store.data, at)
        if head:
            first, at = get_number(store.data, at)
            for feature in range(first, first + (head >> 1)):
                features.append(feature)
                place, width = own if own else at, 1
                if feature * CODES < len(store.codebook):
                    values.append(store.codebook[feature * CODES + store.data[place]])
                else:
                    values.append(get_float(store.data, place))
                    width = 4
                at, own = at + width, own + width if own else 0
    return at


@inline
def start_of(store: RuleStore, rule: int) -> int:
    return store.block_starts[rule >> BLOCK_BITS] + store.starts[rule]


@inline
def open_rule(store: RuleStore, rule: int) -> tuple[int, int, int]:
    """Its label, and the cursors `at` and `own` at its source side."""
    at, own = start_of(store, rule), 0
    if len(store.shapes):
        shape, at = get_number(store.data, at)
        if shape:
            at, own = store.shapes[shape - 1], at
    label, at = get_number(store.data, at)
    return label, at, own


@kernel
def _put_words(out: Vector, symbols: Vector, first: int, end: int) -> None:
    for at in range(first, end):
        if symbols[at] >= 0:
            put_number(out, symbols[at])


@kernel
def _put_values(packing: RulePacker, first: int, end: int) -> None:
    for at in range(first, end):
        if packing.rows.features[at] < packing.quantised:
            packing.data.append(int(packing.rows.values[at]))
        else:
            put_float(packing.data, packing.rows.values[at])


@inline
def pack_rules(packing: RulePacker) -> None:
    """Append each of `packing.rows` to `packing.data`, and note where it starts."""
    rows, out = packing.rows, packing.data
    for rule in range(len(rows.label)):
        packing.starts.append(len(out))
        first, end = rows.feature_starts[rule], rows.feature_starts[rule + 1]
        if len(packing.shapes):
            put_number(out, packing.shapes[rule] + 1)
            if packing.shapes[rule] != NONE:
                _put_words(out, rows.source, rows.source_starts[rule], rows.source_starts[rule + 1])
                _put_words(out, rows.target, rows.target_starts[rule], rows.target_starts[rule + 1])
                _put_values(packing, first, end)
                continue
        put_number(out, rows.label[rule])
        _put_side(out, rows.source, rows.source_starts[rule], rows.source_starts[rule + 1])
        _put_side(out, rows.target, rows.target_starts[rule], rows.target_starts[rule + 1])
        if first == end:
            out.append(0)
        while first < end:
            stop = first + 1
            while stop < end and rows.features[stop] == rows.features[stop - 1] + 1:
                stop += 1
            put_number(out, 2 * (stop - first) + (stop < end))
            put_number(out, rows.features[first])
            _put_values(packing, first, stop)
            first = stop
        put_number(out, rows.link_starts[rule + 1] - rows.link_starts[rule])
        for at in range(rows.link_starts[rule], rows.link_starts[rule + 1]):
            target = rows.links[at] & (1 << LINK_BITS) - 1
            put_number(out, rows.links[at] >> LINK_BITS << 4 | min(target, _FAR))
            if target >= _FAR:
                put_number(out, target)


@entry
def _pack(packing: RulePacker) -> None:
    pack_rules(packing)


@inline
def get_link(data: Vector, at: int) -> tuple[int, int, int]:
    """Its source and target positions, and where the bytes go on."""
    link, at = get_number(data, at)
    target = link & _FAR
    if target == _FAR:
        target, at = get_number(data, at)
    return link >> 4, target, at


@entry
def _take(taking: _Taking) -> None:
    rows, data = taking.rows, taking.store.data
    for number in range(len(taking.numbers) + 1):
        rows.source_starts.append(len(rows.source))
        rows.target_starts.append(len(rows.target))
        rows.feature_starts.append(len(rows.features))
        rows.link_starts.append(len(rows.links))
        if number == len(taking.numbers):
            return
        label, at, own = open_rule(taking.store, taking.numbers[number])
        rows.label.append(label)
        at, own = get_side(data, at, own, rows.source)
        at, own = get_side(data, at, own, rows.target)
        at = get_features(taking.store, at, own, rows.features, rows.values)
        count, at = get_number(data, at)
        for _ in range(count):
            source, target, at = get_link(data, at)
            rows.links.append(source << LINK_BITS | target)


def packed(
    rules: RuleTable, quantised: int, shapes: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The rules' bytes, and where each starts. The first `quantised` features' values are codes."""
    packing = RulePacker(rows=RuleColumns.of(rules), quantised=quantised)
    if shapes is not None:
        packing.shapes.bind(shapes)
    packing.data.reserve(64 * len(rules))
    packing.starts.reserve(len(rules))
    _pack(packing)
    return packing.data.array, packing.starts.array
