"""A word lattice, as its user gave it."""

from __future__ import annotations

import heapq
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from scfgjit.core.errors import ScfgjitError

EPSILON = "*EPS*"
MOST_ARCS = 200_000  # a larger one is refused

# A score is known by its name, or by its place among an arc's.
Scores = tuple[tuple[str | int, float], ...]


class Spelling(NamedTuple):
    """What a position of the search stands for."""

    given: str  # the arc's word, at its first position
    tokens: Any = ()  # those of raw text
    forced: str | None = None  # their translation


class Arc(NamedTuple):
    start: int
    end: int
    word: str
    scores: Scores = ()
    spelling: Spelling = Spelling("")


def _scores(given: object) -> Scores:
    if isinstance(given, Mapping):
        scores = tuple(given.items())
    else:
        scores = tuple(enumerate(given if isinstance(given, Iterable) else [given]))
    for key, value in scores:
        if not (
            isinstance(key, str | int)
            and isinstance(value, numbers.Real)
            and abs(float(value)) < 1e15
        ):
            raise ScfgjitError(f"an arc's score must be a finite number, not {value!r}")
    return tuple((key, float(value)) for key, value in scores)


def _checked(arc: Sequence[object]) -> Arc:
    match arc:
        case [numbers.Integral() as start, numbers.Integral() as end, str(word), *rest] if (
            len(rest) < 2
        ):
            return Arc(int(start), int(end), word, _scores(rest[0]) if rest else ())
    raise ScfgjitError(f"an arc is (start, end, word) or (start, end, word, scores), not {arc!r}")


def _in_order(arcs: list[Arc]) -> dict[int, int]:
    """New numbers for the nodes, under which every arc leads forward."""
    following: dict[int, list[int]] = {node: [] for arc in arcs for node in arc[:2]}
    waiting = dict.fromkeys(following, 0)
    for arc in arcs:
        following[arc.start].append(arc.end)
        waiting[arc.end] += 1
    free, order = sorted(node for node, count in waiting.items() if not count), dict[int, int]()
    while free:
        order[node := heapq.heappop(free)] = len(order)
        for end in following[node]:
            waiting[end] -= 1
            if not waiting[end]:
                heapq.heappush(free, end)
    if len(order) < len(following):
        raise ScfgjitError("the lattice has a cycle")
    return order


class Lattice:
    """Alternative inputs: each path from the lowest node to the highest is one.

    An arc is `(start, end, word)` or `(start, end, word, scores)`. Its scores are a number, a list
    of numbers, or a mapping from features to numbers. The word `*EPS*` is none.
    """

    def __init__(self, arcs: Iterable[Sequence[object]] = ()) -> None:
        if isinstance(arcs, str) or not isinstance(arcs, Iterable):
            raise ScfgjitError("a lattice is made of a list of arcs; for PLF, use read_lattice")
        checked = list(map(_checked, arcs))
        order = _in_order(checked)
        own = [Arc(order[arc.start], order[arc.end], *arc[2:]) for arc in checked]
        self.arcs = on_paths(own, order[min(order)], order[max(order)]) if own else []

    def __repr__(self) -> str:
        return f"Lattice({len(self.arcs)} arcs)"


def on_paths(arcs: list[Arc], first: int, last: int) -> list[Arc]:
    """Of arcs that lead forward, those between these nodes, by their start and numbered from 0."""
    if len(arcs) > MOST_ARCS:
        raise ScfgjitError(f"the lattice has more than {MOST_ARCS:,} arcs")
    arcs, reached, leading = sorted(arcs, key=lambda arc: arc.start), {first}, {last}
    for start, end, *_ in arcs:
        if start in reached:
            reached.add(end)
    if last not in reached:
        raise ScfgjitError("no path leads through the lattice")
    for start, end, *_ in reversed(arcs):
        if end in leading:
            leading.add(start)
    nodes = {node: number for number, node in enumerate(sorted(reached & leading))}
    if len(nodes) == last + 1 and all(arc.end <= last for arc in arcs):
        return arcs
    return [
        Arc(nodes[a.start], nodes[a.end], *a[2:])
        for a in arcs
        if a.start in nodes and a.end in nodes
    ]


def lattice_of(arcs: list[Arc], last: int) -> Lattice:
    """For a reader, whose arcs are well-formed and lead forward."""
    lattice = Lattice()
    lattice.arcs = on_paths(arcs, 0, last) if last else []
    return lattice
