"""Plans that look only at the source side: Chomsky and lexical normal form."""

from __future__ import annotations

from scfgjit.core.jit import entry
from scfgjit.core.rule_table import RuleTable
from scfgjit.reduction.plans import (
    Planning,
    Plans,
    add_span,
    begin_plan,
    end_plan,
    finish_planning,
    start_planning,
)


@entry
def _plan(planning: Planning, chomsky: bool) -> None:
    while planning.done < planning.stop:
        length = begin_plan(planning)
        start = 0  # of the run that is being folded from the left
        for at in range(length if length > 1 else 0):
            if planning.sides.symbols[at].symbol >= 0:
                if chomsky:
                    add_span(planning, at, at + 1)
                else:
                    start = at + 1
            if start < at and at + 1 - start < length:
                add_span(planning, start, at + 1)
        end_plan(planning, False, False)


def plan_normal_form(rules: RuleTable, chomsky: bool) -> Plans:
    """CNF leaves one word or two gaps; LNF folds only runs of gaps (DeNero et al. 2009)."""
    planning = start_planning(rules)
    return finish_planning(planning, lambda: _plan(planning, chomsky))
