"""Hiero extraction (Chiang 2007), with the limits and fractional counts of Moses' extract-rules."""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.keys import KeyTable, clear, intern, mixed
from scfgjit.core.structs import NONE, Struct, Vector, part, scratch
from scfgjit.extraction.shard import PHRASE, Shard, add_gap, emit, end_rows, load_pair


class HieroExtractor(Struct):
    shard = part(Shard)
    label: int
    max_span: int  # on each side
    max_symbols: int  # on the source side
    max_gaps: int
    min_gap: int  # in source words
    max_scope: int  # NONE instead forbids adjacent gaps on the source side
    counts_places: int  # a rule gets 1 for each outline, not shares of its phrase pairs
    phrases = scratch(PHRASE, 1 << 12)  # by their start
    first_phrase = scratch(np.int32, 1 << 10)  # per start
    linked_before = scratch(np.int32, 1 << 10)  # per source position: the words with a link
    chosen = scratch(np.int32, 1 << 10)  # the phrases that are gaps now
    emitted = scratch(np.int32, 1 << 12)
    outlines = part(KeyTable, emptied=True)  # of the current pair
    rows = scratch(np.int32, 1 << 16)  # per outline, in the tally


@kernel
def _add_phrases(extractor: HieroExtractor, start: int, end: int, low: int, high: int) -> None:
    """Those of a source span that is linked to `low` up to `high`, if that is consistent."""
    targets, max_span = extractor.shard.target_words, extractor.max_span
    for at in range(low, high):
        if targets[at].high and (targets[at].low < start or targets[at].high > end):
            return
    target_start = low
    while target_start == low or (target_start >= 0 and not targets[target_start].high):
        target_end = high
        while target_end - target_start <= max_span:
            phrase = extractor.phrases.new()
            phrase.start, phrase.end = start, end
            phrase.target_start, phrase.target_end = target_start, target_end
            if target_end == len(targets) or targets[target_end].high:
                break
            target_end += 1
        target_start -= 1


@inline
def _find_phrases(extractor: HieroExtractor) -> None:
    sources = extractor.shard.source_words
    extractor.phrases.resize(0)
    extractor.first_phrase.resize(0)
    extractor.linked_before.resize(0)
    extractor.linked_before.append(0)
    for start in range(len(sources)):
        extractor.first_phrase.append(len(extractor.phrases))
        extractor.linked_before.append(extractor.linked_before[start] + (sources[start].high > 0))
        low, high = len(extractor.shard.target_words), 0
        for end in range(start + 1, min(start + extractor.max_span, len(sources)) + 1):
            low, high = min(low, sources[end - 1].low), max(high, sources[end - 1].high)
            if 0 < high - low <= extractor.max_span:
                _add_phrases(extractor, start, end, low, high)
    extractor.first_phrase.append(len(extractor.phrases))


@inline
def _can_be_gap(extractor: HieroExtractor, parent_number: int, number: int) -> bool:
    parent, phrase, gaps = (
        extractor.phrases[parent_number],
        extractor.phrases[number],
        extractor.shard.gaps,
    )
    if (
        phrase.end - phrase.start < extractor.min_gap
        or phrase.target_start < parent.target_start
        or phrase.target_end > parent.target_end
    ):
        return False
    before = extractor.linked_before
    linked = before[parent.end] - before[parent.start] - before[phrase.end] + before[phrase.start]
    for at in range(len(gaps)):
        gap = gaps[at]
        if gap.target_start < phrase.target_end and phrase.target_start < gap.target_end:
            return False
        linked -= before[gap.end] - before[gap.start]
    return linked > 0


@inline
def _outline(extractor: HieroExtractor, parent_number: int) -> int:
    """A hash of where the rule's words are. Half of all rules only stretch a gap at an edge."""
    parent, gaps = extractor.phrases[parent_number], extractor.shard.gaps
    whole = parent.start + 1 | parent.end << 15 | parent.target_start + 1 << 30
    whole |= parent.target_end << 45
    key = 0
    for at in range(len(gaps)):
        gap = gaps[at]
        edges = (gap.start == parent.start) | (gap.end == parent.end) << 15
        edges |= (gap.target_start == parent.target_start) << 30
        edges |= (gap.target_end == parent.target_end) << 45
        own = gap.start + 1 | gap.end << 15 | gap.target_start + 1 << 30 | gap.target_end << 45
        inner = ~(edges * 0x7FFF)
        key, whole = mixed(key, own & inner), whole & inner
    return mixed(key, whole)


@kernel
def _emit_if_small(extractor: HieroExtractor, parent_number: int) -> None:
    parent, gaps = extractor.phrases[parent_number], extractor.shard.gaps
    symbols, scope, free_at = parent.end - parent.start, 0, parent.start
    for at in range(len(gaps)):
        symbols -= gaps[at].end - gaps[at].start - 1
        scope += (gaps[at].start == free_at) + (gaps[at].end == parent.end)
        free_at = gaps[at].end
    if symbols <= extractor.max_symbols and (
        extractor.max_scope == NONE or scope <= extractor.max_scope
    ):
        number = intern(extractor.outlines, _outline(extractor, parent_number))
        if number == len(extractor.rows):
            start, end = parent.target_start, parent.target_end
            extractor.rows.append(
                emit(extractor.shard, extractor.label, parent.start, parent.end, start, end)
            )
        extractor.emitted.append(extractor.rows[number])


@inline
def _emit_rules_of(extractor: HieroExtractor, parent_number: int) -> None:
    """Choose gaps from left to right, depth first."""
    parent, gaps, chosen = extractor.phrases[parent_number], extractor.shard.gaps, extractor.chosen
    gaps.resize(0)
    chosen.resize(0)
    _emit_if_small(extractor, parent_number)
    number, saved = extractor.first_phrase[parent.start], 0  # symbols that the gaps save
    to_save = parent.end - parent.start - extractor.max_symbols
    while True:
        last_start = min(parent.end - 1, parent.start + saved + extractor.max_symbols - 1)
        if len(gaps) < extractor.max_gaps and number < extractor.first_phrase[last_start + 1]:
            phrase = extractor.phrases[number]
            if phrase.end > parent.end:  # and so do the other phrases with its start
                number = extractor.first_phrase[phrase.start + 1]
                continue
            saves = saved + phrase.end - phrase.start - 1
            is_too_long = len(gaps) + 1 == extractor.max_gaps and saves < to_save
            if is_too_long or not _can_be_gap(extractor, parent_number, number):
                number += 1
                continue
            add_gap(
                extractor.shard,
                extractor.label,
                phrase.start,
                phrase.end,
                phrase.target_start,
                phrase.target_end,
            )
            chosen.append(number)
            _emit_if_small(extractor, parent_number)
            next_start = min(phrase.end + (extractor.max_scope == NONE), parent.end)
            number, saved = extractor.first_phrase[next_start], saves
        elif len(gaps):
            last = gaps[len(gaps) - 1]
            number, saved = chosen[len(gaps) - 1] + 1, saved - (last.end - last.start - 1)
            gaps.resize(len(gaps) - 1)
            chosen.resize(len(gaps))
        else:
            return


@kernel
def _count(shard: Shard, rows: Vector, amount: float) -> None:
    for at in range(len(rows)):
        if rows[at] != NONE:
            shard.tally.rows[rows[at]].count += amount


@entry
def extract_hiero(extractor: HieroExtractor, first_pair: int, end_pair: int) -> None:
    """Unless places are counted, a phrase pair shares 1 among the rules that are made from it."""
    shard, emitted = extractor.shard, extractor.emitted
    end_rows(shard.found)
    for pair in range(first_pair, end_pair):
        load_pair(shard, pair)
        clear(extractor.outlines)
        extractor.rows.resize(0)
        _find_phrases(extractor)
        for parent in range(len(extractor.phrases)):
            emitted.resize(0)
            _emit_rules_of(extractor, parent)
            if not extractor.counts_places:
                _count(shard, emitted, 1 / max(len(emitted), 1))
        if extractor.counts_places:
            _count(shard, extractor.rows, 1.0)
