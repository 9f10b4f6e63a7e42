"""Tuning: decode the dev set, merge the k-best lists, fit the weights, and again."""

from __future__ import annotations

import functools
import itertools
import logging
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scfgjit.core.mapped import release_all
from scfgjit.decoding.engine import InputOptions, Request
from scfgjit.decoding.loading import search_settings
from scfgjit.decoding.notices import with_notices
from scfgjit.decoding.output.printing import lent
from scfgjit.decoding.rescoring.metric_units import MetricUnits, in_model_tokens
from scfgjit.formats.lattices import score_keys
from scfgjit.jobs.memory import return_freed_memory
from scfgjit.jobs.workers import Shared, Workers
from scfgjit.model.model import Model
from scfgjit.model.storage import shared_model
from scfgjit.search.searcher import OutputOptions
from scfgjit.text import corpus_warnings
from scfgjit.text.markup import read_markup
from scfgjit.training.settings import Tuning
from scfgjit.training.tuning.lists import DecodedLine, Iteration, Lister
from scfgjit.training.tuning.mert import mert
from scfgjit.training.tuning.metrics import BLEU, ORDER, STATISTICS, length_in, value
from scfgjit.training.tuning.mira import mira
from scfgjit.training.tuning.objective import (
    about_outcome,
    metric_name,
    obstacle,
    usable_order,
    with_order,
)
from scfgjit.training.tuning.pool import Pool, merged
from scfgjit.training.tuning.risk import risk

_OPTIMIZERS = {"risk": risk, "mert": mert, "mira": mira}
_PROBED_LINES, _TRUST, _MOST_HALVINGS = 50, 0.15, 5
_SETTLED = 0.02  # an iteration that adds less than this share of the pool is the last
_LUCK = 0.015  # of the best score


class Tuned(NamedTuple):
    weights: dict[str, float]
    bleu: float  # on the dev set, from 0 to 100
    first_bleu: float
    metric: str  # BLEU, or one with shorter n-grams
    warnings: list[str]  # all that was said against it


def _arc_weights(model: Model, lines: Sequence[str], tuning: Tuning) -> dict[str, float]:
    """For the scores of the lattices. A first one that has no weight starts with the LM's."""
    recipe = model.recipe
    if not (tuning.lattice or recipe.lattices or recipe.detects_lattices()):
        return {}
    keys = score_keys(lines)
    first = recipe.with_features({"": 1.0}).weights[""]
    starts = {recipe.arc_feature(key): first * (key == 0) for key in keys}
    return {name: recipe.weights.get(name, start) for name, start in starts.items()}


def _tunable(model: Model, lines: Sequence[str], more: Iterable[str]) -> list[str]:
    names = list(dict.fromkeys([*model.feature_names(), *more]))
    if any(read_markup(line).grammars for line in lines):  # only the weights know their features
        names = list(dict.fromkeys([*names, *model.recipe.weights]))
    return [name for name in names if name not in model.recipe.untuned]


def chosen(values: Sequence[float], optimizer: str) -> int:
    """Minimum risk converges, so an earlier iteration that is a little better was only lucky."""
    best = int(np.argmax(values))
    least = values[best] * (1 - _LUCK)
    later = [n for n in range(best, len(values)) if values[n] > max(least, values[0])]
    return max(later) if later and optimizer == "risk" else best


def tune(
    model: Model,
    lines: Sequence[str],
    references: Sequence[Sequence[str]],
    tuning: Tuning,
    workers: Workers,
    folder: Path | None = None,
) -> Tuned:
    """The weights of the best iteration, which may be the model's own.

    `folder` keeps each iteration's lists, for a later call with the same arguments.
    """
    if folder is not None:
        shared = shared_model(model, workers, folder / "model")
        return _tune(shared, lines, references, tuning, workers, folder)
    with lent(model, workers) as shared:
        return _tune(shared, lines, references, tuning, workers, None)


def _tune(
    model: Shared[Model],
    lines: Sequence[str],
    references: Sequence[Sequence[str]],
    tuning: Tuning,
    workers: Workers,
    folder: Path | None,
) -> Tuned:
    recipe, arc_weights = model().recipe, _arc_weights(model(), lines, tuning)
    names, first_weights = _tunable(model(), lines, arc_weights), recipe.weights | arc_weights
    depth = STATISTICS[tuning.metric]
    log, warnings = logging.getLogger("scfgjit"), list[str]()

    def warn(found: Iterable[str]) -> None:
        for doubt in found:
            warnings.append(f"dev set: {doubt}")
            log.warning(warnings[-1])

    @functools.lru_cache(1)  # a reduced model takes seconds, and a probe's weights are used again
    def weighted(*weights: float) -> tuple[Shared[Model], dict[str, float]]:
        named = dict(zip(names, weights))
        return model.kept_here(model().adjusted(named, recipe.limits)), named

    def listed(weights: np.ndarray, k: int, own: slice = slice(None)) -> Iterator[DecodedLine]:
        here = os.getcwd() if workers.scheduler else ""
        reading = InputOptions(folder=here, keeps_tokens=True, lattices=tuning.lattice)
        request = Request(search_settings(tuning.beam), reading, OutputOptions(k, True))
        lister = Lister(*weighted(*weights.tolist()), request, tuning.metric)
        return lister.all(lines[own], [texts[own] for texts in references], workers)

    def decode(iteration: int, weights: np.ndarray) -> Iteration:
        return_freed_memory()
        results = listed(weights, tuning.nbest if iteration < tuning.iterations else 1)
        results = results if iteration else with_notices(results)
        lists, bests, _ = zip(*workers.progress(results, "dev lines", len(lines)))
        return Iteration(weights, list(lists), list(bests))

    def trusted(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """As much of the step as leaves a few lines about as long as the lists promise."""
        own = slice(None, None, len(lines) // _PROBED_LINES + 1)
        pool = Pool.of(entries[own], depth)
        for _ in range(_MOST_HALVINGS):
            found = sum(length_in(line.rows[0, -depth:]) for line in listed(new, 1, own))
            if abs(found - (promised := length_in(pool.totals(new)))) <= _TRUST * promised:
                break
            new = (old + new) / 2
        return new

    def fit(iteration: int) -> np.ndarray:
        if iteration == 0:
            start = np.array([first_weights.get(name, 0.0) for name in names])
            if tuning.optimizer != "risk" or not tuning.seed:
                return start
            # That optimiser draws nothing, so the seed moves where it starts.
            return start * np.random.default_rng(tuning.seed).uniform(0.5, 1.5, len(names))
        release_all()  # the model's pages make way for the pool
        return_freed_memory()
        pool = Pool.of(with_order(entries, order), depth)
        rng = np.random.default_rng([tuning.seed, iteration])
        found = _OPTIMIZERS[tuning.optimizer](pool, history[-1].weights, rng, workers.threads)
        return trusted(history[-1].weights, found) if tuning.optimizer == "risk" else found

    warn(corpus_warnings.about_test_set(lines, references))
    references = [in_model_tokens(recipe, texts) for texts in references]
    plain = [list(map(MetricUnits(recipe).plain, texts)) for texts in references]
    if depth == BLEU:
        warn(corpus_warnings.about_references(plain, "segment it as the model's output is"))
    order = longest = corpus_warnings.usual_order(plain) if depth == BLEU else ORDER
    entries = [np.zeros((0, len(names) + depth), np.float32)] * len(lines)
    history: list[Iteration] = []  # with only the first of each list
    done = len(list(folder.glob("lists-*.npz"))) if folder else 0  # these would mislead the clock
    left = range(done, tuning.iterations + 1)
    shown = workers.progress(left, "tuning iterations", len(left))
    for iteration in itertools.chain(range(done), shown):
        path = folder / f"lists-{iteration}.npz" if folder else None
        kept = Iteration.load(path) if path else None
        this = kept or decode(iteration, fit(iteration))
        if path and not kept:
            this.save(path)
        before = sum(map(len, entries))
        for number, rows in enumerate(this.lists):
            entries[number] = merged(entries[number], rows)
        history.append(this._replace(lists=[rows[:1].copy() for rows in this.lists]))
        order = usable_order(entries, longest) if depth == BLEU else ORDER
        totals = [
            Pool.of(with_order(own.lists, order), depth).totals(own.weights) for own in history
        ]
        bleus, name = (
            [100 * value(own, math.inf) for own in totals],
            metric_name(tuning.metric, order),
        )
        score = f"dev {name} {bleus[-1]:.2f}"
        log.info(f"tuning iteration {iteration}: {score}{' (kept)' if kept else ''}")
        is_settled = sum(map(len, entries)) - before < _SETTLED * before
        if (cause := obstacle(entries, tuning)) or is_settled:
            break
    guarded = list(map(value, totals))
    weights, _, bests = history[best := chosen(guarded, tuning.optimizer)]
    warn(corpus_warnings.about_translations(bests, plain))
    warn(about_outcome(guarded, name, cause))
    return Tuned(dict(zip(names, weights.tolist())), bleus[best], bleus[0], name, warnings)
