"""Tune weights on k-best lists that stay as they are, because no decoder can renew them."""

from __future__ import annotations

import numpy as np

from scfgjit.training.settings import Tuning
from scfgjit.training.tuning.loop import OPTIMIZER_BY_NAME, choose_iteration
from scfgjit.training.tuning.pool import Pool


def tune_on_pool(pool: Pool, start: np.ndarray, tuning: Tuning, threads: int) -> np.ndarray:
    """Return weights that are at least as good on the pool as `start`, unless that is all 0."""
    history = [start]
    for number in range(1, tuning.iterations + 1):
        rng = np.random.default_rng([tuning.seed, number])
        history.append(OPTIMIZER_BY_NAME[tuning.optimizer](pool, history[-1], rng, threads))
    # Zeros rank nothing, and win only by the lists' order.
    if len(history) > 1 and not start.any():
        del history[0]
    return history[choose_iteration(list(map(pool.metric_under, history)), tuning.optimizer)]
