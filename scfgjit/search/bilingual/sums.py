"""One pair from its source's forest to its inside score and expected counts, in one kernel call.

Inside scores are logarithms, and the outside pass hands down each item's posterior probability
rather than its outside score, so no length of pair can underflow.
"""

from __future__ import annotations

import math

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.structs import NONE, Struct, part, record, scratch
from scfgjit.search.bilingual.chart import (
    CHILDREN_COLUMN,
    FIT_COLUMN,
    NEXT_COLUMN,
    Chart,
    add_arc,
    new_item,
)
from scfgjit.search.bilingual.fits import find_fits
from scfgjit.search.bilingual.intersection import fill_chart
from scfgjit.search.budget import spend

_SUM = record(inside="f8", derivations="f8", posterior="f8")
USE = record(posterior="f8", item="i4", arc="i4")


class Sums(Struct):
    chart = part(Chart)
    least_use: float  # arcs with at least this posterior are listed in `uses`
    sums = scratch(_SUM, 1 << 16)  # per item, if a parse has it; the goal is the last
    uses = scratch(USE, 1 << 10)

    largest_vector = 1 << 28


@inline
def rank_of(chart: Chart, arc: int) -> int:
    fit = chart.arcs[arc + FIT_COLUMN]
    return 1 if fit == NONE else chart.fits.fits[fit].rank


@inline
def _inside_of(sums: Sums, arc: int) -> float:
    chart = sums.chart
    fit = chart.arcs[arc + FIT_COLUMN]
    inside = 0.0 if fit == NONE else chart.fits.fits[fit].score
    for at in range(rank_of(chart, arc)):
        inside += sums.sums[chart.arcs[arc + CHILDREN_COLUMN + at]].inside
    return inside


@kernel
def _add_goal(sums: Sums) -> bool:
    chart, forest = sums.chart, sums.chart.forest
    whole, length = forest.cell_at[len(forest.matcher.words)], len(chart.fits.target)
    if whole == NONE:
        return False
    goal = new_item(chart, forest.cells[whole].first_node, 0, length)
    for node in range(forest.cells[whole].first_node, forest.cells[whole].end_node):
        is_goal = forest.goal_label == NONE or forest.goal_label == forest.node_label[node]
        if is_goal and chart.nodes[node].starts:
            row = chart.nodes[node].by_start
            for at in range(chart.by_start[row], chart.by_start[row + 1]):
                entry = chart.entries[at]
                if entry.end == length:
                    chart.arcs[add_arc(chart, goal, NONE, 1, entry.best)] = entry.item
    return chart.items[goal].arcs != NONE


@kernel
def _mark_useful(sums: Sums) -> None:
    """Most items are in no parse. The others get a count of derivations that is not 0."""
    chart = sums.chart
    sums.sums.resize(len(chart.items))
    for item in range(len(chart.items)):
        sums.sums[item].derivations = sums.sums[item].posterior = 0.0
    sums.sums[len(chart.items) - 1].derivations = 1.0
    for item in range(len(chart.items) - 1, -1, -1):
        arc = chart.items[item].arcs if sums.sums[item].derivations else NONE
        while arc != NONE:
            for at in range(rank_of(chart, arc)):
                sums.sums[chart.arcs[arc + CHILDREN_COLUMN + at]].derivations = 1.0
            arc = chart.arcs[arc + NEXT_COLUMN]


@kernel
def _sum_inside(sums: Sums) -> None:
    chart = sums.chart
    for item in range(len(chart.items)):
        own = sums.sums[item]
        if own.derivations == 0:
            continue
        arc, scale, total, derivations = chart.items[item].arcs, chart.items[item].best, 0.0, 0.0
        while arc != NONE:
            inside, ways = _inside_of(sums, arc), 1.0
            if inside > scale:
                total, scale = total * math.exp(scale - inside), inside
            total += math.exp(inside - scale)
            for at in range(rank_of(chart, arc)):
                ways *= sums.sums[chart.arcs[arc + CHILDREN_COLUMN + at]].derivations
            derivations += ways
            arc = chart.arcs[arc + NEXT_COLUMN]
        own.inside, own.derivations = scale + math.log(total), derivations
        spend(chart.pace, 1)


@kernel
def _hand_down(sums: Sums) -> None:
    chart = sums.chart
    sums.sums[len(chart.items) - 1].posterior = 1.0
    for item in range(len(chart.items) - 1, -1, -1):
        own = sums.sums[item]
        arc = chart.items[item].arcs if own.posterior else NONE
        while arc != NONE:
            posterior = own.posterior * math.exp(_inside_of(sums, arc) - own.inside)
            for at in range(rank_of(chart, arc)):
                sums.sums[chart.arcs[arc + CHILDREN_COLUMN + at]].posterior += posterior
            if chart.arcs[arc + FIT_COLUMN] != NONE:
                chart.fits.fits[chart.arcs[arc + FIT_COLUMN]].count += posterior
                if posterior >= sums.least_use:
                    use = sums.uses.new()
                    use.posterior, use.item, use.arc = posterior, item, arc
            arc = chart.arcs[arc + NEXT_COLUMN]


@entry
def parse_pair(sums: Sums, with_counts: bool) -> bool:
    """Return whether the pair has a parse. Each fit gets its expected count."""
    chart = sums.chart
    find_fits(chart.fits, chart.forest, chart.pace)
    fill_chart(chart)
    if not _add_goal(sums):
        return False
    _mark_useful(sums)
    _sum_inside(sums)
    if with_counts:
        _hand_down(sums)
    return True
