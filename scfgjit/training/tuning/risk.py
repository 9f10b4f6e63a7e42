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
from scfgjit.core.structs import Struct, record, scratch, vector
from scfgjit.training.tuning.mert import along
from scfgjit.training.tuning.metrics import BLEU, CHRF, LONGEST, length_in, value
from scfgjit.training.tuning.pool import Pool, add_statistics

# By the metric's number of statistics. BLEU is the noisier: with a lighter penalty it has several
# tops, and the seed picks one. Under chrF's lighter one, the lists would promise too much far away.
PENALTY = {BLEU: 0.2, CHRF: 0.01}  # for one sentence; the more there are, the less it weighs
TETHER = {BLEU: 0.0, CHRF: 0.015}  # the cost of moving as far as the weights are from 0, doubled
STEP = 0.6  # of the way to the top: the lists show only what is near

_LEAST_SPREAD = 0.5
SOFTNESS = 0.005
_STEPS, _REMEMBERED = 100, 10
_HALVINGS = 16
_NOISE = 0.003  # of BLEU, between lengths that are about equally good
_NEGLIGIBLE = 1e-4  # of the odds of a list's best entry


class Expectation(Struct):
    pool: Pool
    weights = vector(np.float64)
    chances = vector(np.float64)  # per entry
    totals = vector(np.float64)
    slopes = vector(np.float64)  # of the metric, by statistic
    gradient = vector(np.float64)
    pulls = scratch(record(row="i8", gain="f8"), 1 << 12)  # of one list


@entry
def expect(own: Expectation) -> None:
    pool, chances = own.pool, own.chances
    for sentence in range(len(pool.starts) - 1):
        first, end = pool.starts[sentence], pool.starts[sentence + 1]
        best, total = -math.inf, 0.0
        for row in range(first, end):
            chances[row] = 0.0
        for feature in range(pool.width):
            column, weight = feature * pool.size, own.weights[feature]
            for row in range(first, end):
                chances[row] += weight * pool.features[column + row]
        for row in range(first, end):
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
    pool, chances, pulls = own.pool, own.chances, own.pulls
    for sentence in range(len(pool.starts) - 1):
        first, end, mean = pool.starts[sentence], pool.starts[sentence + 1], 0.0
        pulls.resize(0)
        for row in range(first, end):
            if chances[row] > 0:
                pull = pulls.new()
                pull.row, pull.gain = row, 0.0
                for at in range(pool.depth):
                    pull.gain += own.slopes[at] * pool.statistics[row * pool.depth + at]
                mean += chances[row] * pull.gain
        for at in range(len(pulls)):
            pulls[at].gain = chances[pulls[at].row] * (pulls[at].gain - mean)
        for feature in range(pool.width):
            column, slope = feature * pool.size, 0.0
            for at in range(len(pulls)):
                slope += pulls[at].gain * pool.features[column + pulls[at].row]
            own.gradient[feature] += slope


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
    found, step = value(totals, LONGEST, SOFTNESS), 1e-7 * (totals.max() or 1)
    nearby = [value(row, LONGEST, SOFTNESS) for row in totals + step * np.eye(len(totals))]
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


def _as_long_as_wanted(pool: Pool, weights: np.ndarray, longer: np.ndarray) -> np.ndarray:
    """By bisection: the least step that way at which BLEU has no brevity penalty."""
    low, high = -abs(weights).sum(), abs(weights).sum()
    for _ in range(_HALVINGS):
        totals = pool.totals(weights + (middle := (low + high) / 2) * longer)
        low, high = (middle, high) if length_in(totals) < totals[-1] else (low, middle)
    return np.asarray(weights + high * longer)


def _with_best_length(pool: Pool, weights: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """The best entries are longer or shorter than the expected ones, and the metric minds that."""
    starts, sizes = pool.starts.array, np.diff(pool.starts.array)
    lengths = length_in(pool.statistics.array.reshape(-1, pool.depth))
    lengths = lengths - (np.add.reduceat(lengths, starts[:-1], dtype=float) / sizes).repeat(sizes)
    ties = np.array([(column * lengths).sum() for column in pool.columns()])
    feature = int(np.argmax(abs(ties) / np.maximum(spreads, 1e-4) * (spreads > 1e-4)))
    best = along(pool, weights, feature)
    if pool.depth != BLEU:
        return best
    # Near its top BLEU is jagged, and the highest tooth is anywhere within 2% of the length.
    even = _as_long_as_wanted(pool, weights, np.sign(ties) * (np.arange(pool.width) == feature))
    return even if pool.value(even) > pool.value(best) - _NOISE else best


def risk(pool: Pool, weights: np.ndarray, rng: np.random.Generator, threads: int) -> np.ndarray:
    """A feature that never varies keeps its weight."""
    spreads, own = _spreads(pool), Expectation(pool=pool, chances=np.zeros(pool.size))
    varies, penalty = spreads > 1e-4, PENALTY[pool.depth] / (len(pool.starts) - 1)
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
    tether = TETHER[pool.depth] / (start * start).sum()

    def tethered(point: np.ndarray) -> tuple[float, np.ndarray]:
        (found, gradient), away = objective(point), point - start
        return found - tether * (away * away).sum() / 2, gradient - tether * away

    found = _climb(tethered, start) * scales
    found *= abs(weights[varies]).sum() / (abs(found).sum() or 1)
    found = np.where(varies, STEP * found + (1 - STEP) * weights, weights)
    return _with_best_length(pool, found, spreads)
