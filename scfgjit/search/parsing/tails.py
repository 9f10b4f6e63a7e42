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
from scfgjit.grammar.varints import get_number
from scfgjit.search.budget import spend
from scfgjit.search.costs.sequences import cut_bundle
from scfgjit.search.costs.table import bundles_starting_with, listings_of
from scfgjit.search.parsing.forest import FirstPass, start_bit
from scfgjit.search.parsing.input_arcs import end_of
from scfgjit.search.parsing.placements import furthest_end, score_of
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

# A placement with one leading gap and more bundles than this is *deferred*: its bundles are applied
# only once a node with their first label ends at its first word. A binarized grammar has patterns
# with very many bundles, and few of their labels occur in one sentence.
_MANY_BUNDLES = 64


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


@kernel
def _cut(rows: Rows, placement_number: int, bundle_number: int) -> None:
    """Cut a bundle's labels into its tail and its runs, at the words of one of its placements."""
    matcher, sequences = rows.matcher, rows.costs.sequences
    placement, bundle = matcher.placements[placement_number], rows.costs.bundles[bundle_number]
    sequences.gap_labels.resize(placement.rank)
    at = bundle.gaps
    for gap in range(placement.rank):
        sequences.gap_labels[gap], at = get_number(listings_of(rows.costs, bundle.table), at)
    sequences.inner_run_gaps.resize(0)
    for run in range(placement.first_run, placement.end_run):
        sequences.inner_run_gaps.append(matcher.runs[run].gaps)
    cut_bundle(sequences, bundle_number, bundle.label, placement.leading)


@inline
def _inner_score(rows: Rows, placement_number: int, bundle: int) -> float:
    """Return the best score of the nodes between a placement's words, with a bundle's labels."""
    matcher, sequences = rows.matcher, rows.costs.sequences
    placement = matcher.placements[placement_number]
    sequence_at = sequences.cuts[bundle].inner_runs
    score = 0.0
    for number in range(placement.first_run, placement.end_run):
        run = matcher.runs[number]
        row = run_row(rows, sequences.inner_runs[sequence_at], run.start)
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
    has_inner_run = placement.first_run < placement.end_run
    next_bit = start_bit(
        matcher.runs[placement.first_run].start if has_inner_run else last_run_start
    )
    cuts = first_pass.costs.sequences.cuts
    while len(cuts) < end:
        cuts.new().tail = NONE
    spend(matcher.budget, end - first)
    for number in range(first, end):
        bundle = first_pass.costs.bundles[number]
        if bundle.next_label != NONE and not first_pass.node_starts[bundle.next_label] & next_bit:
            continue  # This quick test rules out most bundles of a binarized grammar.
        cut = cuts[number]
        if cut.tail == NONE:
            _cut(rows, placement_number, number)
        score = bundle.estimate + bonus + _inner_score(rows, placement_number, number)
        if not score > -math.inf:
            continue
        last_run = run_row(rows, cut.last_run, last_run_start)
        if last_run == NONE:
            continue
        row = _tail_row(rows, family_of(rows, cut.tail, placement.zone), start)
        if raise_row(rows, row, last_run, score) < first_pass.forest.threshold:
            applied = rows.applied.new()
            applied.score = score
            applied.last_run = last_run
            applied.placement = placement_number
            applied.bundle = number
            applied.next = rows.rows[row].applied
            rows.rows[row].applied = len(rows.applied) - 1


@inline
def apply_placements(first_pass: FirstPass, start: int) -> None:
    """Apply, or defer, the placements whose first word is at `start`."""
    matcher = first_pass.matcher
    number = matcher.by_first_word[start]
    while number != NONE:
        placement = matcher.placements[number]
        next_number = placement.next
        opened = first_pass.costs.opened[first_pass.opened[number]]
        if placement.leading == 1 and opened.end - opened.first > _MANY_BUNDLES:
            placement.next = first_pass.deferred[start]
            first_pass.deferred[start] = number
        else:
            bonus = score_of(matcher, placement.match)
            apply_bundles(first_pass, number, opened.first, opened.end, start, bonus)
        number = next_number


@kernel
def _apply_awaiting(first_pass: FirstPass, number: int, label: int, start: int) -> None:
    """Apply at `start` those bundles of a list of placements whose first gap has this label.

    The list begins with the placement `number`. It is either that of the deferred placements, or
    that of the placements without words, which can apply at any start.
    """
    while number != NONE:
        placement = first_pass.matcher.placements[number]
        first, end = bundles_starting_with(first_pass.costs, first_pass.opened[number], label)
        if first < end:
            bonus = score_of(first_pass.matcher, placement.match)
            apply_bundles(first_pass, number, first, end, start, bonus)
        number = placement.next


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
        label = forest.node_label[node]
        _apply_awaiting(first_pass, first_pass.matcher.wordless, label, end)
        _apply_awaiting(first_pass, first_pass.deferred[end], label, end)
        _pack_tails(rows, awaiting_number)
    inside = forest.node_inside[node]
    spend(first_pass.matcher.budget, 1 + awaiting.end - awaiting.first)
    for number in range(awaiting.first, awaiting.end):
        tail = rows.packed[number]
        row = rows.current[tail.shorter]
        if row < rows.first_current:
            row = rows.current[tail.shorter] = _tail_row(rows, tail.shorter, start)
        raise_by_blocks(rows, row, tail.scores, tail.first_block, tail.end_block, inside)
