"""Plans that look only at the source side: Chomsky and lexical normal form."""

from __future__ import annotations

from scfgjit.core.jit import entry, in_runs
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.structs import Struct, part
from scfgjit.reduction.plans import (
    Planning,
    Plans,
    add_span,
    end_plan,
    lay_out,
)


class _Folder(Struct):
    planning = part(Planning)
    chomsky: int


@entry
def _plan(folder: _Folder, first_rule: int, end_rule: int) -> None:
    planning = folder.planning
    for rule in range(first_rule, end_rule):
        length = lay_out(planning.sides, rule)
        start = 0  # of the run that is being folded from the left
        for at in range(length if length > 1 else 0):
            if planning.sides.symbols[at].symbol >= 0:
                if folder.chomsky:
                    add_span(planning, at, at + 1)
                else:
                    start = at + 1
            if start < at and at + 1 - start < length:
                add_span(planning, start, at + 1)
        end_plan(planning, False, False)


def plan_normal_form(rules: RuleTable, chomsky: bool) -> Plans:
    """CNF leaves one word or two gaps; LNF folds only runs of gaps (DeNero et al. 2009)."""
    folder = _Folder(planning=Planning.of(rules), chomsky=chomsky)
    in_runs(_plan, folder, len(rules))
    return folder.planning.plans()
