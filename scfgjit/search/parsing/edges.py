"""Recovers edges of the forest from the rows of scores that the first pass has left.

The first pass stores no edges. It keeps only best scores, in *rows* (rows.py) that have one score
for each end of a span. Each row was raised in several *ways*, and each way adds a number to another
row. For a *tail* (a rule without its leading gaps), a way is either a node followed by a tail that
awaits it, or a bundle of rules followed by its last run of gaps. For a *run*, it is a node followed
by a shorter run.

A depth-first walk along these ways, from a complete tail, meets the gaps of an edge from left to
right. A way's *loss* is how far it falls short of its row's score, and an edge's loss is the sum
along the walk. Every row has a way without loss. So the walk stops as soon as it has lost too much,
and never reaches a dead end: its work follows the edges that it returns, not those that exist.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.compiler.intrinsics import round_to_float32
from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.structs import NONE, Struct, part, record, scratch
from scfgjit.core.vectors import BLOCK, BLOCK_BITS
from scfgjit.search.budget import MAX_VECTOR_BYTES, SearchBudget, spend
from scfgjit.search.costs.sequences import find_sequence
from scfgjit.search.costs.table import bundles_starting_with
from scfgjit.search.parsing.forest import Forest
from scfgjit.search.parsing.placements import zone_admits
from scfgjit.search.parsing.rows import (
    EMPTY_RUN,
    RUN,
    Rows,
    ends_of,
    find_family,
    first_family,
    node_at,
    row_at,
    score_at,
)

_LOSS_CLASSES = 32  # ways are sorted by counting, into this many classes of loss

_WAY = record(
    least_loss="f4",  # a lower bound on its loss at any end; a row's ways are sorted by this
    score="f4",  # what it adds to `row`
    row="i4",
    scores="i4",  # these three are copied from `row`, which saves a cache miss
    first_block="i4",
    end_block="i4",
    origin="i4",  # a node, or ~(an entry of `Rows.applied`)
)
# A step of the walk: a row to take apart at one end, and how far its ways have been tried.
_FRAME = record(
    loss="f8",  # of the walk before this step
    score="f4",  # the row's, at `end`
    end="i4",
    way="i4",  # the next to try
    end_way="i4",
    child_count="i4",  # of the gaps that were filled before this step
    applied="i4",  # the rule's entry in `Rows.applied`, or NONE while the walk is in tails
    run="i4",  # the index of the rule's next run after this row's
)


class EdgeFinder(Struct):
    """The workspace in which edges are found and added to `forest`."""

    forest = part(Forest)
    budget = part(SearchBudget)
    # Per row: its range in `ways`. They are listed when the walk first needs them.
    ways_of = scratch(record(first="i4", end="i4"), 1 << 17)
    ways = scratch(_WAY, 1 << 18)
    candidates = scratch(_WAY, 1 << 14)  # the ways of one row, before they are sorted
    class_starts = scratch(np.int32, _LOSS_CLASSES + 2)
    frames = scratch(_FRAME, 1 << 8)
    children = scratch(np.int32, 1 << 8)  # the nodes that the walk has met
    edge_starts = scratch(np.int32, 1 << 12)  # per cell: its first edge, and its first unary one

    largest_vector = MAX_VECTOR_BYTES


@inline
def begin_finding(finder: EdgeFinder) -> None:
    """Prepare for the current forest. Call this first in an entry."""
    for _ in range(len(finder.forest.rows.rows)):
        finder.ways_of.new().first = NONE


@inline
def _add_candidate(finder: EdgeFinder, next_row: int, score: float, origin: int) -> None:
    """Note a way of raising the row whose ways are being listed."""
    finder.forest.rows.rows.prefetch(next_row)
    way = finder.candidates.new()
    way.score = score
    way.row = next_row
    way.origin = origin


@kernel
def _measure_candidates(finder: EdgeFinder, row: int) -> None:
    """Fill in the other fields of a row's ways. The first loop prefetches for the second."""
    rows = finder.forest.rows
    target = rows.rows[row]
    for number in range(len(finder.candidates)):
        way = finder.candidates[number]
        source = rows.rows[way.row]
        way.scores = source.scores
        way.first_block = source.first_block
        way.end_block = min(source.end_block, target.room)
        rows.scores.prefetch(way.scores + way.first_block * BLOCK)
        rows.scores.prefetch(way.scores + way.end_block * BLOCK - 1)
    for number in range(len(finder.candidates)):
        way = finder.candidates[number]
        first_end, blocks = way.first_block * BLOCK, way.end_block - way.first_block
        way.least_loss = math.inf
        if blocks > 0:  # The first pass has made this offer before, so it changes no score.
            way.least_loss = rows.scores.raise_blocks(
                target.scores + first_end, way.scores + first_end, blocks, way.score
            )


@kernel
def _sort_candidates(finder: EdgeFinder, row: int) -> None:
    """Store the candidates within the threshold as the row's ways, the most promising first."""
    threshold, starts = finder.forest.threshold, finder.class_starts
    class_width = threshold / _LOSS_CLASSES  # Without a threshold, all ways are in class 0.
    starts.resize(_LOSS_CLASSES + 2)
    for loss_class in range(len(starts)):
        starts[loss_class] = 0
    for number in range(len(finder.candidates)):
        if finder.candidates[number].least_loss < threshold:
            starts[int(finder.candidates[number].least_loss / class_width) + 1] += 1
    starts[0] = finder.ways_of[row].first = len(finder.ways)
    for loss_class in range(1, len(starts)):
        starts[loss_class] += starts[loss_class - 1]
    finder.ways_of[row].end = starts[len(starts) - 1]
    finder.ways.resize(finder.ways_of[row].end)
    for number in range(len(finder.candidates)):
        candidate = finder.candidates[number]
        if candidate.least_loss < threshold:
            loss_class = int(candidate.least_loss / class_width)
            way = finder.ways[starts[loss_class]]
            starts[loss_class] += 1
            way.least_loss = loss_class * class_width if loss_class else 0.0
            way.score = candidate.score
            way.row = candidate.row
            way.scores = candidate.scores
            way.first_block = candidate.first_block
            way.end_block = candidate.end_block
            way.origin = candidate.origin


@kernel
def _add_ways_by_node(finder: EdgeFinder, row: int, label_run: int, next_family: int) -> None:
    """List the ways of raising `row` by a node of one label, followed by a row of `next_family`."""
    rows = finder.forest.rows
    label_row = row_at(rows, label_run, rows.rows[row].start)
    if label_row == NONE:
        return
    first_split, end_split = ends_of(rows, label_row)
    spend(finder.budget, end_split - first_split)
    for split in range(first_split, end_split):
        score = rows.scores[rows.rows[label_row].scores + split]
        if score > -math.inf and row_at(rows, next_family, split) != NONE:
            node = node_at(rows, label_row, split)
            _add_candidate(finder, row_at(rows, next_family, split), score, node)


@kernel
def _list_ways(finder: EdgeFinder, row: int) -> None:
    """List the ways in which the first pass raised the row of a tail or of a run."""
    rows = finder.forest.rows
    family = rows.families[rows.rows[row].family]
    finder.candidates.resize(0)
    if family.zone == RUN:
        _add_ways_by_node(finder, row, family.first, family.rest)
    else:
        longer = family.longer
        while longer != NONE:
            _add_ways_by_node(finder, row, rows.families[longer].first, longer)
            longer = rows.families[longer].sibling
        number = rows.rows[row].applied
        while number != NONE:
            applied = rows.applied[number]
            _add_candidate(finder, applied.last_run, applied.score, ~number)
            number = applied.next
    _measure_candidates(finder, row)
    _sort_candidates(finder, row)


@inline
def _push(finder: EdgeFinder, row: int, end: int, loss: float, applied: int, run: int) -> None:
    """Add a step to the walk; see `_FRAME` for the arguments."""
    if finder.ways_of[row].first == NONE:
        _list_ways(finder, row)
    frame = finder.frames.new()
    frame.loss = loss
    frame.score = score_at(finder.forest.rows, row, end)
    frame.end = end
    frame.way = finder.ways_of[row].first
    frame.end_way = finder.ways_of[row].end
    frame.child_count = len(finder.children)
    frame.applied = applied
    frame.run = run
    spend(finder.budget, 1 + (frame.end_way - frame.way) // 4)


@inline
def _take_run_if_simple(finder: EdgeFinder, run_row: int, end: int) -> bool:
    """Add the node of a run of at most one gap to the children; return False for a longer run."""
    rows = finder.forest.rows
    family = rows.rows[run_row].family
    if rows.families[family].rest != NONE:
        return False
    if family != EMPTY_RUN:
        finder.children.append(node_at(rows, run_row, end))
    return True


@inline
def _enter_runs(finder: EdgeFinder, applied: int, run: int, end: int, loss: float) -> bool:
    """Go on with a rule's runs from number `run`, and return whether that completes the edge.

    If not, the first run that has a choice of borders becomes the next step of the walk. The last
    run stops at `end`.
    """
    rows, matcher = finder.forest.rows, finder.forest.matcher
    sequences = finder.forest.costs.sequences
    rule = rows.applied[applied]
    placement = matcher.placements[rule.placement]
    inner_count = placement.end_run - placement.first_run
    for number in range(run, inner_count + 1):
        row, run_end = rule.last_run, end
        if number < inner_count:
            inner = matcher.runs[placement.first_run + number]
            sequence = sequences.inner_runs[sequences.cuts[rule.bundle].inner_runs + number]
            row, run_end = row_at(rows, find_family(rows, sequence, RUN), inner.start), inner.end
        if not _take_run_if_simple(finder, row, run_end):
            _push(finder, row, run_end, loss, applied, number + 1)
            return False
    return True


@inline
def _add_edge(finder: EdgeFinder, head: int, applied: int, loss: float) -> None:
    """Add the edge that the walk has completed."""
    forest = finder.forest
    rule = forest.rows.applied[applied]
    placement = forest.matcher.placements[rule.placement]
    edge = forest.edges.new()
    edge.loss = loss
    edge.head = head
    edge.bundle = rule.bundle
    edge.rank = len(finder.children)
    edge.children = len(forest.children) if edge.rank else placement.position
    edge.match = placement.match
    for gap in range(edge.rank):
        forest.children.append(finder.children[gap])


@inline
def _push_complete_tails(finder: EdgeFinder, cell_number: int, node: int) -> None:
    """Start the walk at the node's complete tails, of which each zone may have one."""
    forest, rows = finder.forest, finder.forest.rows
    cell = forest.cells[cell_number]
    finder.children.resize(0)
    family = first_family(
        rows, find_sequence(forest.costs.sequences, forest.node_label[node], NONE)
    )
    while family != NONE:
        zone = rows.families[family].zone
        row = row_at(rows, family, cell.start)
        if zone != RUN and row != NONE and zone_admits(forest.matcher, zone, cell.start, cell.end):
            # A tail can beat its node, if the label was pruned and another rule brought it back.
            loss = max(forest.node_inside[node] - score_at(rows, row, cell.end), 0.0)
            if loss < forest.threshold:
                _push(finder, row, cell.end, loss, NONE, 0)
        family = rows.families[family].other_zone


@kernel
def find_edges(
    finder: EdgeFinder, cell: int, node: int, max_loss: float, allowance: float, sharpness: float
) -> None:
    """Add a node's edges that lose at most `max_loss` and that may get a share of `allowance`.

    Unary edges are left out. The outside pass gives an edge the weight exp(-sharpness * loss), and
    drops it if `allowance` plus the logarithm of its part of all weights is negative. The weights
    found so far already rule out most such edges. An edge without loss is always added.
    """
    rows, frames = finder.forest.rows, finder.frames
    span_end = finder.forest.cells[cell].end
    is_shared = allowance < math.inf and sharpness > 0
    if is_shared:
        max_loss = min(max_loss, allowance / sharpness)
    max_loss = max(max_loss, 0.0)
    total_weight = 0.0
    next_check = 1.5  # a logarithm is slow, so `max_loss` is lowered only when the total has grown
    _push_complete_tails(finder, cell, node)
    while len(frames):
        frame = frames[len(frames) - 1]
        slack = max_loss - frame.loss
        number = frame.way
        loss = math.inf
        while number < frame.end_way:
            way = finder.ways[number]
            if way.least_loss > slack:
                number = frame.end_way
                break
            if way.first_block <= frame.end >> BLOCK_BITS < way.end_block:
                # Rounding as the first pass did makes the loss of the best way exactly 0.
                offer = round_to_float32(way.score + rows.scores[way.scores + frame.end])
                loss = frame.score - offer
                if loss <= slack and loss < math.inf:
                    break
            number += 1
        if number == frame.end_way:
            frames.resize(len(frames) - 1)
            continue
        frame.way = number + 1
        way = finder.ways[number]
        loss += frame.loss
        finder.children.resize(frame.child_count)
        applied = frame.applied
        if way.origin < 0:  # the rule's leading gaps are filled, and its runs are next
            applied = ~way.origin
        else:
            finder.children.append(way.origin)
            if applied == NONE or not _take_run_if_simple(finder, way.row, frame.end):
                _push(finder, way.row, frame.end, loss, applied, frame.run)
                continue
        if _enter_runs(finder, applied, frame.run, span_end, loss):
            _add_edge(finder, node, applied, loss)
            if is_shared:
                total_weight += math.exp(-sharpness * loss)
                if total_weight >= next_check:
                    next_check = 1.5 * total_weight
                    affordable = (allowance - math.log(total_weight)) / sharpness
                    max_loss = max(min(max_loss, affordable), 0.0)


@inline
def _node_in(rows: Rows, label: int, start: int, end: int) -> int:
    """Return the node that has a label and a span, or NONE."""
    family = find_family(rows, find_sequence(rows.costs.sequences, label, NONE), RUN)
    row = NONE if family == NONE else row_at(rows, family, start)
    if row == NONE or score_at(rows, row, end) == -math.inf:
        return NONE
    return node_at(rows, row, end)


@kernel
def find_unary_edges(finder: EdgeFinder, cell_number: int) -> None:
    """Add a cell's unary edges that are within the threshold."""
    forest, costs = finder.forest, finder.forest.costs
    cell = forest.cells[cell_number]
    for table in range(len(forest.unary_patterns)):
        for child in range(cell.first_node, cell.end_node):
            pattern = forest.unary_patterns[table]
            first, end = bundles_starting_with(costs, pattern, forest.node_label[child])
            spend(finder.budget, end - first)
            for number in range(first, end):
                bundle = costs.bundles[number]
                head = _node_in(forest.rows, bundle.label, cell.start, cell.end)
                if head == NONE:  # a virtual label that was pruned, or a bundle without rules
                    continue
                inside = round_to_float32(forest.node_inside[child] + bundle.estimate)
                loss = max(forest.node_inside[head] - inside, 0.0)
                if loss < forest.threshold:
                    edge = forest.edges.new()
                    edge.loss = loss
                    edge.head = head
                    edge.bundle = number
                    edge.rank = 1
                    edge.children = len(forest.children)
                    edge.match = NONE
                    forest.children.append(child)


@entry
def find_all_edges(finder: EdgeFinder) -> None:
    """Give each cell all its edges that are within the threshold. The forest must have no goal."""
    forest = finder.forest
    begin_finding(finder)
    for number in range(len(forest.cells)):
        finder.edge_starts.append(len(forest.edges))
        for node in range(forest.cells[number].first_node, forest.cells[number].end_node):
            find_edges(finder, number, node, forest.threshold, math.inf, 0.0)
        finder.edge_starts.append(len(forest.edges))
        find_unary_edges(finder, number)
    finder.edge_starts.append(len(forest.edges))
    # The cells are changed last, since a try that runs out of room must leave them as they were.
    for number in range(len(forest.cells)):
        cell = forest.cells[number]
        cell.first_edge = finder.edge_starts[2 * number]
        cell.first_unary = finder.edge_starts[2 * number + 1]
        cell.end_edge = finder.edge_starts[2 * number + 2]
