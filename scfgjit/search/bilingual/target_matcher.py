"""Find the rules of the source forest whose target words occur in the target sentence.

This is the first step of bilingual parsing. Each edge of the forest has a *bundle*: the rules with
one source side and one left-hand side. Such a rule is a *match* if each run of words on its target
side occurs somewhere in the target sentence. A Bloom filter rejects most rules before any word is
compared.

A match has one *slot* for each gap (nonterminal), in the order of the target side. The words around
a slot limit where it can start and end, and two bit masks record those positions. With the target
`<s> the house of the king </s>`, counted from 0, the slot of the target side `the [1] of` can start
at 2 or 5, after `the`, and must end at 3, before `of`.

For pruning, each target word also gets an *estimate* of its score, much like Moses' future cost.
A *merit* is a score less the estimates of the target words that it covers. Merits make target spans
of different lengths comparable.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.compiler.intrinsics import scramble
from scfgjit.core.jit import inline, kernel
from scfgjit.core.keys import KeyTable, add, find
from scfgjit.core.structs import NONE, Struct, memo, part, record, scratch, vector
from scfgjit.core.vocabulary import COPY
from scfgjit.search.budget import SearchBudget, spend
from scfgjit.search.costs.choices import (
    Choices,
    first_choice,
    note_new_bundles,
    target_end,
    weigh_next,
)
from scfgjit.search.parsing.forest import Forest

# A position is bit `position % MASK_BITS` of a mask. For a target of this length or more, a mask
# may therefore allow a wrong position, and the words have to be compared again.
MASK_BITS = 64

_MATCH = record(
    score="f8",  # the rule's log weight
    count="f8",  # its expected count in the pair, which the outside pass adds up
    rule="i4",  # its number in the grammar
    side_start="i4",  # its target side is `choices.targets[side_start:side_end]`, with ~k for gap k
    side_end="i4",
    lead_length="i4",  # the number of target words before the first gap; all, if it has no gap
    rank="i4",  # the number of gaps
    slots="i4",  # the index of its first slot
    merit="f4",  # the score less the estimates of its target words
)
_SLOT = record(
    start_mask="i8",  # the target positions at which the gap can start
    end_mask="i8",  # the target positions at which it can end
    child="i4",  # the gap's number on the source side, and so among the children of an edge
    tail_start="i4",  # where the words that follow the gap start in `choices.targets`
    tail_length="i4",  # the number of those words, up to the next gap
)
_WORD_FILTER = record(low="i8", high="i8")  # a Bloom filter of words, with one bit in each half


class TargetMatcher(Struct):
    """The input and the output of `find_matches`."""

    choices = part(Choices)  # the unpacked rules of each bundle; a *choice* is one such rule
    word_filters = memo(_WORD_FILTER, 1 << 18)  # per choice, of its target words
    scores = vector(np.float64)  # per rule of the grammar, its log weight
    # Rules whose scores are replaced for this pair only, as in leave-one-out EM, and those scores.
    override_rules = vector(np.int32, 1 << 12)
    override_scores = vector(np.float64, 1 << 12)
    target = vector(np.int32, 1 << 10)  # the target sentence, with <s> and </s>

    matches = scratch(_MATCH, 1 << 14)  # the matches, in one group for each bundle
    slots = scratch(_SLOT, 1 << 14)
    edge_group = scratch(np.int32, 1 << 16)  # per edge of the forest, its group of matches
    group_starts = scratch(np.int32, 1 << 14)  # group g's matches are from [g] up to [g + 1]
    # Per target position, the sum of the estimates of the words before it. While matches are still
    # being found, it holds only the estimate of the one word before it.
    estimates = scratch(np.float64, 1 << 10)

    node_widths = scratch(np.int32, 1 << 12)  # per node of the forest, the length of its span
    bundle_groups = part(KeyTable, emptied=True)  # maps a bundle to its group of matches
    override_index = part(KeyTable, emptied=True)  # maps a rule to its index in `override_scores`


@inline
def _low_bit(word: int) -> int:
    return 1 << (word & 63)


@inline
def _high_bit(word: int) -> int:
    return 1 << (scramble(word) & 63)


@kernel
def _add_word_filters(matcher: TargetMatcher, bundle: int, first: int) -> None:
    """Unpack all rules of a bundle and make their word filters, unless that was done before.

    `first` is the bundle's first choice. Decoding unpacks choices on demand. Here they are unpacked
    all at once, so that their numbers are consecutive.
    """
    choices = matcher.choices
    # If the bundle has its filters already, this range is empty.
    for choice in range(len(matcher.word_filters), first + choices.costs.bundles[bundle].count):
        if math.isnan(choices.rows[choice].drop):  # The next choice is not unpacked yet.
            weigh_next(choices, bundle, choice, choice - first)
        word_filter = matcher.word_filters.new()
        word_filter.low = word_filter.high = 0
        for at in range(choices.rows[choice].target, target_end(choices, choice)):
            # Skip the gaps, and the COPY symbol, which stands for any copied input word.
            if choices.targets[at] >= 0 and choices.targets[at] != COPY:
                word_filter.low |= _low_bit(choices.targets[at])
                word_filter.high |= _high_bit(choices.targets[at])


@inline
def words_occur_at(
    matcher: TargetMatcher, run_start: int, run_length: int, position: int, copied_word: int
) -> bool:
    """Return whether a run of a rule's target words occurs at a position of the target sentence.

    The run starts at `run_start` in `choices.targets`. The COPY symbol of a pass-through rule
    equals `copied_word`, or any word if that is NONE.
    """
    if position < 0 or position + run_length > len(matcher.target):
        return False
    for at in range(run_length):
        symbol, word = matcher.choices.targets[run_start + at], matcher.target[position + at]
        if symbol != word and not (symbol == COPY and (copied_word == NONE or copied_word == word)):
            return False
    return True


@kernel
def _occurrence_mask(matcher: TargetMatcher, run_start: int, run_length: int) -> int:
    """Return the mask of the target positions at which a run of a rule's words occurs."""
    if run_length == 0:
        return -1  # An empty run occurs everywhere, so all bits are set.
    mask = 0
    for position in range(len(matcher.target) + 1 - run_length):
        if words_occur_at(matcher, run_start, run_length, position, NONE):
            mask |= 1 << (position % MASK_BITS)
    return mask


@inline
def _rotate_left(mask: int, steps: int) -> int:
    """Return the mask with each position moved on by `steps`, modulo `MASK_BITS`."""
    for _ in range(steps):
        # Shift the low 63 bits up, and bring the sign bit round to bit 0.
        mask = (mask & ~(-1 << 63)) << 1 | (mask < 0)
    return mask


@kernel
def _try_rule(matcher: TargetMatcher, choice: int, source_word_count: int) -> None:
    """Add a match and its slots, if each run of the rule's target words occurs in the target."""
    symbols = matcher.choices.targets
    rule = matcher.choices.rows[choice].rule
    side_start, side_end = matcher.choices.rows[choice].target, target_end(matcher.choices, choice)
    first_slot = len(matcher.slots)
    run_start = side_start
    lead_length = 0
    for at in range(side_start, side_end + 1):
        if at < side_end and symbols[at] >= 0:
            continue
        # A run of words, which may be empty, ends here: at a gap or at the end of the side.
        run_length = at - run_start
        occurrences = _occurrence_mask(matcher, run_start, run_length)
        if occurrences == 0:
            matcher.slots.resize(first_slot)
            return
        if run_start == side_start:
            lead_length = run_length
        else:
            previous_slot = matcher.slots[len(matcher.slots) - 1]
            previous_slot.end_mask = occurrences
            previous_slot.tail_start, previous_slot.tail_length = run_start, run_length
        if at < side_end:
            slot = matcher.slots.new()
            slot.start_mask = _rotate_left(occurrences, run_length)
            slot.child = ~symbols[at]
        run_start = at + 1

    override = find(matcher.override_index, rule)
    score = matcher.scores[rule] if override == NONE else matcher.override_scores[override]
    if not score > -math.inf:  # This also rejects NaN.
        matcher.slots.resize(first_slot)
        return
    match = matcher.matches.new()
    match.rule, match.score = rule, score
    match.count = 0.0
    match.side_start, match.side_end = side_start, side_end
    match.lead_length = lead_length
    match.slots, match.rank = first_slot, len(matcher.slots) - first_slot

    # A word's estimate is the best score per word, over both sides, of any match that has it.
    word_count = source_word_count + side_end - side_start - match.rank
    for at in range(side_start, side_end):
        if symbols[at] < 0:
            continue
        for position in range(len(matcher.target)):
            if matcher.target[position] == symbols[at]:
                share = score / word_count
                matcher.estimates[position + 1] = max(matcher.estimates[position + 1], share)


@kernel
def _try_bundle(
    matcher: TargetMatcher, bundle: int, target_low: int, target_high: int, source_word_count: int
) -> None:
    """Add a group with the matches among a bundle's rules.

    `target_low` and `target_high` are the halves of the target sentence's word filter.
    """
    first = first_choice(matcher.choices, bundle)
    _add_word_filters(matcher, bundle, first)
    for choice in range(first, first + matcher.choices.costs.bundles[bundle].count):
        word_filter = matcher.word_filters[choice]
        missing_bits = (word_filter.low & ~target_low) | (word_filter.high & ~target_high)
        if missing_bits == 0:
            _try_rule(matcher, choice, source_word_count)
    matcher.group_starts.append(len(matcher.matches))


@inline
def _first_position(matcher: TargetMatcher, symbol: int) -> int:
    """Return where a word first occurs in the target, or NONE for a gap or an absent word."""
    if symbol < 0:
        return NONE
    for position in range(len(matcher.target)):
        if matcher.target[position] == symbol:
            return position
    return NONE


@kernel
def _finish_estimates(matcher: TargetMatcher) -> None:
    """Give each match its merit, and then turn the words' estimates into running sums."""
    estimates = matcher.estimates
    for number in range(len(matcher.matches)):
        match = matcher.matches[number]
        match.merit = match.score
        for at in range(match.side_start, match.side_end):
            position = _first_position(matcher, matcher.choices.targets[at])
            if position != NONE:
                match.merit -= estimates[position + 1]
    estimates[0] = 0.0
    for at in range(1, len(estimates)):
        word_estimate = estimates[at] if estimates[at] > -math.inf else 0.0  # 0 if no match has it
        estimates[at] = estimates[at - 1] + word_estimate


@kernel
def find_matches(matcher: TargetMatcher, forest: Forest, budget: SearchBudget) -> None:
    """Find the matches of every edge of the forest. Edges with one bundle share a group."""
    for at in range(len(matcher.override_rules)):
        add(matcher.override_index, matcher.override_rules[at])
    note_new_bundles(matcher.choices)
    # The choices are a cache. If it has been emptied, their filters must go too.
    matcher.word_filters.resize(len(matcher.choices.rows))
    matcher.group_starts.append(0)
    matcher.estimates.resize(len(matcher.target) + 1)
    target_low = target_high = 0
    for position in range(len(matcher.target)):
        target_low |= _low_bit(matcher.target[position])
        target_high |= _high_bit(matcher.target[position])
        matcher.estimates[position + 1] = -math.inf

    for cell_number in range(len(forest.cells)):  # A cell is a source span.
        cell = forest.cells[cell_number]
        spend(budget, cell.end_edge - cell.first_edge)
        for _ in range(cell.first_node, cell.end_node):
            matcher.node_widths.append(cell.end - cell.start)
        for edge_number in range(cell.first_edge, cell.end_edge):
            edge = forest.edges[edge_number]
            group = find(matcher.bundle_groups, edge.bundle)
            if group == NONE:
                group = add(matcher.bundle_groups, edge.bundle)
                # The rule's source words are the part of the span that its gaps do not cover.
                source_word_count = cell.end - cell.start
                for gap in range(edge.rank):
                    source_word_count -= matcher.node_widths[forest.children[edge.children + gap]]
                _try_bundle(matcher, edge.bundle, target_low, target_high, source_word_count)
            matcher.edge_group.append(group)
    _finish_estimates(matcher)
