"""Minimum error rate training (Och 2003): exact line searches, from several starting points."""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.heap import Heap, pop, push
from scfgjit.core.jit import entry, kernel
from scfgjit.core.keys import LOW_HALF, pair
from scfgjit.core.structs import NONE, Struct, part, scratch, vector
from scfgjit.jobs.threads import ordered_map
from scfgjit.training.tuning.pool import STATISTICS, Pool, add_statistics, bleu_of, dot

RESTARTS = 5

_LEAST_GAIN = 1e-5
_BEYOND = 0.1  # how far past its last bend a line is followed


class Line(Struct):
    pool: Pool
    weights = vector(np.float64)
    direction = vector(np.float64)
    heights = scratch(np.float64, 1 << 12)  # of one sentence's entries
    slopes = scratch(np.float64, 1 << 12)
    bends = part(Heap)  # by minus their step: the entry that falls behind, and its successor
    totals = scratch(np.float64, STATISTICS)


@kernel
def _add_envelope(line: Line, first: int, end: int) -> None:
    heights, slopes = line.heights, line.slopes
    heights.resize(0)
    slopes.resize(0)
    best = 0
    for at in range(end - first):
        heights.append(dot(line.pool, first + at, line.weights))
        slopes.append(dot(line.pool, first + at, line.direction))
        if slopes[at] < slopes[best] or (
            slopes[at] == slopes[best] and heights[at] > heights[best]
        ):
            best = at
    add_statistics(line.totals, line.pool, first + best, 1.0)
    step = -math.inf
    while True:
        rival, next_step = NONE, math.inf
        for at in range(end - first):
            if slopes[at] > slopes[best]:
                crossing = (heights[best] - heights[at]) / (slopes[at] - slopes[best])
                if crossing < next_step:
                    rival, next_step = at, crossing
        if rival == NONE:
            return
        step = max(step, next_step)
        push(line.bends, -step, pair(first + best, first + rival))
        best = rival


@entry
def search_line(line: Line) -> tuple[float, float]:
    """The step along `direction` that gives the best BLEU, and that BLEU."""
    pool, bends = line.pool, line.bends.entries
    for _ in range(STATISTICS):
        line.totals.append(0.0)
    for sentence in range(len(pool.starts) - 1):
        _add_envelope(line, pool.starts[sentence], pool.starts[sentence + 1])
    best_step = -bends[0].priority - _BEYOND if len(bends) else 0.0
    best = bleu_of(line.totals)
    while len(bends):
        left = -bends[0].priority
        change = pop(line.bends)
        add_statistics(line.totals, pool, change >> 32, -1.0)
        add_statistics(line.totals, pool, change & LOW_HALF, 1.0)
        right = -bends[0].priority if len(bends) else left + 2 * _BEYOND
        if right - left > 1e-9:  # any less is rounding
            bleu, step = bleu_of(line.totals), (left + right) / 2
            if bleu > best or (bleu == best and abs(step) < abs(best_step)):
                best, best_step = bleu, step
    return best_step, best


def _climb(pool: Pool, start: np.ndarray, rng: np.random.Generator) -> tuple[float, np.ndarray]:
    line = Line(pool=pool, weights=start / (abs(start).sum() or 1))
    weights, bleu, before = line.weights.array, pool.bleu(start), -1.0
    while bleu - before > _LEAST_GAIN:
        before = bleu
        for direction in np.eye(len(start))[rng.permutation(len(start))]:
            line.direction.bind(direction)
            step, found = search_line(line)
            if found > bleu:
                weights += step * direction
                weights /= abs(weights).sum() or 1
                bleu = found
    return bleu, weights


def mert(pool: Pool, weights: np.ndarray, rng: np.random.Generator, threads: int) -> np.ndarray:
    starts = [weights, *rng.uniform(-1, 1, (RESTARTS, len(weights)))]
    jobs = zip(starts, rng.spawn(len(starts)))
    results = ordered_map(lambda job: _climb(pool, *job), jobs, threads)
    return max(results, key=lambda result: result[0])[1]
