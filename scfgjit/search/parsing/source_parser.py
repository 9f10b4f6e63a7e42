"""One thread's forest of the source, with the part of the grammar that it has met."""

from __future__ import annotations

import numpy as np

from scfgjit.core.recipe import Role
from scfgjit.core.workspace import Workspace
from scfgjit.search.budget import SearchBudget
from scfgjit.search.costs.choices import Choices
from scfgjit.search.costs.relisting import Relisting, relist_patterns
from scfgjit.search.costs.table import CostTable
from scfgjit.search.parsing.first_pass import build_forest
from scfgjit.search.parsing.forest import Forest
from scfgjit.search.parsing.placements import Matcher
from scfgjit.search.pass_through import PassThroughWords
from scfgjit.search.space import SearchSpace

MOST_REMEMBERED = 1 << 27  # bytes, roughly, beyond those of one sentence


class SourceParser:
    def __init__(self, space: SearchSpace, pace: SearchBudget, copies: PassThroughWords) -> None:
        matcher = Matcher(grammar=space.grammar, zones=space.zones(), budget=pace)
        costs, (system, *_) = (
            CostTable.of(space.weights, space.lms),
            space.recipe.tables_with(Role.SYSTEM),
        )
        self.forest = Forest(
            matcher=matcher,
            costs=costs,
            copies=copies,
            always_pass_through=int(space.recipe.pass_through == "all"),
            goal_label=space.goal_label(),
            system_table=system,
            best=np.empty(len(space.grammar.label_number), np.float32),
        )
        self.choices = Choices.of(costs, space.weights, space.lms)
        self._reranking = Relisting(
            matcher=matcher, thread_listings=costs.thread_listings, system_table=system
        )
        self._first_size = 0  # of what the first sentence left
        self.entries = (
            [build_forest] if space.weights.is_ranked else [relist_patterns, build_forest]
        )

    def forget_if_large(self) -> None:
        costs = self.forest.costs
        size = 64 * len(costs.bundles) + 40 * len(self.choices.rows)
        # Any sentence opens most of a binarized grammar, so forgetting that would free nothing.
        self._first_size = self._first_size or size
        if (
            len(costs.thread_listings.ranker.listings) + 32 * len(costs.thread_listings.starts)
            > MOST_REMEMBERED
        ):
            Workspace(costs.thread_listings).forget()
        elif size <= MOST_REMEMBERED + self._first_size:
            return
        self._first_size = 0
        Workspace(costs).forget()
        Workspace(self.choices).forget()

    def parse(self, with_goal: bool) -> bool:
        if relist_patterns in self.entries:
            relist_patterns(self._reranking)
        return build_forest(self.forest, with_goal)
