"""Weigh a network's two features against the score of a tuned model, on the dev set.

The model's own weights stay as they are, so they also suit decoding without the network.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scfgjit.core.recipe import NEURAL_FEATURES
from scfgjit.decoding.engine import InputOptions, Request
from scfgjit.decoding.loading import search_settings
from scfgjit.decoding.rescoring.metric_units import in_model_tokens
from scfgjit.jobs.workers import Shared, Workers
from scfgjit.model.model import Model
from scfgjit.search.options import OutputOptions
from scfgjit.training.dev_set import DevSet
from scfgjit.training.settings import Tuning
from scfgjit.training.tuning.fixed_lists import tune_on_pool
from scfgjit.training.tuning.lists import KBestDecoder
from scfgjit.training.tuning.metrics import STATISTIC_COUNTS, metric_value
from scfgjit.training.tuning.pool import Pool

_PLAIN = np.array([1.0, 0.0, 0.0])  # the weights of the model's score and of NEURAL_FEATURES
_FOLDS = 4
_MERT_RUNS = 2
# MERT may give the model's score a weight near or below 0. It stays 1, and the others are capped.
_MAX_WEIGHT = 10
_MIN_GAIN = 0.2  # of the metric; other folds alone can move the estimate by about as much


class Weighing(NamedTuple):
    """The weights of the network's features, and the dev set's metric from 0 to 100."""

    weights: dict[str, float]
    plain_score: float
    held_out_score: float  # with each line rescored under weights that were fitted without it

    @property
    def is_gain(self) -> bool:
        gain = self.held_out_score - self.plain_score
        return gain >= _MIN_GAIN and self.weights[NEURAL_FEATURES[0]] > 0


def _dev_lists(model: Model, dev: DevSet, metric: str, workers: Workers) -> list[np.ndarray]:
    """Return per line a row for each candidate: its plain score, NEURAL_FEATURES and statistics."""
    recipe = model.recipe
    assert recipe.neural
    names = [name for name in model.feature_names() if name not in NEURAL_FEATURES]
    weights = {name: recipe.weights.get(name, 0.0) for name in names}
    options = OutputOptions(recipe.neural.list_size, distinct=True, min_k=1)
    request = Request(search_settings(), InputOptions(folder="", keeps_tokens=True), options)
    all_weights = weights | dict.fromkeys(NEURAL_FEATURES, 0.0)
    decoder = KBestDecoder(Shared(lambda: model, model), all_weights, request, metric)
    references = [in_model_tokens(recipe, texts) for texts in dev.references]
    lines = decoder.decode_lines(dev.lines, references, Workers(workers.threads))
    lists = []
    for line in workers.progress(lines, "dev lines", len(dev.lines)):
        scores = line.rows[:, : len(names)] @ np.array(list(weights.values()))
        lists.append(np.column_stack([scores - scores[0], line.rows[:, len(names) :]]))
    return [rows.astype(np.float32) for rows in lists]


def weigh_network(model: Model, dev: DevSet, tuning: Tuning, workers: Workers) -> Weighing:
    """Fit the weights of a model's network, and find out by cross-validation what it gains."""
    lists = _dev_lists(model, dev, tuning.metric, workers)

    def pool_of(lines: Sequence[np.ndarray]) -> Pool:
        return Pool.of(lines, STATISTIC_COUNTS[tuning.metric])

    def fit(lines: Sequence[np.ndarray]) -> np.ndarray:
        # Two weights are few enough for MERT. Minimum risk's penalty would keep them too small.
        mert = replace(tuning, optimizer="mert", iterations=_MERT_RUNS)
        weights = tune_on_pool(pool_of(lines), _PLAIN, mert, workers.threads)
        scale = max(weights[0], abs(weights).max() / _MAX_WEIGHT)
        return np.array([1.0, *weights[1:] / scale])

    plain_totals = pool_of(lists).best_totals(_PLAIN).copy()
    held_out_totals = np.zeros(len(plain_totals))
    for fold in range(min(_FOLDS, len(lists))):
        others = [rows for line, rows in enumerate(lists) if line % _FOLDS != fold]
        weights = fit(others) if others else _PLAIN
        held_out_totals += pool_of(lists[fold::_FOLDS]).best_totals(weights)
    scores = (100 * metric_value(sums, math.inf) for sums in (plain_totals, held_out_totals))
    return Weighing(dict(zip(NEURAL_FEATURES, fit(lists)[1:].tolist())), *scores)
