"""Which rules' patterns match a sentence, whatever their labels."""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import entry
from scfgjit.search.costs.listings import rules_of
from scfgjit.search.parsing.placements import Matcher, place_patterns
from scfgjit.search.space import SearchSpace


@entry
def _match(matcher: Matcher) -> None:
    place_patterns(matcher)


class PatternFinder:
    def __init__(self, space: SearchSpace) -> None:
        self._matcher = Matcher(grammar=space.grammar, zones=space.zones())

    def patterns(self, words: list[int], arcs: np.ndarray | None = None) -> np.ndarray:
        self._matcher.words.assign(words)
        self._matcher.arcs.rows.assign([] if arcs is None else arcs)
        _match(self._matcher)
        placed, unary = self._matcher.placements.array, self._matcher.unary.array
        return np.union1d(placed["pattern"], unary["pattern"])

    def rules(self, words: list[int], arcs: np.ndarray | None = None) -> np.ndarray:
        return rules_of(self._matcher.grammar, self.patterns(words, arcs)).values
