"""The interface of everything that reorders or annotates a k-best list after the search."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from scfgjit.core.recipe import NEURAL_FEATURES, Recipe
from scfgjit.decoding.explain.explainer import Explainer
from scfgjit.decoding.kbest_list import KBestList


class Rescorer(Protocol):
    """Takes the k-best list of one sentence, and returns the list to use in its place.

    A rescorer that computes features returns `kbest.with_columns(...)`. One that only chooses,
    as minimum Bayes risk does, returns `kbest.take(...)`. The rescorers of a request run in order,
    on each chunk of a line (a stretch that was searched alone), before the list is cut to the
    length that the user asked for and before any text is written. Several threads may call one at
    once.
    """

    @property
    def list_size(self) -> int:
        """The number of distinct translations that it wants to see."""

    @property
    def wants_full_list(self) -> bool:
        """Whether to widen the search until it has that many. The beam often leaves far fewer."""

    def rescore(self, kbest: KBestList, explainer: Explainer) -> KBestList:
        """Return the new list, which must not be empty.

        `explainer` gives the candidates' words, links and features.
        """


def posteriors(kbest: KBestList, sharpness: float, recipe: Recipe) -> np.ndarray:
    """Return the probability of each candidate, by a softmax of the scores.

    Tuning leaves the scale of the weights arbitrary. So each score is first divided by the LMs'
    total weight, and then multiplied by `sharpness`. A neural rescorer counts as an LM.
    """
    lm_weight = sum(abs(recipe.weights.get(lm.feature, 0.0)) * lm.scale for lm in recipe.lms)
    if (neural := NEURAL_FEATURES[0]) in kbest.columns:
        lm_weight += abs(recipe.weights.get(neural, 0.0)) * math.log(10)  # an LM's scale is log10
    odds = np.exp((np.array(kbest.scores) - max(kbest.scores)) * (sharpness / (lm_weight or 1.0)))
    return np.asarray(odds / odds.sum())
