"""Matching patterns against the input's words.

A *placement* fixes where each word of a pattern stands. What it leaves open are the free gap
borders, as many as the pattern's scope; the forest enumerates those (Hopkins & Langmead 2010).
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import inline, kernel
from scfgjit.core.structs import NONE, Struct, part, record, scratch, vector
from scfgjit.grammar.trie import (
    GAP,
    Grammar,
    home_of,
    key_of,
    longer_pattern,
    pattern_of,
    symbol_bit,
)
from scfgjit.search.budget import SearchBudget, spend
from scfgjit.search.parsing.input_arcs import (
    FAR,
    Arcs,
    distance,
    earliest_for,
    end_of,
    first_from,
    measure,
    reach_of,
    set_limit,
    start_of,
)

_AHEAD = 12  # matches whose cache misses overlap

# Where the rules of one table may apply: on spans of up to `limit` positions that start from
# `first_start` to `last_start`.
ZONE = record(
    table="i4", first_start="i4", last_start="i4", limit="i4", max_scope="i4", is_overlay="i4"
)
# A pattern that ends in the word at `position`, with `gaps` gaps between its last two words.
# Until it is looked up it has the pattern without that word; after that, NONE if there is none.
MATCH = record(
    pattern="i4", previous="i4", position="i4", gaps="i4", scope="i4",
    first_start="i4", last_start="i4",
    score="f4",  # of its arcs; only in a lattice
)  # fmt: skip
PLACEMENT = record(
    pattern="i4", table="i4", rank="i4", first_gap="i4", limit="i4",
    first_start="i4", first_end="i4", last_end="i4",
    match="i4",  # its last word; NONE in a sentence, where nothing needs it
    next="i4",  # with the same last start
)  # fmt: skip
# A gap starts at `start`, or else where the one before it or the span does. It ends by `bound`,
# or else by the span's end, leaving room for the `following` gaps of its run.
_GAP = record(start="i4", bound="i4", following="i4")


class Matcher(Struct):
    grammar: Grammar
    overlay: Grammar  # the trie of the sentence's overlay; it has no slots if there is none
    budget = part(SearchBudget)
    zones = vector(ZONE)
    words = vector(np.int32, 1 << 10)  # the input with its markers; NONE matches nothing
    arcs = part(Arcs)
    # A lattice's start with one for each position, for the rules that pass it through.
    matches = scratch(MATCH, 1 << 16)
    placements = scratch(PLACEMENT, 1 << 16)
    gaps = scratch(_GAP, 1 << 17)
    by_last_start = scratch(np.int32, 1 << 10)
    # The pattern of one gap fits every span, so it is listed apart, once per table.
    unary = scratch(record(pattern="i4", table="i4"), 1 << 4)


@inline
def score_of(matcher: Matcher, match: int) -> float:
    return 0.0 if match == NONE else matcher.matches[match].score


@inline
def _trie_of(matcher: Matcher, zone_number: int) -> Grammar:
    return matcher.overlay if matcher.zones[zone_number].is_overlay else matcher.grammar


@inline
def pattern_id(matcher: Matcher, zone_number: int, pattern: int) -> int:
    """Return the number under which the cost table knows a pattern that has rules.

    A model's pattern goes by its slot in the trie. The next overlay will use an overlay's slots
    again, so its pattern goes by `~` the start of its listing, which stays unique.
    """
    if matcher.zones[zone_number].is_overlay:
        return ~matcher.overlay.patterns[pattern].listing
    return pattern


@kernel
def _place(matcher: Matcher, zone_number: int, pattern: int, match: int, trailing: int) -> None:
    """Record the pattern of `match` (NONE for no words) followed by `trailing` gaps."""
    zone, matches, arcs = matcher.zones[zone_number], matcher.matches, matcher.arcs
    length = arcs.last_node
    placement = matcher.placements.new()
    placement.match = match if len(arcs.rows) else NONE
    placement.pattern, placement.table = pattern_id(matcher, zone_number, pattern), zone.table
    placement.limit = zone.limit
    placement.first_start = zone.first_start
    last_start = min(zone.last_start, length - trailing)
    placement.first_end = 0
    rank, run_start = trailing, NONE
    if match != NONE:
        placement.first_start, last_start = matches[match].first_start, matches[match].last_start
        run_start = end_of(arcs, matches[match].position)
        placement.first_end = run_start + trailing
    placement.last_end = length if trailing else run_start
    placement.next = matcher.by_last_start[last_start]
    matcher.by_last_start[last_start] = len(matcher.placements) - 1

    earlier = match
    while earlier != NONE:
        rank += matches[earlier].gaps
        earlier = matches[earlier].previous
    placement.rank = rank
    placement.first_gap = matcher.gaps.grow(rank)
    run, bound = trailing, NONE
    while rank > 0:
        for following in range(run):
            rank -= 1
            gap = matcher.gaps[placement.first_gap + rank]
            gap.start = run_start if following == run - 1 else NONE
            gap.bound = bound
            gap.following = following
        if match != NONE:
            run, bound, match = (
                matches[match].gaps,
                start_of(arcs, matches[match].position),
                matches[match].previous,
            )
            run_start = NONE if match == NONE else end_of(arcs, matches[match].position)


@kernel
def _extend(matcher: Matcher, zone_number: int, previous: int) -> None:
    """Continue a match, or the empty pattern, by any number of gaps and then one word or none."""
    zone, trie = matcher.zones[zone_number], _trie_of(matcher, zone_number)
    patterns = trie.patterns
    pattern, scope, arcs = 0, 0, matcher.arcs
    first_start, last_start, after = zone.first_start, zone.last_start, zone.first_start
    if previous == NONE:
        pattern = longer_pattern(trie, NONE, zone.table)
    else:
        match = matcher.matches[previous]
        pattern, scope, after = match.pattern, match.scope, end_of(arcs, match.position)
        first_start, last_start = match.first_start, match.last_start
    reach = reach_of(arcs, last_start, zone.limit)
    spend(matcher.budget, 8)
    gaps = 0
    while pattern != NONE and after + gaps <= reach and gaps <= zone.limit:
        # A run of gaps has a free border between any two, and one at each end with no word.
        inner = gaps if previous == NONE else max(gaps - 1, 0)
        if scope + inner > zone.max_scope:
            break
        has_rules = patterns[pattern].listing != 0
        is_unary = previous == NONE and gaps == 1
        if has_rules and scope + inner + (gaps > 0) <= zone.max_scope and not is_unary:
            _place(matcher, zone_number, pattern, previous, gaps)
        stop = reach
        if gaps == 0:
            stop = min(reach, (last_start if previous == NONE else after) + 1)
        next_symbols = patterns[pattern].next_symbols
        for position in range(first_from(arcs, after + gaps), first_from(arcs, stop)):
            word = matcher.words[position]
            if word == NONE or next_symbols & symbol_bit(word) == 0:
                continue
            start, latest = start_of(arcs, position), last_start
            earliest = max(first_start, earliest_for(arcs, end_of(arcs, position), zone.limit))
            if previous == NONE:
                latest = min(last_start, start - gaps)
                earliest = earliest if gaps else start
            elif len(arcs.rows) and distance(arcs, after, start) == FAR:
                continue
            if earliest <= latest:
                patterns.prefetch(home_of(trie, key_of(pattern, word)))
                found = matcher.matches.new()
                found.pattern = pattern
                found.previous = previous
                found.position = position
                found.gaps = gaps
                found.scope = scope + inner
                found.first_start = earliest
                found.last_start = latest
                if len(arcs.rows):
                    before = 0.0 if previous == NONE else matcher.matches[previous].score
                    found.score = before + arcs.rows[position].score
        pattern = longer_pattern(trie, pattern, GAP)
        gaps += 1


@inline
def _look_up(matcher: Matcher, grammar: Grammar, number: int) -> None:
    match = matcher.matches[number]
    match.pattern = longer_pattern(grammar, match.pattern, matcher.words[match.position])
    if match.pattern != NONE and grammar.patterns[match.pattern].next_symbols & symbol_bit(GAP):
        grammar.patterns.prefetch(home_of(grammar, key_of(match.pattern, GAP)))


@inline
def place_patterns(matcher: Matcher) -> None:
    arcs = matcher.arcs
    arcs.last_node = end_of(arcs, len(matcher.words) - 1)
    if len(arcs.rows):
        measure(arcs)
    for position in range(len(arcs.rows)):
        alone = matcher.matches.new()
        alone.previous, alone.position, alone.score = NONE, position, arcs.rows[position].score
    for _ in range(arcs.last_node):
        matcher.by_last_start.append(NONE)
    for zone in range(len(matcher.zones)):
        table, trie = matcher.zones[zone].table, _trie_of(matcher, zone)
        if matcher.zones[zone].is_overlay and len(trie.patterns) == 0:
            continue
        if zone == 0 or table != matcher.zones[zone - 1].table:
            pattern = pattern_of(trie, table, GAP)
            if pattern != NONE and trie.patterns[pattern].listing:
                unary = matcher.unary.new()
                unary.pattern, unary.table = pattern_id(matcher, zone, pattern), table
        if len(arcs.rows):
            set_limit(arcs, matcher.zones[zone].limit)
        else:
            matcher.matches.resize(0)
        match = looked_up = len(matcher.matches)
        _extend(matcher, zone, NONE)
        while match < len(matcher.matches):
            while looked_up < min(match + _AHEAD, len(matcher.matches)):
                _look_up(matcher, trie, looked_up)
                looked_up += 1
            if matcher.matches[match].pattern != NONE:
                _extend(matcher, zone, match)
            match += 1
