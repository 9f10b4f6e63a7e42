"""The rules of a run of sentence pairs, counted. Both extractors write through `emit`."""

from __future__ import annotations

import numpy as np

from scfgjit.core.compiler.intrinsics import multiply_add, scramble
from scfgjit.core.jit import kernel
from scfgjit.core.keys import KeyTable, add, find, mixed
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import LINK_BITS, RuleTable
from scfgjit.core.structs import NONE, Struct, Vector, part, record, scratch, vector

_TARGET_END = (1 << LINK_BITS) - 1

# Spans are half-open, in the words of the current pair.
PHRASE = record(label="i4", start="i4", end="i4", target_start="i4", target_end="i4")
# A rule with one word alignment. As in Moses, a target side's key has labels but no gap order.
VARIANT = record(rule_key="i8", source_key="i8", target_key="i8", count="f8", label="i4")


class Bitext(Struct):
    """Rows with two sides and their links: sentence pairs, or rules."""

    source_starts = vector(np.int64, 1 << 19)
    source = vector(np.int32, 1 << 21)
    target_starts = vector(np.int64, 1 << 19)
    target = vector(np.int32, 1 << 21)
    link_starts = vector(np.int64, 1 << 19)
    links = vector(np.int32, 1 << 21)

    @staticmethod
    def of(source: Ragged, target: Ragged, links: Ragged) -> Bitext:
        return Bitext(
            source_starts=source.starts, source=source.values, target_starts=target.starts,
            target=target.values, link_starts=links.starts, links=links.values,
        )  # fmt: skip

    def as_rules(self, labels: np.ndarray) -> RuleTable:
        """A copy."""
        return RuleTable.plain(
            labels.copy(),
            Ragged(self.source_starts.array.copy(), self.source.array.copy()),
            Ragged(self.target_starts.array.copy(), self.target.array.copy()),
            Ragged(self.link_starts.array.copy(), self.links.array.copy()),
        )


# Per word of the current pair: `low` and `high` bound the words that it is linked to.
_POSITION = record(
    word="i4", low="i4", high="i4", first_link="i4", end_link="i4", gap="i4", place="i4"
)


class Shard(Struct):
    bitext: Bitext
    source_words = scratch(_POSITION, 1 << 10)
    target_words = scratch(_POSITION, 1 << 10)
    gaps = scratch(PHRASE, 1 << 10)  # of the rule to emit, in any order

    keys = part(KeyTable, emptied=True)
    variants = scratch(VARIANT, 1 << 19)
    found = part(Bitext, emptied=True)  # the rule of each variant

    def rules(self) -> RuleTable:
        return self.found.as_rules(self.variants.array["label"])


@kernel
def end_rows(rows: Bitext) -> None:
    """Call it before the first row too."""
    rows.source_starts.append(len(rows.source))
    rows.target_starts.append(len(rows.target))
    rows.link_starts.append(len(rows.links))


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
    first_source, first_target, first_link = (
        len(shard.found.source),
        len(shard.found.target),
        len(shard.found.links),
    )

    source_key, at, rank = 0, start, 0
    while at < end:
        position = sources[at]
        position.place = len(shard.found.source) - first_source
        symbol, at = position.word, at + 1
        if position.gap != NONE:
            gap = gaps[position.gap]
            targets[gap.target_start].place = rank
            symbol, at, rank = ~gap.label, gap.end, rank + 1
        shard.found.source.append(symbol)
        source_key = mixed(source_key, symbol)

    target_key, order, at = mixed(0, label), 0, target_start
    while at < target_end:
        position = targets[at]
        if position.gap == NONE:
            position.place = len(shard.found.target) - first_target
            shard.found.target.append(position.word)
            target_key, at = mixed(target_key, position.word), at + 1
        else:
            gap = gaps[position.gap]
            shard.found.target.append(~position.place)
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
            shard.found.links.append(
                position.place << LINK_BITS | targets[shard.bitext.links[link] & _TARGET_END].place
            )
            key = mixed(key, shard.found.links[len(shard.found.links) - 1])
        at += 1

    number = find(shard.keys, key)
    if number != NONE:
        shard.found.source.resize(first_source)
        shard.found.target.resize(first_target)
        shard.found.links.resize(first_link)
        return number
    variant = shard.variants.new()
    variant.rule_key, variant.source_key, variant.target_key = rule_key, source_key, target_key
    variant.count, variant.label = 0.0, label
    end_rows(shard.found)
    return add(shard.keys, key)
