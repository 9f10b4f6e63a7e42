"""A model as the search sees it: shared, and never written to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scfgjit.core.recipe import Recipe, Role, Table
from scfgjit.core.structs import NONE
from scfgjit.grammar.overlay import with_overlay_table
from scfgjit.grammar.trie import Grammar
from scfgjit.lm.tables import LanguageModels
from scfgjit.search.costs.weighing import Weights, active_tables, scope_limits
from scfgjit.search.parsing.placements import ZONE

_NO_LIMIT = 1 << 20
_UNMATCHED = (Role.SYSTEM, Role.PASS_THROUGH, Role.TERMS, Role.ORIGINAL)


@dataclass(frozen=True)
class SearchSpace:
    recipe: Recipe
    grammar: Grammar
    weights: Weights
    lms: LanguageModels
    goal: int | None  # a label of the rule table; None is any

    def _matched_tables(self) -> list[tuple[int, Table]]:
        recipe = with_overlay_table(self.recipe)
        return [
            (number, table)
            for (number, table), active in zip(enumerate(recipe.tables), active_tables(recipe))
            if active and table.role not in _UNMATCHED
        ]

    def zones(self) -> np.ndarray:
        limits, zones = self.recipe.limits, []
        max_scopes = scope_limits(self.recipe, self.grammar)
        for root, table in self._matched_tables():
            is_overlay = root == self.weights.overlay_table
            span = table.max_span
            is_settable = table.role in (Role.RULES, Role.ABC) and not table.only_anchored
            if is_settable and limits.max_span is not None:
                span = limits.max_span
            span = min(span or _NO_LIMIT, _NO_LIMIT)
            scope = min(max_scopes[root] or _NO_LIMIT, _NO_LIMIT)
            if table.anchor != NONE:
                anchored_span = span if table.only_anchored else _NO_LIMIT
                zones.append((root, table.anchor, table.anchor, anchored_span, scope, is_overlay))
            if not table.only_anchored:
                zones.append((root, table.anchor + 1, _NO_LIMIT, span, scope, is_overlay))
        return np.array(zones, ZONE)

    def first_rules(self, role: Role) -> list[int]:
        starts = self.recipe.table_starts()
        return [start for start, table in zip(starts, self.recipe.tables) if table.role == role]

    def are_real(self, labels: np.ndarray) -> np.ndarray:
        """Return for each of these labels of the search whether it is not virtual."""
        outlook = np.append(self.grammar.label_outlook.array, np.inf)
        return np.asarray(outlook[np.minimum(labels, len(outlook) - 1)] == np.inf)

    def goal_label(self) -> int:
        return NONE if self.goal is None else int(self.grammar.label_number[self.goal])
