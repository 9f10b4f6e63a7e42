"""The building blocks in which `schema.py` describes the compiled model format.

A row of the schema (a `Key`, `Number`, `Column` or `Array`) ties a name in the file to an attribute
in memory. The attribute may be a dotted path, such as `limits.glue`, so the objects in memory can
be nested differently from the file. The JSON types here convert values in both directions, and
check them when reading: `UnknownContentError` means that a later version of scfgjit wrote the
value. TypeError, ValueError or KeyError means that the file is damaged.
"""

from __future__ import annotations

import math
import operator
import typing
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from scfgjit.core.errors import quoted
from scfgjit.core.structs import Struct

REQUIRED: Any = object()  # the default of a key that every file must have


class UnknownContentError(Exception):
    """A file holds a name or a value that the schema lacks. The message says which."""


def require_known(what: str, names: Iterable[str], known: Collection[str]) -> None:
    """Raise UnknownContentError for the first of `names` that is not among `known`."""
    for name in names:
        if name not in known:
            raise UnknownContentError(f"the unknown {what} {quoted(name)}")


def attribute_at(root: Any, path: str) -> Any:
    """Return the attribute of `root` that a dotted path names."""
    return operator.attrgetter(path)(root)


def field_type(owner: type, name: str) -> Any:
    """Return the declared type of a field of a dataclass or struct; for a vector, its dtype."""
    if issubclass(owner, Struct):
        return owner.layout[name].kind
    return typing.get_type_hints(owner)[name]


def construct(python_class: type, values: Mapping[str, Any]) -> Any:
    """Build a dataclass or struct, and the objects nested in it, from values by dotted path."""
    arguments: dict[str, Any] = {}
    nested_values: dict[str, dict[str, Any]] = {}
    for path, value in values.items():
        name, _, rest_of_path = path.partition(".")
        if rest_of_path:
            nested_values.setdefault(name, {})[rest_of_path] = value
        else:
            arguments[name] = value
    for name, inner_values in nested_values.items():
        arguments[name] = construct(field_type(python_class, name), inner_values)
    return python_class(**arguments)


def _require_type(stored: Any, json_type: type, key: str) -> None:
    if not isinstance(stored, json_type):
        raise TypeError(f"{key} is not of type {json_type.__name__}")


class JsonType(Protocol):
    """How one kind of value is written to the file's JSON header and read from it."""

    def to_json(self, value: Any) -> Any:
        """Return a value in memory as plain JSON data."""

    def from_json(self, stored: Any, key: str) -> Any:
        """Check JSON data and return it as a value in memory. `key` names it in errors."""


class Scalar(NamedTuple):
    """A string, a boolean, an integer or a finite float. An integer is accepted as a float."""

    python_type: type

    def to_json(self, value: Any) -> Any:
        return value

    def from_json(self, stored: Any, key: str) -> Any:
        if self.python_type is float and isinstance(stored, int):
            return float(stored)
        _require_type(stored, self.python_type, key)
        if self.python_type is float and not math.isfinite(stored):
            raise ValueError(f"{key} is not finite")
        return stored


STRING = Scalar(str)
BOOLEAN = Scalar(bool)
INTEGER = Scalar(int)
FLOAT = Scalar(float)


class OneOf(NamedTuple):
    """One of a fixed set of strings. `convert`, such as an enum class, is applied on reading."""

    values: tuple[str, ...]
    convert: Callable[[str], Any] = str

    def to_json(self, value: Any) -> str:
        if str(value) not in self.values:  # the file could not be opened again
            raise ValueError(f"the schema lacks the value {value!r}")
        return str(value)

    def from_json(self, stored: Any, key: str) -> Any:
        _require_type(stored, str, key)
        require_known(f"{key} value", [stored], self.values)
        return self.convert(stored)


class Nullable(NamedTuple):
    """A value of another type, or null, which is None in memory."""

    inner: JsonType

    def to_json(self, value: Any) -> Any:
        return None if value is None else self.inner.to_json(value)

    def from_json(self, stored: Any, key: str) -> Any:
        return None if stored is None else self.inner.from_json(stored, key)


class ListOf(NamedTuple):
    """A list whose elements all have one type."""

    element: JsonType

    def to_json(self, value: Any) -> list[Any]:
        return [self.element.to_json(element) for element in value]

    def from_json(self, stored: Any, key: str) -> list[Any]:
        _require_type(stored, list, key)
        return [self.element.from_json(element, key) for element in stored]


class MapOf(NamedTuple):
    """A JSON object with arbitrary keys, such as feature names, and values of one type."""

    element: JsonType

    def to_json(self, value: Any) -> dict[str, Any]:
        return {name: self.element.to_json(element) for name, element in value.items()}

    def from_json(self, stored: Any, key: str) -> dict[str, Any]:
        _require_type(stored, dict, key)
        return {name: self.element.from_json(element, key) for name, element in stored.items()}


class Key(NamedTuple):
    """A key of a JSON object in the file, and the attribute that holds its value in memory."""

    name: str
    json_type: JsonType
    attribute: str
    default: Any = REQUIRED  # the JSON data to assume if a file lacks this key


class Object:
    """A JSON object with fixed keys, which is a dataclass in memory. Keys are written in order."""

    def __init__(self, python_class: type, *keys: Key) -> None:
        self.python_class = python_class
        self.keys = keys

    def to_json(self, value: Any) -> dict[str, Any]:
        return {
            key.name: key.json_type.to_json(attribute_at(value, key.attribute)) for key in self.keys
        }

    def from_json(self, stored: Any, key: str) -> Any:
        _require_type(stored, dict, key)
        require_known(f"{key} field", stored, [member.name for member in self.keys])
        values = {}
        for member in self.keys:
            data = stored.get(member.name, member.default)
            if data is REQUIRED:
                raise KeyError(f"{key}.{member.name}")
            values[member.attribute] = member.json_type.from_json(data, f"{key}.{member.name}")
        return construct(self.python_class, values)


class Number(NamedTuple):
    """An integer under `numbers` in the file's header, and the model's attribute that holds it."""

    name: str
    attribute: str


class Column(NamedTuple):
    """A field of the records in a stored array. Fields follow each other without padding."""

    name: str
    dtype: str
    attribute: str  # the field's name in the record dtype in memory


class Array(NamedTuple):
    """An array in the file, and the model's vector that holds it."""

    name: str
    element: str | tuple[Column, ...]  # a NumPy type string, or the fields of a record
    attribute: str
    is_optional: bool = False  # if a file lacks the array, an empty one is assumed

    def stored_type(self) -> str:
        """Return the type as the header spells it, such as `<f4` or `key<i8,listing<u4`."""
        if isinstance(self.element, str):
            return self.element
        return ",".join(column.name + column.dtype for column in self.element)

    def dtype(self) -> np.dtype:
        """Return the dtype of the vector in memory, which has the same bytes as the file."""
        if isinstance(self.element, str):
            return np.dtype(self.element)
        return np.dtype([(column.attribute, column.dtype) for column in self.element], align=True)
