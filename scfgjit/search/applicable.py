"""Which rules' patterns match a sentence, whatever their labels."""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import entry
from scfgjit.core.structs import NONE
from scfgjit.search.placements import Matcher, place_patterns
from scfgjit.search.space import SearchSpace


@entry
def _match(matcher: Matcher) -> None:
    place_patterns(matcher)


class PatternFinder:
    """Patterns are numbered from 0 here, counting only those that have rules."""

    def __init__(self, space: SearchSpace) -> None:
        grammar = space.grammar
        self._matcher = Matcher(grammar=grammar, zones=space.zones())
        # The preconditions of a pattern stand together, after their root.
        self._roots = np.flatnonzero(grammar.precondition_label.array == NONE)
        self._unary = np.array(space.unary_roots(), np.int32)
        leaves = grammar.bundle_precondition.array[grammar.rule_bundle.array]
        self.rule_pattern = np.searchsorted(self._roots, leaves, "right") - 1
        self.pattern_count = len(self._roots)

    def matching(self, words: list[int]) -> np.ndarray:
        self._matcher.words.assign(words)
        _match(self._matcher)
        roots = np.union1d(self._matcher.placements.array["preconditions"], self._unary)
        return np.searchsorted(self._roots, roots)
