"""The rescorer that adds a model's Transformer to the scores of a k-best list."""

from __future__ import annotations

import collections
import functools
import logging
from collections.abc import Sequence

import numpy as np

from scfgjit import neural
from scfgjit.core.recipe import NEURAL_FEATURES
from scfgjit.decoding.explain.explainer import Explainer
from scfgjit.decoding.input.lexicon import Lexicon
from scfgjit.decoding.kbest_list import KBestList
from scfgjit.formats.io.files import tokens
from scfgjit.model.model import Model
from scfgjit.text.terms import source_words


def source_tokens(lexicon: Lexicon, positions: Sequence[str]) -> list[str]:
    """Return the tokens that the network reads for the search's positions."""
    return lexicon.source_forms(source_words(positions))


@functools.cache
def _warn_once() -> None:
    logging.getLogger("scfgjit").warning(
        f"translating without the model's neural rescorer; to use it, {neural.INSTALL_ADVICE}"
    )


class NeuralRescorer:
    """Gives each candidate its log probability and its number of pieces."""

    wants_full_list = False  # Filling it would take 1.7 times as long, and gain 0.2 BLEU.

    def __init__(self, model: Model) -> None:
        from scfgjit.neural.scorer import Scorer  # It loads PyTorch.

        assert model.recipe.neural
        self.list_size = model.recipe.neural.list_size
        self._scorer = Scorer(model.recipe.neural, model.network.weights.array.tobytes())

    @staticmethod
    def of(model: Model) -> NeuralRescorer | None:
        """Return the rescorer of a model, if it has a network that can be run."""
        if model.recipe.neural is None:
            return None
        if neural.is_installed():
            return NeuralRescorer(model)
        _warn_once()
        return None

    def rescore(self, kbest: KBestList, explainer: Explainer) -> KBestList:
        from scfgjit.neural.pieces import MAX_PIECES  # It loads SentencePiece.

        encode = self._scorer.pieces.encode
        rows = explainer.encode_texts(kbest, lambda text: encode(tokens(text)))
        ranks_by_source = collections.defaultdict(list)  # Only a lattice has several sources.
        for rank in range(len(kbest)):
            ranks_by_source[tuple(kbest.derivations(rank)[0].positions)].append(rank)
        sources = [encode(source_tokens(explainer.lexicon, each)) for each in ranks_by_source]
        if max(*map(len, sources), rows.lengths().max()) > MAX_PIECES:
            return kbest
        log_probabilities = np.zeros(len(kbest))
        for source, ranks in zip(sources, ranks_by_source.values()):
            translations = list(map(rows.row, ranks))
            log_probabilities[ranks] = self._scorer.log_probabilities(source, translations)
        columns = dict(zip(NEURAL_FEATURES, (log_probabilities, rows.lengths().astype(float))))
        return kbest.with_columns(columns, explainer.model.recipe.weights)
