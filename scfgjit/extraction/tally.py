"""Count rules under their hashes, and add up the counts of many shards of the corpus.

A *tally* is a hash table of counts. Each shard, a run of sentence pairs, is counted in a tally of
its own, whose rows are then *spilled*: written to disk, for `sum_shards` to add up.

A *variant* is a rule with one word alignment or, for SAMT, with one labelling. Two 64-bit hashes
identify it: `side`, of its source side, and `variant`, of all the rest. No symbols are kept, so
every row has the same small size.
The hashes of sides are divided into *buckets*, so that one task can hold all rules of a side.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from scfgjit.core.compiler.intrinsics import multiply_add
from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.keys import PREFETCH_DISTANCE, KeyTable, add, find, prefetch_slot
from scfgjit.core.numbering import Numbering
from scfgjit.core.structs import NONE, Struct, growing, part, record, scratch, vector

# The number of low bits of `variant` that hash the alignment or the labelling. The higher bits hash
# the rest of the rule, and so tell the rules of one source side apart.
VARIANT_BITS = 24
GAP_SHIFT = 16

# A row of a tally. In a tally of target sides, only `side` and `count` are used.
_TALLY_ROW = record(
    side="i8",
    variant="i8",
    count="f8",
    size="i4",  # of the source side: its gaps << GAP_SHIFT, plus its words
    shard="i4",  # the first shard that has the variant
)
# The same row as a shard writes it to disk.
SPILLED = record(side="i8", variant="i8", count="f4", size="i4")

_TIE_RATIO = 1 - 1e-6  # counts this close are equal, since they were spilled as float32


class Tally(Struct):
    """A hash table of counts. `keys` numbers its keys from 0, and key number n has `rows[n]`."""

    keys = part(KeyTable)
    rows = growing(_TALLY_ROW)

    def reserve(self, rows: int) -> None:
        """Make room for `rows` rows. A kernel that runs out of room has to be run again."""
        self.rows.reserve(rows)
        self.keys.keys.reserve(rows)
        self.keys.slots.reserve(4 * rows)


def buckets_of(sides: Any, count: int) -> Any:
    """Map hashes of sides evenly to `count` buckets. Kernels call `bucket_of` on a single hash."""
    # Take 31 high bits of the hash as a fraction of 1, and multiply that by `count`.
    return (sides >> 32 & 0x7FFFFFFF) * count >> 31


bucket_of = inline(buckets_of)


@inline
def variant_key(side: int, variant: int) -> int:
    """Combine a variant's two hashes into its key in a hash table."""
    return multiply_add(side, 3, variant)


@kernel
def find_or_add_row(tally: Tally, side: int, variant: int, size: int, shard: int) -> int:
    """Return the index of a variant's row. A row that has to be added has a count of 0."""
    number = find(tally.keys, variant_key(side, variant))
    if number == NONE:
        row = tally.rows.new()
        row.side, row.variant, row.count, row.size, row.shard = side, variant, 0.0, size, shard
        number = add(tally.keys, variant_key(side, variant))
    return number


class _Merger(Struct):
    tally = part(Tally)  # the sums over the shards so far
    spilled = vector(SPILLED)  # the rows of the next shard
    tally_rows = scratch(np.int32)  # per spilled row, its row in the tally


@entry
def _merge(merger: _Merger, shard: int) -> None:
    """Add one shard's spilled counts to the tally."""
    tally, spilled = merger.tally, merger.spilled
    for at in range(len(spilled)):
        upcoming = spilled[min(at + PREFETCH_DISTANCE, len(spilled) - 1)]
        prefetch_slot(tally.keys, variant_key(upcoming.side, upcoming.variant))
        row = spilled[at]
        merger.tally_rows.append(find_or_add_row(tally, row.side, row.variant, row.size, shard))
    # The counts are added only when every row exists. If the tally runs out of room above, this
    # kernel is run again from its start, and any count added before would be added twice.
    for at in range(len(spilled)):
        tally.rows[merger.tally_rows[at]].count += spilled[at].count


class Variants(NamedTuple):
    """Some variants of the rules of one bucket. Each array has an element per variant."""

    rules: np.ndarray  # the index of its rule in `CountedRules`
    keys: np.ndarray  # its `variant_key`
    shards: np.ndarray  # the first shard that has it
    shares: np.ndarray  # of its rule's count

    def where(self, kept: np.ndarray) -> Variants:
        return Variants(*(column[kept] for column in self))


class CountedRules(NamedTuple):
    """All rules of the source sides in one bucket. Each array has an element per rule."""

    tally_rows: np.ndarray  # the row of its most frequent variant; the earliest wins a tie
    keys: np.ndarray  # that variant's `variant_key`
    counts: np.ndarray  # summed over all its variants
    sources: np.ndarray  # the number of its source side within the bucket
    origins: np.ndarray  # a bit for each corpus file in which it occurs
    variants: Variants | None = None  # all of them, if they were asked for


def rule_keys(variants: np.ndarray) -> np.ndarray:
    """Return a key for each tally row, which is the same for all variants of one rule."""
    return np.asarray(variants["side"] + (variants["variant"] >> VARIANT_BITS))


def argmax_per_group(groups: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """Return, per group, the index of the first of its elements that has the largest amount.

    `groups` has each element's group number. The numbers run from 0, and none may be skipped.
    """
    maxima = np.zeros(groups.max(initial=NONE) + 1)  # NONE is -1, so no elements give no groups
    np.maximum.at(maxima, groups, amounts)
    winners = np.flatnonzero(amounts >= (maxima * _TIE_RATIO)[groups])[::-1]
    first = np.empty(len(maxima), np.int64)
    first[groups[winners]] = winners  # they are reversed because the last write wins
    return first


def sum_shards(
    spills: Iterable[np.ndarray],
    room: int,
    origins: Sequence[int] = (),
    with_variants: bool = False,
) -> CountedRules:
    """Add up the SPILLED rows of each shard in turn, and join the variants of each rule.

    Only distinct variants take memory; `room` is a guess at their number. If the corpus has several
    files, `origins` gives each shard the bit of its file.
    """
    merger = _Merger()
    merger.tally.reserve(room)
    rows_by_shard = []
    for shard, spilled in enumerate(spills):
        merger.spilled.bind(spilled)
        merger.tally_rows.reserve(len(spilled))
        _merge(merger, shard)
        if origins:
            rows_by_shard.append(merger.tally_rows.array.copy())
    rows, keys = merger.tally.rows.array, merger.tally.keys.keys.array
    del merger  # frees the hash table

    # `intern` gives equal keys the same number, counting from 0.
    rule_of_row = Numbering(room=len(rows)).intern(rule_keys(rows))
    best_rows = argmax_per_group(rule_of_row, rows["count"])
    counts = np.bincount(rule_of_row, rows["count"])
    variants = None
    if with_variants:
        variants = Variants(rule_of_row, keys, rows["shard"], rows["count"] / counts[rule_of_row])
    rows, keys = rows.take(best_rows), keys[best_rows]
    origin_bits = np.zeros(len(best_rows), np.uint32)
    for bit, shard_rows in zip(origins, rows_by_shard):
        origin_bits[rule_of_row[shard_rows]] |= bit
    sources = Numbering(room=len(rows)).intern(rows["side"])
    return CountedRules(rows, keys, counts, sources, origin_bits, variants)
