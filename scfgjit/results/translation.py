"""What the decoder returns."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from scfgjit.results.derivation import Derivation, Explanation


class Translation:
    """One translation of one line. All but `text` and `score` is worked out on first use."""

    def __init__(
        self,
        text: str,
        score: float,
        explain: Callable[[], Explanation],
        features: Callable[[], dict[str, float]] | None = None,
        path: list[str] | None = None,
        confidences: list[float] | None = None,
    ) -> None:
        self.text = text
        self.score = score
        self.path = path  # the words that were read, if the input was a lattice
        self.confidences = confidences  # per word of the text, if they were asked for
        self._explain, self._list_features = explain, features

    @functools.cached_property
    def _explanation(self) -> Explanation:
        return self._explain()

    @functools.cached_property
    def features(self) -> dict[str, float]:
        """The feature values, whose weighted sum is the score. An absent one is 0."""
        return self._list_features() if self._list_features else self._explanation.features

    @property
    def derivation(self) -> Derivation:
        return self._explanation.derivation

    @property
    def alignment(self) -> list[tuple[int, int]]:
        """Sorted pairs of an input word's and an output word's position."""
        return self._explanation.alignment

    def _repr_svg_(self) -> str:
        """What a notebook shows."""
        from scfgjit.results.derivation_svg import derivation_svg

        return derivation_svg(self._explanation)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle has everything worked out, and nothing of the model but the weights it used."""
        weights = self._explanation.weights
        used = {name: weights[name] for name in self.features if name in weights}
        explanation = self._explanation._replace(weights=used)
        return vars(self) | {"_explanation": explanation, "_explain": None, "_list_features": None}

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"Translation(text={self.text!r}, score={self.score:.4f})"
