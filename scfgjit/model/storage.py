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

from scfgjit.core.errors import ScfgjitError, fault
from scfgjit.core.recipe import Recipe
from scfgjit.core.rule_table import Symbols
from scfgjit.core.structs import Struct, Vector
from scfgjit.core.vocabulary import Vocabulary
from scfgjit.formats.archive import damaged, read_archive, write_archive
from scfgjit.formats.files import PathLike
from scfgjit.formats.rule_arrays import rule_arrays, rules_from
from scfgjit.grammar.costs import CostTable
from scfgjit.grammar.trie import Grammar
from scfgjit.jobs.workers import Shared, Workers
from scfgjit.lm.tables import LanguageModels
from scfgjit.lm.targets import Targets
from scfgjit.model.model import Model
from scfgjit.model.version1 import migrated

# What arrays that contradict each other make kernels and NumPy raise.
_SYMPTOMS = (LookupError, ValueError, TypeError, OverflowError, AttributeError)

_STRUCTS = {"lms": LanguageModels, "grammar": Grammar, "targets": Targets, "costs": CostTable}
_SYMBOLS = ("words", "labels", "features")
_STORED_ONCE = {"targets.starts": "rules.target.starts", "targets.symbols": "rules.target.values"}


@contextlib.contextmanager
def distrusting(path: PathLike | None) -> Iterator[None]:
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


def save_model(model: Model, path: PathLike) -> None:
    fields: dict[str, Any] = rule_arrays(model.rules)
    for name in _SYMBOLS:
        fields.update(_fields(name, getattr(model.symbols, name)))
    for name in _STRUCTS:
        fields.update(_fields(name, getattr(model, name)))
    numbers = {name: value for name, value in fields.items() if isinstance(value, int)}
    arrays = {n: value for n, value in fields.items() if n not in numbers and n not in _STORED_ONCE}
    write_archive(path, {"recipe": dataclasses.asdict(model.recipe), "numbers": numbers}, arrays)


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
        key = _STORED_ONCE.get(f"{name}.{field}", f"{name}.{field}")
        if isinstance(field_kind, np.dtype):
            values[field] = stored[key].view(field_kind)
        else:
            values[field] = stored[key] if field_kind is int else _struct(field_kind, key, stored)
    return kind(**values).freeze()


def _open_as(path: str, recipe: Recipe) -> Model:
    model = open_model(path).adjusted(recipe.weights, recipe.limits)
    if model.recipe.tables != recipe.tables:
        raise fault(path, None, "the worker sees another model under this name")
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
        raise fault(path, None, "the model has been replaced since its decoder was pickled")
    return model.adjusted(recipe.weights, recipe.limits)


def _as_it_is(model: Model) -> Model:
    return model


def portable(model: Model) -> Shared[Model]:
    """For pickle: the name of a mapped model's file, and the arrays of any other model."""
    if (file := model.mapped) is None or model.path is None:
        return Shared(functools.partial(_as_it_is, dataclasses.replace(model, mapped=None)), model)
    return Shared(functools.partial(_open_again, file.path, file.lead, model.recipe), model)


def open_model(path: PathLike) -> Model:
    version, facts, arrays, mapped = read_archive(path)
    with distrusting(path):
        stored = {**facts["numbers"], **arrays}
        recipe = _typed(Recipe, facts["recipe"])
        symbols = Symbols(*(_struct(Vocabulary, name, stored) for name in _SYMBOLS))
        if version == 1:
            model = migrated(recipe, symbols, arrays)
            return dataclasses.replace(model, path=os.fspath(path), mapped=mapped)
        model = Model(
            recipe=recipe,
            symbols=symbols,
            rules=rules_from(stored),
            path=os.fspath(path),
            mapped=mapped,
            **{name: _struct(kind, name, stored) for name, kind in _STRUCTS.items()},
        )
        sizes = [table.size for table in model.recipe.tables]
        if (
            min(sizes) < 0
            or sum(sizes) != len(model.rules)
            or model.lms.count != len(model.recipe.lms)
        ):
            raise ValueError(sizes)
    return model
