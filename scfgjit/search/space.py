"""A model as the search sees it: shared, and never written to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scfgjit.core.recipe import Recipe, Role, Table
from scfgjit.core.structs import NONE
from scfgjit.grammar.costs import CostTable, active_tables
from scfgjit.grammar.trie import Grammar
from scfgjit.lm.tables import LanguageModels
from scfgjit.lm.targets import Targets
from scfgjit.search.placements import ZONE

_NO_LIMIT = 1 << 20
_UNMATCHED = (Role.SYSTEM, Role.PASS_THROUGH, Role.TERMS, Role.ORIGINAL)


@dataclass(frozen=True)
class SearchSpace:
    recipe: Recipe
    grammar: Grammar
    costs: CostTable
    lms: LanguageModels
    targets: Targets
    goal: int | None  # a label of the rule table; None is any

    def _matched_tables(self) -> list[tuple[int, Table]]:
        return [
            (number, table)
            for (number, table), active in zip(
                enumerate(self.recipe.tables), active_tables(self.recipe)
            )
            if active and table.role not in _UNMATCHED
        ]

    def zones(self) -> np.ndarray:
        limits, zones = self.recipe.limits, []
        for root, table in self._matched_tables():
            span = table.max_span
            is_settable = table.role in (Role.RULES, Role.ABC) and not table.only_anchored
            if is_settable and limits.max_span is not None:
                span = limits.max_span
            span = min(span or _NO_LIMIT, _NO_LIMIT)
            scope = min((table.role == Role.RULES and limits.max_scope) or _NO_LIMIT, _NO_LIMIT)
            if table.anchor != NONE:
                anchored_span = span if table.only_anchored else _NO_LIMIT
                zones.append((root, table.anchor, table.anchor, anchored_span, scope))
            if not table.only_anchored:
                zones.append((root, table.anchor + 1, _NO_LIMIT, span, scope))
        return np.array(zones, ZONE)

    def unary_roots(self) -> list[int]:
        patterns = self.grammar.patterns
        gaps = [patterns[root]["after_gap"] for root, _ in self._matched_tables()]
        roots = [patterns[gap]["preconditions"] for gap in gaps if gap != NONE]
        return [root for root in roots if root != NONE]

    def first_rules(self, role: Role) -> list[int]:
        starts = self.recipe.table_starts()
        return [start for start, table in zip(starts, self.recipe.tables) if table.role == role]

    def system_bundle(self, rule: int) -> int:
        return int(self.grammar.rule_bundle[self.first_rules(Role.SYSTEM)[0] + rule])

    def leaves(self, role: Role) -> list[int]:
        """Per table that passes words through, the precondition leaf of its rules."""
        bundles = [self.grammar.rule_bundle[rule] for rule in self.first_rules(role)]
        return [int(self.grammar.bundle_precondition[bundle]) for bundle in bundles]

    def real_labels(self) -> np.ndarray:
        """Per label of the search, whether it is not virtual."""
        outlook = self.costs.label_outlook.array
        return outlook == np.inf if len(outlook) else np.ones(len(self.grammar.label_number), bool)

    def goal_label(self) -> int:
        return NONE if self.goal is None else int(self.grammar.label_number[self.goal])


def lm_weights(recipe: Recipe) -> np.ndarray:
    """Per language model, the weight of a log10 probability."""
    return np.array([recipe.weights.get(lm.feature, 0.0) * lm.scale for lm in recipe.lms])


def unknown_weights(recipe: Recipe) -> np.ndarray:
    return np.array([recipe.weights.get(lm.unknown_feature or "", 0.0) for lm in recipe.lms])
