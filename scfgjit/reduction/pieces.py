"""Cutting rules into smaller rules, their *pieces*, by the plans that `plans.py` describes.

Each planned source span becomes a new, *virtual* nonterminal with exactly one rule, and equal
pieces share one nonterminal. What is left of the rule, its *top piece*, keeps the rule's label. A
derivation with the original rules thus corresponds to exactly one derivation with the pieces.

While a rule is being cut, its source side is a row of *units*. At first each symbol is a unit;
cutting out a span replaces the span's units by one unit for the new nonterminal.

Words are numbers from 0 up, and nonterminals are negative: `~label` on the source side, and `~k` on
the target side for the source side's nonterminal number k.
"""

from __future__ import annotations

import enum
from typing import NamedTuple

import numpy as np

from scfgjit.core.compiler.intrinsics import multiply_add, scramble
from scfgjit.core.jit import call_in_runs, entry, inline, kernel
from scfgjit.core.keys import KeyTable, add, extend_hash, find
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.structs import NONE, Struct, Vector, growing, part, record, scratch, vector
from scfgjit.reduction.plans import SPAN_BITS, SPAN_END_MASK, RuleSides, lay_out


class Attachment(enum.IntEnum):
    """Which piece writes a rule's target words (Fang, Chung & Gildea 2011, section 2.4)."""

    # Words go to the lowest piece that has the nonterminal which follows them on the target side.
    # Words after the last nonterminal go to the lowest piece that has that nonterminal.
    EARLY = 0
    LATE = 1  # words go to the highest piece that can write them
    NEVER = 2  # no piece writes words or keeps the target order; only for a model without an LM


# As plain integers, for the kernels.
_EARLY = int(Attachment.EARLY)
_NEVER = int(Attachment.NEVER)

_UNIT = record(
    symbol="i4",  # a word, or ~label
    end="i4",  # the source position after the unit
    # The range of the rule's target side that the unit writes. It is empty if the unit has only
    # source words.
    target_start="i4",
    target_end="i4",
    gap_number="i4",  # how many nonterminals stand before it in the piece that is being written
)


class Pieces(NamedTuple):
    """The rules that `cut_rules` makes. They have no features and no alignment links."""

    rules: RuleTable
    origin: np.ndarray  # per piece: the rule whose top piece it is, or NONE for any other piece
    virtual_count: int  # the number of new labels


class _Cutter(Struct):
    sides = part(RuleSides)
    plan_starts = vector(np.int64)  # per rule, where its spans start in `plan_spans`
    plan_spans = vector(np.int32)
    attachment: int  # an `Attachment`
    first_virtual: int  # the number of the first virtual label
    virtual_keys = part(KeyTable)  # per virtual label, a hash of both sides of its rule

    # The rule that is being cut.
    units = scratch(_UNIT, 1 << 10)  # by the source position at which the unit starts
    # Per target position: the source position of the unit that starts there, or NONE at a word.
    unit_at_target = scratch(np.int32, 1 << 10)

    # Output: the columns of the pieces.
    label = growing(np.int32, 1 << 16)
    origin = growing(np.int32, 1 << 16)
    source_starts = growing(np.int64, 1 << 16)
    source = growing(np.int32, 1 << 17)
    target_starts = growing(np.int64, 1 << 16)
    target = growing(np.int32, 1 << 17)


@kernel
def _write_source(cutter: _Cutter, rule: int, start: int, end: int) -> tuple[int, int]:
    """Write the units of a source span as the source side of a new piece.

    Return the start and the end of the range of the rule's target side that the piece covers. It
    is empty if the span has only words.
    """
    sides = cutter.sides
    target_offset = sides.target_starts[rule]
    target_length = len(cutter.unit_at_target)
    target_start = target_length
    target_end = 0
    gap_count = 0
    position = start
    while position < end:
        unit = cutter.units[position]
        cutter.source.append(unit.symbol)
        unit.gap_number = gap_count
        gap_count += unit.symbol < 0
        if unit.target_start < unit.target_end:
            cutter.unit_at_target[unit.target_start] = position
            target_start = min(target_start, unit.target_start)
            target_end = max(target_end, unit.target_end)
            if cutter.attachment == _EARLY and unit.end == position + 1:
                # The unit is one of the rule's original nonterminals. The piece gets the target
                # words before it, and also the words after it if it is the last on that side.
                words_start = unit.target_start
                while words_start > 0 and sides.target[target_offset + words_start - 1] >= 0:
                    words_start -= 1
                target_start = min(target_start, words_start)
                if sides.symbols[position].target_order == len(sides.gap_positions) - 1:
                    target_end = target_length
        position = unit.end
    return target_start, target_end


@kernel
def _write_target(
    cutter: _Cutter, rule: int, start: int, end: int, target_start: int, target_end: int
) -> None:
    """Write the target side of the piece over start..end, after `_write_source` has run for it."""
    is_synchronous = cutter.attachment != _NEVER
    target_position = target_start
    while is_synchronous and target_position < target_end:
        symbol = cutter.sides.target[cutter.sides.target_starts[rule] + target_position]
        if cutter.unit_at_target[target_position] == NONE:
            target_position += 1
        else:
            unit = cutter.units[cutter.unit_at_target[target_position]]
            symbol = ~unit.gap_number
            target_position = unit.target_end
        cutter.target.append(symbol)
    # The remaining nonterminals write no target words, so they can go last, in source order.
    position = start
    while position < end:
        unit = cutter.units[position]
        if unit.symbol < 0 and not (is_synchronous and unit.target_start < unit.target_end):
            cutter.target.append(~unit.gap_number)
        position = unit.end


@kernel
def _hash_side(key: int, symbols: Vector, start: int) -> int:
    """Extend a hash by `symbols[start:]`, and by a mark for the end of the side."""
    for at in range(start, len(symbols)):
        key = extend_hash(key, symbols[at])
    return scramble(multiply_add(key, 1, 2))  # the mark is 2; `extend_hash` adds only odd numbers


@kernel
def _end_piece(cutter: _Cutter, label: int, origin: int) -> None:
    """Make a rule of the two sides that have just been written."""
    cutter.label.append(label)
    cutter.origin.append(origin)
    cutter.source_starts.append(len(cutter.source))
    cutter.target_starts.append(len(cutter.target))


@inline
def _cut_out_span(cutter: _Cutter, rule: int, start: int, end: int) -> None:
    """Replace a source span's units by a virtual nonterminal, and write its rule if it is new."""
    source_size, target_size = len(cutter.source), len(cutter.target)
    target_start, target_end = _write_source(cutter, rule, start, end)
    _write_target(cutter, rule, start, end, target_start, target_end)
    key = _hash_side(_hash_side(0, cutter.source, source_size), cutter.target, target_size)
    number = find(cutter.virtual_keys, key)
    if number == NONE:
        number = add(cutter.virtual_keys, key)
        _end_piece(cutter, cutter.first_virtual + number, NONE)
    else:  # an equal piece exists, so take this one back
        cutter.source.resize(source_size)
        cutter.target.resize(target_size)
    unit = cutter.units[start]
    unit.symbol = ~(cutter.first_virtual + number)
    unit.end = end
    unit.target_start = target_start
    unit.target_end = target_end


@inline
def _reset_units(cutter: _Cutter, rule: int, length: int) -> None:
    """Make a unit of each source symbol of the rule that `lay_out` loaded."""
    sides = cutter.sides
    cutter.units.resize(0)
    for position in range(length):
        target_position = sides.symbols[position].target_position
        unit = cutter.units.new()
        unit.symbol = sides.symbols[position].symbol
        unit.end = position + 1
        unit.target_start = target_position
        unit.target_end = target_position + (target_position != NONE)  # an empty range for a word
    cutter.unit_at_target.resize(0)
    for _ in range(sides.target_starts[rule + 1] - sides.target_starts[rule]):
        cutter.unit_at_target.append(NONE)


@entry
def _cut_rules(cutter: _Cutter, first_rule: int, end_rule: int) -> None:
    for rule in range(first_rule, end_rule):
        length = lay_out(cutter.sides, rule)
        _reset_units(cutter, rule, length)
        for at in range(cutter.plan_starts[rule], cutter.plan_starts[rule + 1]):
            span = cutter.plan_spans[at]
            _cut_out_span(cutter, rule, span >> SPAN_BITS, span & SPAN_END_MASK)
        # What is left is the top piece. `cut_rules` gives it the rule's label.
        _write_source(cutter, rule, 0, length)
        _write_target(cutter, rule, 0, length, 0, len(cutter.unit_at_target))
        _end_piece(cutter, NONE, rule)


def cut_rules(
    rules: RuleTable, plans: Ragged, attachment: Attachment, first_virtual: int
) -> Pieces:
    """Cut each rule at the spans in its row of `plans`.

    Virtual labels are numbered from `first_virtual`, each after the labels that its rule uses.
    """
    cutter = _Cutter(
        sides=RuleSides.of(rules),
        plan_starts=plans.starts,
        plan_spans=plans.values,
        attachment=int(attachment),
        first_virtual=first_virtual,
        source_starts=[0],
        target_starts=[0],
    )
    call_in_runs(_cut_rules, cutter, len(rules))
    origin, label = cutter.origin.array, cutter.label.array
    label[origin != NONE] = rules.label
    source = Ragged(cutter.source_starts.array, cutter.source.array)
    target = Ragged(cutter.target_starts.array, cutter.target.array)
    table = RuleTable.featureless(label, source, target, links=None)
    return Pieces(table, origin, len(cutter.virtual_keys.keys))
