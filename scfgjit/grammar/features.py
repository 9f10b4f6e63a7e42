"""Score whole tables of rules by their stateless features, that is, without the language models.

A rule has the features that are written in it, and *penalties*: features that the model's recipe
(its configuration) defines by counting rules or words, such as Moses' word and phrase penalties.
The search scores one rule at a time instead, in `search/costs/weighing.py`.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from scfgjit.core.recipe import Penalty, Recipe, Role
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.vocabulary import END


def penalised_tables(recipe: Recipe, penalty: Penalty) -> np.ndarray:
    """Return for each table of the recipe whether a penalty that counts rules applies to it.

    A table's `owner` is its name in the config. The decoder's built-in (SYSTEM) rules and the
    hidden rules that only add `<s>` and `</s>` are never counted.
    """
    return np.array(
        [
            table.role != Role.SYSTEM
            and not table.is_hidden
            and (penalty.owners is None or table.owner in penalty.owners)
            for table in recipe.tables
        ]
    )


def penalty_values(
    recipe: Recipe, rules: RuleTable, tables: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield for each penalty the name of its feature, and its unweighted value in each rule.

    `tables` has for each rule the number of its table in the recipe.
    """
    gap_counts = rules.ranks()
    for penalty in recipe.penalties:
        if penalty.unit == "rules":
            has_counted_rank = (penalty.min_rank <= gap_counts) & (gap_counts <= penalty.max_rank)
            counts = penalised_tables(recipe, penalty)[tables] & has_counted_rank
        elif penalty.unit == "target words and markers":
            counts = rules.target.lengths() - gap_counts  # The markers are <s> and </s>.
        else:
            side = rules.source if penalty.unit == "source words" else rules.target
            counts = side.row_sums(side.values > END)  # Gaps, <s> and </s> have lower numbers.
        yield penalty.feature, penalty.value_per_unit * counts


def rule_scores(
    recipe: Recipe, rules: RuleTable, tables: np.ndarray, feature_names: list[str]
) -> np.ndarray:
    """Return for each rule the weighted sum of its written features and its penalties.

    `tables` has for each rule the number of its table in the recipe. `feature_names` is indexed by
    the rules' feature ids.
    """
    weights = np.array([recipe.weights.get(name, 0.0) for name in feature_names])

    def score_batch(batch: RuleTable, rows: slice) -> np.ndarray:
        scores = batch.features.row_sums(weights[batch.features.values] * batch.values)
        for feature, values in penalty_values(recipe, batch, tables[rows]):
            scores += recipe.weights.get(feature, 0.0) * values
        return scores

    return rules.per_rule(score_batch)
