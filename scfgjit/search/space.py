"""A model as the search sees it: shared, and never written to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scfgjit.core.recipe import Recipe, Role, Table
from scfgjit.core.structs import NONE
from scfgjit.grammar.trie import Grammar
from scfgjit.lm.tables import LanguageModels
from scfgjit.search.costs.weighing import Weights, active_tables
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

    def first_rules(self, role: Role) -> list[int]:
        starts = self.recipe.table_starts()
        return [start for start, table in zip(starts, self.recipe.tables) if table.role == role]

    def real_labels(self) -> np.ndarray:
        """Per label of the search, whether it is not virtual."""
        outlook = self.grammar.label_outlook.array
        return outlook == np.inf if len(outlook) else np.ones(len(self.grammar.label_number), bool)

    def goal_label(self) -> int:
        return NONE if self.goal is None else int(self.grammar.label_number[self.goal])
