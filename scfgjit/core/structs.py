"""Structs: NumPy arrays and numbers that a kernel reaches through one pointer.

Numba passes every array as seven words and counts references to it, which costs more than
an LM probe. A `Struct` is one block of memory instead, so a call passes one pointer however
many arrays the callee uses. Each field says what a kernel may do to it:

    class Counter(Struct):
        model: Grammar               # an input; so is all that is inside it
        words = vector(np.int32)     # an input
        stack = scratch(np.int32)    # empty at the start of every try
        found = growing(np.int64)    # kept between calls; a kernel only adds to its end
        known = memo(np.float64)     # kept between calls only to save time; a retry empties it
        heap = part(Heap)            # its fields count as this struct's own
        pops: int                    # a setting or a counter

Only Python allocates. `workspace.py` uses these words to run a kernel again when a vector is full.
"""

from __future__ import annotations

import enum
import typing
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from scfgjit.core.vectors import HEADER_WORDS
from scfgjit.core.vectors import Vector as Vector

NONE = -1  # an index that points nowhere

SomeStruct = TypeVar("SomeStruct", bound="Struct")


def record(**fields: DTypeLike) -> np.dtype:
    """The element type of a vector whose fields travel together."""
    return np.dtype(list(fields.items()), align=True)


class Use(enum.Enum):
    INPUT, SCRATCH, GROWING, MEMO, PART = range(5)


class Field(NamedTuple):
    kind: Any  # int, float, a Struct class, or the dtype of a vector
    use: Use = Use.INPUT
    capacity: int = 0  # costs no memory until it is used
    fill: float | None = None
    word: int = 0  # its place in the struct


def vector(dtype: DTypeLike, capacity: int = 0) -> Vector:
    """Python sets its length. Only a kernel that never runs out of room may write to it."""
    return typing.cast(Vector, Field(np.dtype(dtype), Use.INPUT, capacity))


def scratch(dtype: DTypeLike, capacity: int = 0, fill: float | None = None) -> Vector:
    """With `fill` it is not emptied, but set to that value. Records can be filled only with 0."""
    return typing.cast(Vector, Field(np.dtype(dtype), Use.SCRATCH, capacity, fill))


def growing(dtype: DTypeLike, capacity: int = 0) -> Vector:
    return typing.cast(Vector, Field(np.dtype(dtype), Use.GROWING, capacity))


def memo(dtype: DTypeLike, capacity: int = 0, fill: float | None = None) -> Vector:
    return typing.cast(Vector, Field(np.dtype(dtype), Use.MEMO, capacity, fill))


def part(kind: type[SomeStruct], emptied: bool = False) -> SomeStruct:
    """With `emptied`, all its vectors are scratch."""
    return typing.cast(SomeStruct, Field(kind, Use.SCRATCH if emptied else Use.PART))


class _Number:
    def __init__(self, word: int, view: str) -> None:
        self.word, self.view = word, view

    def __get__(self, struct: Struct, owner: type) -> Any:
        return struct.__dict__[self.view][self.word]

    def __set__(self, struct: Struct, value: Any) -> None:
        struct.__dict__[self.view][self.word] = value


class _Nested:
    """Reading falls through to the instance's dict, which also keeps the value alive."""

    def __init__(self, name: str, field: Field) -> None:
        self.name, self.field = name, field

    def __set__(self, struct: Struct, value: Struct) -> None:
        if self.field.use != Use.INPUT and self.name in struct.__dict__:
            raise AttributeError(f"the part {self.name} cannot be replaced")
        struct.__dict__[self.name] = value
        struct.memory[self.field.word] = value.address


class Struct:
    """Base of the structs. A nested struct that the caller does not pass is created empty."""

    layout: ClassVar[dict[str, Field]]
    word_count: ClassVar[int]
    largest_vector: ClassVar[int] = 1 << 62  # bytes; a kernel that needs more gets a MemoryError

    def __init_subclass__(cls) -> None:
        fields = {name: field for name, field in vars(cls).items() if isinstance(field, Field)}
        hints = typing.get_type_hints(cls)
        fields |= {name: Field(hints[name]) for name in vars(cls).get("__annotations__", {})}
        cls.layout, cls.word_count = {}, 0
        for name, field in fields.items():
            cls.layout[name] = field = field._replace(word=cls.word_count)
            is_vector = isinstance(field.kind, np.dtype)
            if field.kind is int or field.kind is float:
                view = "memory" if field.kind is int else "_floats"
                setattr(cls, name, _Number(field.word, view))
            elif not is_vector:
                setattr(cls, name, _Nested(name, field))
            cls.word_count += HEADER_WORDS if is_vector else 1

    def __init__(self, **values: Any) -> None:
        # The spare cache line on each side keeps two threads' structs from sharing one.
        memory = np.zeros(self.word_count + 16, np.int64)[8:-8]
        self.address, self.is_frozen = memory.ctypes.data, False
        self.memory = memory.data.cast("B").cast("q")
        self._floats = memory.data.cast("B").cast("d")
        self.workspace: Any = None  # made when a kernel first works in it
        for name, (kind, _, capacity, _, word) in self.layout.items():
            if isinstance(kind, np.dtype):
                header = self.memory[word : word + HEADER_WORDS]
                setattr(self, name, Vector(kind, header, 0 if name in values else capacity))
                if name in values:
                    getattr(self, name).bind(values.pop(name))
            elif name in values:
                setattr(self, name, values.pop(name))
            elif kind is not int and kind is not float:
                setattr(self, name, kind())
        if values:
            raise TypeError(f"{type(self).__name__} has no field {next(iter(values))}")

    def vectors(self, prefix: str = "") -> Iterator[tuple[str, Vector]]:
        """Every vector in this struct and those nested in it, under its dotted name."""
        for name in self.layout:
            value = getattr(self, name)
            if isinstance(value, Vector):
                yield prefix + name, value
            elif isinstance(value, Struct):
                yield from value.vectors(f"{prefix}{name}.")

    def freeze(self: SomeStruct) -> SomeStruct:
        """Make it an input for good, so that no array can move under a thread that reads it."""
        for name in self.layout:
            if isinstance(value := getattr(self, name), Vector | Struct):
                value.freeze()
        self.is_frozen, self.workspace = True, None
        return self

    def restore(self, before: bytes) -> None:
        """Put back the numbers and lengths that `memory` had."""
        self.memory.cast("B")[:] = before

    def __reduce__(self) -> tuple[Any, ...]:
        fields = ((name, getattr(self, name)) for name in self.layout)
        values = {name: own.array if isinstance(own, Vector) else own for name, own in fields}
        return _unpickled, (type(self), values, self.is_frozen)


def _unpickled(kind: type[Struct], values: dict[str, Any], is_frozen: bool) -> Struct:
    return kind(**values).freeze() if is_frozen else kind(**values)
