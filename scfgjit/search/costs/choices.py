"""A bundle's choices: its kept rules, best first, each weighed when the search first reaches it."""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import inline, kernel
from scfgjit.core.structs import NONE, Struct, memo, part, record, scratch
from scfgjit.grammar.trie import origin_of
from scfgjit.lm.carry import Scorer
from scfgjit.lm.tables import LanguageModels
from scfgjit.search.costs.listings import next_rule
from scfgjit.search.costs.table import CostTable, listings_of
from scfgjit.search.costs.weighing import Weighing, Weights, prefetch_rule, read_rule, weigh

_RULE_BYTES = 32  # of a usual rule, up to its links
CHOICE = record(
    score="f8",  # all that does not depend on the children, the LM on its own words included
    drop="f4",  # to the bundle's next choice: infinite at the last, and NaN until that is weighed
    next="u4",  # that choice; until then, where the listing has its rule
    pieces="i4",
    stored="i4",  # the rule, or piece of one, in the grammar
    rule="i4",  # as the model's user knows it; NONE for that of a virtual nonterminal
    target="i4",  # where that rule's target side starts (see `target_end`)
)


class Choices(Struct):
    costs: CostTable
    weighing = part(Weighing)
    cold = scratch(record(bundle="i4", rule="i4"), 1 << 14)  # see `expect_bundle`
    firsts = memo(np.int32, 1 << 18)  # per bundle: its first row, or NONE
    rows = memo(CHOICE, 1 << 20)
    pieces = memo(np.int64, 1 << 20)
    targets = memo(np.int32, 1 << 20)

    @staticmethod
    def of(costs: CostTable, weights: Weights, lms: LanguageModels) -> Choices:
        overlay = costs.thread_listings.ranker.weighing.overlay
        weighing = Weighing(weights=weights, overlay=overlay, scorer=Scorer.of(lms))
        return Choices(costs=costs, weighing=weighing)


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
def _add_choice(choices: Choices, bundle_number: int, place: int, at: int, last: int) -> int:
    weighing, bundle = choices.weighing, choices.costs.bundles[bundle_number]
    listings = listings_of(choices.costs, bundle.table)
    rule, at = next_rule(listings, at, last)
    choice = choices.rows.new()
    choice.drop = math.nan if place + 1 < bundle.count else math.inf
    choice.next, choice.pieces, choice.stored = at, len(choices.pieces), rule
    if place + 1 < bundle.count:
        prefetch_rule(choices.costs.grammar.rules, next_rule(listings, at, rule)[0], 0)
    choice.score = weigh(weighing, rule, bundle.table)[1]
    for at in range(len(weighing.pieces)):
        choices.pieces.append(weighing.pieces[at])
    is_long = len(weighing.target) > 1
    choice.rule = origin_of(choices.costs.grammar, rule)
    if choice.rule != rule and choice.rule != NONE:
        read_rule(weighing, choice.rule, bundle.table)
    choices.targets.append(2 * len(weighing.target) + is_long)
    choice.target = len(choices.targets)
    for at in range(len(weighing.target)):
        choices.targets.append(weighing.target[at])
    return len(choices.rows) - 1


@kernel
def weigh_next(choices: Choices, bundle: int, number: int, place: int) -> None:
    """The choice after the one at this place of its bundle, if that has a NaN for its drop."""
    choice = choices.rows[number]
    choice.next = _add_choice(choices, bundle, place + 1, choice.next, choice.stored)
    choice.drop = choice.score - choices.rows[choice.next].score


@inline
def note_new_bundles(choices: Choices) -> None:
    while len(choices.firsts) < len(choices.costs.bundles):
        choices.firsts.append(NONE)


@inline
def first_choice(choices: Choices, bundle: int) -> int:
    if choices.firsts[bundle] == NONE:
        at = choices.costs.bundles[bundle].rules
        choices.firsts[bundle] = _add_choice(choices, bundle, 0, at, 0)
    return choices.firsts[bundle]


@inline
def expect_bundle(choices: Choices, bundle: int) -> None:
    """Call this for many, and then `weigh_expected`, so that their cache misses overlap."""
    if choices.firsts[bundle] == NONE:
        choices.cold.new().bundle = bundle
        cold = choices.costs.bundles[bundle]
        listings_of(choices.costs, cold.table).prefetch(cold.rules)
    else:
        choices.rows.prefetch(choices.firsts[bundle])


@inline
def weigh_expected(choices: Choices) -> None:
    costs, cold, store = choices.costs, choices.cold, choices.costs.grammar.rules
    for at in range(len(cold)):
        bundle = costs.bundles[cold[at].bundle]
        cold[at].rule = next_rule(listings_of(costs, bundle.table), bundle.rules, 0)[0]
        store.starts.prefetch(cold[at].rule)
    for at in range(len(cold)):
        prefetch_rule(store, cold[at].rule, 0)
        prefetch_rule(store, cold[at].rule, _RULE_BYTES)
    for at in range(len(cold)):
        first_choice(choices, cold[at].bundle)
