"""Choose the order of BLEU that tuning can use, and explain why tuning may get nowhere.

On a tiny or badly matched dev set no 4-gram matches, and BLEU is 0 whatever the weights. Tuning
then falls back on BLEU-2 or BLEU-1. In this module `lists` has a matrix for each sentence, whose
rows are hypotheses: feature values followed by the statistics of `metrics.py`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from scfgjit.training.settings import Tuning
from scfgjit.training.tuning.metrics import BLEU_ORDER, BLEU_STATISTICS, STATISTIC_COUNTS

_ORDERS = (BLEU_ORDER, 2, 1)  # `with_bleu_order` works only for divisors of BLEU_ORDER


def metric_name(metric: str, order: int = BLEU_ORDER) -> str:
    """Return the name that messages use: "chrF", "BLEU", "BLEU-2" or "BLEU-1"."""
    if metric == "chrf":
        return "chrF"
    return "BLEU" if order == BLEU_ORDER else f"BLEU-{order}"


def usable_bleu_order(lists: Sequence[np.ndarray], max_order: int) -> int:
    """Return the highest order, up to `max_order`, at which any hypothesis has a match.

    If nothing matches at all, no lower order would help, and the result is BLEU's usual order.
    """
    # Sum the statistics of all hypotheses. The first of them are the matches, by order.
    matches = sum(rows[:, -BLEU_STATISTICS:].sum(axis=0) for rows in lists)
    for order in _ORDERS:
        if order <= max_order and np.take(matches, order - 1):
            return order
    return BLEU_ORDER


def with_bleu_order(lists: Sequence[np.ndarray], order: int) -> Sequence[np.ndarray]:
    """Rewrite the statistics so that the formula of BLEU-4 gives BLEU of a lower order.

    The lower orders are repeated in place of the higher ones, which keeps their geometric mean.
    """
    if order == BLEU_ORDER:
        return lists
    feature_count = lists[0].shape[1] - BLEU_STATISTICS
    match_columns = feature_count + np.arange(BLEU_ORDER) % order
    ngram_columns = match_columns + BLEU_ORDER
    columns = [*range(feature_count), *match_columns, *ngram_columns, -1]  # -1: reference length
    return [rows[:, columns] for rows in lists]


def why_untunable(lists: Sequence[np.ndarray], tuning: Tuning) -> str | None:
    """Return the reason why no weights can beat any others on these lists, or None if some can."""
    if tuning.iterations == 0:
        return "--iterations is 0"
    if all(len(rows) == 1 for rows in lists):
        if tuning.nbest == 1:
            return "--nbest 1 leaves no choice of translations"
        return "the k-best lists never vary, as the model has one translation for each line"
    feature_columns = slice(-STATISTIC_COUNTS[tuning.metric])
    if not any((rows[:, feature_columns] != rows[0, feature_columns]).any() for rows in lists):
        return "no feature differs between the translations of a line"
    return None


def outcome_warnings(values: Sequence[float], name: str, cause: str | None) -> Iterator[str]:
    """Yield warnings about a finished tuning.

    `values` has the metric of each iteration, `name` is from `metric_name`, and `cause` is from
    `why_untunable`.
    """
    family, _, lower_order = name.partition("-")
    if cause:
        yield f"nothing to tune: {cause}; the weights are unchanged"
    elif max(values) == 0:
        yield f"{family} was 0 in every iteration, so the weights are unchanged"
    elif max(values) == values[0]:
        yield "no iteration beat the starting weights, so they are unchanged"
    if lower_order:
        yield f"too few 4-grams can match, so the measure was {name}, not BLEU"
