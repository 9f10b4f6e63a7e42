"""Applies rules from right to left, merging all that await the same labels.

A *tail* is a rule without its leading gaps, and its *row* (rows.py) has a score for each end. With
`S -> NP hat NP gesehen SBAR` placed on the input, the tail starts at `hat`, awaits an NP and gives
an S. Its score for an end is that of the rule, plus that of the NP between the two words, plus that
of an SBAR from `gesehen` to that end. Every other rule that starts its words at `hat`, awaits an NP
and gives an S raises the same row. Each NP that ends at `hat` is then attached to that row once.

That is why parsing stays cubic on real text. Hopkins & Langmead (2010) try each placement of a rule
on up to n³ spans and splits, and a longer sentence has more placements, above all if words repeat.
Here a placement costs one row of n scores for each of its *bundles* (the rules with the same
labels). The cubic work, which is attaching gaps and scoring runs of them, depends only on labels.
"""

from __future__ import annotations

import math

from scfgjit.core.jit import inline, kernel
from scfgjit.core.structs import NONE
from scfgjit.core.vectors import BLOCK
from scfgjit.search.budget import spend
from scfgjit.search.costs.table import bundles_starting_with
from scfgjit.search.parsing.forest import FirstPass
from scfgjit.search.parsing.input_arcs import end_of
from scfgjit.search.parsing.placements import furthest_end
from scfgjit.search.parsing.rows import (
    Rows,
    family_of,
    new_row,
    raise_by_blocks,
    raise_row,
    row_at,
    score_at,
)
from scfgjit.search.parsing.runs import run_row


@kernel
def _new_tail_row(rows: Rows, family: int, start: int) -> int:
    """Add a tail's row, and list it under the label that it awaits, or else as complete."""
    tail = rows.families[family]
    row = new_row(rows, family, start, furthest_end(rows.matcher, tail.zone, start))
    if tail.rest == NONE:
        rows.complete.append(row)
    else:
        awaiting = rows.awaiting[rows.families[tail.first].awaiting + start]
        rows.rows[row].next = awaiting.row
        awaiting.row = row
    return row


@inline
def _tail_row(rows: Rows, family: int, start: int) -> int:
    """Return a tail's row for a start, and add it if it is new."""
    row = row_at(rows, family, start)
    return _new_tail_row(rows, family, start) if row == NONE else row


@inline
def _inner_score(rows: Rows, placement_number: int, bundle: int) -> float:
    """Return the best score of the nodes between a placement's words, with a bundle's labels."""
    matcher, costs = rows.matcher, rows.costs
    placement = matcher.placements[placement_number]
    sequence_at = costs.bundles[bundle].inner_runs
    score = 0.0
    for number in range(placement.first_run, placement.end_run):
        run = matcher.runs[number]
        row = run_row(rows, costs.inner_runs[sequence_at], run.start)
        score += -math.inf if row == NONE else score_at(rows, row, run.end)
        if score == -math.inf:
            break
        sequence_at += 1
    return score


@kernel
def apply_bundles(
    first_pass: FirstPass, placement_number: int, first: int, end: int, start: int, bonus: float
) -> None:
    """Raise the tails that start at `start` by a range of a placement's bundles.

    `bonus` is the score of the placement's words, as lattice arcs or as copied words. A bundle is
    recorded, so that edges.py can find it again, unless it trails by the threshold at every end.
    """
    rows, matcher = first_pass.rows, first_pass.matcher
    placement = matcher.placements[placement_number]
    last_run_start = start
    if placement.position != NONE:
        last_run_start = end_of(matcher.arcs, placement.position)
    spend(matcher.budget, end - first)
    for number in range(first, end):
        bundle = first_pass.costs.bundles[number]
        score = bundle.estimate + bonus + _inner_score(rows, placement_number, number)
        if not score > -math.inf:
            continue
        last_run = run_row(rows, bundle.last_run, last_run_start)
        if last_run == NONE:
            continue
        row = _tail_row(rows, family_of(rows, bundle.tail, placement.zone), start)
        if raise_row(rows, row, last_run, score) < first_pass.forest.threshold:
            applied = rows.applied.new()
            applied.score = score
            applied.last_run = last_run
            applied.placement = placement_number
            applied.bundle = number
            applied.next = rows.rows[row].applied
            rows.rows[row].applied = len(rows.applied) - 1


@kernel
def _apply_wordless_rules(first_pass: FirstPass, label: int, start: int) -> None:
    """Raise the tails at `start` by the rules that have only gaps, the first with this label.

    This waits until a node with the label ends there. A binarized grammar has most of its rules in
    the pattern of two gaps, and few of their first labels occur in a sentence.
    """
    number = first_pass.matcher.wordless
    while number != NONE:
        first, end = bundles_starting_with(first_pass.costs, first_pass.opened[number], label)
        apply_bundles(first_pass, number, first, end, start, 0.0)
        number = first_pass.matcher.placements[number].next


@kernel
def _pack_tails(rows: Rows, awaiting_number: int) -> None:
    """Move the final rows of the tails that await one label next to each other.

    Every node with that label and end will read them all. They outgrow the processor's caches in a
    long sentence, and reading them in sequence is several times as fast.
    """
    awaiting = rows.awaiting[awaiting_number]
    awaiting.first = len(rows.packed)
    number = awaiting.row
    while number != NONE:
        row = rows.rows[number]
        number = row.next
        if row.end_block > row.first_block:
            first_end, end_bound = row.first_block * BLOCK, row.end_block * BLOCK
            scores = rows.scores.grow(end_bound - first_end) - first_end
            for end in range(first_end, end_bound):
                rows.scores[scores + end] = rows.scores[row.scores + end]
            row.scores = scores
            packed = rows.packed.new()
            packed.shorter = rows.families[row.family].rest
            packed.scores = scores
            packed.first_block = row.first_block
            packed.end_block = row.end_block
    awaiting.end = len(rows.packed)


@kernel
def attach_node(first_pass: FirstPass, node: int, label_run: int, start: int, end: int) -> None:
    """Attach a new node to the tails that await it, which raises shorter tails at its start.

    `label_run` is the family of the run that has only the node's label.
    """
    rows, forest = first_pass.rows, first_pass.forest
    awaiting_number = rows.families[label_run].awaiting + end
    awaiting = rows.awaiting[awaiting_number]
    if awaiting.first == NONE:
        _apply_wordless_rules(first_pass, forest.node_label[node], end)
        _pack_tails(rows, awaiting_number)
    inside = forest.node_inside[node]
    spend(first_pass.matcher.budget, 1 + awaiting.end - awaiting.first)
    for number in range(awaiting.first, awaiting.end):
        tail = rows.packed[number]
        row = rows.current[tail.shorter]
        if row < rows.first_current:
            row = rows.current[tail.shorter] = _tail_row(rows, tail.shorter, start)
        raise_by_blocks(rows, row, tail.scores, tail.first_block, tail.end_block, inside)
