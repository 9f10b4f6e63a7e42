"""The stateless features of rules: those written in them, and the penalties."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from scfgjit.core.recipe import Penalty, Recipe, Role
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.vocabulary import END


def counts_rules(recipe: Recipe, penalty: Penalty) -> np.ndarray:
    """Per table, whether a penalty on rules applies to it."""
    return np.array(
        [
            table.role != Role.SYSTEM
            and not table.hidden
            and (penalty.owners is None or table.owner in penalty.owners)
            for table in recipe.tables
        ]
    )


def penalty_values(
    recipe: Recipe, rules: RuleTable, tables: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    """Each penalty's feature with its value in each rule; `tables` says where each rule is."""
    ranks = rules.ranks()
    for penalty in recipe.penalties:
        if penalty.unit == "rules":
            in_range = (penalty.min_rank <= ranks) & (ranks <= penalty.max_rank)
            counts = counts_rules(recipe, penalty)[tables] & in_range
        elif penalty.unit == "target words and markers":
            counts = rules.target.lengths() - ranks
        else:
            side = rules.source if penalty.unit == "source words" else rules.target
            counts = side.row_sums(side.values > END)
        yield penalty.feature, penalty.value * counts


def rule_scores(
    recipe: Recipe, rules: RuleTable, tables: np.ndarray, feature_names: list[str]
) -> np.ndarray:
    """Each rule's weighted sum of its stateless features."""
    weights = np.array([recipe.weights.get(name, 0.0) for name in feature_names])

    def score(run: RuleTable, rows: slice) -> np.ndarray:
        scores = run.features.row_sums(weights[run.features.values] * run.values)
        for feature, values in penalty_values(recipe, run, tables[rows]):
            scores += recipe.weights.get(feature, 0.0) * values
        return scores

    return rules.per_rule(score)
