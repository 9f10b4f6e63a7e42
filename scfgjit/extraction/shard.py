"""The rules of a run of sentence pairs. Both extractors write through `emit`."""

from __future__ import annotations

import numpy as np

from scfgjit.core.compiler.intrinsics import multiply_add, scramble
from scfgjit.core.jit import kernel
from scfgjit.core.keys import KeyTable, find, mixed
from scfgjit.core.numbering import Numbering
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import LINK_BITS, RuleTable
from scfgjit.core.structs import NONE, Struct, Vector, part, record, scratch, vector
from scfgjit.extraction.tally import ALIGNMENT_BITS, Tally, bucket_of, key_of, row_of

_TARGET_END = (1 << LINK_BITS) - 1

# Spans are half-open, in the words of the current pair.
PHRASE = record(label="i4", start="i4", end="i4", target_start="i4", target_end="i4")
# A rule that was asked for: the number of its key, and the row of its target side in the tally.
_MADE = record(wanted="i4", target="i4", label="i4")
_SHORTEST = record(row="i4", symbols="i4")  # 0 symbols: the word is in no rule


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

    tally = part(Tally, emptied=True)  # of variants; of target sides when it is collecting
    shortest = scratch(_SHORTEST, fill=0)  # per word, the first of its shortest source sides
    bucket_count: int
    first_bucket: int  # rules are passed over unless their source side is in this range
    last_bucket: int
    is_collecting: int
    wanted: KeyTable  # the variants to spell out
    is_made = scratch(np.uint8, fill=0)
    made = scratch(_MADE, 1 << 19)
    found = part(Bitext, emptied=True)  # their symbols

    def keep_to(self, buckets: range, count: int) -> None:
        self.first_bucket, self.last_bucket, self.bucket_count = (
            buckets.start,
            buckets.stop - 1,
            count,
        )

    def look_for(self, keys: np.ndarray | None) -> None:
        self.is_collecting = int(keys is not None)
        if keys is not None:
            (numbering := Numbering()).of(keys)
            self.wanted = numbering.table
            self.is_made.resize(len(keys))

    def rules(self) -> RuleTable:
        return self.found.as_rules(self.made.array["label"])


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
    """The tally's row for this phrase less `shard.gaps`, or NONE. The caller adds to its count.

    As in Moses, a target side's key has labels but no gap order.
    """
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

    if not shard.first_bucket <= bucket_of(source_key, shard.bucket_count) <= shard.last_bucket:
        for number in range(len(gaps)):
            sources[gaps[number].start].gap = targets[gaps[number].target_start].gap = NONE
        shard.found.source.resize(first_source)
        return NONE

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

    alignment, at = 0, start
    while at < end:
        position = sources[at]
        if position.gap != NONE:
            at, position.gap = gaps[position.gap].end, NONE
            continue
        for link in range(position.first_link, position.end_link):
            shard.found.links.append(
                position.place << LINK_BITS | targets[shard.bitext.links[link] & _TARGET_END].place
            )
            alignment = mixed(alignment, shard.found.links[len(shard.found.links) - 1])
        at += 1

    rule_key = scramble(multiply_add(order, 3, target_key))
    variant = rule_key ^ (rule_key ^ alignment) & (1 << ALIGNMENT_BITS) - 1
    if shard.is_collecting:
        wanted = find(shard.wanted, key_of(source_key, variant))
        number = row_of(shard.tally, target_key, 0, 0, 0)
        if wanted != NONE and not shard.is_made[wanted]:
            made, shard.is_made[wanted] = shard.made.new(), 1
            made.wanted, made.target, made.label = wanted, number, label
            end_rows(shard.found)
            return number
    else:
        symbols, known = len(shard.found.source) - first_source, len(shard.tally.rows)
        number = row_of(shard.tally, source_key, variant, symbols - rank, 0)
        for at in range(first_source, first_source + symbols * (number == known)):
            if shard.found.source[at] >= 0:
                shortest = shard.shortest[shard.found.source[at]]
                if not 0 < shortest.symbols <= symbols:
                    shortest.row, shortest.symbols = number, symbols
    shard.found.source.resize(first_source)
    shard.found.target.resize(first_target)
    shard.found.links.resize(first_link)
    return number
