"""The rescorer that adds a model's Transformer to the scores of a k-best list."""

from __future__ import annotations

import collections
import functools
import logging
from collections.abc import Iterable, Sequence

import numpy as np

from scfgjit import neural
from scfgjit.core.recipe import NEURAL_FEATURES
from scfgjit.decoding.explain.explainer import Explainer
from scfgjit.decoding.input.lexicon import Lexicon
from scfgjit.decoding.kbest_list import KBestList
from scfgjit.formats.io.files import tokens
from scfgjit.model.model import Model
from scfgjit.text.terms import source_words
from scfgjit.tm.weights import LEARNED_WEIGHTS

_ROUNDING = 1e-4  # of a sum of feature values


def source_tokens(lexicon: Lexicon, positions: Sequence[str]) -> list[str]:
    """Return the tokens that the network reads for the search's positions."""
    return lexicon.source_forms(source_words(positions))


@functools.cache
def _warn_once() -> None:
    logging.getLogger("scfgjit").warning(
        f"going on without the model's neural rescorer; to use it, {neural.INSTALL_ADVICE}"
    )


def _protect_corrections(values: np.ndarray, kbest: KBestList, explainer: Explainer) -> None:
    """Keep the network from preferring a candidate that owes less to learned pairs than the first.

    The network has seen no correction, and would undo it. So such a candidate's row of `values`,
    which has NEURAL_FEATURES, becomes the first one's if it would score higher.
    """

    def weighted(matrix: np.ndarray, names: Iterable[str]) -> np.ndarray:
        return np.asarray(matrix @ [explainer.model.recipe.weights.get(n, 0.0) for n in names])

    (learned,) = explainer.feature_matrices([kbest], list(LEARNED_WEIGHTS))
    if learned[0].any():
        learned_scores = weighted(learned, LEARNED_WEIGHTS)
        neural_scores = weighted(values, NEURAL_FEATURES)
        is_less_learned = ~learned.any(axis=1) | (learned_scores < learned_scores[0] - _ROUNDING)
        values[is_less_learned & (neural_scores > neural_scores[0])] = values[0]


class NeuralRescorer:
    """Gives each candidate its log probability and its number of pieces."""

    wants_full_list = False  # Filling it would nearly halve the speed, for 0.2 BLEU.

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
        recipe = explainer.model.recipe
        values = np.column_stack([log_probabilities, rows.lengths()])
        if recipe.memory:
            _protect_corrections(values, kbest, explainer)
        return kbest.with_columns(dict(zip(NEURAL_FEATURES, values.T)), recipe.weights)
