"""Collect the rules that an extractor finds in one shard, a run of sentence pairs.

The Hiero and GHKM extractors only choose spans: a phrase pair, and the gaps (nonterminals) inside
it. They pass each choice to `emit`, which builds the rule and hashes it. A shard is extracted in
two kinds of pass (see `tasks.py`):

- The *counting* pass counts each *variant*, a rule with one word alignment, under its hashes. The
  counts are in a hash table, the *tally*. This pass keeps no symbols.
- The *collecting* pass *spells out* the variants that survived pruning, which means that it keeps
  their symbols and links. It also counts the target sides of all rules.

For SAMT, a rule is hashed without its labels, and its variants are its *labellings*. So it has the
counts of a Hiero rule. A labelling keeps the alignment that it is first seen with.

Source sides are divided into *buckets* by their hash, and a pass may be limited to some buckets.

Symbols are those of `core/rule_table.py`: a word is 0 or more, a source gap is `~label`, and a
target gap is `~k` for the k-th gap of the source side.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.compiler.intrinsics import multiply_add, scramble
from scfgjit.core.jit import inline, kernel
from scfgjit.core.keys import PREFETCH_DISTANCE, KeyTable, extend_hash, find, prefetch_slot
from scfgjit.core.numbering import Numbering
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import LINK_BITS, RuleTable
from scfgjit.core.structs import NONE, Struct, Vector, part, record, scratch, vector
from scfgjit.extraction.tally import (
    GAP_SHIFT,
    VARIANT_BITS,
    Tally,
    bucket_of,
    find_or_add_row,
    variant_key,
)

_TARGET_MASK = (1 << LINK_BITS) - 1  # takes the target position from a link
_PAST_ANY_WORD = _TARGET_MASK
_VARIANT_MASK = (1 << VARIANT_BITS) - 1

# A labelled phrase pair. Spans are half-open; `start` and `end` are on the source side.
PHRASE = record(label="i4", start="i4", end="i4", target_start="i4", target_end="i4")
# A word of the current sentence pair.
_SENTENCE_WORD = record(
    word="i4",
    low="i4",  # the half-open span of the words that it is linked to
    high="i4",  # 0 if the word is unaligned
    first_link="i4",  # for a source word, the range of its links in `Bitext.links`
    end_link="i4",
    gap="i4",  # during `emit`, the index in `Shard.gaps` of a gap that starts here; else NONE
    # During `emit`, its symbol's index in the rule. Where a target gap starts, it is instead the
    # number of that gap in source order.
    index_in_rule="i4",
)
# A rule of the current sentence pair, on its way into the tally.
_EMITTED = record(
    side="i8",  # the first four fields are those of a row of the tally
    variant="i8",
    count="f8",
    size="i4",
    collected="i4",  # its index in `Shard.collected`, or NONE
)
# A rule that the collecting pass has spelled out.
_COLLECTED = record(
    wanted="i4",  # the index of its key among the wanted keys
    target_row="i4",  # the tally's row for its target side
    label="i4",
)
# The rule with the shortest source side that contains some word.
_SHORTEST = record(
    rule="i8",  # its key, as `tally.rule_keys` gives it
    symbols="i4",  # the length of that source side, or 0 if the word is in no rule
)


class Bitext(Struct):
    """Rows of a source side, a target side and alignment links: sentence pairs, or rules.

    Row r of `source` is `source[source_starts[r] : source_starts[r + 1]]`, and so for the others.
    """

    source_starts = vector(np.int64, 1 << 19)
    source = vector(np.int32, 1 << 21)
    target_starts = vector(np.int64, 1 << 19)
    target = vector(np.int32, 1 << 21)
    link_starts = vector(np.int64, 1 << 19)
    links = vector(np.int32, 1 << 21)  # source position << LINK_BITS | target position

    @staticmethod
    def of(source: Ragged, target: Ragged, links: Ragged) -> Bitext:
        return Bitext(
            source_starts=source.starts, source=source.values, target_starts=target.starts,
            target=target.values, link_starts=links.starts, links=links.values,
        )  # fmt: skip

    def as_rules(self, labels: np.ndarray) -> RuleTable:
        """Copy the rows into a table of rules without features, with these left-hand sides."""
        return RuleTable.featureless(
            labels.copy(),
            Ragged(self.source_starts.array.copy(), self.source.array.copy()),
            Ragged(self.target_starts.array.copy(), self.target.array.copy()),
            Ragged(self.link_starts.array.copy(), self.links.array.copy()),
        )


class Shard(Struct):
    """The corpus that an extractor reads, and all that one call of the extractor produces."""

    bitext: Bitext  # the whole corpus
    source_words = scratch(_SENTENCE_WORD, 1 << 10)  # the current sentence pair; see `load_pair`
    target_words = scratch(_SENTENCE_WORD, 1 << 10)
    gaps = scratch(PHRASE, 1 << 10)  # the gaps of the rule to emit, in any order
    emitted = scratch(_EMITTED, 1 << 16)

    tally = part(Tally, emptied=True)  # of variants when counting, of target sides when collecting
    # Per source word id, filled when counting. Pruning spares these rules, so that each word
    # keeps at least one rule.
    shortest = scratch(_SHORTEST, fill=0)
    bucket_count: int
    first_bucket: int  # a rule is ignored unless its source side hashes to a bucket in this range
    last_bucket: int
    variants_are_labellings: int  # set for SAMT
    is_collecting: int
    wanted: KeyTable  # the keys of the variants to collect
    is_collected = scratch(np.uint8, fill=0)  # per wanted key
    collected = scratch(_COLLECTED, 1 << 19)
    # A row of symbols and links for each of `collected`. `emit` builds every rule after the last
    # row, and removes it again unless it is wanted.
    spelled = part(Bitext, emptied=True)

    def restrict_to(self, buckets: range, bucket_count: int) -> None:
        """Ignore rules whose source side hashes to none of these buckets."""
        self.first_bucket, self.last_bucket = buckets.start, buckets.stop - 1
        self.bucket_count = bucket_count

    def set_wanted(self, keys: np.ndarray | None) -> None:
        """Make the next pass collect the variants with these keys; with None it only counts."""
        self.is_collecting = int(keys is not None)
        if keys is not None:
            numbering = Numbering()
            numbering.intern(keys)
            self.wanted = numbering.table
            self.is_collected.resize(len(keys))

    def collected_rules(self) -> RuleTable:
        return self.spelled.as_rules(self.collected.array["label"])


@kernel
def end_rows(rows: Bitext) -> None:
    """End the current row of all three columns. Call it once before the first row too."""
    rows.source_starts.append(len(rows.source))
    rows.target_starts.append(len(rows.target))
    rows.link_starts.append(len(rows.links))


@kernel
def _load_side(positions: Vector, starts: Vector, words: Vector, pair: int) -> None:
    positions.resize(0)
    for at in range(starts[pair], starts[pair + 1]):
        position = positions.new()
        position.word = words[at]
        position.low, position.high = _PAST_ANY_WORD, 0
        position.first_link = position.end_link = 0
        position.gap = NONE


@kernel
def load_pair(shard: Shard, pair: int) -> None:
    """Fill `source_words` and `target_words` from a sentence pair, whose links must be sorted."""
    bitext = shard.bitext
    _load_side(shard.source_words, bitext.source_starts, bitext.source, pair)
    _load_side(shard.target_words, bitext.target_starts, bitext.target, pair)
    for link in range(bitext.link_starts[pair], bitext.link_starts[pair + 1]):
        source_at, target_at = bitext.links[link] >> LINK_BITS, bitext.links[link] & _TARGET_MASK
        source, target = shard.source_words[source_at], shard.target_words[target_at]
        source.first_link = source.first_link if source.high else link
        source.end_link = link + 1
        source.low, source.high = min(source.low, target_at), max(source.high, target_at + 1)
        target.low, target.high = min(target.low, source_at), max(target.high, source_at + 1)


@kernel
def add_gap(
    shard: Shard, label: int, start: int, end: int, target_start: int, target_end: int
) -> None:
    """Make a phrase pair a gap of the rule that `emit` builds next."""
    gap = shard.gaps.new()
    gap.label, gap.start, gap.end = label, start, end
    gap.target_start, gap.target_end = target_start, target_end


@inline
def _hashed_label(shard: Shard, label: int) -> int:
    """Return what stands for a label in the hash of a side."""
    return 0 if shard.variants_are_labellings else label


@inline
def _spell_source(shard: Shard, start: int, end: int) -> int:
    """Append the rule's source side to `spelled`, and return its hash."""
    symbols = shard.spelled.source
    first_symbol = len(symbols)
    key = gap_number = 0
    at = start
    while at < end:
        position = shard.source_words[at]
        position.index_in_rule = len(symbols) - first_symbol
        symbol = position.word
        at += 1
        if position.gap != NONE:
            gap = shard.gaps[position.gap]
            shard.target_words[gap.target_start].index_in_rule = gap_number
            gap_number += 1
            symbol = ~gap.label
            at = gap.end
        symbols.append(symbol)
        key = extend_hash(key, symbol if symbol >= 0 else ~_hashed_label(shard, ~symbol))
    return key


@inline
def _spell_target(shard: Shard, label: int, start: int, end: int) -> tuple[int, int]:
    """Append the rule's target side to `spelled`, and unmark the gaps on that side.

    Return a hash of the side and a hash of the order of its gaps. As in Moses, rules have the same
    target side if their words and labels agree, whatever the order of their gaps.
    """
    symbols = shard.spelled.target
    first_symbol = len(symbols)
    key = extend_hash(0, _hashed_label(shard, label))
    gap_order_key = 0
    at = start
    while at < end:
        position = shard.target_words[at]
        if position.gap == NONE:
            position.index_in_rule = len(symbols) - first_symbol
            symbols.append(position.word)
            key = extend_hash(key, position.word)
            at += 1
        else:
            gap = shard.gaps[position.gap]
            symbols.append(~position.index_in_rule)
            key = extend_hash(key, ~_hashed_label(shard, gap.label))
            gap_order_key = extend_hash(gap_order_key, position.index_in_rule)
            at = gap.target_end
            position.gap = NONE
    return key, gap_order_key


@inline
def _spell_links(shard: Shard, start: int, end: int) -> int:
    """Append the rule's links to `spelled`, unmark the source gaps, and return the links' hash."""
    links = shard.spelled.links
    key = 0
    at = start
    while at < end:
        position = shard.source_words[at]
        if position.gap != NONE:
            at = shard.gaps[position.gap].end
            position.gap = NONE
            continue
        for link in range(position.first_link, position.end_link):
            target = shard.target_words[shard.bitext.links[link] & _TARGET_MASK]
            links.append(position.index_in_rule << LINK_BITS | target.index_in_rule)
            key = extend_hash(key, links[len(links) - 1])
        at += 1
    return key


@inline
def _update_shortest(shard: Shard, rule_key: int, first_symbol: int) -> None:
    """Note the rule just spelled for each of its source words that has no shorter rule yet."""
    symbols = shard.spelled.source
    length = len(symbols) - first_symbol
    for at in range(first_symbol, len(symbols)):
        if symbols[at] >= 0:
            shortest = shard.shortest[symbols[at]]
            if not 0 < shortest.symbols <= length:
                shortest.rule, shortest.symbols = rule_key, length


@kernel
def tally_emitted(shard: Shard) -> None:
    """Add the counts in `shard.emitted` to the tally, and empty that list.

    The tally is far larger than the processor's cache. Looking up a whole sentence pair's rules in
    one loop lets their cache misses overlap.
    """
    emitted, tally = shard.emitted, shard.tally
    for at in range(len(emitted)):
        upcoming = emitted[min(at + PREFETCH_DISTANCE, len(emitted) - 1)]
        prefetch_slot(tally.keys, variant_key(upcoming.side, upcoming.variant))
        rule = emitted[at]
        # The last argument, a shard's number, matters only when the tallies of shards are merged.
        row = find_or_add_row(tally, rule.side, rule.variant, rule.size, 0)
        tally.rows[row].count += rule.count
        if rule.collected != NONE:
            shard.collected[rule.collected].target_row = row
    emitted.resize(0)


@kernel
def emit(shard: Shard, label: int, start: int, end: int, target_start: int, target_end: int) -> int:
    """Build the rule that remains of a phrase pair when `shard.gaps` are cut out of it.

    Return the row of `shard.emitted` to whose count the caller must add, or NONE if the rule is
    outside the shard's buckets. The caller ends each sentence pair with `tally_emitted`.
    """
    sources, targets, gaps = shard.source_words, shard.target_words, shard.gaps
    spelled = shard.spelled
    # Mark the words at which gaps start. Every path below removes the marks again.
    for number in range(len(gaps)):
        sources[gaps[number].start].gap = targets[gaps[number].target_start].gap = number
    first_source = len(spelled.source)
    first_target = len(spelled.target)
    first_link = len(spelled.links)

    source_key = _spell_source(shard, start, end)
    if not shard.first_bucket <= bucket_of(source_key, shard.bucket_count) <= shard.last_bucket:
        for number in range(len(gaps)):
            sources[gaps[number].start].gap = targets[gaps[number].target_start].gap = NONE
        spelled.source.resize(first_source)
        return NONE
    target_key, gap_order_key = _spell_target(shard, label, target_start, target_end)
    detail_key = _spell_links(shard, start, end)
    if shard.variants_are_labellings:
        detail_key = extend_hash(0, label)
        for number in range(len(gaps)):
            detail_key = extend_hash(detail_key, gaps[number].label)

    # The high bits tell the rules of a source side apart, and the low bits their variants.
    rule_key = scramble(multiply_add(gap_order_key, 3, target_key))
    variant = (rule_key & ~_VARIANT_MASK) | (detail_key & _VARIANT_MASK)
    emitted = shard.emitted.new()
    emitted.count, emitted.collected = 0.0, NONE
    if shard.is_collecting:
        # A target side needs only its hash and its count, so the other fields are 0.
        emitted.side, emitted.variant, emitted.size = target_key, 0, 0
        wanted = find(shard.wanted, variant_key(source_key, variant))
        if wanted != NONE and not shard.is_collected[wanted]:
            emitted.collected = len(shard.collected)
            rule = shard.collected.new()
            rule.wanted, rule.label = wanted, label
            shard.is_collected[wanted] = 1
            end_rows(spelled)
            return len(shard.emitted) - 1
    else:
        emitted.side, emitted.variant = source_key, variant
        emitted.size = len(gaps) << GAP_SHIFT | len(spelled.source) - first_source - len(gaps)
        _update_shortest(shard, multiply_add(source_key, 1, variant >> VARIANT_BITS), first_source)
    spelled.source.resize(first_source)
    spelled.target.resize(first_target)
    spelled.links.resize(first_link)
    return len(shard.emitted) - 1
