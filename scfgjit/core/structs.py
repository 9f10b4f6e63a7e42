"""Defines structs: groups of arrays and numbers that a kernel reaches through one pointer.

Numba passes every array as seven words and counts references to it, which costs more than an LM
lookup. A `Struct` is one block of memory instead, so a call passes one pointer however many arrays
the callee uses. An array in a struct is a *vector* (`vectors.py`).

Only Python allocates. When a kernel finds a vector full, Python enlarges the vector, undoes what
the kernel has done so far, and calls it again from the start (`workspace.py`). That is a *retry*. A
field's declaration says how the field is reset before a call and before a retry:

    class Counter(Struct):
        model: Grammar               # an input: nothing inside it is reset or enlarged
        words = vector(np.int32)     # an input, filled by Python
        stack = scratch(np.int32)    # emptied before every call and every retry
        found = growing(np.int64)    # kept between calls; a kernel only appends to it
        known = memo(np.float64)     # kept between calls only to save time; a retry empties it
        heap = part(Heap)            # its fields are treated as fields of this struct
        pops: int                    # a setting or a counter; a retry puts its value back

The block consists of 64-bit words. A number takes one, a nested struct takes one for its address,
and a vector takes `HEADER_WORDS`. `compiler/lowering.py` generates the code that reads them.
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

_CACHE_LINE_WORDS = 8

SomeStruct = TypeVar("SomeStruct", bound="Struct")


def record(**fields: DTypeLike) -> np.dtype:
    """Return the element type for a vector of records, with fields laid out as in a C struct."""
    return np.dtype(list(fields.items()), align=True)


class Use(enum.Enum):
    """How a kernel may use a field. Each value is explained at the function that declares it."""

    INPUT = 0
    SCRATCH = 1
    GROWING = 2
    MEMO = 3
    PART = 4


class Field(NamedTuple):
    """The declaration of one field of a struct."""

    kind: Any  # int, float, a Struct class, or the dtype of a vector's elements
    use: Use = Use.INPUT
    capacity: int = 0  # a vector's initial room, not a limit; untouched pages cost no memory
    fill: float | None = None  # if set, a reset writes this to each element and keeps the length
    word: int = 0  # the field's offset in the struct, in 64-bit words


# The five functions below return a `Field`. Their return annotations name what an instance of the
# struct has in that field, so that type checkers understand `struct.field`. In all of them,
# `capacity` is only the initial room: Python enlarges the vector as needed.


def vector(dtype: DTypeLike, capacity: int = 0) -> Vector:
    """Declare an input vector, whose length Python sets.

    A retry does not undo writes to it, so only a kernel that never runs out of room may write.
    """
    return typing.cast(Vector, Field(np.dtype(dtype), Use.INPUT, capacity))


def scratch(dtype: DTypeLike, capacity: int = 0, fill: float | None = None) -> Vector:
    """Declare a vector that is emptied whenever Python calls or retries a kernel on the struct.

    With `fill`, it keeps its length, and each element is set to that value. Records can be filled
    only with 0.
    """
    return typing.cast(Vector, Field(np.dtype(dtype), Use.SCRATCH, capacity, fill))


def growing(dtype: DTypeLike, capacity: int = 0) -> Vector:
    """Declare a vector that is kept between calls, and that kernels only append to.

    A retry cuts it back to the length that it had before the call.
    """
    return typing.cast(Vector, Field(np.dtype(dtype), Use.GROWING, capacity))


def memo(dtype: DTypeLike, capacity: int = 0, fill: float | None = None) -> Vector:
    """Declare a vector that caches results between calls, and that kernels may change freely.

    A retry empties it or, with `fill`, sets each element to that value.
    """
    return typing.cast(Vector, Field(np.dtype(dtype), Use.MEMO, capacity, fill))


def part(kind: type[SomeStruct], emptied: bool = False) -> SomeStruct:
    """Declare a nested struct whose fields are enlarged and reset like those of the outer struct.

    With `emptied`, all its vectors are treated as scratch.
    """
    return typing.cast(SomeStruct, Field(kind, Use.SCRATCH if emptied else Use.PART))


class _NumberDescriptor:
    """Reads and writes an int or float field directly in a struct's block of memory."""

    def __init__(self, word: int, view_name: str) -> None:
        self.word = word
        self.view_name = view_name  # the struct's attribute that views the block in this type

    def __get__(self, struct: Struct, owner: type) -> Any:
        return struct.__dict__[self.view_name][self.word]

    def __set__(self, struct: Struct, value: Any) -> None:
        struct.__dict__[self.view_name][self.word] = value


class _NestedDescriptor:
    """Writes the address of a nested struct into the block when the field is assigned.

    There is no `__get__`: reading finds the struct in the instance's dict, which keeps it alive.
    """

    def __init__(self, name: str, field: Field) -> None:
        self.name = name
        self.field = field

    def __set__(self, struct: Struct, value: Struct) -> None:
        # A `Workspace` refers to the vectors of each `part`, and would keep using the old ones.
        if self.field.use != Use.INPUT and self.name in struct.__dict__:
            raise AttributeError(f"the part {self.name} cannot be replaced")
        struct.__dict__[self.name] = value
        struct.memory[self.field.word] = value.address


class Struct:
    """The base class of all structs.

    The constructor takes fields as keywords. Any field that is left out starts as zero, as an empty
    vector or as a new nested struct.
    """

    layout: ClassVar[dict[str, Field]]  # the fields, in their order in memory
    word_count: ClassVar[int]
    largest_vector: ClassVar[int] = 1 << 62  # bytes; a kernel that needs more gets a MemoryError

    def __init_subclass__(cls) -> None:
        """Lay out the fields that a subclass declares.

        Fields of the form `name = vector(...)` come first, and then those of the form `name: int`.
        """
        fields = {name: field for name, field in vars(cls).items() if isinstance(field, Field)}
        hints = typing.get_type_hints(cls)
        fields |= {name: Field(hints[name]) for name in vars(cls).get("__annotations__", {})}
        cls.layout = {}
        cls.word_count = 0
        for name, declared in fields.items():
            field = declared._replace(word=cls.word_count)
            cls.layout[name] = field
            is_vector = isinstance(field.kind, np.dtype)
            if field.kind is int:
                setattr(cls, name, _NumberDescriptor(field.word, "memory"))
            elif field.kind is float:
                setattr(cls, name, _NumberDescriptor(field.word, "_floats"))
            elif not is_vector:
                setattr(cls, name, _NestedDescriptor(name, field))
            cls.word_count += HEADER_WORDS if is_vector else 1

    def __init__(self, **values: Any) -> None:
        # The spare cache line on each side keeps two threads' structs from sharing one.
        padded = np.zeros(self.word_count + 2 * _CACHE_LINE_WORDS, np.int64)
        block = padded[_CACHE_LINE_WORDS:-_CACHE_LINE_WORDS]
        self.address = block.ctypes.data  # the pointer that a kernel gets
        self.is_frozen = False
        self.memory = block.data.cast("B").cast("q")  # the block as int64 words
        self._floats = block.data.cast("B").cast("d")  # the same block as float64 words
        # The `Workspace` that resets and enlarges the vectors. `jit.py` makes it when Python calls
        # a kernel with this struct as the first argument.
        self.workspace: Any = None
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
        """Yield each vector of this struct and of its nested structs, with its dotted name."""
        for name in self.layout:
            value = getattr(self, name)
            if isinstance(value, Vector):
                yield prefix + name, value
            elif isinstance(value, Struct):
                yield from value.vectors(f"{prefix}{name}.")

    def freeze(self: SomeStruct) -> SomeStruct:
        """Make all vectors in the struct and its nested structs read-only, and return the struct.

        Threads can then share it, since no array can move while one of them reads.
        """
        for name in self.layout:
            value = getattr(self, name)
            if isinstance(value, Vector | Struct):
                value.freeze()
        self.is_frozen = True
        self.workspace = None
        return self

    def restore(self, snapshot: bytes) -> None:
        """Put back the numbers and vector lengths from `snapshot`, an earlier copy of `memory`."""
        self.memory.cast("B")[:] = snapshot

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the values of the fields, since addresses mean nothing in another process."""
        values = {}
        for name in self.layout:
            value = getattr(self, name)
            values[name] = value.array if isinstance(value, Vector) else value
        return _unpickle, (type(self), values, self.is_frozen)


def _unpickle(kind: type[Struct], values: dict[str, Any], is_frozen: bool) -> Struct:
    struct = kind(**values)
    return struct.freeze() if is_frozen else struct
