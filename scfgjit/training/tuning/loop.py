"""Tuning: decode the dev set, merge the k-best lists, fit the weights, and again."""

from __future__ import annotations

import dataclasses
import logging
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.decoding.candidates import feature_matrix
from scfgjit.decoding.engine import Engine, Reading, Request
from scfgjit.decoding.filtering import filtered
from scfgjit.decoding.loading import search_settings
from scfgjit.decoding.notices import with_notices
from scfgjit.formats.files import tokens
from scfgjit.jobs.workers import Workers
from scfgjit.model.model import Model
from scfgjit.search.searcher import Ask
from scfgjit.text import doubts
from scfgjit.text.markup import read_markup
from scfgjit.training.settings import Tuning
from scfgjit.training.tuning.mert import mert
from scfgjit.training.tuning.mira import mira
from scfgjit.training.tuning.objective import (
    about_outcome,
    bleu_name,
    obstacle,
    usable_order,
    with_order,
)
from scfgjit.training.tuning.pool import STATISTICS, Pool, bleu_statistics

_OPTIMIZERS = {"mert": mert, "mira": mira}
_SETTLED = 0.02  # an iteration that adds less than this share of the pool is the last


class Tuned(NamedTuple):
    weights: dict[str, float]
    bleu: float  # on the dev set, from 0 to 100
    first_bleu: float
    metric: str  # BLEU, or one with shorter n-grams
    warnings: list[str]  # all that was said against it


def _tunable(model: Model, lines: Sequence[str]) -> list[str]:
    names = model.feature_names()
    if any(read_markup(line).grammars for line in lines):  # only the weights know their features
        names = list(dict.fromkeys([*names, *model.recipe.weights]))
    return [name for name in names if name not in model.recipe.untuned]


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
    names, log, warnings = _tunable(model, lines), logging.getLogger("scfgjit"), list[str]()
    weights = np.array([model.recipe.weights.get(name, 0.0) for name in names])
    rng, numbers = np.random.default_rng(tuning.seed), dict[str, int]()

    def encode(texts: Sequence[str]) -> Ragged:
        return Ragged.from_rows(
            [[numbers.setdefault(w, len(numbers)) for w in tokens(text)] for text in texts]
        )

    def warn(found: Iterable[str]) -> None:
        for doubt in found:
            warnings.append(f"dev set: {doubt}")
            log.warning(warnings[-1])

    warn(doubts.about_test_set(lines, references))
    if language := model.recipe.raw_target:  # compare tokens, as joining each list would be slow
        from scfgjit.text.tokenizer import RawText

        references = [RawText(language).lowercased(texts) for texts in references]
        model = dataclasses.replace(
            model, recipe=dataclasses.replace(model.recipe, raw_target=None)
        )
    warn(doubts.about_references(references, "segment it as the model's output is"))
    longest = doubts.usual_order(references)
    encoded = [encode(texts) for texts in zip(*references)]
    entries = [np.zeros((0, len(names) + STATISTICS), np.float32)] * len(lines)
    history: list[tuple[list[np.ndarray], np.ndarray, list[str]]] = []  # bests, weights, texts
    for iteration in range(tuning.iterations + 1):
        model = model.adjusted(dict(zip(names, weights.tolist())), model.recipe.limits)
        k = tuning.nbest if iteration < tuning.iterations else 1
        before, firsts, bests = sum(map(len, entries)), [], []
        request = Request(search_settings(tuning.beam), Reading(folder=""), Ask(k, True))
        decoding = Engine(model).decode_all(lines, request, threads)
        results = decoding if iteration else with_notices(decoding)
        for number, decoded in enumerate(progress(results, "dev lines", len(lines))):
            found = decoded.candidates
            texts = [t.text.lower() if language else t.text for t in found]
            statistics = bleu_statistics(encode(texts), encoded[number])
            rows = np.hstack([feature_matrix(found, names), statistics], dtype=np.float32)
            firsts.append(rows[:1].copy())
            bests.append(texts[0])
            entries[number] = np.unique(np.vstack([entries[number], rows]), axis=0)
        history.append((firsts, weights, bests))
        order = usable_order(entries, longest)
        bleus = [100 * Pool.of(with_order(own, order)).bleu(w) for own, w, _ in history]
        log.info(f"tuning iteration {iteration}: dev {bleu_name(order)} {bleus[-1]:.2f}")
        is_settled = sum(map(len, entries)) - before < _SETTLED * before
        if (cause := obstacle(entries, tuning)) or iteration == tuning.iterations or is_settled:
            break
        pool = Pool.of(with_order(entries, order))
        weights = _OPTIMIZERS[tuning.optimizer](pool, weights, rng, threads)
    _, weights, bests = history[int(np.argmax(bleus))]
    warn(doubts.about_translations(bests, references))
    warn(about_outcome(bleus, order, cause))
    return Tuned(
        dict(zip(names, weights.tolist())), max(bleus), bleus[0], bleu_name(order), warnings
    )
