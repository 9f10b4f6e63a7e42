"""The input as arcs between nodes. A *position* is an arc, and a span is a pair of nodes.

A sentence is the simplest lattice: arc p leads from node p to p + 1. It stores no arcs, and each
question about it is a sum.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import inline, kernel
from scfgjit.core.structs import Struct, record, scratch, vector

FAR = (1 << 15) - 1  # the distance to a node that no path leads to
ARC = record(start="i4", end="i4", score="f4")


class Arcs(Struct):
    rows = vector(ARC, 1 << 10)  # by their start, with `<s>` first and `</s>` last
    last_node: int
    firsts = scratch(np.int32, 1 << 10)  # per node, the first arc that starts there or later
    distances = scratch(np.int16, 1 << 14)  # [from * (last_node + 1) + to], in arcs
    # For one limit on spans, per node: how far a span from it or before it reaches; and back.
    reaches = scratch(np.int32, 1 << 10)
    earliest = scratch(np.int32, 1 << 10)


@inline
def start_of(arcs: Arcs, position: int) -> int:
    return arcs.rows[position].start if len(arcs.rows) else position


@inline
def end_of(arcs: Arcs, position: int) -> int:
    return arcs.rows[position].end if len(arcs.rows) else position + 1


@inline
def first_from(arcs: Arcs, node: int) -> int:
    return arcs.firsts[node] if len(arcs.rows) else node


@inline
def distance(arcs: Arcs, start: int, end: int) -> int:
    """Only of a lattice."""
    return arcs.distances[start * (arcs.last_node + 1) + end]


@inline
def reach_of(arcs: Arcs, start: int, limit: int) -> int:
    if len(arcs.rows):
        return arcs.reaches[min(start, arcs.last_node)]
    return min(arcs.last_node, start + limit)


@inline
def earliest_for(arcs: Arcs, end: int, limit: int) -> int:
    return arcs.earliest[end] if len(arcs.rows) else end - limit


@kernel
def measure(arcs: Arcs) -> None:
    row = arcs.last_node + 1
    arcs.firsts.resize(row)
    arcs.distances.resize(row * row)
    position = len(arcs.rows)
    for node in range(row - 1, -1, -1):
        for other in range(row):
            arcs.distances[node * row + other] = FAR * (other != node)
        while position > 0 and arcs.rows[position - 1].start == node:
            position -= 1
            end = arcs.rows[position].end
            for other in range(end, row):
                through = arcs.distances[end * row + other] + 1
                arcs.distances[node * row + other] = min(
                    arcs.distances[node * row + other], through
                )
        arcs.firsts[node] = position


@kernel
def set_limit(arcs: Arcs, limit: int) -> None:
    arcs.reaches.resize(0)
    arcs.earliest.resize(0)
    for node in range(arcs.last_node + 1):
        end = arcs.last_node
        while end >= len(arcs.earliest) and distance(arcs, node, end) > min(limit, FAR - 1):
            end -= 1
        while len(arcs.earliest) <= end:
            arcs.earliest.append(node)
        arcs.reaches.append(end)
