"""Writes and reads listings: a pattern's rules, grouped into bundles and sorted best first.

A *pattern* is a source side with unlabelled gaps. A *bundle* is those of its rules that agree on
the labels of the gaps (the *preconditions*) and on the left-hand side (the *postcondition*).
Listings are the only part of a compiled grammar that depends on the weights and the table limit.

A listing is a run of bytes. Its integers are varints (grammar/varints.py):

    the pattern's rank (number of gaps), the number of bundles
    then per bundle, in the order of their preconditions:
        a precondition per gap, the postcondition
        the number of rules that the limits keep
        the best score among those, as a 4-byte float; left out if none is kept
        the size in bytes of the rule numbers
        the numbers of all its rules, the kept ones first and best first

Each rule number is stored as its difference d from the one before, or from 0: as 2d if d >= 0, and
otherwise as -2d - 1. For example, let rules 7 and 5 rewrite label 3 as `[2] de`, with rule 7 the
better and a table limit of 1. Their listing is

    1 1   2 3   1 <score of rule 7>   2   14 3

The table limit is the most rules that one labelled source side keeps. Rules that are not kept stay
in the listing, so that it can be made again under other weights.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from scfgjit.core.compiler.intrinsics import float_bits
from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.keys import LOW_HALF, pack_pair
from scfgjit.core.ragged import Ragged
from scfgjit.core.structs import Struct, Vector, growing, part, record, scratch, vector
from scfgjit.grammar.trie import COMPETES, NOT_NEEDED, Grammar, search_label
from scfgjit.grammar.varints import get_number, put_float, put_number
from scfgjit.search.costs.weighing import Weighing, prefetch_rule, weigh

_RULES_PER_CALL = 1 << 16  # about how many rules one call of the kernel lists
# The room to reserve per rule. It is enough for a rule with two gaps that is a bundle by itself.
_USUAL_BYTES = 24
# An *entry* describes one rule of the pattern that is being listed.
_ENTRY = record(
    score="f4",  # its score with the LM estimate of its words, which orders a bundle
    limit_score="f4",  # `score` without the LM's rest costs; as in Moses, the table limit uses this
    key="i4",  # what the next `_sort` goes by
    rule="i4",
    label="i4",  # its postcondition
    gaps="i4",  # where its preconditions start in `Ranker.gaps`
    need="i4",  # NOT_NEEDED if it is dropped, COMPETES if the table limit applies, or else NEEDED
)


class Ranker(Struct):
    """The workspace of `add_listing`, which reads `rules` and appends to `listings`."""

    weighing = part(Weighing)
    listings = growing(np.uint8)
    rules = scratch(np.int32, 1 << 10)  # of the pattern to list

    entries = scratch(_ENTRY, 1 << 10)  # per rule in `rules`
    order = scratch(np.int64, 1 << 10)  # indices of `entries`, as sorted so far
    keys = scratch(np.int64, 1 << 10)  # for `_sort`: a key and an index in each integer
    gaps = scratch(np.int32, 1 << 11)  # the preconditions of all entries
    numbers = scratch(np.uint8, 1 << 11)  # the coded rule numbers of the bundle being written


@kernel
def _sort(ranker: Ranker, low: int, high: int) -> None:
    """Sort `order[low:high]` stably by the entries' keys.

    This is Shell's sort, which suits lists that are mostly short or nearly sorted.
    """
    keys, order = ranker.keys, ranker.order
    keys.resize(0)
    for at in range(low, high):
        keys.append(pack_pair(ranker.entries[order[at]].key, at))
    step = len(keys)
    while step > 1:
        # Shrink the step by a factor of about 2.2, keep it odd, and end with a step of 1.
        step = max(step * 5 // 11 | 1, 1) if step > 12 else 1
        for at in range(step, len(keys)):
            key = keys[at]
            hole = at
            while hole >= step and keys[hole - step] > key:
                keys[hole] = keys[hole - step]
                hole -= step
            keys[hole] = key
    # The low half of each key is an old index into `order`. Permute `order`, by way of `keys`.
    for at in range(len(keys)):
        keys[at] = order[keys[at] & LOW_HALF]
    for at in range(len(keys)):
        order[low + at] = keys[at]


@inline
def _descending_key(score: float) -> int:
    """Return a 32-bit sort key under which higher scores come first."""
    # The bits of a positive float sort as the float does. Those of a negative one sort backwards,
    # so they are mirrored. Subtracting from 0.0 avoids -0.0.
    bits = float_bits(0.0 - score)
    return bits if bits < 1 << 31 else (1 << 31) - 1 - bits


@kernel
def _weigh_rules(ranker: Ranker, table_number: int) -> int:
    """Make an entry for each of `ranker.rules`, and return the rank of their pattern.

    Rules that exceed the scope limit are marked NOT_NEEDED. So are unary rules that score above 0
    without the LM, if their table bans those.
    """
    weighing, grammar = ranker.weighing, ranker.weighing.weights.grammar
    table = weighing.weights.tables[table_number]
    source = weighing.source
    ranker.entries.resize(0)
    ranker.order.resize(0)
    ranker.gaps.resize(0)
    for number in range(len(ranker.rules)):
        ranker.order.append(number)
        rule = ranker.rules[number]
        if number + 4 < len(ranker.rules):
            prefetch_rule(grammar.rules, ranker.rules[number + 4], 0)
        score_without_lm, score, bonus = weigh(weighing, rule, table_number)
        rule_entry = ranker.entries.new()
        rule_entry.score = score
        rule_entry.limit_score = score - bonus
        rule_entry.key = rule
        rule_entry.rule = rule
        rule_entry.label = search_label(grammar, weighing.label)
        rule_entry.gaps = len(ranker.gaps)
        # Only a model whose rules were binarized or scope-reduced has `need`.
        rule_entry.need = grammar.need[rule] if rule < len(grammar.need) else COMPETES
        # The scope counts the gap borders that no word pins down: at either end of the source side,
        # and between two gaps.
        scope = int(source[len(source) - 1] < 0)
        for at in range(len(source)):
            if source[at] < 0:  # a gap, stored as ~label
                ranker.gaps.append(search_label(grammar, ~source[at]))
                scope += at == 0 or source[at - 1] < 0
        is_gainful = len(source) == 1 and source[0] < 0 and score_without_lm > 0
        if scope > table.max_scope or (table.bans_gains and is_gainful):
            rule_entry.need = NOT_NEEDED
    return len(ranker.gaps) // len(ranker.rules)


@kernel
def _rank_source_side(ranker: Ranker, low: int, high: int, limit: int) -> None:
    """Apply the table limit to the rules in `order[low:high]`, and sort them into bundles.

    These rules have the same preconditions. Afterwards each bundle's entries lie together, best
    first, and their key is the bundle's lowest rule number, by which the bundles are ordered.
    """
    entries, order = ranker.entries, ranker.order
    competing = 0
    for at in range(low, high):
        competing += entries[order[at]].need == COMPETES
        entries[order[at]].key = _descending_key(entries[order[at]].limit_score)
    if competing > limit:
        _sort(ranker, low, high)
        for at in range(low, high):
            if entries[order[at]].need == COMPETES:
                entries[order[at]].need = COMPETES if limit > 0 else NOT_NEEDED
                limit -= 1
    # The sorts are stable, so sorting by score and then by label leaves each bundle best first,
    # with its dropped rules at the end: their `need` is NOT_NEEDED, or 0, and they get the top key.
    for at in range(low, high):
        rule_entry = entries[order[at]]
        rule_entry.key = _descending_key(rule_entry.score) if rule_entry.need else (1 << 31) - 1
    _sort(ranker, low, high)
    for at in range(low, high):
        entries[order[at]].key = entries[order[at]].label
    _sort(ranker, low, high)
    first = low
    while first < high:
        end = first
        lowest_rule = entries[order[first]].rule
        while end < high and entries[order[end]].label == entries[order[first]].label:
            lowest_rule = min(lowest_rule, entries[order[end]].rule)
            end += 1
        for at in range(first, end):
            entries[order[at]].key = lowest_rule
        first = end
    _sort(ranker, low, high)


@inline
def _put_bundle(ranker: Ranker, low: int, high: int, rank: int) -> None:
    """Append the bundle of the sorted entries `order[low:high]` to the listing."""
    out = ranker.listings
    best = ranker.entries[ranker.order[low]]
    ranker.numbers.resize(0)
    kept = previous_rule = 0
    for at in range(low, high):
        rule_entry = ranker.entries[ranker.order[at]]
        difference = rule_entry.rule - previous_rule
        put_number(ranker.numbers, 2 * difference if difference >= 0 else -2 * difference - 1)
        kept = kept + (rule_entry.need != NOT_NEEDED)
        previous_rule = rule_entry.rule
    for gap in range(rank):
        put_number(out, ranker.gaps[best.gaps + gap])
    put_number(out, best.label)
    put_number(out, kept)
    if kept:
        put_float(out, best.score)
    put_number(out, len(ranker.numbers))
    for at in range(len(ranker.numbers)):
        out.append(ranker.numbers[at])


@inline
def next_rule(listings: Vector, at: int, previous_rule: int) -> tuple[int, int]:
    """Decode the rule number at `at`, and return it with the position of the next one.

    `previous_rule` is the rule before it in its bundle, or 0 for the bundle's first.
    """
    code, at = get_number(listings, at)
    return previous_rule + (-(code + 1 >> 1) if code & 1 else code >> 1), at


@kernel
def add_listing(ranker: Ranker) -> int:
    """Append the listing of `ranker.rules`, which share a pattern, and return where it starts."""
    tables = ranker.weighing.weights.tables
    entries = ranker.entries
    order = ranker.order
    table = 0
    count = len(ranker.rules)
    while ranker.rules[0] >= tables[table].end:
        table += 1
    rank = _weigh_rules(ranker, table)
    # Sort by rule number, and then by each precondition from the last to the first.
    _sort(ranker, 0, count)
    for gap in range(rank - 1, -1, -1):
        for at in range(count):
            entries[at].key = ranker.gaps[entries[at].gaps + gap]
        _sort(ranker, 0, count)
    # Each run of equal preconditions is one source side, with a table limit of its own.
    low = bundle_count = 0
    for high in range(1, count + 1):
        is_border = high == count
        for gap in range(0 if is_border else rank):
            first_gaps = entries[order[low]].gaps
            next_gaps = entries[order[high]].gaps
            is_border |= ranker.gaps[first_gaps + gap] != ranker.gaps[next_gaps + gap]
        if is_border:
            _rank_source_side(ranker, low, high, tables[table].limit)
            low = high
    # Now the entries of one bundle are adjacent and share a key, which no other bundle has.
    for at in range(count):
        bundle_count += at == 0 or entries[order[at]].key != entries[order[at - 1]].key
    start = len(ranker.listings)
    low = 0
    put_number(ranker.listings, rank)
    put_number(ranker.listings, bundle_count)
    for high in range(1, count + 1):
        if high == count or entries[order[high]].key != entries[order[low]].key:
            _put_bundle(ranker, low, high, rank)
            low = high
    return start


@kernel
def add_rules_of(grammar: Grammar, pattern: int, only_kept: bool, rules: Vector) -> None:
    """Append a pattern's rules to `rules`: all, or only those that the limits keep."""
    listings = grammar.listings
    rank, at = get_number(listings, grammar.patterns[pattern].listing)
    bundle_count, at = get_number(listings, at)
    for _ in range(bundle_count):
        kept = 0
        # Skip the preconditions and the postcondition; the last number read counts the kept rules.
        for _ in range(rank + 2):
            kept, at = get_number(listings, at)
        size, at = get_number(listings, at + 4 * (kept > 0))  # Skip the best score, if present.
        rule = 0
        end = at + size
        while at < end and (kept > 0 or not only_kept):
            rule, at = next_rule(listings, at, rule)
            rules.append(rule)
            kept -= 1
        at = end


class _ListingBatch(Struct):
    """The workspace of `_list_patterns`."""

    ranker = part(Ranker)
    starts = vector(np.int64)  # per pattern: where its rules start in `rules`
    rules = vector(np.int32)
    listing_starts = scratch(np.int64)  # per pattern of this call: where its listing starts


@entry
def _list_patterns(batch: _ListingBatch, first: int, end: int) -> None:
    """Make the listings of the patterns from `first` to `end`."""
    for pattern in range(first, end):
        batch.ranker.rules.resize(0)
        for at in range(batch.starts[pattern], batch.starts[pattern + 1]):
            batch.ranker.rules.append(batch.rules[at])
        batch.listing_starts.append(add_listing(batch.ranker))


def _make_room(ranker: Ranker, rule_count: int) -> None:
    """Reserve room for a pattern with this many rules, so that no vector fills up.

    A kernel that finds a vector full is run again from the start. A binarized grammar has half its
    rules in one pattern, which each rerun would sort again.
    """
    for buffer in (ranker.rules, ranker.entries, ranker.order, ranker.keys):
        buffer.reserve(rule_count)
    ranker.gaps.reserve(2 * rule_count)
    ranker.listings.reserve(_USUAL_BYTES * rule_count)


def make_listings(
    weighing: Weighing, pattern_rules: Ragged
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Make a listing for each row of rule numbers, and yield the listings in batches.

    Each batch is the bytes of its listings, and the offset at which each starts in those bytes.
    """
    batch = _ListingBatch(
        ranker=Ranker(weighing=weighing), starts=pattern_rules.starts, rules=pattern_rules.values
    )
    _make_room(batch.ranker, int(pattern_rules.lengths().max(initial=0)))
    cuts = np.searchsorted(
        pattern_rules.starts, range(0, len(pattern_rules.values), _RULES_PER_CALL)
    ).tolist()
    for first, end in zip(cuts, [*cuts[1:], len(pattern_rules)]):
        batch.ranker.listings.resize(0)
        _list_patterns(batch, first, end)
        yield batch.ranker.listings.array.copy(), batch.listing_starts.array.copy()


class _ListingReader(Struct):
    """The workspace of `_read_listings`. `starts` and `rules` get a row of rules per pattern."""

    grammar: Grammar
    patterns = vector(np.int32)
    starts = scratch(np.int64)
    rules = scratch(np.int32)


@entry
def _read_listings(reader: _ListingReader, only_kept: bool) -> None:
    reader.starts.append(0)
    for at in range(len(reader.patterns)):
        add_rules_of(reader.grammar, reader.patterns[at], only_kept, reader.rules)
        reader.starts.append(len(reader.rules))


def rules_of(grammar: Grammar, patterns: np.ndarray, only_kept: bool = False) -> Ragged:
    """Return a row of rule numbers per pattern: all, or only those that the limits keep."""
    reader = _ListingReader(grammar=grammar, patterns=patterns)
    reader.starts.reserve(len(patterns) + 1)
    reader.rules.reserve(min(len(grammar.rules), 256 * len(patterns)))  # a first guess
    _read_listings(reader, only_kept)
    return Ragged(reader.starts.array, reader.rules.array)
