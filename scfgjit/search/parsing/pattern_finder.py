"""Finds the rules whose source words match a sentence, without parsing it.

A rule's *pattern* is its source side with the labels of the gaps left out, so a rule that is found
may still be in no parse. Grammar filtering uses this, and so does the report on the scopes of the
rules that an input matches.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import entry
from scfgjit.search.costs.listings import rules_of
from scfgjit.search.parsing.placements import Matcher, place_patterns
from scfgjit.search.space import SearchSpace


@entry
def _match(matcher: Matcher) -> None:
    """Run `place_patterns`, which is an inline kernel, from Python."""
    place_patterns(matcher)


class PatternFinder:
    """Matches a model's patterns against inputs, within its span and scope limits."""

    def __init__(self, space: SearchSpace) -> None:
        # The zones say on which spans the rules of each table may apply.
        self._matcher = Matcher(grammar=space.grammar, zones=space.zones())

    def patterns(self, words: list[int], arcs: np.ndarray | None = None) -> np.ndarray:
        """Return the sorted patterns that match the input. A lone gap matches any input.

        A pattern is known by its slot in the grammar's trie. `words` includes `<s>` and `</s>`.
        For a lattice, `words` has the word of each arc, and `arcs` has the records that `ARC` in
        input_arcs.py describes.
        """
        self._matcher.words.assign(words)
        self._matcher.arcs.rows.assign([] if arcs is None else arcs)
        _match(self._matcher)
        placed, unary = self._matcher.placements.array, self._matcher.unary.array
        return np.union1d(placed["pattern"], unary["pattern"])

    def rules(self, words: list[int], arcs: np.ndarray | None = None) -> np.ndarray:
        """Return the rules of the matching patterns, including those beyond the table limit."""
        return rules_of(self._matcher.grammar, self.patterns(words, arcs)).values
