"""`scfgjit.tune`, which fits the weights of a model or of the user's own k-best lists."""

from __future__ import annotations

import dataclasses
import logging
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from scfgjit.core.errors import ScfgjitError
from scfgjit.core.recipe import Recipe
from scfgjit.decoding.argument_checks import require_known
from scfgjit.decoding.decoder import Decoder, parts_of
from scfgjit.decoding.loading import ModelRequest, Weights, warn_of_unused_weights
from scfgjit.decoding.rescoring.metric_units import MetricUnits
from scfgjit.decoding.rescoring.user_rescorer import UserRescorer
from scfgjit.formats.io.text_arguments import Text
from scfgjit.jobs.threads import thread_count
from scfgjit.jobs.workers import Workers
from scfgjit.results.translation import Translation
from scfgjit.toolkit.arguments import GivenModel, lines_in, open_given, parallel_texts
from scfgjit.toolkit.user_lists import Hypothesis, lists_from_argument
from scfgjit.training.settings import Tuning
from scfgjit.training.tuning import loop
from scfgjit.training.tuning.fixed_lists import tune_on_pool
from scfgjit.training.tuning.metrics import STATISTIC_COUNTS, metric_value, statistics_for
from scfgjit.training.tuning.objective import metric_name
from scfgjit.training.tuning.pool import Pool

_MAX_LIST_FEATURES = 10_000  # Each takes a column in every row of the pool.
_log = logging.getLogger("scfgjit")


def _log_outcome(metric: str, before: float, after: float) -> None:
    _log.info(f"dev {metric}: {after:.2f}, from {before:.2f}")


def _tune_lists(
    lists: list[list[Hypothesis]],
    references: list[list[str]],
    weights: dict[str, float],
    tuning: Tuning,
    threads: int,
) -> dict[str, float]:
    names = list(dict.fromkeys(name for each in lists for _, features in each for name in features))
    if not 0 < len(names) <= _MAX_LIST_FEATURES:
        raise ScfgjitError(
            f"the lists have {len(names):,} features, not 1 to {_MAX_LIST_FEATURES:,}"
        )
    if 2 * sum(len({text for text, _ in each}) for each in lists) < sum(map(len, lists)):
        _log.warning(
            "most texts in the lists are repeats, so the weights will be poor; use distinct ones"
        )
    units, matrices = MetricUnits(Recipe("moses")), []
    for hypotheses, its_references in zip(lists, zip(*references)):
        texts = [text for text, _ in hypotheses]
        rows = [units.of_texts(tuning.metric, each) for each in (texts, its_references)]
        values = [[features.get(name, 0.0) for name in names] for _, features in hypotheses]
        matrices.append(np.hstack([values, statistics_for(tuning.metric)(*rows)], dtype=np.float32))
    pool = Pool.of(matrices, STATISTIC_COUNTS[tuning.metric])
    start = np.array([weights.get(name, 0.0) for name in names])
    tuned = tune_on_pool(pool, start, tuning, threads)
    scores = (100 * metric_value(pool.best_totals(each), math.inf) for each in (start, tuned))
    _log_outcome(metric_name(tuning.metric), *scores)
    return weights | dict(zip(names, tuned.tolist()))


def tune(
    model: GivenModel | None = None,
    source: Text | None = None,
    reference: Text | Sequence[Text] | None = None,
    *,
    rescorers: Sequence[Callable[[str, Sequence[Translation]], Any]] | None = None,
    lists: Any = None,
    weights: Weights | None = None,
    threads: int = 0,
    **options: Any,
) -> dict[str, float]:
    """Fit weights to a dev set, and return them for `load(weights=...)`. The model is not changed.

    Tuning starts from the model's weights, overridden by `weights`, and returns those if it finds
    none that are better. `rescorers` are as in `load`, and default to a decoder's own. In place of
    a model and a source, `lists` may give a k-best list for each reference. `options` are the other
    flags of `scfgjit tune`, such as `metric`, which defaults to the model's.
    """
    require_known("tune", options, [field.name for field in dataclasses.fields(Tuning)])
    start, threads = ModelRequest(weights=weights).given_weights(), thread_count(threads)
    has_model = model is not None and source is not None and lists is None
    has_lists = lists is not None and model is None and source is None
    if has_lists and rescorers:
        raise ScfgjitError("rescorers need a model; with lists, add their values to the features")
    if reference is None or not (has_model or has_lists):
        raise ScfgjitError("tune takes a reference, and either a model with a source, or lists")
    if model is None or source is None:
        checked = lists_from_argument(lists)
        references = parallel_texts("reference", reference, len(checked))
        return _tune_lists(checked, references, start, Tuning(**options), threads)
    lines = lines_in("source", source)
    references = parallel_texts("reference", reference, len(lines))
    if rescorers is None and isinstance(model, Decoder):
        rescorers = parts_of(model)[1]
    functions = UserRescorer.all_of(rescorers, needs_weights=False)
    opened = open_given(model)
    opened = opened.with_weights_and_limits(start, opened.recipe.limits)
    options.setdefault("metric", opened.recipe.tuning_metric)
    if functions:  # They are tuned on lists of the length that they will get in decoding.
        options.setdefault("nbest", max(each.list_size for each in functions))
    tuning = Tuning(**options)
    tuned = loop.tune(opened, lines, references, tuning, Workers(threads), rescorers=functions)
    _log_outcome(tuned.metric, tuned.starting_score, tuned.dev_score)
    old_weights = {name: opened.recipe.weights.get(name, 0.0) for name in opened.feature_names()}
    warn_of_unused_weights(start, [*old_weights, *tuned.weights])
    return old_weights | tuned.weights
