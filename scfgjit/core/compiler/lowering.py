"""Teaches Numba the types of structs, vectors and records, and the code for their operations.

`core/structs.py` and `core/vectors.py` define the memory layout. In compiled code, a struct, a
vector and a record (an element of a vector that has named fields) are each one pointer. Every index
into a vector is checked against its length, so not even a damaged model file can make a kernel read
or write memory outside its vectors.

Each operation is registered with Numba twice: a *template* gives the types of its arguments and
result, and a *lowering* function emits its LLVM IR. Throughout, `context` is Numba's target
context, `builder` appends instructions, and `header` points to a vector's header: four 64-bit words
with its address, length, capacity and wanted length.
"""

from __future__ import annotations

import functools
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing import signature
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)
from numba.np.numpy_support import from_dtype

from scfgjit.core.compiler.blocks import emit_raise_blocks
from scfgjit.core.structs import Struct
from scfgjit.core.vectors import BLOCK, CAPACITY, DATA, SIZE, WANTED, Full

_WORD = ir.IntType(64)
_INT32 = ir.IntType(32)
_POINTER = cgutils.voidptr_t
_WORD_BYTES = 8

_OUT_OF_RANGE = "index outside a vector"


class RecordType(types.Type):
    """The Numba type of a pointer to named fields: a struct, or a record in a vector."""

    def __init__(self, name: str, fields: dict[str, tuple[int, Any]], size: int = 0) -> None:
        self.fields = fields  # name -> (byte offset, Numba type as stored)
        self.size = size  # bytes from one record of a vector to the next; 0 for a struct
        super().__init__(name)


class VectorType(types.Type):
    """The Numba type of a vector, whose value is a pointer to the vector's header."""

    def __init__(self, element: Any) -> None:
        self.element = element  # the Numba type of an element as stored
        super().__init__(f"Vector[{element}]")


register_model(RecordType)(models.OpaqueModel)
register_model(VectorType)(models.OpaqueModel)


def _element_type(dtype: np.dtype) -> Any:
    """Return the Numba type of the elements of a vector with this dtype."""
    if dtype.fields is None:
        return from_dtype(dtype)
    fields = {name: (field[1], from_dtype(field[0])) for name, field in dtype.fields.items()}
    # Numba tells types apart by their names, so the name spells out the fields.
    spelling = ",".join(f"{name}:{stored_type}" for name, (_, stored_type) in fields.items())
    return RecordType(f"({spelling})", fields, dtype.itemsize)


# `typed=True` keeps `int` apart from `np.dtype(int)`, which NumPy treats as equal to it.
@functools.lru_cache(maxsize=None, typed=True)
def numba_type(kind: Any) -> Any:
    """Return the Numba type for a struct class, a vector's dtype, `int`, `float` or `bool`."""
    if isinstance(kind, np.dtype):
        return VectorType(_element_type(kind))
    if issubclass(kind, Struct):
        fields = {
            name: (_WORD_BYTES * field.word, numba_type(field.kind))
            for name, field in kind.layout.items()
        }
        return RecordType(f"{kind.__module__}.{kind.__qualname__}", fields)
    return {int: types.int64, float: types.float64, bool: types.boolean}[kind]


def _widen(stored_type: Any) -> Any:
    """Return the type that a stored value has in a kernel: int64 or float64 for any number.

    With one integer type and one float type, a kernel needs no separate version for each width.
    """
    if isinstance(stored_type, types.Integer):
        return types.int64
    return types.float64 if isinstance(stored_type, types.Float) else stored_type


@unbox(RecordType)
def _unbox_struct(typ: Any, struct: Any, unboxing: Any) -> Any:
    """Emit code that converts a Python `Struct` to the pointer in its `address`."""
    address = unboxing.pyapi.object_getattr_string(struct, "address")
    pointer = unboxing.pyapi.long_as_voidptr(address)
    unboxing.pyapi.decref(address)
    return NativeValue(pointer)


def _field_pointer(builder: Any, base: Any, offset: Any, pointee: Any) -> Any:
    """Return a pointer to the LLVM type `pointee`, `offset` bytes after `base`."""
    offset = _WORD(offset) if isinstance(offset, int) else offset
    return builder.bitcast(builder.gep(base, [offset], inbounds=True), pointee.as_pointer())


def _load_invariant(builder: Any, base: Any, offset: int, pointee: Any) -> Any:
    """Load a word that no kernel changes, marked so that LLVM may keep it in a register."""
    value = builder.load(_field_pointer(builder, base, offset, pointee))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _set_alias_class(builder: Any, access: Any, name: str) -> None:
    """Put a load or store in an alias class. LLVM assumes that different classes never overlap.

    There is a class for each field, and two for each type of vector: one for its length and one for
    its elements. The classes are LLVM's type-based alias analysis (TBAA) tags.
    """
    tags = vars(builder.module).setdefault("alias_tags", {})
    if name not in tags:
        root = builder.module.add_metadata(["scfgjit"])
        type_node = builder.module.add_metadata([name, root, _WORD(0)])
        tags[name] = builder.module.add_metadata([type_node, type_node, _WORD(0)])
    access.set_metadata("tbaa", tags[name])


def _load(
    context: Any, builder: Any, base: Any, offset: Any, stored_type: Any, alias_class: str
) -> Any:
    """Load a stored number, and widen it to the type that kernels use."""
    value = builder.load(_field_pointer(builder, base, offset, context.get_data_type(stored_type)))
    _set_alias_class(builder, value, alias_class)
    return context.cast(builder, value, stored_type, _widen(stored_type))


def _store(
    context: Any,
    builder: Any,
    base: Any,
    offset: Any,
    stored_type: Any,
    alias_class: str,
    value: Any,
) -> None:
    """Store a value that already has the stored type."""
    pointer = _field_pointer(builder, base, offset, context.get_data_type(stored_type))
    _set_alias_class(builder, builder.store(value, pointer), alias_class)


@infer_getattr
class _RecordFields(AttributeTemplate):
    """Gives type inference the type of `record.field`."""

    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        return _widen(record.fields[name][1]) if name in record.fields else None


@lower_getattr_generic(RecordType)
def _get_field(context: Any, builder: Any, record: RecordType, base: Any, name: str) -> Any:
    """Emit `record.field`."""
    offset, stored_type = record.fields[name]
    if isinstance(stored_type, VectorType):  # its header is inside the struct
        return builder.gep(base, [_WORD(offset)], inbounds=True)
    if isinstance(stored_type, RecordType):  # the struct holds the nested struct's address
        return _load_invariant(builder, base, offset, _POINTER)
    return _load(context, builder, base, offset, stored_type, f"{record}.{name}")


@lower_setattr_generic(RecordType)
def _set_field(context: Any, builder: Any, sig: Any, args: Any, name: str) -> None:
    """Emit `record.field = value`. An integer too large for the field loses its high bits."""
    record, value_type = sig.args
    offset, stored_type = record.fields[name]
    value = context.cast(builder, args[1], value_type, stored_type)
    _store(context, builder, args[0], offset, stored_type, f"{record}.{name}", value)


def _raise_if(context: Any, builder: Any, condition: Any, error: type, *message: str) -> None:
    """Emit code that raises `error` if `condition` holds.

    All the checks in a function that raise the same class share one block, and so one message.
    """
    exits = vars(builder.function).setdefault("exits", {})
    if error not in exits:
        exits[error] = builder.append_basic_block()
        with builder.goto_block(exits[error]):
            context.call_conv.return_user_exc(builder, error, message)
    next_block = builder.append_basic_block()
    builder.cbranch(condition, exits[error], next_block).set_weights([1, 99])  # raising is rare
    builder.position_at_end(next_block)


def _load_size(context: Any, builder: Any, vector: VectorType, header: Any) -> Any:
    return _load(context, builder, header, _WORD_BYTES * SIZE, types.int64, f"len {vector}")


def _resize(context: Any, builder: Any, vector: VectorType, header: Any, size: Any) -> None:
    """Emit code that sets a vector's length, or records the wanted length and raises `Full`."""
    capacity = _load_invariant(builder, header, _WORD_BYTES * CAPACITY, _WORD)
    with cgutils.if_unlikely(builder, builder.icmp_unsigned(">", size, capacity)):
        builder.store(size, _field_pointer(builder, header, _WORD_BYTES * WANTED, _WORD))
        context.call_conv.return_user_exc(builder, Full, ())
    _store(context, builder, header, _WORD_BYTES * SIZE, types.int64, f"len {vector}", size)


def _grow(context: Any, builder: Any, vector: VectorType, header: Any, count: Any) -> Any:
    """Emit code that adds `count` elements, and return the index of the first."""
    first = _load_size(context, builder, vector, header)
    _resize(context, builder, vector, header, builder.add(first, count))
    return first


def _element_pointer(builder: Any, vector: VectorType, header: Any, index: Any) -> Any:
    """Return a pointer to an element, without checking the index."""
    stored_type = vector.element
    stride = stored_type.size if isinstance(stored_type, RecordType) else stored_type.bitwidth // 8
    data = _load_invariant(builder, header, _WORD_BYTES * DATA, _POINTER)
    return builder.gep(data, [builder.mul(index, _WORD(stride))])


def _checked_element_pointer(
    context: Any, builder: Any, vector: VectorType, header: Any, index: Any
) -> Any:
    """Return a pointer to an element, after code that raises IndexError if there is none."""
    # Compared as unsigned, a negative index is too large as well.
    is_outside = builder.icmp_unsigned(">=", index, _load_size(context, builder, vector, header))
    _raise_if(context, builder, is_outside, IndexError, _OUT_OF_RANGE)
    return _element_pointer(builder, vector, header, index)


@infer_global(len)
class _Length(AbstractTemplate):
    """Gives type inference the signature of `len(vector)`."""

    def generic(self, args: Any, kws: Any) -> Any:
        return signature(types.int64, *args) if isinstance(args[0], VectorType) else None


@infer_global(operator.getitem)
class _GetItem(AbstractTemplate):
    """Gives type inference the signature of `vector[index]`."""

    def generic(self, args: Any, kws: Any) -> Any:
        if isinstance(args[0], VectorType) and isinstance(args[1], types.Integer):
            return signature(_widen(args[0].element), args[0], types.int64)
        return None


@infer_global(operator.setitem)
class _SetItem(AbstractTemplate):
    """Gives type inference the signature of `vector[index] = value`."""

    def generic(self, args: Any, kws: Any) -> Any:
        if isinstance(args[0], VectorType) and isinstance(args[1], types.Integer):
            return signature(types.none, args[0], types.int64, _widen(args[0].element))
        return None


@lower_builtin(len, VectorType)
def _len(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return _load_size(context, builder, sig.args[0], args[0])


@lower_builtin(operator.getitem, VectorType, types.Integer)
def _get_item(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    vector = sig.args[0]
    element = _checked_element_pointer(context, builder, vector, *args)
    if isinstance(vector.element, RecordType):  # a record is a reference, not a copy
        return element
    return _load(context, builder, element, 0, vector.element, str(vector))


def _store_element(context: Any, builder: Any, vector: VectorType, element: Any, value: Any) -> Any:
    """Narrow a value to the vector's element type, and store it at the pointer `element`."""
    narrowed = context.cast(builder, value, _widen(vector.element), vector.element)
    _store(context, builder, element, 0, vector.element, str(vector), narrowed)
    return context.get_dummy_value()


@lower_builtin(operator.setitem, VectorType, types.Integer, types.Number)
def _set_item(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    element = _checked_element_pointer(context, builder, sig.args[0], args[0], args[1])
    return _store_element(context, builder, sig.args[0], element, args[2])


@infer_getattr
class _VectorMethods(AttributeTemplate):
    """Gives type inference the type of a vector's method, such as `vector.append`."""

    key = VectorType

    def generic_resolve(self, vector: VectorType, name: str) -> Any:
        return types.BoundFunction(_method_template(vector, name), vector)


@functools.cache
def _method_template(vector: VectorType, name: str) -> Any:
    """Return a template with the signature of a method. Its key names the lowering below."""
    return_type, *argument_types = {
        "grow": (types.int64, types.int64),
        "resize": (types.none, types.int64),
        "append": (types.none, _widen(vector.element)),
        "new": (vector.element,),
        "prefetch": (types.none, types.int64),
        "int64_at": (types.int64, types.int64),
        "raise_blocks": (types.float64, types.int64, types.int64, types.int64, types.float64),
    }[name]

    class Method(AbstractTemplate):
        key = f"vector.{name}"

        def generic(self, args: Any, kws: Any) -> Any:
            return signature(return_type, *argument_types, recvr=vector)

    return Method


@lower_builtin("vector.grow", VectorType, types.Integer)
def _grow_method(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return _grow(context, builder, sig.args[0], *args)


@lower_builtin("vector.resize", VectorType, types.Integer)
def _resize_method(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    _resize(context, builder, sig.args[0], *args)
    return context.get_dummy_value()


@lower_builtin("vector.new", VectorType)
def _new_method(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    index = _grow(context, builder, sig.args[0], args[0], _WORD(1))
    return _element_pointer(builder, sig.args[0], args[0], index)


@lower_builtin("vector.append", VectorType, types.Number)
def _append_method(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """Emit `vector.append(value)`, which raises OverflowError if an integer does not fit."""
    vector = sig.args[0]
    value = args[1]
    if isinstance(vector.element, types.Integer) and vector.element != types.int64:
        narrowed = context.cast(builder, value, types.int64, vector.element)
        widened_again = context.cast(builder, narrowed, vector.element, types.int64)
        is_cut = builder.icmp_signed("!=", widened_again, value)
        _raise_if(context, builder, is_cut, OverflowError, "too large for its vector")
    element = _new_method(context, builder, sig, args)
    return _store_element(context, builder, vector, element, value)


@lower_builtin("vector.int64_at", VectorType, types.Integer)
def _int64_at_method(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """Emit `vector.int64_at(index)`, an unaligned load of eight bytes that are all in range."""
    vector = sig.args[0]
    header, index = args
    size = _load_size(context, builder, vector, header)
    overhang = _WORD(64 // vector.element.bitwidth - 1)  # the elements read after the first
    # The index must be below max(size - overhang, 0).
    index_limit = builder.select(
        builder.icmp_unsigned(">", size, overhang), builder.sub(size, overhang), _WORD(0)
    )
    is_outside = builder.icmp_unsigned(">=", index, index_limit)
    _raise_if(context, builder, is_outside, IndexError, _OUT_OF_RANGE)
    pointer = _field_pointer(builder, _element_pointer(builder, vector, header, index), 0, _WORD)
    value = builder.load(pointer, align=1)
    _set_alias_class(builder, value, str(vector))
    return value


@lower_builtin("vector.prefetch", VectorType, types.Integer)
def _prefetch_method(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """Emit `vector.prefetch(index)`. A prefetch cannot fault, so the index is not checked."""
    function_type = ir.FunctionType(ir.VoidType(), [_POINTER, _INT32, _INT32, _INT32])
    prefetch = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
    for_reading = _INT32(0)
    keep_in_all_levels = _INT32(3)
    data_cache = _INT32(1)
    element = _element_pointer(builder, sig.args[0], *args)
    builder.call(prefetch, [element, for_reading, keep_in_all_levels, data_cache])
    return context.get_dummy_value()


@lower_builtin(
    "vector.raise_blocks", VectorType, types.Integer, types.Integer, types.Integer, types.Float
)
def _raise_blocks_method(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """Emit `vector.raise_blocks(target, source, blocks, addend)`, with one check of each range."""
    vector = sig.args[0]
    header, target, source, blocks, addend = args
    if vector.element != types.float32:
        raise TypeError("raise_blocks needs a vector of float32")
    size = _load_size(context, builder, vector, header)
    # Compared as unsigned, a negative number is too large as well.
    is_outside = builder.icmp_unsigned(">", blocks, builder.udiv(size, _WORD(BLOCK)))
    last_start = builder.sub(size, builder.mul(blocks, _WORD(BLOCK)))
    for start in (target, source):
        is_outside = builder.or_(is_outside, builder.icmp_unsigned(">", start, last_start))
    _raise_if(context, builder, is_outside, IndexError, _OUT_OF_RANGE)
    return emit_raise_blocks(
        builder,
        _element_pointer(builder, vector, header, target),
        _element_pointer(builder, vector, header, source),
        blocks,
        addend,
        mark_access=lambda access: _set_alias_class(builder, access, str(vector)),
    )
