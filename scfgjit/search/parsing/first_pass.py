"""The first pass: finds the best score of every span and label (forest.py), without LM states.

`build_forest` scores the words that may be copied (pass_through.py), and then takes four steps:

1. Match the words of all *patterns* (source sides with unlabelled gaps) against the input. Each way
   to do so is a *placement* (placements.py).
2. *Open* each placement's pattern: fetch its *bundles*, the rules with equal labels, from the cost
   table (costs/table.py).
3. Visit the starts from right to left. At each, apply the placements whose first word is there,
   which gives *tails*: rules that may still await gaps on their left (tails.py). Then visit the
   ends from left to right. The *cell* of a span takes its labels from the tails that await nothing,
   from pass-through rules and from unary rules. Each of its nodes is at once attached to the tails
   that await it, which raises the scores of later ends. A long span keeps only its best few labels
   (label_pruning.py).
4. Add a goal node above the parses of the whole input.

While a cell is filled, `best` has the best inside score of each label, and `cell_labels` lists the
labels that have one. `_close_cell` turns these into nodes.

A *virtual* label is one that binarization made up; all others are *real*. Only a lattice has
`arcs.rows`, so `len(arcs.rows)` tests whether the input is a lattice.
"""

from __future__ import annotations

import math

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.keys import find, prefetch_slot
from scfgjit.core.structs import NONE
from scfgjit.core.vocabulary import COPY
from scfgjit.grammar.glue import SYSTEM_RULE_COUNT, WHOLE, system_pattern
from scfgjit.grammar.trie import one_symbol_pattern
from scfgjit.search.budget import spend
from scfgjit.search.costs.sequences import sequence_of
from scfgjit.search.costs.table import bundles_starting_with, open_pattern
from scfgjit.search.parsing.forest import FirstPass, Forest, is_real, start_bit, whole_input_cell
from scfgjit.search.parsing.input_arcs import end_of, first_from
from scfgjit.search.parsing.label_pruning import (
    drop_hopeless_virtual_labels,
    keep_best_real_labels,
    label_limit,
)
from scfgjit.search.parsing.placements import (
    ANYWHERE,
    furthest_end,
    place_copy,
    place_patterns,
    score_of,
    zone_admits,
)
from scfgjit.search.parsing.rows import (
    RUN,
    begin_rows,
    family_of,
    new_row,
    row_at,
    score_at,
    set_score,
)
from scfgjit.search.parsing.tails import apply_bundles, apply_placements, attach_node
from scfgjit.search.pass_through import score_pass_through

_AHEAD = 8  # how many placements ahead to prefetch, so that cache misses overlap
# The kinds of rule. Only the labels of the first kind are pruned.
_TRANSLATION_RULES, _GLUE_AND_COPIES = range(2)


@inline
def _raise_best(first_pass: FirstPass, label: int, inside: float) -> None:
    """Offer an inside score for a label of the current cell."""
    old_score = first_pass.best[label]
    if inside > old_score:
        first_pass.best[label] = inside
        # The test reads `best` again because a huge negative score is rounded to -inf there.
        if old_score == -math.inf and first_pass.best[label] > -math.inf:
            first_pass.cell_labels.append(label)


@inline
def _kind_of(first_pass: FirstPass, zone: int) -> int:
    """Return which of the two kinds of rule a zone has."""
    tables = first_pass.costs.weights.tables
    if zone != ANYWHERE and tables[first_pass.matcher.zones[zone].table].is_ordinary:
        return _TRANSLATION_RULES
    return _GLUE_AND_COPIES


@kernel
def _take_complete_tails(first_pass: FirstPass, start: int, end: int, kind: int) -> None:
    """Offer the current cell the complete tails of one kind of rule.

    A tail counts only if its zone admits the span.
    """
    rows, matcher = first_pass.rows, first_pass.matcher
    spend(matcher.budget, len(rows.complete) >> 3)  # these steps are small
    for at in range(len(rows.complete)):
        inside = score_at(rows, rows.complete[at], end)
        if inside > -math.inf:
            tail = rows.families[rows.rows[rows.complete[at]].family]
            if _kind_of(first_pass, tail.zone) == kind and zone_admits(
                matcher, tail.zone, start, end
            ):
                _raise_best(
                    first_pass, first_pass.costs.sequences.rows[tail.sequence].label, inside
                )


@kernel
def _close_under_unary_rules(first_pass: FirstPass) -> None:
    """Raise each label's `best` to what chains of unary rules reach, as Bellman-Ford would.

    The cost table makes every cycle lose score, so this converges.
    """
    costs, best, cell_labels = first_pass.costs, first_pass.best, first_pass.cell_labels
    unary_patterns = first_pass.forest.unary_patterns
    rounds = 0
    changed = True
    while changed and rounds <= len(cell_labels):
        changed = False
        rounds += 1
        spend(first_pass.matcher.budget, len(cell_labels))
        for at in range(len(cell_labels)):
            label = cell_labels[at]
            for table in range(len(unary_patterns)):
                first, end = bundles_starting_with(costs, unary_patterns[table], label)
                for number in range(first, end):
                    bundle = costs.bundles[number]
                    old_score = best[bundle.label]
                    _raise_best(first_pass, bundle.label, best[label] + bundle.estimate)
                    changed |= best[bundle.label] > old_score


@kernel
def _has_real_label(first_pass: FirstPass) -> bool:
    """Return whether the current cell has any label that is not virtual."""
    real_count = 0
    for at in range(len(first_pass.cell_labels)):
        real_count += is_real(first_pass.forest, first_pass.cell_labels[at])
    return real_count > 0


@inline
def _add_node(first_pass: FirstPass, label: int, start: int, end: int, last_end: int) -> None:
    """Turn a label of the current cell into a node, and attach that to the tails that await it.

    `last_end` is the furthest end that a cell with this start can have.
    """
    forest, rows = first_pass.forest, first_pass.rows
    node = len(forest.node_label)
    forest.node_label.append(label)
    forest.node_inside.append(first_pass.best[label])
    first_pass.best[label] = -math.inf
    first_pass.node_starts[label] |= start_bit(start)
    label_run = family_of(rows, sequence_of(first_pass.costs.sequences, label, NONE), RUN)
    row = row_at(rows, label_run, start)
    if row == NONE:
        row = new_row(rows, label_run, start, last_end)
        rows.rows[row].nodes = rows.nodes.grow(last_end + 1 - end) - end
    set_score(rows, row, end, forest.node_inside[node])
    rows.nodes[rows.rows[row].nodes + end] = node
    attach_node(first_pass, node, label_run, start, end)


@kernel
def _close_cell(first_pass: FirstPass, start: int, end: int, last_end: int) -> None:
    """Finish the current span: apply the unary rules, and add its cell with a node per label."""
    forest = first_pass.forest
    if len(forest.unary_patterns):
        _close_under_unary_rules(first_pass)
    if len(first_pass.costs.grammar.label_outlook):  # Only a binarized model has outlooks.
        drop_hopeless_virtual_labels(first_pass)
    cell = forest.cells.new()
    cell.start = start
    cell.end = end
    cell.first_edge = cell.first_unary = cell.end_edge = 0
    cell.first_node = len(forest.node_label)
    for at in range(len(first_pass.cell_labels)):
        _add_node(first_pass, first_pass.cell_labels[at], start, end, last_end)
    cell.end_node = len(forest.node_label)
    first_pass.cell_labels.resize(0)


@kernel
def _pass_through(first_pass: FirstPass, position: int, start: int, end: int) -> None:
    """Apply the rules that copy the input word at `position`, if the model lets it pass through.

    Unless `always_pass_through` is set, a word does so only if no rule translates it by itself.
    """
    matcher, costs = first_pass.matcher, first_pass.costs
    table = matcher.pass_through_tables[position]
    is_lattice = len(matcher.arcs.rows) > 0
    has_rule = first_pass.has_rule[position] != 0 if is_lattice else _has_real_label(first_pass)
    if table != NONE and (first_pass.always_pass_through or not has_rule):
        pattern = one_symbol_pattern(costs.grammar, table, COPY)
        opened = costs.opened[open_pattern(costs, pattern, table, 0, False)]
        placement = place_copy(matcher, position)
        bonus = first_pass.pass_through_words.scores[position]
        bonus += score_of(matcher, matcher.placements[placement].match)
        apply_bundles(first_pass, placement, opened.first, opened.end, start, bonus)
        _take_complete_tails(first_pass, start, end, _GLUE_AND_COPIES)


@kernel
def _note_words_with_rules(first_pass: FirstPass) -> None:
    """Set `has_rule` for each position of a lattice that some rule translates by itself.

    The labels of the position's cell would not tell, since other arcs can have the same span.
    """
    matcher, costs = first_pass.matcher, first_pass.costs
    for _ in range(len(matcher.words)):
        first_pass.has_rule.append(0)
    for number in range(len(matcher.placements)):
        placement = matcher.placements[number]
        # The rule has no gaps, and no word before its last.
        if placement.rank == 0 and matcher.matches[placement.match].previous == NONE:
            opened = costs.opened[first_pass.opened[number]]
            for bundle in range(opened.first, opened.end):
                if is_real(first_pass.forest, costs.bundles[bundle].label):
                    first_pass.has_rule[placement.position] = 1


@kernel
def _fill_cells_from(first_pass: FirstPass, start: int) -> None:
    """Make the cells of all spans with this start. Those of all later starts must be there."""
    matcher, arcs = first_pass.matcher, first_pass.matcher.arcs
    first_pass.rows.complete.resize(0)
    first_pass.rows.first_current = len(first_pass.rows.rows)
    apply_placements(first_pass, start)
    last_end = start  # the furthest end of a copied word, and then of any rule
    for position in range(first_from(arcs, start), first_from(arcs, start + 1)):
        last_end = max(last_end, end_of(arcs, position))
    for zone in range(len(matcher.zones)):
        if matcher.zones[zone].first_start <= start <= matcher.zones[zone].last_start:
            last_end = max(last_end, furthest_end(matcher, zone, start))
    for end in range(start + 1, last_end + 1):
        _take_complete_tails(first_pass, start, end, _TRANSLATION_RULES)
        limit = label_limit(first_pass, start, end)
        if len(first_pass.cell_labels) > limit:
            keep_best_real_labels(first_pass, int(limit))
        _take_complete_tails(first_pass, start, end, _GLUE_AND_COPIES)
        if end == start + 1 or len(arcs.rows):
            for position in range(first_from(arcs, start), first_from(arcs, start + 1)):
                if end_of(arcs, position) == end:
                    _pass_through(first_pass, position, start, end)
        if len(first_pass.cell_labels):
            _close_cell(first_pass, start, end, last_end)


@kernel
def _open_placed_patterns(first_pass: FirstPass) -> None:
    """Find the bundles of each placement. The first loop prefetches what the second one reads."""
    matcher, costs = first_pass.matcher, first_pass.costs
    for number in range(len(matcher.placements)):
        if number + _AHEAD < len(matcher.placements):
            prefetch_slot(costs.pattern_index, matcher.placements[number + _AHEAD].pattern)
        pattern = matcher.placements[number].pattern
        opened = find(costs.pattern_index, pattern)
        first_pass.opened.append(opened)
        if opened != NONE:
            costs.opened.prefetch(opened)
        elif pattern >= 0:  # A negative one is from the sentence's own rules: no need to prefetch.
            costs.grammar.listings.prefetch(costs.grammar.patterns[pattern].listing)
    for number in range(len(matcher.placements)):
        if first_pass.opened[number] != NONE:
            costs.bundles.prefetch(costs.opened[first_pass.opened[number]].first)
            continue
        placement = matcher.placements[number]
        table = matcher.zones[placement.zone].table
        first_pass.opened[number] = open_pattern(
            costs, placement.pattern, table, placement.leading, False
        )


@kernel
def _open_other_patterns(first_pass: FirstPass) -> None:
    """Find the bundles of the unary rules, and of the decoder's built-in rules."""
    matcher, costs, forest = first_pass.matcher, first_pass.costs, first_pass.forest
    for number in range(len(matcher.unary)):
        unary = matcher.unary[number]
        forest.unary_patterns.append(open_pattern(costs, unary.pattern, unary.table, 1, True))
    table = first_pass.system_table
    for rule in range(SYSTEM_RULE_COUNT):
        opened = open_pattern(costs, system_pattern(costs.grammar, table, rule), table, 0, False)
        forest.system_bundles.append(costs.opened[opened].first)


@inline
def _is_goal(forest: Forest, node: int) -> bool:
    label = forest.node_label[node]
    return label == forest.goal_label or (forest.goal_label == NONE and is_real(forest, label))


@inline
def _add_goal(forest: Forest) -> bool:
    """Add a goal node above the parses of the whole input; return whether there are any."""
    top_cell = whole_input_cell(forest)
    if top_cell == NONE:
        return False
    first_node, goal = forest.cells[top_cell].first_node, len(forest.node_label)
    best = -math.inf
    for node in range(first_node, goal):
        if _is_goal(forest, node):
            best = max(best, forest.node_inside[node])
    if best == -math.inf:
        return False
    cell = forest.cells.new()
    cell.start = 0
    cell.end = forest.matcher.arcs.last_node
    cell.first_node = goal
    cell.end_node = goal + 1
    cell.first_edge = len(forest.edges)
    for node in range(first_node, goal):
        if _is_goal(forest, node):
            edge = forest.edges.new()
            edge.loss = best - forest.node_inside[node]
            edge.head = goal
            edge.bundle = forest.system_bundles[WHOLE]
            edge.rank = 1
            edge.match = NONE
            edge.children = len(forest.children)
            forest.children.append(node)
    cell.first_unary = cell.end_edge = len(forest.edges)
    forest.node_label.append(forest.costs.bundles[forest.system_bundles[WHOLE]].label)
    forest.node_inside.append(best)
    return True


@entry
def build_forest(first_pass: FirstPass, with_goal: bool) -> bool:
    """Parse the input in the matcher, and return whether the forest got a goal.

    The goal is a last node, with an edge for each parse of the whole input. It is added only if
    `with_goal` is set.
    """
    arcs = first_pass.matcher.arcs
    score_pass_through(first_pass.pass_through_words)
    place_patterns(first_pass.matcher)
    _open_placed_patterns(first_pass)
    _open_other_patterns(first_pass)
    if len(arcs.rows):
        _note_words_with_rules(first_pass)
    begin_rows(first_pass.rows)
    for _ in range(arcs.last_node + 1):
        first_pass.deferred.append(NONE)
    for backwards in range(arcs.last_node):
        _fill_cells_from(first_pass, arcs.last_node - 1 - backwards)
    return with_goal and _add_goal(first_pass.forest)
