"""Planning synchronous binarization, with the CYK binarizer of Fang, Chung & Gildea (2011).

For each rule it finds the cheapest binary tree over the source side; the tree's inner spans are
the rule's plan (see `plans.py`): each will be replaced by a new, *virtual* nonterminal. A tree has
three costs, which are named by letters as in the paper. Each is summed over the tree's inner nodes,
and two trees are compared by their costs in the order that the caller gives:

- b: 1 if the node's gaps (nonterminals) do not stand together on the target side. Counting such
  nodes, where the paper only asks if there is one, keeps the search exact when b is not first.
- e: the chance that all of the node's words match the input.
- n: 1 if no earlier rule has a virtual nonterminal with these source symbols.

Ties go to the tree that branches furthest right, as in Zhang et al. (2006).
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import call_in_runs, entry, inline, kernel
from scfgjit.core.keys import KeyTable, extend_hash, find, intern
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.structs import NONE, Struct, part, record, scratch, vector
from scfgjit.reduction.plans import (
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

COST_LETTERS = "ben"  # also their default order

_B, _E, _N = range(3)
_TIE = 1e-12  # costs tie within this relative difference, so that rounding does not decide

_CELL = record(
    key="i8",  # a hash of the span's source symbols
    split="i4",  # where the best tree over the span divides it
)


class _Binarizer(Struct):
    builder = part(PlanBuilder)
    priorities = vector(np.int32)  # which of _B, _E and _N count, most important first
    word_probability = vector(np.float64)  # by word number
    virtual_keys = part(KeyTable)  # the keys of the virtual nonterminals of the rules so far

    # The CYK chart of one rule. The cell of a span is `start * width + end`.
    width: int
    cells = scratch(_CELL, 1 << 10)
    costs = scratch(np.float64, 1 << 12)  # [cell * 3 + kind], of the best tree over the span


@inline
def _cost_of_split(binarizer: _Binarizer, start: int, split: int, end: int, kind: int) -> float:
    """Return one kind of cost (_B, _E or _N), summed over the best trees of a span's two halves."""
    costs, width = binarizer.costs, binarizer.width
    return costs[(start * width + split) * 3 + kind] + costs[(split * width + end) * 3 + kind]


@kernel
def _best_split(binarizer: _Binarizer, start: int, end: int) -> int:
    """Return the cheapest position at which to divide a span, and the leftmost one in a tie."""
    best_split = start + 1
    for split in range(start + 2, end):
        for priority in range(len(binarizer.priorities)):
            kind = binarizer.priorities[priority]
            new_cost = _cost_of_split(binarizer, start, split, end, kind)
            best_cost = _cost_of_split(binarizer, start, best_split, end, kind)
            if math.fabs(new_cost - best_cost) > _TIE * best_cost:
                best_split = split if new_cost < best_cost else best_split
                break
    return best_split


@inline
def _fill_chart(binarizer: _Binarizer, length: int) -> None:
    """Find the best tree over every span of the rule that `lay_out` loaded."""
    sides, costs = binarizer.builder.sides, binarizer.costs
    width = binarizer.width = length + 1
    binarizer.cells.resize(width * width)
    costs.resize(3 * width * width)
    for from_last in range(length):
        start = length - 1 - from_last
        key = 0
        match_chance = 1.0
        for end in range(start + 1, length + 1):
            symbol = sides.symbols[end - 1].symbol
            cell = start * width + end
            key = extend_hash(key, symbol)
            # A negative symbol is a gap, which matches anything.
            match_chance *= binarizer.word_probability[symbol] if symbol >= 0 else 1.0
            binarizer.cells[cell].key = key
            costs[3 * cell + _B] = costs[3 * cell + _E] = costs[3 * cell + _N] = 0.0
            if end - start == 1:
                continue
            split = binarizer.cells[cell].split = _best_split(binarizer, start, end)
            costs[3 * cell + _B] = 0.0 if is_permissible(sides, start, end) else 1.0
            costs[3 * cell + _E] = match_chance
            if end - start < length and find(binarizer.virtual_keys, key) == NONE:
                costs[3 * cell + _N] = 1.0
            for kind in range(3):
                costs[3 * cell + kind] += _cost_of_split(binarizer, start, split, end, kind)


@kernel
def _add_children(binarizer: _Binarizer, start: int, end: int) -> None:
    """Add to the plan those halves of a span that are longer than one symbol."""
    if end - start > 2:
        split = binarizer.cells[start * binarizer.width + end].split
        if split - start > 1:
            add_span(binarizer.builder, start, split)
        if end - split > 1:
            add_span(binarizer.builder, split, end)


@entry
def _plan_rules(binarizer: _Binarizer, first_rule: int, end_rule: int) -> None:
    builder = binarizer.builder
    for rule in range(first_rule, end_rule):
        length = lay_out(builder.sides, rule)
        _fill_chart(binarizer, length)
        whole_rule_cell = length
        failed = binarizer.costs[3 * whole_rule_cell + _B] > 0

        # Read the tree breadth first. The plan's spans so far serve as the queue.
        next_span = len(builder.spans)
        if not failed:
            _add_children(binarizer, 0, length)
        while next_span < len(builder.spans):
            start = builder.spans[next_span] >> SPAN_BITS
            end = builder.spans[next_span] & SPAN_END_MASK
            _add_children(binarizer, start, end)
            intern(binarizer.virtual_keys, binarizer.cells[start * binarizer.width + end].key)
            next_span += 1
        end_plan(builder, failed, True)  # True: the outer spans were added first


def plan_binarization(rules: RuleTable, costs: str, word_probability: np.ndarray) -> Plans:
    """Plan a binary tree for each rule. A rule fails if its best tree has a cost b above 0.

    `costs` has letters of COST_LETTERS, most important first. `word_probability` gives each source
    word's chance to match, for the cost e.
    """
    require_plannable(rules)
    binarizer = _Binarizer(
        builder=PlanBuilder.of(rules),
        priorities=[COST_LETTERS.index(letter) for letter in costs],
        word_probability=word_probability,
    )
    call_in_runs(_plan_rules, binarizer, len(rules))
    return binarizer.builder.plans()
