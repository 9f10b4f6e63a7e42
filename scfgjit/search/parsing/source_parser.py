"""One thread's parser of the source side: it turns a sentence into a forest.

The parser keeps a cost table (costs/table.py) with the source sides that it has met so far and
their *bundles*, the groups of rules with the same labels. It also caches *choices*, single rules
that are unpacked and scored, and *listings*, lists of rules that it has sorted itself. Later
sentences find all these ready. It also holds the current sentence's *overlay*: rules that apply to
that sentence alone. Both the decoder and the bilingual parser start from its forest.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.recipe import Role
from scfgjit.core.structs import NONE, Struct
from scfgjit.core.workspace import Workspace
from scfgjit.grammar.overlay import Overlay
from scfgjit.search.budget import SearchBudget
from scfgjit.search.costs.choices import Choices
from scfgjit.search.costs.overlay_trie import OverlayTrie
from scfgjit.search.costs.relisting import Relisting, relist_patterns
from scfgjit.search.costs.table import CostTable
from scfgjit.search.costs.weighing import labels_in_cycles, search_label_numbers
from scfgjit.search.parsing.edges import EdgeFinder
from scfgjit.search.parsing.first_pass import build_forest
from scfgjit.search.parsing.forest import FirstPass, Forest
from scfgjit.search.parsing.placements import Matcher
from scfgjit.search.parsing.rows import Rows
from scfgjit.search.pass_through import PassThroughWords
from scfgjit.search.space import SearchSpace

# The cost table is emptied when it holds about this many bytes more than one sentence needs.
MAX_CACHE_BYTES = 1 << 27

# Rough sizes, for estimating the memory of the caches from their numbers of entries.
_BYTES_PER_BUNDLE = 64
_BYTES_PER_CHOICE = 40
_BYTES_PER_LISTED_PATTERN = 32

# A syntax grammar has more labels than this, and needs larger buffers. Giving it those at once
# saves parsing its first long sentences many times over, as one buffer after another fills up.
_FEW_LABELS = 20
_ROOM_FOR_MANY_LABELS = 6


def _enlarge(structs: list[Struct], factor: int) -> None:
    """Multiply the capacity of the vectors that kernels fill. Untouched pages cost no memory."""
    vectors = {  # by id, since the structs share some of their parts
        id(vector): vector
        for workspace in map(Workspace, structs)
        for vector in workspace.scratch + workspace.growing + workspace.memos
    }
    for vector in vectors.values():
        vector.reserve(factor * len(vector.buffer))


class SourceParser:
    """Builds the forest of one sentence after another.

    For each, call `begin_sentence`, put the input into `forest.matcher`, and then call `parse`.
    """

    def __init__(
        self, space: SearchSpace, budget: SearchBudget, pass_through: PassThroughWords
    ) -> None:
        self._space = space
        costs = CostTable.of(space.weights, space.lms)
        system_table = space.recipe.tables_with(Role.SYSTEM)[0]
        self._overlay_trie = OverlayTrie(ranker=costs.thread_listings.ranker)
        matcher = Matcher(
            grammar=space.grammar,
            overlay=self._overlay_trie.trie,
            zones=space.zones(),
            budget=budget,
        )
        goal_label = space.goal_label()
        if goal_label != NONE and space.frame_table() != NONE:
            costs.frame_table, costs.framed_label = space.frame_table(), goal_label
            goal_label = NONE
        rows = Rows(matcher=matcher, costs=costs)
        self.forest = Forest(matcher=matcher, costs=costs, rows=rows, goal_label=goal_label)
        self.first_pass = FirstPass(
            forest=self.forest,
            matcher=matcher,
            costs=costs,
            rows=rows,
            pass_through_words=pass_through,
            always_pass_through=int(space.recipe.oov.pass_through == "all"),
            system_table=system_table,
            best=np.empty(len(space.grammar.label_number), np.float32),  # a score per label
            node_starts=np.empty(len(space.grammar.label_number), np.uint32),
        )
        self.edge_finder = EdgeFinder(forest=self.forest, budget=budget)
        if len(space.grammar.label_number) > _FEW_LABELS:
            _enlarge([self.first_pass, self.edge_finder], _ROOM_FOR_MANY_LABELS)
        self.choices = Choices.of(costs, space.weights, space.lms)
        self._relisting = Relisting(
            matcher=matcher, thread_listings=costs.thread_listings, system_table=system_table
        )
        # The kernels that `parse` calls. If the model's rules were sorted under other weights or
        # limits, the rules that a sentence matches are sorted again first.
        self.entries = (
            [build_forest] if space.weights.is_ranked else [relist_patterns, build_forest]
        )
        self._baseline_bytes = 0  # bytes of the cost table after the first sentence
        self._overlay: Overlay | None = None
        self._limited_zones = space.zones()
        self._open_zones = space.zones(overlay_has_span_limit=False)
        self._overlay_has_span_limit = True  # says which of those two the matcher has
        self._overlay_is_cyclic = False  # one of its unary rules may lie on a cycle

    def begin_sentence(self, overlay: Overlay | None = None) -> None:
        """Bound the memory that earlier sentences left, and switch to this sentence's overlay."""
        self._forget_if_large()
        if overlay is not self._overlay:
            self._drop_overlay()
            if overlay is not None:
                self._load_overlay(overlay)

    def parse(self, with_goal: bool, long_span_labels: float = math.inf) -> bool:
        """Build the forest, and return whether it has a goal node that covers the input.

        A long span keeps only its best `long_span_labels` labels, unless that leaves no goal.
        """
        if relist_patterns in self.entries:
            relist_patterns(self._relisting)
        first_pass = self.first_pass
        first_pass.long_span_labels = long_span_labels
        first_pass.has_dropped_labels = 0
        has_goal = build_forest(first_pass, with_goal)
        if first_pass.has_dropped_labels and not has_goal:
            first_pass.long_span_labels = math.inf
            return build_forest(first_pass, with_goal)
        return has_goal

    def _forget_if_large(self) -> None:
        """Empty this thread's caches of rules and listings if they have grown too large."""
        costs, listings = self.forest.costs, self.forest.costs.thread_listings
        choice_bytes = _BYTES_PER_CHOICE * len(self.choices.rows)
        cost_bytes = _BYTES_PER_BUNDLE * len(costs.bundles) + choice_bytes
        # Any sentence unpacks most of a binarized grammar, and would do so again after the cache is
        # emptied. So the limit applies only to the growth since the first sentence.
        self._baseline_bytes = self._baseline_bytes or cost_bytes
        index_bytes = _BYTES_PER_LISTED_PATTERN * len(listings.starts)
        listing_bytes = len(listings.ranker.listings) + index_bytes
        if listing_bytes > MAX_CACHE_BYTES:
            self._drop_overlay()
            Workspace(listings).forget()
            self._forget_costs()
        elif cost_bytes > MAX_CACHE_BYTES + self._baseline_bytes:
            self._forget_costs()

    def _forget_costs(self) -> None:
        """Empty the cost table, and the choices, which refer to its bundles."""
        self._baseline_bytes = self.forest.costs.has_gainful_cycle = 0
        Workspace(self.forest.costs).forget()
        Workspace(self.choices).forget()

    def _load_overlay(self, overlay: Overlay) -> None:
        """Make an overlay's rules matchable, and note any unary cycles that they close."""
        space = self._space
        if len(self.first_pass.best) < overlay.labels.end:
            self.first_pass.best.bind(np.empty(overlay.labels.end, np.float32))
            self.first_pass.node_starts.bind(np.empty(overlay.labels.end, np.uint32))
        try:
            self._overlay_trie.load(overlay, space.recipe.weights)
        except BaseException:
            self._drop_overlay()  # or the next sentence would match half of its patterns
            raise
        self._overlay = overlay
        if overlay.has_span_limit != self._overlay_has_span_limit:
            self._overlay_has_span_limit = overlay.has_span_limit
            zones = self._limited_zones if overlay.has_span_limit else self._open_zones
            self.forest.matcher.zones.bind(zones)
        if overlay.unary_rules:
            in_cycle = labels_in_cycles(space.recipe, space.grammar, overlay)
            labels = search_label_numbers(space.grammar, overlay)[np.array(overlay.unary_rules)]
            if in_cycle[labels].all(axis=1).any():  # Some rule has both its labels on a cycle.
                self._overlay_is_cyclic = True
                self._set_cycles(in_cycle)

    def _drop_overlay(self) -> None:
        """Remove the current overlay, if there is one, with the unary cycles that it added."""
        self._overlay = None
        self._overlay_trie.load(overlay=None, weights={})
        if self._overlay_is_cyclic:
            self._overlay_is_cyclic = False
            self._set_cycles(self._space.weights.in_cycle.array)

    def _set_cycles(self, in_cycle: np.ndarray) -> None:
        """Set which labels lie on unary cycles, and empty the caches, which depend on that."""
        self.forest.costs.in_cycle.bind(in_cycle)
        self._forget_costs()
