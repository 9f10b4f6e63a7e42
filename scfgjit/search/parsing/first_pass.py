"""The first pass: fills the forest's cells, starts from right to left, ends left to right."""

from __future__ import annotations

import math

from scfgjit.core.compiler.intrinsics import count_bits
from scfgjit.core.heap import pop, push
from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.keys import expect
from scfgjit.core.structs import NONE
from scfgjit.core.vocabulary import COPY
from scfgjit.grammar.glue import JOIN, SYSTEM_RULES, WHOLE, system_pattern
from scfgjit.grammar.trie import RARE, outlook_of, pattern_of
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
from scfgjit.search.parsing.forest import COMMON, Forest
from scfgjit.search.parsing.input_arcs import FAR, distance, end_of, first_from
from scfgjit.search.parsing.placements import place_patterns, score_of

_AHEAD = 8  # placements whose cache misses overlap


@kernel
def _close_under_unary_rules(forest: Forest) -> None:
    """Raise `best` to what chains of unary rules reach. Cycles lose, so this converges."""
    costs, bundles = forest.costs, forest.costs.bundles
    rounds, changed = 0, True
    while changed and rounds <= len(forest.found):
        changed = False
        rounds += 1
        spend(forest.matcher.budget, len(forest.found))
        for at in range(len(forest.found)):
            label = forest.found[at]
            for table in range(len(forest.unary_roots)):
                root = costs.preconditions[forest.unary_roots[table]]
                end = root.first + root.count
                child = lower_bound(costs.precondition_label, root.first, end, label)
                if child < end and costs.precondition_label[child] == label:
                    leaf = costs.preconditions[child]
                    for bundle in range(leaf.first, leaf.first + leaf.count):
                        parent, before = bundles[bundle].label, forest.best[bundles[bundle].label]
                        raise_best(forest, parent, forest.best[label] + bundles[bundle].estimate)
                        changed |= forest.best[parent] > before


@inline
def _is_real(forest: Forest, label: int) -> bool:
    return outlook_of(forest.costs.grammar, label) == math.inf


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
        if forest.best[label] + outlook_of(forest.costs.grammar, label) >= forest.virtual_floor:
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
    forest.cell_at[start * (forest.matcher.arcs.last_node + 1) + end] = number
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
    labels &= COMMON
    for _ in range(len(forest.found)):
        label = count_bits((labels & -labels) - 1) if labels else pop(forest.heap)
        labels &= labels - 1
        forest.node_label.append(label)
        forest.node_inside.append(forest.best[label])
    cell.end_node = len(forest.node_label)
    for table in range(len(forest.unary_roots)):
        begin_partials(forest, forest.unary_roots[table], start, 0.0)
        fill_gap(forest, 0, number)
        add_edges(forest, 1, 1, NONE)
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
    arcs, kept = matcher.arcs, 0
    reach = arcs.last_node if len(arcs.rows) else start + 1
    for at in range(len(active)):
        placement = matcher.placements[active[at]]
        last_end, limit, tail = min(placement.last_end, start + placement.limit), 0, start
        if len(arcs.rows):  # spans count the shortest path, and most nodes lie on none
            if placement.match != NONE:
                tail = end_of(arcs, matcher.matches[placement.match].position)
            last_end = placement.last_end * (distance(arcs, start, tail) < FAR)
            limit = min(placement.limit, FAR - 1)
        reach = max(reach, last_end)
        for end in range(max(placement.first_end, start + placement.rank), last_end + 1):
            if limit and (distance(arcs, start, end) > limit or distance(arcs, tail, end) == FAR):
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
    return reach


@kernel
def _pass_through(forest: Forest, position: int) -> None:
    matcher, table = forest.matcher, forest.pass_through[position]
    match = position if len(matcher.arcs.rows) else NONE
    has_rule = _has_real_label(forest) if match == NONE else forest.has_rule[position] != 0
    if table != NONE and (forest.always_pass_through or not has_rule):
        copying = pattern_of(forest.costs.grammar, table, COPY)
        leaf = preconditions_of(forest.costs, copying, table, False)
        begin_partials(
            forest, leaf, position, forest.copies.scores[position] + score_of(matcher, match)
        )
        add_edges(forest, 0, 0, match)


@kernel
def _note_words_with_rules(forest: Forest) -> None:
    """In a lattice, a word's span may have labels from other words."""
    matcher, costs = forest.matcher, forest.costs
    for _ in range(len(matcher.words)):
        forest.has_rule.append(0)
    for number in range(len(matcher.placements)):
        placement, leaf = (
            matcher.placements[number],
            costs.preconditions[forest.opened[number].root],
        )
        if placement.rank == 0 and matcher.matches[placement.match].previous == NONE:
            for bundle in range(leaf.first, leaf.first + leaf.count):
                if _is_real(forest, costs.bundles[bundle].label):
                    forest.has_rule[matcher.matches[placement.match].position] = 1


@kernel
def _fill_cells(forest: Forest) -> None:
    arcs = forest.matcher.arcs
    length = arcs.last_node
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
                    apply_placement(forest, number, start, end)
                else:
                    apply_plain(forest, number, start * (length + 1), end)
            if end == start + 1 or len(arcs.rows):
                for position in range(first_from(arcs, start), first_from(arcs, start + 1)):
                    if end_of(arcs, position) == end:
                        _pass_through(forest, position)
            if len(forest.found):
                _close_cell(forest, start, end, first_edge)


@inline
def _note_if_plain(forest: Forest, number: int) -> None:
    matcher, nodes, own = forest.matcher, forest.costs.preconditions, forest.opened[number]
    placement, row = matcher.placements[number], matcher.arcs.last_node + 1
    if not 1 <= placement.rank <= 2:
        forest.costs.bundles.prefetch(nodes[own.root].first)
        return
    # A chain of nodes lies in a row.
    top, above = nodes[own.root], nodes[own.root + placement.rank - 1]
    leaf, first = nodes[own.root + placement.rank], matcher.gaps[placement.first_gap]
    last = matcher.gaps[placement.first_gap + placement.rank - 1]
    is_chain = top.count == 1 and above.count == 1 and leaf.count == 1
    if is_chain and first.following == 0 and top.labels | above.labels <= COMMON:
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
            expect(costs.opened, matcher.placements[number + _AHEAD].pattern)
        pattern, opened = matcher.placements[number].pattern, forest.opened.new()
        opened.root, opened.bundle = known_root(costs, pattern), NONE
        if opened.root != NONE:
            costs.preconditions.prefetch(opened.root + 1)
        elif pattern >= 0:  # an overlay's listings are in the cache already
            grammar.listings.prefetch(grammar.patterns[pattern].listing)
    for number in range(len(matcher.placements)):
        placement, opened = matcher.placements[number], forest.opened[number]
        if opened.root == NONE:
            opened.root = preconditions_of(costs, placement.pattern, placement.table, False)
    for number in range(0 if len(grammar.label_outlook) else len(matcher.placements)):
        _note_if_plain(forest, number)
    for number in range(len(matcher.placements)):
        opened = forest.opened[number]
        if opened.bundle != NONE:
            bundle = costs.bundles[opened.bundle]
            opened.estimate, opened.label = bundle.estimate, bundle.label
            opened.match = matcher.placements[number].match
            opened.estimate += score_of(matcher, opened.match)
    if len(matcher.arcs.rows):
        _note_words_with_rules(forest)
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
    whole = forest.cell_at[forest.matcher.arcs.last_node]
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
            edge.rank, edge.match = 1, NONE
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
