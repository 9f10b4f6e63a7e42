"""A bundle's choices: its kept rules, best first, each weighed when the search first reaches it."""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import inline, kernel
from scfgjit.core.structs import NONE, Struct, memo, part, record
from scfgjit.grammar.store import start_of
from scfgjit.grammar.trie import origin_of
from scfgjit.lm.carry import Scorer
from scfgjit.lm.tables import LanguageModels
from scfgjit.search.costs.listings import next_rule
from scfgjit.search.costs.table import CostTable, listings_of
from scfgjit.search.costs.weighing import Weighing, Weights, read_rule, weigh

CHOICE = record(
    score="f8",  # all that does not depend on the children, the LM on its own words included
    drop="f4",  # to the bundle's next choice: infinite at the last, and NaN until it is known
    pieces="i4",
    rule="i4",  # as the model's user knows it; NONE for that of a virtual nonterminal
    target="i4",  # where that rule's target side starts (see `target_end`); NONE until weighed
)


class Choices(Struct):
    costs: CostTable
    weighing = part(Weighing)
    firsts = memo(np.int32, 1 << 18)  # per bundle: its first row, or NONE
    rows = memo(CHOICE, 1 << 20)
    pieces = memo(np.int64, 1 << 20)
    targets = memo(np.int32, 1 << 20)

    @staticmethod
    def of(costs: CostTable, weights: Weights, lms: LanguageModels) -> Choices:
        return Choices(costs=costs, weighing=Weighing(weights=weights, scorer=Scorer.of(lms)))


@inline
def target_end(choices: Choices, choice: int) -> int:
    """Before a target side stand its length, and a bit that `writes_words` reads."""
    start = choices.rows[choice].target
    return start + (choices.targets[start - 1] >> 1)


@inline
def writes_words(choices: Choices, choice: int) -> int:
    """Of a unary rule, or such a piece of one."""
    return choices.targets[choices.rows[choice].target - 1] & 1


@kernel
def weigh_choice(choices: Choices, number: int, table: int) -> None:
    choice, weighing = choices.rows[number], choices.weighing
    if choice.target != NONE:
        return
    rule, choice.pieces = choice.rule, len(choices.pieces)
    choice.score = weigh(weighing, rule, table)[1]
    for at in range(len(weighing.pieces)):
        choices.pieces.append(weighing.pieces[at])
    is_long = len(weighing.target) > 1
    choice.rule = origin_of(choices.costs.grammar, rule)
    if choice.rule != rule and choice.rule != NONE:
        read_rule(weighing, choice.rule, table)
    choices.targets.append(2 * len(weighing.target) + is_long)
    choice.target = len(choices.targets)
    for at in range(len(weighing.target)):
        choices.targets.append(weighing.target[at])


@kernel
def find_drop(choices: Choices, number: int, table: int) -> None:
    weigh_choice(choices, number + 1, table)
    choices.rows[number].drop = choices.rows[number].score - choices.rows[number + 1].score


@kernel
def _add_rows(choices: Choices, number: int) -> int:
    bundle, store = choices.costs.bundles[number], choices.costs.grammar.rules
    first, rule, at = len(choices.rows), 0, bundle.rules
    for place in range(bundle.count):
        rule, at = next_rule(listings_of(choices.costs), at, rule)
        row = choices.rows.new()
        row.rule, row.target = rule, NONE
        row.drop = math.nan if place + 1 < bundle.count else math.inf
        if place < 2:
            store.data.prefetch(start_of(store, rule))
    while len(choices.firsts) <= number:
        choices.firsts.append(NONE)
    choices.firsts[number] = first
    if bundle.count:
        weigh_choice(choices, first, bundle.table)
    return first


@inline
def first_choice(choices: Choices, bundle: int) -> int:
    first = choices.firsts[bundle] if bundle < len(choices.firsts) else NONE
    return _add_rows(choices, bundle) if first == NONE else first
