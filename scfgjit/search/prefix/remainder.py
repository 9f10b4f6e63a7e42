"""Builds the items that translate what a loosely aligned prefix has left of the source.

The output starts with a *typed* piece: the words of the prefix up to some state, which are copied
as a term is. A hypothesis of `loose_alignment.py` gives its coverage and its score. An open item
may follow, which takes the last words of the prefix and can go on. Then come the other source
words, in order and in pieces. The decoder's own rules join all these, as in parsing/cover.py.

The best few coverages are all kept, so that the LM has a say in which word is translated next.
"""

from __future__ import annotations

import math

from scfgjit.core.compiler.intrinsics import scramble
from scfgjit.core.jit import inline, kernel
from scfgjit.core.keys import KeyTable, extend_hash, intern
from scfgjit.core.structs import NONE, Struct, part, record, scratch
from scfgjit.grammar.glue import BARE_BEGIN, BARE_END, BARE_WORD, JOIN, WHOLE
from scfgjit.search.costs.choices import first_choice
from scfgjit.search.prefix.items import new_item, offer_arc
from scfgjit.search.prefix.loose_alignment import (
    STACK_SIZE,
    LooseAlignment,
    cover,
    estimate_rest,
    jump_score,
)

# The item that has written the whole prefix and translated these words, which are `count` in all.
_COVERAGE = record(covered="i8", frontier="i4", count="i4", item="i4")


class Remainder(Struct):
    """The workspace of `build_remainder`.

    The typed pieces have input positions past the sentence's own. That of `first_state` is
    `first_position`, and each later word's follows. A stump counts as one word.
    """

    aligner = part(LooseAlignment)
    first_state: int
    first_position: int
    best_merit: float
    keys = part(KeyTable, emptied=True)  # numbers the coverages
    coverages = scratch(_COVERAGE, 1 << 8)


@kernel
def _offer_system_arc(
    remainder: Remainder, item: int, rule: int, left: int, right: int, bonus: float
) -> None:
    """Offer an item an arc of WHOLE over `left`, or of JOIN over both. A child may be ~node."""
    work = remainder.aligner.work
    forest, items = work.finder.forest, work.items
    bundle = forest.system_bundles[rule]
    choice = first_choice(work.matches.choices, bundle)
    score = work.matches.choices.rows[choice].score + bonus
    items.fillers.resize(0)
    for gap in range(1 if rule == WHOLE else 2):
        child = right if gap else left
        items.fillers.append(child)
        score += items.items[child].score if child >= 0 else forest.node_inside[~child]
    offer_arc(items, item, score, bundle, 0, NONE, bonus)


@kernel
def _new_item(remainder: Remainder, start: int, end: int) -> int:
    forest, items = remainder.aligner.work.finder.forest, remainder.aligner.work.items
    label = forest.costs.bundles[forest.system_bundles[JOIN]].label
    return new_item(items, label, start, end, 0, items.final)


@kernel
def _leaf(remainder: Remainder, rule: int, start: int, end: int, score: float) -> int:
    """Add an item that copies a position by one of the BARE rules, for the given score."""
    work = remainder.aligner.work
    bundle = work.finder.forest.system_bundles[rule]
    choice = first_choice(work.matches.choices, bundle)
    item = _new_item(remainder, start, end)
    work.items.fillers.resize(0)
    bonus = score - work.matches.choices.rows[choice].score
    offer_arc(work.items, item, score, bundle, 0, start, bonus)
    work.items.order.append(item)
    return item


@kernel
def _item_of(remainder: Remainder, frontier: int, covered: int) -> int:
    """Return the item of a coverage, which is added if it is new."""
    number = intern(remainder.keys, extend_hash(scramble(covered), frontier))
    if number == len(remainder.coverages):
        coverage = remainder.coverages.new()
        coverage.frontier, coverage.covered, coverage.count = frontier, covered, frontier
        coverage.item = _new_item(remainder, 0, frontier)
        while covered:
            coverage.count += covered & 1
            covered >>= 1
    return remainder.coverages[number].item


@inline
def _typed_piece(remainder: Remainder, number: int) -> int:
    """Add the item that writes a hypothesis' words. The end of its span names the hypothesis."""
    aligner = remainder.aligner
    state = min(number // STACK_SIZE, len(aligner.work.matches.automaton.words) + 2)
    position = remainder.first_position + state - remainder.first_state
    return _leaf(remainder, BARE_WORD, position, number, aligner.hypotheses[number].score)


@kernel
def _end_prefix(remainder: Remainder, number: int, begin: int) -> None:
    """Offer each good way from a hypothesis to the end of the prefix. `begin` writes `<s>`.

    If `begin` is NONE, only raise `best_merit`.
    """
    aligner, items = remainder.aligner, remainder.aligner.work.items
    hypothesis, state = aligner.hypotheses[number], number // STACK_SIZE
    if state == items.final:
        bonus = jump_score(aligner, max(hypothesis.end, hypothesis.frontier), hypothesis.frontier)
        remainder.best_merit = max(remainder.best_merit, hypothesis.merit + bonus)
        if begin != NONE and hypothesis.merit + bonus > remainder.best_merit - items.threshold:
            item = _item_of(remainder, hypothesis.frontier, hypothesis.covered)
            _offer_system_arc(remainder, item, JOIN, begin, _typed_piece(remainder, number), bonus)
    head = NONE
    step = aligner.first_step[state]
    while step != NONE:
        last = items.items[step]
        frontier, covered = cover(hypothesis.frontier, hypothesis.covered, last.start, last.end)
        if frontier != NONE and last.last_state == items.final:
            bonus = jump_score(aligner, hypothesis.end, last.start)
            bonus += jump_score(aligner, max(last.end, frontier), frontier)
            merit = hypothesis.score + last.score + bonus
            merit += estimate_rest(aligner, frontier, covered)
            remainder.best_merit = max(remainder.best_merit, merit)
            if begin != NONE and merit > remainder.best_merit - items.threshold:
                if head == NONE:
                    head = _new_item(remainder, 0, hypothesis.frontier)
                    typed = _typed_piece(remainder, number)
                    _offer_system_arc(remainder, head, JOIN, begin, typed, 0.0)
                    items.order.append(head)
                item = _item_of(remainder, frontier, covered)
                _offer_system_arc(remainder, item, JOIN, head, step, bonus)
        step = aligner.next_step[step]


@kernel
def _extend(remainder: Remainder, number: int) -> None:
    """Join to a coverage each piece that starts at its frontier."""
    aligner, forest = remainder.aligner, remainder.aligner.work.finder.forest
    coverage = remainder.coverages[number]
    start = coverage.frontier
    has_word = False
    for cell in range(aligner.cell_ranges[start].first, aligner.cell_ranges[start].end):
        frontier, covered = cover(start, coverage.covered, start, forest.cells[cell].end)
        if frontier != NONE and aligner.pieces[cell] != NONE:
            has_word |= forest.cells[cell].end == start + 1
            item = _item_of(remainder, frontier, covered)
            _offer_system_arc(remainder, item, JOIN, coverage.item, ~aligner.pieces[cell], 0.0)
    if not has_word:
        frontier, covered = cover(start, coverage.covered, start, start + 1)
        copy = _leaf(remainder, BARE_WORD, start, start + 1, aligner.alone[start])
        item = _item_of(remainder, frontier, covered)
        _offer_system_arc(remainder, item, JOIN, coverage.item, copy, 0.0)


@kernel
def build_remainder(remainder: Remainder) -> int:
    """Return the goal's item, or NONE if no hypothesis gets to the end of the prefix."""
    aligner, items = remainder.aligner, remainder.aligner.work.items
    last = len(aligner.rest) - 1  # the position of `</s>`
    remainder.best_merit = -math.inf
    for begin in (NONE, _leaf(remainder, BARE_BEGIN, 0, 1, 0.0)):
        for number in range(remainder.first_state * STACK_SIZE, len(aligner.hypotheses)):
            if aligner.hypotheses[number].merit > -math.inf:
                _end_prefix(remainder, number, begin)
    if len(remainder.coverages) == 0:
        return NONE
    for count in range(last + 1):
        for number in range(len(remainder.coverages)):
            if remainder.coverages[number].count == count:
                items.order.append(remainder.coverages[number].item)
                if count < last:
                    _extend(remainder, number)
    end = _leaf(remainder, BARE_END, last, last + 1, 0.0)
    sentence, goal = _new_item(remainder, 0, last + 1), _new_item(remainder, 0, last + 1)
    _offer_system_arc(remainder, sentence, JOIN, _item_of(remainder, last, 0), end, 0.0)
    _offer_system_arc(remainder, goal, WHOLE, sentence, NONE, 0.0)
    items.order.append(sentence)
    items.order.append(goal)
    return goal
