"""Planning how to cut a rule into the fewest smaller rules that all stay within a given scope.

A rule's *scope* counts the borders of its gaps (nonterminals) that no word pins down: two adjacent
gaps, or a gap at either end. The smaller rules are called *pieces*. For example, `X -> A B de C D`
has scope 4, and can be cut into two pieces of scope 3, which a new, *virtual* nonterminal V joins:

    V -> A B
    X -> V de C D

A plan lists the source spans that become virtual nonterminals, here only `A B` (see `plans.py`).
This planner cuts out a span only if its gaps also stand together on the target side, so every
piece is a synchronous rule.

The search is a dynamic program over spans. It builds a piece's source side from left to right, as
a *row* of *units*: each unit is a symbol of the rule, or a longer span that has been cut out. A
row's state is `2 * scope + ends_in_gap`, with the scope so far. If several plans have equally many
pieces, it prefers the plan whose pieces can be placed on a sentence in the fewest ways.
"""

from __future__ import annotations

import math

from scfgjit.core.jit import call_in_runs, entry, inline, kernel
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.structs import NONE, Struct, part, record, scratch
from scfgjit.reduction.plans import (
    MAX_SOURCE_SYMBOLS,
    SPAN_BITS,
    SPAN_END_MASK,
    PlanBuilder,
    Plans,
    add_span,
    end_plan,
    is_permissible,
    lay_out,
    require_plannable,
)

# The state of a row of no units. It has scope 0 and counts as ending in a gap, because a gap at the
# start of a piece adds to the scope just as a gap after another gap does.
_EMPTY_ROW = 1
# For breaking ties, a piece of scope s is assumed to have this number to the power s placements.
_PLACEMENTS_PER_BORDER = 4.0

# The best row over some span in some state.
_ROW = record(
    cost="f8",  # the pieces in it, plus a fraction that breaks ties; inf if there is no such row
    split="i4",  # where its last unit starts
    previous_state="i4",  # of the row before that unit
)


class _Planner(Struct):
    builder = part(PlanBuilder)
    max_scope: int

    # The chart of one rule.
    width: int  # the rule's length plus one
    rows = scratch(_ROW, 1 << 12)  # see `_row_index`
    pieces = scratch(_ROW, 1 << 10)  # [start * width + end]: the row that makes the best piece


@inline
def _row_index(planner: _Planner, start: int, end: int, state: int) -> int:
    return (start * planner.width + end) * 2 * (planner.max_scope + 1) + state


@kernel
def _append_unit(planner: _Planner, start: int, split: int, end: int, unit_cost: float) -> None:
    """Extend the rows over start..split by a unit over split..end, where that gives better rows."""
    # A span that has been cut out leaves a gap. A single symbol is a gap if it is negative.
    is_gap = end - split > 1 or planner.builder.sides.symbols[split].symbol < 0
    for previous_state in range(2 * (planner.max_scope + 1)):
        # The scope grows by 1 if the row ends in a gap (the state's low bit) and the unit is a gap.
        scope = (previous_state >> 1) + (previous_state & is_gap)
        cost = planner.rows[_row_index(planner, start, split, previous_state)].cost + unit_cost
        if scope <= planner.max_scope and cost < math.inf:
            row = planner.rows[_row_index(planner, start, end, 2 * scope + is_gap)]
            if cost < row.cost:
                row.cost = cost
                row.split = split
                row.previous_state = previous_state


@kernel
def _close_piece(planner: _Planner, start: int, end: int) -> None:
    """Choose the best row over a span as its piece. The cost is inf if it cannot be cut out."""
    piece = planner.pieces[start * planner.width + end]
    piece.cost = math.inf
    if not is_permissible(planner.builder.sides, start, end):
        return
    for state in range(2 * (planner.max_scope + 1)):
        row = planner.rows[_row_index(planner, start, end, state)]
        scope = (state >> 1) + (state & 1)  # a gap at the end of the piece adds 1 to the scope
        # The tie-breakers of all a rule's pieces together stay below the cost of one piece.
        placements = math.pow(_PLACEMENTS_PER_BORDER, scope - planner.max_scope + 0.0)
        cost = row.cost + 1 + placements / (2 * MAX_SOURCE_SYMBOLS)
        if scope <= planner.max_scope and cost < piece.cost:
            piece.cost = cost
            piece.split = row.split
            piece.previous_state = row.previous_state


@inline
def _fill_chart(planner: _Planner, length: int) -> None:
    """Find the best rows and the best piece over every span of the rule that `lay_out` loaded."""
    width = planner.width = length + 1
    planner.pieces.resize(width * width)
    planner.rows.resize(_row_index(planner, width, 0, 0))
    for at in range(len(planner.rows)):
        planner.rows[at].cost = math.inf
    for from_last in range(length):
        start = length - 1 - from_last
        planner.rows[_row_index(planner, start, start, _EMPTY_ROW)].cost = 0.0
        for end in range(start + 1, length + 1):
            _append_unit(planner, start, end - 1, end, 0.0)  # a single symbol costs nothing
            for split in range(start + 1, end - 1):
                _append_unit(planner, start, split, end, planner.pieces[split * width + end].cost)
            _close_piece(planner, start, end)
            if end - start > 1:  # once it is closed, the piece itself may start a longer row
                _append_unit(planner, start, start, end, planner.pieces[start * width + end].cost)


@kernel
def _add_inner_pieces(planner: _Planner, start: int, end: int) -> None:
    """Add to the plan the units of a piece that are pieces themselves, from right to left."""
    row = planner.pieces[start * planner.width + end]
    while end != NONE:
        if end - row.split > 1:
            add_span(planner.builder, row.split, end)
        end = row.split if row.split > start else NONE
        row = planner.rows[_row_index(planner, start, row.split, row.previous_state)]


@entry
def _plan_rules(planner: _Planner, first_rule: int, end_rule: int) -> None:
    builder = planner.builder
    for rule in range(first_rule, end_rule):
        length = lay_out(builder.sides, rule)
        _fill_chart(planner, length)
        failed = planner.pieces[length].cost == math.inf  # the piece over the whole rule

        # Read the pieces breadth first. The plan's spans so far serve as the queue.
        next_span = len(builder.spans)
        if not failed:
            _add_inner_pieces(planner, 0, length)
        while next_span < len(builder.spans):
            span = builder.spans[next_span]
            _add_inner_pieces(planner, span >> SPAN_BITS, span & SPAN_END_MASK)
            next_span += 1
        end_plan(builder, failed, True)  # True: the outer spans were added first


def plan_minimal(rules: RuleTable, scope: int) -> Plans:
    """Plan the fewest pieces of at most this scope. A rule fails if it cannot be cut that way."""
    require_plannable(rules)
    highest_possible_scope = MAX_SOURCE_SYMBOLS + 1
    planner = _Planner(builder=PlanBuilder.of(rules), max_scope=min(scope, highest_possible_scope))
    call_in_runs(_plan_rules, planner, len(rules))
    return planner.builder.plans()
