"""Scores one rule by itself: its weighted features, its penalties, and its words under the LMs.

Each run of a rule's target words is scored by the LMs here, once, and reduced to its *carry*: the
LM state at its two ends (lm/carry.py). The target side thereby becomes a list of *pieces*:

    the [X,2] of the [X,1]   ->   carry("the"), ~1, carry("of the"), ~0, LAST_PIECE

Applying the rule in the search then scores only the n-grams that cross from piece to piece.

A model's `Recipe` (its configuration) has the weights by feature name. `weights_for` turns them and
the limits into arrays for kernels. A rule's *rank* is its number of gaps, and an *overlay* is a
table of rules for one sentence only.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import inline, kernel
from scfgjit.core.recipe import GLUES, Recipe, Role
from scfgjit.core.rule_table import MAX_SIDE
from scfgjit.core.structs import NONE, Struct, part, record, scratch, vector
from scfgjit.core.vocabulary import COPY, END, UNKNOWN
from scfgjit.grammar.features import penalised_tables
from scfgjit.grammar.overlay import Overlay, with_overlay_table
from scfgjit.grammar.store import RuleStore, get_features, get_side, open_rule, rule_offset
from scfgjit.grammar.trie import Grammar, origin_of
from scfgjit.lm.carry import EMPTY_CARRY, Scorer, bonus_of, join, unigram_of, word_fragment

# Two pieces that are neither a carry (>= 0) nor a gap (a small negative number): the end of a
# target side, and the input word that a pass-through rule copies.
LAST_PIECE = -(1 << 32)
COPIED_WORD = LAST_PIECE + 1

_NO_LIMIT = (1 << 31) - 1
# The limits of one rule table.
_TABLE = record(
    end="i4",  # the number after that of its last rule
    limit="i4",  # the table limit: how many rules each source side keeps
    max_scope="i4",  # the most gap borders that touch no word, in one rule
    is_ordinary="u1",  # it has translation rules, as opposed to glue or pass-through
    bans_gains="u1",  # its unary rules are dropped if they score above 0 without the LM
)


class Weights(Struct):
    """A model's weights and limits as arrays. All threads share one instance."""

    grammar: Grammar
    is_ranked: int  # whether the grammar's rules were sorted under these weights and limits
    tables = vector(_TABLE)  # the recipe's, and then one for the rules of any overlay
    overlay_table: int  # the number of that last table
    features = vector(np.float64)  # per feature of the rules: its weight
    rule_penalties = vector(np.float64)  # [table * rank_count + rank]
    rank_count: int  # the length of a row of `rule_penalties`
    source_word: float  # the score of each source word that a rule reads
    target_word: float  # the score of each target word that a rule writes
    marker: float  # the score of writing `<s>` or `</s>`
    lms = vector(np.float64)  # per LM: the weight of its log10 probability
    unknown_words = vector(np.float64)  # per LM: the weight of its OOV count
    in_cycle = vector(np.uint8)  # per label of the search: unary rules may lead back to it


class OverlayRules(Struct):
    """The rules of the overlay that one thread is searching with; see grammar/overlay.py."""

    store: RuleStore
    feature_weights = vector(np.float64)  # of the features that the model lacks


class Weighing(Struct):
    """One thread's workspace for scoring rules. From `label` on, it holds the last rule read."""

    weights: Weights
    overlay: OverlayRules
    scorer = part(Scorer)
    label: int  # the left-hand side
    source = scratch(np.int32, 64)  # words, and ~label for a gap
    target = scratch(np.int32, 64)  # words, and ~gap
    features = scratch(np.int32, 64)
    values = scratch(np.float32, 64)  # per feature in `features`
    pieces = scratch(np.int64, 64)  # per LM: the target's pieces, ending in LAST_PIECE


@inline
def prefetch_rule(store: RuleStore, rule: int, offset: int) -> None:
    """Start loading a rule's bytes from `offset` on. An overlay's rules need no prefetch."""
    if rule < len(store.starts):
        store.data.prefetch(rule_offset(store, rule) + offset)


@kernel
def read_rule(weighing: Weighing, rule: int, table: int) -> float:
    """Unpack a rule into `weighing`, and return the weighted sum of its features and penalties."""
    weights, store = weighing.weights, weighing.weights.grammar.rules
    if table == weights.overlay_table:
        rule -= len(store.starts)  # An overlay's rules are numbered after the model's.
        store = weighing.overlay.store
    weighing.source.resize(0)
    weighing.target.resize(0)
    weighing.features.resize(0)
    weighing.values.resize(0)
    # A packed rule is read with two cursors; see grammar/store.py.
    weighing.label, layout_at, content_at = open_rule(store, rule)
    layout_at, content_at = get_side(store.data, layout_at, content_at, weighing.source)
    layout_at, content_at = get_side(store.data, layout_at, content_at, weighing.target)
    get_features(
        store, layout_at, content_at, weighing.target, 0, weighing.features, weighing.values
    )
    score = 0.0
    rank = 0
    source_words = 0
    target_words = 0
    for at in range(len(weighing.features)):
        feature = weighing.features[at]
        if feature < len(weights.features):
            weight = weights.features[feature]
        else:
            weight = weighing.overlay.feature_weights[feature - len(weights.features)]
        score += weight * weighing.values[at]
    for at in range(len(weighing.source)):
        rank += weighing.source[at] < 0
        source_words += weighing.source[at] > END  # Gaps, <s> and </s> have lower numbers.
    for at in range(len(weighing.target)):
        target_words += weighing.target[at] > END
    score += target_words * weights.target_word + source_words * weights.source_word
    score += (len(weighing.target) - rank - target_words) * weights.marker
    return score + weights.rule_penalties[table * weights.rank_count + rank]


@inline
def _cut_into_pieces(weighing: Weighing, model: int) -> tuple[float, float, int]:
    """Append the pieces of the current rule's target side for one LM.

    Return the log10 score of its runs of words; the part of that which is their rest-cost bonus, a
    guess at what left context will add (lm/rest_costs.py); and the number of its OOVs.
    """
    models, target = weighing.scorer.models, weighing.target
    carry = EMPTY_CARRY
    total = 0.0
    bonus = 0.0
    oov_count = 0
    for at in range(len(target) + 1):
        symbol = target[at] if at < len(target) else LAST_PIECE
        if symbol >= 0 and symbol != COPY:
            unigram = unigram_of(models, model, symbol)
            fragment, score = word_fragment(models, unigram)
            if carry == EMPTY_CARRY:
                carry = fragment
            else:
                carry, change = join(weighing.scorer, carry, fragment)
                score += change
            total += score
            oov_count += unigram == unigram_of(models, model, UNKNOWN)
            continue
        if carry != EMPTY_CARRY:
            weighing.pieces.append(carry)
            bonus += bonus_of(models, carry)
            carry = EMPTY_CARRY
        weighing.pieces.append(COPIED_WORD if symbol == COPY else symbol)
    return total, bonus, oov_count


@kernel
def weigh(weighing: Weighing, rule: int, table: int) -> tuple[float, float, float]:
    """Score a rule, and leave it and its pieces in `weighing`.

    Return three weighted scores: the rule's without LM probabilities; the rule's with the LM
    estimate of its words; and the part of that estimate which is rest-cost bonus.
    """
    weights = weighing.weights
    origin = origin_of(weights.grammar, rule)
    score_without_lm = read_rule(weighing, rule, table)
    # The top part of a binarized rule has the original as its origin, and gets the original's
    # score. The other parts have NONE, and score 0. The second read restores the part itself.
    if origin != rule:
        score_without_lm = 0.0 if origin == NONE else read_rule(weighing, origin, table)
        read_rule(weighing, rule, table)
    weighing.pieces.resize(0)
    lm_score = lm_bonus = 0.0
    for model in range(len(weights.lms)):
        score, bonus, oov_count = _cut_into_pieces(weighing, model)
        score_without_lm += oov_count * weights.unknown_words[model]
        lm_score += score * weights.lms[model]
        lm_bonus += bonus * weights.lms[model]
    return score_without_lm, score_without_lm + lm_score, lm_bonus


def active_tables(recipe: Recipe) -> list[bool]:
    """Return for each table whether it is in use. Of the glue tables, only the chosen kind is."""
    return [
        table.role.value not in GLUES or table.role.value == recipe.limits.glue
        for table in recipe.tables
    ]


def search_label_numbers(grammar: Grammar, overlay: Overlay | None) -> np.ndarray:
    """Return the search's number for each label. An overlay's new labels keep their numbers."""
    numbers = grammar.label_number.array
    if overlay is None:
        return numbers
    return np.append(numbers, np.arange(len(numbers), overlay.labels.end))


def labels_in_cycles(
    recipe: Recipe, grammar: Grammar, overlay: Overlay | None = None
) -> np.ndarray:
    """Return for each label of the search whether it may lie on a cycle of unary rules.

    A rule cannot be on a cycle if no rule uses its left-hand side, or if no rule builds its child.
    Such rules are dropped until none is left, and the labels of the remaining rules are marked.
    """
    is_searched = np.array(active_tables(recipe)) & [
        table.role != Role.SYSTEM for table in recipe.tables
    ]
    unary = grammar.unary.array[is_searched[grammar.unary.array["table"]]]
    parents = unary["label"]
    children = unary["child"]
    search_labels = search_label_numbers(grammar, overlay)
    if overlay is not None:
        parents = np.append(parents, [parent for parent, _ in overlay.unary_rules])
        children = np.append(children, [child for _, child in overlay.unary_rules])
    while True:
        may_be_on_cycle = np.isin(parents, children) & np.isin(children, parents)
        if may_be_on_cycle.all():
            break
        parents = parents[may_be_on_cycle]
        children = children[may_be_on_cycle]
    in_cycle = np.zeros(len(search_labels), np.uint8)
    in_cycle[search_labels[parents]] = 1
    return in_cycle


def scope_limits(recipe: Recipe, grammar: Grammar) -> list[int]:
    """Return the highest scope allowed in each table, and last in an overlay. 0 means no limit."""
    limit = recipe.limits.max_scope
    limits = [limit if table.role == Role.RULES else 0 for table in recipe.tables]
    # A model with an `origin` has had its rules cut into parts of lower scope, and its limit is
    # meant for those parts. An overlay's rules are not cut, so they get no limit there.
    return [*limits, 0 if len(grammar.origin) else limit]


def _table_limits(recipe: Recipe, grammar: Grammar) -> np.ndarray:
    """Return a `_TABLE` row for each of the recipe's tables, and a last one for overlays."""
    limits = recipe.limits
    rows = []
    ends = [*recipe.table_starts()[1:], _NO_LIMIT]
    tables = with_overlay_table(recipe).tables
    for table, end, max_scope in zip(tables, ends, scope_limits(recipe, grammar)):
        is_ordinary = table.role in (Role.RULES, Role.ORIGINAL)
        has_user_limit = is_ordinary and limits.table_limit is not None
        limit = (limits.table_limit if has_user_limit else table.table_limit) or _NO_LIMIT
        scope = max_scope or _NO_LIMIT
        rows.append((end, limit, scope, is_ordinary, is_ordinary and limits.ban_negative_unary))
    return np.array(rows, _TABLE)


def weights_for(recipe: Recipe, grammar: Grammar, features: list[str], is_ranked: bool) -> Weights:
    """Lay out a recipe's weights and limits for the kernels.

    `features` names the rules' features in the order of their numbers. `is_ranked` says whether the
    grammar's rules were sorted under these same weights and limits.
    """

    def weight(name: str | None) -> float:
        return recipe.weights.get(name or "", 0.0)

    def penalty_per(*units: str) -> float:
        # Adding 0.0 makes an empty sum a float.
        return (
            sum(weight(p.feature) * p.value_per_unit for p in recipe.penalties if p.unit in units)
            + 0.0
        )

    if not 0 <= grammar.max_rank <= len(grammar.rules.data):  # only in a damaged model file
        raise ValueError("a rank that no rule can have")
    rank_count = max(grammar.max_rank, MAX_SIDE) + 1  # an overlay's rules may have any rank
    penalties = np.zeros((len(recipe.tables) + 1, rank_count))
    for penalty in recipe.penalties:
        if penalty.unit == "rules":
            ranks = slice(penalty.min_rank, penalty.max_rank + 1)
            penalties[penalised_tables(with_overlay_table(recipe), penalty), ranks] += (
                weight(penalty.feature) * penalty.value_per_unit
            )
    return Weights(
        grammar=grammar,
        is_ranked=is_ranked,
        tables=_table_limits(recipe, grammar),
        overlay_table=len(recipe.tables),
        rank_count=rank_count,
        features=list(map(weight, features)),
        rule_penalties=penalties,
        source_word=penalty_per("source words"),
        target_word=penalty_per("target words", "target words and markers"),
        marker=penalty_per("target words and markers"),
        lms=[weight(lm.feature) * lm.scale for lm in recipe.lms],
        unknown_words=[weight(lm.oov_feature) for lm in recipe.lms],
        in_cycle=labels_in_cycles(recipe, grammar),
    ).freeze()
