"""The parts of a model that the search reads. All threads share them, and none writes to them."""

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

_NO_LIMIT = 1 << 20  # a span, position or scope larger than that of any sentence
# The roles of the tables whose source sides are not matched against the input.
_UNMATCHED = (Role.SYSTEM, Role.PASS_THROUGH, Role.TERMS, Role.ORIGINAL)


@dataclass(frozen=True)
class SearchSpace:
    """A model's settings (`recipe`), rules, weights and LMs; see `Model.search_space`."""

    recipe: Recipe
    grammar: Grammar
    weights: Weights
    lms: LanguageModels
    goal: int | None  # the start symbol, in the rule table's numbering; None allows any label

    def _matched_tables(self) -> list[tuple[int, Table]]:
        """Return the number and the description of each table whose rules are matched.

        The list includes an extra table for the *overlay*, the rules that come with one sentence.
        """
        recipe = with_overlay_table(self.recipe)
        return [
            (number, table)
            for (number, table), active in zip(enumerate(recipe.tables), active_tables(recipe))
            if active and table.role not in _UNMATCHED
        ]

    def zones(self, overlay_has_span_limit: bool = True) -> np.ndarray:
        """Return where in a sentence each table's rules may apply, as rows of `placements.ZONE`.

        A row is (table, first start, last start, longest span, highest scope, is overlay). A rule's
        scope is the number of its gap borders that touch no word.

        A table may have an *anchor*, a position before which its rules cannot start, as glue starts
        at `<s>`. Such a table gets one zone for the spans that start at the anchor, and another for
        later spans unless it is `starts_only_at_anchor`.
        """
        limits = self.recipe.limits
        zones = []
        max_scopes = scope_limits(self.recipe, self.grammar)
        for number, table in self._matched_tables():
            is_overlay = number == self.weights.overlay_table
            max_span = table.max_span
            follows_user_limit = (
                table.role in (Role.RULES, Role.ABC) and not table.starts_only_at_anchor
            )
            if follows_user_limit and limits.max_span is not None:
                max_span = limits.max_span
            if is_overlay and not overlay_has_span_limit:
                max_span = 0
            # In the model's settings, a limit of 0 means no limit.
            max_span = min(max_span or _NO_LIMIT, _NO_LIMIT)
            max_scope = min(max_scopes[number] or _NO_LIMIT, _NO_LIMIT)
            if table.anchor_position != NONE:
                anchored_span = max_span if table.starts_only_at_anchor else _NO_LIMIT
                zones.append(
                    (
                        number,
                        table.anchor_position,
                        table.anchor_position,
                        anchored_span,
                        max_scope,
                        is_overlay,
                    )
                )
            if not table.starts_only_at_anchor:
                # With no anchor, `anchor_position` is NONE (-1), so this zone starts at 0.
                zones.append(
                    (number, table.anchor_position + 1, _NO_LIMIT, max_span, max_scope, is_overlay)
                )
        return np.array(zones, ZONE)

    def first_rules(self, role: Role) -> list[int]:
        """Return the number of the first rule of each table that has this role."""
        starts = self.recipe.table_starts()
        return [start for start, table in zip(starts, self.recipe.tables) if table.role == role]

    def are_real(self, labels: np.ndarray) -> np.ndarray:
        """Return for each label, in the search's numbering, whether it is not a virtual one.

        Virtual labels are those that binarization made up; only they have a `label_outlook` (an
        outside estimate) below inf. Labels past the end of that array are never virtual.
        """
        outlook = np.append(self.grammar.label_outlook.array, np.inf)
        return np.asarray(outlook[np.minimum(labels, len(outlook) - 1)] == np.inf)

    def frame_table(self) -> int:
        """Return the table of the rules `<s> GOAL </s>`, or NONE if the model has its own glue.

        With such a table, the goal label is that of the gap. Without, it covers the markers too.
        """
        return next(iter(self.recipe.tables_with(Role.NO_GLUE)), NONE)

    def goal_label(self) -> int:
        """Return the start symbol in the search's numbering, or NONE if any label will do."""
        return NONE if self.goal is None else int(self.grammar.label_number[self.goal])
