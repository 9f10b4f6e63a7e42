"""Add feature values that follow from a rule's own symbols and alignment links.

They need no counts from extraction, so they are computed later, while the rules are packed into
the model (`training/packing.py`).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from scfgjit.core.rule_table import RuleTable


class RuleFeatures(Protocol):
    """Computes a group of features for rules. It is sent to workers, so it must pickle."""

    @property
    def feature_ids(self) -> list[int]:
        """The ids of the features in `Symbols.features`."""

    def values(self, rules: RuleTable) -> np.ndarray:
        """Return a matrix with a row for each rule and a column for each of `feature_ids`."""


def with_features(rules: RuleTable, groups: Sequence[RuleFeatures]) -> RuleTable:
    """Return the rules with the values of all the groups of features added."""
    if not groups:
        return rules

    # `per_rule` calls this on one batch of rules after another, and joins the results.
    def values(batch: RuleTable, _rows: slice) -> np.ndarray:
        return np.hstack([group.values(batch) for group in groups], dtype=np.float32)

    feature_ids = [feature_id for group in groups for feature_id in group.feature_ids]
    return rules.with_features(feature_ids, rules.per_rule(values))
