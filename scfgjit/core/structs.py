"""Structs and vectors: NumPy arrays and numbers that a kernel reaches through one pointer.

Numba passes every array as seven words and counts references to it, which costs more than
an LM probe. A `Struct` is one block of memory instead, so a call passes one pointer however
many arrays the callee uses. `lowering.py` teaches Numba the layout.

    class Heap(Struct):
        entries = vector(ENTRY)   # a Vector of records
        pops: int                 # int, float or another Struct

Only Python allocates. A kernel that outgrows a vector raises `Full`; `Struct.enlarge` then
makes room and the kernel is run again (see `jit.entry`).
"""

from __future__ import annotations

import typing
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

# The words of a vector's header.
DATA, SIZE, CAPACITY, WANTED = range(4)
HEADER_WORDS = 4

NONE = -1  # an index that points nowhere


class Full(Exception):
    """A kernel asked a vector for more elements than it has room for."""


def record(**fields: DTypeLike) -> np.dtype:
    """The element type of a vector whose fields travel together."""
    return np.dtype(list(fields.items()), align=True)


class Vector:
    """An array with a length that kernels may change, up to its capacity.

    Kernels read every integer as int64 and every float as float64. There are no negative
    indices and no slices. Indexing, `grow` and `resize` mean the same in Python.
    """

    def __init__(self, dtype: np.dtype, header: memoryview, capacity: int) -> None:
        self.dtype = dtype
        self._header = header
        self._adopt(np.empty(capacity, dtype), 0)

    def _adopt(self, buffer: np.ndarray, size: int) -> None:
        self.buffer = buffer
        self._header[DATA] = buffer.ctypes.data
        self._header[SIZE] = size
        self._header[CAPACITY] = len(buffer)
        self._header[WANTED] = 0

    @property
    def array(self) -> np.ndarray:
        """A view of the elements."""
        return self.buffer[: self._header[SIZE]]

    def bind(self, values: ArrayLike) -> None:
        """Use `values` as the elements, without a copy if their type is right."""
        buffer = np.ascontiguousarray(values, self.dtype).reshape(-1)
        self._adopt(buffer, len(buffer))

    def assign(self, values: Any) -> None:
        """Copy `values` into the vector's own memory."""
        self.resize(len(values))
        self.buffer[: len(values)] = values

    def reserve(self, capacity: int) -> None:
        if capacity > len(self.buffer):
            buffer = np.empty(capacity, self.dtype)
            buffer[: len(self)] = self.array
            self._adopt(buffer, len(self))

    def resize(self, size: int) -> None:
        if size > len(self.buffer):
            self.reserve(2 * size)
        self._header[SIZE] = size

    def grow(self, count: int) -> int:
        """Add `count` elements with no set value; return the index of the first."""
        first = len(self)
        self.resize(first + count)
        return first

    def append(self, value: Any) -> None:
        index = self.grow(1)
        self.buffer[index] = value

    def new(self) -> Any:
        """Add a record with no set values, and return it."""
        index = self.grow(1)
        return self.buffer.view(np.recarray)[index]

    def prefetch(self, index: int) -> None:
        """In a kernel, start loading an element into the processor's cache."""

    def __len__(self) -> int:
        return self._header[SIZE]

    def __getitem__(self, index: int) -> Any:
        return self.array[index]

    def __setitem__(self, index: int, value: Any) -> None:
        self.array[index] = value


class VectorField(typing.NamedTuple):
    dtype: np.dtype
    capacity: int


def vector(dtype: DTypeLike, capacity: int = 0) -> Vector:
    """Declare a vector in a struct. Capacity costs no memory until it is used."""
    return typing.cast(Vector, VectorField(np.dtype(dtype), capacity))


class _Number:
    def __init__(self, word: int, view: str) -> None:
        self.word, self.view = word, view

    def __get__(self, struct: Struct, owner: type) -> Any:
        return struct.__dict__[self.view][self.word]

    def __set__(self, struct: Struct, value: Any) -> None:
        struct.__dict__[self.view][self.word] = value


class _Nested:
    """Reading falls through to the instance's dict, which also keeps the value alive."""

    def __init__(self, word: int, name: str) -> None:
        self.word, self.name = word, name

    def __set__(self, struct: Struct, value: Struct) -> None:
        struct.__dict__[self.name] = value
        struct.__dict__["_integers"][self.word] = value.address


class Struct:
    """Base of the structs. A nested struct that the caller does not pass is created empty."""

    # Field name -> (first word, kind), where kind is int, float, a VectorField or a Struct class.
    layout: ClassVar[dict[str, tuple[int, Any]]]
    _words: ClassVar[int]
    largest_vector: ClassVar[int] = 1 << 62  # bytes

    def __init_subclass__(cls) -> None:
        kinds = {name: kind for name, kind in vars(cls).items() if isinstance(kind, VectorField)}
        hints = typing.get_type_hints(cls)
        kinds.update({name: hints[name] for name in vars(cls).get("__annotations__", {})})
        cls.layout, word = {}, 0
        for name, kind in kinds.items():
            cls.layout[name] = (word, kind)
            if kind is int or kind is float:
                setattr(cls, name, _Number(word, "_integers" if kind is int else "_floats"))
            elif not isinstance(kind, VectorField):
                setattr(cls, name, _Nested(word, name))
            word += HEADER_WORDS if isinstance(kind, VectorField) else 1
        cls._words = word

    def __init__(self, **values: Any) -> None:
        # The spare cache line on each side keeps two threads' structs from sharing one.
        memory = np.zeros(self._words + 16, np.int64)[8:-8]
        self.address = memory.ctypes.data
        self._integers = memory.data.cast("B").cast("q")
        self._floats = memory.data.cast("B").cast("d")
        for name, (word, kind) in self.layout.items():
            if isinstance(kind, VectorField):
                header = self._integers[word : word + HEADER_WORDS]
                capacity = 0 if name in values else kind.capacity
                setattr(self, name, Vector(kind.dtype, header, capacity))
                if name in values:
                    getattr(self, name).bind(values.pop(name))
            elif name in values:
                setattr(self, name, values.pop(name))
            elif kind is not int and kind is not float:
                setattr(self, name, kind())
        if values:
            raise TypeError(f"{type(self).__name__} has no field {next(iter(values))}")

    def vectors(self, prefix: str = "") -> typing.Iterator[tuple[str, Vector]]:
        """Every vector in this struct and those nested in it, under its dotted name."""
        for name in self.layout:
            value = getattr(self, name)
            if isinstance(value, Vector):
                yield prefix + name, value
            elif isinstance(value, Struct):
                yield from value.vectors(f"{prefix}{name}.")

    def enlarge(self) -> None:
        """Make room in the vector that raised `Full`."""
        for _, short in self.vectors():
            if wanted := short._header[WANTED]:
                short._header[WANTED] = 0
                most = self.largest_vector // short.dtype.itemsize
                if not 0 < wanted <= most:
                    raise MemoryError
                short.reserve(min(max(wanted, 4 * len(short.buffer), 64), most))
