"""Collects the *drafts* of a line: the rules that the memory offers for it, still without features.

A draft is written symbol by symbol after the last row of the columns, and `finish_draft` then
keeps it, or merges it with an equal one. Symbols are those of `core/rule_table.py`.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import inline, kernel
from scfgjit.core.keys import KeyTable, extend_hash, intern
from scfgjit.core.rule_table import LINK_BITS
from scfgjit.core.structs import NONE, Struct, Vector, part, record, scratch
from scfgjit.tm.packed_pairs import TARGET_MASK, OpenPair
from scfgjit.tm.stored import AllPairs, is_learned, word_shape
from scfgjit.tm.word_counts import CONTINUES_WORD

_DRAFT = record(
    pair="i4",  # the closest pair that gave it, or else the latest
    closeness="f4",  # of that pair to the query; 0 if it was not among the nearest
    is_long="i4",  # it covers all that the pair shares with a sentence
    # Among the occurrences of its source side that were sampled from the learned pairs: how many
    # gave this rule, and their share of the weight.
    occurrences="f4",
    share="f4",
)


class Drafts(Struct):
    """The distinct drafts so far. The stored and the learned pairs give separate ones."""

    pairs: AllPairs
    pair: OpenPair  # the pair that the current draft is made from
    label: int  # of all left-hand sides and gaps

    source_starts = scratch(np.int64, 1 << 9)
    source = scratch(np.int32, 1 << 12)
    target_starts = scratch(np.int64, 1 << 9)
    target = scratch(np.int32, 1 << 12)
    link_starts = scratch(np.int64, 1 << 9)
    links = scratch(np.int32, 1 << 12)
    rules = scratch(_DRAFT, 1 << 9)
    keys = part(KeyTable, emptied=True)  # numbers the drafts by a hash of their two sides


@inline
def _last(starts: Vector) -> int:
    return starts[len(starts) - 1]


@kernel
def end_draft_rows(drafts: Drafts) -> None:
    """End the current row of all three columns. Call it once before the first draft too."""
    drafts.source_starts.append(len(drafts.source))
    drafts.target_starts.append(len(drafts.target))
    drafts.link_starts.append(len(drafts.links))


@kernel
def finish_draft(drafts: Drafts, pair: int, closeness: float) -> int:
    """Keep the draft that has just been written from a pair, and return its number."""
    key = int(is_learned(drafts.pairs, pair))
    for at in range(_last(drafts.source_starts), len(drafts.source)):
        key = extend_hash(key, drafts.source[at])
    key = extend_hash(key, len(drafts.source) - _last(drafts.source_starts))
    for at in range(_last(drafts.target_starts), len(drafts.target)):
        key = extend_hash(key, drafts.target[at])
    number = intern(drafts.keys, key)
    if number == len(drafts.rules):
        end_draft_rows(drafts)
        draft = drafts.rules.new()
        draft.pair, draft.closeness = pair, closeness
        draft.is_long, draft.occurrences, draft.share = 0, 0.0, 0.0
        return number
    drafts.source.resize(_last(drafts.source_starts))
    drafts.target.resize(_last(drafts.target_starts))
    drafts.links.resize(_last(drafts.link_starts))
    if closeness > drafts.rules[number].closeness:
        drafts.rules[number].pair, drafts.rules[number].closeness = pair, closeness
    return number


@inline
def continues_word(drafts: Drafts, position: int) -> bool:
    """Return whether a target token of the open pair is a later subword of its word."""
    return word_shape(drafts.pairs, drafts.pair.target[position]) >= CONTINUES_WORD


@kernel
def translation_of(drafts: Drafts, start: int, end: int) -> tuple[int, int]:
    """Return the target span that translates a source span of the open pair, or (NONE, NONE).

    There is none if the span has no link, or if a word in between is linked to a word outside it.
    Subwords without links go with their word.
    """
    pair = drafts.pair
    spans = pair.target_spans
    low, high = TARGET_MASK, 0
    for at in range(start, end):
        low, high = min(low, pair.source_spans[at].low), max(high, pair.source_spans[at].high)
    if high == 0:
        return NONE, NONE
    for at in range(low, high):
        if spans[at].high and (spans[at].low < start or spans[at].high > end):
            return NONE, NONE
    while low and not spans[low - 1].high and continues_word(drafts, low):
        low -= 1
    while high < len(spans) and not spans[high].high and continues_word(drafts, high):
        high += 1
    return low, high


@kernel
def write_phrase(drafts: Drafts, start: int, end: int, target_start: int, target_end: int) -> None:
    """Write a phrase pair of the open pair as the next draft."""
    pair = drafts.pair
    for at in range(start, end):
        drafts.source.append(pair.source[at])
    for at in range(target_start, target_end):
        drafts.target.append(pair.target[at])
    for at in range(len(pair.links)):
        if start <= pair.links[at] >> LINK_BITS < end:
            drafts.links.append(pair.links[at] - (start << LINK_BITS | target_start))
