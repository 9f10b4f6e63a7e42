"""Which BLEU the k-best lists let tuning climb, and why it may get nowhere.

`entries` has, per sentence, rows of features followed by statistics.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from scfgjit.training.settings import Tuning
from scfgjit.training.tuning.metrics import BLEU, ORDER, STATISTICS

_ORDERS = (ORDER, 2, 1)  # those that divide it


def metric_name(metric: str, order: int) -> str:
    if metric == "chrf":
        return "chrF"
    return "BLEU" if order == ORDER else f"BLEU-{order}"


def usable_order(entries: Sequence[np.ndarray], longest: int) -> int:
    """Without a match of the longest n-grams, BLEU is 0 whatever the weights."""
    matches = sum(rows[:, -BLEU:].sum(axis=0) for rows in entries)
    return next((n for n in _ORDERS if n <= longest and np.take(matches, n - 1)), ORDER)


def with_order(entries: Sequence[np.ndarray], order: int) -> Sequence[np.ndarray]:
    """Repeats the lower orders in place of the higher, which leaves their geometric mean."""
    if order == ORDER:
        return entries
    matches = np.arange(ORDER) % order - BLEU
    columns = [*range(entries[0].shape[1] - BLEU), *matches, *matches + ORDER, -1]
    return [rows[:, columns] for rows in entries]


def obstacle(entries: Sequence[np.ndarray], tuning: Tuning) -> str | None:
    """Why no weights can be better than others on these lists."""

    def varies(columns: slice) -> bool:
        return any((rows[:, columns] != rows[0, columns]).any() for rows in entries)

    if tuning.iterations == 0:
        return "--iterations is 0"
    if all(len(rows) == 1 for rows in entries):
        if tuning.nbest == 1:
            return "--nbest 1 leaves no choice of translations"
        return "the k-best lists never vary, as the model has one translation for each line"
    if not varies(slice(-STATISTICS[tuning.metric])):
        return "no feature differs between the translations of a line"
    return None


def about_outcome(values: Sequence[float], name: str, cause: str | None) -> Iterator[str]:
    if cause:
        yield f"nothing to tune: {cause}; the weights are unchanged"
    elif max(values) == 0:
        yield f"{name[:4]} was 0 in every iteration, so the weights are unchanged"
    elif max(values) == values[0]:
        yield "no iteration beat the starting weights, so they are unchanged"
    if "-" in name:
        yield f"too few 4-grams can match, so the measure was {name}, not BLEU"
