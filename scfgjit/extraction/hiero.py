"""Hiero extraction (Chiang 2007), with the limits and fractional counts of Moses' extract-rules.

For each sentence pair we list the phrase pairs that are consistent with the word alignment. Each
of them, as the *parent*, then gives a rule for every way to turn phrase pairs inside it into gaps
(nonterminals). Rules go to `emit` of `shard.py`, which hashes them and gives each a row in
`Shard.emitted` to add its count to. The row is NONE if another pass counts the rule.

Many of those rules are the same words at the same positions, and differ only in how far a gap at
the parent's edge stretches. Such rules are one *occurrence*, which is emitted only once.

For SAMT, `span_labels.py` labels each phrase pair. A stretched gap may then have another label, so
an occurrence is emitted once for each parent, and those share its count.

`Shard.source_words` and `Shard.target_words` hold the current pair. For each word, `low` and `high`
give the half-open span of the words that it is linked to, and `high` is 0 if it is unaligned.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.keys import KeyTable, clear, extend_hash, intern
from scfgjit.core.structs import NONE, Struct, Vector, part, record, scratch
from scfgjit.extraction.shard import (
    PHRASE,
    Shard,
    add_gap,
    emit,
    end_rows,
    load_pair,
    tally_emitted,
)
from scfgjit.extraction.span_labels import SpanLabeller, label_of, load_tree


class HieroExtractor(Struct):
    """The limits and the working memory of `extract_hiero`."""

    shard = part(Shard)
    labeller = part(SpanLabeller)  # if `shard.variants_are_labellings`
    label: int  # otherwise, the grammar's only nonterminal
    max_span: int  # words of a phrase pair, on each side
    max_symbols: int  # words and gaps on a rule's source side
    max_symbols_with_two_gaps: int  # the same for a rule with two or more gaps; it is no higher
    max_gaps: int
    min_gap: int  # the fewest source words that a gap may stand for
    # How many gap borders may lack a source word beside them. NONE asks for Hiero's restriction
    # instead: no adjacent gaps on the source side.
    max_scope: int
    counts_places: int  # if set, each occurrence counts 1; else a parent's rules share a count of 1

    # These describe the current sentence pair.
    phrases = scratch(PHRASE, 1 << 12)  # its phrase pairs, by source start and then source end
    # Per source position, the index of the first of `phrases` that starts there or later.
    first_phrase = scratch(np.int32, 1 << 10)
    aligned_before = scratch(np.int32, 1 << 10)  # per source position, aligned words to its left
    occurrences = part(KeyTable, emptied=True)  # numbers the hashes from `_occurrence_key`
    occurrence_rows = scratch(np.int32, 1 << 16)  # per occurrence, its emitted row or NONE
    # For SAMT: each emitted row with its occurrence, and per occurrence the number of those rows.
    labelled_rows = scratch(record(row="i4", occurrence="i4"), 1 << 16)
    row_counts = scratch(np.int32, 1 << 16)

    # These describe the current parent.
    gap_phrases = scratch(np.int32, 1 << 10)  # per gap in `shard.gaps`, its index in `phrases`
    parent_rows = scratch(np.int32, 1 << 12)  # per rule made so far, its emitted row or NONE


@kernel
def _add_phrases(extractor: HieroExtractor, start: int, end: int, low: int, high: int) -> None:
    """List the phrase pairs of a source span that is linked to target words `low` up to `high`.

    There are none if one of those target words is linked outside the source span. Otherwise the
    target span may also take in unaligned words on either side.
    """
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
            phrase.label = extractor.label
            if extractor.shard.variants_are_labellings:
                phrase.label = label_of(extractor.labeller, target_start, target_end)
            if target_end == len(targets) or targets[target_end].high:
                break
            target_end += 1
        target_start -= 1


@inline
def _find_phrases(extractor: HieroExtractor) -> None:
    """Fill `phrases`, `first_phrase` and `aligned_before` for the current sentence pair."""
    sources, aligned_before = extractor.shard.source_words, extractor.aligned_before
    extractor.phrases.resize(0)
    extractor.first_phrase.resize(0)
    aligned_before.resize(0)
    aligned_before.append(0)
    for start in range(len(sources)):
        extractor.first_phrase.append(len(extractor.phrases))
        aligned_before.append(aligned_before[start] + (sources[start].high > 0))
        low, high = len(extractor.shard.target_words), 0
        for end in range(start + 1, min(start + extractor.max_span, len(sources)) + 1):
            low, high = min(low, sources[end - 1].low), max(high, sources[end - 1].high)
            if 0 < high - low <= extractor.max_span:
                _add_phrases(extractor, start, end, low, high)
    extractor.first_phrase.append(len(extractor.phrases))


@inline
def _can_be_gap(extractor: HieroExtractor, parent_number: int, number: int) -> bool:
    """Return whether a phrase pair inside the parent's source span can be its next gap.

    It must be long enough, lie inside the parent's target span, overlap no other gap there, and
    leave the rule at least one aligned word.
    """
    parent, phrase = extractor.phrases[parent_number], extractor.phrases[number]
    if (
        phrase.end - phrase.start < extractor.min_gap
        or phrase.target_start < parent.target_start
        or phrase.target_end > parent.target_end
    ):
        return False
    gaps, before = extractor.shard.gaps, extractor.aligned_before
    aligned_words = before[parent.end] - before[parent.start]
    aligned_words -= before[phrase.end] - before[phrase.start]
    for at in range(len(gaps)):
        gap = gaps[at]
        if gap.target_start < phrase.target_end and phrase.target_start < gap.target_end:
            return False
        aligned_words -= before[gap.end] - before[gap.start]
    return aligned_words > 0


@inline
def _pack_borders(start: int, end: int, target_start: int, target_end: int) -> int:
    """Put a value for each of a phrase pair's four borders in a field of 15 bits."""
    return start | end << 15 | target_start << 30 | target_end << 45


@inline
def _occurrence_key(extractor: HieroExtractor, parent_number: int) -> int:
    """Hash the positions of the current rule's words in the sentence pair.

    The hash covers all borders of the parent and its gaps, except those that a gap shares with the
    parent. Moving a shared border changes no word of the rule, and half of all rules differ from
    another only in that way. A border that is left out becomes 0, so starts are counted from 1.
    """
    parent, gaps = extractor.phrases[parent_number], extractor.shard.gaps
    parent_borders = _pack_borders(
        parent.start + 1, parent.end, parent.target_start + 1, parent.target_end
    )
    key = 0
    for at in range(len(gaps)):
        gap = gaps[at]
        is_shared = _pack_borders(
            int(gap.start == parent.start),
            int(gap.end == parent.end),
            int(gap.target_start == parent.target_start),
            int(gap.target_end == parent.target_end),
        )
        unshared_mask = ~(is_shared * 0x7FFF)  # the product spreads each flag over its 15 bits
        gap_borders = _pack_borders(gap.start + 1, gap.end, gap.target_start + 1, gap.target_end)
        key = extend_hash(key, gap_borders & unshared_mask)
        parent_borders &= unshared_mask
    return extend_hash(key, parent_borders)


@inline
def _symbol_limit(extractor: HieroExtractor, gap_count: int) -> int:
    return extractor.max_symbols_with_two_gaps if gap_count > 1 else extractor.max_symbols


@kernel
def _emit_within_limits(extractor: HieroExtractor, parent_number: int) -> None:
    """Add the rule with the current gaps to `parent_rows`, if its length and scope allow."""
    shard, gaps = extractor.shard, extractor.shard.gaps
    parent = extractor.phrases[parent_number]
    symbols = parent.end - parent.start
    scope = 0  # gap borders without a source word beside them
    previous_end = parent.start  # a gap that starts here has no word to its left
    for at in range(len(gaps)):
        symbols -= gaps[at].end - gaps[at].start - 1
        scope += (gaps[at].start == previous_end) + (gaps[at].end == parent.end)
        previous_end = gaps[at].end
    if symbols > _symbol_limit(extractor, len(gaps)):
        return
    if extractor.max_scope != NONE and scope > extractor.max_scope:
        return
    occurrence = intern(extractor.occurrences, _occurrence_key(extractor, parent_number))
    is_new = occurrence == len(extractor.occurrence_rows)
    if is_new or shard.variants_are_labellings:
        row = emit(
            shard, parent.label, parent.start, parent.end, parent.target_start, parent.target_end
        )
    else:
        row = extractor.occurrence_rows[occurrence]
    extractor.parent_rows.append(row)
    if is_new:
        extractor.occurrence_rows.append(row)
    if shard.variants_are_labellings:
        labelled = extractor.labelled_rows.new()
        labelled.row, labelled.occurrence = row, occurrence


@inline
def _emit_rules_of(extractor: HieroExtractor, parent_number: int) -> None:
    """Make all rules of one phrase pair, choosing its gaps from left to right, depth first."""
    shard, gaps, gap_phrases = extractor.shard, extractor.shard.gaps, extractor.gap_phrases
    parent = extractor.phrases[parent_number]
    gaps.resize(0)
    gap_phrases.resize(0)
    _emit_within_limits(extractor, parent_number)
    candidate = extractor.first_phrase[parent.start]  # the phrase pair to try as the next gap
    saved = 0  # source symbols that the gaps so far save: a gap of n words saves n - 1
    # What the gaps must save together in a rule that has as many as are allowed.
    must_save = parent.end - parent.start - _symbol_limit(extractor, extractor.max_gaps)
    while True:
        # A gap that started any later would have too many symbols before it.
        last_start = min(parent.end - 1, parent.start + saved + extractor.max_symbols - 1)
        if len(gaps) < extractor.max_gaps and candidate < extractor.first_phrase[last_start + 1]:
            phrase = extractor.phrases[candidate]
            if phrase.end > parent.end:  # the later phrase pairs with this start are no shorter
                candidate = extractor.first_phrase[phrase.start + 1]
                continue
            would_save = saved + phrase.end - phrase.start - 1
            stays_too_long = len(gaps) + 1 == extractor.max_gaps and would_save < must_save
            if stays_too_long or not _can_be_gap(extractor, parent_number, candidate):
                candidate += 1
                continue
            start, end = phrase.start, phrase.end
            add_gap(shard, phrase.label, start, end, phrase.target_start, phrase.target_end)
            gap_phrases.append(candidate)
            _emit_within_limits(extractor, parent_number)
            words_between_gaps = 1 if extractor.max_scope == NONE else 0
            candidate = extractor.first_phrase[min(end + words_between_gaps, parent.end)]
            saved = would_save
        elif len(gaps):  # backtrack: drop the last gap, and try the phrase pair after it
            last = gaps[len(gaps) - 1]
            candidate = gap_phrases[len(gaps) - 1] + 1
            saved -= last.end - last.start - 1
            gaps.resize(len(gaps) - 1)
            gap_phrases.resize(len(gaps))
        else:
            return


@kernel
def _add_to_counts(shard: Shard, rows: Vector, amount: float) -> None:
    for at in range(len(rows)):
        if rows[at] != NONE:
            shard.emitted[rows[at]].count += amount


@kernel
def _count_labelled_places(extractor: HieroExtractor) -> None:
    """Divide a count of 1 among the rows of each occurrence."""
    rows, row_counts = extractor.labelled_rows, extractor.row_counts
    row_counts.resize(0)
    for _ in range(len(extractor.occurrence_rows)):
        row_counts.append(0)
    for at in range(len(rows)):
        row_counts[rows[at].occurrence] += 1
    for at in range(len(rows)):
        if rows[at].row != NONE:
            extractor.shard.emitted[rows[at].row].count += 1 / row_counts[rows[at].occurrence]


@entry
def extract_hiero(extractor: HieroExtractor, first_pair: int, end_pair: int) -> None:
    """Extract and count the rules of a run of sentence pairs, into the extractor's shard."""
    shard, parent_rows = extractor.shard, extractor.parent_rows
    end_rows(shard.spelled)  # each call starts with it empty; this opens its first row
    for pair in range(first_pair, end_pair):
        load_pair(shard, pair)
        clear(extractor.occurrences)
        extractor.occurrence_rows.resize(0)
        extractor.labelled_rows.resize(0)
        if shard.variants_are_labellings:
            load_tree(extractor.labeller.coder, pair)
        _find_phrases(extractor)
        for parent in range(len(extractor.phrases)):
            parent_rows.resize(0)
            _emit_rules_of(extractor, parent)
            if not extractor.counts_places:
                _add_to_counts(shard, parent_rows, 1 / max(len(parent_rows), 1))
        if extractor.counts_places and shard.variants_are_labellings:
            _count_labelled_places(extractor)
        elif extractor.counts_places:
            _add_to_counts(shard, extractor.occurrence_rows, 1.0)
        tally_emitted(shard)
