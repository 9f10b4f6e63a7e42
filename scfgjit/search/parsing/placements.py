"""Matches the words of the grammar's patterns against the input, before any span is parsed.

A *pattern* is a source side with unlabelled gaps. A *placement* fixes the position of each of its
words. It leaves open the gap borders that touch no word, whose number is the pattern's *scope*
(Hopkins & Langmead 2010); contexts.py enumerates those. For example, in

    0 <s> 1 der 2 hund 3 hat 4 einen 5 apfel 6 gegessen 7 </s> 8

the pattern `_ hat _ _` has one placement, which serves every span that starts by 2 and ends at 6 or
later. As `_GAP` records (start, bound, following), its gaps are

    (NONE, 3, 0)      from the span's start to 3
    (4, NONE, 1)      from 4 to anywhere that leaves room for one more gap
    (NONE, NONE, 0)   from there to the span's end

Placements are found by a breadth-first walk of the pattern trie (grammar/trie.py). Its states are
*matches*: prefixes of patterns that end in a word, with positions for all their words.

The input may be a lattice, in which a position is an arc and the borders are nodes (input_arcs.py).
Only a lattice has `arcs.rows`. An *overlay* is a table of rules for one sentence, with its own
trie.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import inline, kernel
from scfgjit.core.structs import NONE, Struct, part, record, scratch, vector
from scfgjit.grammar.trie import (
    GAP,
    Grammar,
    home_slot,
    longer_pattern,
    one_symbol_pattern,
    pattern_key,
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
    measure_distances,
    reach_of,
    set_limit,
    start_of,
)

_AHEAD = 12  # how many matches ahead to look up, so that cache misses overlap

# A *zone* is where the rules of one table may apply: on spans of up to `limit` positions that start
# from `first_start` to `last_start`.
ZONE = record(
    table="i4", first_start="i4", last_start="i4", limit="i4", max_scope="i4", is_overlay="i4"
)
MATCH = record(
    # The prefix's node in the trie, or NONE if the trie lacks it. Until `_look_up` has run, this
    # is the node before the last word.
    pattern="i4",
    previous="i4",  # the match of the word before, or NONE
    position="i4",  # of its last word
    gaps="i4",  # the number of gaps just before its last word
    scope="i4",  # the number of gap borders so far that touch no word
    first_start="i4",  # the range in which its span may start, both ends included
    last_start="i4",
    score="f4",  # the sum over its arcs; only in a lattice
)
PLACEMENT = record(
    pattern="i4",  # see `pattern_id`
    table="i4",
    rank="i4",  # the number of gaps
    first_gap="i4",  # where its gaps start in `Matcher.gaps`
    limit="i4",  # the longest span allowed
    first_start="i4",  # its earliest start; `Matcher.by_last_start` gives the latest
    first_end="i4",  # the range in which its span may end, both ends included
    last_end="i4",
    match="i4",  # the match of its last word; NONE in a sentence, where nothing needs it
    next="i4",  # the next placement with the same last start, or NONE
)
# One gap of a placement. A *run* is a row of gaps with no word between them.
_GAP = record(
    start="i4",  # NONE if it starts where the gap before it ends, or where the span starts
    bound="i4",  # where its run ends; NONE if that is the span's end
    following="i4",  # the number of later gaps in its run, each of which needs a position
)


class Matcher(Struct):
    """The inputs and the results of `place_patterns`."""

    grammar: Grammar
    overlay: Grammar  # the trie of the sentence's overlay; it has no slots if there is none
    budget = part(SearchBudget)
    zones = vector(ZONE)
    words = vector(np.int32, 1 << 10)  # the input with its markers; NONE matches nothing
    arcs = part(Arcs)
    # For a lattice, these begin with one match per position, which pass-through edges refer to.
    matches = scratch(MATCH, 1 << 16)
    placements = scratch(PLACEMENT, 1 << 16)
    gaps = scratch(_GAP, 1 << 17)
    # Per node: the head of the linked list of placements that can start there but no later.
    by_last_start = scratch(np.int32, 1 << 10)
    # The pattern of one gap fits every span, so it is listed apart, once per table.
    unary = scratch(record(pattern="i4", table="i4"), 1 << 4)


@inline
def score_of(matcher: Matcher, match: int) -> float:
    """Return the score of the lattice arcs that a match reads, which is 0 for NONE."""
    return 0.0 if match == NONE else matcher.matches[match].score


@inline
def _trie_of(matcher: Matcher, zone_number: int) -> Grammar:
    return matcher.overlay if matcher.zones[zone_number].is_overlay else matcher.grammar


@inline
def pattern_id(matcher: Matcher, zone_number: int, pattern: int) -> int:
    """Return the number under which the cost table knows a pattern that has rules.

    A model's pattern is known by its slot in the trie. An overlay's slots are reused by the next
    overlay. So an overlay's pattern is known by `~offset`, where the offset is that of its listing
    (the sorted list of its rules), which stays unique.
    """
    if matcher.zones[zone_number].is_overlay:
        return ~matcher.overlay.patterns[pattern].listing
    return pattern


@kernel
def _add_placement(
    matcher: Matcher, zone_number: int, pattern: int, match: int, trailing_gaps: int
) -> None:
    """Add a placement: the words of `match` (NONE for no words), and then trailing gaps."""
    zone = matcher.zones[zone_number]
    matches = matcher.matches
    arcs = matcher.arcs
    length = arcs.last_node
    placement = matcher.placements.new()
    placement.match = match if len(arcs.rows) else NONE
    placement.pattern = pattern_id(matcher, zone_number, pattern)
    placement.table = zone.table
    placement.limit = zone.limit
    placement.first_start = zone.first_start
    last_start = min(zone.last_start, length - trailing_gaps)
    placement.first_end = 0
    rank, run_start = trailing_gaps, NONE
    if match != NONE:
        placement.first_start = matches[match].first_start
        last_start = matches[match].last_start
        run_start = end_of(arcs, matches[match].position)
        placement.first_end = run_start + trailing_gaps
    placement.last_end = length if trailing_gaps else run_start
    placement.next = matcher.by_last_start[last_start]
    matcher.by_last_start[last_start] = len(matcher.placements) - 1

    earlier = match
    while earlier != NONE:
        rank += matches[earlier].gaps
        earlier = matches[earlier].previous
    placement.rank = rank
    placement.first_gap = matcher.gaps.grow(rank)
    # Write the gaps from the last to the first, one run at a time, going back along the matches.
    run_length, bound = trailing_gaps, NONE
    while rank > 0:
        for following in range(run_length):
            rank -= 1
            gap = matcher.gaps[placement.first_gap + rank]
            gap.start = run_start if following == run_length - 1 else NONE
            gap.bound = bound
            gap.following = following
        if match != NONE:
            run_length = matches[match].gaps
            bound = start_of(arcs, matches[match].position)
            match = matches[match].previous
            run_start = NONE if match == NONE else end_of(arcs, matches[match].position)


@kernel
def _extend(matcher: Matcher, zone_number: int, previous: int) -> None:
    """Continue the match `previous`, or the empty pattern if that is NONE, in all possible ways.

    For each number of gaps that the trie allows next, add a placement if rules end there, and a
    match for each input word that may follow. `_look_up` checks those matches later.
    """
    zone = matcher.zones[zone_number]
    trie = _trie_of(matcher, zone_number)
    patterns = trie.patterns
    pattern = 0
    scope = 0
    arcs = matcher.arcs
    first_start = zone.first_start
    last_start = zone.last_start
    prefix_end = zone.first_start
    if previous == NONE:
        pattern = longer_pattern(trie, NONE, zone.table)  # the root of the table's trie
    else:
        match = matcher.matches[previous]
        pattern = match.pattern
        scope = match.scope
        prefix_end = end_of(arcs, match.position)
        first_start, last_start = match.first_start, match.last_start
    max_end = reach_of(arcs, last_start, zone.limit)
    spend(matcher.budget, 8)  # a flat charge for the work of one call
    gaps = 0
    while pattern != NONE and prefix_end + gaps <= max_end and gaps <= zone.limit:
        # A border that touches no word adds to the scope. A run of gaps has one between any two
        # gaps, and one at its start if no word precedes it. If the rule ends in the run, its last
        # border counts too, which is the `(gaps > 0)` below.
        new_borders = gaps if previous == NONE else max(gaps - 1, 0)
        if scope + new_borders > zone.max_scope:
            break
        has_rules = patterns[pattern].listing != 0
        is_unary = previous == NONE and gaps == 1
        if has_rules and scope + new_borders + (gaps > 0) <= zone.max_scope and not is_unary:
            _add_placement(matcher, zone_number, pattern, previous, gaps)
        # After a gap the next word may be anywhere within the span limit. Otherwise it must be
        # adjacent, or be the first word of the span.
        word_limit = max_end
        if gaps == 0:
            word_limit = min(max_end, (last_start if previous == NONE else prefix_end) + 1)
        next_symbols = patterns[pattern].next_symbols
        for position in range(first_from(arcs, prefix_end + gaps), first_from(arcs, word_limit)):
            word = matcher.words[position]
            # `next_symbols` is a Bloom filter, which saves most lookups that would fail.
            if word == NONE or next_symbols & symbol_bit(word) == 0:
                continue
            start = start_of(arcs, position)
            latest = last_start
            earliest = max(first_start, earliest_for(arcs, end_of(arcs, position), zone.limit))
            if previous == NONE:
                latest = min(last_start, start - gaps)
                earliest = earliest if gaps else start
            elif len(arcs.rows) and distance(arcs, prefix_end, start) == FAR:
                continue
            if earliest <= latest:
                patterns.prefetch(home_slot(trie, pattern_key(pattern, word)))
                longer = matcher.matches.new()
                longer.pattern = pattern
                longer.previous = previous
                longer.position = position
                longer.gaps = gaps
                longer.scope = scope + new_borders
                longer.first_start = earliest
                longer.last_start = latest
                if len(arcs.rows):
                    previous_score = 0.0 if previous == NONE else matcher.matches[previous].score
                    longer.score = previous_score + arcs.rows[position].score
        pattern = longer_pattern(trie, pattern, GAP)
        gaps += 1


@inline
def _look_up(matcher: Matcher, grammar: Grammar, number: int) -> None:
    """Follow a match's last word in the trie, which sets its `pattern` to the result or to NONE."""
    match = matcher.matches[number]
    match.pattern = longer_pattern(grammar, match.pattern, matcher.words[match.position])
    if match.pattern != NONE and grammar.patterns[match.pattern].next_symbols & symbol_bit(GAP):
        grammar.patterns.prefetch(home_slot(grammar, pattern_key(match.pattern, GAP)))


@inline
def place_patterns(matcher: Matcher) -> None:
    """Find all placements of all tables on the input, and each table's unary pattern."""
    arcs = matcher.arcs
    arcs.last_node = end_of(arcs, len(matcher.words) - 1)
    if len(arcs.rows):
        measure_distances(arcs)
    for position in range(len(arcs.rows)):
        single_arc = matcher.matches.new()
        single_arc.previous = NONE
        single_arc.position = position
        single_arc.score = arcs.rows[position].score
    for _ in range(arcs.last_node):
        matcher.by_last_start.append(NONE)
    for zone in range(len(matcher.zones)):
        table = matcher.zones[zone].table
        trie = _trie_of(matcher, zone)
        if matcher.zones[zone].is_overlay and len(trie.patterns) == 0:
            continue
        if zone == 0 or table != matcher.zones[zone - 1].table:  # the table's first zone
            pattern = one_symbol_pattern(trie, table, GAP)
            if pattern != NONE and trie.patterns[pattern].listing:
                unary = matcher.unary.new()
                unary.pattern = pattern_id(matcher, zone, pattern)
                unary.table = table
        if len(arcs.rows):
            set_limit(arcs, matcher.zones[zone].limit)
        else:
            matcher.matches.resize(0)  # Only a lattice's placements refer to their matches.
        # `matches` is the queue of the breadth-first walk.
        match = looked_up = len(matcher.matches)
        _extend(matcher, zone, NONE)
        while match < len(matcher.matches):
            while looked_up < min(match + _AHEAD, len(matcher.matches)):
                _look_up(matcher, trie, looked_up)
                looked_up += 1
            if matcher.matches[match].pattern != NONE:
                _extend(matcher, zone, match)
            match += 1
