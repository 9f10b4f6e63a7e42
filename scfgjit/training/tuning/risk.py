"""Minimum risk training on k-best lists (after Smith & Eisner 2006), the default optimizer.

A softmax of the model scores gives each hypothesis a probability within its sentence's list. We
maximize the metric of the *expected* statistics, less an L2 penalty on the weights. Unlike MERT's,
this objective is smooth, so one odd hypothesis cannot move its maximum far. For the penalty, each
weight is scaled by its feature's *spread*: the feature's standard deviation within a list.

The decoder returns the best hypothesis, not the expected one, and their lengths differ. A last
line search therefore sets the weight of the feature that bears most on length.

The `Pool` holds the k-best lists of all sentences, with a row for each hypothesis. A metric is
identified by its number of statistics, BLEU_STATISTICS or CHRF_STATISTICS.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import entry
from scfgjit.core.structs import Struct, record, scratch, vector
from scfgjit.training.tuning import lbfgs
from scfgjit.training.tuning.mert import optimize_one_weight
from scfgjit.training.tuning.metrics import (
    BLEU_STATISTICS,
    CHRF_STATISTICS,
    MAX_LENGTH_RATIO,
    hypothesis_length,
    metric_value,
)
from scfgjit.training.tuning.pool import Pool, add_statistics

# The strength of the L2 penalty for each metric; it is divided by the number of sentences. BLEU is
# the noisier metric: under a lighter penalty it has several maxima, and the seed would pick one.
L2_PENALTY = {BLEU_STATISTICS: 0.2, CHRF_STATISTICS: 0.01}
# A second penalty, on the squared distance from the starting weights. Under chrF's light L2 penalty
# alone, the weights would move so far that the lists overrate them. A move as long as the starting
# weight vector costs half of this number.
DRIFT_PENALTY = {BLEU_STATISTICS: 0.0, CHRF_STATISTICS: 0.015}
# The weights move only this share of the way to the maximum, since the lists predict the decoder's
# output only for nearby weights.
STEP_SHARE = 0.6
SOFTNESS = 0.005  # rounds the corner of the metric's length penalty, so that it has a gradient

_CONSTANT_SPREAD = 1e-4  # a feature whose spread is at most this counts as constant
# A smaller spread is raised to this, or a rare feature could get a huge weight at little penalty.
_MIN_SCALING_SPREAD = 0.5
_START_NORMS = (2, 4, 8, 16)  # the norms of the scaled weights that are tried as starting points
_NEGLIGIBLE_ODDS = 1e-4  # a hypothesis with lower odds against its list's best gets probability 0
_BISECTIONS = 16
_BLEU_NOISE = 0.003  # the difference in BLEU between lengths that are about equally good


class Expectation(Struct):
    """The arrays that `compute_expectation` and `differentiate` share."""

    pool: Pool
    weights = vector(np.float64)
    probabilities = vector(np.float64)  # per row, within its sentence's list
    totals = vector(np.float64)  # the expected statistics, summed over the sentences
    metric_slopes = vector(np.float64)  # the metric's derivative by each of `totals`
    gradient = vector(np.float64)  # the metric's derivative by each weight
    # The current sentence's hypotheses whose probability is above 0.
    likely_rows = scratch(record(row="i8", gain="f8"), 1 << 12)


@entry
def compute_expectation(expectation: Expectation) -> None:
    """Set each hypothesis's probability, and add the expected statistics to `totals`."""
    pool, probabilities = expectation.pool, expectation.probabilities
    for sentence in range(len(pool.starts) - 1):
        first, end = pool.starts[sentence], pool.starts[sentence + 1]
        # `probabilities` first holds the model scores, then the odds against the best hypothesis.
        for row in range(first, end):
            probabilities[row] = 0.0
        for feature in range(pool.feature_count):
            column = feature * pool.row_count
            weight = expectation.weights[feature]
            for row in range(first, end):
                probabilities[row] += weight * pool.features[column + row]
        best_score = -math.inf
        for row in range(first, end):
            best_score = max(best_score, probabilities[row])
        total_odds = 0.0
        for row in range(first, end):
            odds = math.exp(max(probabilities[row] - best_score, -30.0))
            probabilities[row] = odds if odds > _NEGLIGIBLE_ODDS else 0.0
            total_odds += probabilities[row]
        for row in range(first, end):
            if probabilities[row] > 0:
                probabilities[row] /= total_odds
                add_statistics(expectation.totals, pool, row, probabilities[row])


@entry
def differentiate(expectation: Expectation) -> None:
    """Add the metric's derivatives by the weights to `gradient`. Call `compute_expectation` first.

    A hypothesis's *gain* is its statistics times `metric_slopes`. The derivative by a weight is the
    covariance of the gain with that weight's feature, summed over the sentences.
    """
    pool, probabilities = expectation.pool, expectation.probabilities
    likely_rows = expectation.likely_rows
    for sentence in range(len(pool.starts) - 1):
        likely_rows.resize(0)
        mean_gain = 0.0
        for row in range(pool.starts[sentence], pool.starts[sentence + 1]):
            if probabilities[row] > 0:
                likely = likely_rows.new()
                likely.row, likely.gain = row, 0.0
                for at in range(pool.statistic_count):
                    statistic = pool.statistics[row * pool.statistic_count + at]
                    likely.gain += expectation.metric_slopes[at] * statistic
                mean_gain += probabilities[row] * likely.gain
        # Centre and weight the gains, so that each covariance below is a plain dot product.
        for at in range(len(likely_rows)):
            likely = likely_rows[at]
            likely.gain = probabilities[likely.row] * (likely.gain - mean_gain)
        for feature in range(pool.feature_count):
            column = feature * pool.row_count
            covariance = 0.0
            for at in range(len(likely_rows)):
                covariance += likely_rows[at].gain * pool.features[column + likely_rows[at].row]
            expectation.gradient[feature] += covariance


def expected_metric(expectation: Expectation, weights: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the metric of the expected statistics under these weights, and its gradient."""
    totals = np.zeros(expectation.pool.statistic_count)
    gradient = np.zeros(expectation.pool.feature_count)
    expectation.weights.bind(weights)
    expectation.totals.bind(totals)
    expectation.gradient.bind(gradient)
    compute_expectation(expectation)
    value = metric_value(totals, MAX_LENGTH_RATIO, SOFTNESS)

    # Finite differences give the derivatives by the statistics, whichever the metric.
    delta = 1e-7 * (totals.max() or 1)
    nudged_totals = totals + delta * np.eye(len(totals))
    nudged_values = [metric_value(sums, MAX_LENGTH_RATIO, SOFTNESS) for sums in nudged_totals]
    expectation.metric_slopes.bind((np.array(nudged_values) - value) / delta * (totals > 0))
    differentiate(expectation)
    return value, gradient


def _centre_within_lists(pool: Pool, values: np.ndarray) -> np.ndarray:
    """Subtract from each row's value the mean over its sentence's list."""
    starts = pool.starts.array
    sizes = np.diff(starts)
    means = np.add.reduceat(values, starts[:-1], dtype=float) / sizes
    return np.asarray(values - means.repeat(sizes))


def _spreads(pool: Pool) -> np.ndarray:
    """Return each feature's standard deviation around the means of the lists."""
    deviations = (_centre_within_lists(pool, column) for column in pool.feature_columns())
    return np.array([math.sqrt(np.square(deviation).mean()) for deviation in deviations])


def _match_reference_length(pool: Pool, weights: np.ndarray, lengthen: np.ndarray) -> np.ndarray:
    """Move along the direction `lengthen`, by bisection, to where BLEU's brevity penalty ends."""
    low, high = -abs(weights).sum(), abs(weights).sum()
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        totals = pool.best_totals(weights + middle * lengthen)
        reference_length = totals[-1]
        if hypothesis_length(totals) < reference_length:
            low = middle
        else:
            high = middle
    return np.asarray(weights + high * lengthen)


def _tune_length(pool: Pool, weights: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """Tune the weight of the feature that correlates most with length, by the 1-best metric."""
    lengths = hypothesis_length(pool.statistics.array.reshape(-1, pool.statistic_count))
    lengths = _centre_within_lists(pool, lengths)
    covariances = np.array([(column * lengths).sum() for column in pool.feature_columns()])
    correlations = abs(covariances) / np.maximum(spreads, _CONSTANT_SPREAD)
    feature = int(np.argmax(correlations * (spreads > _CONSTANT_SPREAD)))
    best = optimize_one_weight(pool, weights, feature)
    if pool.statistic_count != BLEU_STATISTICS:
        return best
    # Near its maximum BLEU is jagged, and its highest peak may be anywhere within 2% of the
    # references' length. Matching that length is more stable, so it wins unless clearly worse.
    # `lengthen` changes only that feature's weight, in the direction of longer output.
    lengthen = np.sign(covariances) * (np.arange(pool.feature_count) == feature)
    matched = _match_reference_length(pool, weights, lengthen)
    return matched if pool.metric_under(matched) > pool.metric_under(best) - _BLEU_NOISE else best


def _maximize_penalized_metric(pool: Pool, start: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Return the weights that maximize the expected metric less both penalties.

    The search works on *points*, which are the weights divided by `scales`. `start` is a point.
    """
    expectation = Expectation(pool=pool, probabilities=np.zeros(pool.row_count))
    l2_penalty = L2_PENALTY[pool.statistic_count] / (len(pool.starts) - 1)

    def with_l2_penalty(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = expected_metric(expectation, point * scales)
        cost = l2_penalty * (point * point).sum() / 2
        return value - cost, gradient * scales - l2_penalty * point

    # The norm of the weights means nothing to the decoder, but it sets how sharp the softmax is.
    rescaled = [start * norm / math.hypot(*start) for norm in _START_NORMS]
    start = max(rescaled, key=lambda point: with_l2_penalty(point)[0])
    drift_penalty = DRIFT_PENALTY[pool.statistic_count] / (start * start).sum()

    def with_both_penalties(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = with_l2_penalty(point)
        drift = point - start
        cost = drift_penalty * (drift * drift).sum() / 2
        return value - cost, gradient - drift_penalty * drift

    return np.asarray(lbfgs.maximize(with_both_penalties, start) * scales)


def risk(pool: Pool, weights: np.ndarray, rng: np.random.Generator, threads: int) -> np.ndarray:
    """Return weights that have moved part of the way from `weights` to the minimum of risk.

    A feature that never varies within a list keeps its weight. `rng` draws a starting point if all
    the varying features have a weight of 0. `threads` is unused; all optimizers have one signature.
    """
    spreads = _spreads(pool)
    varies = spreads > _CONSTANT_SPREAD
    if not varies.any():
        return weights
    if not weights[varies].any():
        weights = np.where(varies, rng.normal(size=len(weights)), weights)
    scales = np.where(varies, 1 / np.maximum(spreads, _MIN_SCALING_SPREAD), 0)
    start = weights / np.where(varies, scales, np.inf)  # which is 0 for a constant feature
    optimum = _maximize_penalized_metric(pool, start, scales)
    optimum *= abs(weights[varies]).sum() / (abs(optimum).sum() or 1)  # to the old L1 norm
    moved = np.where(varies, STEP_SHARE * optimum + (1 - STEP_SHARE) * weights, weights)
    return _tune_length(pool, moved, spreads)
