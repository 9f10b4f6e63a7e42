"""What the planners share. A rule's *plan* lists the source spans that become virtual
nonterminals, inner ones first; `pieces.py` carries it out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scfgjit.core.errors import ScfgjitError
from scfgjit.core.jit import inline, kernel
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.structs import NONE, Struct, growing, part, record, scratch, vector

MAX_PLANNED = 100  # source symbols; planning is cubic in them
SPAN_BITS = 16  # a span is `start << SPAN_BITS | end`
SPAN_END = (1 << SPAN_BITS) - 1


class Plans(NamedTuple):
    spans: Ragged
    failed: np.ndarray  # per rule: no plan does what was asked, so the rule is lost


class Sides(Struct):
    """A rule table's two sides, and one of its rules laid out for a kernel."""

    source_starts = vector(np.int64)
    source = vector(np.int32)
    target_starts = vector(np.int64)
    target = vector(np.int32)
    # Per source symbol; a gap's `place` is on the target side, its `order` among the gaps there.
    symbols = scratch(record(symbol="i4", place="i4", order="i4"), 1 << 10)
    gaps = scratch(np.int32, 1 << 10)  # their source positions

    @staticmethod
    def of(rules: RuleTable) -> Sides:
        source, target = rules.source, rules.target
        return Sides(
            source_starts=source.starts,
            source=source.values,
            target_starts=target.starts,
            target=target.values,
        )


class Planning(Struct):
    sides = part(Sides)
    spans = growing(np.int32, 1 << 16)
    ends = growing(np.int64)  # of each rule's spans, after a leading 0
    failed = growing(np.uint8)

    @staticmethod
    def of(rules: RuleTable) -> Planning:
        return Planning(sides=Sides.of(rules), ends=[0])

    def plans(self) -> Plans:
        return Plans(Ragged(self.ends.array, self.spans.array), self.failed.array != 0)


@kernel
def lay_out(sides: Sides, rule: int) -> int:
    """Return the length of the rule's source side."""
    sides.symbols.resize(0)
    sides.gaps.resize(0)
    for at in range(sides.source_starts[rule], sides.source_starts[rule + 1]):
        if sides.source[at] < 0:
            sides.gaps.append(len(sides.symbols))
        laid = sides.symbols.new()
        laid.symbol = sides.source[at]
        laid.place = laid.order = NONE
    order = 0
    for at in range(sides.target_starts[rule], sides.target_starts[rule + 1]):
        if sides.target[at] < 0:
            laid = sides.symbols[sides.gaps[~sides.target[at]]]
            laid.place = at - sides.target_starts[rule]
            laid.order = order
            order += 1
    return len(sides.symbols)


@kernel
def is_permissible(sides: Sides, start: int, end: int) -> bool:
    """Whether the span's gaps stand together on the target side too."""
    count, low, high = 0, len(sides.symbols), NONE
    for at in range(start, end):
        order = sides.symbols[at].order
        if order != NONE:
            count, low, high = count + 1, min(low, order), max(high, order)
    return count == 0 or high - low + 1 == count


@inline
def add_span(planning: Planning, start: int, end: int) -> None:
    planning.spans.append(start << SPAN_BITS | end)


@kernel
def end_plan(planning: Planning, failed: bool, outer_first: bool) -> None:
    spans, first = planning.spans, planning.ends[len(planning.failed)]
    if failed:
        spans.resize(first)
    for at in range((len(spans) - first) // 2 if outer_first else 0):
        last = len(spans) - 1 - at
        spans[first + at], spans[last] = spans[last], spans[first + at]
    planning.failed.append(failed)
    planning.ends.append(len(spans))


def require_plannable(rules: RuleTable) -> None:
    if (longest := rules.source.lengths().max(initial=0)) > MAX_PLANNED:
        raise ScfgjitError(
            f"a rule has {longest} source symbols; this method takes at most {MAX_PLANNED}"
        )
