"""Planning how to cut rules into Chomsky or lexical normal form, by their source sides alone.

A plan lists the source spans to cut out of a rule and replace by new nonterminals (see `plans.py`).
These plans ignore the target order, so they never fail, but the smaller rules that result cannot be
scored with a language model.
"""

from __future__ import annotations

from scfgjit.core.jit import call_in_runs, entry
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.structs import Struct, part
from scfgjit.reduction.plans import PlanBuilder, Plans, add_span, end_plan, lay_out


class _Planner(Struct):
    builder = part(PlanBuilder)
    is_chomsky: int  # if 0, the form is the lexical one


@entry
def _plan_rules(planner: _Planner, first_rule: int, end_rule: int) -> None:
    """Plan left-branching trees: over the source side for CNF, or each run of gaps for LNF."""
    builder = planner.builder
    for rule in range(first_rule, end_rule):
        length = lay_out(builder.sides, rule)
        run_start = 0
        for position in range(length if length > 1 else 0):  # a rule of one symbol stays whole
            is_word = builder.sides.symbols[position].symbol >= 0
            if is_word:
                if planner.is_chomsky:
                    add_span(builder, position, position + 1)
                else:
                    run_start = position + 1
            # The run so far becomes a nonterminal, unless it is one symbol or the whole rule.
            if run_start < position and position + 1 - run_start < length:
                add_span(builder, run_start, position + 1)
        end_plan(builder, False, False)  # it has not failed, and the inner spans are first already


def plan_normal_form(rules: RuleTable, chomsky: bool) -> Plans:
    """Plan Chomsky normal form (CNF), or else lexical normal form (LNF; DeNero et al. 2009).

    In CNF a source side is one word or two nonterminals. LNF only binarizes runs of adjacent
    nonterminals, and leaves the words where they are.
    """
    planner = _Planner(builder=PlanBuilder.of(rules), is_chomsky=chomsky)
    call_in_runs(_plan_rules, planner, len(rules))
    return planner.builder.plans()
