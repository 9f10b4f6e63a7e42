"""Run the inside-outside algorithm on the bilingual chart of a sentence pair.

`parse_pair` is the one kernel that Python calls after the source is parsed. It fills the chart,
sums over all derivations of the pair, and gives each rule its expected count. The chart's *items*
are nodes of the source forest with target spans, and its *arcs* are hyperedges that apply a
*match*, a rule whose target words occur in the sentence (see `chart.py`).

An arc is a row of the flat vector `chart.arcs`, and is known by its offset. The `_COLUMN` constants
locate the row's fields: the item's next arc, the match or NONE, and the child items.

Inside scores are natural logarithms. The outside pass hands down each item's posterior probability
rather than its outside score, so that no length of pair can make it underflow.
"""

from __future__ import annotations

import math

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.structs import NONE, Struct, part, record, scratch
from scfgjit.search.bilingual.chart import (
    CHILDREN_COLUMN,
    MATCH_COLUMN,
    NEXT_COLUMN,
    Chart,
    add_arc,
    new_item,
)
from scfgjit.search.bilingual.intersection import fill_chart
from scfgjit.search.bilingual.target_matcher import find_matches
from scfgjit.search.budget import spend
from scfgjit.search.parsing.forest import whole_input_cell

_ITEM_SUMS = record(
    inside="f8",  # the log of the summed weights of the item's derivations
    derivations="f8",  # the number of those derivations; 0 if no parse of the pair has the item
    posterior="f8",  # the probability that a parse of the pair has the item
)
# One application of a rule: an arc, the item that it builds, and the arc's posterior probability.
_RULE_USE = record(posterior="f8", item="i4", arc="i4")


class Sums(Struct):
    """A bilingual chart with the results of inside-outside on it."""

    chart = part(Chart)
    min_use_posterior: float  # the lowest posterior of an arc that is listed in `uses`
    item_sums = scratch(_ITEM_SUMS, 1 << 16)  # per item of the chart; the goal is the last
    uses = scratch(_RULE_USE, 1 << 10)  # the likely rule applications, for training/enrich/

    largest_vector = 1 << 28  # bytes; a pair that needs more raises MemoryError


@inline
def _child_count(chart: Chart, arc: int) -> int:
    """Return the number of an arc's children. An arc without a rule passes on a single child."""
    match = chart.arcs[arc + MATCH_COLUMN]
    return 1 if match == NONE else chart.target_matcher.matches[match].rank


@inline
def _arc_inside(sums: Sums, arc: int) -> float:
    """Return the score of an arc's rule plus the inside scores of its children."""
    chart = sums.chart
    match = chart.arcs[arc + MATCH_COLUMN]
    inside = 0.0 if match == NONE else chart.target_matcher.matches[match].score
    for at in range(_child_count(chart, arc)):
        inside += sums.item_sums[chart.arcs[arc + CHILDREN_COLUMN + at]].inside
    return inside


@kernel
def _add_goal(sums: Sums) -> bool:
    """Add a goal item above the items that cover both sentences; return whether there are any."""
    chart, forest = sums.chart, sums.chart.forest
    top_cell = whole_input_cell(forest)
    target_length = len(chart.target_matcher.target)
    if top_cell == NONE:
        return False
    goal = new_item(chart, forest.cells[top_cell].first_node, 0, target_length)
    for node in range(forest.cells[top_cell].first_node, forest.cells[top_cell].end_node):
        # A goal label of NONE allows any label. A `start_mask` of 0 means that no item survived.
        has_goal_label = forest.goal_label == NONE or forest.goal_label == forest.node_label[node]
        if has_goal_label and chart.nodes[node].start_mask:
            row = chart.nodes[node].index_row
            # These are the node's items that survived pruning and start at target position 0.
            for at in range(chart.survivor_index[row], chart.survivor_index[row + 1]):
                survivor = chart.survivors[at]
                if survivor.end == target_length:
                    chart.arcs[add_arc(chart, goal, NONE, 1, survivor.best)] = survivor.item
    return chart.items[goal].first_arc != NONE


@kernel
def _mark_reachable(sums: Sums) -> None:
    """Set `derivations` to 1 for the items that the goal is built from, and to 0 for the others.

    Most items are in no parse of the pair, and the later passes skip them.
    """
    chart = sums.chart
    sums.item_sums.resize(len(chart.items))
    for item in range(len(chart.items)):
        sums.item_sums[item].derivations = sums.item_sums[item].posterior = 0.0
    goal = len(chart.items) - 1
    sums.item_sums[goal].derivations = 1.0
    for item in range(goal, -1, -1):
        arc = chart.items[item].first_arc if sums.item_sums[item].derivations else NONE
        while arc != NONE:
            for at in range(_child_count(chart, arc)):
                sums.item_sums[chart.arcs[arc + CHILDREN_COLUMN + at]].derivations = 1.0
            arc = chart.arcs[arc + NEXT_COLUMN]


@kernel
def _inside_pass(sums: Sums) -> None:
    """Compute the inside score and the number of derivations of each reachable item."""
    chart = sums.chart
    for item in range(len(chart.items)):
        item_sums = sums.item_sums[item]
        if item_sums.derivations == 0:
            continue
        # The sum so far is `total * exp(log_scale)`. No term exceeds the scale, so none overflows.
        log_scale = chart.items[item].best
        total = 0.0
        derivations = 0.0
        arc = chart.items[item].first_arc
        while arc != NONE:
            inside = _arc_inside(sums, arc)
            if inside > log_scale:
                total *= math.exp(log_scale - inside)
                log_scale = inside
            total += math.exp(inside - log_scale)
            arc_derivations = 1.0
            for at in range(_child_count(chart, arc)):
                child = chart.arcs[arc + CHILDREN_COLUMN + at]
                arc_derivations *= sums.item_sums[child].derivations
            derivations += arc_derivations
            arc = chart.arcs[arc + NEXT_COLUMN]
        item_sums.inside = log_scale + math.log(total)
        item_sums.derivations = derivations
        spend(chart.budget, 1)


@kernel
def _outside_pass(sums: Sums) -> None:
    """Divide each item's posterior among its arcs, and credit their children and their rules."""
    chart = sums.chart
    goal = len(chart.items) - 1
    sums.item_sums[goal].posterior = 1.0
    for item in range(goal, -1, -1):
        item_sums = sums.item_sums[item]
        arc = chart.items[item].first_arc if item_sums.posterior else NONE
        while arc != NONE:
            posterior = item_sums.posterior * math.exp(_arc_inside(sums, arc) - item_sums.inside)
            for at in range(_child_count(chart, arc)):
                sums.item_sums[chart.arcs[arc + CHILDREN_COLUMN + at]].posterior += posterior
            match = chart.arcs[arc + MATCH_COLUMN]
            if match != NONE:
                chart.target_matcher.matches[match].count += posterior
                if posterior >= sums.min_use_posterior:
                    use = sums.uses.new()
                    use.posterior, use.item, use.arc = posterior, item, arc
            arc = chart.arcs[arc + NEXT_COLUMN]


@entry
def parse_pair(sums: Sums, with_counts: bool) -> bool:
    """Intersect the source forest with the target, and return whether the pair has a parse.

    If it has, the inside scores are computed, and with `with_counts` the expected counts too.
    """
    chart = sums.chart
    find_matches(chart.target_matcher, chart.forest, chart.budget)
    fill_chart(chart)
    if not _add_goal(sums):
        return False
    _mark_reachable(sums)
    _inside_pass(sums)
    if with_counts:
        _outside_pass(sums)
    return True
