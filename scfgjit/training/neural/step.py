"""The step of training that gives a tuned model its network, if that helps on the dev set."""

from __future__ import annotations

import itertools
import logging
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scfgjit.core.numbering import row_keys
from scfgjit.core.ragged import Ragged
from scfgjit.core.recipe import NEURAL_FEATURES, NeuralRecipe
from scfgjit.decoding.input.lexicon import Lexicon
from scfgjit.decoding.rescoring.metric_units import in_model_tokens
from scfgjit.decoding.rescoring.neural import source_tokens
from scfgjit.formats.io.files import atomic_write, tokens
from scfgjit.jobs.workers import Workers
from scfgjit.model.digests import digest
from scfgjit.model.model import Model, StoredNetwork
from scfgjit.neural.pieces import Pieces, learn_vocabulary
from scfgjit.training.dev_set import DevSet
from scfgjit.training.neural.batches import PiecePairs
from scfgjit.training.neural.fitting import fit_network
from scfgjit.training.neural.sizes import size_for
from scfgjit.training.neural.weighing import weigh_network
from scfgjit.training.settings import Tuning
from scfgjit.training.steps import Steps
from scfgjit.training.summary import Summary
from scfgjit.training.tuning.objective import metric_name

_log = logging.getLogger("scfgjit")


class NetworkStep(NamedTuple):
    """The corpus, in the model's word ids, and for how long to train on it."""

    source: Ragged
    target: Ragged
    epochs: int | None  # with None, the corpus' size decides

    def _vocabulary(self, words: list[str], piece_count: int) -> str:
        sides = self.source, self.target
        counts = sum(np.bincount(side.values, minlength=len(words)) for side in sides)
        used = {word: count for word, count in zip(words, np.asarray(counts).tolist()) if count}
        return learn_vocabulary(used, piece_count)

    def _pairs(
        self, model: Model, words: list[str], dev: DevSet, pieces: Pieces
    ) -> tuple[PiecePairs, PiecePairs]:
        """Return the pairs to train on, of which none has a dev line's source, and the dev set."""
        lexicon = Lexicon(model)
        source, target = (
            side.replace_values(lambda word: pieces.encode([words[word]]))
            for side in (self.source, self.target)
        )
        dev_sources = (source_tokens(lexicon, lexicon.read(line)[0]) for line in dev.lines)
        dev_targets = map(tokens, in_model_tokens(model.recipe, dev.references[0]))
        dev_pairs = PiecePairs(
            *(Ragged.from_rows(list(map(pieces.encode, s))) for s in (dev_sources, dev_targets))
        )
        is_unseen = ~np.isin(row_keys(source), row_keys(dev_pairs.source))
        every_line = np.ones(len(dev.lines), bool)
        return PiecePairs(source, target).where(is_unseen), dev_pairs.where(every_line)

    def _with_network(
        self, model: Model, dev: DevSet, seed: int, steps: Steps, threads: int
    ) -> Model | None:
        """Return the model with a trained network, or None if there are no pairs for one."""
        size = size_for(len(self.target.values))
        words = model.symbols.words.strings()
        recipe = NeuralRecipe(size.shape, self._vocabulary(words, size.piece_count))
        pieces, epochs = Pieces(recipe.vocabulary), self.epochs or size.epochs
        pairs, dev_pairs = self._pairs(model, words, dev, pieces)
        if not (len(pairs.source) and len(dev_pairs.source)):
            return None
        key = digest(recipe.version, list(size), seed, *itertools.chain(pairs, dev_pairs))
        checkpoint = steps.result_path("checkpoint", key, ".safetensors")

        def write(path: Path) -> None:
            arguments = size, len(pieces), epochs, seed, checkpoint, threads
            weights = fit_network(pairs, dev_pairs, *arguments)
            with atomic_write(path) as file:
                file.write(weights)

        path = steps.run("network", digest(key, epochs), ".safetensors", write)
        network = StoredNetwork(weights=np.fromfile(path, np.uint8)).freeze()
        features = model.recipe.with_new_features(dict.fromkeys(NEURAL_FEATURES, 0.0))
        return replace(model, recipe=replace(features, neural=recipe), network=network)

    def run(
        self,
        model: Model,
        dev: DevSet,
        tuning: Tuning,
        steps: Steps,
        workers: Workers,
        summary: Summary,
    ) -> Model:
        """Return the model with a network and its weights, or as it is if that gains too little."""
        extended = self._with_network(model, dev, tuning.seed, steps, workers.threads)
        if extended is None:
            _log.warning("the neural rescorer is left out: every pair is too long or a dev line")
            return model
        weighing = weigh_network(extended, dev, tuning, workers)
        scores = f"{weighing.held_out_score:.2f}, from {weighing.plain_score:.2f}"
        outcome = f"cross-validated dev {metric_name(tuning.metric)} {scores}"
        if not weighing.is_gain:
            _log.warning(f"the neural rescorer is left out, as it gains too little: {outcome}")
            return model
        summary.facts["neural rescorer"] = outcome
        return extended.with_weights_and_limits(weighing.weights, model.recipe.limits)
