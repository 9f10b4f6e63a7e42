"""From curves of time against model score to speed ratios; docs/speed.md gives the method."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

POP_LIMITS = (10, 30, 80, 200, 1000)
BEAMS = (10, 20, 40, 70, 120, 200, 350, 600, 1000, 1700, 3000, 5000, 10_000, 20_000, 50_000)
LEVEL_POP_LIMITS = (30, 200, 1000)
ROUNDING = 5e-5  # of a mean of very many scores


class Point(NamedTuple):
    setting: int
    seconds: float
    score: float


class Level(NamedTuple):
    pop_limit: int
    score: float
    peer: str
    peer_seconds: float
    our_seconds: float | None  # None if no beam got there


def rounding(sentences: int) -> float:
    """How far equal mean scores may seem apart: Moses prints three decimals, the others more.

    It is three standard deviations. With less, Moses can miss a level that it has reached.
    """
    return max(ROUNDING, 3 * 0.001 / math.sqrt(12 * sentences))


def seconds_to_reach(curve: Sequence[Point], score: float, slack: float = ROUNDING) -> float | None:
    """The least time in which the curve gets there, interpolated in log time."""
    below = None
    for point in sorted(curve, key=lambda point: point.seconds):
        if point.score >= score - slack:
            if below is None:
                return point.seconds
            share = min((score - below.score) / (point.score - below.score), 1.0)
            return float(below.seconds * (point.seconds / below.seconds) ** share)
        if below is None or point.score > below.score:
            below = point
    return None


def levels(
    peers: Mapping[str, Sequence[Point]], ours: Sequence[Point], slack: float = ROUNDING
) -> list[Level]:
    """A level is the best score of any peer at one pop limit."""
    found = []
    for limit in LEVEL_POP_LIMITS:
        scores = [p.score for curve in peers.values() for p in curve if p.setting == limit]
        if scores:
            score = max(scores)
            times = {name: seconds_to_reach(curve, score, slack) for name, curve in peers.items()}
            seconds, peer = min((time, name) for name, time in times.items() if time is not None)
            found.append(Level(limit, score, peer, seconds, seconds_to_reach(ours, score, slack)))
    return found


def is_outrun(peer: str, peers: Mapping[str, Sequence[Point]], slack: float = ROUNDING) -> bool:
    """Whether it already takes longer than some peer needs for every level, the last included."""
    found = levels(peers, [], slack)
    if peer not in peers or not found or found[-1].pop_limit != LEVEL_POP_LIMITS[-1]:
        return False
    return peers[peer][-1].seconds > max(level.peer_seconds for level in found)
