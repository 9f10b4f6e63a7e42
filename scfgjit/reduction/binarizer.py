"""The CYK binarizer of Fang, Chung & Gildea (2011). A tree's costs sum over its inner nodes:

- b: 1 if the node's gaps do not stand together on the target side. Counting such nodes, where
  the paper only asks if there is one, keeps the search exact when b does not come first.
- e: the chance that all of the node's words match.
- n: 1 if no earlier rule has a virtual nonterminal with these source symbols.

Ties go to the tree that branches furthest right, as that of Zhang et al. (2006) does.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import entry, in_runs, inline, kernel
from scfgjit.core.keys import KeyTable, find, intern, mixed
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.structs import NONE, Struct, part, record, scratch, vector
from scfgjit.reduction.plans import (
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

COSTS = "ben"

_B, _E, _N = range(3)
_TIE = 1e-12  # sums of the same terms in another order must tie


class _Binarizer(Struct):
    planning = part(Planning)
    priorities = vector(np.int32)  # the costs that count, most important first
    word_probability = vector(np.float64)
    seen = part(KeyTable)
    row: int
    cells = scratch(record(key="i8", split="i4"), 1 << 10)  # [start * row + end]
    costs = scratch(np.float64, 1 << 12)  # [cell * 3 + cost]


@inline
def _cost_of_split(binarizer: _Binarizer, start: int, split: int, end: int, cost: int) -> float:
    costs, row = binarizer.costs, binarizer.row
    return costs[(start * row + split) * 3 + cost] + costs[(split * row + end) * 3 + cost]


@kernel
def _best_split(binarizer: _Binarizer, start: int, end: int) -> int:
    best = start + 1
    for split in range(start + 2, end):
        for priority in range(len(binarizer.priorities)):
            cost = binarizer.priorities[priority]
            new = _cost_of_split(binarizer, start, split, end, cost)
            old = _cost_of_split(binarizer, start, best, end, cost)
            if math.fabs(new - old) > _TIE * old:
                best = split if new < old else best
                break
    return best


@inline
def _fill_cells(binarizer: _Binarizer, length: int) -> None:
    sides, costs = binarizer.planning.sides, binarizer.costs
    row = binarizer.row = length + 1
    binarizer.cells.resize(row * row)
    costs.resize(3 * row * row)
    for backwards in range(length):
        start = length - 1 - backwards
        key, chance = 0, 1.0
        for end in range(start + 1, length + 1):
            symbol, cell = sides.symbols[end - 1].symbol, start * row + end
            key = mixed(key, symbol)
            chance *= binarizer.word_probability[symbol] if symbol >= 0 else 1.0
            binarizer.cells[cell].key = key
            costs[3 * cell + _B] = costs[3 * cell + _E] = costs[3 * cell + _N] = 0.0
            if end - start == 1:
                continue
            split = binarizer.cells[cell].split = _best_split(binarizer, start, end)
            costs[3 * cell + _B] = 0.0 if is_permissible(sides, start, end) else 1.0
            costs[3 * cell + _E] = chance
            if end - start < length and find(binarizer.seen, key) == NONE:
                costs[3 * cell + _N] = 1.0
            for cost in range(3):
                costs[3 * cell + cost] += _cost_of_split(binarizer, start, split, end, cost)


@kernel
def _add_children(binarizer: _Binarizer, start: int, end: int) -> None:
    if end - start > 2:
        split = binarizer.cells[start * binarizer.row + end].split
        if split - start > 1:
            add_span(binarizer.planning, start, split)
        if end - split > 1:
            add_span(binarizer.planning, split, end)


@entry
def _plan(binarizer: _Binarizer, first_rule: int, end_rule: int) -> None:
    planning = binarizer.planning
    for rule in range(first_rule, end_rule):
        length = lay_out(planning.sides, rule)
        _fill_cells(binarizer, length)
        failed = binarizer.costs[3 * length + _B] > 0
        first = at = len(planning.spans)
        if not failed:
            _add_children(binarizer, 0, length)
        while at < len(planning.spans):
            _add_children(binarizer, planning.spans[at] >> SPAN_BITS, planning.spans[at] & SPAN_END)
            at += 1
        for at in range(first, len(planning.spans)):
            cell = (planning.spans[at] >> SPAN_BITS) * binarizer.row + (
                planning.spans[at] & SPAN_END
            )
            intern(binarizer.seen, binarizer.cells[cell].key)
        end_plan(planning, failed, True)


def plan_binarization(rules: RuleTable, costs: str, word_probability: np.ndarray) -> Plans:
    """`costs` are letters of COSTS. A rule fails if its best tree is not synchronous."""
    require_plannable(rules)
    binarizer = _Binarizer(
        planning=Planning.of(rules),
        priorities=[COSTS.index(letter) for letter in costs],
        word_probability=word_probability,
    )
    in_runs(_plan, binarizer, len(rules))
    return binarizer.planning.plans()
