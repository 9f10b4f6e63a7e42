"""The input as arcs between numbered nodes, so that one parser serves sentences and lattices.

A *position* is an arc, which has one word, and a span is a pair of nodes. Nodes are numbered in
topological order. A plain sentence is the lattice in which arc p leads from node p to p + 1. It
stores no arcs, so `len(arcs.rows)` tells a lattice from a sentence, and the functions here compute
a sentence's answers by arithmetic.

In a lattice, the length of a span, which span limits apply to, is that of its shortest path.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import inline, kernel
from scfgjit.core.structs import Struct, record, scratch, vector

FAR = (1 << 15) - 1  # the distance to a node that no path leads to
ARC = record(start="i4", end="i4", score="f4")


class Arcs(Struct):
    """A lattice's arcs, and tables derived from them. A sentence sets only `last_node`."""

    rows = vector(ARC, 1 << 10)  # sorted by their start, with `<s>` first and `</s>` last
    last_node: int  # the node after `</s>`; in a sentence, the number of positions
    firsts = scratch(np.int32, 1 << 10)  # per node, the first arc that starts there or later
    distances = scratch(np.int16, 1 << 14)  # [from * (last_node + 1) + to], in arcs
    # For the span limit last given to `set_limit`, per node: the furthest end of a span that starts
    # at or before it, and the earliest start of a span that ends at or after it.
    reaches = scratch(np.int32, 1 << 10)
    earliest = scratch(np.int32, 1 << 10)


@inline
def start_of(arcs: Arcs, position: int) -> int:
    """Return the node at which a position's arc starts."""
    return arcs.rows[position].start if len(arcs.rows) else position


@inline
def end_of(arcs: Arcs, position: int) -> int:
    """Return the node at which a position's arc ends."""
    return arcs.rows[position].end if len(arcs.rows) else position + 1


@inline
def first_from(arcs: Arcs, node: int) -> int:
    """Return the first position that starts at `node` or later."""
    return arcs.firsts[node] if len(arcs.rows) else node


@inline
def distance(arcs: Arcs, start: int, end: int) -> int:
    """Return the number of arcs on the shortest path between two nodes of a lattice, or FAR."""
    return arcs.distances[start * (arcs.last_node + 1) + end]


@inline
def span_length(arcs: Arcs, start: int, end: int) -> int:
    """Return the number of positions in a span, which in a lattice is that of its shortest path."""
    return distance(arcs, start, end) if len(arcs.rows) else end - start


@inline
def reach_of(arcs: Arcs, start: int, limit: int) -> int:
    """Return the furthest end of a span of at most `limit` arcs that starts at or before `start`.

    For a lattice, `limit` must have been given to `set_limit`.
    """
    if len(arcs.rows):
        return arcs.reaches[min(start, arcs.last_node)]
    return min(arcs.last_node, start + limit)


@inline
def earliest_for(arcs: Arcs, end: int, limit: int) -> int:
    """Return a lower bound on the start of a span of at most `limit` arcs that reaches `end`.

    For a lattice, `limit` must have been given to `set_limit`.
    """
    return arcs.earliest[end] if len(arcs.rows) else end - limit


@kernel
def measure_distances(arcs: Arcs) -> None:
    """Fill a lattice's `firsts` and `distances`, from the last node back to the first."""
    node_count = arcs.last_node + 1
    arcs.firsts.resize(node_count)
    arcs.distances.resize(node_count * node_count)
    position = len(arcs.rows)
    for node in range(node_count - 1, -1, -1):
        for other in range(node_count):
            arcs.distances[node * node_count + other] = FAR * (other != node)  # 0 to itself
        while position > 0 and arcs.rows[position - 1].start == node:
            position -= 1
            end = arcs.rows[position].end
            for other in range(end, node_count):
                via_arc = arcs.distances[end * node_count + other] + 1
                arcs.distances[node * node_count + other] = min(
                    arcs.distances[node * node_count + other], via_arc
                )
        arcs.firsts[node] = position


@kernel
def set_limit(arcs: Arcs, limit: int) -> None:
    """Fill a lattice's `reaches` and `earliest` for spans of at most `limit` arcs."""
    arcs.reaches.resize(0)
    arcs.earliest.resize(0)
    for node in range(arcs.last_node + 1):
        # Find the furthest end within the limit, looking only past the ends that earlier nodes
        # reach. This node is the earliest start for each end that it newly reaches.
        end = arcs.last_node
        while end >= len(arcs.earliest) and distance(arcs, node, end) > min(limit, FAR - 1):
            end -= 1
        while len(arcs.earliest) <= end:
            arcs.earliest.append(node)
        arcs.reaches.append(end)
