"""`Translation`, the result that `Decoder.translate` and `Decoder.nbest` return."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from scfgjit.results.derivation import Derivation, Explanation
from scfgjit.results.match import Match


class Translation:
    """One translation of one line: its `text`, its model `score`, and the details behind them.

    `features`, `derivation` and `alignment` are computed on first use, so a caller who wants only
    the text does not pay for them. Only the decoder makes translations: it passes `explain`, which
    computes all three, and may pass `features`, a cheaper way to get just the feature values.
    """

    # For a pickle of an earlier version, which lacks these.
    confidence: float | None = None
    _find_matches: Callable[[], list[Match] | None] | None = None

    def __init__(
        self,
        text: str,
        score: float,
        explain: Callable[[], Explanation],
        features: Callable[[], dict[str, float]] | None = None,
        path: list[str] | None = None,
        confidences: list[float] | None = None,
        matches: Callable[[], list[Match] | None] | None = None,
        confidence: float | None = None,
    ) -> None:
        self.text = text
        self.score = score
        self.path = path  # if the input was a lattice, the words on the path that was translated
        self.confidences = confidences  # per word of the text, if the caller asked for them
        self.confidence = confidence  # their mean, in which a long word weighs more
        self._explain = explain
        self._list_features = features
        self._find_matches = matches

    @functools.cached_property
    def _explanation(self) -> Explanation:
        return self._explain()

    @functools.cached_property
    def features(self) -> dict[str, float]:
        """The feature values by name, whose weighted sum is the score. A missing feature is 0."""
        return self._list_features() if self._list_features else self._explanation.features

    @property
    def derivation(self) -> Derivation:
        """The tree of rules that produced the translation."""
        return self._explanation.derivation

    @property
    def alignment(self) -> list[tuple[int, int]]:
        """The word alignment, as sorted pairs of an input word's and an output word's position."""
        return self._explanation.alignment

    @functools.cached_property
    def matches(self) -> list[Match]:
        """The pairs of the translation memory that are closest to the line, the closest first."""
        return (self._find_matches() or []) if self._find_matches else []

    def _repr_svg_(self) -> str:
        """Return the picture of the derivation, which a notebook shows for this object."""
        from scfgjit.results.derivation_svg import derivation_svg

        return derivation_svg(self._explanation)

    def __getstate__(self) -> dict[str, Any]:
        """Compute all details now, so that a pickle does not need the model.

        Of the model's weights, the pickle keeps only those of this translation's features.
        """
        weights = self._explanation.weights
        used_weights = {name: weights[name] for name in self.features if name in weights}
        explanation = self._explanation._replace(weights=used_weights)
        details = {"_explanation": explanation, "matches": self.matches}
        return vars(self) | details | dict.fromkeys(("_explain", "_list_features", "_find_matches"))

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"Translation(text={self.text!r}, score={self.score:.4f})"
