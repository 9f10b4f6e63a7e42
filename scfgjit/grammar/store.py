"""The rule store: all rules of a model packed into bytes, a third of their unpacked size.

`grammar/builder.py` fills a store. The search unpacks one rule at a time with `open_rule`,
`get_side`, `get_features` and `get_link`, in that order; Python calls `RuleStore.take`. Symbols are
numbered as in `core/rule_table.py`: a word is 0 or more, and a gap (a nonterminal) is `~label` on
the source side and `~k`, for the source's gap k, on the target side.

A rule written in full has five sections. Every integer in them is a varint (see `varints.py`).

    label     the left-hand side
    source    the number of symbols, then `symbol + 4` for each; a symbol below -3 is written
              as two numbers, 0 and `~symbol`
    target    as the source
    features  runs of consecutive feature ids, or one 0 if there are none. A run is a header
              (2 * its length, + 1 if another run follows), its first id, and its values. A value
              is a float32, or one byte that indexes the codebook if the feature is quantised
    links     the number of links, then `16 * source + min(target, 15)` for each; a target
              position of 15 or more follows as a number

Take `[X] ||| de [X,1] ||| [1] of ||| a=0.5 b=1 ||| 0-1`, where X is label 0, `de` and `of` are
words 7 and 200, and a and b are features 0 and 1. In hexadecimal its 20 bytes are

    00      02 0b 03    02 03 cc 01    04 00 0000003f 0000803f    01 01
    label   source      target         features                   links

A rule's *layout* is all of it but its words and feature values (see `rule_layouts.py`). A store may
share layouts among rules. Each layout is then written once, in the format above, with 0 for every
word and value, and each rule starts with an extra number. If that is 0, the rule follows in full.
Any other number n means that the rule has layout n - 1, and that only its *content* follows:

    01        07    c8 01    0000003f 0000803f
    layout    de    of       values

So a rule is read with two cursors, both offsets into `RuleStore.data`:

- `layout_at` walks the five sections, in the shared layout or else in the rule itself.
- `content_at` walks the rule's words and values, which replace the layout's zeros. It is 0 for a
  rule in full. No content can be at offset 0, because the layouts come first.

A *word feature* is not stored with any rule. Its value is the sum of a number for each of the
rule's target words, and `get_features` works that out from the table `word_values`.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.mapped import release_pages
from scfgjit.core.rule_table import LINK_BITS, RuleColumns, RuleTable
from scfgjit.core.structs import NONE, Struct, Vector, part, scratch, vector
from scfgjit.grammar.varints import get_float, get_number, put_float, put_number

# Rules are grouped in blocks of 2 ** BLOCK_BITS, so that an offset within a block fits in 32 bits.
BLOCK_BITS = 12
CODES = 256  # the levels of a quantised feature: as many as one byte can index
WORD_VALUE_UNIT = 1 / 16  # what 1 stands for in `word_values`, whose bytes thus reach from -8 to 8

_SHORT_GAPS = 3  # the gaps ~0, ~1 and ~2 take one number; any other is preceded by a 0
_FAR_TARGET = 15  # in a link's four bits for the target, this says that the position follows
_RULES_PER_PART = 1 << 17  # bounds the memory that `RuleStore.parts` needs at a time
_SAMPLE_SIZE = 1 << 18  # the most rules that `RuleStore.sample` takes from one table
# First guesses at the size of output buffers. A buffer that proves too small is enlarged.
_COLUMN_VALUES_PER_RULE = 6
_BYTES_PER_RULE = 64


class RuleStore(Struct):
    """Packed rules, which are found by their numbers. Compiled models store these fields."""

    data = vector(np.uint8)  # the shared layouts, if any, and then the rules
    block_starts = vector(np.int64)  # per block of rules, where it starts in `data`
    starts = vector(np.uint32)  # per rule, its offset from the start of its block
    codebook = vector(np.float32)  # [feature * CODES + code]; features past its end are exact
    layout_starts = vector(np.int64)  # per shared layout, where it starts in `data`
    word_features = vector(np.int32)  # their ids
    word_values = vector(np.int8)  # [word * len(word_features) + n]; words past its end have 0

    def __len__(self) -> int:
        return len(self.starts)

    def take(self, numbers: np.ndarray) -> RuleTable:
        """Unpack the rules with these numbers, in the order given."""
        unpacker = _Unpacker(store=self, numbers=numbers)
        for _, column in unpacker.rows.vectors():
            column.reserve(_COLUMN_VALUES_PER_RULE * len(numbers) + 1)
        _take(unpacker)
        return unpacker.rows.table()

    def run(self, first: int, end: int) -> RuleTable:
        """Unpack the rules from number `first` up to, but not including, `end`."""
        return self.take(np.arange(first, end, dtype=np.int32))

    def sample(self, table_starts: list[int]) -> RuleTable:
        """Unpack a bounded sample of evenly spaced rules from each table, or all of a small table.

        `table_starts` has the number of each table's first rule, and then the count of all rules.
        """
        numbers = [
            np.arange(first, end, 1 + (end - first) // _SAMPLE_SIZE, dtype=np.int32)
            for first, end in itertools.pairwise(table_starts)
        ]
        return self.take(np.concatenate(numbers))

    def unpack_all(self) -> RuleTable:
        """Unpack all the rules into one table."""
        return self.run(0, len(self))

    def parts(self, first: int, end: int) -> Iterator[RuleTable]:
        """Yield the rules from `first` up to `end` in tables of bounded size.

        If the store is mapped from a file, its pages are released after each table.
        """
        for start in range(first, end, _RULES_PER_PART):
            yield self.run(start, min(start + _RULES_PER_PART, end))
            release_pages(self.data.array)


# Packing


class RulePacker(Struct):
    """The input and the output of `pack_rules`."""

    rows: RuleColumns  # the rules to pack
    quantised_count: int  # the features with lower ids have codebook indexes as their values
    layout_numbers = vector(np.int32)  # per rule, its layout or NONE; empty if none are shared
    data = scratch(np.uint8)  # the packed rules
    starts = scratch(np.int64)  # per rule, where it starts in `data`


@kernel
def _put_side(out: Vector, symbols: Vector, first: int, end: int) -> None:
    """Write `symbols[first:end]` as the source or target section of a rule in full."""
    put_number(out, end - first)
    for at in range(first, end):
        put_number(out, max(symbols[at] + _SHORT_GAPS + 1, 0))
        if symbols[at] < -_SHORT_GAPS:
            put_number(out, ~symbols[at])


@kernel
def _put_words(out: Vector, symbols: Vector, first: int, end: int) -> None:
    """Write only the words of `symbols[first:end]`, for a rule whose layout has the gaps."""
    for at in range(first, end):
        if symbols[at] >= 0:
            put_number(out, symbols[at])


@kernel
def _put_values(packer: RulePacker, first: int, end: int) -> None:
    """Write the feature values `rows.values[first:end]`, each as one byte or as a float32."""
    for at in range(first, end):
        if packer.rows.features[at] < packer.quantised_count:
            packer.data.append(int(packer.rows.values[at]))
        else:
            put_float(packer.data, packer.rows.values[at])


@inline
def _put_features(packer: RulePacker, first: int, end: int) -> None:
    """Write `rows.features[first:end]` with their values, as runs of consecutive ids."""
    features, out = packer.rows.features, packer.data
    if first == end:
        out.append(0)
    run_start = first
    while run_start < end:
        run_end = run_start + 1
        while run_end < end and features[run_end] == features[run_end - 1] + 1:
            run_end += 1
        has_next_run = run_end < end
        put_number(out, 2 * (run_end - run_start) + has_next_run)
        put_number(out, features[run_start])
        _put_values(packer, run_start, run_end)
        run_start = run_end


@inline
def _put_links(out: Vector, links: Vector, first: int, end: int) -> None:
    """Write `links[first:end]` as the last section of a rule in full."""
    put_number(out, end - first)
    for at in range(first, end):
        # An unpacked link holds both of its positions in one integer.
        source = links[at] >> LINK_BITS
        target = links[at] & ((1 << LINK_BITS) - 1)
        put_number(out, source << 4 | min(target, _FAR_TARGET))
        if target >= _FAR_TARGET:
            put_number(out, target)


@inline
def pack_rules(packer: RulePacker) -> None:
    """Append each rule of `packer.rows` to `packer.data`, and note where it starts."""
    rows, out = packer.rows, packer.data
    for rule in range(len(rows.label)):
        packer.starts.append(len(out))
        source_start, source_end = rows.source_starts[rule], rows.source_starts[rule + 1]
        target_start, target_end = rows.target_starts[rule], rows.target_starts[rule + 1]
        feature_start, feature_end = rows.feature_starts[rule], rows.feature_starts[rule + 1]
        if len(packer.layout_numbers):
            put_number(out, packer.layout_numbers[rule] + 1)
            if packer.layout_numbers[rule] != NONE:
                _put_words(out, rows.source, source_start, source_end)
                _put_words(out, rows.target, target_start, target_end)
                _put_values(packer, feature_start, feature_end)
                continue
        put_number(out, rows.label[rule])
        _put_side(out, rows.source, source_start, source_end)
        _put_side(out, rows.target, target_start, target_end)
        _put_features(packer, feature_start, feature_end)
        _put_links(out, rows.links, rows.link_starts[rule], rows.link_starts[rule + 1])


@entry
def _pack(packer: RulePacker) -> None:
    pack_rules(packer)


def pack_table(
    rules: RuleTable, quantised_count: int, layout_numbers: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Pack a table of rules, and return the bytes and the offset at which each rule starts.

    The values of the first `quantised_count` features must be codebook indexes already. For a store
    that shares layouts, `layout_numbers` has each rule's layout, or NONE to write it in full.
    """
    packer = RulePacker(rows=RuleColumns.of(rules), quantised_count=quantised_count)
    if layout_numbers is not None:
        packer.layout_numbers.bind(layout_numbers)
    packer.data.reserve(_BYTES_PER_RULE * len(rules))
    packer.starts.reserve(len(rules))
    _pack(packer)
    return packer.data.array, packer.starts.array


# Unpacking


@inline
def rule_offset(store: RuleStore, rule: int) -> int:
    """Return the offset of a rule's first byte in `store.data`."""
    return store.block_starts[rule >> BLOCK_BITS] + store.starts[rule]


@inline
def open_rule(store: RuleStore, rule: int) -> tuple[int, int, int]:
    """Return a rule's label, and the cursors `layout_at` and `content_at` at its source side."""
    layout_at = rule_offset(store, rule)
    content_at = 0
    if len(store.layout_starts):
        layout_plus_one, layout_at = get_number(store.data, layout_at)
        if layout_plus_one:
            content_at = layout_at
            layout_at = store.layout_starts[layout_plus_one - 1]
    label, layout_at = get_number(store.data, layout_at)
    return label, layout_at, content_at


@kernel
def get_side(data: Vector, layout_at: int, content_at: int, symbols: Vector) -> tuple[int, int]:
    """Append a source or target side to `symbols`, and return both cursors, moved past it."""
    length, layout_at = get_number(data, layout_at)
    for _ in range(length):
        code, layout_at = get_number(data, layout_at)
        symbol = code - _SHORT_GAPS - 1
        if code == 0:
            code, layout_at = get_number(data, layout_at)
            symbol = ~code
        if content_at and symbol >= 0:
            symbol, content_at = get_number(data, content_at)
        symbols.append(symbol)
    return layout_at, content_at


@inline
def _get_word_features(
    store: RuleStore, symbols: Vector, target_at: int, features: Vector, values: Vector
) -> None:
    """Append the word features that are not 0, for the target side `symbols[target_at:]`."""
    feature_count = len(store.word_features)
    for number in range(feature_count):
        total = 0
        for at in range(target_at, len(symbols)):
            if 0 <= symbols[at] * feature_count < len(store.word_values):  # a gap is negative
                total += store.word_values[symbols[at] * feature_count + number]
        if total:
            features.append(store.word_features[number])
            values.append(total * WORD_VALUE_UNIT)


@kernel
def get_features(
    store: RuleStore,
    layout_at: int,
    content_at: int,
    symbols: Vector,
    target_at: int,
    features: Vector,
    values: Vector,
) -> int:
    """Append a rule's feature ids and values, and return `layout_at`, moved on to the links.

    `symbols[target_at:]` is the rule's target side, which `get_side` has just read.
    """
    header = 1
    while header & 1:  # The lowest bit says that another run follows.
        header, layout_at = get_number(store.data, layout_at)
        if header:  # A header of 0 means that the rule has no features.
            first_feature, layout_at = get_number(store.data, layout_at)
            for feature in range(first_feature, first_feature + (header >> 1)):
                features.append(feature)
                value_at = content_at if content_at else layout_at
                width = 1
                if feature * CODES < len(store.codebook):
                    values.append(store.codebook[feature * CODES + store.data[value_at]])
                else:
                    values.append(get_float(store.data, value_at))
                    width = 4
                layout_at += width  # A shared layout has a zero of the same width here.
                content_at = content_at + width if content_at else 0
    _get_word_features(store, symbols, target_at, features, values)
    return layout_at


@inline
def get_link(data: Vector, layout_at: int) -> tuple[int, int, int]:
    """Return an alignment link's source and target positions, and `layout_at`, moved past it.

    The caller first reads the number of links with `get_number`.
    """
    link, layout_at = get_number(data, layout_at)
    target = link & _FAR_TARGET
    if target == _FAR_TARGET:
        target, layout_at = get_number(data, layout_at)
    return link >> 4, target, layout_at


class _Unpacker(Struct):
    store: RuleStore
    numbers = vector(np.int32)  # of the rules to unpack
    rows = part(RuleColumns, emptied=True)  # the result


@entry
def _take(unpacker: _Unpacker) -> None:
    """Unpack the rules in `unpacker.numbers` into `unpacker.rows`."""
    rows, data = unpacker.rows, unpacker.store.data
    # The extra round only closes the last rule's row in each column.
    for row in range(len(unpacker.numbers) + 1):
        rows.source_starts.append(len(rows.source))
        rows.target_starts.append(len(rows.target))
        rows.feature_starts.append(len(rows.features))
        rows.link_starts.append(len(rows.links))
        if row == len(unpacker.numbers):
            return
        label, layout_at, content_at = open_rule(unpacker.store, unpacker.numbers[row])
        rows.label.append(label)
        layout_at, content_at = get_side(data, layout_at, content_at, rows.source)
        layout_at, content_at = get_side(data, layout_at, content_at, rows.target)
        target_at = rows.target_starts[row]
        layout_at = get_features(
            unpacker.store,
            layout_at,
            content_at,
            rows.target,
            target_at,
            rows.features,
            rows.values,
        )
        link_count, layout_at = get_number(data, layout_at)
        for _ in range(link_count):
            source, target, layout_at = get_link(data, layout_at)
            rows.links.append(source << LINK_BITS | target)
