"""Matches the words of the grammar's patterns against the input, before any span is parsed.

A *pattern* is a source side with unlabelled gaps. A *placement* fixes the position of each of its
words. It leaves open the gap borders that touch no word, whose number is the pattern's *scope*
(Hopkins & Langmead 2010). The words divide the gaps into *runs* of adjacent gaps. For example, in

    0 <s> 1 der 2 hund 3 hat 4 einen 5 apfel 6 gegessen 7 </s> 8

the pattern `_ hat _ _ gegessen _` has one placement. It has one *leading* gap, which ends at 3, an
*inner* run of two gaps from 4 to 6, and a *last* run of one gap, which starts at 7. It serves every
span that starts by 2 and ends at 8.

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
    span_length,
    start_of,
)

_AHEAD = 12  # how many matches ahead to look up, so that cache misses overlap

# A *zone* is where the rules of one table may apply: on spans of up to `limit` positions that start
# from `first_start` to `last_start`.
ZONE = record(
    table="i4", first_start="i4", last_start="i4", limit="i4", max_scope="i4", is_overlay="i4"
)
ANYWHERE = -2  # in place of a zone's number: the rules that copy a word have no zone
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
    zone="i4",
    rank="i4",  # the number of gaps
    leading="i4",  # the number of gaps before its first word; 1 if it has no word
    first_run="i4",  # its inner runs in `Matcher.runs`
    end_run="i4",
    position="i4",  # of its last word, or NONE if it has none
    match="i4",  # the match of that word; NONE in a sentence, where nothing needs it
    next="i4",  # the next placement in its list; see `Matcher.by_first_word`
)
_RUN = record(start="i4", end="i4", gaps="i4")  # adjacent gaps between two words


class Matcher(Struct):
    """The inputs and the results of `place_patterns`."""

    grammar: Grammar
    overlay: Grammar  # the trie of the sentence's overlay; it has no slots if there is none
    budget = part(SearchBudget)
    zones = vector(ZONE)
    words = vector(np.int32, 1 << 10)  # the input with its markers; NONE matches nothing
    # Per position: the table of the rules that may copy its word to the output, or NONE.
    pass_through_tables = vector(np.int32, 1 << 10)
    arcs = part(Arcs)
    # For a lattice, these begin with one match per position, which pass-through edges refer to.
    matches = scratch(MATCH, 1 << 16)
    placements = scratch(PLACEMENT, 1 << 16)
    runs = scratch(_RUN, 1 << 16)
    # Per node: the head of the linked list of placements whose first word starts there.
    by_first_word = scratch(np.int32, 1 << 10)
    wordless: int  # the head of the list of placements that have only gaps, two or more
    # For a lattice, per zone and node: `reach_of` under the zone's limit.
    zone_reaches = scratch(np.int32, 1 << 12)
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


@inline
def zone_admits(matcher: Matcher, zone_number: int, start: int, end: int) -> bool:
    """Return whether the rules of a zone may cover a span."""
    if zone_number == ANYWHERE:
        return True
    zone = matcher.zones[zone_number]
    length = span_length(matcher.arcs, start, end)
    return zone.first_start <= start <= zone.last_start and length <= zone.limit


@inline
def furthest_end(matcher: Matcher, zone_number: int, start: int) -> int:
    """Return a bound on the end of a span that starts by `start` and that a zone admits."""
    last_node = matcher.arcs.last_node
    if len(matcher.arcs.rows) == 0:
        limit = 1 if zone_number == ANYWHERE else matcher.zones[zone_number].limit
        return min(start + limit, last_node)
    if zone_number == ANYWHERE:
        return last_node
    return matcher.zone_reaches[zone_number * (last_node + 1) + start]


@inline
def place_copy(matcher: Matcher, position: int) -> int:
    """Add a placement for the rules that copy the word at `position`, and return its number."""
    placement = matcher.placements.new()
    placement.pattern = placement.next = NONE
    placement.zone = ANYWHERE
    placement.rank = placement.leading = placement.first_run = placement.end_run = 0
    placement.position = position
    placement.match = position if len(matcher.arcs.rows) else NONE
    return len(matcher.placements) - 1


@kernel
def _add_placement(
    matcher: Matcher, zone_number: int, pattern: int, match: int, trailing_gaps: int
) -> None:
    """Add a placement: the words of `match` (NONE for no words), and then trailing gaps."""
    matches, arcs, runs = matcher.matches, matcher.arcs, matcher.runs
    number = len(matcher.placements)
    placement = matcher.placements.new()
    placement.pattern = pattern_id(matcher, zone_number, pattern)
    placement.zone = zone_number
    placement.rank = trailing_gaps
    placement.match = match if len(arcs.rows) else NONE
    placement.first_run = placement.end_run = len(runs)
    if match == NONE:
        placement.leading = 1
        placement.position = NONE
        placement.next = matcher.wordless
        matcher.wordless = number
        return
    placement.position = matches[match].position
    first_word = match
    while matches[first_word].previous != NONE:
        placement.end_run += matches[first_word].gaps > 0
        first_word = matches[first_word].previous
    placement.leading = matches[first_word].gaps
    placement.rank += placement.leading
    first_word_start = start_of(arcs, matches[first_word].position)
    placement.next = matcher.by_first_word[first_word_start]
    matcher.by_first_word[first_word_start] = number
    # Write the inner runs from the last to the first, going back along the matches.
    runs.resize(placement.end_run)
    run_number = placement.end_run
    while run_number > placement.first_run:
        word = matches[match]
        match = word.previous
        if word.gaps:
            run_number -= 1
            run = runs[run_number]
            run.start = end_of(arcs, matches[match].position)
            run.end = start_of(arcs, word.position)
            run.gaps = word.gaps
            placement.rank += word.gaps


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
        matcher.by_first_word.append(NONE)
    matcher.wordless = NONE
    for zone in range(len(matcher.zones)):
        table = matcher.zones[zone].table
        trie = _trie_of(matcher, zone)
        if len(arcs.rows):
            set_limit(arcs, matcher.zones[zone].limit)
            for node in range(len(arcs.reaches)):
                matcher.zone_reaches.append(arcs.reaches[node])
        if matcher.zones[zone].is_overlay and len(trie.patterns) == 0:
            continue
        if zone == 0 or table != matcher.zones[zone - 1].table:  # the table's first zone
            pattern = one_symbol_pattern(trie, table, GAP)
            if pattern != NONE and trie.patterns[pattern].listing:
                unary = matcher.unary.new()
                unary.pattern = pattern_id(matcher, zone, pattern)
                unary.table = table
        if len(arcs.rows) == 0:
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
