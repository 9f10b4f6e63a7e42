"""The cost table: the rules that the limits allow, best first under the current weights.

It is the only part of a model that depends on weights. Scores are minus the paper's costs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scfgjit.core.recipe import GLUES, Recipe, Role
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.structs import NONE, Struct, record, vector
from scfgjit.grammar.trie import Grammar
from scfgjit.grammar.virtual import needed_pieces

BUNDLE = record(
    estimate="f4",  # its best choice's score, or -inf if the limits leave it none
    outlook="f4",  # its label's, if there are virtual labels
    label="i4",
    first_choice="i4",
    first_pieces="i4",  # that choice's, to prefetch them
    is_glue="u1",  # a unary glue rule does not count towards the length of a chain
    is_cyclic="u1",  # a unary rule that may lie on a cycle
)
CHOICE = record(
    score="f8",  # all that does not depend on the children, the LM on its own words included
    drop="f4",  # to the bundle's next choice; infinite at the last
    pieces="i4",
    rule="i4",
)

_CYCLE_COST = 1e-4


class CostTable(Struct):
    bundles = vector(BUNDLE)
    choices = vector(CHOICE)
    # Empty unless there are virtual labels. Then per label: the best score of an original rule
    # that needs it (the outside estimate of Chung, Fang & Gildea 2011), or inf if it is real.
    label_outlook = vector(np.float32)
    beyond_scope: int  # rules that the scope limit dropped
    has_gainful_cycle: int  # some unary rule on a cycle has a negative cost and no words


class RuleScores(NamedTuple):
    stateless: np.ndarray
    own_words: np.ndarray  # the weighted LM score of the rule's words, with no context
    bonus: np.ndarray  # what those words may gain from a context


def active_tables(recipe: Recipe) -> list[bool]:
    return [t.role.value not in GLUES or t.role.value == recipe.limits.glue for t in recipe.tables]


def _best_first(rows: np.ndarray, groups: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Sort rows by group and then by falling score, with one integer key for speed."""
    bits = (0 - scores.astype(np.float32)[rows]).view(np.int32)
    bits ^= bits >> 31 & 0x7FFFFFFF  # now they are in the order of the floats
    keys = np.left_shift(groups[rows], 32, dtype=np.int64)
    keys += bits
    return rows[np.argsort(keys, kind="stable")]


def _within_table_limits(
    rows: np.ndarray, sources: np.ndarray, scores: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    sizes = np.bincount(sources[rows]).astype(np.int32)[sources[rows]]
    crowded = sizes > limits[rows]
    ranked = _best_first(rows[crowded], sources, scores)
    firsts = np.flatnonzero(np.diff(sources[ranked], prepend=NONE))
    places = np.arange(len(ranked)) - np.repeat(firsts, np.diff(firsts, append=len(ranked)))
    return np.concatenate([rows[~crowded], ranked[places < limits[ranked]]])


def _maybe_cyclic(rules: RuleTable, unary: np.ndarray) -> np.ndarray:
    """Those of the unary rules that are left when all that start or end a chain are gone."""
    while len(unary):
        parents, children = rules.label[unary], ~rules.source.values[rules.source.starts[unary]]
        inner = np.isin(parents, children) & np.isin(children, parents)
        if inner.all():
            break
        unary = unary[inner]
    return unary


def build_costs(
    recipe: Recipe,
    rules: RuleTable,
    tables: np.ndarray,
    grammar: Grammar,
    scores: RuleScores,
    first_piece: np.ndarray,
) -> CostTable:
    limits = recipe.limits
    searched = np.array([table.role == Role.RULES for table in recipe.tables])
    ordinary = searched | [table.role == Role.ORIGINAL for table in recipe.tables]
    is_ordinary, unary = ordinary[tables], rules.unary()
    beyond_scope = searched[tables] & (rules.scopes() > (limits.max_scope or np.inf))
    allowed = np.array(active_tables(recipe))[tables] & ~beyond_scope
    if limits.ban_negative_unary:
        allowed &= ~(is_ordinary & unary & (scores.stateless > 0))

    table_limits = np.array([table.table_limit for table in recipe.tables], np.int32)
    if limits.table_limit is not None:
        table_limits[ordinary] = limits.table_limit
    table_limits[table_limits == 0] = len(rules)
    rule_bundle = grammar.rule_bundle.array
    peers_estimate = scores.stateless + scores.own_words
    origin = grammar.origin.array
    is_whole = allowed & (origin == np.arange(len(rules))) if len(origin) else allowed
    kept = _within_table_limits(
        np.flatnonzero(is_whole).astype(np.int32),
        grammar.bundle_precondition.array[rule_bundle],
        peers_estimate,
        table_limits[tables],
    )
    total = peers_estimate + scores.bonus
    outlook = np.zeros(0)
    if len(origin):
        pieces, outlook = needed_pieces(rules, grammar, kept, allowed, scores.stateless)
        kept = np.concatenate([kept, pieces])
    kept = _best_first(kept, rule_bundle, total)

    firsts = np.flatnonzero(np.diff(rule_bundle[kept], prepend=NONE))
    choices = np.zeros(len(kept), CHOICE)
    choices["score"] = total[kept]
    np.subtract(choices["score"][:-1], choices["score"][1:], out=choices["drop"][:-1])
    choices["drop"][firsts - 1] = np.inf
    choices["pieces"] = first_piece[kept]
    choices["rule"] = kept

    bundles = np.zeros(len(grammar.bundle_label), BUNDLE)
    bundles["label"] = grammar.bundle_label.array
    bundles["estimate"] = -np.inf
    if len(outlook):
        bundles["outlook"] = outlook[bundles["label"]]
    best_rules = kept[firsts]
    filled = rule_bundle[best_rules]
    bundles["estimate"][filled] = total[best_rules]
    bundles["first_choice"][filled] = firsts
    bundles["first_pieces"][filled] = first_piece[best_rules]
    bundles["is_glue"][filled] = ~is_ordinary[best_rules]
    is_system = np.array([table.role == Role.SYSTEM for table in recipe.tables])
    cyclic = _maybe_cyclic(rules, kept[unary[kept] & ~is_system[tables[kept]]])
    bundles["is_cyclic"][rule_bundle[cyclic]] = 1
    # With every cycle at a loss, the estimates of the first pass converge.
    estimates = bundles["estimate"]
    estimates[rule_bundle[cyclic]] = np.minimum(estimates[rule_bundle[cyclic]], -_CYCLE_COST)
    wordless = rules.target.starts[cyclic + 1] - rules.target.starts[cyclic] == 1
    return CostTable(
        bundles=bundles,
        choices=choices,
        label_outlook=outlook,
        beyond_scope=int(beyond_scope.sum()),
        has_gainful_cycle=int((total[cyclic[wordless]] > 0).any()),
    )
