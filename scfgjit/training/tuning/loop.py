"""Tuning: decode the dev set, merge the k-best lists, fit the weights, and again."""

from __future__ import annotations

import dataclasses
import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.decoding.decoder import Ask, Decoder, feature_matrix
from scfgjit.decoding.filtering import filtered
from scfgjit.decoding.loading import search_settings
from scfgjit.decoding.notices import with_notices
from scfgjit.formats.files import tokens
from scfgjit.jobs.workers import Workers
from scfgjit.model.model import Model
from scfgjit.training.settings import Tuning
from scfgjit.training.tuning.mert import mert
from scfgjit.training.tuning.mira import mira
from scfgjit.training.tuning.pool import STATISTICS, Pool, bleu_statistics

_OPTIMIZERS = {"mert": mert, "mira": mira}
_SETTLED = 0.02  # an iteration that adds less than this share of the pool is the last


class Tuned(NamedTuple):
    weights: dict[str, float]
    bleu: float  # on the dev set, from 0 to 100
    first_bleu: float


def tune(
    model: Model,
    lines: Sequence[str],
    references: Sequence[Sequence[str]],
    tuning: Tuning,
    workers: Workers,
) -> Tuned:
    """The weights of the iteration with the best dev BLEU, which may be the model's own."""
    threads, progress = workers.threads, workers.progress
    model = filtered(model, lines)  # each iteration builds a new cost table
    names = [name for name in model.feature_names() if name not in model.recipe.untuned]
    weights = np.array([model.recipe.weights.get(name, 0.0) for name in names])
    rng, numbers = np.random.default_rng(tuning.seed), dict[str, int]()

    def encode(texts: Sequence[str]) -> Ragged:
        return Ragged.from_rows(
            [[numbers.setdefault(w, len(numbers)) for w in tokens(text)] for text in texts]
        )

    if language := model.recipe.raw_target:  # compare tokens, as joining each list would be slow
        from scfgjit.text.tokenizer import RawText

        references = [RawText(language).lowercased(texts) for texts in references]
        model = dataclasses.replace(
            model, recipe=dataclasses.replace(model.recipe, raw_target=None)
        )
    encoded = [encode(texts) for texts in zip(*references)]
    entries = [np.zeros((0, len(names) + STATISTICS), np.float32)] * len(lines)
    history: list[tuple[float, np.ndarray]] = []
    for iteration in range(tuning.iterations + 1):
        model = model.adjusted(dict(zip(names, weights.tolist())), model.recipe.limits)
        decoder = Decoder(model, search_settings(tuning.beam))
        k = tuning.nbest if iteration < tuning.iterations else 1
        before, firsts = sum(map(len, entries)), []
        results = decoder._decode_all(lines, Ask(k, True), threads)
        results = results if iteration else with_notices(results)
        for number, decoded in enumerate(progress(results, "dev lines", len(lines))):
            found = decoded.translations
            statistics = bleu_statistics(
                encode([t.text.lower() if language else t.text for t in found]), encoded[number]
            )
            rows = np.hstack([feature_matrix(found, names), statistics], dtype=np.float32)
            firsts.append(rows[:1])
            entries[number] = np.unique(np.vstack([entries[number], rows]), axis=0)
        history.append((100 * Pool.of(firsts).bleu(weights), weights))
        logging.getLogger("scfgjit").info(
            f"tuning iteration {iteration}: dev BLEU {history[-1][0]:.2f}"
        )
        if iteration == tuning.iterations or sum(map(len, entries)) - before < _SETTLED * before:
            break
        weights = _OPTIMIZERS[tuning.optimizer](Pool.of(entries), weights, rng, threads)
    bleu, weights = max(history, key=lambda step: step[0])
    return Tuned(dict(zip(names, weights.tolist())), bleu, history[0][0])
