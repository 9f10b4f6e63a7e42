"""Lazy k-best derivations (Huang & Chiang 2005, algorithm 3), all or with distinct strings.

Derivation i is item i's best, so the chart's applications already name derivations as their
children. An item's later derivations are linked to its first by `next`, and wait for their
turn in its skew heap. Repeated strings are dropped at every item, not only at the goal, which
keeps distinct lists cheap however ambiguous the grammar is.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.compiler.intrinsics import multiply_add, scramble
from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.keys import KeyTable, add, find
from scfgjit.core.structs import NONE, Struct, part, record, scratch
from scfgjit.core.vocabulary import COPY, END
from scfgjit.search.beam import Beam
from scfgjit.search.budget import LARGEST_ARENA, SearchBudget, spend
from scfgjit.search.chart import CHILDREN_COLUMN, CHOICE_COLUMN, EDGE_COLUMN, NO_WORDS
from scfgjit.search.costs.choices import target_end
from scfgjit.search.readout import STEP, Readout, find_fillers, read_out, rule_of

_NOT_YET = -2
_BASE = 0x2545F4914F6CDD1D

DERIVATION = record(
    score="f8",
    spelling="i8",  # a polynomial hash of its words,
    shift="i8",  # and the base to the power of their number
    item="i4",
    next="i4",
    gap="i4",  # the next gap in which to try the child's next derivation
    left="i4",
    right="i4",
)
# `expanding` is the derivation last taken from the heap, or _NOT_YET before the heap is seeded.
QUEUE = record(heap="i4", last="i4", expanding="i4")


class KBest(Struct):
    beam: Beam
    budget = part(SearchBudget)
    readout = part(Readout)
    distinct: int
    applications = scratch(np.int32, 1 << 20)  # the chart's, then those of later derivations
    derivations = scratch(DERIVATION, 1 << 18)
    application = scratch(np.int32, 1 << 18)  # per derivation
    queues = scratch(QUEUE, 1 << 18)  # per item
    waiting = scratch(np.int32, 1 << 12)  # a stack of items that owe their next derivation
    seen = part(KeyTable, emptied=True)

    largest_vector = LARGEST_ARENA


@kernel
def _spell(kbest: KBest, number: int) -> None:
    beam = kbest.beam
    forest, applications, choices = beam.forest, kbest.applications, beam.choices
    application = kbest.application[number]
    readout, rule = kbest.readout, rule_of(beam, applications, application)
    find_fillers(readout, applications, kbest.application, application)
    spelling, shift = 0, 1
    if rule == NONE:  # a virtual item's fillers need not stand together in the text
        for gap in range(len(readout.fillers)):
            filler = kbest.derivations[readout.fillers[gap].child]
            spelling = scramble(multiply_add(spelling, _BASE, filler.spelling ^ 1))
        kbest.derivations[number].spelling = spelling
        return
    choice = applications[application + CHOICE_COLUMN]
    for at in range(choices.rows[choice].target, target_end(choices, choice)):
        symbol = choices.targets[at]
        if symbol < 0:
            child = kbest.derivations[readout.fillers[~symbol].child]
            spelling = multiply_add(spelling, child.shift, child.spelling)
            shift = multiply_add(shift, child.shift, 0)
        elif symbol > END:
            if symbol == COPY:
                edge = forest.edges[applications[application + EDGE_COLUMN]]
                symbol = beam.copies.words[edge.children]
            spelling = multiply_add(spelling, _BASE, scramble(symbol))
            shift = multiply_add(shift, _BASE, 0)
    kbest.derivations[number].spelling = spelling
    kbest.derivations[number].shift = shift


@kernel
def _is_new(kbest: KBest, number: int) -> bool:
    derivation = kbest.derivations[number]
    key = multiply_add(scramble(derivation.spelling), 1, derivation.item)
    if find(kbest.seen, key) != NONE:
        return False
    add(kbest.seen, key)
    return True


@kernel
def _meld(kbest: KBest, first: int, second: int) -> int:
    derivations = kbest.derivations
    root = parent = NONE
    while first != NONE or second != NONE:
        if first == NONE or (
            second != NONE and derivations[second].score > derivations[first].score
        ):
            first, second = second, first
        if parent == NONE:
            root = first
        else:
            derivations[parent].left = first
        if second == NONE:
            break
        parent, top = first, derivations[first]
        first, top.right = top.right, top.left
    return root


@kernel
def _create(kbest: KBest, item: int, application: int, score: float, gap: int) -> int:
    derivation = kbest.derivations.new()
    derivation.score = score
    derivation.item = item
    derivation.next = _NOT_YET
    derivation.gap = gap
    derivation.left = derivation.right = NONE
    kbest.application.append(application)
    return len(kbest.application) - 1


@inline
def _seed(kbest: KBest, item: int) -> None:
    chart, queue = kbest.beam.chart, kbest.queues[item]
    queue.expanding = item
    if kbest.distinct:
        _is_new(kbest, item)
    number = chart.items[item].arcs
    while number != NONE:
        arc = chart.arcs[number]
        if arc.application != chart.item_application[item]:
            queue.heap = _meld(
                kbest, queue.heap, _create(kbest, item, arc.application, arc.score, 0)
            )
        number = arc.next


@inline
def _expand(kbest: KBest, item: int) -> int:
    """Queue the successors of the last derivation taken. Return an item to wait for, or NONE."""
    beam, queue = kbest.beam, kbest.queues[item]
    applications = kbest.applications
    derivation, origin = kbest.derivations[queue.expanding], kbest.application[queue.expanding]
    rank = beam.forest.edges[applications[origin + EDGE_COLUMN]].rank
    while derivation.gap < rank:
        child = kbest.derivations[applications[origin + CHILDREN_COLUMN + derivation.gap]]
        if child.next == _NOT_YET:
            return child.item
        if child.next != NONE:
            application = applications.grow(CHILDREN_COLUMN + rank)
            for column in range(CHILDREN_COLUMN + rank):
                applications[application + column] = applications[origin + column]
            applications[application + CHILDREN_COLUMN + derivation.gap] = child.next
            score = derivation.score + (kbest.derivations[child.next].score - child.score)
            successor = _create(kbest, item, application, score, derivation.gap)
            queue.heap = _meld(kbest, queue.heap, successor)
        derivation.gap += 1
    return NONE


@kernel
def _find_next(kbest: KBest, item: int) -> None:
    waiting = kbest.waiting
    waiting.resize(0)
    waiting.append(item)
    while len(waiting):
        spend(kbest.budget, 1)
        item = waiting[len(waiting) - 1]
        queue = kbest.queues[item]
        if queue.expanding == _NOT_YET:
            _seed(kbest, item)
        awaited = _expand(kbest, item)
        if awaited != NONE:
            waiting.append(awaited)
            continue
        taken = queue.heap
        if taken != NONE:
            queue.heap = _meld(kbest, kbest.derivations[taken].left, kbest.derivations[taken].right)
            queue.expanding = taken
            if kbest.distinct:
                _spell(kbest, taken)
                if not _is_new(kbest, taken):
                    continue
        kbest.derivations[queue.last].next = taken
        queue.last = taken
        waiting.resize(len(waiting) - 1)


@inline
def _start(kbest: KBest) -> None:
    chart = kbest.beam.chart
    kbest.applications.resize(len(chart.applications))
    for at in range(len(chart.applications)):
        kbest.applications[at] = chart.applications[at]
    for item in range(len(chart.items)):
        _create(kbest, item, chart.item_application[item], chart.items[item].score, 0)
        if kbest.distinct and item != NO_WORDS:
            _spell(kbest, item)
        queue = kbest.queues.new()
        queue.heap = NONE
        queue.last = item
        queue.expanding = _NOT_YET


@entry
def list_derivations(kbest: KBest, goal: int, k: int) -> int:
    """Link up to k derivations to the goal's first; return how many there are."""
    _start(kbest)
    last, count = goal, 1
    while count < k:
        _find_next(kbest, goal)
        last = kbest.derivations[last].next
        if last == NONE:
            break
        count += 1
    return count


class Listing(Struct):
    """Derivations end to end. Each one's steps are numbered from 0."""

    readout = part(Readout)
    scores = scratch(np.float64, 1 << 10)
    step_starts = scratch(np.int64, 1 << 10)
    steps = scratch(STEP, 1 << 16)
    word_starts = scratch(np.int64, 1 << 10)
    words = scratch(np.int32, 1 << 16)
    path_starts = scratch(np.int64, 1 << 10)  # into the readout's paths


@entry
def read_list(listing: Listing, kbest: KBest, number: int, count: int) -> None:
    """The first derivation has the number of the goal's item."""
    readout = listing.readout
    listing.step_starts.append(0)
    listing.word_starts.append(0)
    listing.path_starts.append(0)
    for _ in range(count):
        readout.steps.resize(0)
        readout.words.resize(0)
        read_out(readout, kbest.applications, kbest.application, number)
        for at in range(len(readout.steps)):
            step, copy = readout.steps[at], listing.steps.new()
            copy.rule, copy.start, copy.end = step.rule, step.start, step.end
            copy.children, copy.application = step.children, step.application
        for at in range(len(readout.words)):
            listing.words.append(readout.words[at])
        listing.step_starts.append(len(listing.steps))
        listing.word_starts.append(len(listing.words))
        listing.path_starts.append(len(readout.path))
        listing.scores.append(kbest.derivations[number].score)
        number = kbest.derivations[number].next
