"""The names of the optional features, which `--without` takes.

`scfgjit train --help` reads this list, so the module imports nothing.
"""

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
