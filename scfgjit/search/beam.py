"""Scores the hypotheses of one forest edge with the LM. This takes the place of cube pruning.

As in cube pruning, an edge is a cube. One axis has the edge's rules. These share a source side and
a left-hand side; together they are a *bundle*, and each is a *choice*. There is one more axis per
gap, with the *items* (recombined hypotheses) of the node that fills it. Every axis is sorted best
first, and a *point* of the cube is one hypothesis.

Cube pruning pops points from a heap until it reaches a pop limit. Here each edge has an *allowance*
from the outside pass (outside.py), and each index on an axis has a *cost*:

    ln(rank) + slope * (the axis' best score - this score)

Here the rank counts from 1, whereas an edge's `rank` in the code is its number of gaps. The cost is
roughly minus the log odds that the best translation uses that rule or item. A point costs the sum
over its axes, and every point whose cost is within the allowance is scored. For example, with two
gaps, tied scores and an allowance of ln 4, the pairs of item ranks for the best rule are those
whose product is at most 4. So the ranks bound the work, whatever the scores are.

Nested loops visit the points, with no heap. The points of a *row* differ only in the item of the
last gap. They share all other *seams*, the n-grams that cross from one *piece* of the target side
(a gap or a run of words) into the next, so those are scored once per row. A *carry* is an LM state
(lm/carry.py).
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.compiler.intrinsics import scramble
from scfgjit.core.jit import inline, kernel
from scfgjit.core.structs import NONE, Struct, part, record, scratch
from scfgjit.lm.carry import EMPTY_CARRY, NO_LEFT_CONTEXT, Scorer, join
from scfgjit.search.budget import SearchBudget, spend
from scfgjit.search.chart import (
    CHILDREN_COLUMN,
    CHOICE_COLUMN,
    EDGE_COLUMN,
    EMPTY_ITEM,
    Chart,
    offer,
    rank_step,
)
from scfgjit.search.costs.choices import (
    Choices,
    choice_at,
    weigh_next,
    writes_words,
)
from scfgjit.search.costs.weighing import COPIED_WORD, LAST_PIECE
from scfgjit.search.outside import Margins
from scfgjit.search.parsing.forest import Forest
from scfgjit.search.parsing.placements import score_of
from scfgjit.search.pass_through import PassThroughWords

_CYCLE = -1  # `_chain_key` returns this for an illegal unary cycle
# With several LMs: if a hypothesis is within this fraction of the beam's width from the floor after
# the LMs so far, it is dropped without asking the other LMs, which would seldom lift it.
_LOW_BEAM_FRACTION = 0.3
_CHOICE_RANK_WEIGHT = 0.4  # the weight of a choice's log rank, where an item's is 1

# The second pass's state for one node of the forest.
FILLED_NODE = record(
    best="f8",  # the best score of any of its hypotheses so far
    items="i4",  # the first of the items that its parents may use, or NONE
    next_items="i4",  # the first item of the unary layer that is being built, or NONE
    layers="i4",  # its list of finished unary layers in `Beam.layers`, or NONE
    pops="i4",  # the number of points that were scored for it
)


class Beam(Struct):
    """The inputs and the workspace of the second pass, which fills `chart`."""

    forest: Forest
    margins: Margins  # the result of the outside pass: the edges to search, and their allowances
    pass_through_words: PassThroughWords
    choices = part(Choices)
    budget = part(SearchBudget)
    chart = part(Chart)
    scorer = part(Scorer)
    # Per LM: the carries of all the target text to the left and to the right of the current row's
    # last gap, and the LM's weight.
    sides = scratch(record(left="i8", right="i8", weight="f8"), 4)
    max_chain: int  # the most unary rules in a row on one span, glue apart
    pops: int  # the number of points scored for this sentence, comparable to cube pruning's pops
    width: float  # how far a hypothesis may score below the best of the node that is being filled
    floor: float  # that node's best score so far, minus `width`
    max_seam_gain: float  # the most that a row's shared seams are assumed to add to its score

    nodes = scratch(FILLED_NODE, 1 << 16)  # per node of the forest
    # Linked lists of the current span's unary layers. A layer is the items that end in the same
    # number of unary rules, and is given by its first item.
    layers = scratch(record(items="i4", next="i4"), 1 << 10)
    # Per column of the current point: the cost of that column and of those before it.
    point_costs = scratch(np.float64, 1 << 8)


@inline
def _join_shared_pieces(
    beam: Beam, point: int, last_gap: int, piece_at: int, left_context: int
) -> float:
    """Score the seams that a row shares, and return their weighted score.

    This joins all pieces of the rule's target side except the last gap, and leaves the carries on
    each side of that gap in `beam.sides`. The rule's pieces start at `piece_at` in
    `Choices.pieces`. `left_context` is the carry of whatever precedes the rule's text.
    """
    chart, pieces = beam.chart, beam.choices.pieces
    total = 0.0
    for model in range(chart.lm_count):
        side = beam.sides[model]
        carry = left_context
        model_change = 0.0
        side.left = EMPTY_CARRY
        while pieces[piece_at] != LAST_PIECE:
            piece = pieces[piece_at]
            piece_at += 1
            # A piece is a carry (0 or more), ~gap or COPIED_WORD. A rule with no gaps has a
            # `last_gap` of -1, whose complement must not be taken for the empty carry, 0.
            if piece == ~last_gap and piece < 0:
                side.left = carry
                carry = EMPTY_CARRY
                continue
            if piece == COPIED_WORD:
                # An edge with no gaps keeps its input position in `children`.
                start = beam.forest.edges[chart.applications[point + EDGE_COLUMN]].children
                piece = beam.pass_through_words.carries[start * chart.lm_count + model]
                # This score is the sum over all LMs, so it is added only once.
                total += beam.pass_through_words.scores[start] if model == 0 else 0.0
            elif piece < 0:
                child = chart.applications[point + CHILDREN_COLUMN + ~piece]
                piece = chart.item_carries[child * chart.lm_count + model]
            if carry == EMPTY_CARRY:
                carry = piece
            else:
                carry, change = join(beam.scorer, carry, piece)
                model_change += change
        piece_at += 1
        side.right = carry
        total += model_change * side.weight
    return total


@inline
def _join_last_gap(beam: Beam, item: int, score: float) -> float:
    """Join an item to the carries in `beam.sides`, and return the weighted change in LM score.

    The carries of the whole hypothesis are left in `chart.carries`. `score` is the hypothesis'
    score before this join. The result is -inf if the first LMs leave that score so low that the
    others are not asked.
    """
    chart = beam.chart
    total = 0.0
    for model in range(chart.lm_count):
        if model and score + total - beam.floor < _LOW_BEAM_FRACTION * beam.width:
            return -math.inf
        side = beam.sides[model]
        carry = chart.item_carries[item * chart.lm_count + model]
        if side.left != EMPTY_CARRY:
            carry, change = join(beam.scorer, side.left, carry)
            total += change * side.weight
        if carry == EMPTY_CARRY:
            carry = side.right
        elif side.right != EMPTY_CARRY:
            carry, change = join(beam.scorer, carry, side.right)
            total += change * side.weight
        chart.carries[model] = carry
    return total


@kernel
def _chain_key(beam: Beam, application: int, depth: int) -> int:
    """Return a recombination key for a hypothesis that ends in `depth` unary rules, or _CYCLE.

    A chain of unary rules must not come back to a label without adding a word, and the result is
    _CYCLE if this chain does. Otherwise the key is a hash of the labels that the chain must not
    come back to. Hypotheses with different keys allow different unary rules on top, so they must
    not recombine.
    """
    forest, chart = beam.forest, beam.chart
    label = forest.node_label[forest.edges[chart.applications[application + EDGE_COLUMN]].head]
    key = 0
    for _ in range(depth):
        edge = forest.edges[chart.applications[application + EDGE_COLUMN]]
        choice = chart.applications[application + CHOICE_COLUMN]
        if writes_words(beam.choices, choice) or not forest.costs.bundles[edge.bundle].is_cyclic:
            break
        child_label = forest.node_label[forest.children[edge.children]]
        if child_label == label:
            return _CYCLE
        # The hash is cut to 62 bits, so that it cannot equal _CYCLE.
        key ^= scramble(child_label + 1) >> 1 & ~(-1 << 62)
        application = chart.item_application[chart.applications[application + CHILDREN_COLUMN]]
    # If every cycle loses score and only the best derivation is wanted, the history of a chain
    # cannot matter, so all chains may recombine.
    return key if beam.chart.keep_arcs or forest.costs.has_gainful_cycle else 0


@inline
def _choice_step(
    beam: Beam, bundle: int, choice: int, choice_index: int, remaining: float
) -> float:
    """Return how much more the bundle's next choice costs than `choice`; inf if there is none.

    `choice_index` is the index of `choice` within its bundle. Scoring a rule takes LM lookups, so
    the next rule is scored only if the `remaining` allowance pays for its rank.
    """
    row = beam.choices.rows[choice]
    step = _CHOICE_RANK_WEIGHT * rank_step(beam.chart, choice_index)
    # `drop` is how much lower the next choice scores. It is NaN until that choice has been scored.
    if math.isnan(row.drop):
        if step > remaining:
            return step
        weigh_next(beam.choices, bundle, choice, choice_index)
    return math.inf if row.drop == math.inf else step + beam.chart.slope * max(row.drop, 0.0)


@kernel
def _offer_point(beam: Beam, node: int, columns: int, score: float, depth: int) -> None:
    """Offer the current point, which is the last `columns` entries of `applications`, to the chart.

    If the chart keeps the point, a copy of it is appended, and the search goes on in that copy.
    """
    chart, applications = beam.chart, beam.chart.applications
    point = len(applications) - columns
    # At the goal, which is the last node, all hypotheses get one carry and so recombine.
    for model in range(chart.lm_count if node == len(beam.nodes) - 1 else 0):
        chart.carries[model] = NO_LEFT_CONTEXT
    key = _chain_key(beam, point, depth) if depth else 0
    if key != _CYCLE and offer(chart, point, score, key):
        beam.nodes[node].best = max(beam.nodes[node].best, score)
        beam.floor = beam.nodes[node].best - beam.width
        for column in range(columns):
            applications.append(applications[point + column])


@inline
def _visit_row(
    beam: Beam,
    node: int,
    columns: int,
    first_item: int,
    row_score: float,
    remaining: float,
    depth: int,
) -> int:
    """Score one row of the cube, and return the number of points scored.

    The row tries the items of the last gap, from `first_item` on, until the `remaining` allowance
    is spent or the scores fall below the beam. `row_score` is the score of everything but that
    item, and `beam.sides` has the carries around it.
    """
    applications, items = beam.chart.applications, beam.chart.items
    item = first_item
    step = 0.0
    while remaining >= 0 and row_score + items[item].score >= beam.floor:
        score = row_score + items[item].score
        score += _join_last_gap(beam, item, score)
        if score >= beam.floor:
            if item != EMPTY_ITEM:  # EMPTY_ITEM stands in for the last gap if there are no gaps.
                applications[len(applications) - 1] = item
            _offer_point(beam, node, columns, score, depth)
        step = items[item].step  # how much more the next item costs; inf at the last item
        remaining = remaining - step if step < math.inf else -1.0
        item += 1
    # A finite step means that the node has further items, which this row left out.
    beam.chart.is_cut |= step < math.inf
    return item - first_item


@inline
def visit_cube(beam: Beam, node: int, edge_number: int, allowance: float, depth: int) -> int:
    """Offer the chart each point of an edge that `allowance` pays for; return how many there were.

    `node` is the edge's head, and `depth` is the number of unary rules that end in this edge.

    The current point is the last row of `chart.applications`: the edge, a choice, and an item per
    gap. Its columns turn like the wheels of an odometer, and `_visit_row` turns the last one.
    """
    forest = beam.forest
    chart = beam.chart
    point_costs = beam.point_costs
    applications = chart.applications
    items = chart.items
    edge = forest.edges[edge_number]
    # The goal is the last node. No context can ever precede its text.
    left_context = NO_LEFT_CONTEXT if node == len(beam.nodes) - 1 else EMPTY_CARRY
    rank = edge.rank
    # `children` is offset so that a column of the point indexes the node of its gap.
    children = edge.children - CHILDREN_COLUMN
    columns = CHILDREN_COLUMN + rank
    last_gap_column = CHILDREN_COLUMN + max(rank - 1, 0)
    first_item = (
        beam.nodes[forest.children[children + last_gap_column]].items if rank else EMPTY_ITEM
    )
    point = applications.grow(columns)
    applications[point + EDGE_COLUMN] = edge_number
    applications[point + CHOICE_COLUMN] = beam.choices.firsts[edge.bundle]
    point_costs.resize(columns)
    edge_score = score_of(forest.matcher, edge.match)  # of its arcs in a lattice
    has_one_rule = (
        edge_number < len(forest.only_rules) and forest.only_rules[edge_number].index != NONE
    )
    if has_one_rule:
        only_rule = forest.only_rules[edge_number]
        applications[point + CHOICE_COLUMN] = choice_at(beam.choices, edge.bundle, only_rule.index)
        edge_score += only_rule.bonus
    point_costs[CHOICE_COLUMN] = 0.0
    column = CHOICE_COLUMN
    choice_index = 0
    points = 0
    while column >= CHOICE_COLUMN:
        # The columns after the one that has just turned start again from their best items.
        for later in range(column + 1, last_gap_column):
            applications[point + later] = beam.nodes[forest.children[children + later]].items
            point_costs[later] = point_costs[column]
        choice = beam.choices.rows[applications[point + CHOICE_COLUMN]]
        row_score = choice.score + edge_score
        for earlier in range(CHILDREN_COLUMN, last_gap_column):
            row_score += items[applications[point + earlier]].score
        if row_score + items[first_item].score + beam.max_seam_gain >= beam.floor:
            seam_score = _join_shared_pieces(beam, point, rank - 1, choice.pieces, left_context)
            # If the shared seams lose score, the row gets less of the allowance.
            remaining = max(
                allowance - point_costs[last_gap_column - 1] + chart.slope * min(seam_score, 0.0),
                0.0,
            )
            visited = _visit_row(
                beam, node, columns, first_item, row_score + seam_score, remaining, depth
            )
            points += visited
            point = len(applications) - columns
            spend(beam.budget, max(visited, 1))
        elif column == CHOICE_COLUMN:
            # Even the best items leave this choice below the beam, and later choices are worse.
            break
        # Turn the rightmost column whose next entry the allowance still pays for.
        column = last_gap_column - 1
        while column >= CHOICE_COLUMN:
            entry = applications[point + column]  # a choice or an item
            remaining = allowance - point_costs[column]
            if column == CHOICE_COLUMN and has_one_rule:
                step = math.inf
            elif column == CHOICE_COLUMN:
                step = _choice_step(beam, edge.bundle, entry, choice_index, remaining)
                entry = choice.next
                choice_index += 1
            else:
                step = items[entry].step
                entry += 1
            if step <= remaining and step < math.inf:
                applications[point + column] = entry
                point_costs[column] += step
                break
            chart.is_cut |= step < math.inf
            column -= 1
    applications.resize(point)
    return points
