"""The synchronous plan with the fewest virtual nonterminals that leaves no piece above a scope.

A piece is a row of units, each a symbol or a smaller piece. Rows are built from left to right;
their state is the scope so far and whether they end in a gap. Among plans with equally many
pieces, the one whose pieces have the fewest application contexts wins.
"""

from __future__ import annotations

import math

from scfgjit.core.jit import entry, in_runs, inline, kernel
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.structs import NONE, Struct, part, record, scratch
from scfgjit.reduction.plans import (
    MAX_PLANNED,
    SPAN_BITS,
    SPAN_END,
    Planning,
    Plans,
    add_span,
    end_plan,
    is_permissible,
    lay_out,
    require_plannable,
)

_EMPTY = 1  # the state of a row of no units: the span's start is as free as a gap's end
_CONTEXTS_PER_BORDER = 4.0

# The best row in some state: its last unit starts at `split`, after a row in state `before`.
_ROW = record(cost="f8", split="i4", before="i4")


class _Factorer(Struct):
    planning = part(Planning)
    scope: int
    width: int
    rows = scratch(_ROW, 1 << 12)  # [(start * width + end) * states + state]
    pieces = scratch(_ROW, 1 << 10)  # [start * width + end]: the best whole row


@inline
def _row_at(factorer: _Factorer, start: int, end: int, state: int) -> int:
    return (start * factorer.width + end) * 2 * (factorer.scope + 1) + state


@kernel
def _append_unit(factorer: _Factorer, start: int, split: int, end: int, cost: float) -> None:
    is_gap = end - split > 1 or factorer.planning.sides.symbols[split].symbol < 0
    for before in range(2 * (factorer.scope + 1)):
        scope = (before >> 1) + (before & is_gap)
        total = factorer.rows[_row_at(factorer, start, split, before)].cost + cost
        if scope <= factorer.scope and total < math.inf:
            row = factorer.rows[_row_at(factorer, start, end, 2 * scope + is_gap)]
            if total < row.cost:
                row.cost, row.split, row.before = total, split, before


@kernel
def _close_piece(factorer: _Factorer, start: int, end: int) -> None:
    piece = factorer.pieces[start * factorer.width + end]
    piece.cost = math.inf
    if not is_permissible(factorer.planning.sides, start, end):
        return
    for state in range(2 * (factorer.scope + 1)):
        row, scope = factorer.rows[_row_at(factorer, start, end, state)], (state >> 1) + (state & 1)
        cost = (
            row.cost
            + 1
            + math.pow(_CONTEXTS_PER_BORDER, scope - factorer.scope + 0.0) / (2 * MAX_PLANNED)
        )
        if scope <= factorer.scope and cost < piece.cost:
            piece.cost, piece.split, piece.before = cost, row.split, row.before


@inline
def _fill_rows(factorer: _Factorer, length: int) -> None:
    width = factorer.width = length + 1
    factorer.pieces.resize(width * width)
    factorer.rows.resize(_row_at(factorer, width, 0, 0))
    for at in range(len(factorer.rows)):
        factorer.rows[at].cost = math.inf
    for backwards in range(length):
        start = length - 1 - backwards
        factorer.rows[_row_at(factorer, start, start, _EMPTY)].cost = 0.0
        for end in range(start + 1, length + 1):
            _append_unit(factorer, start, end - 1, end, 0.0)
            for split in range(start + 1, end - 1):
                _append_unit(factorer, start, split, end, factorer.pieces[split * width + end].cost)
            _close_piece(factorer, start, end)
            if end - start > 1:  # only now may the piece itself start a longer row
                _append_unit(factorer, start, start, end, factorer.pieces[start * width + end].cost)


@kernel
def _add_units(factorer: _Factorer, start: int, end: int) -> None:
    row = factorer.pieces[start * factorer.width + end]
    while end != NONE:
        if end - row.split > 1:
            add_span(factorer.planning, row.split, end)
        end = row.split if row.split > start else NONE
        row = factorer.rows[_row_at(factorer, start, row.split, row.before)]


@entry
def _plan(factorer: _Factorer, first_rule: int, end_rule: int) -> None:
    planning = factorer.planning
    for rule in range(first_rule, end_rule):
        length = lay_out(planning.sides, rule)
        _fill_rows(factorer, length)
        failed = factorer.pieces[length].cost == math.inf
        at = len(planning.spans)
        if not failed:
            _add_units(factorer, 0, length)
        while at < len(planning.spans):
            _add_units(factorer, planning.spans[at] >> SPAN_BITS, planning.spans[at] & SPAN_END)
            at += 1
        end_plan(planning, failed, True)


def plan_minimal(rules: RuleTable, scope: int) -> Plans:
    require_plannable(rules)
    factorer = _Factorer(planning=Planning.of(rules), scope=min(scope, MAX_PLANNED + 1))
    in_runs(_plan, factorer, len(rules))
    return factorer.planning.plans()
