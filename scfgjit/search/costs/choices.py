"""One thread's cache of rules that are unpacked and scored for the second pass.

A *bundle* is the rules that share a labelled source side and a left-hand side. Its *choices* are
those that the table limit keeps, best first: the rule axis of a cube in beam.py. They form a linked
list that is extended only when the search asks for the next one, so most rules of a model are never
unpacked. The cache lasts from one sentence to the next.

To *weigh* a rule is to unpack it and compute its weighted score (weighing.py). The numbers of a
bundle's rules are read from a *listing*, a sorted list packed into bytes (listings.py).
"""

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

_RULE_BYTES = 32  # the usual size of a packed rule without its alignment links
CHOICE = record(
    score="f8",  # all that does not depend on the children, with the LM score of its own words
    # How much lower the bundle's next choice scores. It is infinite at the last choice, and NaN
    # until the next one has been weighed.
    drop="f4",
    next="u4",  # the next choice; while `drop` is NaN, the offset of its rule number in the listing
    pieces="i4",  # where its target side starts in `Choices.pieces`
    stored="i4",  # the rule in the grammar, which in a binarized model may be part of a rule
    rule="i4",  # the rule as the user knows it; NONE for a lower part of a binarized rule
    target="i4",  # where the target side of `rule` starts in `Choices.targets`
)


class Choices(Struct):
    """The choices that one thread has weighed so far."""

    costs: CostTable
    weighing = part(Weighing)
    # The bundles that `expect_bundle` has queued, each with its best rule once that is known.
    unweighed = scratch(record(bundle="i4", rule="i4"), 1 << 14)
    firsts = memo(np.int32, 1 << 18)  # per bundle: its first choice in `rows`, or NONE
    rows = memo(CHOICE, 1 << 20)
    # Per choice and LM: its target side with each run of words reduced to an LM state.
    pieces = memo(np.int64, 1 << 20)
    # Per choice: a header, and then its target side as words and ~gap. The header is twice the
    # side's length, plus the bit that `writes_words` reads.
    targets = memo(np.int32, 1 << 20)

    @staticmethod
    def of(costs: CostTable, weights: Weights, lms: LanguageModels) -> Choices:
        """Return an empty cache, which shares the per-sentence rules (the overlay) of `costs`."""
        overlay = costs.thread_listings.ranker.weighing.overlay
        weighing = Weighing(weights=weights, overlay=overlay, scorer=Scorer.of(lms))
        return Choices(costs=costs, weighing=weighing)


@inline
def target_end(choices: Choices, choice: int) -> int:
    """Return where a choice's target side ends in `choices.targets`."""
    start = choices.rows[choice].target
    return start + (choices.targets[start - 1] >> 1)


@inline
def writes_words(choices: Choices, choice: int) -> int:
    """Return 1 if a unary choice has target words beside its gap, and otherwise 0."""
    return choices.targets[choices.rows[choice].target - 1] & 1


@kernel
def _add_choice(
    choices: Choices, bundle_number: int, index: int, at: int, previous_rule: int
) -> int:
    """Weigh the rule at `index` in a bundle, append it as a choice, and return that choice.

    `at` is where the listing has the rule's number, coded as a difference from `previous_rule`.
    """
    weighing = choices.weighing
    bundle = choices.costs.bundles[bundle_number]
    listings = listings_of(choices.costs, bundle.table)
    rule, at = next_rule(listings, at, previous_rule)
    choice = choices.rows.new()
    choice.drop = math.nan if index + 1 < bundle.count else math.inf
    choice.next = at
    choice.pieces = len(choices.pieces)
    choice.stored = rule
    if index + 1 < bundle.count:
        prefetch_rule(choices.costs.grammar.rules, next_rule(listings, at, rule)[0], 0)
    choice.score = weigh(weighing, rule, bundle.table)[1]  # the score with the LM estimate
    for at in range(len(weighing.pieces)):
        choices.pieces.append(weighing.pieces[at])
    has_several_symbols = len(weighing.target) > 1
    choice.rule = origin_of(choices.costs.grammar, rule)
    # The top part of a binarized rule writes the whole target side of its original.
    if choice.rule != rule and choice.rule != NONE:
        read_rule(weighing, choice.rule, bundle.table)
    choices.targets.append(2 * len(weighing.target) + has_several_symbols)
    choice.target = len(choices.targets)
    for at in range(len(weighing.target)):
        choices.targets.append(weighing.target[at])
    return len(choices.rows) - 1


@kernel
def weigh_next(choices: Choices, bundle: int, choice_number: int, index: int) -> None:
    """Weigh the choice after `choice_number`, which is at `index` in its bundle, and link the two.

    Call this only while the choice's `drop` is NaN.
    """
    choice = choices.rows[choice_number]
    choice.next = _add_choice(choices, bundle, index + 1, choice.next, choice.stored)
    choice.drop = choice.score - choices.rows[choice.next].score


@inline
def note_new_bundles(choices: Choices) -> None:
    """Extend `firsts` to the bundles that the cost table has gained since the last call."""
    while len(choices.firsts) < len(choices.costs.bundles):
        choices.firsts.append(NONE)


@inline
def first_choice(choices: Choices, bundle: int) -> int:
    """Return a bundle's best choice, after weighing it if this is its first use."""
    if choices.firsts[bundle] == NONE:
        at = choices.costs.bundles[bundle].rules
        choices.firsts[bundle] = _add_choice(choices, bundle, 0, at, 0)
    return choices.firsts[bundle]


@kernel
def choice_at(choices: Choices, bundle: int, index: int) -> int:
    """Return the choice at an index of a bundle.

    An entry that is run again starts with an empty cache. So one entry must name a rule to the next
    by this index, and not by its choice.
    """
    choice = first_choice(choices, bundle)
    for earlier in range(index):
        if math.isnan(choices.rows[choice].drop):
            weigh_next(choices, bundle, choice, earlier)
        choice = choices.rows[choice].next
    return choice


@inline
def expect_bundle(choices: Choices, bundle: int) -> None:
    """Start loading a bundle's best choice from memory, and queue it if it is not weighed yet.

    Call this for many bundles and then call `weigh_expected`, so that their cache misses overlap.
    """
    if choices.firsts[bundle] == NONE:
        choices.unweighed.new().bundle = bundle
        new_bundle = choices.costs.bundles[bundle]
        listings_of(choices.costs, new_bundle.table).prefetch(new_bundle.rules)
    else:
        choices.rows.prefetch(choices.firsts[bundle])


@inline
def weigh_expected(choices: Choices) -> None:
    """Weigh the best choice of each queued bundle. Each loop prefetches what the next one reads."""
    costs = choices.costs
    queue = choices.unweighed
    store = choices.costs.grammar.rules
    for at in range(len(queue)):
        bundle = costs.bundles[queue[at].bundle]
        queue[at].rule = next_rule(listings_of(costs, bundle.table), bundle.rules, 0)[0]
        store.starts.prefetch(queue[at].rule)
    for at in range(len(queue)):
        # A rule may straddle two cache lines, so fetch both its start and its likely end.
        prefetch_rule(store, queue[at].rule, 0)
        prefetch_rule(store, queue[at].rule, _RULE_BYTES)
    for at in range(len(queue)):
        first_choice(choices, queue[at].bundle)
