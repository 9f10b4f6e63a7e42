"""Sets the weights of a Moses model from the sections of its moses.ini.

Moses has two kinds of features. The dense scores of a feature function are weighted together, as
in `TM= 0.2 0.1`; here they are called `TM_0` and `TM_1`. A sparse feature is named in a rule, and
is weighted alone under the name of its table: `TM_polite= 5`.

The weights go into the *recipe*, which holds a model's settings. `recipe.kbest.feature_groups`
already maps each feature function to the names of its dense scores.
"""

from __future__ import annotations

import re

from scfgjit.core.errors import quoted
from scfgjit.core.recipe import Recipe
from scfgjit.formats.configs.config import Config
from scfgjit.formats.configs.lines import Line
from scfgjit.formats.configs.weights import parse_weight_overwrite, weight_lines

_DENSE_WEIGHT_ADVICE = "Moses weights a dense score only in a line such as `Name= 1 2` of [weight]"


def set_weights(recipe: Recipe, weight_section: list[Line], config: Config) -> None:
    """Set the weights from [weight-file], `weight_section` and weight-overwrite. The last wins."""
    if file_line := config.first_of_section("weight-file"):
        _read_weight_file(recipe, file_line.as_path())
    for line in weight_section:
        _set_weights_of_line(recipe, line)
    overwrite = config.value("weight-overwrite")
    if "= " in overwrite.text:  # It is a series of lines of [weight], where `x` keeps a weight.
        # Split before each `Name=`.
        for text in re.split(r"\s+(?=\S+=(?:\s|$))", overwrite.text):
            _set_weights_of_line(recipe, overwrite.with_text(text), placeholder="x")
    else:  # It is empty, or has the form `name value` or `name=value`.
        recipe.weights.update(parse_weight_overwrite(overwrite))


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
    return name in recipe.kbest.feature_groups or any(
        name in scores for scores in recipe.kbest.feature_groups.values()
    )


def _read_weight_file(recipe: Recipe, path: str) -> None:
    """Set the weights in a [weight-file], whose lines are `name value` for sparse features."""
    ignored_lines = []
    for line in weight_lines(path):
        name, *values = line.words()
        if not values or name.endswith("=") or _is_dense(recipe, name):
            ignored_lines.append(line)
        else:
            recipe.weights[name] = line.with_text(values[0]).as_float()
    if ignored_lines:
        ignored_lines[0].warn(
            f"as in Moses, {quoted(ignored_lines[0].text)} and lines like it are ignored; "
            "a [weight-file] takes only `name value` for sparse features"
        )


def _set_weights_of_line(recipe: Recipe, line: Line, placeholder: str | None = None) -> None:
    """Set the weights of a feature function or a sparse feature.

    A value that is written as `placeholder` leaves its weight unchanged.
    """
    name, values = split_weight_line(line)
    if not values:
        raise line.fault(f"expected a feature's name and its weight, found {quoted(line.text)}")
    if name in recipe.kbest.feature_groups:
        features = recipe.kbest.feature_groups[name]
    elif _is_dense(recipe, name):  # To Moses, TM_0 is a sparse feature that no rule has.
        line.warn(f"the weight of {quoted(name)} is ignored; {_DENSE_WEIGHT_ADVICE}")
        return
    elif any(name.startswith(f"{function}_") for function in recipe.kbest.feature_groups):
        features = [name]  # a sparse feature, such as TM_polite
    else:
        raise line.fault(f"there is a weight for {quoted(name)}, but no such feature")
    if len(values) != len(features):
        raise line.fault(f"{name} has {len(features)} values, but {len(values)} weights")
    for feature, value in zip(features, values):
        if value.text != placeholder:
            recipe.weights[feature] = value.as_float()
