"""Counts under hashes. A *variant* is a rule with one word alignment."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from scfgjit.core.compiler.intrinsics import multiply_add
from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.keys import KeyTable, add, expect, find
from scfgjit.core.numbering import Numbering
from scfgjit.core.structs import NONE, Struct, growing, part, record, scratch, vector

ALIGNMENT_BITS = 20  # the low ones of `variant`; the others tell the rules of a source side apart

# `words` counts those of the source side; `shard` is the first that has the variant.
COUNTED = record(side="i8", variant="i8", count="f8", words="i4", shard="i4")
SPILLED = record(side="i8", variant="i8", count="f4", words="i4")

_AHEAD = 8
_TIE = 1 - 1e-6  # spilled counts are rounded


class Tally(Struct):
    keys = part(KeyTable)
    rows = growing(COUNTED)

    def make_room(self, rows: int) -> None:
        self.rows.reserve(rows)
        self.keys.keys.reserve(rows)
        self.keys.slots.reserve(4 * rows)


def buckets_of(sides: Any, count: int) -> Any:
    """Of an array in Python, and of one side in a kernel."""
    return (sides >> 32 & 0x7FFFFFFF) * count >> 31


bucket_of = inline(buckets_of)


@inline
def key_of(side: int, variant: int) -> int:
    return multiply_add(side, 3, variant)


@kernel
def row_of(tally: Tally, side: int, variant: int, words: int, shard: int) -> int:
    number = find(tally.keys, key_of(side, variant))
    if number == NONE:
        row = tally.rows.new()
        row.side, row.variant, row.count, row.words, row.shard = side, variant, 0.0, words, shard
        number = add(tally.keys, key_of(side, variant))
    return number


class _Merger(Struct):
    tally = part(Tally)
    spilled = vector(SPILLED)
    numbers = scratch(np.int32)


@entry
def _merge(merger: _Merger, shard: int) -> None:
    tally, spilled = merger.tally, merger.spilled
    for at in range(len(spilled)):
        soon, new = spilled[min(at + _AHEAD, len(spilled) - 1)], spilled[at]
        expect(tally.keys, key_of(soon.side, soon.variant))
        merger.numbers.append(row_of(tally, new.side, new.variant, new.words, shard))
    for at in range(len(spilled)):  # only now, since a retry could not take sums back
        tally.rows[merger.numbers[at]].count += spilled[at].count


class Rules(NamedTuple):
    """All the rules of some source sides."""

    variants: np.ndarray  # each rule's most frequent one, or the first of those
    keys: np.ndarray  # of those
    counts: np.ndarray
    sources: np.ndarray  # the number of each one's source side
    origins: np.ndarray  # a bit for each file that has the rule


def rule_keys(variants: np.ndarray) -> np.ndarray:
    return np.asarray(variants["side"] + (variants["variant"] >> ALIGNMENT_BITS))


def first_of_the_most(groups: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """Per group, the first of its elements with the largest amount."""
    most = np.zeros(groups.max(initial=NONE) + 1)
    np.maximum.at(most, groups, amounts)
    large = np.flatnonzero(amounts >= (most * _TIE)[groups])[::-1]
    first = np.empty(len(most), np.int64)
    first[groups[large]] = large  # the last write wins
    return first


def added_up(spills: Iterable[np.ndarray], room: int, origins: Sequence[int] = ()) -> Rules:
    """`spills` has the rows of each shard in turn. Memory goes only to distinct variants.

    `origins` has the bit of each shard's file, if there are several.
    """
    merger = _Merger()
    merger.tally.make_room(room)
    seen = []
    for shard, spilled in enumerate(spills):
        merger.spilled.bind(spilled)
        merger.numbers.reserve(len(spilled))
        _merge(merger, shard)
        seen += [merger.numbers.array.copy()] if origins else []
    rows, keys = merger.tally.rows.array, merger.tally.keys.keys.array
    del merger
    rules = Numbering().of(rule_keys(rows))
    first = first_of_the_most(rules, rows["count"])
    counts = np.bincount(rules, rows["count"])
    rows, keys, bits = rows.take(first), keys[first], np.zeros(len(first), np.uint32)
    for bit, variants in zip(origins, seen):
        bits[rules[variants]] |= bit
    return Rules(rows, keys, counts, Numbering().of(rows["side"]), bits)
