"""Saving a model to a compiled file, opening it again, and passing it to other processes.

`schema.py` lists what a file stores, and `formats/archive.py` reads and writes the container. The
arrays of an opened model are views of the file's bytes, so opening copies and rebuilds nothing.
To pass a model to another process, it is therefore enough to send the name of its file and its
*recipe* (its configuration, with the current weights and limits; see core/recipe.py).
docs/compiled-models.md describes the format.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.core.mapped import ask_for_huge_pages
from scfgjit.core.recipe import Recipe
from scfgjit.formats.archive import (
    Archive,
    damaged_error,
    newer_version_error,
    read_archive,
    write_archive,
)
from scfgjit.formats.io.files import PathLike
from scfgjit.jobs.memory import MB, default_memory
from scfgjit.jobs.workers import Shared, Workers
from scfgjit.model import schema
from scfgjit.model.model import Model, ranking_of
from scfgjit.model.schema_types import (
    Array,
    UnknownContentError,
    attribute_at,
    construct,
    require_known,
)
from scfgjit.model.version1 import rebuild_version_1

# What kernels and NumPy raise when a model's arrays contradict each other.
_SYMPTOMS_OF_DAMAGE = (LookupError, ValueError, TypeError, OverflowError, AttributeError)


@contextlib.contextmanager
def blaming_model_file(path: PathLike | None) -> Iterator[None]:
    """Report a low-level error in the block as damage to the compiled file at `path`.

    A file with a correct checksum can still hold nonsense, which shows only when the model is used.
    If `path` is None, the model is not from a file, so the error is a bug and is raised unchanged.
    """
    try:
        yield
    except _SYMPTOMS_OF_DAMAGE as error:
        if path is None or isinstance(error, ScfgjitError):
            raise
        raise damaged_error(path, "its parts do not fit together") from None


def stored_arrays(model: Model) -> dict[str, np.ndarray]:
    """Return the model's arrays, without copying, by their names in a compiled file."""
    return {array.name: attribute_at(model, array.attribute).array for array in schema.ARRAYS}


def save_model(model: Model, path: PathLike) -> None:
    """Write a compiled file, with the rules sorted for the model's current weights and limits."""
    with blaming_model_file(model.path):
        model = model.ranked()
    header = {
        "recipe": schema.RECIPE.to_json(model.recipe),
        "numbers": {
            number.name: attribute_at(model, number.attribute) for number in schema.NUMBERS
        },
        "types": {array.name: array.stored_type() for array in schema.ARRAYS},
    }
    write_archive(path, header, stored_arrays(model))


def open_model(path: PathLike, check_all: bool = False) -> Model:
    """Open a compiled file of any format version so far.

    A large file is mapped and only spot-checked, unless `check_all` asks for its whole checksum.
    """
    archive = read_archive(path, check_all)
    if archive.mapped is not None and len(archive.mapped.memory) < default_memory() * MB:
        ask_for_huge_pages(archive.mapped.memory)
    try:
        with blaming_model_file(path):
            recipe = schema.RECIPE.from_json(archive.header["recipe"], "recipe")
            if archive.version == 1:
                parts = _construct_parts(_array_views(schema.VOCABULARY_ARRAYS, archive.arrays))
                model = rebuild_version_1(recipe, parts["symbols"], archive.arrays)
            else:
                model = _read_by_schema(recipe, archive)
    except UnknownContentError as error:
        raise newer_version_error(path, f"it has {error}") from None
    return dataclasses.replace(model, path=os.fspath(path), mapped=archive.mapped)


def _read_by_schema(recipe: Recipe, archive: Archive) -> Model:
    """Return a model over the archive's arrays, after checking them against the schema.

    This reads format versions 2 and 3. The latter only adds names that have defaults.
    """
    numbers = archive.header["numbers"]
    require_known("header key", archive.header, schema.HEADER_KEYS)
    require_known("number", numbers, [number.name for number in schema.NUMBERS])
    require_known("array", archive.arrays, [array.name for array in schema.ARRAYS])
    expected_types = {
        array.name: array.stored_type() for array in schema.ARRAYS if array.name in archive.arrays
    }
    if archive.header["types"] != expected_types:
        raise TypeError("the arrays do not have the types of the schema")

    values: dict[str, Any] = _array_views(schema.ARRAYS, archive.arrays)
    values |= {number.attribute: numbers[number.name] for number in schema.NUMBERS}
    model = Model(recipe=recipe, ranking=ranking_of(recipe), **_construct_parts(values))

    table_sizes = [table.rule_count for table in recipe.tables]
    if min(table_sizes) < 0 or sum(table_sizes) != len(model.rules):
        raise ValueError("the recipe's tables do not add up to the stored rules")
    if model.lms.model_count != len(recipe.lms):
        raise ValueError("the recipe does not list the stored language models")
    return model


def _array_views(
    arrays: Iterable[Array], bytes_by_name: Mapping[str, np.ndarray]
) -> dict[str, Any]:
    """Return a typed view of each array's bytes, by the path of its attribute in a model."""
    views = {}
    for array in arrays:
        if array.is_optional and array.name not in bytes_by_name:
            views[array.attribute] = np.empty(0, array.dtype())
        else:
            views[array.attribute] = bytes_by_name[array.name].view(array.dtype())
    return views


def _construct_parts(values: Mapping[str, Any]) -> dict[str, Any]:
    """Build and freeze the parts of a model, such as its `grammar`, and return them by name.

    The keys of `values` are dotted paths, such as `grammar.rules.data`. A part that no path starts
    with is left out.
    """
    values_by_part: dict[str, dict[str, Any]] = {}
    for path, value in values.items():
        part, _, path_in_part = path.partition(".")
        values_by_part.setdefault(part, {})[path_in_part] = value
    return {
        part: construct(schema.MODEL_PARTS[part], part_values).freeze()
        for part, part_values in values_by_part.items()
    }


def shared_model(model: Model, workers: Workers, spare_path: PathLike) -> Shared[Model]:
    """Wrap a model for workers: threads use it as it is, and a cluster's workers open its file.

    For a cluster, a model that is not in a compiled file yet is first saved to `spare_path`.
    """
    if workers.scheduler and model.path is None:
        save_model(model, spare_path)
    path = os.path.abspath(model.path or spare_path)
    return Shared(functools.partial(_open_on_worker, path, model.recipe), model)


def _as_in(recipe: Recipe, model: Model) -> Model:
    """Return a model that was opened again, with the changes that loading made to its recipe."""
    model = model if recipe.neural else model.without_network()
    return model.with_weights_and_limits(recipe.weights, recipe.limits)


def _open_on_worker(path: str, recipe: Recipe) -> Model:
    """Open a shared model's file, with the weights and limits that the sender uses."""
    model = _as_in(recipe, open_model(path))
    if model.recipe.tables != recipe.tables:
        raise file_error(path, None, "the worker sees another model under this name")
    return model


def picklable_model(model: Model) -> Shared[Model]:
    """Wrap a model for pickle: as its file's name if it is mapped, or else with its arrays."""
    file = model.mapped
    if file is None or model.path is None:
        return Shared(functools.partial(_as_it_is, dataclasses.replace(model, mapped=None)), model)
    return Shared(functools.partial(_open_again, file.path, file.preamble, model.recipe), model)


def _open_again(path: str, preamble: bytes, recipe: Recipe) -> Model:
    """Unpickle a mapped model.

    `preamble` is the start of the file as it was when the model was pickled. It contains a
    checksum, so it shows whether the file is still the same.
    """
    model = open_model(path)
    if model.mapped is None or model.mapped.preamble != preamble:
        raise file_error(path, None, "the model has been replaced since its decoder was pickled")
    return _as_in(recipe, model)


def _as_it_is(model: Model) -> Model:
    """Unpickle a model that was pickled with its arrays. `Shared` needs a function to call."""
    return model
