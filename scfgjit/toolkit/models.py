"""`scfgjit.compile`, `scfgjit.reduce` and `scfgjit.scope`, which work on a model's grammar."""

from __future__ import annotations

import logging
import os
import tempfile
from collections.abc import Callable, Sequence
from typing import Any

from scfgjit.core.errors import ScfgjitError, whole_number
from scfgjit.decoding.argument_checks import require_path
from scfgjit.decoding.decoder import Decoder
from scfgjit.decoding.learning import with_learned_pairs
from scfgjit.decoding.loading import load
from scfgjit.decoding.user_functions import UserFunction
from scfgjit.evaluate.profile import scope_profile
from scfgjit.formats.io.files import PathLike, require_writable
from scfgjit.formats.io.text_arguments import Text
from scfgjit.jobs.memory import Budget
from scfgjit.model.model import Model
from scfgjit.model.spill import Spill
from scfgjit.model.storage import blaming_model_file, save_model
from scfgjit.reduction.methods import (
    SOURCE_ONLY_METHODS,
    Method,
    ReductionCounts,
    reduce_model,
    without_lms,
)
from scfgjit.results.rules import Rules
from scfgjit.toolkit.arguments import GivenModel, lines_in, open_given
from scfgjit.training.features.user_features import with_user_features


def write_compiled(
    open_model: Callable[[Spill], Model],
    output: PathLike,
    memory: int | None,
    quantize: bool,
    rule_features: Sequence[UserFunction] = (),
) -> None:
    """Build a model within a budget of `memory` MB, and save it with its learned pairs."""
    require_writable(output)
    # The build keeps rules in temporary files (the `Spill`) beside the output, unless the output is
    # a device such as /dev/null.
    folder = os.path.dirname(os.path.realpath(output))
    is_device = os.path.exists(output) and not os.path.isfile(output)
    spill = Spill(tempfile.gettempdir() if is_device else folder)
    with Budget(memory).enforce():
        model = with_learned_pairs(open_model(spill))
        with blaming_model_file(model.path):
            if rule_features:
                model = with_user_features(model, rule_features, spill)
            if quantize:
                with spill.temporary_file() as file:
                    model = model.quantized(file)
        save_model(model, output)


def compile(
    model: GivenModel,
    output: PathLike,
    *,
    rule_features: Sequence[Callable[[Rules], Any]] | None = None,
    quantize: bool = False,
    memory: int | None = None,
) -> Decoder:
    """Save a model as one file, as `scfgjit compile` does, and return the decoder of that file.

    Each of `rule_features` gets batches of `Rules`, and returns a value for each rule. The model
    stores those values under the function's name, with a weight of 0. `memory` is in MB.
    """
    require_path("output", output)
    functions = UserFunction.all_of("rule feature", "rule_features", rule_features)
    memory = None if memory is None else whole_number("memory", memory, 1)
    write_compiled(lambda spill: open_given(model, spill), output, memory, quantize, functions)
    return load(output)


def write_reduced(
    model: Model, method: Method, corpus: list[str] | None, output: PathLike
) -> tuple[Model, Model, ReductionCounts]:
    """Save a reduced model. Return the model that it is to be compared with, itself, and counts."""
    model = with_learned_pairs(model)
    with blaming_model_file(model.path):
        if method.name in SOURCE_ONLY_METHODS and model.recipe.lms:
            logging.getLogger("scfgjit").warning(
                f"{method.name} ignores the target order, so the result has no language model"
            )
            model = without_lms(model)
        reduced, counts = reduce_model(model, method, corpus)
    save_model(reduced, output)
    return model, reduced, counts


def reduce(
    model: GivenModel,
    output: PathLike,
    method: str,
    *,
    max_scope: int | None = None,
    costs: str | None = None,
    attach: str | None = None,
    corpus: Text | None = None,
) -> dict[str, Any]:
    """Write a model of lower scope, and return the counts that `scfgjit reduce --json` prints."""
    require_path("output", output)
    require_writable(output)
    max_scope = None if max_scope is None else whole_number("max_scope", max_scope)
    if not isinstance(costs, str | None):
        raise ScfgjitError("costs takes a string, such as b,e,n")
    checked = Method(method, max_scope, costs, attach)
    lines = None if corpus is None else lines_in("corpus", corpus)
    *_, counts = write_reduced(open_given(model, max_scope=0), checked, lines, output)
    return {"method": method, **counts._asdict()}


def scope(model: GivenModel, source: Text | None = None) -> dict[str, Any]:
    """Count a model's rules by scope and rank, as `scfgjit scope --json` does.

    With `source`, the counts are of the rules that match a line, on average.
    """
    lines = None if source is None else lines_in("source", source)
    opened = open_given(model)
    with blaming_model_file(opened.path):
        return scope_profile(opened, lines)
