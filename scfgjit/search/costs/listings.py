"""Listings: a pattern's rules in bundles, best first. It is all that depends on weights.

A listing is its rank and its number of bundles, then the bundles in the order of their
preconditions. A bundle is its preconditions, its postcondition, the number of rules that the
limits keep, their best score if there are any, the size of the rest, and the numbers of all its
rules: the kept ones first, each as its difference from the one before.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from scfgjit.core.compiler.intrinsics import float_bits
from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.keys import LOW_HALF, pair
from scfgjit.core.ragged import Ragged
from scfgjit.core.structs import Struct, Vector, growing, part, record, scratch, vector
from scfgjit.grammar.trie import COMPETES, NOT_NEEDED, Grammar, search_label
from scfgjit.grammar.varints import get_number, put_float, put_number
from scfgjit.search.costs.weighing import Weighing, prefetch_rule, weigh

_RULES_PER_CALL = 1 << 16
_USUAL_BYTES = 24  # of a listing, at most, for a rule with two gaps that is a bundle by itself
# `key` is what the next sort goes by, and `gaps` where its preconditions are.
_ENTRY = record(
    score="f4", peers_estimate="f4", key="i4", rule="i4", label="i4", gaps="i4", need="i4"
)  # fmt: skip


class Ranker(Struct):
    weighing = part(Weighing)
    listings = growing(np.uint8)
    rules = scratch(np.int32, 1 << 10)  # of the pattern to list

    entries = scratch(_ENTRY, 1 << 10)
    order = scratch(np.int64, 1 << 10)  # of the entries
    keys = scratch(np.int64, 1 << 10)
    gaps = scratch(np.int32, 1 << 11)
    numbers = scratch(np.uint8, 1 << 11)


@kernel
def _sort(ranker: Ranker, low: int, high: int) -> None:
    """A range of `order` by the entries' keys, stably. Shell's sort suits short, sorted lists."""
    keys, order = ranker.keys, ranker.order
    keys.resize(0)
    for at in range(low, high):
        keys.append(pair(ranker.entries[order[at]].key, at))
    step = len(keys)
    while step > 1:
        step = max(step * 5 // 11 | 1, 1) if step > 12 else 1
        for at in range(step, len(keys)):
            key, hole = keys[at], at
            while hole >= step and keys[hole - step] > key:
                keys[hole] = keys[hole - step]
                hole -= step
            keys[hole] = key
    for at in range(len(keys)):
        keys[at] = order[keys[at] & LOW_HALF]
    for at in range(len(keys)):
        order[low + at] = keys[at]


@inline
def _falling(score: float) -> int:
    """A key under which higher scores come first."""
    bits = float_bits(0.0 - score)
    return bits if bits < 1 << 31 else (1 << 31) - 1 - bits


@kernel
def _weigh_rules(ranker: Ranker, table_number: int) -> int:
    """Make an entry of each, and return their rank."""
    weighing, grammar = ranker.weighing, ranker.weighing.weights.grammar
    table, source = weighing.weights.tables[table_number], weighing.source
    ranker.entries.resize(0)
    ranker.order.resize(0)
    ranker.gaps.resize(0)
    for number in range(len(ranker.rules)):
        ranker.order.append(number)
        rule = ranker.rules[number]
        if number + 4 < len(ranker.rules):
            prefetch_rule(grammar.rules, ranker.rules[number + 4], 0)
        stateless, score, bonus = weigh(weighing, rule, table_number)
        own = ranker.entries.new()
        own.score, own.peers_estimate, own.key, own.rule = score, score - bonus, rule, rule
        own.label, own.gaps = search_label(grammar, weighing.label), len(ranker.gaps)
        own.need = grammar.need[rule] if rule < len(grammar.need) else COMPETES
        scope = int(source[len(source) - 1] < 0)
        for at in range(len(source)):
            if source[at] < 0:
                ranker.gaps.append(search_label(grammar, ~source[at]))
                scope += at == 0 or source[at - 1] < 0
        is_gainful = len(source) == 1 and source[0] < 0 and stateless > 0
        if scope > table.max_scope or (table.bans_gains and is_gainful):
            own.need = NOT_NEEDED
    return len(ranker.gaps) // len(ranker.rules)


@kernel
def _rank_source_side(ranker: Ranker, low: int, high: int, limit: int) -> None:
    """Apply the table limit. Bundles keep the order of their first rules, and get them as keys."""
    entries, order = ranker.entries, ranker.order
    competing = 0
    for at in range(low, high):
        competing += entries[order[at]].need == COMPETES
        entries[order[at]].key = _falling(entries[order[at]].peers_estimate)
    if competing > limit:
        _sort(ranker, low, high)
        for at in range(low, high):
            if entries[order[at]].need == COMPETES:
                entries[order[at]].need = COMPETES if limit > 0 else NOT_NEEDED
                limit -= 1
    for at in range(low, high):
        own = entries[order[at]]
        own.key = _falling(own.score) if own.need else (1 << 31) - 1
    _sort(ranker, low, high)
    for at in range(low, high):
        entries[order[at]].key = entries[order[at]].label
    _sort(ranker, low, high)
    first = low
    while first < high:
        end, earliest = first, entries[order[first]].rule
        while end < high and entries[order[end]].label == entries[order[first]].label:
            earliest = min(earliest, entries[order[end]].rule)
            end += 1
        for at in range(first, end):
            entries[order[at]].key = earliest
        first = end
    _sort(ranker, low, high)


@inline
def _put_bundle(ranker: Ranker, low: int, high: int, rank: int) -> None:
    out, best = ranker.listings, ranker.entries[ranker.order[low]]
    ranker.numbers.resize(0)
    kept = last = 0
    for at in range(low, high):
        own = ranker.entries[ranker.order[at]]
        step = own.rule - last
        put_number(ranker.numbers, 2 * step if step >= 0 else -2 * step - 1)
        kept, last = kept + (own.need != NOT_NEEDED), own.rule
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
def next_rule(listings: Vector, at: int, last: int) -> tuple[int, int]:
    code, at = get_number(listings, at)
    return last + (-(code + 1 >> 1) if code & 1 else code >> 1), at


@kernel
def add_listing(ranker: Ranker) -> int:
    """List `ranker.rules`, and return where the listing starts."""
    tables, entries, order = ranker.weighing.weights.tables, ranker.entries, ranker.order
    table, count = 0, len(ranker.rules)
    while ranker.rules[0] >= tables[table].end:
        table += 1
    rank = _weigh_rules(ranker, table)
    _sort(ranker, 0, count)
    for gap in range(rank - 1, -1, -1):
        for at in range(count):
            entries[at].key = ranker.gaps[entries[at].gaps + gap]
        _sort(ranker, 0, count)
    low = bundles = 0
    for high in range(1, count + 1):
        is_border = high == count
        for gap in range(0 if is_border else rank):
            ours, theirs = entries[order[low]].gaps, entries[order[high]].gaps
            is_border |= ranker.gaps[ours + gap] != ranker.gaps[theirs + gap]
        if is_border:
            _rank_source_side(ranker, low, high, tables[table].limit)
            low = high
    for at in range(count):
        bundles += at == 0 or entries[order[at]].key != entries[order[at - 1]].key
    start, low = len(ranker.listings), 0
    put_number(ranker.listings, rank)
    put_number(ranker.listings, bundles)
    for high in range(1, count + 1):
        if high == count or entries[order[high]].key != entries[order[low]].key:
            _put_bundle(ranker, low, high, rank)
            low = high
    return start


@kernel
def add_rules_of(grammar: Grammar, pattern: int, only_kept: bool, rules: Vector) -> None:
    listings = grammar.listings
    rank, at = get_number(listings, grammar.patterns[pattern].listing)
    bundles, at = get_number(listings, at)
    for _ in range(bundles):
        kept = 0
        for _ in range(rank + 2):
            kept, at = get_number(listings, at)
        size, at = get_number(listings, at + 4 * (kept > 0))
        rule, end = 0, at + size
        while at < end and (kept > 0 or not only_kept):
            rule, at = next_rule(listings, at, rule)
            rules.append(rule)
            kept -= 1
        at = end


class _Listing(Struct):
    ranker = part(Ranker)
    starts = vector(np.int64)
    rules = vector(np.int32)
    places = scratch(np.int64)


@entry
def _list_patterns(work: _Listing, first: int, end: int) -> None:
    for pattern in range(first, end):
        work.ranker.rules.resize(0)
        for at in range(work.starts[pattern], work.starts[pattern + 1]):
            work.ranker.rules.append(work.rules[at])
        work.places.append(add_listing(work.ranker))


def _make_room(ranker: Ranker, rules: int) -> None:
    """A binarized grammar has half its rules in one pattern, which each retry would sort again."""
    for own in (ranker.rules, ranker.entries, ranker.order, ranker.keys):
        own.reserve(rules)
    ranker.gaps.reserve(2 * rules)
    ranker.listings.reserve(_USUAL_BYTES * rules)


def listed(weighing: Weighing, groups: Ragged) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For one run of the groups after another: their listings, and where each starts in those."""
    work = _Listing(ranker=Ranker(weighing=weighing), starts=groups.starts, rules=groups.values)
    _make_room(work.ranker, int(groups.lengths().max(initial=0)))
    cuts = np.searchsorted(groups.starts, range(0, len(groups.values), _RULES_PER_CALL)).tolist()
    for first, end in zip(cuts, [*cuts[1:], len(groups)]):
        work.ranker.listings.resize(0)
        _list_patterns(work, first, end)
        yield work.ranker.listings.array.copy(), work.places.array.copy()


class _Reading(Struct):
    grammar: Grammar
    patterns = vector(np.int32)
    starts = scratch(np.int64)
    rules = scratch(np.int32)


@entry
def _read_listings(work: _Reading, only_kept: bool) -> None:
    work.starts.append(0)
    for at in range(len(work.patterns)):
        add_rules_of(work.grammar, work.patterns[at], only_kept, work.rules)
        work.starts.append(len(work.rules))


def rules_of(grammar: Grammar, patterns: np.ndarray, only_kept: bool = False) -> Ragged:
    work = _Reading(grammar=grammar, patterns=patterns)
    work.starts.reserve(len(patterns) + 1)
    work.rules.reserve(min(len(grammar.rules), 256 * len(patterns)))
    _read_listings(work, only_kept)
    return Ragged(work.starts.array, work.rules.array)
