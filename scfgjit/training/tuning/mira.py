"""Batch MIRA on k-best lists (Cherry & Foster 2012)."""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import entry, kernel
from scfgjit.core.structs import Struct, vector
from scfgjit.training.tuning.metrics import (
    BLEU,
    CHRF_ORDER,
    ORDER,
    Totals,
    new_totals,
    reference_length,
    value_of,
)
from scfgjit.training.tuning.pool import Pool, add_statistics, dot

EPOCHS = 30
LARGEST_STEP = 0.01
DECAY = 0.999  # of the background: the statistics of the translations hoped for so far


class Learner(Struct):
    pool: Pool
    order = vector(np.int32)  # of the sentences in this epoch
    weights = vector(np.float64)
    sums = vector(np.float64)  # of the weights after each sentence
    background = vector(np.float64)
    totals: Totals


@kernel
def _gain(learner: Learner, row: int) -> float:
    """The metric against the background, scaled so that it does not shrink as that grows."""
    pool, totals = learner.pool, learner.totals
    for at in range(pool.depth):
        totals.sums[at] = learner.background[at] + pool.statistics[row * pool.depth + at]
    return value_of(totals) * reference_length(totals)


@entry
def run_epoch(learner: Learner) -> None:
    pool, weights = learner.pool, learner.weights
    for turn in range(len(learner.order)):
        sentence = learner.order[turn]
        hope = fear = 0
        hope_value = fear_value = -math.inf
        for row in range(pool.starts[sentence], pool.starts[sentence + 1]):
            score, gain = dot(pool, row, weights), _gain(learner, row)
            if score + gain > hope_value:
                hope, hope_value = row, score + gain
            if score - gain > fear_value:
                fear, fear_value = row, score - gain
        loss = (
            _gain(learner, hope)
            - _gain(learner, fear)
            - dot(pool, hope, weights)
            + dot(pool, fear, weights)
        )
        norm = 0.0
        for at in range(pool.width):
            difference = pool.features[at * pool.size + hope] - pool.features[at * pool.size + fear]
            norm += difference * difference
        step = min(LARGEST_STEP, loss / norm) if loss > 0 and norm > 0 else 0.0
        for at in range(pool.width):
            weights[at] += step * (
                pool.features[at * pool.size + hope] - pool.features[at * pool.size + fear]
            )
            learner.sums[at] += weights[at]
        for at in range(pool.depth):
            learner.background[at] *= DECAY
        add_statistics(learner.background, pool, hope, 1.0)


def new_learner(pool: Pool, weights: np.ndarray) -> Learner:
    background = [*range(ORDER, 0, -1), *range(ORDER, 0, -1), ORDER]
    if pool.depth != BLEU:
        background = [*range(CHRF_ORDER, 0, -1)] * 3 + [CHRF_ORDER] * 2
    return Learner(
        pool=pool,
        weights=weights.copy(),
        sums=np.zeros(len(weights)),
        background=background,
        totals=new_totals(pool.depth),
    )


def mira(pool: Pool, weights: np.ndarray, rng: np.random.Generator, threads: int) -> np.ndarray:
    """The mean of the weights so far, at the epoch where that has the best value."""
    learner, sentences = new_learner(pool, weights), len(pool.starts) - 1
    means = []
    for epoch in range(1, EPOCHS + 1):
        learner.order.bind(rng.permutation(sentences))
        run_epoch(learner)
        means.append(learner.sums.array / (epoch * sentences))
    return max(means, key=pool.value)
