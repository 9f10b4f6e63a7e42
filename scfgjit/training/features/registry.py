"""The names of the optional features, which `--without` takes.

`scfgjit train --help` reads this list, so the module imports nothing.
"""

# Each name is a module of this package, whose `FEATURE` is a subclass of `OptionalFeature`.
# Training calls the features in this order, which fixes the order of their weights in a model.
OPTIONAL_FEATURES = (
    "classes",
    "shapes",
    "origins",
    "stems",
    "guesses",
    "copies",
    "letters",
    "topics",
    "places",
)
# Earlier releases trained these too, so `--without` still takes their names.
RETIRED_FEATURES = ("counts",)
NAMES_FOR_WITHOUT = (*OPTIONAL_FEATURES, *RETIRED_FEATURES, "all")
