"""Applies one placement to one span, and adds the resulting edges to the forest.

A *pattern* is a source side with unlabelled gaps. A *placement* (placements.py) has fixed where a
pattern's words are. An *application context* also fixes the borders of its gaps. With `_ hat _ _`
placed on the span `der hund hat einen apfel gegessen`, the last two gaps can meet before or after
`apfel`, so there are two contexts.

The gaps are filled from left to right. A *partial* is like a dotted rule of CKY+: it has nodes for
the first gaps, and stands at a node of the pattern's trie of gap labels (costs/table.py), which the
code calls a *precondition*. A leaf of that trie has *bundles*, each the rules with one left-hand
side. Unlike dotted rules, partials are thrown away after each placement and span.

The labels that a trie node allows and those that a *cell* (a span of the forest) has are both bit
sets, so one AND intersects them. Children and nodes are sorted by label, so counting the lower bits
of a set gives a label's index. That holds for the *common* labels. The *rare* ones, from
FIRST_RARE_LABEL on, share one bit, and are intersected by merging.
"""

from __future__ import annotations

import math

from scfgjit.core.compiler.intrinsics import count_bits
from scfgjit.core.jit import inline, kernel
from scfgjit.core.structs import NONE, Vector
from scfgjit.search.budget import spend
from scfgjit.search.parsing.forest import COMMON_LABELS, Forest
from scfgjit.search.parsing.placements import score_of


@kernel
def lower_bound(labels: Vector, low: int, high: int, label: int) -> int:
    """Return the first index in the sorted `labels[low:high]` with at least `label`, or `high`."""
    while low < high:
        middle = (low + high) >> 1
        if labels[middle] < label:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def raise_best(forest: Forest, label: int, inside: float) -> bool:
    """Offer an inside score for a label of the current cell; return whether it is the new best."""
    if not inside > forest.best[label]:
        return False
    if forest.best[label] == -math.inf:
        forest.cell_labels.append(label)
    forest.best[label] = inside
    return True


@inline
def _survives_virtual_pruning(forest: Forest, inside: float, outlook: float) -> bool:
    """Return whether an edge survives the pruning of virtual labels, and update its floor.

    A virtual label is made by binarization, and its inside score does not include the score of the
    rule that it is part of. So its `outlook`, an outside estimate, is added before it is compared
    with the rest of its cell (Chung, Fang & Gildea 2011, section 3.2). A real label has an infinite
    outlook, and always survives.
    """
    estimate = inside if outlook == math.inf else inside + outlook
    forest.virtual_floor = max(forest.virtual_floor, estimate - forest.threshold)
    return inside + outlook >= forest.virtual_floor


@kernel
def add_edges(forest: Forest, first_partial: int, rank: int, match: int) -> None:
    """Add an edge for each bundle of rules of each complete partial, from `first_partial` on.

    Edges that trail their label's best so far by the threshold are left out. `rank` is the number
    of gaps, and `match`, which identifies the lattice arcs that the words read, is stored with the
    edges.
    """
    partials, bundles = forest.partials, forest.costs.bundles
    has_virtual = len(forest.costs.grammar.label_outlook) > 0
    forest.contexts += len(partials) - first_partial
    for number in range(first_partial, len(partials)):
        partial = partials[number]
        leaf = forest.costs.preconditions[partial.precondition]
        # A partial's edges share one run of children, which is written for the first of them. With
        # no gaps, the field holds the span's start instead.
        children = NONE if rank else partial.end
        for bundle in range(leaf.first, leaf.first + leaf.count):
            inside = partial.inside + bundles[bundle].estimate
            label = bundles[bundle].label
            if has_virtual and not _survives_virtual_pruning(
                forest, inside, bundles[bundle].outlook
            ):
                continue
            if not inside > forest.best[label] - forest.threshold:
                continue
            raise_best(forest, label, inside)
            if children == NONE:
                children = forest.children.grow(rank)
                ancestor = partial
                for gap in range(rank):
                    forest.children[children + rank - 1 - gap] = ancestor.node
                    ancestor = partials[ancestor.previous]
            edge = forest.edges.new()
            edge.inside = inside
            edge.label = label
            edge.bundle = bundle
            edge.rank = rank
            edge.children = children
            edge.match = match


@inline
def begin_partials(forest: Forest, precondition: int, start: int, inside: float) -> None:
    """Replace all partials by one that has filled no gap, at the trie node `precondition`."""
    forest.partials.resize(0)
    partial = forest.partials.new()
    partial.inside = inside
    partial.precondition = precondition
    partial.end = start


@inline
def _add_partial(forest: Forest, previous: int, precondition: int, node: int, end: int) -> None:
    """Extend the partial `previous` by a forest node that ends at `end`."""
    partial = forest.partials.new()
    partial.inside = forest.partials[previous].inside + forest.node_inside[node]
    partial.precondition = precondition
    partial.previous = previous
    partial.node = node
    partial.end = end


@kernel
def _fill_gap_with_rare(forest: Forest, previous: int, cell_number: int) -> None:
    """Extend a partial by the cell's nodes with rare labels, by merging two sorted lists."""
    costs = forest.costs
    cell = forest.cells[cell_number]
    trie_node = costs.preconditions[forest.partials[previous].precondition]
    child = trie_node.first + count_bits(trie_node.labels & COMMON_LABELS)
    children_end = trie_node.first + trie_node.count
    node = cell.first_node + count_bits(cell.labels & COMMON_LABELS)
    while child < children_end and node < cell.end_node:
        wanted_label = costs.precondition_label[child]
        cell_label = forest.node_label[node]
        if wanted_label < cell_label:
            child = lower_bound(costs.precondition_label, child + 1, children_end, cell_label)
        elif cell_label < wanted_label:
            node = lower_bound(forest.node_label, node + 1, cell.end_node, wanted_label)
        else:
            _add_partial(forest, previous, child, node, cell.end)
            child += 1
            node += 1


@inline
def fill_gap(forest: Forest, previous: int, cell_number: int) -> None:
    """Extend the partial `previous` by each node of the cell that may fill its next gap."""
    cell = forest.cells[cell_number]
    trie_node = forest.costs.preconditions[forest.partials[previous].precondition]
    shared = trie_node.labels & cell.labels
    common = shared & COMMON_LABELS
    while common:
        # Take the lowest label off the set. `lower_bits` masks all labels below it.
        lower_bits = (common & -common) - 1
        common &= common - 1
        child = trie_node.first + count_bits(trie_node.labels & lower_bits)
        _add_partial(
            forest,
            previous,
            child,
            cell.first_node + count_bits(cell.labels & lower_bits),
            cell.end,
        )
    if shared > COMMON_LABELS:  # Both sets have the bit of the rare labels.
        _fill_gap_with_rare(forest, previous, cell_number)


@inline
def apply_placement(forest: Forest, placement_number: int, start: int, end: int) -> None:
    """Add the edges of a placement on a span, trying all free borders and labels gap by gap."""
    matcher = forest.matcher
    placement = matcher.placements[placement_number]
    row_length = matcher.arcs.last_node + 1
    begin_partials(
        forest, forest.opened[placement_number].root, start, score_of(matcher, placement.match)
    )
    # The partials from `level_start` on have filled all gaps before the current one.
    level_start = 0
    for gap_number in range(placement.first_gap, placement.first_gap + placement.rank):
        # `bound` is where the gap's run of adjacent gaps ends, or NONE for the span's end. Each of
        # the `following` gaps of the run needs at least one position.
        gap = matcher.gaps[gap_number]
        last_end = (end if gap.bound == NONE else gap.bound) - gap.following
        level_end = len(forest.partials)
        for previous in range(level_start, level_end):
            gap_start = forest.partials[previous].end if gap.start == NONE else gap.start
            # The last gap of a run must end at the next word, or at the end of the span.
            for gap_end in range(gap_start + 1 if gap.following else last_end, last_end + 1):
                cell = forest.cell_at[gap_start * row_length + gap_end]
                if cell != NONE:
                    fill_gap(forest, previous, cell)
        level_start = level_end
    spend(matcher.budget, len(forest.partials))
    if level_start < len(forest.partials):
        add_edges(forest, level_start, placement.rank, placement.match)


@inline
def _node_in(forest: Forest, span_index: int, label: int) -> int:
    """Return the node with a common label on the span at `span_index` in `cell_at`, or NONE."""
    if forest.cell_at[span_index] == NONE:
        return NONE
    cell = forest.cells[forest.cell_at[span_index]]
    bit = 1 << (label & 63)
    return cell.first_node + count_bits(cell.labels & bit - 1) if cell.labels & bit else NONE


@inline
def apply_plain(forest: Forest, placement_number: int, start_row: int, end: int) -> None:
    """Add the one edge that a plain placement can have on a span: a fast `apply_placement`.

    A *plain* placement has a single bundle, and one gap or two that are not adjacent. Its OPENED
    record (forest.py) has each gap's index in `cell_at`, less any border shared with the span.
    `start_row` is the span's start times the length of a row of `cell_at`. Multiplying by flags
    avoids branches, as this is the hottest loop for Hiero grammars. With a single gap, `first` and
    `last` are the same node.
    """
    plain = forest.opened[placement_number]
    is_single = plain.rank == 1
    from_start = plain.starts_open * start_row
    from_end = plain.ends_open * end
    first = _node_in(
        forest, plain.first_cell + from_start + is_single * from_end, plain.first_label
    )
    last = _node_in(forest, plain.last_cell + is_single * from_start + from_end, plain.last_label)
    if first == NONE or last == NONE:
        return
    forest.contexts += 1
    inside = forest.node_inside[first] + (1 - is_single) * forest.node_inside[last] + plain.estimate
    if inside > forest.best[plain.label] - forest.threshold:
        raise_best(forest, plain.label, inside)
        edge = forest.edges.new()
        edge.inside = inside
        edge.label = plain.label
        edge.bundle = plain.bundle
        edge.rank = plain.rank
        edge.children = forest.children.grow(2)
        edge.match = plain.match
        forest.children[edge.children] = first
        forest.children[edge.children + 1] = last
