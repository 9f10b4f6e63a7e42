"""What a rule scores on its own, under a recipe's weights and limits.

Its target words meet the LMs here, once. A *piece* is the carry of a run of them, or ~gap, so
that the search scores only the seams.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import inline, kernel
from scfgjit.core.recipe import GLUES, Recipe, Role
from scfgjit.core.rule_table import MAX_SIDE
from scfgjit.core.structs import NONE, Struct, part, record, scratch, vector
from scfgjit.core.vocabulary import COPY, END, UNKNOWN
from scfgjit.grammar.features import counts_rules
from scfgjit.grammar.overlay import Overlay, with_overlay_table
from scfgjit.grammar.store import RuleStore, get_features, get_side, open_rule, start_of
from scfgjit.grammar.trie import Grammar, origin_of
from scfgjit.lm.carry import EMPTY, Scorer, bonus_of, join, unigram_of, word_fragment

LAST_PIECE = -(1 << 32)
COPIED_WORD = LAST_PIECE + 1

_NO_LIMIT = (1 << 31) - 1
_TABLE = record(end="i4", limit="i4", max_scope="i4", is_ordinary="u1", bans_gains="u1")


class Weights(Struct):
    """All threads share one."""

    grammar: Grammar
    is_ranked: int  # the grammar's listings were made under these weights and limits
    tables = vector(_TABLE)  # the recipe's, and then one for the rules of any overlay
    overlay_table: int  # the number of that last table
    features = vector(np.float64)
    rule_penalties = vector(np.float64)  # [table * rank_count + rank]
    rank_count: int
    source_word: float
    target_word: float
    marker: float
    lms = vector(np.float64)  # per model, of log10
    unknown_words = vector(np.float64)  # per model
    in_cycle = vector(np.uint8)  # per label of the search: unary rules may lead back to it


class OverlayRules(Struct):
    """The rules of the overlay that one thread is searching with; see grammar/overlay.py."""

    store: RuleStore
    feature_weights = vector(np.float64)  # of the features that the model lacks


class Weighing(Struct):
    """One thread's view of the last rule that it weighed."""

    weights: Weights
    overlay: OverlayRules
    scorer = part(Scorer)
    label: int
    source = scratch(np.int32, 64)
    target = scratch(np.int32, 64)
    features = scratch(np.int32, 64)
    values = scratch(np.float32, 64)
    pieces = scratch(np.int64, 64)  # per model, up to and with LAST_PIECE


@inline
def prefetch_rule(store: RuleStore, rule: int, offset: int) -> None:
    """Start loading a rule's bytes from `offset` on. An overlay's are in the cache already."""
    if rule < len(store.starts):
        store.data.prefetch(start_of(store, rule) + offset)


@kernel
def read_rule(weighing: Weighing, rule: int, table: int) -> float:
    """Return the weighted sum of its features and penalties."""
    weights, store = weighing.weights, weighing.weights.grammar.rules
    if table == weights.overlay_table:
        rule -= len(store.starts)
        store = weighing.overlay.store
    weighing.source.resize(0)
    weighing.target.resize(0)
    weighing.features.resize(0)
    weighing.values.resize(0)
    weighing.label, at, own = open_rule(store, rule)
    at, own = get_side(store.data, at, own, weighing.source)
    at, own = get_side(store.data, at, own, weighing.target)
    get_features(store, at, own, weighing.features, weighing.values)
    score, rank, read, written = 0.0, 0, 0, 0
    for at in range(len(weighing.features)):
        feature = weighing.features[at]
        if feature < len(weights.features):
            weight = weights.features[feature]
        else:
            weight = weighing.overlay.feature_weights[feature - len(weights.features)]
        score += weight * weighing.values[at]
    for at in range(len(weighing.source)):
        rank += weighing.source[at] < 0
        read += weighing.source[at] > END
    for at in range(len(weighing.target)):
        written += weighing.target[at] > END
    score += written * weights.target_word + read * weights.source_word
    score += (len(weighing.target) - rank - written) * weights.marker
    return score + weights.rule_penalties[table * weights.rank_count + rank]


@inline
def _cut_into_pieces(weighing: Weighing, model: int) -> tuple[float, float, int]:
    models, target = weighing.scorer.models, weighing.target
    carry, total, bonus, unknown = EMPTY, 0.0, 0.0, 0
    for at in range(len(target) + 1):
        symbol = target[at] if at < len(target) else LAST_PIECE
        if symbol >= 0 and symbol != COPY:
            unigram = unigram_of(models, model, symbol)
            word, score = word_fragment(models, unigram)
            if carry == EMPTY:
                carry = word
            else:
                carry, change = join(weighing.scorer, carry, word)
                score += change
            total += score
            unknown += unigram == unigram_of(models, model, UNKNOWN)
            continue
        if carry != EMPTY:
            weighing.pieces.append(carry)
            bonus += bonus_of(models, carry)
            carry = EMPTY
        weighing.pieces.append(COPIED_WORD if symbol == COPY else symbol)
    return total, bonus, unknown


@kernel
def weigh(weighing: Weighing, rule: int, table: int) -> tuple[float, float, float]:
    """Its score without the LMs; with its own words; and the part of that which is their bonus."""
    weights = weighing.weights
    origin, stateless = origin_of(weights.grammar, rule), read_rule(weighing, rule, table)
    if origin != rule:
        stateless = 0.0 if origin == NONE else read_rule(weighing, origin, table)
        read_rule(weighing, rule, table)
    weighing.pieces.resize(0)
    words = bonuses = 0.0
    for model in range(len(weights.lms)):
        score, bonus, unknown = _cut_into_pieces(weighing, model)
        stateless += unknown * weights.unknown_words[model]
        words += score * weights.lms[model]
        bonuses += bonus * weights.lms[model]
    return stateless, stateless + words, bonuses


def active_tables(recipe: Recipe) -> list[bool]:
    return [t.role.value not in GLUES or t.role.value == recipe.limits.glue for t in recipe.tables]


def labels_in_cycles(
    recipe: Recipe, grammar: Grammar, overlay: Overlay | None = None
) -> np.ndarray:
    """Return for each label of the search whether it may lie on a cycle of unary rules.

    These labels are left after dropping, again and again, the rules that start or end a chain.
    """
    counts = np.array(active_tables(recipe)) & [t.role != Role.SYSTEM for t in recipe.tables]
    unary = grammar.unary.array[counts[grammar.unary.array["table"]]]
    parents, children = unary["label"], unary["child"]
    search_labels = grammar.label_number.array
    if overlay is not None:
        parents = np.append(parents, [parent for parent, _ in overlay.unary_rules])
        children = np.append(children, [child for _, child in overlay.unary_rules])
        search_labels = np.append(search_labels, np.arange(len(search_labels), overlay.labels.end))
    while not (inner := np.isin(parents, children) & np.isin(children, parents)).all():
        parents, children = parents[inner], children[inner]
    in_cycle = np.zeros(len(search_labels), np.uint8)
    in_cycle[search_labels[parents]] = 1
    return in_cycle


def scope_limits(recipe: Recipe, grammar: Grammar) -> list[int]:
    """Return the greatest scope allowed in each table and then in an overlay; 0 is any."""
    limit = recipe.limits.max_scope
    limits = [limit if table.role == Role.RULES else 0 for table in recipe.tables]
    # A reduced model's limit is meant for the pieces of its rules, and an overlay's are not cut.
    return [*limits, 0 if len(grammar.origin) else limit]


def _tables(recipe: Recipe, grammar: Grammar) -> np.ndarray:
    limits, rows = recipe.limits, []
    ends = [*recipe.table_starts()[1:], _NO_LIMIT]
    tables = with_overlay_table(recipe).tables
    for table, end, max_scope in zip(tables, ends, scope_limits(recipe, grammar)):
        is_ordinary = table.role in (Role.RULES, Role.ORIGINAL)
        is_set = is_ordinary and limits.table_limit is not None
        limit = (limits.table_limit if is_set else table.table_limit) or _NO_LIMIT
        scope = max_scope or _NO_LIMIT
        rows.append((end, limit, scope, is_ordinary, is_ordinary and limits.ban_negative_unary))
    return np.array(rows, _TABLE)


def weights_for(recipe: Recipe, grammar: Grammar, features: list[str], is_ranked: bool) -> Weights:
    def weight(name: str | None) -> float:
        return recipe.weights.get(name or "", 0.0)

    def per(*units: str) -> float:
        return sum(weight(p.feature) * p.value for p in recipe.penalties if p.unit in units) + 0.0

    if not 0 <= grammar.max_rank <= len(grammar.rules.data):
        raise ValueError("a rank that no rule can have")
    rank_count = max(grammar.max_rank, MAX_SIDE) + 1  # an overlay's rules may have any rank
    penalties = np.zeros((len(recipe.tables) + 1, rank_count))
    for penalty in recipe.penalties:
        if penalty.unit == "rules":
            ranks = slice(penalty.min_rank, penalty.max_rank + 1)
            penalties[counts_rules(with_overlay_table(recipe), penalty), ranks] += (
                weight(penalty.feature) * penalty.value
            )
    return Weights(
        grammar=grammar,
        is_ranked=is_ranked,
        tables=_tables(recipe, grammar),
        overlay_table=len(recipe.tables),
        rank_count=rank_count,
        features=list(map(weight, features)),
        rule_penalties=penalties,
        source_word=per("source words"),
        target_word=per("target words", "target words and markers"),
        marker=per("target words and markers"),
        lms=[weight(lm.feature) * lm.scale for lm in recipe.lms],
        unknown_words=[weight(lm.unknown_feature) for lm in recipe.lms],
        in_cycle=labels_in_cycles(recipe, grammar),
    ).freeze()
