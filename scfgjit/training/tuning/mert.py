"""Minimum error rate training (Och 2003): exact line searches, from several starting points.

When one weight changes by a *step*, each hypothesis's model score is a straight line in that step.
Its slope is the hypothesis's value of that feature, and its intercept is its present score. The
upper envelope of a sentence's lines shows which hypothesis is best at each step. The corpus metric
changes only at the *breakpoints* of the envelopes, so one sweep over them finds its maximum.

A hypothesis is known by its row in the `Pool`, which holds the k-best lists of all sentences.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from scfgjit.core.heap import Heap, pop, push
from scfgjit.core.jit import entry, kernel
from scfgjit.core.keys import LOW_HALF, pack_pair
from scfgjit.core.structs import Struct, part, record, scratch, vector
from scfgjit.jobs.threads import ordered_map
from scfgjit.training.tuning.metrics import Totals, metric_of, new_totals
from scfgjit.training.tuning.pool import Pool, add_statistics

RESTARTS = 5  # random starting points, beside the present weights

_MIN_GAIN = 1e-5  # a climb ends when a pass over all features gains no more than this
_OUTER_STEP = 0.1  # how far beyond the first or the last breakpoint a step may go
_MIN_INTERVAL = 1e-9  # breakpoints that are any closer differ only by rounding

# A segment of an envelope: the hypothesis in `row` is the best from the step `start` on.
_SEGMENT = record(start="f8", slope="f8", row="i4")


class LineSearch(Struct):
    """The input and the working memory of `search_line`."""

    pool: Pool
    by_slope = vector(np.int32)  # from `slope_orders`, flattened
    scores = vector(np.float64)  # per row, its model score under the present weights
    envelope = scratch(_SEGMENT, 1 << 10)  # of the current sentence, from left to right
    steep_rows = scratch(np.int32, 1 << 10)  # see `_find_envelope`
    # The breakpoints of all sentences. The priority is minus the step, so the leftmost pops first.
    # The payload pairs the row that is best before the breakpoint with the row that is best after.
    breakpoints = part(Heap)
    totals: Totals  # the statistics of the best hypotheses at the sweep's position


def slope_orders(pool: Pool, threads: int = 1) -> np.ndarray:
    """Return, for each feature, the pool's rows sorted by that feature within each sentence."""
    columns = pool.feature_columns()
    orders = np.empty((pool.feature_count, pool.row_count), np.int32)

    def sort_sentence(bounds: tuple[int, int]) -> None:
        first, end = bounds
        orders[:, first:end] = np.argsort(columns[:, first:end], kind="stable") + first

    list(ordered_map(sort_sentence, itertools.pairwise(pool.starts.array.tolist()), threads))
    return orders


@kernel
def _extend_envelope(search: LineSearch, column: int, row: int) -> None:
    """Add a hypothesis's line to the envelope, and drop the segments that it covers.

    The line must be at least as steep as all before it. `column` is where the feature's values
    start in `Pool.features`.
    """
    envelope = search.envelope
    slope = search.pool.features[column + row]
    start = -math.inf
    while len(envelope):
        last = envelope[len(envelope) - 1]
        lead = search.scores[last.row] - search.scores[row]
        # Unless the two lines are parallel, they cross at the step `lead / (slope - last.slope)`.
        if slope == last.slope:
            if lead >= 0:
                return
        elif lead / (slope - last.slope) > last.start:
            start = lead / (slope - last.slope)
            break
        envelope.resize(len(envelope) - 1)
    segment = envelope.new()
    segment.start, segment.slope, segment.row = start, slope, row


@kernel
def _find_envelope(search: LineSearch, column: int, first: int, end: int) -> None:
    """Build the envelope of the rows from `first` up to `end`, for the feature at offset `column`.

    A line can be on the envelope only if its present score is higher than that of all flatter
    lines, or of all steeper ones. Few lines pass this test, so most rows cost only a comparison.
    """
    scores, by_slope, steep_rows = search.scores, search.by_slope, search.steep_rows
    search.envelope.resize(0)
    steep_rows.resize(0)
    highest, best_at = -math.inf, column + first
    for at in range(column + first, column + end):
        if scores[by_slope[at]] > highest:
            highest, best_at = scores[by_slope[at]], at
            _extend_envelope(search, column, by_slope[at])
    # Lines that are steeper than the best one are found from the steep end, and added in reverse.
    highest = -math.inf
    for at in range(column + end - 1, best_at, -1):
        if scores[by_slope[at]] >= highest:
            highest = scores[by_slope[at]]
            steep_rows.append(by_slope[at])
    for at in range(len(steep_rows) - 1, -1, -1):
        _extend_envelope(search, column, steep_rows[at])


@entry
def search_line(search: LineSearch, feature: int) -> tuple[float, float]:
    """Return the step for one feature's weight that maximizes the metric, and that maximum.

    The step is in the middle of the best interval. Among equally good steps it is the smallest.
    """
    pool, envelope, sums = search.pool, search.envelope, search.totals.sums
    breakpoints = search.breakpoints.entries

    # Gather the breakpoints, and the statistics to the left of them all.
    for at in range(len(sums)):
        sums[at] = 0.0
    for sentence in range(len(pool.starts) - 1):
        first = pool.starts[sentence]
        _find_envelope(search, feature * pool.row_count, first, pool.starts[sentence + 1])
        add_statistics(sums, pool, envelope[0].row if len(envelope) else first, 1.0)
        for at in range(1, len(envelope)):
            rows = pack_pair(envelope[at - 1].row, envelope[at].row)
            push(search.breakpoints, -envelope[at].start, rows)

    # Sweep from left to right, swapping one sentence's statistics at each breakpoint.
    best_step = -breakpoints[0].priority - _OUTER_STEP if len(breakpoints) else 0.0
    best_value = metric_of(search.totals)
    while len(breakpoints):
        left = -breakpoints[0].priority
        rows = pop(search.breakpoints)
        add_statistics(sums, pool, rows >> 32, -1.0)  # the best row before the breakpoint
        add_statistics(sums, pool, rows & LOW_HALF, 1.0)  # the best row after it
        right = -breakpoints[0].priority if len(breakpoints) else left + 2 * _OUTER_STEP
        if right - left > _MIN_INTERVAL:
            value = metric_of(search.totals)
            step = (left + right) / 2
            if value > best_value or (value == best_value and abs(step) < abs(best_step)):
                best_value, best_step = value, step
    return best_step, best_value


def _model_scores(pool: Pool, weights: np.ndarray) -> np.ndarray:
    """Return each row's score. BLAS is avoided, since its rounding depends on the processor."""
    scores, product = np.zeros((2, pool.row_count))
    for weight, column in zip(weights, pool.feature_columns()):
        scores += np.multiply(column, weight, out=product, dtype=float)
    return np.asarray(scores)


def optimize_one_weight(pool: Pool, weights: np.ndarray, feature: int) -> np.ndarray:
    """Return the best weights that differ from `weights` in this feature only."""
    one_feature = Pool(  # so that only this feature has to be sorted
        row_count=pool.row_count,
        feature_count=1,
        statistic_count=pool.statistic_count,
        starts=pool.starts.array,
        features=pool.feature_columns()[feature],
        statistics=pool.statistics.array,
    )
    search = LineSearch(
        pool=one_feature,
        by_slope=slope_orders(one_feature),
        scores=_model_scores(pool, weights),
        totals=new_totals(pool.statistic_count),
    )
    step, _ = search_line(search, 0)  # the only feature of that pool has the number 0
    return np.asarray(weights + step * np.eye(len(weights))[feature])


def _climb(
    pool: Pool, by_slope: np.ndarray, start: np.ndarray, rng: np.random.Generator
) -> tuple[float, np.ndarray]:
    """Search along each feature in random order, again and again, until the metric stops rising.

    Return the metric and the weights, whose absolute values add up to 1.
    """
    weights = start / (abs(start).sum() or 1)
    columns = pool.feature_columns()
    scores = _model_scores(pool, weights)  # `search` sees the changes that are made in place below
    product = np.zeros(pool.row_count)
    totals = new_totals(pool.statistic_count)
    search = LineSearch(pool=pool, by_slope=by_slope, scores=scores, totals=totals)
    value, previous_value = pool.metric_under(start), -1.0
    while value - previous_value > _MIN_GAIN:
        previous_value = value
        for feature in rng.permutation(len(start)).tolist():
            step, new_value = search_line(search, feature)
            if new_value > value:
                weights[feature] += step
                scores += np.multiply(columns[feature], step, out=product, dtype=float)
                scale = 1 / (abs(weights).sum() or 1)
                weights *= scale
                scores *= scale
                value = new_value
    return value, weights


def mert(pool: Pool, weights: np.ndarray, rng: np.random.Generator, threads: int) -> np.ndarray:
    """Return the best weights that a climb reaches from `weights` or from a random restart."""
    starts = [weights, *rng.uniform(-1, 1, (RESTARTS, len(weights)))]
    # Each climb has a generator to itself, so that the result does not depend on the threads.
    jobs = zip(starts, rng.spawn(len(starts)))
    by_slope = slope_orders(pool, threads)
    results = ordered_map(lambda job: _climb(pool, by_slope, *job), jobs, threads)
    _, best_weights = max(results, key=lambda result: result[0])
    return best_weights
