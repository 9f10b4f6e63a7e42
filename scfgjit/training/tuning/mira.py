"""Batch MIRA on k-best lists (Cherry & Foster 2012), like Moses' kbmira.

An epoch visits the sentences in random order. For each it finds the *hope* hypothesis, which has
the highest model score plus gain, and the *fear* hypothesis, which has the highest model score
minus gain. It then moves the weights toward the features of hope and away from those of fear.
A hypothesis's gain is the metric of its statistics added to a *background*, a decaying sum of the
statistics of the earlier hopes.

A hypothesis is known by its row in the `Pool`, which holds the k-best lists of all sentences.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.structs import Struct, vector
from scfgjit.training.tuning.metrics import (
    BLEU_ORDER,
    BLEU_STATISTICS,
    CHRF_ORDER,
    Totals,
    metric_of,
    new_totals,
    reference_length,
)
from scfgjit.training.tuning.pool import Pool, add_statistics, model_score

EPOCHS = 30
LARGEST_STEP = 0.01  # the paper's C, which caps each update
DECAY = 0.999  # the background is multiplied by this after each sentence


class Learner(Struct):
    """The state of MIRA, which lasts from one epoch to the next."""

    pool: Pool
    sentence_order = vector(np.int32)  # for this epoch
    weights = vector(np.float64)
    weight_sums = vector(np.float64)  # the weights after each sentence, added up for averaging
    background = vector(np.float64)
    totals: Totals  # working memory for `_gain`


@kernel
def _gain(learner: Learner, row: int) -> float:
    """Return the metric of a hypothesis together with the background.

    It is multiplied by the reference length, so that differences between hypotheses do not shrink
    as the background grows.
    """
    pool, totals = learner.pool, learner.totals
    for at in range(pool.statistic_count):
        totals.sums[at] = learner.background[at] + pool.statistics[row * pool.statistic_count + at]
    return metric_of(totals) * reference_length(totals)


@inline
def _hope_and_fear(learner: Learner, sentence: int) -> tuple[int, int]:
    """Return the rows of a sentence's hope and fear hypotheses."""
    pool = learner.pool
    hope = fear = 0
    hope_value = fear_value = -math.inf
    for row in range(pool.starts[sentence], pool.starts[sentence + 1]):
        score = model_score(pool, row, learner.weights)
        gain = _gain(learner, row)
        if score + gain > hope_value:
            hope, hope_value = row, score + gain
        if score - gain > fear_value:
            fear, fear_value = row, score - gain
    return hope, fear


@inline
def _update_weights(learner: Learner, hope: int, fear: int) -> None:
    """Move the weights just enough for hope to outscore fear by their difference in gain.

    The step is capped at LARGEST_STEP. The new weights are also added to `weight_sums`.
    """
    pool, weights = learner.pool, learner.weights
    loss = (
        _gain(learner, hope)
        - _gain(learner, fear)
        - model_score(pool, hope, weights)
        + model_score(pool, fear, weights)
    )
    squared_norm = 0.0
    for feature in range(pool.feature_count):
        column = feature * pool.row_count  # where this feature's values start
        difference = pool.features[column + hope] - pool.features[column + fear]
        squared_norm += difference * difference
    step = min(LARGEST_STEP, loss / squared_norm) if loss > 0 and squared_norm > 0 else 0.0
    for feature in range(pool.feature_count):
        column = feature * pool.row_count
        weights[feature] += step * (pool.features[column + hope] - pool.features[column + fear])
        learner.weight_sums[feature] += weights[feature]


@entry
def run_epoch(learner: Learner) -> None:
    """Update the weights and the background once for each sentence in `sentence_order`."""
    for turn in range(len(learner.sentence_order)):
        hope, fear = _hope_and_fear(learner, learner.sentence_order[turn])
        _update_weights(learner, hope, fear)
        for at in range(learner.pool.statistic_count):
            learner.background[at] *= DECAY
        add_statistics(learner.background, learner.pool, hope, 1.0)


def new_learner(pool: Pool, weights: np.ndarray) -> Learner:
    """Start from these weights, with a background of one short and perfect translation."""
    # For BLEU that translation has 4 words: 4, 3, 2 and 1 matches by order, as many n-grams, and a
    # reference length of 4. For chrF it has 6 characters. `metrics.py` gives both layouts.
    if pool.statistic_count == BLEU_STATISTICS:
        background = [*range(BLEU_ORDER, 0, -1)] * 2 + [BLEU_ORDER]
    else:
        background = [*range(CHRF_ORDER, 0, -1)] * 3 + [CHRF_ORDER] * 2
    return Learner(
        pool=pool,
        weights=weights.copy(),
        weight_sums=np.zeros(len(weights)),
        background=background,
        totals=new_totals(pool.statistic_count),
    )


def mira(pool: Pool, weights: np.ndarray, rng: np.random.Generator, threads: int) -> np.ndarray:
    """Return the averaged weights of the epoch at which they give the best metric on the pool.

    MIRA is sequential; `threads` is there because all optimizers have one signature.
    """
    learner = new_learner(pool, weights)
    sentence_count = len(pool.starts) - 1
    averages = []
    for epoch in range(1, EPOCHS + 1):
        learner.sentence_order.bind(rng.permutation(sentence_count))
        run_epoch(learner)
        averages.append(learner.weight_sums.array / (epoch * sentence_count))
    return max(averages, key=pool.metric_under)
