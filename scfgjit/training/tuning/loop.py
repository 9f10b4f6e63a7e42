"""The outer loop of tuning, like Moses' mert-moses.pl.

Each iteration decodes the dev set into k-best lists, merges them into a pool with all earlier
lists, and fits new weights to the pool by minimum risk, MERT or MIRA. Iteration 0 decodes with the
model's starting weights. The loop ends after a set number of iterations, or when it has converged.
Minimum risk takes ever shorter steps, so there a line is searched again only if the step can matter
to it (`reuse.py`).

A list is a matrix with a *row* for each hypothesis: its feature values, followed by its sufficient
statistics for the metric. A model's *recipe* holds its weights and other settings. A
`Shared[Model]` is a handle that remote workers can open too; calling it gives the model.
"""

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

from scfgjit.core.mapped import release_all_pages
from scfgjit.decoding.engine import Engine, InputOptions, Request
from scfgjit.decoding.loading import search_settings
from scfgjit.decoding.notices import with_notices
from scfgjit.decoding.output.printing import sharing_model
from scfgjit.decoding.rescoring.metric_units import MetricUnits, in_model_tokens
from scfgjit.decoding.rescoring.user_rescorer import UserRescorer
from scfgjit.formats.lattices import score_keys
from scfgjit.jobs.memory import return_freed_memory
from scfgjit.jobs.workers import Shared, Workers
from scfgjit.model.model import Model
from scfgjit.model.storage import shared_model
from scfgjit.search.options import OutputOptions
from scfgjit.text import corpus_warnings
from scfgjit.text.markup import read_markup
from scfgjit.training.settings import Tuning
from scfgjit.training.tuning import beam_choice
from scfgjit.training.tuning.lists import DecodedLine, Iteration, KBestDecoder
from scfgjit.training.tuning.mert import mert
from scfgjit.training.tuning.metrics import (
    BLEU_ORDER,
    STATISTIC_COUNTS,
    hypothesis_length,
    metric_value,
)
from scfgjit.training.tuning.mira import mira
from scfgjit.training.tuning.objective import (
    metric_name,
    outcome_warnings,
    usable_bleu_order,
    why_untunable,
    with_bleu_order,
)
from scfgjit.training.tuning.pool import Pool, merge_lists
from scfgjit.training.tuning.reuse import LastSearch, scores_under
from scfgjit.training.tuning.risk import risk

OPTIMIZER_BY_NAME = {"risk": risk, "mert": mert, "mira": mira}

# MERT and MIRA have converged when an iteration adds less than this share to the pool.
_MIN_POOL_GROWTH = 0.02
# Minimum risk has converged when it changes the weights by less than this share of their L1 norm.
# Under chrF a penalty keeps the steps short, so a short step says less.
_MIN_STEP = {"bleu": 0.1, "chrf": 0.05}
_NOISE_SHARE = 0.015  # an iteration within this share of the best score counts as equally good

# Under minimum risk, each change of weights is checked by decoding a sample of the dev set.
_MAX_SAMPLE_LINES = 50
_LENGTH_TOLERANCE = 0.15  # the share by which the output's length may miss the pool's prediction
_MAX_HALVINGS = 5  # how often a change that fails the check may be halved


class Tuned(NamedTuple):
    """The outcome of tuning, which a model folder also keeps as JSON."""

    weights: dict[str, float]
    dev_score: float  # the dev set's score by `metric` under `weights`, from 0 to 100
    starting_score: float  # the same score under the starting weights
    metric: str  # "BLEU", "BLEU-2", "BLEU-1" or "chrF"
    warnings: list[str]  # about the dev set and the outcome; they have been logged already
    beam: int | None = None  # the default beam for the model, if one was chosen


def _arc_weights(model: Model, lines: Sequence[str], tuning: Tuning) -> dict[str, float]:
    """Return starting weights for the scores on the arcs of input lattices, if there are any.

    Where the model has no weight, the first score starts with the LM's weight and the rest with 0.
    """
    recipe = model.recipe
    if not (tuning.lattice or recipe.lattice.lines or recipe.detects_lattices()):
        return {}
    keys = score_keys(lines)  # each score's name, or its position on the arc if it has no name
    # New weights are relative to the LM's, so a nameless dummy feature at 1.0 gets the LM's weight.
    lm_weight = recipe.with_new_features({"": 1.0}).weights[""]
    defaults = {recipe.arc_feature_name(key): lm_weight * (key == 0) for key in keys}
    return {name: recipe.weights.get(name, default) for name, default in defaults.items()}


def _tunable_features(model: Model, lines: Sequence[str], arc_features: Iterable[str]) -> list[str]:
    names = [*model.feature_names(), *arc_features]
    if any(read_markup(line).grammars for line in lines):
        # The model knows the features of per-sentence grammars only by their weights.
        names.extend(model.recipe.weights)
    return [
        name for name in dict.fromkeys(names) if name not in model.recipe.kbest.untuned_features
    ]


def choose_iteration(values: Sequence[float], optimizer: str) -> int:
    """Return the iteration whose weights to keep, given the dev set's score in each.

    This is the best iteration, except under minimum risk. Minimum risk converges, so an earlier
    iteration that is a little better was only lucky. The choice is then the last iteration that is
    nearly as good as the best and beats the starting weights.
    """
    best = int(np.argmax(values))
    if optimizer != "risk":
        return best
    threshold = max(values[best] * (1 - _NOISE_SHARE), values[0])
    return max((n for n in range(best, len(values)) if values[n] > threshold), default=best)


def tune(
    model: Model,
    lines: Sequence[str],
    references: Sequence[Sequence[str]],
    tuning: Tuning,
    workers: Workers,
    folder: Path | None = None,
    chooses_beam: bool = False,
    rescorers: Sequence[UserRescorer] = (),
) -> Tuned:
    """Fit the model's weights to a dev set. If no iteration improves on them, they stay.

    `references[r][n]` is reference r of line n. `folder` keeps each iteration's k-best lists, so
    that a later call with the same arguments can resume. With `chooses_beam`, a dev set that is
    long enough also decides the model's default beam. The features of `rescorers` are tuned too.
    """
    if folder is not None:
        shared = shared_model(model, workers, folder / "model")
        return _Tuner(shared, lines, references, tuning, workers, rescorers).run(
            folder, chooses_beam
        )
    with sharing_model(model, workers) as shared:
        return _Tuner(shared, lines, references, tuning, workers, rescorers).run(None, chooses_beam)


class _Tuner:
    """One run of tuning. Weights are arrays here, in the order of `feature_names`."""

    def __init__(
        self,
        model: Shared[Model],
        lines: Sequence[str],
        references: Sequence[Sequence[str]],
        tuning: Tuning,
        workers: Workers,
        rescorers: Sequence[UserRescorer] = (),
    ) -> None:
        self.model, self.lines, self.tuning, self.workers = model, lines, tuning, workers
        recipe = model().recipe
        arc_weights = _arc_weights(model(), lines, tuning)
        self.feature_names = _tunable_features(model(), lines, arc_weights)
        self.rescorers = rescorers
        if rescorers:  # They name their features only when they are called.
            Engine(model()).decode(lines[0], self._request(k=1, beam=tuning.beam))
            named = (name for rescorer in rescorers for name in rescorer.feature_names)
            self.feature_names = list(dict.fromkeys([*self.feature_names, *named]))
        self.model_weights = recipe.weights | arc_weights
        self.statistic_count = STATISTIC_COUNTS[tuning.metric]

        self.warnings: list[str] = []
        self._warn(corpus_warnings.evaluation_set_warnings(lines, references))
        self.references = [in_model_tokens(recipe, texts) for texts in references]
        self.plain_references = [  # as plain words, for the warnings that compare texts
            list(map(MetricUnits(recipe).as_words, texts)) for texts in self.references
        ]
        self.max_bleu_order = BLEU_ORDER  # lower if nearly all references are very short
        if tuning.metric == "bleu":
            remedy = "segment it as the model's output is"
            self._warn(corpus_warnings.reference_warnings(self.plain_references, remedy))
            self.max_bleu_order = corpus_warnings.usable_bleu_order(self.plain_references)
        self.bleu_order = self.max_bleu_order  # lower while no n-gram of that order has a match

        # Per line, the distinct hypotheses of all iterations, as rows of features and statistics.
        no_rows = np.zeros((0, len(self.feature_names) + self.statistic_count), np.float32)
        self.merged_lists = [no_rows] * len(lines)
        self.history: list[Iteration] = []  # with only the best hypothesis of each list
        self.searches: dict[int, LastSearch] = {}  # by line
        self._last_reweighted: tuple[dict[str, float], Shared[Model]] | None = None

    def run(self, folder: Path | None, chooses_beam: bool) -> Tuned:
        """Run the iterations, reusing those that `folder` has stored, and choose the weights."""
        for number in self._iteration_numbers(folder):
            path = folder / f"lists-{number}.npz" if folder else None
            stored = Iteration.load(path) if path else None
            iteration = stored or self._decode(number, self._next_weights(number))
            if path and not stored:
                iteration.save(path)
            is_last = self._is_last(number, iteration.weights)
            has_stalled = self._merge(iteration) and self.tuning.optimizer != "risk"

            # All iterations are scored again, because the order of BLEU may have changed.
            totals = [self._pool(past.lists).best_totals(past.weights) for past in self.history]
            scores = [100 * metric_value(sums, max_length_ratio=math.inf) for sums in totals]
            name = metric_name(self.tuning.metric, self.bleu_order)
            remark = " (kept)" if stored else ""
            logging.getLogger("scfgjit").info(
                f"tuning iteration {number}: dev {name} {scores[-1]:.2f}{remark}"
            )
            obstacle = why_untunable(self.merged_lists, self.tuning)
            if obstacle or is_last or has_stalled:
                break

        # The scores that are reported are the standard metric. The choice among iterations also
        # applies chrF's penalty for overlong output.
        penalized = list(map(metric_value, totals))
        chosen = self.history[choose_iteration(penalized, self.tuning.optimizer)]
        search_all = functools.cache(functools.partial(self._search_all, chosen.weights))
        start, beam = self.history[0], None
        if chooses_beam and len(self.lines) >= beam_choice.MIN_LINES:
            is_raw = self.model().recipe.raw.text_recipe is not None
            tolerance = beam_choice.RAW_TOLERANCE if is_raw else beam_choice.TOLERANCE
            beam = beam_choice.choose_beam(lambda beam: self._trial(search_all(beam)), tolerance)
        # The score to report is that of a search of every line, at the model's beam if it has one.
        if beam or not chosen.is_searched.all():
            chosen = search_all(beam or self.tuning.beam)
        if not chooses_beam:
            # Keep the given weights if they win. The choice above rested partly on lines that were
            # not searched, and a nonzero seed perturbs the weights of iteration 0.
            if not np.array_equal(start.weights, self._given_weights()):
                start = self._search_all(self._given_weights(), self.tuning.beam)
            if metric_value(self._totals(chosen)) < metric_value(self._totals(start)):
                chosen, penalized = start, [metric_value(self._totals(start))]
        self._warn(corpus_warnings.translation_warnings(chosen.bests, self.plain_references))
        self._warn(outcome_warnings(penalized, name, obstacle))
        score, starting_score = self._trial(chosen).metric, self._trial(start).metric
        return Tuned(self._named(chosen.weights), score, starting_score, name, self.warnings, beam)

    def _iteration_numbers(self, folder: Path | None) -> Iterator[int]:
        """Return the numbers of all iterations, with a progress meter for those still to decode.

        Stored iterations take no time, and would spoil the meter's estimate of the time left.
        """
        stored_count = len(list(folder.glob("lists-*.npz"))) if folder else 0
        remaining = range(stored_count, self.tuning.iterations + 1)
        metered = self.workers.progress(remaining, "tuning iterations", len(remaining))
        return itertools.chain(range(stored_count), metered)

    def _warn(self, messages: Iterable[str]) -> None:
        for message in messages:
            self.warnings.append(f"dev set: {message}")
            logging.getLogger("scfgjit").warning(self.warnings[-1])

    def _named(self, weights: np.ndarray) -> dict[str, float]:
        return dict(zip(self.feature_names, weights.tolist()))

    def _pool(self, lists: Sequence[np.ndarray]) -> Pool:
        """Build a pool whose statistics are for the present order of BLEU."""
        return Pool.of(with_bleu_order(lists, self.bleu_order), self.statistic_count)

    def _is_last(self, number: int, weights: np.ndarray) -> bool:
        """Return whether the next iteration, which has these weights, ends tuning."""
        if number == self.tuning.iterations:
            return True
        if number == 0 or self.tuning.optimizer != "risk":
            return False
        previous = self.history[-1].weights
        return bool(
            abs(weights - previous).sum() < _MIN_STEP[self.tuning.metric] * abs(previous).sum()
        )

    def _merge(self, iteration: Iteration) -> bool:
        """Add an iteration to the pool and the history. Return whether the pool hardly grew."""
        size_before = sum(map(len, self.merged_lists))
        for line, rows in enumerate(iteration.lists):
            self.merged_lists[line] = merge_lists(self.merged_lists[line], rows)
            if iteration.is_searched[line] and self.tuning.optimizer == "risk":
                self.searches[line] = LastSearch(iteration.weights, rows)
        self.history.append(iteration._replace(lists=[rows[:1].copy() for rows in iteration.lists]))
        if self.tuning.metric == "bleu":
            self.bleu_order = usable_bleu_order(self.merged_lists, self.max_bleu_order)
        return sum(map(len, self.merged_lists)) - size_before < _MIN_POOL_GROWTH * size_before

    def _reweighted_model(self, weights: dict[str, float]) -> Shared[Model]:
        """Return the model under these weights.

        The last result is kept: reweighting a scope-reduced model takes seconds, and the weights
        that pass `_shorten_step` are used again at once.
        """
        if self._last_reweighted is None or self._last_reweighted[0] != weights:
            model = self.model()
            reweighted = model.with_weights_and_limits(weights, model.recipe.limits)
            self._last_reweighted = weights, self.model.with_local_value(reweighted)
        return self._last_reweighted[1]

    def _request(self, k: int, beam: int) -> Request:
        # A cluster's workers must look for the files that a line names in our working directory.
        folder = os.getcwd() if self.workers.scheduler else ""
        input_options = InputOptions(folder=folder, keeps_tokens=True, lattices=self.tuning.lattice)
        # Widening the beam to fill a short list would add only translations that are far behind.
        output_options = OutputOptions(k, distinct=True, min_k=1)
        return Request(search_settings(beam), input_options, output_options, None, self.rescorers)

    def _kbest_lists(
        self, weights: np.ndarray, k: int, lines: Sequence[int], beam: int
    ) -> Iterator[DecodedLine]:
        """Decode the lines with these indices into lists of up to k distinct translations."""
        named, request = self._named(weights), self._request(k, beam)
        decoder = KBestDecoder(self._reweighted_model(named), named, request, self.tuning.metric)
        sources, *references = (
            [texts[line] for line in lines] for texts in (self.lines, *self.references)
        )
        return decoder.decode_lines(sources, references, self.workers)

    def _decode(self, number: int, weights: np.ndarray) -> Iteration:
        """Decode the dev set for the iteration with this number."""
        # No weights are fitted after the last iteration, so it needs only the best translations.
        if self._is_last(number, weights):
            return self._search_all(weights, self.tuning.beam)
        is_wanted = np.ones(len(self.lines), bool)
        for line, search in self.searches.items():
            is_wanted[line] = not search.holds_for(weights)
        return self._search(weights, is_wanted, self.tuning.nbest, self.tuning.beam)

    def _search_all(self, weights: np.ndarray, beam: int) -> Iteration:
        """Search every line for its best translation alone."""
        return self._search(weights, np.ones(len(self.lines), bool), k=1, beam=beam)

    def _totals(self, searched: Iteration) -> np.ndarray:
        """Return the summed statistics of an iteration's best translations."""
        return self._pool(searched.lists).best_totals(searched.weights)

    def _trial(self, searched: Iteration) -> beam_choice.Trial:
        """Return the model score and the standard metric of the result of `_search_all`."""
        totals = self._totals(searched)
        model_score = scores_under(np.vstack(searched.lists), searched.weights).sum()
        return beam_choice.Trial(model_score, 100 * metric_value(totals, max_length_ratio=math.inf))

    def _search(self, weights: np.ndarray, is_wanted: np.ndarray, k: int, beam: int) -> Iteration:
        """Search the wanted lines. Each other line gets the best translation that the pool has."""
        return_freed_memory()
        wanted = np.flatnonzero(is_wanted).tolist()
        results = self._kbest_lists(weights, k, wanted, beam)
        if not self.history:  # the decoder's notices about the lines are shown only once
            results = with_notices(results)
        metered = self.workers.progress(results, "dev lines", len(wanted))
        decoded = dict(zip(wanted, metered, strict=True))
        lists, bests = [], []
        for line, rows in enumerate(self.merged_lists):
            if line in decoded:
                lists.append(decoded[line].rows)
                bests.append(decoded[line].best)
            else:
                lists.append(rows[[scores_under(rows, weights).argmax()]])
                bests.append("")
        return Iteration(weights, lists, bests, is_wanted)

    def _given_weights(self) -> np.ndarray:
        return np.array([self.model_weights.get(name, 0.0) for name in self.feature_names])

    def _starting_weights(self) -> np.ndarray:
        weights = self._given_weights()
        if self.tuning.optimizer != "risk" or not self.tuning.seed:
            return weights
        # Minimum risk is deterministic, so a seed other than 0 varies the point where it starts.
        return weights * np.random.default_rng(self.tuning.seed).uniform(0.5, 1.5, len(weights))

    def _next_weights(self, number: int) -> np.ndarray:
        """Return the weights that the iteration with this number decodes with."""
        if number == 0:
            return self._starting_weights()
        release_all_pages()  # the model's mapped pages make way for the pool
        return_freed_memory()
        pool = self._pool(self.merged_lists)
        rng = np.random.default_rng([self.tuning.seed, number])
        old = self.history[-1].weights
        new = OPTIMIZER_BY_NAME[self.tuning.optimizer](pool, old, rng, self.workers.threads)
        return self._shorten_step(old, new) if self.tuning.optimizer == "risk" else new

    def _shorten_step(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """Halve the step from `old` to `new` until the decoder behaves as the pool predicts.

        K-best lists say little about what the decoder will find under very different weights.
        The test is whether a sample of lines comes out about as long as their lists predict.
        """
        sample = range(0, len(self.lines), len(self.lines) // _MAX_SAMPLE_LINES + 1)
        pool = Pool.of([self.merged_lists[line] for line in sample], self.statistic_count)
        for _ in range(_MAX_HALVINGS):
            length = sum(
                hypothesis_length(line.rows[0, -self.statistic_count :])
                for line in self._kbest_lists(new, k=1, lines=sample, beam=self.tuning.beam)
            )
            predicted_length = hypothesis_length(pool.best_totals(new))
            if abs(length - predicted_length) <= _LENGTH_TOLERANCE * predicted_length:
                break
            new = (old + new) / 2
        return new
