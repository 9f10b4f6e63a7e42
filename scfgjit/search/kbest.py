"""Extracts k-best lists from the chart lazily (Huang & Chiang 2005, algorithm 3).

A chart *item* is a span with a label and LM states. An *application* is one way to build it: a row
`[forest edge, choice of rule, child per gap]` in a flat vector (see chart.py). A *derivation* of an
item is an application whose children are derivations. The first derivations are numbered like the
items: derivation i is the best of item i. So the chart's applications, whose children are items,
can be used as they are. An item's later derivations are linked to its first by `next`. Candidates
for the next one wait in the item's skew heap. Kernels cannot recurse, so a stack replaces the
paper's recursion.

For lists of distinct strings, repeated strings are dropped at every item, and not only at the goal
as in Moses. That keeps such lists cheap however ambiguous the grammar is. Strings are compared by a
64-bit hash.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.compiler.intrinsics import multiply_add, scramble
from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.keys import KeyTable, add, find
from scfgjit.core.structs import NONE, Struct, part, record, scratch
from scfgjit.core.vocabulary import COPY, END
from scfgjit.search.beam import Beam
from scfgjit.search.budget import MAX_VECTOR_BYTES, SearchBudget, spend
from scfgjit.search.chart import CHILDREN_COLUMN, CHOICE_COLUMN, EDGE_COLUMN, EMPTY_ITEM
from scfgjit.search.costs.choices import target_end
from scfgjit.search.readout import STEP, Readout, find_fillers, read_out, rule_of

_NOT_YET = -2  # not computed yet, whereas NONE means that there is none
_HASH_BASE = 0x2545F4914F6CDD1D  # of the polynomial hash of a string; any large odd number would do

DERIVATION = record(
    score="f8",
    text_hash="i8",  # a polynomial hash of its words; only for distinct lists
    shift="i8",  # _HASH_BASE to the power of the number of its words, for concatenating hashes
    item="i4",  # the chart item that it derives
    next="i4",  # the item's next best derivation, NONE or _NOT_YET
    # The first gap in which its successors have yet to try the child's next derivation. A
    # successor never goes back to an earlier gap, so no candidate is made twice.
    gap="i4",
    left="i4",  # its two children in the skew heap, while it is a candidate
    right="i4",
)
# The state of the enumeration for one chart item.
QUEUE = record(
    heap="i4",  # the root of its heap of candidates, or NONE
    last="i4",  # the last derivation in its list so far
    expanding="i4",  # the derivation last taken from the heap; _NOT_YET before the heap is seeded
)


class KBest(Struct):
    """The workspace of `list_derivations`."""

    beam: Beam
    budget = part(SearchBudget)
    readout = part(Readout)
    distinct: int  # whether to drop derivations that repeat a string
    applications = scratch(np.int32, 1 << 20)  # the chart's, then those of later derivations
    derivations = scratch(DERIVATION, 1 << 18)
    application = scratch(np.int32, 1 << 18)  # per derivation: its row in `applications`
    queues = scratch(QUEUE, 1 << 18)  # per item
    waiting = scratch(np.int32, 1 << 12)  # a stack of items whose next derivation is needed
    seen = part(KeyTable, emptied=True)  # hashes of the pairs of an item and a string so far

    largest_vector = MAX_VECTOR_BYTES


@kernel
def _hash_text(kbest: KBest, derivation: int) -> None:
    """Set a derivation's `text_hash` and `shift` from its words and its children's hashes."""
    beam = kbest.beam
    forest = beam.forest
    applications = kbest.applications
    choices = beam.choices
    application = kbest.application[derivation]
    readout = kbest.readout
    rule = rule_of(beam, applications, application)
    # This lists in `readout.fillers` the derivation that fills each gap of the rule.
    find_fillers(readout, applications, kbest.application, application)
    text_hash = 0
    shift = 1
    if rule == NONE:
        # The item's label was made by binarization, and it has no target side. Its fillers need not
        # be adjacent in the target text, so they are hashed as a sequence of separate strings. The
        # `^ 1` makes an empty string count too.
        for gap in range(len(readout.fillers)):
            filler = kbest.derivations[readout.fillers[gap].child]
            text_hash = scramble(multiply_add(text_hash, _HASH_BASE, filler.text_hash ^ 1))
        kbest.derivations[derivation].text_hash = text_hash
        return
    choice = applications[application + CHOICE_COLUMN]
    for at in range(choices.rows[choice].target, target_end(choices, choice)):
        symbol = choices.targets[at]
        if symbol < 0:  # a gap, stored as ~(its number on the source side)
            child = kbest.derivations[readout.fillers[~symbol].child]
            text_hash = multiply_add(text_hash, child.shift, child.text_hash)
            shift = multiply_add(shift, child.shift, 0)
        elif symbol > END:  # <s> and </s> have the lowest numbers, and are left out
            if symbol == COPY:
                # A copied input word. An edge without gaps has its position in `children`.
                edge = forest.edges[applications[application + EDGE_COLUMN]]
                symbol = beam.pass_through_words.words[edge.children]
            text_hash = multiply_add(text_hash, _HASH_BASE, scramble(symbol))
            shift = multiply_add(shift, _HASH_BASE, 0)
    kbest.derivations[derivation].text_hash = text_hash
    kbest.derivations[derivation].shift = shift


@kernel
def _is_new(kbest: KBest, number: int) -> bool:
    """Record a derivation's string, and return whether its item has not had that string before."""
    derivation = kbest.derivations[number]
    key = multiply_add(scramble(derivation.text_hash), 1, derivation.item)
    if find(kbest.seen, key) != NONE:
        return False
    add(kbest.seen, key)
    return True


@kernel
def _meld(kbest: KBest, first: int, second: int) -> int:
    """Merge two skew heaps of derivations, either of which may be NONE, and return the new root."""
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
        parent = first
        top = derivations[first]
        first = top.right
        top.right = top.left
    return root


@kernel
def _add_derivation(kbest: KBest, item: int, application: int, score: float, gap: int) -> int:
    """Add a derivation, not yet in any heap or list, and return its number."""
    derivation = kbest.derivations.new()
    derivation.score = score
    derivation.item = item
    derivation.next = _NOT_YET
    derivation.gap = gap
    derivation.left = derivation.right = NONE
    kbest.application.append(application)
    return len(kbest.application) - 1


@inline
def _seed_heap(kbest: KBest, item: int) -> None:
    """Start an item's heap with its other arcs: the hypotheses that lost in recombination."""
    chart = kbest.beam.chart
    queue = kbest.queues[item]
    queue.expanding = item  # Derivation number `item` is the item's best.
    if kbest.distinct:
        _is_new(kbest, item)  # This records the best derivation's string.
    arc_number = chart.items[item].arcs
    while arc_number != NONE:
        arc = chart.arcs[arc_number]
        if arc.application != chart.item_application[item]:
            queue.heap = _meld(
                kbest, queue.heap, _add_derivation(kbest, item, arc.application, arc.score, 0)
            )
        arc_number = arc.next


@inline
def _push_successors(kbest: KBest, item: int) -> int:
    """Push the successors of the derivation that was last taken from the item's heap.

    A successor replaces one child by that child's next derivation. If that is not known yet, return
    the child's item: the caller finds its next derivation and calls again. Otherwise return NONE.
    """
    beam = kbest.beam
    queue = kbest.queues[item]
    applications = kbest.applications
    derivation = kbest.derivations[queue.expanding]
    parent_row = kbest.application[queue.expanding]
    rank = beam.forest.edges[applications[parent_row + EDGE_COLUMN]].rank
    while derivation.gap < rank:
        child = kbest.derivations[applications[parent_row + CHILDREN_COLUMN + derivation.gap]]
        if child.next == _NOT_YET:
            return child.item
        if child.next != NONE:
            application = applications.grow(CHILDREN_COLUMN + rank)
            for column in range(CHILDREN_COLUMN + rank):
                applications[application + column] = applications[parent_row + column]
            applications[application + CHILDREN_COLUMN + derivation.gap] = child.next
            score = derivation.score + (kbest.derivations[child.next].score - child.score)
            successor = _add_derivation(kbest, item, application, score, derivation.gap)
            queue.heap = _meld(kbest, queue.heap, successor)
        derivation.gap += 1
    return NONE


@kernel
def _find_next(kbest: KBest, item: int) -> None:
    """Append the next best derivation to an item's list, or end the list with NONE."""
    waiting = kbest.waiting
    waiting.resize(0)
    waiting.append(item)
    while len(waiting):
        spend(kbest.budget, 1)
        item = waiting[len(waiting) - 1]
        queue = kbest.queues[item]
        if queue.expanding == _NOT_YET:
            _seed_heap(kbest, item)
        awaited = _push_successors(kbest, item)
        if awaited != NONE:
            waiting.append(awaited)
            continue
        popped = queue.heap
        if popped != NONE:
            queue.heap = _meld(
                kbest, kbest.derivations[popped].left, kbest.derivations[popped].right
            )
            queue.expanding = popped
            if kbest.distinct:
                _hash_text(kbest, popped)
                # A repeated string stays out of the list, but its successors may be new.
                if not _is_new(kbest, popped):
                    continue
        kbest.derivations[queue.last].next = popped
        queue.last = popped
        waiting.resize(len(waiting) - 1)


@inline
def _add_best_derivations(kbest: KBest) -> None:
    """Copy the chart's applications, and make each item's best derivation and its queue."""
    chart = kbest.beam.chart
    kbest.applications.resize(len(chart.applications))
    for at in range(len(chart.applications)):
        kbest.applications[at] = chart.applications[at]
    for item in range(len(chart.items)):
        _add_derivation(kbest, item, chart.item_application[item], chart.items[item].score, 0)
        if kbest.distinct and item != EMPTY_ITEM:
            _hash_text(kbest, item)
        queue = kbest.queues.new()
        queue.heap = NONE
        queue.last = item
        queue.expanding = _NOT_YET


@entry
def list_derivations(kbest: KBest, goal: int, k: int) -> int:
    """Link up to k derivations of the chart item `goal` into a list, and return their number."""
    _add_best_derivations(kbest)
    last = goal
    count = 1
    while count < k:
        _find_next(kbest, goal)
        last = kbest.derivations[last].next
        if last == NONE:
            break
        count += 1
    return count


class DerivationList(Struct):
    """The result of `read_list`: the steps and words of many derivations, end to end.

    Derivation d has `steps[step_starts[d]:step_starts[d + 1]]`, and likewise for its words and its
    lattice path. The `children` of a step count from the start of its own derivation.
    """

    readout = part(Readout)
    scores = scratch(np.float64, 1 << 10)
    step_starts = scratch(np.int64, 1 << 10)
    steps = scratch(STEP, 1 << 16)
    word_starts = scratch(np.int64, 1 << 10)
    words = scratch(np.int32, 1 << 16)
    path_starts = scratch(np.int64, 1 << 10)  # into `readout.path`


@entry
def read_list(output: DerivationList, kbest: KBest, derivation: int, count: int) -> None:
    """Read out `count` linked derivations. The first, `derivation`, has the goal item's number."""
    readout = output.readout
    output.step_starts.append(0)
    output.word_starts.append(0)
    output.path_starts.append(0)
    for _ in range(count):
        readout.steps.resize(0)
        readout.words.resize(0)
        read_out(readout, kbest.applications, kbest.application, derivation)
        for at in range(len(readout.steps)):
            step = readout.steps[at]
            copy = output.steps.new()
            copy.rule = step.rule
            copy.start = step.start
            copy.end = step.end
            copy.children = step.children
            copy.application = step.application
        for at in range(len(readout.words)):
            output.words.append(readout.words[at])
        output.step_starts.append(len(output.steps))
        output.word_starts.append(len(output.words))
        output.path_starts.append(len(readout.path))
        output.scores.append(kbest.derivations[derivation].score)
        derivation = kbest.derivations[derivation].next
