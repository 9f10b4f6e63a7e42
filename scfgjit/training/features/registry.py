"""List the optional features, and choose those that a corpus gets.

`scfgjit train --help` reads the list, so this module must not import NumPy. A feature's module is
imported only when a corpus is considered for it.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from scfgjit.training.features.base import FeatureContext, OptionalFeature

# Each name is a module of this package, whose `FEATURE` is a subclass of `OptionalFeature`.
# Training calls the features in this order, which fixes the order of their weights in a model.
OPTIONAL_FEATURES = (
    "classes",
    "counts",
    "shapes",
    "origins",
    "stems",
    "guesses",
    "copies",
    "letters",
    "topics",
    "places",
)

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
