"""Turn each decoder's curve of model score against time into speed ratios.

A decoder's *curve* has a point for each setting (pop limit or beam) that it ran. Settings mean
different things to different decoders, so we compare the time that each needs to reach a given
score. Those scores, the *levels*, are the best that any peer (Moses, cdec or Joshua) reaches at
each of three pop limits.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

POP_LIMITS = (10, 30, 80, 200, 1000)  # the settings that the peers run
BEAMS = (10, 20, 40, 70, 120, 200, 350, 600, 1000, 1700, 3000, 5000, 10_000, 20_000, 50_000)
LEVEL_POP_LIMITS = (30, 200, 1000)
MIN_TOLERANCE = 5e-5  # mean scores this close count as equal, however many sentences there are


class Point(NamedTuple):
    """One run of one decoder."""

    setting: int  # its pop limit or beam
    seconds: float  # the CPU time of decoding all sentences
    score: float  # the mean model score of its translations


class Level(NamedTuple):
    """A score to reach, and how long the fastest peer and scfgjit take to reach it."""

    pop_limit: int
    score: float  # the best mean score of any peer at that pop limit
    peer: str  # the peer that reaches the score soonest, at whichever setting
    peer_seconds: float
    our_seconds: float | None  # None if no beam reached the score


def score_tolerance(sentence_count: int) -> float:
    """Return how far apart two equal mean scores may seem, because of rounding in the output.

    Moses prints three decimals, and the other decoders more. The tolerance is three standard
    deviations of the mean rounding error. With less, Moses can miss a level that it has reached.
    """
    return max(MIN_TOLERANCE, 3 * 0.001 / math.sqrt(12 * sentence_count))


def seconds_to_reach(
    curve: Sequence[Point], score: float, tolerance: float = MIN_TOLERANCE
) -> float | None:
    """Return the least time in which a decoder reaches the score, or None if it never does.

    Between two points of its curve, the score is taken as linear in the logarithm of the time.
    """
    below = None  # the best point so far, which falls short of the score
    for point in sorted(curve, key=lambda point: point.seconds):
        if point.score >= score - tolerance:
            if below is None:
                return point.seconds
            fraction = min((score - below.score) / (point.score - below.score), 1.0)
            return float(below.seconds * (point.seconds / below.seconds) ** fraction)
        if below is None or point.score > below.score:
            below = point
    return None


def find_levels(
    peer_curves: Mapping[str, Sequence[Point]],
    our_curve: Sequence[Point],
    tolerance: float = MIN_TOLERANCE,
) -> list[Level]:
    """Return a level for each of `LEVEL_POP_LIMITS` that some peer has run."""
    peer_points = [point for curve in peer_curves.values() for point in curve]
    levels = []
    for pop_limit in LEVEL_POP_LIMITS:
        scores = [point.score for point in peer_points if point.setting == pop_limit]
        if not scores:
            continue
        score = max(scores)
        times = {
            name: seconds_to_reach(curve, score, tolerance) for name, curve in peer_curves.items()
        }
        peer_seconds, peer = min((time, name) for name, time in times.items() if time is not None)
        our_seconds = seconds_to_reach(our_curve, score, tolerance)
        levels.append(Level(pop_limit, score, peer, peer_seconds, our_seconds))
    return levels


def is_outrun(
    peer: str, peer_curves: Mapping[str, Sequence[Point]], tolerance: float = MIN_TOLERANCE
) -> bool:
    """Return whether a peer is already too slow to be the fastest at any level.

    That is so once the highest level is known, and the peer's latest run took longer than the
    fastest peer needs for each level.
    """
    levels = find_levels(peer_curves, [], tolerance)
    if peer not in peer_curves or not levels or levels[-1].pop_limit != LEVEL_POP_LIMITS[-1]:
        return False
    return peer_curves[peer][-1].seconds > max(level.peer_seconds for level in levels)
