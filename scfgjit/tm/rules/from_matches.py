"""Makes rules from a close match: long rules with a gap at each difference, and shared phrases.

The long rule is that of Koehn & Senellart (2010). With the pair `failed to open file` and `no se
pudo abrir el archivo`, the sentence `failed to rewind file` gets

    failed to [X] file  ->  no se pudo [X] el archivo

A *difference* lies between two shared words. It has a span of the sentence, which becomes a gap,
and a span of the pair's source, whose translation is taken out. Either may be empty. Several
variants of the rule are made, and the search chooses among them:

- A gap must be one constituent, so a difference of several words also gets several gaps.
- A difference may take in the word before it, since an article agrees with its noun.
- A gap that replaces no target word may go with the word before it, or with the word after it.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import inline, kernel
from scfgjit.core.rule_table import LINK_BITS
from scfgjit.core.structs import NONE, Struct, record, scratch
from scfgjit.tm.nearest import NearestSearch
from scfgjit.tm.packed_pairs import TARGET_MASK
from scfgjit.tm.rules.drafts import (
    Drafts,
    continues_word,
    finish_draft,
    translation_of,
    write_phrase,
)

MIN_LONG_CLOSENESS = 0.45  # a pair that is less close gives only phrases
MAX_DIFFERENCES = 5  # a rule with more could be placed in too many ways
MAX_GAPS_PER_DIFFERENCE = 4

_DIFFERENCE = record(
    start="i4",  # its span in the line
    end="i4",
    source_start="i4",  # its span in the pair's source
    source_end="i4",
    place="i4",  # the target position before which its gaps go
    first_gap="i4",
    gap_count="i4",
)


class MatchRuleMaker(Struct):
    """The workspace of `add_match_rules`. The pair is open, and its words have been matched."""

    search: NearestSearch
    drafts: Drafts
    pair: int
    closeness: float
    # The *extent*: the spans of the line, the source and the target that the long rules stand for.
    start: int
    end: int
    source_start: int
    source_end: int
    target_start: int
    target_end: int

    differences = scratch(_DIFFERENCE, 1 << 6)
    # Per word of the pair: the difference that takes it out, or NONE if the rule keeps it.
    source_fates = scratch(np.int32, 1 << 9)
    target_fates = scratch(np.int32, 1 << 9)
    # Per word of the pair that the rule keeps: its position in the rule.
    source_positions = scratch(np.int32, 1 << 9)
    target_positions = scratch(np.int32, 1 << 9)


@kernel
def _add_difference(
    maker: MatchRuleMaker, start: int, end: int, source_start: int, source_end: int
) -> None:
    if start < end or source_start < source_end:
        for at in range(source_start, source_end):
            maker.source_fates[at] = len(maker.differences)
        difference = maker.differences.new()
        difference.start, difference.end = start, end
        difference.source_start, difference.source_end = source_start, source_end


@kernel
def _find_differences(maker: MatchRuleMaker, is_widened: bool) -> int:
    """Fill `differences` and `source_fates`, and return the number of words that are kept."""
    partners = maker.search.partners
    maker.differences.resize(0)
    maker.source_fates.resize(len(maker.drafts.pair.source))
    start, source_start = maker.start, maker.source_start  # of the difference that may come next
    kept = 0
    for at in range(maker.start, maker.end):
        partner = partners[at]
        if at + 1 < maker.end:
            precedes_difference = partners[at + 1] != partner + 1
        else:
            precedes_difference = partner + 1 < maker.source_end
        if partner != NONE and not (is_widened and precedes_difference):
            _add_difference(maker, start, at, source_start, partner)
            maker.source_fates[partner] = NONE
            start, source_start = at + 1, partner + 1
            kept += 1
    _add_difference(maker, start, maker.end, source_start, maker.source_end)
    return kept


@kernel
def _decide_target_fates(maker: MatchRuleMaker) -> None:
    """Take out the target words that translate nothing but differences.

    A word without links goes if it stands between two words that go, or if the rest of its word
    does.
    """
    drafts, fates = maker.drafts, maker.target_fates
    pair = drafts.pair
    fates.resize(len(pair.target))
    for at in range(maker.target_start, maker.target_end):
        span = pair.target_spans[at]
        is_replaced = span.high > 0 and maker.source_fates[span.high - 1] != NONE
        fates[at] = maker.source_fates[span.low] if is_replaced else NONE
    for at in range(maker.target_start + 1, maker.target_end):
        if not pair.target_spans[at].high and fates[at - 1] != NONE:
            following = at
            while following < maker.target_end and not pair.target_spans[following].high:
                following += 1
            is_enclosed = following < maker.target_end and fates[following] == fates[at - 1]
            if is_enclosed or continues_word(drafts, at):
                fates[at] = fates[at - 1]
    for at in range(maker.target_end - 1, maker.target_start, -1):
        if continues_word(drafts, at) and not pair.target_spans[at - 1].high:
            fates[at - 1] = max(fates[at - 1], fates[at])


@kernel
def _place_of(maker: MatchRuleMaker, number: int, goes_with_next: bool) -> int:
    """Return the target position for the gaps of a difference."""
    drafts, difference = maker.drafts, maker.differences[number]
    spans = drafts.pair.source_spans
    for at in range(maker.target_start, maker.target_end):
        if maker.target_fates[at] == number:
            return at
    if goes_with_next:
        at = difference.source_end
        while at < maker.source_end and not spans[at].high:
            at += 1
        place = spans[at].low if at < maker.source_end else maker.target_end
        while maker.target_start < place < maker.target_end and continues_word(drafts, place):
            place -= 1
        return place
    at = difference.source_start - 1
    while at >= maker.source_start and not spans[at].high:
        at -= 1
    place = spans[at].high if at >= maker.source_start else maker.target_start
    while place < maker.target_end and continues_word(drafts, place):
        place += 1
    return place


@inline
def _write_source(maker: MatchRuleMaker, gaps_per_difference: int) -> None:
    drafts = maker.drafts
    first_symbol = len(drafts.source)
    maker.source_positions.resize(len(drafts.pair.source))
    at = maker.source_start
    gap_count = 0
    for number in range(len(maker.differences) + 1):
        is_last = number == len(maker.differences)
        while at < (maker.source_end if is_last else maker.differences[number].source_start):
            maker.source_positions[at] = len(drafts.source) - first_symbol
            drafts.source.append(drafts.pair.source[at])
            at += 1
        if not is_last:
            difference = maker.differences[number]
            difference.first_gap = gap_count
            difference.gap_count = min(difference.end - difference.start, gaps_per_difference)
            for _ in range(difference.gap_count):
                drafts.source.append(~drafts.label)
            gap_count += difference.gap_count
            at = difference.source_end


@inline
def _write_target(maker: MatchRuleMaker) -> None:
    drafts = maker.drafts
    first_symbol = len(drafts.target)
    maker.target_positions.resize(len(drafts.pair.target))
    for at in range(maker.target_start, maker.target_end + 1):
        for number in range(len(maker.differences)):
            difference = maker.differences[number]
            if difference.place == at:
                for gap in range(difference.gap_count):
                    drafts.target.append(~(difference.first_gap + gap))
        if at < maker.target_end and maker.target_fates[at] == NONE:
            maker.target_positions[at] = len(drafts.target) - first_symbol
            drafts.target.append(drafts.pair.target[at])


@kernel
def _add_long_rule(maker: MatchRuleMaker, gaps_per_difference: int) -> None:
    drafts, links = maker.drafts, maker.drafts.pair.links
    _write_source(maker, gaps_per_difference)
    _write_target(maker)
    for at in range(len(links)):
        source, target = links[at] >> LINK_BITS, links[at] & TARGET_MASK
        is_inside = maker.source_start <= source < maker.source_end
        if is_inside and maker.source_fates[source] == NONE and maker.target_fates[target] == NONE:
            link = maker.source_positions[source] << LINK_BITS | maker.target_positions[target]
            drafts.links.append(link)
    drafts.rules[finish_draft(drafts, maker.pair, maker.closeness)].is_long = 1


@kernel
def _add_long_rules(maker: MatchRuleMaker, is_widened: bool) -> None:
    """Add the variants of the extent's rule that have the same differences."""
    differences = maker.differences
    if _find_differences(maker, is_widened) == 0 or len(differences) > MAX_DIFFERENCES:
        return
    _decide_target_fates(maker)
    longest = 1
    for number in range(len(differences)):
        longest = max(longest, differences[number].end - differences[number].start)
        differences[number].place = NONE
    for side in range(2):
        has_moved = side == 0
        for number in range(len(differences)):
            place = _place_of(maker, number, side == 1)
            has_moved |= place != differences[number].place
            differences[number].place = place
        for gap_count in range(1, min(longest, MAX_GAPS_PER_DIFFERENCE) + 1 if has_moved else 1):
            _add_long_rule(maker, gap_count)


@kernel
def _set_extent(maker: MatchRuleMaker, start: int, end: int, is_whole_query: bool) -> bool:
    """Set the extent for a sentence, and return whether it has one.

    If the query is longer than the sentence, the extent goes from the sentence's first shared word
    to its last, and needs a translation of its own.
    """
    pair, partners = maker.drafts.pair, maker.search.partners
    maker.start, maker.end = start, end
    maker.source_start, maker.source_end = 0, len(pair.source)
    maker.target_start, maker.target_end = 0, len(pair.target)
    if is_whole_query:
        return True
    while maker.start < maker.end and partners[maker.start] == NONE:
        maker.start += 1
    while maker.start < maker.end and partners[maker.end - 1] == NONE:
        maker.end -= 1
    if maker.start == maker.end:
        return False
    maker.source_start, maker.source_end = partners[maker.start], partners[maker.end - 1] + 1
    low, high = translation_of(maker.drafts, maker.source_start, maker.source_end)
    maker.target_start, maker.target_end = low, high
    return low != NONE


@kernel
def _add_shared_phrase(maker: MatchRuleMaker, start: int, end: int) -> bool:
    """Add the phrase pair of a source span, and return whether it has one."""
    low, high = translation_of(maker.drafts, start, end)
    if low != NONE:
        write_phrase(maker.drafts, start, end, low, high)
        finish_draft(maker.drafts, maker.pair, maker.closeness)
    return low != NONE


@kernel
def _add_phrases_of_run(maker: MatchRuleMaker, start: int, end: int) -> None:
    """Cut a run of shared source words into its longest phrase pairs, and into its shortest."""
    first = start
    while first < end:
        last = end
        while last > first and not _add_shared_phrase(maker, first, last):
            last -= 1
        first = max(last, first + 1)
    first = start
    while first < end:
        last = first + 1
        while last <= end and not _add_shared_phrase(maker, first, last):
            last += 1
        first = last if last <= end else first + 1


@kernel
def add_match_rules(maker: MatchRuleMaker, start: int, end: int, is_whole_query: bool) -> None:
    """Add the rules for one sentence. `is_whole_query` says that the query has no other."""
    partners = maker.search.partners
    if maker.closeness >= MIN_LONG_CLOSENESS and _set_extent(maker, start, end, is_whole_query):
        _add_long_rules(maker, False)
        _add_long_rules(maker, True)
    first = start
    for at in range(start + 1, end + 1):
        if at == end or partners[at - 1] == NONE or partners[at] != partners[at - 1] + 1:
            if partners[first] != NONE:
                _add_phrases_of_run(maker, partners[first], partners[at - 1] + 1)
            first = at
