"""The rules of a run of sentence pairs, counted. Both extractors write through `emit`."""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import kernel
from scfgjit.core.keys import KeyTable, add, clear, find, mixed
from scfgjit.core.lowering import multiply_add, scramble
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import LINK_BITS, RuleTable
from scfgjit.core.structs import NONE, Struct, Vector, record, vector

_TARGET_END = (1 << LINK_BITS) - 1

# Spans are half-open, in the words of the current pair.
PHRASE = record(label="i4", start="i4", end="i4", target_start="i4", target_end="i4")
# A rule with one word alignment. As in Moses, a target side's key has labels but no gap order.
VARIANT = record(rule_key="i8", source_key="i8", target_key="i8", count="f8", label="i4")


class Bitext(Struct):
    source_starts = vector(np.int64)
    source = vector(np.int32)
    target_starts = vector(np.int64)
    target = vector(np.int32)
    link_starts = vector(np.int64)
    links = vector(np.int32)

    @staticmethod
    def of(source: Ragged, target: Ragged, links: Ragged) -> Bitext:
        return Bitext(
            source_starts=source.starts, source=source.values, target_starts=target.starts,
            target=target.values, link_starts=links.starts, links=links.values,
        )  # fmt: skip


# Per word of the current pair: `low` and `high` bound the words that it is linked to.
_POSITION = record(
    word="i4", low="i4", high="i4", first_link="i4", end_link="i4", gap="i4", place="i4"
)


class Shard(Struct):
    bitext: Bitext
    source_words = vector(_POSITION, 1 << 10)
    target_words = vector(_POSITION, 1 << 10)
    gaps = vector(PHRASE, 1 << 10)  # of the rule to emit, in any order

    keys: KeyTable
    variants = vector(VARIANT, 1 << 19)
    source_starts = vector(np.int64, 1 << 19)
    source = vector(np.int32, 1 << 21)
    target_starts = vector(np.int64, 1 << 19)
    target = vector(np.int32, 1 << 21)
    link_starts = vector(np.int64, 1 << 19)
    links = vector(np.int32, 1 << 21)

    def rules(self) -> RuleTable:
        """One for each variant."""
        return RuleTable.plain(
            self.variants.array["label"].copy(),
            Ragged(self.source_starts.array, self.source.array),
            Ragged(self.target_starts.array, self.target.array),
            Ragged(self.link_starts.array, self.links.array),
        )


@kernel
def _end_rows(shard: Shard) -> None:
    shard.source_starts.append(len(shard.source))
    shard.target_starts.append(len(shard.target))
    shard.link_starts.append(len(shard.links))


@kernel
def begin_shard(shard: Shard) -> None:
    clear(shard.keys)
    shard.variants.resize(0)
    shard.source_starts.resize(0)
    shard.source.resize(0)
    shard.target_starts.resize(0)
    shard.target.resize(0)
    shard.link_starts.resize(0)
    shard.links.resize(0)
    _end_rows(shard)


@kernel
def _load_side(positions: Vector, starts: Vector, words: Vector, pair: int) -> None:
    positions.resize(0)
    for at in range(starts[pair], starts[pair + 1]):
        position = positions.new()
        position.word = words[at]
        position.low, position.high = _TARGET_END, 0
        position.first_link = position.end_link = 0
        position.gap = NONE


@kernel
def load_pair(shard: Shard, pair: int) -> None:
    bitext = shard.bitext
    _load_side(shard.source_words, bitext.source_starts, bitext.source, pair)
    _load_side(shard.target_words, bitext.target_starts, bitext.target, pair)
    for at in range(bitext.link_starts[pair], bitext.link_starts[pair + 1]):
        source, target = bitext.links[at] >> LINK_BITS, bitext.links[at] & _TARGET_END
        ours, theirs = shard.source_words[source], shard.target_words[target]
        ours.first_link, ours.end_link = ours.first_link if ours.high else at, at + 1
        ours.low, ours.high = min(ours.low, target), max(ours.high, target + 1)
        theirs.low, theirs.high = min(theirs.low, source), max(theirs.high, source + 1)


@kernel
def add_gap(
    shard: Shard, label: int, start: int, end: int, target_start: int, target_end: int
) -> None:
    gap = shard.gaps.new()
    gap.label, gap.start, gap.end = label, start, end
    gap.target_start, gap.target_end = target_start, target_end


@kernel
def emit(shard: Shard, label: int, start: int, end: int, target_start: int, target_end: int) -> int:
    """The number of the variant that is this phrase less `shard.gaps`. The caller counts it."""
    sources, targets, gaps = shard.source_words, shard.target_words, shard.gaps
    for number in range(len(gaps)):
        sources[gaps[number].start].gap = targets[gaps[number].target_start].gap = number
    first_source, first_target, first_link = len(shard.source), len(shard.target), len(shard.links)

    source_key, at, rank = 0, start, 0
    while at < end:
        position = sources[at]
        position.place = len(shard.source) - first_source
        symbol, at = position.word, at + 1
        if position.gap != NONE:
            gap = gaps[position.gap]
            targets[gap.target_start].place = rank
            symbol, at, rank = ~gap.label, gap.end, rank + 1
        shard.source.append(symbol)
        source_key = mixed(source_key, symbol)

    target_key, order, at = mixed(0, label), 0, target_start
    while at < target_end:
        position = targets[at]
        if position.gap == NONE:
            position.place = len(shard.target) - first_target
            shard.target.append(position.word)
            target_key, at = mixed(target_key, position.word), at + 1
        else:
            gap = gaps[position.gap]
            shard.target.append(~position.place)
            target_key, order, at = (
                mixed(target_key, ~gap.label),
                mixed(order, position.place),
                gap.target_end,
            )
            position.gap = NONE

    key = rule_key = multiply_add(scramble(multiply_add(source_key, 3, order)), 1, target_key)
    at = start
    while at < end:
        position = sources[at]
        if position.gap != NONE:
            at, position.gap = gaps[position.gap].end, NONE
            continue
        for link in range(position.first_link, position.end_link):
            shard.links.append(
                position.place << LINK_BITS | targets[shard.bitext.links[link] & _TARGET_END].place
            )
            key = mixed(key, shard.links[len(shard.links) - 1])
        at += 1

    number = find(shard.keys, key)
    if number != NONE:
        shard.source.resize(first_source)
        shard.target.resize(first_target)
        shard.links.resize(first_link)
        return number
    variant = shard.variants.new()
    variant.rule_key, variant.source_key, variant.target_key = rule_key, source_key, target_key
    variant.count, variant.label = 0.0, label
    _end_rows(shard)
    return add(shard.keys, key)
