"""Finds the source words that a prefix accounts for, when no derivation starts with it.

This is the target beam search of Wuebker et al. (2016). It goes through the prefix from left to
right, with a stack of hypotheses for each state. A hypothesis has a *coverage*: its *frontier*,
which is the first source word that is still to be translated, and a bit for each later word that
is done. A step takes a closed item (`items.py`) at any distance, or else is an *edit*: a typed word
replaces a source word or has none, or the word at the frontier is left untranslated.

`remainder.py` goes on from the last stacks.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import inline, kernel
from scfgjit.core.structs import NONE, Struct, part, record, scratch
from scfgjit.lm.carry import unigram_of, word_fragment
from scfgjit.search.budget import spend
from scfgjit.search.parsing.forest import is_real
from scfgjit.search.prefix.intersection import Intersection

STACK_SIZE = 24
_COVERAGE_BITS = 62
_MAX_JUMP = 20  # source words from the frontier to the start of an item
_MAX_REPLACING_JUMP = 4
_MAX_DELETIONS = 3  # in a row
_RAREST = -6.0  # the log10 probability below which all words count as equally rare

# The costs are in the units of effort.py, and were chosen on Europarl's dev set. A word's *rarity*
# is minus its log10 probability, or the like from its best translation's score.
_JUMP_COST = 0.5  # for each source word between two steps
_INSERTION_COST = 3.0
_REPLACEMENT_COST = 4.5
# For each unit of an inserted or deleted word's rarity, or of a replacement's change in rarity.
_RARITY_COST = 0.5
_STUMP_COST = 3.0  # for taking a half-typed word as it is

_HYPOTHESIS = record(
    score="f8",
    merit="f8",  # its score with an estimate for the rest of the source; -inf in a free slot
    covered="i8",  # bit n is set if the word at `frontier` + n is done
    frontier="i4",
    start="i4",  # the source span of its last step
    end="i4",
    previous="i4",  # the hypothesis before that step, or NONE
)


class LooseAlignment(Struct):
    """The workspace of `align_loosely`. Source positions count `<s>`."""

    work = part(Intersection)
    unit: float  # of the costs; see effort.py

    pieces = scratch(np.int32, 1 << 10)  # per cell: its best node if it can be glued, or NONE
    cell_ranges = scratch(record(first="i4", end="i4"), 1 << 8)  # per start, its cells
    rest = scratch(np.float64, 1 << 8)  # per position: the estimate for all words from there on
    alone = scratch(np.float64, 1 << 8)  # per position: the estimate for its word by itself
    first_step = scratch(np.int32, 1 << 6)  # per state: the first item that starts there
    next_step = scratch(np.int32, 1 << 12)  # per item
    hypotheses = scratch(_HYPOTHESIS, 1 << 10)  # `STACK_SIZE` slots for each state


@inline
def _last_position(aligner: LooseAlignment) -> int:
    """Return the position of `</s>`."""
    return aligner.work.finder.forest.matcher.arcs.last_node - 1


@kernel
def _estimate_source(aligner: LooseAlignment) -> None:
    """Fill `pieces`, `cell_ranges`, `alone` and `rest`."""
    forest, last = aligner.work.finder.forest, _last_position(aligner)
    for _ in range(last + 1):
        cells = aligner.cell_ranges.new()
        cells.first = cells.end = 0
        aligner.alone.append(_RAREST * aligner.unit)
        aligner.rest.append(0.0)
    for number in range(len(forest.cells)):
        cell = forest.cells[number]
        best = NONE
        if cell.start > 0 and cell.end <= last and cell.first_edge == cell.end_edge:
            for node in range(cell.first_node, cell.end_node):
                is_better = best == NONE or forest.node_inside[node] > forest.node_inside[best]
                if is_better and is_real(forest, forest.node_label[node]):
                    best = node
        aligner.pieces.append(best)
        if best != NONE:
            cells = aligner.cell_ranges[cell.start]
            cells.first, cells.end = cells.first if cells.end else number, number + 1
            if cell.end == cell.start + 1:
                aligner.alone[cell.start] = forest.node_inside[best]
    for start in range(last - 1, 0, -1):
        rest = aligner.alone[start] + aligner.rest[start + 1]
        for number in range(aligner.cell_ranges[start].first, aligner.cell_ranges[start].end):
            if aligner.pieces[number] != NONE:
                inside = forest.node_inside[aligner.pieces[number]]
                rest = max(rest, inside + aligner.rest[forest.cells[number].end])
        aligner.rest[start] = rest


@kernel
def _list_steps(aligner: LooseAlignment) -> None:
    """Link the items that can be steps by their first states."""
    items, forest = aligner.work.items, aligner.work.finder.forest
    for _ in range(items.final + 1):
        aligner.first_step.append(NONE)
    for number in range(len(items.items)):
        item = items.items[number]
        aligner.next_step.append(aligner.first_step[item.first_state])
        is_inside = item.start > 0 and item.end <= _last_position(aligner)
        if is_inside and item.first_state < item.last_state and is_real(forest, item.label):
            aligner.first_step[item.first_state] = number


@inline
def cover(frontier: int, covered: int, start: int, end: int) -> tuple[int, int]:
    """Return a coverage with one more span. Its frontier is NONE if the span cannot be added."""
    if start == end:
        return frontier, covered
    if not frontier <= start <= frontier + _MAX_JUMP or end - frontier > _COVERAGE_BITS:
        return NONE, 0
    span = ((1 << (end - start)) - 1) << (start - frontier)
    if covered & span:
        return NONE, 0
    covered |= span
    while covered & 1:
        frontier, covered = frontier + 1, covered >> 1
    return frontier, covered


@kernel
def estimate_rest(aligner: LooseAlignment, frontier: int, covered: int) -> float:
    """Return the estimated score of the source words that a coverage lacks."""
    total = 0.0
    while covered:
        total += 0.0 if covered & 1 else aligner.alone[frontier]
        frontier, covered = frontier + 1, covered >> 1
    return total + aligner.rest[frontier]


@inline
def jump_score(aligner: LooseAlignment, origin: int, destination: int) -> float:
    return -_JUMP_COST * aligner.unit * abs(destination - origin)


@kernel
def _offer(aligner: LooseAlignment, state: int, frontier: int, covered: int, score: float) -> int:
    """Put a coverage into a stack, and return its slot, or NONE if it is not good enough."""
    merit = score + estimate_rest(aligner, frontier, covered)
    worst = state * STACK_SIZE
    for number in range(state * STACK_SIZE, (state + 1) * STACK_SIZE):
        rival = aligner.hypotheses[number]
        if rival.frontier == frontier and rival.covered == covered:
            worst = number
            break
        if rival.merit < aligner.hypotheses[worst].merit:
            worst = number
    slot = aligner.hypotheses[worst]
    if merit <= slot.merit:
        return NONE
    slot.score, slot.merit, slot.frontier, slot.covered = score, merit, frontier, covered
    return worst


@kernel
def _step(
    aligner: LooseAlignment, number: int, state: int, start: int, end: int, score: float
) -> None:
    """Extend a hypothesis by a source span, which may be empty, and bring it to a later state."""
    hypothesis = aligner.hypotheses[number]
    frontier, covered = cover(hypothesis.frontier, hypothesis.covered, start, end)
    if frontier != NONE:
        score += hypothesis.score + jump_score(aligner, hypothesis.end, start)
        slot = _offer(aligner, state, frontier, covered, score)
        if slot != NONE:
            extended = aligner.hypotheses[slot]
            extended.start, extended.end, extended.previous = start, end, number


@inline
def _rarity(aligner: LooseAlignment, score: float) -> float:
    """Return how rare a word with this estimated score is, in units."""
    return min(-score / aligner.unit, -_RAREST)


@kernel
def _delete_words(aligner: LooseAlignment, state: int) -> None:
    """Offer a stack its own hypotheses again, without the next few source words."""
    words = aligner.work.finder.forest.matcher.words
    for number in range(state * STACK_SIZE, (state + 1) * STACK_SIZE):
        origin = aligner.hypotheses[number]
        frontier, covered, score = origin.frontier, origin.covered, origin.score
        start, end, previous = origin.start, origin.end, origin.previous
        for _ in range(_MAX_DELETIONS if origin.merit > -math.inf else 0):
            # A term or a word without rules, such as a name, is never left out.
            if frontier == _last_position(aligner) or words[frontier] == NONE:
                break
            cost = _RARITY_COST * _rarity(aligner, aligner.alone[frontier])
            score += aligner.alone[frontier] - cost * aligner.unit
            frontier, covered = cover(frontier, covered, frontier, frontier + 1)
            slot = _offer(aligner, state, frontier, covered, score)
            if slot != NONE:
                shorter = aligner.hypotheses[slot]
                shorter.start, shorter.end, shorter.previous = start, end, previous


@kernel
def _edit(aligner: LooseAlignment, number: int, state: int, rarity: float, cost: float) -> None:
    """Extend a hypothesis by a typed word that no rule gives, which leads to `state`."""
    hypothesis = aligner.hypotheses[number]
    word_score = aligner.work.matches.choices.weighing.weights.target_word
    insertion = cost + _INSERTION_COST + _RARITY_COST * rarity
    _step(
        aligner,
        number,
        state,
        hypothesis.end,
        hypothesis.end,
        word_score - insertion * aligner.unit,
    )
    first = max(hypothesis.frontier, hypothesis.end - _MAX_REPLACING_JUMP)
    end = max(hypothesis.frontier, hypothesis.end) + _MAX_REPLACING_JUMP
    for position in range(first, min(end, _last_position(aligner))):
        # A rare word is likely to be the translation of a rare one.
        mismatch = abs(_rarity(aligner, aligner.alone[position] - word_score) - rarity)
        replacement = cost + _REPLACEMENT_COST + _RARITY_COST * mismatch
        score = aligner.alone[position] + (rarity - replacement) * aligner.unit
        _step(aligner, number, state, position, position + 1, score)


@inline
def _rarity_of_typed(aligner: LooseAlignment, index: int) -> float:
    """Return minus the log10 probability of a typed word. A stump counts as rare."""
    matches = aligner.work.matches
    models = matches.choices.weighing.scorer.models
    if models.model_count == 0:
        return 0.0
    if index == len(matches.automaton.words):
        return -_RAREST
    unigram = unigram_of(models, 0, matches.automaton.words[index])
    return min(-word_fragment(models, unigram)[1], -_RAREST)


@kernel
def _expand_stack(aligner: LooseAlignment, state: int) -> None:
    automaton, items = aligner.work.matches.automaton, aligner.work.items
    last_whole = len(automaton.words) + 1  # the state after the last whole word
    rarity = _rarity_of_typed(aligner, state - 1)
    for number in range(state * STACK_SIZE, (state + 1) * STACK_SIZE):
        if aligner.hypotheses[number].merit == -math.inf:
            continue
        if state < last_whole:
            _edit(aligner, number, state + 1, rarity, 0.0)
        elif automaton.has_stump:
            _edit(aligner, number, automaton.final, rarity, _STUMP_COST)
        step = aligner.first_step[state]
        while step != NONE:
            item = items.items[step]
            if item.last_state <= last_whole and item.last_state != automaton.final:
                _step(aligner, number, item.last_state, item.start, item.end, item.score)
            spend(aligner.work.finder.budget, 1)
            step = aligner.next_step[step]


@kernel
def align_loosely(aligner: LooseAlignment) -> None:
    """Fill the stacks. `intersect` must have built the items."""
    automaton = aligner.work.matches.automaton
    _estimate_source(aligner)
    _list_steps(aligner)
    for _ in range((automaton.final + 1) * STACK_SIZE):
        slot = aligner.hypotheses.new()
        slot.merit, slot.frontier = -math.inf, NONE
    first = aligner.hypotheses[_offer(aligner, 1, 1, 0, 0.0)]  # It has read `<s>`.
    first.start, first.end, first.previous = 1, 1, NONE
    for state in range(1, len(automaton.words) + 2):
        _delete_words(aligner, state)
        _expand_stack(aligner, state)
