"""Plans for cutting rules into smaller ones, and the kernels that all the planners share.

A rule's *plan* lists the spans of its source side to cut out, inner spans first. Each becomes the
rule of a new, *virtual* nonterminal, which replaces the span. `binarizer.py`, `minimal.py` and
`normal_forms.py` make plans, and `pieces.py` carries them out.

A *gap* is a nonterminal in a rule. As in every rule table, a word is a number from 0 up, a source
gap is `~label`, and a target gap is `~k` if it is linked to source gap number k.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scfgjit.core.errors import ScfgjitError
from scfgjit.core.jit import inline, kernel
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.structs import NONE, Struct, growing, part, record, scratch, vector

MAX_SOURCE_SYMBOLS = 100  # the limit of `require_plannable`; planning time is cubic in this length
SPAN_BITS = 16  # a span is stored as `start << SPAN_BITS | end`
SPAN_END_MASK = (1 << SPAN_BITS) - 1

# A source symbol of the rule that `lay_out` loaded. The last two fields are NONE for a word.
_SOURCE_SYMBOL = record(
    symbol="i4",
    target_position="i4",  # where the gap stands on the target side
    target_order="i4",  # how many gaps stand before it there
)


class Plans(NamedTuple):
    """The plans of all the rules in a table."""

    spans: Ragged  # a row of spans for each rule; an empty row leaves the rule whole
    failed: np.ndarray  # per rule: no plan does what was asked, so the rule is lost


class RuleSides(Struct):
    """The source and target sides of a rule table, and the current rule, which `lay_out` loads."""

    source_starts = vector(np.int64)
    source = vector(np.int32)
    target_starts = vector(np.int64)
    target = vector(np.int32)
    symbols = scratch(_SOURCE_SYMBOL, 1 << 10)  # the source side of the current rule
    gap_positions = scratch(np.int32, 1 << 10)  # where its gaps are in `symbols`

    @staticmethod
    def of(rules: RuleTable) -> RuleSides:
        return RuleSides(
            source_starts=rules.source.starts,
            source=rules.source.values,
            target_starts=rules.target.starts,
            target=rules.target.values,
        )


class PlanBuilder(Struct):
    """Collects plans rule by rule: a planner calls `add_span` for each span, then `end_plan`."""

    sides = part(RuleSides)
    spans = growing(np.int32, 1 << 16)
    plan_starts = growing(np.int64)  # where each plan starts in `spans`, the unfinished one too
    failed = growing(np.uint8)  # per finished plan

    @staticmethod
    def of(rules: RuleTable) -> PlanBuilder:
        return PlanBuilder(sides=RuleSides.of(rules), plan_starts=[0])

    def plans(self) -> Plans:
        return Plans(Ragged(self.plan_starts.array, self.spans.array), self.failed.array != 0)


@kernel
def lay_out(sides: RuleSides, rule: int) -> int:
    """Fill `sides.symbols` with a rule's source side, and return its length."""
    sides.symbols.resize(0)
    sides.gap_positions.resize(0)
    for at in range(sides.source_starts[rule], sides.source_starts[rule + 1]):
        if sides.source[at] < 0:
            sides.gap_positions.append(len(sides.symbols))
        source_symbol = sides.symbols.new()
        source_symbol.symbol = sides.source[at]
        source_symbol.target_position = source_symbol.target_order = NONE
    gaps_before = 0
    for at in range(sides.target_starts[rule], sides.target_starts[rule + 1]):
        if sides.target[at] < 0:
            gap = sides.symbols[sides.gap_positions[~sides.target[at]]]
            gap.target_position = at - sides.target_starts[rule]
            gap.target_order = gaps_before
            gaps_before += 1
    return len(sides.symbols)


@kernel
def is_permissible(sides: RuleSides, start: int, end: int) -> bool:
    """Return whether a source span's gaps have no other gap between them on the target side.

    Only such a span can become a nonterminal of a synchronous rule.
    """
    gap_count = 0
    lowest = len(sides.symbols)
    highest = NONE
    for at in range(start, end):
        order = sides.symbols[at].target_order
        if order != NONE:
            gap_count += 1
            lowest = min(lowest, order)
            highest = max(highest, order)
    return gap_count == 0 or highest - lowest + 1 == gap_count


@inline
def add_span(builder: PlanBuilder, start: int, end: int) -> None:
    builder.spans.append(start << SPAN_BITS | end)


@kernel
def end_plan(builder: PlanBuilder, failed: bool, is_outer_first: bool) -> None:
    """Finish a rule's plan, and drop its spans if it failed.

    `is_outer_first` says that the planner added outer spans before inner ones. They are then
    reversed, since a plan must have the inner spans first.
    """
    spans = builder.spans
    first = builder.plan_starts[len(builder.failed)]
    if failed:
        spans.resize(first)
    if is_outer_first:
        for at in range((len(spans) - first) // 2):
            last = len(spans) - 1 - at
            spans[first + at], spans[last] = spans[last], spans[first + at]
    builder.failed.append(failed)
    builder.plan_starts.append(len(spans))


def require_plannable(rules: RuleTable) -> None:
    """Refuse a table with a rule that would take too long to plan for."""
    longest = rules.source.lengths().max(initial=0)
    if longest > MAX_SOURCE_SYMBOLS:
        raise ScfgjitError(
            f"a rule has {longest} source symbols; this method takes at most {MAX_SOURCE_SYMBOLS}"
        )
