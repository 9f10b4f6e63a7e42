"""The first pass: the span loop that builds a sentence's forest (forest.py), without LM states.

`build_forest` takes four steps:

1. Match the words of all *patterns* (source sides with unlabelled gaps) against the input. Each way
   to do so is a *placement* (placements.py).
2. *Open* each placement's pattern: fetch from the cost table (costs/table.py) its trie of gap
   labels, or *preconditions*. The leaves hold *bundles*, the rules with one left-hand side.
3. Fill the *cells*, one for each span. Starts go from right to left and, for each, ends from left
   to right, so every span comes after the spans inside it. A cell gets the edges of the placements
   that fit it (contexts.py), then those of pass-through rules, and then those of unary rules.
4. Add a goal node above the parses of the whole input.

While a cell is filled, `forest.best` has the best inside score of each label, and
`forest.cell_labels` lists the labels that have one. `_close_cell` turns these into nodes.

A *virtual* label is one that binarization made up; all others are *real*. A virtual label's
*outlook* is an estimate of its outside score. Only a lattice has `arcs.rows`, so `len(arcs.rows)`
tests whether the input is a lattice.
"""

from __future__ import annotations

import math

from scfgjit.core.compiler.intrinsics import count_bits
from scfgjit.core.heap import pop, push
from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.keys import prefetch_slot
from scfgjit.core.structs import NONE
from scfgjit.core.vocabulary import COPY
from scfgjit.grammar.glue import JOIN, SYSTEM_RULE_COUNT, WHOLE, system_pattern
from scfgjit.grammar.trie import FIRST_RARE_LABEL, one_symbol_pattern, outside_estimate_of
from scfgjit.search.budget import spend
from scfgjit.search.costs.table import known_root, preconditions_of
from scfgjit.search.parsing.contexts import (
    add_edges,
    apply_placement,
    apply_plain,
    begin_partials,
    fill_gap,
    lower_bound,
    raise_best,
)
from scfgjit.search.parsing.forest import COMMON_LABELS, Forest
from scfgjit.search.parsing.input_arcs import FAR, distance, end_of, first_from
from scfgjit.search.parsing.placements import place_patterns, score_of

_AHEAD = 8  # how many placements ahead to prefetch, so that cache misses overlap


@kernel
def _close_under_unary_rules(forest: Forest) -> None:
    """Raise each label's `best` to what chains of unary rules reach, as Bellman-Ford would.

    The cost table makes every cycle lose score, so this converges.
    """
    costs, bundles = forest.costs, forest.costs.bundles
    rounds = 0
    changed = True
    while changed and rounds <= len(forest.cell_labels):
        changed = False
        rounds += 1
        spend(forest.matcher.budget, len(forest.cell_labels))
        for at in range(len(forest.cell_labels)):
            label = forest.cell_labels[at]
            for table in range(len(forest.unary_roots)):
                root = costs.preconditions[forest.unary_roots[table]]
                end = root.first + root.count
                child = lower_bound(costs.precondition_label, root.first, end, label)
                if child < end and costs.precondition_label[child] == label:
                    leaf = costs.preconditions[child]
                    for bundle in range(leaf.first, leaf.first + leaf.count):
                        parent = bundles[bundle].label
                        old_score = forest.best[bundles[bundle].label]
                        raise_best(forest, parent, forest.best[label] + bundles[bundle].estimate)
                        changed |= forest.best[parent] > old_score


@inline
def _is_real(forest: Forest, label: int) -> bool:
    return outside_estimate_of(forest.costs.grammar, label) == math.inf


@kernel
def _has_real_label(forest: Forest) -> bool:
    """Return whether the current cell has any label that is not virtual."""
    real_count = 0
    for at in range(len(forest.cell_labels)):
        real_count += _is_real(forest, forest.cell_labels[at])
    return real_count > 0


@kernel
def _drop_hopeless_virtual_labels(forest: Forest) -> None:
    """Drop the cell's virtual labels whose score plus outlook is below `forest.virtual_floor`."""
    kept = 0
    for at in range(len(forest.cell_labels)):
        label = forest.cell_labels[at]
        if (
            forest.best[label] + outside_estimate_of(forest.costs.grammar, label)
            >= forest.virtual_floor
        ):
            forest.cell_labels[kept] = label
            kept += 1
        else:
            forest.best[label] = -math.inf
    forest.cell_labels.resize(kept)


@kernel
def _close_cell(forest: Forest, start: int, end: int, first_edge: int) -> None:
    """Finish the current span: add its cell, a node per label, and its unary edges.

    The span's other edges are those from `first_edge` on.
    """
    if len(forest.unary_roots):
        _close_under_unary_rules(forest)
    if len(forest.costs.grammar.label_outlook):  # Only a binarized model has outlooks.
        _drop_hopeless_virtual_labels(forest)
    cell_number = len(forest.cells)
    forest.cell_at[start * (forest.matcher.arcs.last_node + 1) + end] = cell_number
    cell = forest.cells.new()
    cell.start = start
    cell.end = end
    cell.first_edge = first_edge
    cell.first_unary = len(forest.edges)
    cell.first_node = len(forest.node_label)
    labels = 0
    forest.heap.entries.resize(0)
    for at in range(len(forest.cell_labels)):
        label = forest.cell_labels[at]
        labels |= 1 << min(label, FIRST_RARE_LABEL)
        if label >= FIRST_RARE_LABEL:
            push(forest.heap, -1.0 * label, label)  # The heap pops the highest priority first.
    cell.labels = labels
    labels &= COMMON_LABELS
    # Nodes are sorted by label. The bit set gives the common labels in order, lowest set bit first,
    # and then the heap gives the rare ones, which share a bit.
    for _ in range(len(forest.cell_labels)):
        label = count_bits((labels & -labels) - 1) if labels else pop(forest.heap)
        labels &= labels - 1
        forest.node_label.append(label)
        forest.node_inside.append(forest.best[label])
    cell.end_node = len(forest.node_label)
    # The unary edges are made last, since their children are the nodes just added. Partial 0 is the
    # empty one, so the edges come from partial 1 on, and each has one gap.
    for table in range(len(forest.unary_roots)):
        begin_partials(forest, forest.unary_roots[table], start, 0.0)
        fill_gap(forest, 0, cell_number)
        add_edges(forest, 1, 1, NONE)
    cell.end_edge = len(forest.edges)
    forest.virtual_floor = -math.inf
    for at in range(len(forest.cell_labels)):
        forest.best[forest.cell_labels[at]] = -math.inf
    forest.cell_labels.resize(0)


@kernel
def _file_placements(forest: Forest, start: int) -> int:
    """List under each end the placements that fit the span from `start` to that end.

    Return the last end that needs a visit. Starts must come in falling order: a placement joins
    `forest.active` at its last possible start, and leaves after its first.
    """
    matcher, active = forest.matcher, forest.active
    number = matcher.by_last_start[start]
    while number != NONE:
        active.append(number)
        number = matcher.placements[number].next
    forest.filed.resize(0)
    arcs = matcher.arcs
    kept = 0
    max_end = arcs.last_node if len(arcs.rows) else start + 1
    for at in range(len(active)):
        placement = matcher.placements[active[at]]
        last_end = min(placement.last_end, start + placement.limit)
        lattice_limit = 0
        words_end = start
        # In a lattice, a span is as long as its shortest path, and many pairs of nodes have no
        # path. A `last_end` of 0 gives a placement no spans at all.
        if len(arcs.rows):
            if placement.match != NONE:
                words_end = end_of(arcs, matcher.matches[placement.match].position)
            last_end = placement.last_end * (distance(arcs, start, words_end) < FAR)
            lattice_limit = min(placement.limit, FAR - 1)
        max_end = max(max_end, last_end)
        for end in range(max(placement.first_end, start + placement.rank), last_end + 1):
            if lattice_limit and (
                distance(arcs, start, end) > lattice_limit or distance(arcs, words_end, end) == FAR
            ):
                continue
            filing = forest.filed.new()
            filing.placement = active[at]
            filing.next = forest.filed_under[end]
            forest.filed_under[end] = len(forest.filed) - 1
        if placement.first_start < start:
            active[kept] = active[at]
            kept += 1
    active.resize(kept)
    spend(matcher.budget, len(forest.filed))
    return max_end


@kernel
def _pass_through(forest: Forest, position: int) -> None:
    """Add the edges that copy the input word at `position`, if the model lets it pass through.

    Unless `always_pass_through` is set, a word does so only if no rule translates it by itself.
    """
    matcher = forest.matcher
    table = forest.pass_through_tables[position]
    match = position if len(matcher.arcs.rows) else NONE
    has_rule = _has_real_label(forest) if match == NONE else forest.has_rule[position] != 0
    if table != NONE and (forest.always_pass_through or not has_rule):
        pattern = one_symbol_pattern(forest.costs.grammar, table, COPY)
        # The pattern is not unary (False) and has no gaps, so its trie is a single leaf.
        leaf = preconditions_of(forest.costs, pattern, table, False)
        begin_partials(
            forest,
            leaf,
            position,
            forest.pass_through_words.scores[position] + score_of(matcher, match),
        )
        add_edges(forest, 0, 0, match)


@kernel
def _note_words_with_rules(forest: Forest) -> None:
    """Set `has_rule` for each position of a lattice that some rule translates by itself.

    The labels of the position's cell would not tell, since other arcs can have the same span.
    """
    matcher, costs = forest.matcher, forest.costs
    for _ in range(len(matcher.words)):
        forest.has_rule.append(0)
    for number in range(len(matcher.placements)):
        placement = matcher.placements[number]
        leaf = costs.preconditions[forest.opened[number].root]
        # The rule has no gaps, and no word before its last.
        if placement.rank == 0 and matcher.matches[placement.match].previous == NONE:
            for bundle in range(leaf.first, leaf.first + leaf.count):
                if _is_real(forest, costs.bundles[bundle].label):
                    forest.has_rule[matcher.matches[placement.match].position] = 1


@kernel
def _fill_cells(forest: Forest) -> None:
    """Visit every span, and make a cell for each that gets an edge."""
    arcs = forest.matcher.arcs
    length = arcs.last_node
    forest.virtual_floor = -math.inf
    forest.cell_at.resize(length * (length + 1))  # indexed by start * (length + 1) + end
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
                placement = forest.filed[filing].placement
                filing = forest.filed[filing].next
                if forest.opened[placement].bundle == NONE:  # not plain; see `_note_if_plain`
                    apply_placement(forest, placement, start, end)
                else:
                    apply_plain(forest, placement, start * (length + 1), end)
            if end == start + 1 or len(arcs.rows):
                for position in range(first_from(arcs, start), first_from(arcs, start + 1)):
                    if end_of(arcs, position) == end:
                        _pass_through(forest, position)
            if len(forest.cell_labels):
                _close_cell(forest, start, end, first_edge)


@inline
def _note_if_plain(forest: Forest, placement_number: int) -> None:
    """Fill in the shortcut fields of a placement's OPENED record, if the placement is plain.

    A *plain* placement has a single bundle, and one gap or two that are not adjacent, with common
    labels. It gives a span at most one edge, which `apply_plain` adds quickly.
    """
    matcher = forest.matcher
    nodes = forest.costs.preconditions
    opened = forest.opened[placement_number]
    placement = matcher.placements[placement_number]
    row_length = matcher.arcs.last_node + 1
    if not 1 <= placement.rank <= 2:
        forest.costs.bundles.prefetch(nodes[opened.root].first)
        return
    # If the trie is a single chain, its nodes are consecutive. `is_chain` checks that below.
    root = nodes[opened.root]
    leaf_parent = nodes[opened.root + placement.rank - 1]
    leaf = nodes[opened.root + placement.rank]
    first_gap = matcher.gaps[placement.first_gap]
    last_gap = matcher.gaps[placement.first_gap + placement.rank - 1]
    is_chain = root.count == 1 and leaf_parent.count == 1 and leaf.count == 1
    if is_chain and first_gap.following == 0 and root.labels | leaf_parent.labels <= COMMON_LABELS:
        opened.bundle = leaf.first
        opened.rank = placement.rank
        # Each set has a single bit, and the number of bits below it is the label.
        opened.first_label = count_bits(root.labels - 1)
        opened.last_label = count_bits(leaf_parent.labels - 1)
        # A border of NONE is the span's own. It counts as 0 here, and `apply_plain` adds it.
        opened.starts_open = first_gap.start == NONE
        opened.ends_open = last_gap.bound == NONE
        opened.first_cell = max(first_gap.start, 0) * row_length + max(first_gap.bound, 0)
        opened.last_cell = max(last_gap.start, 0) * row_length + max(last_gap.bound, 0)
        forest.costs.bundles.prefetch(opened.bundle)


@kernel
def _open_patterns(forest: Forest) -> None:
    """Find the trie of gap labels for each placement, and for the unary and the built-in rules.

    The work is split into several loops so that each can prefetch what the next one reads.
    """
    matcher = forest.matcher
    costs = forest.costs
    grammar = forest.costs.grammar
    for number in range(len(matcher.placements)):
        if number + _AHEAD < len(matcher.placements):
            prefetch_slot(costs.opened, matcher.placements[number + _AHEAD].pattern)
        pattern = matcher.placements[number].pattern
        opened = forest.opened.new()
        opened.root = known_root(costs, pattern)
        opened.bundle = NONE
        if opened.root != NONE:
            costs.preconditions.prefetch(opened.root + 1)
        elif pattern >= 0:  # A negative one is from the sentence's own rules: no need to prefetch.
            grammar.listings.prefetch(grammar.patterns[pattern].listing)
    for number in range(len(matcher.placements)):
        placement = matcher.placements[number]
        opened = forest.opened[number]
        if opened.root == NONE:
            opened.root = preconditions_of(costs, placement.pattern, placement.table, False)
    # `apply_plain` does not prune virtual labels, so a binarized model has no plain placements.
    for number in range(0 if len(grammar.label_outlook) else len(matcher.placements)):
        _note_if_plain(forest, number)
    for number in range(len(matcher.placements)):
        opened = forest.opened[number]
        if opened.bundle != NONE:
            bundle = costs.bundles[opened.bundle]
            opened.estimate = bundle.estimate
            opened.label = bundle.label
            opened.match = matcher.placements[number].match
            opened.estimate += score_of(matcher, opened.match)
    if len(matcher.arcs.rows):
        _note_words_with_rules(forest)
    for number in range(len(matcher.unary)):
        unary = matcher.unary[number]
        forest.unary_roots.append(preconditions_of(costs, unary.pattern, unary.table, True))
    # The system table has the decoder's built-in rules; see grammar/glue.py.
    table = forest.system_table
    for rule in range(SYSTEM_RULE_COUNT):
        pattern = system_pattern(grammar, table, rule)
        node = costs.preconditions[preconditions_of(costs, pattern, table, False)]
        # Walk down to the leaf: WHOLE has one gap, JOIN two, and the other system rules none.
        for _ in range((rule == WHOLE) + 2 * (rule == JOIN)):
            node = costs.preconditions[node.first]
        forest.system_bundles.append(node.first)


@inline
def _add_goal(forest: Forest) -> bool:
    """Add a goal node above the parses of the whole input; return whether there are any."""
    top_cell = forest.cell_at[forest.matcher.arcs.last_node]  # the span from 0 to the end
    if top_cell == NONE:
        return False
    goal_node_label = forest.costs.bundles[forest.system_bundles[WHOLE]].label
    first_edge = len(forest.edges)
    best = -math.inf
    for node in range(forest.cells[top_cell].first_node, forest.cells[top_cell].end_node):
        node_label = forest.node_label[node]
        if node_label == forest.goal_label or (
            forest.goal_label == NONE and _is_real(forest, node_label)
        ):
            edge = forest.edges.new()
            edge.inside = forest.node_inside[node]
            edge.label = goal_node_label
            edge.bundle = forest.system_bundles[WHOLE]
            edge.rank = 1
            edge.match = NONE
            edge.children = len(forest.children)
            forest.children.append(node)
            best = max(best, edge.inside)
    if first_edge == len(forest.edges):
        return False
    cell = forest.cells.new()
    cell.labels = cell.start = 0
    cell.end = forest.matcher.arcs.last_node
    cell.first_node = len(forest.node_label)
    cell.end_node = cell.first_node + 1
    cell.first_edge = first_edge
    cell.first_unary = cell.end_edge = len(forest.edges)
    forest.node_label.append(goal_node_label)
    forest.node_inside.append(best)
    return True


@entry
def build_forest(forest: Forest, with_goal: bool) -> bool:
    """Parse the input in `forest.matcher`, and return whether the forest got a goal.

    The goal is a last node, with an edge for each parse of the whole input. It is added only if
    `with_goal` is set.
    """
    place_patterns(forest.matcher)
    _open_patterns(forest)
    _fill_cells(forest)
    return with_goal and _add_goal(forest)
