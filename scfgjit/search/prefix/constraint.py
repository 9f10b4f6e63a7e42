"""Runs the stage that puts a sentence's forest under a prefix, and reads what it has to report."""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import entry
from scfgjit.core.structs import NONE, Struct, part
from scfgjit.search.budget import MAX_VECTOR_BYTES
from scfgjit.search.outcome import TypedPiece
from scfgjit.search.parsing.source_parser import SourceParser
from scfgjit.search.pass_through import PassThroughWords
from scfgjit.search.prefix.automaton import Prefix, PrefixAutomaton
from scfgjit.search.prefix.intersection import Intersection, intersect
from scfgjit.search.prefix.items import add_to_forest
from scfgjit.search.prefix.loose_alignment import STACK_SIZE, LooseAlignment, align_loosely
from scfgjit.search.prefix.matches import Matches
from scfgjit.search.prefix.remainder import Remainder, build_remainder

_MAX_LAST_WORDS = 8  # the most typed words that a rule across the prefix's end may cover


class _Workspace(Struct):
    remainder = part(Remainder)

    largest_vector = MAX_VECTOR_BYTES


@entry
def _constrain(workspace: _Workspace) -> bool:
    remainder = workspace.remainder
    work = remainder.aligner.work
    goal = intersect(work)
    if goal == NONE:
        align_loosely(remainder.aligner)
        goal = build_remainder(remainder)
    if goal != NONE:
        add_to_forest(work.items, work.finder.forest, goal)
    return goal != NONE


class PrefixConstraint:
    """One thread's workspace for prefixes. `unit` is as in effort.py."""

    def __init__(self, parser: SourceParser, copies: PassThroughWords, unit: float) -> None:
        self._forest = parser.forest
        self._automaton = PrefixAutomaton()
        matches = Matches(
            automaton=self._automaton, pass_through_words=copies, choices=parser.choices
        )
        self._work = Intersection(finder=parser.edge_finder, matches=matches)
        self._aligner = LooseAlignment(work=self._work, unit=unit or 1.0)
        self._remainder = Remainder(aligner=self._aligner)
        self._workspace = _Workspace(remainder=self._remainder)

    def load(self, prefix: Prefix, position_count: int) -> list[list[int]]:
        """Switch to a prefix. Return what each position past the sentence's own is to write."""
        self._automaton.load(prefix)
        self._work.items.final = self._automaton.final
        lengths = range(max(len(prefix.words) - _MAX_LAST_WORDS, 0), len(prefix.words) + 1)
        self._remainder.first_state = lengths[0] + 1
        self._remainder.first_position = position_count
        return [*(prefix.words[:length] for length in lengths), prefix.words + prefix.stump]

    def apply(self, max_unary_chain: int) -> bool:
        """Give the parsed forest a new goal, and return whether there is one."""
        self._work.items.threshold = self._forest.threshold
        self._work.max_chain = max_unary_chain
        return _constrain(self._workspace)

    def typed_piece(self, steps: np.ndarray) -> TypedPiece | None:
        """Return the typed piece of a derivation, if the prefix had to be aligned loosely."""
        indices = np.flatnonzero(steps["start"] >= self._remainder.first_position)
        if len(indices) == 0:
            return None
        # A typed piece has no source span. Its `end` holds the number of its hypothesis instead.
        number = last = int(steps["end"][indices[0]])
        hypotheses = self._aligner.hypotheses.array[["start", "end", "previous"]]
        phrases = []
        while (hypothesis := hypotheses[number].item())[2] != NONE:
            start, end, previous = hypothesis
            words = range(previous // STACK_SIZE - 1, number // STACK_SIZE - 1)
            phrases.append((range(start, end), words))
            number = previous
        return TypedPiece(int(indices[0]), last // STACK_SIZE - 1, phrases)
