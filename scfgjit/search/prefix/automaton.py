"""The prefix of a translation, as a deterministic automaton over target words.

State 0 reads `<s>`, and state t + 1 has read t whole words. The *final* state accepts whatever
follows. An arc reads any word in a range of the sorted vocabulary, so one arc stands for all the
completions of a *stump*, which is a half-typed last word:

    the do    0 -<s>-> 1 -the-> 2 -(do, does, dog, ...)-> 3

With subwords, a stump also has a state after each of its characters.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scfgjit.core.jit import inline
from scfgjit.core.structs import NONE, Struct, record, vector

# It reads the words whose ranks are from `low` up to `high`. A `next` of NONE forbids them.
PREFIX_ARC = record(low="i4", high="i4", next="i4")


class Prefix(NamedTuple):
    """A prefix in the numbers of one sentence's search."""

    arcs: list[list[tuple[int, int, int]]]  # per state but the final; the first arc that fits wins
    ranks: np.ndarray  # per word of the model, its place in the sorted vocabulary
    words: list[int]  # the whole words, as the LM is to see them
    stump: list[int]  # likewise the tokens of a stump, for the case that no rule completes it


class PrefixAutomaton(Struct):
    """A `Prefix` for kernels."""

    ranks = vector(np.int32)  # A word past the end, such as a copied one, is its own rank.
    arcs = vector(PREFIX_ARC, 1 << 6)
    arc_starts = vector(np.int32, 1 << 6)  # per state
    words = vector(np.int32, 1 << 6)
    has_stump: int
    final: int

    def load(self, prefix: Prefix) -> None:
        self.ranks.bind(prefix.ranks)
        self.arcs.assign([arc for arcs in prefix.arcs for arc in arcs])
        self.arc_starts.assign(np.cumsum([0, *map(len, prefix.arcs)]))
        self.words.assign(prefix.words)
        self.has_stump = len(prefix.stump) > 0
        self.final = len(prefix.arcs)


@inline
def rank_of(automaton: PrefixAutomaton, word: int) -> int:
    return automaton.ranks[word] if word < len(automaton.ranks) else word


@inline
def state_after(automaton: PrefixAutomaton, state: int, rank: int) -> int:
    """Return the state that a word leads to from one that is not final, or NONE."""
    for at in range(automaton.arc_starts[state], automaton.arc_starts[state + 1]):
        if automaton.arcs[at].low <= rank < automaton.arcs[at].high:
            return automaton.arcs[at].next
    return NONE


@inline
def is_ever_read(automaton: PrefixAutomaton, rank: int) -> bool:
    """Return whether some arc reads the word of this rank."""
    count = 0
    for at in range(len(automaton.arcs)):
        count += automaton.arcs[at].low <= rank < automaton.arcs[at].high
    return count > 0
