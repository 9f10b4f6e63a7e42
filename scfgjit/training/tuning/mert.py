"""Minimum error rate training (Och 2003): exact line searches, from several starting points."""

from __future__ import annotations

import itertools
import math

import numpy as np

from scfgjit.core.heap import Heap, pop, push
from scfgjit.core.jit import entry, kernel
from scfgjit.core.keys import LOW_HALF, pair
from scfgjit.core.structs import Struct, part, record, scratch, vector
from scfgjit.jobs.threads import ordered_map
from scfgjit.training.tuning.metrics import Totals, new_totals, value_of
from scfgjit.training.tuning.pool import Pool, add_statistics

RESTARTS = 5

_LEAST_GAIN = 1e-5
_BEYOND = 0.1  # how far past its last bend a line is followed


class Line(Struct):
    """The scores of all entries as one weight changes: their slopes are that feature's values."""

    pool: Pool
    by_slope = vector(np.int32)  # see `slope_orders`
    heights = vector(np.float64)  # per entry, its score under the present weights
    falling = scratch(np.int32, 1 << 10)
    envelope = scratch(record(start="f8", slope="f8", entry="i4"), 1 << 10)  # of one sentence
    bends = part(Heap)  # by minus their step: the entry that falls behind, and its successor
    totals: Totals


def slope_orders(pool: Pool, threads: int = 1) -> np.ndarray:
    """Per feature, the entries of each sentence sorted by its value."""
    columns, orders = pool.columns(), np.empty((pool.width, pool.size), np.int32)

    def sort(bounds: tuple[int, int]) -> None:
        own = slice(*bounds)
        orders[:, own] = np.argsort(columns[:, own], kind="stable") + own.start

    list(ordered_map(sort, itertools.pairwise(pool.starts.array.tolist()), threads))
    return orders


@kernel
def _extend_envelope(line: Line, column: int, entry: int) -> None:
    """No entry so far is steeper than this one."""
    envelope, slope, start = line.envelope, line.pool.features[column + entry], -math.inf
    while len(envelope):
        last = envelope[len(envelope) - 1]
        lead = line.heights[last.entry] - line.heights[entry]
        if slope == last.slope:
            if lead >= 0:
                return
        elif lead / (slope - last.slope) > last.start:
            start = lead / (slope - last.slope)
            break
        envelope.resize(len(envelope) - 1)
    new = envelope.new()
    new.start, new.slope, new.entry = start, slope, entry


@kernel
def _find_envelope(line: Line, column: int, first: int, end: int) -> None:
    """An entry can come first only if it is higher than all flatter or all steeper ones.

    Few are, so this costs little more than a comparison for each.
    """
    heights, by_slope, falling = line.heights, line.by_slope, line.falling
    line.envelope.resize(0)
    falling.resize(0)
    highest, top = -math.inf, column + first
    for at in range(column + first, column + end):
        if heights[by_slope[at]] > highest:
            highest, top = heights[by_slope[at]], at
            _extend_envelope(line, column, by_slope[at])
    highest = -math.inf
    for at in range(column + end - 1, top, -1):
        if heights[by_slope[at]] >= highest:
            highest = heights[by_slope[at]]
            falling.append(by_slope[at])
    for at in range(len(falling) - 1, -1, -1):
        _extend_envelope(line, column, falling[at])


@entry
def search_line(line: Line, feature: int) -> tuple[float, float]:
    """The change of one weight that gives the best value of the metric, and that value."""
    pool, bends, envelope = line.pool, line.bends.entries, line.envelope
    sums = line.totals.sums
    for at in range(len(sums)):
        sums[at] = 0.0
    for sentence in range(len(pool.starts) - 1):
        first = pool.starts[sentence]
        _find_envelope(line, feature * pool.size, first, pool.starts[sentence + 1])
        add_statistics(sums, pool, envelope[0].entry if len(envelope) else first, 1.0)
        for at in range(1, len(envelope)):
            push(line.bends, -envelope[at].start, pair(envelope[at - 1].entry, envelope[at].entry))
    best_step = -bends[0].priority - _BEYOND if len(bends) else 0.0
    best = value_of(line.totals)
    while len(bends):
        left = -bends[0].priority
        change = pop(line.bends)
        add_statistics(sums, pool, change >> 32, -1.0)
        add_statistics(sums, pool, change & LOW_HALF, 1.0)
        right = -bends[0].priority if len(bends) else left + 2 * _BEYOND
        if right - left > 1e-9:  # any less is rounding
            value, step = value_of(line.totals), (left + right) / 2
            if value > best or (value == best and abs(step) < abs(best_step)):
                best, best_step = value, step
    return best_step, best


def _heights(pool: Pool, weights: np.ndarray) -> np.ndarray:
    heights, change = np.zeros((2, pool.size))
    for weight, column in zip(weights, pool.columns()):  # BLAS would round by the processor
        heights += np.multiply(column, weight, out=change, dtype=float)
    return np.asarray(heights)


def along(pool: Pool, weights: np.ndarray, feature: int) -> np.ndarray:
    """The best weights that differ in only this one."""
    own = Pool(
        size=pool.size, width=1, depth=pool.depth, starts=pool.starts.array,
        features=pool.columns()[feature], statistics=pool.statistics.array,
    )  # fmt: skip
    heights, totals = _heights(pool, weights), new_totals(pool.depth)
    line = Line(pool=own, by_slope=slope_orders(own), heights=heights, totals=totals)
    return np.asarray(weights + search_line(line, 0)[0] * np.eye(len(weights))[feature])


def _climb(
    pool: Pool, by_slope: np.ndarray, start: np.ndarray, rng: np.random.Generator
) -> tuple[float, np.ndarray]:
    weights, columns = start / (abs(start).sum() or 1), pool.columns()
    heights, change = _heights(pool, weights), np.zeros(pool.size)
    line = Line(pool=pool, by_slope=by_slope, heights=heights, totals=new_totals(pool.depth))
    value, before = pool.value(start), -1.0
    while value - before > _LEAST_GAIN:
        before = value
        for feature in rng.permutation(len(start)).tolist():
            step, found = search_line(line, feature)
            if found > value:
                weights[feature] += step
                heights += np.multiply(columns[feature], step, out=change, dtype=float)
                scale = 1 / (abs(weights).sum() or 1)
                weights *= scale
                heights *= scale
                value = found
    return value, weights


def mert(pool: Pool, weights: np.ndarray, rng: np.random.Generator, threads: int) -> np.ndarray:
    starts = [weights, *rng.uniform(-1, 1, (RESTARTS, len(weights)))]
    jobs, by_slope = zip(starts, rng.spawn(len(starts))), slope_orders(pool, threads)
    results = ordered_map(lambda job: _climb(pool, by_slope, *job), jobs, threads)
    return max(results, key=lambda result: result[0])[1]
