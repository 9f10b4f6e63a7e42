"""Sets the weights of a Moses model from the sections of its moses.ini.

Moses has two kinds of features. The dense scores of a feature function are weighted together, as
in `TM= 0.2 0.1`; here they are called `TM_0` and `TM_1`, and `recipe.groups` lists them. A sparse
feature is named in a rule, and is weighted alone under the name of its table: `TM_polite= 5`.
"""

from __future__ import annotations

from scfgjit.core.errors import quoted
from scfgjit.core.recipe import Recipe
from scfgjit.formats.configs.config import Config
from scfgjit.formats.configs.lines import Line
from scfgjit.formats.configs.weights import read_weights

_DENSE_WEIGHT_ADVICE = "Moses weights a dense score only in a line such as `Name= 1 2` of [weight]"


def set_weights(recipe: Recipe, weight_section: list[Line], config: Config) -> None:
    """Set the weights from all their sources, starting with the one of the lowest rank."""
    for line in weight_section:
        _set_weights_of_line(recipe, line)
    for line in config.values("weight-file"):
        recipe.weights.update(read_weights(line.as_path()))


def split_weight_line(line: Line) -> tuple[str, list[Line]]:
    """Split `Name= 1 2` into the name and its values. A sparse feature's name may hold a `=`."""
    first_word, *values = line.words()
    if first_word.endswith("="):
        name = first_word[:-1]
    else:  # Moses insists on the form above, but `Name=1` and `Name = 1` are clear too.
        name, _, rest = line.text.partition("=")
        values = line.with_text(rest).words()
    return name.strip(), [line.with_text(value) for value in values]


def _is_dense(recipe: Recipe, name: str) -> bool:
    """Return whether the name is that of a feature function or of one of its dense scores."""
    return name in recipe.groups or any(name in scores for scores in recipe.groups.values())


def _set_weights_of_line(recipe: Recipe, line: Line) -> None:
    """Set the weights of one feature function, or the weight of one sparse feature."""
    name, values = split_weight_line(line)
    if not values:
        raise line.fault(f"expected a feature's name and its weight, found {quoted(line.text)}")
    if name in recipe.groups:
        features = recipe.groups[name]
    elif _is_dense(recipe, name):  # To Moses, TM_0 is a sparse feature that no rule has.
        line.warn(f"the weight of {quoted(name)} is ignored; {_DENSE_WEIGHT_ADVICE}")
        return
    elif any(name.startswith(f"{function}_") for function in recipe.groups):
        features = [name]
    else:
        raise line.fault(f"there is a weight for {quoted(name)}, but no such feature")
    if len(values) != len(features):
        raise line.fault(f"{name} has {len(features)} values, but {len(values)} weights")
    for feature, value in zip(features, values):
        recipe.weights[feature] = value.as_float()
