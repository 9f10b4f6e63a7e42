"""Scores runs of adjacent gaps, once for all the rules that have them.

The *row* (rows.py) of the run (A B C) at some start has, for each end, the best score of nodes
labelled A, B and C that together cover that span. It is built from the rows of (B C) at each place
where an A ends. So a run costs O(n³) in all, however many gaps it has. A row is scored when a rule
first needs it, by which time all nodes from its start on must be known.
"""

from __future__ import annotations

import math

from scfgjit.core.jit import inline, kernel
from scfgjit.core.keys import LOW_HALF, pack_pair
from scfgjit.core.structs import NONE
from scfgjit.search.budget import spend
from scfgjit.search.parsing.rows import (
    EMPTY_RUN,
    NOT_SCORED,
    RUN,
    Rows,
    ends_of,
    family_of,
    new_row,
    raise_row,
    row_at,
)


@inline
def _push_missing_rests(rows: Rows, family: int, start: int) -> int:
    """Push the rows that a run's row is built from and that are not scored yet.

    Return a bound on the ends of the run's row, which is 0 if it has none. The bound is right only
    if nothing was pushed.
    """
    run = rows.families[family]
    first_row = row_at(rows, run.first, start)
    if first_row == NONE:
        return 0
    scores = rows.rows[first_row].scores
    first_split, end_split = ends_of(rows, first_row)
    end_bound = 0
    for split in range(first_split, end_split):
        if rows.scores[scores + split] > -math.inf:
            rest_row = row_at(rows, run.rest, split)
            if rest_row == NOT_SCORED:
                rows.stack.append(pack_pair(run.rest, split))
            elif rest_row != NONE:
                end_bound = max(end_bound, ends_of(rows, rest_row)[1])
    return end_bound


@inline
def _join_first_and_rest(rows: Rows, family: int, start: int, end_bound: int) -> None:
    """Add a run's row, from the row of its first label and the rows of its other gaps."""
    run = rows.families[family]
    row = new_row(rows, family, start, end_bound - 1)
    first_row = row_at(rows, run.first, start)
    scores = rows.rows[first_row].scores
    first_split, end_split = ends_of(rows, first_row)
    spend(rows.matcher.budget, end_split - first_split)
    for split in range(first_split, end_split):
        score = rows.scores[scores + split]
        if score > -math.inf and row_at(rows, run.rest, split) != NONE:
            raise_row(rows, row, row_at(rows, run.rest, split), score)


@kernel
def _score_run(rows: Rows, family: int, start: int) -> None:
    """Score the row of a run of several gaps, after the rows that it is built from."""
    stack = rows.stack
    stack.append(pack_pair(family, start))
    while len(stack):
        height = len(stack)
        family, start = stack[height - 1] >> 32, stack[height - 1] & LOW_HALF
        if row_at(rows, family, start) != NOT_SCORED:  # It was pushed twice.
            stack.resize(height - 1)
            continue
        end_bound = _push_missing_rests(rows, family, start)
        if len(stack) > height:
            continue
        stack.resize(height - 1)
        if end_bound:
            _join_first_and_rest(rows, family, start, end_bound)
        else:
            rows.directory[rows.families[family].rows + start] = NONE


@inline
def run_row(rows: Rows, sequence: int, start: int) -> int:
    """Return the row of a run with these labels, or NONE if no such nodes start there."""
    family = EMPTY_RUN if sequence == NONE else family_of(rows, sequence, RUN)
    if row_at(rows, family, start) == NOT_SCORED:
        _score_run(rows, family, start)
    return row_at(rows, family, start)
