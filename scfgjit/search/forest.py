"""The first pass: every application context, scored without carries.

A *cell* is a span, a *node* a span with a postcondition, and an *edge* a bundle of rules in
one application context. A node's `inside` is its best estimate. Starts are visited from right
to left and ends from left to right, so every cell comes after those inside it.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.compiler.intrinsics import count_bits
from scfgjit.core.heap import Heap, pop, push
from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.keys import expect
from scfgjit.core.structs import NONE, Struct, Vector, part, record, scratch, vector
from scfgjit.core.vocabulary import COPY
from scfgjit.grammar.glue import JOIN, SYSTEM_RULES, WHOLE, system_pattern
from scfgjit.grammar.trie import RARE, pattern_of
from scfgjit.search.copies import Copies
from scfgjit.search.costs.table import CostTable, preconditions_of
from scfgjit.search.pace import LARGEST_ARENA, spend
from scfgjit.search.placements import Matcher, place_patterns

_AHEAD = 8  # placements whose cache misses overlap
_COMMON = (1 << RARE) - 1

# A cell's nodes are in the order of their labels; its unary edges come last.
CELL = record(
    labels="i8", start="i4", end="i4", first_node="i4", end_node="i4",
    first_edge="i4", first_unary="i4", end_edge="i4",
)  # fmt: skip
EDGE = record(
    inside="f4", label="i4", bundle="i4", rank="i4",
    children="i4",  # where its `rank` nodes are in `children`; with no gaps, its span's start
)  # fmt: skip
# The first gaps of a placement, filled with nodes; the last is `node`, which ends at `end`.
PARTIAL = record(inside="f4", precondition="i4", previous="i4", node="i4", end="i4")
# A placement's preconditions. It is *plain* if it has one bundle, with one or two gaps that are
# apart and have common labels. A span then has one context, and the rest is all that it needs:
# the places of the gaps' cells in `cell_at`, less what the span's start or end adds to them.
OPENED = record(
    root="i4", bundle="i4", estimate="f4", label="i4", first_cell="i4", last_cell="i4",
    rank="u1", first_label="u1", last_label="u1", starts_open="u1", ends_open="u1",
)  # fmt: skip


class Forest(Struct):
    matcher = part(Matcher)
    costs = part(CostTable)
    pass_through = vector(np.int32, 1 << 10)  # per position: a table of such rules, or NONE
    copies: Copies
    always_pass_through: int
    goal_label: int  # NONE is any
    system_table: int
    threshold: float  # edges this far below their node's best are not kept
    contexts: int  # labelled ones, for the record

    opened = scratch(OPENED, 1 << 16)  # per placement
    unary_roots = scratch(np.int32, 1 << 4)
    system_bundles = scratch(np.int32, 1 << 4)  # per rule of that table
    cell_at = scratch(np.int32, 1 << 18)  # [start * (length + 1) + end], or NONE
    cells = scratch(CELL, 1 << 14)
    node_label = scratch(np.int32, 1 << 16)
    node_inside = scratch(np.float32, 1 << 16)
    edges = scratch(EDGE, 1 << 18)
    children = scratch(np.int32, 1 << 19)

    # Scratch space for one start, and for one cell.
    active = scratch(np.int32, 1 << 14)
    filed = scratch(record(placement="i4", next="i4"), 1 << 16)
    filed_under = scratch(np.int32, 1 << 10)
    partials = scratch(PARTIAL, 1 << 14)
    best = scratch(np.float32, fill=-math.inf)  # per label
    found = scratch(np.int32, 1 << 10)  # the labels whose `best` is set
    virtual_floor: float
    heap = part(Heap)

    largest_vector = LARGEST_ARENA


@kernel
def _lower_bound(labels: Vector, low: int, high: int, label: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        if labels[middle] < label:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def _raise_best(forest: Forest, label: int, inside: float) -> bool:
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
def _add_edges(forest: Forest, first_partial: int, rank: int) -> None:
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
            _raise_best(forest, label, inside)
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


@inline
def _begin_partials(forest: Forest, precondition: int, start: int, inside: float) -> None:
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
        wanted.first + count_bits(wanted.labels & _COMMON),
        wanted.first + wanted.count,
    )
    node = cell.first_node + count_bits(cell.labels & _COMMON)
    while child < children_end and node < cell.end_node:
        label, present = costs.precondition_label[child], forest.node_label[node]
        if label < present:
            child = _lower_bound(costs.precondition_label, child + 1, children_end, present)
        elif present < label:
            node = _lower_bound(forest.node_label, node + 1, cell.end_node, label)
        else:
            _add_partial(forest, previous, child, node, cell.end)
            child += 1
            node += 1


@inline
def _fill_gap(forest: Forest, previous: int, cell_number: int) -> None:
    """Extend a partial by each node of the cell that has a label that it allows next."""
    cell = forest.cells[cell_number]
    wanted = forest.costs.preconditions[forest.partials[previous].precondition]
    shared = wanted.labels & cell.labels
    common = shared & _COMMON
    while common:
        lower = (common & -common) - 1
        common &= common - 1
        child = wanted.first + count_bits(wanted.labels & lower)
        _add_partial(
            forest, previous, child, cell.first_node + count_bits(cell.labels & lower), cell.end
        )
    if shared > _COMMON:
        _fill_gap_with_rare(forest, previous, cell_number)


@inline
def _apply(forest: Forest, number: int, start: int, end: int) -> None:
    """Enumerate the free borders and the labels of a placement on a span, gap by gap."""
    matcher = forest.matcher
    placement = matcher.placements[number]
    row = len(matcher.words) + 1
    _begin_partials(forest, forest.opened[number].root, start, 0.0)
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
                    _fill_gap(forest, previous, cell)
        level = level_end
    spend(matcher.pace, len(forest.partials))
    if level < len(forest.partials):
        _add_edges(forest, level, placement.rank)


@inline
def _node_in(forest: Forest, place: int, label: int) -> int:
    if forest.cell_at[place] == NONE:
        return NONE
    cell, bit = forest.cells[forest.cell_at[place]], 1 << (label & 63)
    return cell.first_node + count_bits(cell.labels & bit - 1) if cell.labels & bit else NONE


@inline
def _apply_plain(forest: Forest, number: int, start_row: int, end: int) -> None:
    """What `_apply` would do."""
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
        _raise_best(forest, own.label, inside)
        edge = forest.edges.new()
        edge.inside, edge.label, edge.bundle, edge.rank = inside, own.label, own.bundle, own.rank
        edge.children = forest.children.grow(2)
        forest.children[edge.children], forest.children[edge.children + 1] = first, last


@kernel
def _close_under_unary_rules(forest: Forest) -> None:
    """Raise `best` to what chains of unary rules reach. Cycles lose, so this converges."""
    costs, bundles = forest.costs, forest.costs.bundles
    rounds, changed = 0, True
    while changed and rounds <= len(forest.found):
        changed = False
        rounds += 1
        spend(forest.matcher.pace, len(forest.found))
        for at in range(len(forest.found)):
            label = forest.found[at]
            for table in range(len(forest.unary_roots)):
                root = costs.preconditions[forest.unary_roots[table]]
                end = root.first + root.count
                child = _lower_bound(costs.precondition_label, root.first, end, label)
                if child < end and costs.precondition_label[child] == label:
                    leaf = costs.preconditions[child]
                    for bundle in range(leaf.first, leaf.first + leaf.count):
                        parent, before = bundles[bundle].label, forest.best[bundles[bundle].label]
                        _raise_best(forest, parent, forest.best[label] + bundles[bundle].estimate)
                        changed |= forest.best[parent] > before


@inline
def _is_real(forest: Forest, label: int) -> bool:
    outlook = forest.costs.grammar.label_outlook
    return len(outlook) == 0 or outlook[label] == math.inf


@kernel
def _has_real_label(forest: Forest) -> bool:
    real = 0
    for at in range(len(forest.found)):
        real += _is_real(forest, forest.found[at])
    return real > 0


@kernel
def _drop_hopeless_virtual_labels(forest: Forest) -> None:
    kept = 0
    for at in range(len(forest.found)):
        label = forest.found[at]
        if forest.best[label] + forest.costs.grammar.label_outlook[label] >= forest.virtual_floor:
            forest.found[kept] = label
            kept += 1
        else:
            forest.best[label] = -math.inf
    forest.found.resize(kept)


@kernel
def _close_cell(forest: Forest, start: int, end: int, first_edge: int) -> None:
    if len(forest.unary_roots):
        _close_under_unary_rules(forest)
    if len(forest.costs.grammar.label_outlook):
        _drop_hopeless_virtual_labels(forest)
    number = len(forest.cells)
    forest.cell_at[start * (len(forest.matcher.words) + 1) + end] = number
    cell = forest.cells.new()
    cell.start = start
    cell.end = end
    cell.first_edge = first_edge
    cell.first_unary = len(forest.edges)
    cell.first_node = len(forest.node_label)
    labels = 0
    forest.heap.entries.resize(0)
    for at in range(len(forest.found)):
        label = forest.found[at]
        labels |= 1 << min(label, RARE)
        if label >= RARE:
            push(forest.heap, -1.0 * label, label)
    cell.labels = labels
    labels &= _COMMON
    for _ in range(len(forest.found)):
        label = count_bits((labels & -labels) - 1) if labels else pop(forest.heap)
        labels &= labels - 1
        forest.node_label.append(label)
        forest.node_inside.append(forest.best[label])
    cell.end_node = len(forest.node_label)
    for table in range(len(forest.unary_roots)):
        _begin_partials(forest, forest.unary_roots[table], start, 0.0)
        _fill_gap(forest, 0, number)
        _add_edges(forest, 1, 1)
    cell.end_edge = len(forest.edges)
    forest.virtual_floor = -math.inf
    for at in range(len(forest.found)):
        forest.best[forest.found[at]] = -math.inf
    forest.found.resize(0)


@kernel
def _file_placements(forest: Forest, start: int) -> int:
    """List under each end the placements that fit from `start`; return the last such end."""
    matcher, active = forest.matcher, forest.active
    number = matcher.by_last_start[start]
    while number != NONE:
        active.append(number)
        number = matcher.placements[number].next
    forest.filed.resize(0)
    kept, reach = 0, start + 1
    for at in range(len(active)):
        placement = matcher.placements[active[at]]
        last_end = min(placement.last_end, start + placement.limit)
        reach = max(reach, last_end)
        for end in range(max(placement.first_end, start + placement.rank), last_end + 1):
            filing = forest.filed.new()
            filing.placement = active[at]
            filing.next = forest.filed_under[end]
            forest.filed_under[end] = len(forest.filed) - 1
        if placement.first_start < start:
            active[kept] = active[at]
            kept += 1
    active.resize(kept)
    spend(matcher.pace, len(forest.filed))
    return reach


@kernel
def _fill_cells(forest: Forest) -> None:
    length = len(forest.matcher.words)
    forest.virtual_floor = -math.inf
    forest.cell_at.resize(length * (length + 1))
    for at in range(len(forest.cell_at)):
        forest.cell_at[at] = NONE
    forest.filed_under.resize(length + 1)
    for at in range(length + 1):
        forest.filed_under[at] = NONE

    for backwards in range(length):
        start = length - 1 - backwards
        for end in range(start + 1, _file_placements(forest, start) + 1):
            first_edge = len(forest.edges)
            filing = forest.filed_under[end]
            forest.filed_under[end] = NONE
            while filing != NONE:
                number, filing = forest.filed[filing].placement, forest.filed[filing].next
                if forest.opened[number].bundle == NONE:
                    _apply(forest, number, start, end)
                else:
                    _apply_plain(forest, number, start * (length + 1), end)
            if (
                end == start + 1
                and forest.pass_through[start] != NONE
                and (forest.always_pass_through or not _has_real_label(forest))
            ):
                table = forest.pass_through[start]
                copying = pattern_of(forest.costs.grammar, table, COPY)
                leaf = preconditions_of(forest.costs, copying, table, False)
                _begin_partials(forest, leaf, start, forest.copies.scores[start])
                _add_edges(forest, 0, 0)
            if len(forest.found):
                _close_cell(forest, start, end, first_edge)


@inline
def _note_if_plain(forest: Forest, number: int) -> None:
    matcher, nodes, own = forest.matcher, forest.costs.preconditions, forest.opened[number]
    placement, row = matcher.placements[number], len(matcher.words) + 1
    if not 1 <= placement.rank <= 2:
        forest.costs.bundles.prefetch(nodes[own.root].first)
        return
    # A chain of nodes lies in a row.
    top, above = nodes[own.root], nodes[own.root + placement.rank - 1]
    leaf, first = nodes[own.root + placement.rank], matcher.gaps[placement.first_gap]
    last = matcher.gaps[placement.first_gap + placement.rank - 1]
    is_chain = top.count == 1 and above.count == 1 and leaf.count == 1
    if is_chain and first.following == 0 and top.labels | above.labels <= _COMMON:
        own.bundle, own.rank = leaf.first, placement.rank
        own.first_label, own.last_label = count_bits(top.labels - 1), count_bits(above.labels - 1)
        own.starts_open, own.ends_open = first.start == NONE, last.bound == NONE
        own.first_cell = max(first.start, 0) * row + max(first.bound, 0)
        own.last_cell = max(last.start, 0) * row + max(last.bound, 0)
        forest.costs.bundles.prefetch(own.bundle)


@kernel
def _open_patterns(forest: Forest) -> None:
    matcher, costs, grammar = forest.matcher, forest.costs, forest.costs.grammar
    for number in range(len(matcher.placements)):
        if number + _AHEAD < len(matcher.placements):
            later = matcher.placements[number + _AHEAD].pattern
            expect(costs.opened, later)
            grammar.listings.prefetch(grammar.patterns[later].listing)
        placement = matcher.placements[number]
        opened = forest.opened.new()
        opened.root = preconditions_of(costs, placement.pattern, placement.table, False)
        opened.bundle = NONE
        costs.preconditions.prefetch(opened.root + 1)
    for number in range(0 if len(grammar.label_outlook) else len(matcher.placements)):
        _note_if_plain(forest, number)
    for number in range(len(matcher.placements)):
        opened = forest.opened[number]
        if opened.bundle != NONE:
            bundle = costs.bundles[opened.bundle]
            opened.estimate, opened.label = bundle.estimate, bundle.label
    for number in range(len(matcher.unary)):
        unary = matcher.unary[number]
        forest.unary_roots.append(preconditions_of(costs, unary.pattern, unary.table, True))
    table = forest.system_table
    for rule in range(SYSTEM_RULES):
        pattern = system_pattern(grammar, table, rule)
        node = costs.preconditions[preconditions_of(costs, pattern, table, False)]
        for _ in range((rule == WHOLE) + 2 * (rule == JOIN)):
            node = costs.preconditions[node.first]
        forest.system_bundles.append(node.first)


@inline
def _add_goal(forest: Forest) -> bool:
    whole = forest.cell_at[len(forest.matcher.words)]
    if whole == NONE:
        return False
    label = forest.costs.bundles[forest.system_bundles[WHOLE]].label
    first_edge, best = len(forest.edges), -math.inf
    for node in range(forest.cells[whole].first_node, forest.cells[whole].end_node):
        own = forest.node_label[node]
        if own == forest.goal_label or (forest.goal_label == NONE and _is_real(forest, own)):
            edge = forest.edges.new()
            edge.inside = forest.node_inside[node]
            edge.label = label
            edge.bundle = forest.system_bundles[WHOLE]
            edge.rank = 1
            edge.children = len(forest.children)
            forest.children.append(node)
            best = max(best, edge.inside)
    if first_edge == len(forest.edges):
        return False
    cell = forest.cells.new()
    cell.labels = cell.start = 0
    cell.end = len(forest.matcher.words)
    cell.first_node = len(forest.node_label)
    cell.end_node = cell.first_node + 1
    cell.first_edge = first_edge
    cell.first_unary = cell.end_edge = len(forest.edges)
    forest.node_label.append(label)
    forest.node_inside.append(best)
    return True


@entry
def build_forest(forest: Forest, with_goal: bool) -> bool:
    """Return whether it got a goal: a last node with an edge for each parse of the whole input."""
    place_patterns(forest.matcher)
    _open_patterns(forest)
    _fill_cells(forest)
    return with_goal and _add_goal(forest)
