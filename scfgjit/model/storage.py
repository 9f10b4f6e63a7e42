"""Models to compiled files and back."""

from __future__ import annotations

import contextlib
import dataclasses
import enum
import functools
import os
import types
import typing
from collections.abc import Iterator
from typing import Any

import numpy as np

from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.core.mapped import ask_for_huge_pages
from scfgjit.core.recipe import Recipe
from scfgjit.core.rule_table import Symbols
from scfgjit.core.structs import Struct, Vector
from scfgjit.core.vocabulary import Vocabulary
from scfgjit.formats.archive import damaged, read_archive, write_archive
from scfgjit.formats.io.files import PathLike
from scfgjit.grammar.trie import Grammar
from scfgjit.jobs.memory import MB, default_memory
from scfgjit.jobs.workers import Shared, Workers
from scfgjit.lm.tables import LanguageModels
from scfgjit.model.model import Model, ranking_of
from scfgjit.model.version1 import migrated

# What arrays that contradict each other make kernels and NumPy raise.
_SYMPTOMS = (LookupError, ValueError, TypeError, OverflowError, AttributeError)

_STRUCTS = {"lms": LanguageModels, "grammar": Grammar}
_SYMBOLS = ("words", "labels", "features")


@contextlib.contextmanager
def blaming_model_file(path: PathLike | None) -> Iterator[None]:
    """Blame a failure on the compiled file, if there is one: anyone can forge a checksum."""
    try:
        yield
    except _SYMPTOMS as error:
        if path is None or isinstance(error, ScfgjitError):
            raise
        raise damaged(path, "its parts do not fit together") from None


def _fields(name: str, struct: Struct) -> Iterator[tuple[str, Any]]:
    for field in struct.layout:
        value = getattr(struct, field)
        if isinstance(value, Struct):
            yield from _fields(f"{name}.{field}", value)
        else:
            yield f"{name}.{field}", value.array if isinstance(value, Vector) else value


def _type_of(dtype: np.dtype) -> str:
    """As the header names it, such as `<f4` or `key<i8,listing<u4`."""
    fields = dtype.fields or {"": (dtype,)}
    return ",".join(name + field[0].str for name, field in fields.items())


def save_model(model: Model, path: PathLike) -> None:
    fields: dict[str, Any] = {}
    with blaming_model_file(model.path):
        model = model.ranked()
    for name in _SYMBOLS:
        fields.update(_fields(name, getattr(model.symbols, name)))
    for name in _STRUCTS:
        fields.update(_fields(name, getattr(model, name)))
    numbers = {name: value for name, value in fields.items() if isinstance(value, int)}
    arrays = {name: value for name, value in fields.items() if name not in numbers}
    kinds = {name: _type_of(array.dtype) for name, array in arrays.items()}
    facts = {"recipe": dataclasses.asdict(model.recipe), "numbers": numbers, "types": kinds}
    write_archive(path, facts, arrays)


def _typed(kind: Any, value: Any) -> Any:
    """JSON data as the annotated type, or an exception."""
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin is types.UnionType:
        return None if value is None else _typed(parts[0], value)
    if origin is list:
        return [_typed(parts[0], item) for item in _typed(list, value)]
    if origin is dict:
        return {key: _typed(parts[1], item) for key, item in value.items()}
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        return kind(**{name: _typed(hints[name], item) for name, item in value.items()})
    if issubclass(kind, enum.Enum) or (kind is float and isinstance(value, int)):
        return kind(value)
    if not isinstance(value, kind) or (kind is float and not np.isfinite(value)):
        raise TypeError(kind)
    return value


def _struct(kind: type[Struct], name: str, stored: dict[str, Any]) -> Any:
    values = {}
    for field, (field_kind, *_) in kind.layout.items():
        key = f"{name}.{field}"
        if isinstance(field_kind, np.dtype):
            values[field] = stored[key].view(field_kind)
        else:
            values[field] = stored[key] if field_kind is int else _struct(field_kind, key, stored)
    return kind(**values).freeze()


def _open_as(path: str, recipe: Recipe) -> Model:
    model = open_model(path).adjusted(recipe.weights, recipe.limits)
    if model.recipe.tables != recipe.tables:
        raise file_error(path, None, "the worker sees another model under this name")
    return model


def shared_model(model: Model, workers: Workers, spare_path: PathLike) -> Shared[Model]:
    """For a cluster, a model that is not in a compiled file yet is saved to `spare_path`."""
    if workers.scheduler and model.path is None:
        save_model(model, spare_path)
    path = os.path.abspath(model.path or spare_path)
    return Shared(functools.partial(_open_as, path, model.recipe), model)


def _open_again(path: str, lead: bytes, recipe: Recipe) -> Model:
    model = open_model(path)
    if model.mapped is None or model.mapped.lead != lead:
        raise file_error(path, None, "the model has been replaced since its decoder was pickled")
    return model.adjusted(recipe.weights, recipe.limits)


def _as_it_is(model: Model) -> Model:
    return model


def picklable_model(model: Model) -> Shared[Model]:
    """For pickle: the name of a mapped model's file, and the arrays of any other model."""
    if (file := model.mapped) is None or model.path is None:
        return Shared(functools.partial(_as_it_is, dataclasses.replace(model, mapped=None)), model)
    return Shared(functools.partial(_open_again, file.path, file.lead, model.recipe), model)


def open_model(path: PathLike, check_all: bool = False) -> Model:
    version, facts, arrays, mapped = read_archive(path, check_all)
    if mapped is not None and len(mapped.memory) < default_memory() * MB:
        ask_for_huge_pages(mapped.memory)
    with blaming_model_file(path):
        stored = {**facts["numbers"], **arrays}
        recipe = _typed(Recipe, facts["recipe"])
        symbols = Symbols(*(_struct(Vocabulary, name, stored) for name in _SYMBOLS))
        if version == 1:
            model = migrated(recipe, symbols, arrays)
            return dataclasses.replace(model, path=os.fspath(path), mapped=mapped)
        model = Model(
            recipe=recipe,
            symbols=symbols,
            ranking=ranking_of(recipe),
            path=os.fspath(path),
            mapped=mapped,
            **{name: _struct(kind, name, stored) for name, kind in _STRUCTS.items()},
        )
        for name in _STRUCTS:
            for key, own in getattr(model, name).vectors(f"{name}."):
                if facts["types"][key] != _type_of(own.dtype):
                    raise TypeError(key)
        sizes = [table.size for table in model.recipe.tables]
        if (
            min(sizes) < 0
            or sum(sizes) != len(model.rules)
            or model.lms.count != len(model.recipe.lms)
        ):
            raise ValueError(sizes)
    return model
