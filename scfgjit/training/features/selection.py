"""Choose the optional features, additions to Moses' plain model, that a corpus gets."""

from __future__ import annotations

import importlib

from scfgjit.training.features.base import FeatureContext, OptionalFeature
from scfgjit.training.features.registry import OPTIONAL_FEATURES

# A corpus with fewer target words has no statistics to go by, and gets the plain model.
_MIN_TARGET_WORDS = 2000


def feature_class(name: str) -> type[OptionalFeature]:
    """Import the module of an optional feature, and return the class that implements it."""
    return importlib.import_module(f"{__package__}.{name}").FEATURE


def choose_features(context: FeatureContext) -> list[OptionalFeature]:
    """Return the optional features that suit the corpus and that `--without` does not name."""
    unwanted = context.training.without
    if "all" in unwanted or len(context.texts.corpus.target.values) < _MIN_TARGET_WORDS:
        return []
    wanted = [name for name in OPTIONAL_FEATURES if name not in unwanted]
    candidates = [feature_class(name)(name, context) for name in wanted]
    return [feature for feature in candidates if feature.applies()]
