"""The application contexts of one placement on one span, and the edges that they give."""

from __future__ import annotations

import math

from scfgjit.core.compiler.intrinsics import count_bits
from scfgjit.core.jit import inline, kernel
from scfgjit.core.structs import NONE, Vector
from scfgjit.search.budget import spend
from scfgjit.search.parsing.forest import COMMON, Forest
from scfgjit.search.parsing.placements import score_of


@kernel
def lower_bound(labels: Vector, low: int, high: int, label: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        if labels[middle] < label:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def raise_best(forest: Forest, label: int, inside: float) -> bool:
    if not inside > forest.best[label]:
        return False
    if forest.best[label] == -math.inf:
        forest.found.append(label)
    forest.best[label] = inside
    return True


@inline
def _competes(forest: Forest, inside: float, outlook: float) -> bool:
    """A virtual node has paid for no rule yet, so it competes in its cell with its outlook added
    (Chung, Fang & Gildea 2011, section 3.2)."""
    hope = inside if outlook == math.inf else inside + outlook
    forest.virtual_floor = max(forest.virtual_floor, hope - forest.threshold)
    return inside + outlook >= forest.virtual_floor


@kernel
def add_edges(forest: Forest, first_partial: int, rank: int, match: int) -> None:
    """Add an edge for each bundle of each partial from `first_partial` on."""
    partials, bundles = forest.partials, forest.costs.bundles
    has_virtual = len(forest.costs.grammar.label_outlook) > 0
    forest.contexts += len(partials) - first_partial
    for number in range(first_partial, len(partials)):
        partial = partials[number]
        leaf = forest.costs.preconditions[partial.precondition]
        children = NONE if rank else partial.end
        for bundle in range(leaf.first, leaf.first + leaf.count):
            inside, label = partial.inside + bundles[bundle].estimate, bundles[bundle].label
            if has_virtual and not _competes(forest, inside, bundles[bundle].outlook):
                continue
            if not inside > forest.best[label] - forest.threshold:
                continue
            raise_best(forest, label, inside)
            if children == NONE:
                children = forest.children.grow(rank)
                filling = partial
                for gap in range(rank):
                    forest.children[children + rank - 1 - gap] = filling.node
                    filling = partials[filling.previous]
            edge = forest.edges.new()
            edge.inside = inside
            edge.label = label
            edge.bundle = bundle
            edge.rank = rank
            edge.children = children
            edge.match = match


@inline
def begin_partials(forest: Forest, precondition: int, start: int, inside: float) -> None:
    forest.partials.resize(0)
    partial = forest.partials.new()
    partial.inside = inside
    partial.precondition = precondition
    partial.end = start


@inline
def _add_partial(forest: Forest, previous: int, precondition: int, node: int, end: int) -> None:
    partial = forest.partials.new()
    partial.inside = forest.partials[previous].inside + forest.node_inside[node]
    partial.precondition = precondition
    partial.previous = previous
    partial.node = node
    partial.end = end


@kernel
def _fill_gap_with_rare(forest: Forest, previous: int, cell_number: int) -> None:
    costs, cell = forest.costs, forest.cells[cell_number]
    wanted = costs.preconditions[forest.partials[previous].precondition]
    child, children_end = (
        wanted.first + count_bits(wanted.labels & COMMON),
        wanted.first + wanted.count,
    )
    node = cell.first_node + count_bits(cell.labels & COMMON)
    while child < children_end and node < cell.end_node:
        label, present = costs.precondition_label[child], forest.node_label[node]
        if label < present:
            child = lower_bound(costs.precondition_label, child + 1, children_end, present)
        elif present < label:
            node = lower_bound(forest.node_label, node + 1, cell.end_node, label)
        else:
            _add_partial(forest, previous, child, node, cell.end)
            child += 1
            node += 1


@inline
def fill_gap(forest: Forest, previous: int, cell_number: int) -> None:
    """Extend a partial by each node of the cell that has a label that it allows next."""
    cell = forest.cells[cell_number]
    wanted = forest.costs.preconditions[forest.partials[previous].precondition]
    shared = wanted.labels & cell.labels
    common = shared & COMMON
    while common:
        lower = (common & -common) - 1
        common &= common - 1
        child = wanted.first + count_bits(wanted.labels & lower)
        _add_partial(
            forest, previous, child, cell.first_node + count_bits(cell.labels & lower), cell.end
        )
    if shared > COMMON:
        _fill_gap_with_rare(forest, previous, cell_number)


@inline
def apply_placement(forest: Forest, number: int, start: int, end: int) -> None:
    """Enumerate the free borders and the labels of a placement on a span, gap by gap."""
    matcher = forest.matcher
    placement = matcher.placements[number]
    row = matcher.arcs.last_node + 1
    begin_partials(forest, forest.opened[number].root, start, score_of(matcher, placement.match))
    level = 0
    for gap_number in range(placement.first_gap, placement.first_gap + placement.rank):
        gap = matcher.gaps[gap_number]
        last_end = (end if gap.bound == NONE else gap.bound) - gap.following
        level_end = len(forest.partials)
        for previous in range(level, level_end):
            gap_start = forest.partials[previous].end if gap.start == NONE else gap.start
            for gap_end in range(gap_start + 1 if gap.following else last_end, last_end + 1):
                cell = forest.cell_at[gap_start * row + gap_end]
                if cell != NONE:
                    fill_gap(forest, previous, cell)
        level = level_end
    spend(matcher.budget, len(forest.partials))
    if level < len(forest.partials):
        add_edges(forest, level, placement.rank, placement.match)


@inline
def _node_in(forest: Forest, place: int, label: int) -> int:
    if forest.cell_at[place] == NONE:
        return NONE
    cell, bit = forest.cells[forest.cell_at[place]], 1 << (label & 63)
    return cell.first_node + count_bits(cell.labels & bit - 1) if cell.labels & bit else NONE


@inline
def apply_plain(forest: Forest, number: int, start_row: int, end: int) -> None:
    """What `apply_placement` would do."""
    own = forest.opened[number]
    is_single = own.rank == 1
    from_start, from_end = own.starts_open * start_row, own.ends_open * end
    first = _node_in(forest, own.first_cell + from_start + is_single * from_end, own.first_label)
    last = _node_in(forest, own.last_cell + is_single * from_start + from_end, own.last_label)
    if first == NONE or last == NONE:
        return
    forest.contexts += 1
    inside = forest.node_inside[first] + (1 - is_single) * forest.node_inside[last] + own.estimate
    if inside > forest.best[own.label] - forest.threshold:
        raise_best(forest, own.label, inside)
        edge = forest.edges.new()
        edge.inside, edge.label, edge.bundle, edge.rank = inside, own.label, own.bundle, own.rank
        edge.children, edge.match = forest.children.grow(2), own.match
        forest.children[edge.children], forest.children[edge.children + 1] = first, last
