"""Minimum risk: the metric of the expected statistics, less a penalty on the weights.

Unlike MERT's, this surface is smooth, so one entry cannot move its top far (Smith & Eisner 2006).
Each feature is measured by how much it varies within a list.
"""

from __future__ import annotations

import collections
import math
from collections.abc import Callable

import numpy as np

from scfgjit.core.jit import entry
from scfgjit.core.structs import Struct, vector
from scfgjit.training.tuning.mert import along
from scfgjit.training.tuning.metrics import LONGEST, length_in, value
from scfgjit.training.tuning.pool import Pool, add_statistics, dot

PENALTY = 0.01  # for one sentence; the more there are, the less it weighs

STEP = 0.6  # of the way to the top: the lists show only what is near

_LEAST_SPREAD = 0.5
_SOFTNESS = 0.002
_STEPS, _REMEMBERED = 40, 10
_NEGLIGIBLE = 1e-4  # of the odds of a list's best entry


class Expectation(Struct):
    pool: Pool
    weights = vector(np.float64)
    chances = vector(np.float64)  # per entry
    totals = vector(np.float64)
    slopes = vector(np.float64)  # of the metric, by statistic
    gradient = vector(np.float64)


@entry
def expect(own: Expectation) -> None:
    pool, chances = own.pool, own.chances
    for sentence in range(len(pool.starts) - 1):
        first, end = pool.starts[sentence], pool.starts[sentence + 1]
        best, total = -math.inf, 0.0
        for row in range(first, end):
            chances[row] = dot(pool, row, own.weights)
            best = max(best, chances[row])
        for row in range(first, end):
            odds = math.exp(max(chances[row] - best, -30.0))
            chances[row] = odds if odds > _NEGLIGIBLE else 0.0
            total += chances[row]
        for row in range(first, end):
            if chances[row] > 0:
                chances[row] /= total
                add_statistics(own.totals, pool, row, chances[row])


@entry
def differentiate(own: Expectation) -> None:
    pool, chances = own.pool, own.chances
    for sentence in range(len(pool.starts) - 1):
        first, end, mean = pool.starts[sentence], pool.starts[sentence + 1], 0.0
        for sweep in range(2):
            for row in range(first, end):
                if chances[row] > 0:
                    gain = 0.0
                    for at in range(pool.depth):
                        gain += own.slopes[at] * pool.statistics[row * pool.depth + at]
                    mean += (1 - sweep) * chances[row] * gain
                    for at in range(pool.width * sweep):
                        feature = pool.features[at * pool.size + row]
                        own.gradient[at] += chances[row] * (gain - mean) * feature


def _spreads(pool: Pool) -> np.ndarray:
    starts, sizes = pool.starts.array[:-1], np.diff(pool.starts.array)
    spreads = []
    for column in pool.columns():
        means = np.add.reduceat(column, starts, dtype=float) / sizes
        spreads.append(math.sqrt(np.square(column - means.repeat(sizes)).mean()))
    return np.array(spreads)


def expected_value(own: Expectation, weights: np.ndarray) -> tuple[float, np.ndarray]:
    """And its gradient."""
    own.weights.bind(weights)
    own.totals.bind(totals := np.zeros(own.pool.depth))
    own.gradient.bind(gradient := np.zeros(own.pool.width))
    expect(own)
    found, step = value(totals, LONGEST, _SOFTNESS), 1e-7 * (totals.max() or 1)
    nearby = [value(row, LONGEST, _SOFTNESS) for row in totals + step * np.eye(len(totals))]
    own.slopes.bind((np.array(nearby) - found) / step * (totals > 0))
    differentiate(own)
    return found, gradient


def _climb(
    function: Callable[[np.ndarray], tuple[float, np.ndarray]], at: np.ndarray
) -> np.ndarray:
    """L-BFGS. Its sums go without BLAS, which would round by the processor."""
    memory = collections.deque[tuple[np.ndarray, np.ndarray]](maxlen=_REMEMBERED)
    height, slope = function(at)
    for _ in range(_STEPS):
        if not slope.any():
            break
        way, parts = slope.copy(), []
        for step, bend in reversed(memory):
            parts.append((step * way).sum() / (step * bend).sum())
            way -= parts[-1] * bend
        step, bend = memory[-1] if memory else (slope / math.hypot(*slope), slope)
        way *= (step * bend).sum() / (bend * bend).sum()
        for (step, bend), share in zip(memory, reversed(parts)):
            way += step * (share - (bend * way).sum() / (step * bend).sum())
        for _ in range(8):
            higher, new_slope = function(at + way)
            if higher > height:
                break
            way /= 4
        else:
            break
        if (way * (slope - new_slope)).sum() > 0:
            memory.append((way, slope - new_slope))
        at, gain, height, slope = at + way, higher - height, higher, new_slope
        if gain < 1e-7:
            break
    return at


def _with_best_length(pool: Pool, weights: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """The best entries are longer or shorter than the expected ones, and the metric minds that."""
    starts, sizes = pool.starts.array, np.diff(pool.starts.array)
    lengths = length_in(pool.statistics.array.reshape(-1, pool.depth))
    lengths = lengths - (np.add.reduceat(lengths, starts[:-1], dtype=float) / sizes).repeat(sizes)
    ties = [abs((column * lengths).sum()) for column in pool.columns()]
    feature = int(np.argmax(np.array(ties) / np.maximum(spreads, 1e-4) * (spreads > 1e-4)))
    return along(pool, weights, feature)


def risk(pool: Pool, weights: np.ndarray, rng: np.random.Generator, threads: int) -> np.ndarray:
    """A feature that never varies keeps its weight."""
    spreads, own = _spreads(pool), Expectation(pool=pool, chances=np.zeros(pool.size))
    varies, penalty = spreads > 1e-4, PENALTY / (len(pool.starts) - 1)
    if not varies.any():
        return weights
    if not weights[varies].any():
        weights = np.where(varies, rng.normal(size=len(weights)), weights)
    # A rare feature gets no cheaper for being rare.
    scales = np.where(varies, 1 / np.maximum(spreads, _LEAST_SPREAD), 0)

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        found, gradient = expected_value(own, point * scales)
        return found - penalty * (point * point).sum() / 2, gradient * scales - penalty * point

    start = weights / np.where(varies, scales, np.inf)
    starts = [start * length / math.hypot(*start) for length in (2, 4, 8, 16)]
    start = max(starts, key=lambda point: objective(point)[0])
    found = _climb(objective, start) * scales
    found *= abs(weights[varies]).sum() / (abs(found).sum() or 1)
    found = np.where(varies, STEP * found + (1 - STEP) * weights, weights)
    return _with_best_length(pool, found, spreads)
