"""Cutting rules into pieces by their plans.

Each planned span becomes a virtual nonterminal with exactly one rule, and equal pieces share
one. A derivation of the original rules thus has exactly one of the pieces.
"""

from __future__ import annotations

import enum
from typing import NamedTuple

import numpy as np

from scfgjit.core.compiler.intrinsics import multiply_add, scramble
from scfgjit.core.jit import entry, in_runs, inline, kernel
from scfgjit.core.keys import KeyTable, add, find, mixed
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.structs import NONE, Struct, Vector, growing, part, record, scratch, vector
from scfgjit.reduction.plans import SPAN_BITS, SPAN_END, Sides, lay_out


class Attachment(enum.IntEnum):
    """Which piece writes a rule's target words (Fang, Chung & Gildea 2011, section 2.4)."""

    EARLY = 0  # the lowest that has the next gap; for the last words, the last gap
    LATE = 1  # the highest that can
    NEVER = 2  # none, and no piece keeps the target order; only a model without an LM can do so


_EARLY, _NEVER = int(Attachment.EARLY), int(Attachment.NEVER)


class Pieces(NamedTuple):
    rules: RuleTable
    origin: np.ndarray  # per piece: the rule that it completes, or NONE for a virtual one
    virtual_count: int


class _Cutter(Struct):
    sides = part(Sides)
    plan_starts = vector(np.int64)
    plans = vector(np.int32)
    attachment: int
    first_virtual: int
    virtual = part(KeyTable)
    # Per source position where a unit starts: its symbol, its end, and its target range.
    units = scratch(record(symbol="i4", end="i4", low="i4", high="i4", gap="i4"), 1 << 10)
    unit_at = scratch(np.int32, 1 << 10)  # per target position: the unit that starts there

    label = growing(np.int32, 1 << 16)
    origin = growing(np.int32, 1 << 16)
    source_starts = growing(np.int64, 1 << 16)
    source = growing(np.int32, 1 << 17)
    target_starts = growing(np.int64, 1 << 16)
    target = growing(np.int32, 1 << 17)


@kernel
def _write_source(cutter: _Cutter, rule: int, start: int, end: int) -> tuple[int, int]:
    """Return the range of the rule's target side that the piece covers; empty if it has no gap."""
    sides = cutter.sides
    first, length = sides.target_starts[rule], len(cutter.unit_at)
    low, high, gaps = length, 0, 0
    while start < end:
        unit = cutter.units[start]
        cutter.source.append(unit.symbol)
        unit.gap = gaps
        gaps += unit.symbol < 0
        if unit.low < unit.high:
            cutter.unit_at[unit.low] = start
            low, high = min(low, unit.low), max(high, unit.high)
            if cutter.attachment == _EARLY and unit.end == start + 1:
                words_start = unit.low
                while words_start > 0 and sides.target[first + words_start - 1] >= 0:
                    words_start -= 1
                low = min(low, words_start)
                if sides.symbols[start].order == len(sides.gaps) - 1:
                    high = length
        start = unit.end
    return low, high


@kernel
def _write_target(cutter: _Cutter, rule: int, start: int, end: int, low: int, high: int) -> None:
    is_synchronous = cutter.attachment != _NEVER
    while is_synchronous and low < high:
        symbol = cutter.sides.target[cutter.sides.target_starts[rule] + low]
        if cutter.unit_at[low] == NONE:
            low += 1
        else:
            unit = cutter.units[cutter.unit_at[low]]
            symbol, low = ~unit.gap, unit.high
        cutter.target.append(symbol)
    while start < end:  # a piece of only source words writes nothing, so it can go last
        unit = cutter.units[start]
        if unit.symbol < 0 and not (is_synchronous and unit.low < unit.high):
            cutter.target.append(~unit.gap)
        start = unit.end


@kernel
def _mix(key: int, side: Vector, start: int) -> int:
    for at in range(start, len(side)):
        key = mixed(key, side[at])
    return scramble(multiply_add(key, 1, 2))


@kernel
def _keep(cutter: _Cutter, label: int, origin: int) -> None:
    cutter.label.append(label)
    cutter.origin.append(origin)
    cutter.source_starts.append(len(cutter.source))
    cutter.target_starts.append(len(cutter.target))


@inline
def _make_virtual(cutter: _Cutter, rule: int, start: int, end: int) -> None:
    source_start, target_start = len(cutter.source), len(cutter.target)
    low, high = _write_source(cutter, rule, start, end)
    _write_target(cutter, rule, start, end, low, high)
    key = _mix(_mix(0, cutter.source, source_start), cutter.target, target_start)
    number = find(cutter.virtual, key)
    if number == NONE:
        number = add(cutter.virtual, key)
        _keep(cutter, cutter.first_virtual + number, NONE)
    else:
        cutter.source.resize(source_start)
        cutter.target.resize(target_start)
    unit = cutter.units[start]
    unit.symbol, unit.end, unit.low, unit.high = ~(cutter.first_virtual + number), end, low, high


@entry
def _cut(cutter: _Cutter, first_rule: int, end_rule: int) -> None:
    sides = cutter.sides
    for rule in range(first_rule, end_rule):
        length = lay_out(sides, rule)
        cutter.units.resize(0)
        for at in range(length):
            unit, place = cutter.units.new(), sides.symbols[at].place
            unit.symbol, unit.end = sides.symbols[at].symbol, at + 1
            unit.low, unit.high = place, place + (place != NONE)
        cutter.unit_at.resize(0)
        for _ in range(sides.target_starts[rule + 1] - sides.target_starts[rule]):
            cutter.unit_at.append(NONE)
        for at in range(cutter.plan_starts[rule], cutter.plan_starts[rule + 1]):
            _make_virtual(cutter, rule, cutter.plans[at] >> SPAN_BITS, cutter.plans[at] & SPAN_END)
        _write_source(cutter, rule, 0, length)
        _write_target(cutter, rule, 0, length, 0, len(cutter.unit_at))
        _keep(cutter, NONE, rule)


def cut_rules(
    rules: RuleTable, plans: Ragged, attachment: Attachment, first_virtual: int
) -> Pieces:
    """Virtual labels are numbered from `first_virtual`, each after those that it uses."""
    cutter = _Cutter(
        sides=Sides.of(rules),
        plan_starts=plans.starts,
        plans=plans.values,
        attachment=int(attachment),
        first_virtual=first_virtual,
        source_starts=[0],
        target_starts=[0],
    )
    in_runs(_cut, cutter, len(rules))
    origin, label = cutter.origin.array, cutter.label.array
    label[origin != NONE] = rules.label
    source = Ragged(cutter.source_starts.array, cutter.source.array)
    target = Ragged(cutter.target_starts.array, cutter.target.array)
    table = RuleTable.plain(label, source, target, None)
    return Pieces(table, origin, len(cutter.virtual.keys))
