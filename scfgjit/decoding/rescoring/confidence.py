"""Agreement: how much of a k-best list's probability agrees with each output token.

The estimate ignores word order. It is made for tokens during rescoring, and `calibration.py`
turns it into a confidence for the words of the text.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.vocabulary import END
from scfgjit.decoding.explain.explainer import Explainer
from scfgjit.decoding.kbest_list import KBestList
from scfgjit.decoding.rescoring.rescorer import posteriors

SHARPNESS = 1.0  # of the posteriors; chosen on dev sets


def _token_confidences(tokens: np.ndarray, texts: Ragged, probabilities: np.ndarray) -> list[float]:
    """Return a confidence for each of a candidate's tokens, given all the list's `texts`.

    The confidence of a token's n-th occurrence is the total probability of the texts that have the
    token n times or more.
    """
    # Count how often each text has each of the candidate's distinct tokens (types).
    types, type_of = np.unique(tokens, return_inverse=True)
    is_shared = np.isin(texts.values, types)
    shared_types = types.searchsorted(texts.values[is_shared])
    cells = texts.row_numbers()[is_shared] * len(types) + shared_types
    counts = np.bincount(cells, minlength=len(texts) * len(types))
    counts = counts.reshape(len(texts), len(types))[:, type_of]  # [text, token]
    uses_so_far = np.tril(tokens[:, None] == tokens).sum(axis=1)  # the n of each token
    agreeing = (counts >= uses_so_far) * probabilities[:, None]
    return list(agreeing.sum(axis=0).clip(0, 1).tolist())


@dataclass(frozen=True)
class ConfidenceEstimator:
    """A rescorer that keeps the first `k` candidates, with a confidence for each output token."""

    k: int
    list_size: int = 100  # how many candidates the estimate is made from
    wants_full_list = False

    def rescore(self, kbest: KBestList, explainer: Explainer) -> KBestList:
        words = [
            chunk.sentence.all_as_written(chunk.derivations.words_by_input_position())
            for chunk in kbest.chunks
        ]
        texts = kbest.concatenate_rows(words)
        texts = texts.where(texts.values > END)  # without `<s>` and `</s>`, the lowest numbers
        probabilities = posteriors(kbest, SHARPNESS, explainer.model.recipe)
        kept = kbest.take(range(min(self.k, len(kbest))))
        kept.token_confidences = [
            _token_confidences(np.array(texts.row(rank)), texts, probabilities)
            for rank in range(len(kept))
        ]
        return kept
