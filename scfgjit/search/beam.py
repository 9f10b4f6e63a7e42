"""The search with the LM in one edge.

An edge is a cube whose axes are its bundle's choices and each child's items, all best first. A
place on an axis *costs* the logarithm of its rank plus a multiple of the score that it lacks of
the first: roughly, minus the log odds that the best translation has it. All points whose costs
the edge's allowance pays for are scored. Unlike cube pruning this needs no heap, and the seams
that a row of points shares are scored once. The ranks bound the work, whatever the scores are.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.compiler.intrinsics import scramble
from scfgjit.core.jit import inline, kernel
from scfgjit.core.structs import Struct, part, record, scratch
from scfgjit.lm.carry import EMPTY, WALL, Scorer, join
from scfgjit.search.budget import LARGEST_ARENA, SearchBudget, spend
from scfgjit.search.chart import (
    CHILDREN_COLUMN,
    CHOICE_COLUMN,
    EDGE_COLUMN,
    NO_WORDS,
    Chart,
    offer,
    rank_step,
)
from scfgjit.search.costs.choices import (
    Choices,
    weigh_next,
    writes_words,
)
from scfgjit.search.costs.weighing import COPIED_WORD, LAST_PIECE
from scfgjit.search.outside import Margins
from scfgjit.search.parsing.forest import Forest
from scfgjit.search.parsing.placements import score_of
from scfgjit.search.pass_through import PassThroughWords

_CYCLE = -1
_SPARED_WIDTH = 0.3  # a second LM seldom lifts a point from this lowest part of the beam
_CHOICE_RANK = 0.4  # the weight of a choice's log rank, where an item's is 1

# `items` is the first of those that parents may use now. The rest serves the unary layers.
FILLED_NODE = record(best="f8", items="i4", next_items="i4", layers="i4", pops="i4")


class Beam(Struct):
    forest: Forest
    margins: Margins
    copies: PassThroughWords
    choices = part(Choices)
    budget = part(SearchBudget)
    chart = part(Chart)
    scorer = part(Scorer)
    sides = scratch(record(left="i8", right="i8", weight="f8"), 4)  # per model
    max_chain: int
    pops: int  # points scored
    width: float  # of the node that is being filled
    floor: float  # its best score so far, less that
    hope: float

    nodes = scratch(FILLED_NODE, 1 << 16)
    layers = scratch(record(items="i4", next="i4"), 1 << 10)
    spent = scratch(np.float64, 1 << 8)  # per column of a point: by it and those before it

    largest_vector = LARGEST_ARENA


@inline
def _join_the_rest(beam: Beam, point: int, last_gap: int, at: int, before: int) -> float:
    """Join the pieces on each side of the last gap into `sides`, and return their score."""
    chart, pieces = beam.chart, beam.choices.pieces
    total = 0.0
    for model in range(chart.lm_count):
        side, carry, changes = beam.sides[model], before, 0.0
        side.left = EMPTY
        while pieces[at] != LAST_PIECE:
            piece = pieces[at]
            at += 1
            if piece == ~last_gap and piece < 0:
                side.left, carry = carry, EMPTY
                continue
            if piece == COPIED_WORD:
                start = beam.forest.edges[chart.applications[point + EDGE_COLUMN]].children
                piece = beam.copies.carries[start * chart.lm_count + model]
                total += beam.copies.scores[start] if model == 0 else 0.0
            elif piece < 0:
                child = chart.applications[point + CHILDREN_COLUMN + ~piece]
                piece = chart.item_carries[child * chart.lm_count + model]
            if carry == EMPTY:
                carry = piece
            else:
                carry, change = join(beam.scorer, carry, piece)
                changes += change
        at += 1
        side.right = carry
        total += changes * side.weight
    return total


@inline
def _join_the_last(beam: Beam, item: int, score: float) -> float:
    """Put an item between `sides`; leave the carries in the chart and return the LM's change.

    That is -inf where the first models leave the score so low that the others are not asked.
    """
    chart, total = beam.chart, 0.0
    for model in range(chart.lm_count):
        if model and score + total - beam.floor < _SPARED_WIDTH * beam.width:
            return -math.inf
        side, carry = beam.sides[model], chart.item_carries[item * chart.lm_count + model]
        if side.left != EMPTY:
            carry, change = join(beam.scorer, side.left, carry)
            total += change * side.weight
        if carry == EMPTY:
            carry = side.right
        elif side.right != EMPTY:
            carry, change = join(beam.scorer, carry, side.right)
            total += change * side.weight
        chart.carries[model] = carry
    return total


@kernel
def _chain_key(beam: Beam, application: int, depth: int) -> int:
    """_CYCLE if a unary chain has come back to a label without adding a word.

    Otherwise a hash of the labels that it may not come back to.
    """
    forest, chart = beam.forest, beam.chart
    label = forest.edges[chart.applications[application + EDGE_COLUMN]].label
    key = 0
    for _ in range(depth):
        edge = forest.edges[chart.applications[application + EDGE_COLUMN]]
        choice = chart.applications[application + CHOICE_COLUMN]
        if writes_words(beam.choices, choice) or not forest.costs.bundles[edge.bundle].is_cyclic:
            break
        below = forest.node_label[forest.children[edge.children]]
        if below == label:
            return _CYCLE
        key ^= scramble(below + 1) >> 1 & ~(-1 << 62)
        application = chart.item_application[chart.applications[application + CHILDREN_COLUMN]]
    return key if beam.chart.keep_arcs or forest.costs.has_gainful_cycle else 0


@inline
def _choice_step(beam: Beam, bundle: int, choice: int, place: int, left: float) -> float:
    """What the next choice costs more. It is weighed only if `left` might pay for it."""
    row = beam.choices.rows[choice]
    step = _CHOICE_RANK * rank_step(beam.chart, place)
    if math.isnan(row.drop):
        if step > left:
            return step
        weigh_next(beam.choices, bundle, choice, place)
    return math.inf if row.drop == math.inf else step + beam.chart.slope * max(row.drop, 0.0)


@kernel
def _offer_point(beam: Beam, node: int, width: int, score: float, depth: int) -> None:
    """The last row of `applications`. If the chart keeps it, a copy becomes the last."""
    chart, applications = beam.chart, beam.chart.applications
    point = len(applications) - width
    for model in range(chart.lm_count if node == len(beam.nodes) - 1 else 0):
        chart.carries[model] = WALL
    key = _chain_key(beam, point, depth) if depth else 0
    if key != _CYCLE and offer(chart, point, score, key):
        beam.nodes[node].best = max(beam.nodes[node].best, score)
        beam.floor = beam.nodes[node].best - beam.width
        for column in range(width):
            applications.append(applications[point + column])


@inline
def _visit_row(
    beam: Beam, node: int, width: int, first: int, rest: float, left: float, depth: int
) -> int:
    """Score the items of the last gap from `first` on, between `sides`; return how many."""
    applications, items = beam.chart.applications, beam.chart.items
    item, step = first, 0.0
    while left >= 0 and rest + items[item].score >= beam.floor:
        score = rest + items[item].score
        score += _join_the_last(beam, item, score)
        if score >= beam.floor:
            if item != NO_WORDS:
                applications[len(applications) - 1] = item
            _offer_point(beam, node, width, score, depth)
        step = items[item].step
        left, item = left - step if step < math.inf else -1.0, item + 1
    beam.chart.is_cut |= step < math.inf
    return item - first


@inline
def visit_cube(beam: Beam, node: int, number: int, allowance: float, depth: int) -> int:
    """Offer the edge's points that its allowance pays for, and return how many those are.

    The point at hand is the last row of `applications`. Its columns turn like an odometer's.
    """
    forest, chart, spent = beam.forest, beam.chart, beam.spent
    applications, items, edge = chart.applications, chart.items, forest.edges[number]
    before = WALL if node == len(beam.nodes) - 1 else EMPTY
    rank, children = edge.rank, edge.children - CHILDREN_COLUMN
    width, outer = CHILDREN_COLUMN + rank, CHILDREN_COLUMN + max(rank - 1, 0)
    first = beam.nodes[forest.children[children + outer]].items if rank else NO_WORDS
    point = applications.grow(width)
    applications[point + EDGE_COLUMN] = number
    applications[point + CHOICE_COLUMN] = beam.choices.firsts[edge.bundle]
    spent.resize(width)
    on_arcs = score_of(forest.matcher, edge.match)
    spent[CHOICE_COLUMN], column, place, points = 0.0, CHOICE_COLUMN, 0, 0
    while column >= CHOICE_COLUMN:
        for later in range(column + 1, outer):
            applications[point + later] = beam.nodes[forest.children[children + later]].items
            spent[later] = spent[column]
        choice = beam.choices.rows[applications[point + CHOICE_COLUMN]]
        rest = choice.score + on_arcs
        for earlier in range(CHILDREN_COLUMN, outer):
            rest += items[applications[point + earlier]].score
        if rest + items[first].score + beam.hope >= beam.floor:
            seams = _join_the_rest(beam, point, rank - 1, choice.pieces, before)
            left = max(allowance - spent[outer - 1] + chart.slope * min(seams, 0.0), 0.0)
            visited = _visit_row(beam, node, width, first, rest + seams, left, depth)
            points, point = points + visited, len(applications) - width
            spend(beam.budget, max(visited, 1))
        elif column == CHOICE_COLUMN:  # all later points have lower estimates
            break
        column = outer - 1
        while column >= CHOICE_COLUMN:
            at, left = applications[point + column], allowance - spent[column]
            if column == CHOICE_COLUMN:
                step = _choice_step(beam, edge.bundle, at, place, left)
                at, place = choice.next, place + 1
            else:
                step, at = items[at].step, at + 1
            if step <= left and step < math.inf:
                applications[point + column] = at
                spent[column] += step
                break
            chart.is_cut |= step < math.inf
            column -= 1
    applications.resize(point)
    return points
