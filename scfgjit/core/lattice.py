"""Defines `Lattice`, a word lattice as the user gave it, and checks that it is well formed.

A lattice is a list of arcs. Once it is built, its nodes are numbered from 0 in topological order,
its arcs are sorted by their start node, and every arc lies on a path from the first node to the
last. `formats/lattices.py` reads lattices, and `decoding/input/` prepares them for the search.
"""

from __future__ import annotations

import heapq
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from scfgjit.core.errors import ScfgjitError

EPSILON = "*EPS*"  # the word of an arc that consumes no input
MAX_INPUT_ARCS = 200_000  # a lattice with more arcs is refused
_MAX_SCORE = 1e15  # bounds the magnitude of a score, so that weighted sums stay finite

# An arc's scores, as pairs of a key and a value. The key is a feature's name or, for a score
# without a name, its index among the arc's scores.
Scores = tuple[tuple[str | int, float], ...]


class ArcText(NamedTuple):
    """The user's text behind an arc of the lattice that is searched.

    Tokenising may split a word of the user's lattice into a chain of such arcs.
    """

    user_word: str  # the user's whole word if this arc is the first of its chain, or else empty
    tokens: Any = ()  # for a model of raw text, the tokens that this arc stands for
    forced: str | None = None  # the translation that a glossary forces on those tokens


class Arc(NamedTuple):
    """An edge of a lattice, which carries one word from the node `start` to the node `end`."""

    start: int
    end: int
    word: str
    scores: Scores = ()
    spelling: ArcText = ArcText("")  # set when the lattice is prepared for the search


def _parse_scores(user_scores: object) -> Scores:
    """Convert a number, a list of numbers, or a mapping from features to numbers into `Scores`."""
    if isinstance(user_scores, Mapping):
        scores = tuple(user_scores.items())
    elif isinstance(user_scores, Iterable):
        scores = tuple(enumerate(user_scores))
    else:
        scores = ((0, user_scores),)
    for key, value in scores:
        if not (
            isinstance(key, str | int)
            and isinstance(value, numbers.Real)
            and abs(float(value)) < _MAX_SCORE
        ):
            raise ScfgjitError(f"an arc's score must be a finite number, not {value!r}")
    return tuple((key, float(value)) for key, value in scores)


def _parse_arc(arc: Sequence[object]) -> Arc:
    match arc:
        case [numbers.Integral() as start, numbers.Integral() as end, str(word)]:
            return Arc(int(start), int(end), word)
        case [numbers.Integral() as start, numbers.Integral() as end, str(word), scores]:
            return Arc(int(start), int(end), word, _parse_scores(scores))
    raise ScfgjitError(f"an arc is (start, end, word) or (start, end, word, scores), not {arc!r}")


def _topological_numbers(arcs: list[Arc]) -> dict[int, int]:
    """Map each node to a new number, such that every arc leads to a higher number.

    This is Kahn's algorithm. Among the nodes that may come next, the lowest is taken.
    """
    successors: dict[int, list[int]] = {node: [] for arc in arcs for node in (arc.start, arc.end)}
    in_degree = dict.fromkeys(successors, 0)  # counts the arcs from nodes that have no number yet
    for arc in arcs:
        successors[arc.start].append(arc.end)
        in_degree[arc.end] += 1
    ready = sorted(node for node, count in in_degree.items() if not count)
    new_number: dict[int, int] = {}
    while ready:
        node = heapq.heappop(ready)
        new_number[node] = len(new_number)
        for successor in successors[node]:
            in_degree[successor] -= 1
            if not in_degree[successor]:
                heapq.heappush(ready, successor)
    if len(new_number) < len(successors):
        raise ScfgjitError("the lattice has a cycle")
    return new_number


def _renumber(arc: Arc, new_number: dict[int, int]) -> Arc:
    return Arc(new_number[arc.start], new_number[arc.end], arc.word, arc.scores, arc.spelling)


class Lattice:
    """A word lattice: each path from the lowest node to the highest is an alternative input.

    An arc is `(start, end, word)` or `(start, end, word, scores)`. Its scores are a number, a list
    of numbers, or a mapping from features to numbers. An arc with the word `*EPS*` adds no word.
    """

    def __init__(self, arcs: Iterable[Sequence[object]] = ()) -> None:
        if isinstance(arcs, str) or not isinstance(arcs, Iterable):
            raise ScfgjitError("a lattice is made of a list of arcs; for PLF, use read_lattice")
        parsed_arcs = list(map(_parse_arc, arcs))
        self.arcs: list[Arc] = []
        if parsed_arcs:
            new_number = _topological_numbers(parsed_arcs)
            forward_arcs = [_renumber(arc, new_number) for arc in parsed_arcs]
            first_node = new_number[min(new_number)]
            last_node = new_number[max(new_number)]
            self.arcs = arcs_on_paths(forward_arcs, first_node, last_node)

    def __repr__(self) -> str:
        return f"Lattice({len(self.arcs)} arcs)"


def arcs_on_paths(arcs: list[Arc], first: int, last: int) -> list[Arc]:
    """Return the arcs that lie on some path from the node `first` to the node `last`.

    Every arc must lead to a higher node. The result is sorted by start node, and its nodes are
    renumbered 0, 1, 2, ... in their old order.
    """
    if len(arcs) > MAX_INPUT_ARCS:
        raise ScfgjitError(f"the lattice has more than {MAX_INPUT_ARCS:,} arcs")
    arcs = sorted(arcs, key=lambda arc: arc.start)
    reachable = {first}
    for arc in arcs:
        if arc.start in reachable:
            reachable.add(arc.end)
    if last not in reachable:
        raise ScfgjitError("no path leads through the lattice")
    leads_to_last = {last}
    for arc in reversed(arcs):
        if arc.end in leads_to_last:
            leads_to_last.add(arc.start)
    new_number = {node: number for number, node in enumerate(sorted(reachable & leads_to_last))}
    if len(new_number) == last + 1 and all(arc.end <= last for arc in arcs):
        return arcs  # every node keeps its number, and no arc is dropped
    return [
        _renumber(arc, new_number)
        for arc in arcs
        if arc.start in new_number and arc.end in new_number
    ]


def lattice_from_forward_arcs(arcs: list[Arc], last: int) -> Lattice:
    """Build a lattice from node 0 to the node `last`, without sorting the nodes topologically.

    This is for the file readers, whose arcs are well formed and lead to higher nodes.
    """
    lattice = Lattice()
    lattice.arcs = arcs_on_paths(arcs, 0, last) if last else []
    return lattice
