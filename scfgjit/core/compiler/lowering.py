"""How Numba types and compiles structs, vectors and records.

A struct, a vector and a record are each one pointer. Every index into a vector is checked
against its length, so no file, however damaged, can make a kernel touch foreign memory.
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

from scfgjit.core.structs import Struct
from scfgjit.core.vectors import CAPACITY, DATA, SIZE, WANTED, Full

_WORD = ir.IntType(64)
_INT32 = ir.IntType(32)
_POINTER = cgutils.voidptr_t


class RecordType(types.Type):
    """A pointer to named fields: a struct, or an element of a vector of records."""

    def __init__(self, name: str, fields: dict[str, tuple[int, Any]], size: int = 0) -> None:
        self.fields = fields  # name -> (byte offset, stored type)
        self.size = size
        super().__init__(name)


class VectorType(types.Type):
    """A pointer to a vector's header."""

    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"Vector[{element}]")


register_model(RecordType)(models.OpaqueModel)
register_model(VectorType)(models.OpaqueModel)


def _element_type(dtype: np.dtype) -> Any:
    if dtype.fields is None:
        return from_dtype(dtype)
    fields = {name: (field[1], from_dtype(field[0])) for name, field in dtype.fields.items()}
    name = ",".join(f"{name}:{stored}" for name, (_, stored) in fields.items())
    return RecordType(f"({name})", fields, dtype.itemsize)


@functools.lru_cache(maxsize=None, typed=True)  # to NumPy, `int` equals its dtype
def numba_type(kind: Any) -> Any:
    """The Numba type of a field or of an annotated argument."""
    if isinstance(kind, np.dtype):
        return VectorType(_element_type(kind))
    if issubclass(kind, Struct):
        fields = {
            name: (8 * field.word, numba_type(field.kind)) for name, field in kind.layout.items()
        }
        return RecordType(f"{kind.__module__}.{kind.__qualname__}", fields)
    return {int: types.int64, float: types.float64, bool: types.boolean}[kind]


def _widened(stored: Any) -> Any:
    """One integer and one float type in kernels means one compiled version of each."""
    if isinstance(stored, types.Integer):
        return types.int64
    return types.float64 if isinstance(stored, types.Float) else stored


@unbox(RecordType)
def _unbox_struct(typ: Any, struct: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(struct, "address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


def _address(builder: Any, base: Any, offset: Any, pointee: Any) -> Any:
    offset = _WORD(offset) if isinstance(offset, int) else offset
    return builder.bitcast(builder.gep(base, [offset], inbounds=True), pointee.as_pointer())


def _load_fixed(builder: Any, base: Any, offset: int, pointee: Any) -> Any:
    """Load a word that no kernel changes, so that LLVM may keep it in a register."""
    value = builder.load(_address(builder, base, offset, pointee))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _alias_class(builder: Any, access: Any, name: str) -> None:
    """Tell LLVM that accesses of different classes never overlap."""
    tags = vars(builder.module).setdefault("alias_tags", {})
    if name not in tags:
        root = builder.module.add_metadata(["scfgjit"])
        kind = builder.module.add_metadata([name, root, _WORD(0)])
        tags[name] = builder.module.add_metadata([kind, kind, _WORD(0)])
    access.set_metadata("tbaa", tags[name])


def _load(context: Any, builder: Any, base: Any, offset: Any, stored: Any, alias: str) -> Any:
    value = builder.load(_address(builder, base, offset, context.get_data_type(stored)))
    _alias_class(builder, value, alias)
    return context.cast(builder, value, stored, _widened(stored))


def _store(
    context: Any, builder: Any, base: Any, offset: Any, stored: Any, alias: str, value: Any
) -> None:
    place = _address(builder, base, offset, context.get_data_type(stored))
    _alias_class(builder, builder.store(value, place), alias)


@infer_getattr
class _RecordFields(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        return _widened(record.fields[name][1]) if name in record.fields else None


@lower_getattr_generic(RecordType)
def _get_field(context: Any, builder: Any, record: RecordType, base: Any, name: str) -> Any:
    offset, stored = record.fields[name]
    if isinstance(stored, VectorType):
        return builder.gep(base, [_WORD(offset)], inbounds=True)
    if isinstance(stored, RecordType):
        return _load_fixed(builder, base, offset, _POINTER)
    return _load(context, builder, base, offset, stored, f"{record}.{name}")


@lower_setattr_generic(RecordType)
def _set_field(context: Any, builder: Any, sig: Any, args: Any, name: str) -> None:
    record, given = sig.args
    offset, stored = record.fields[name]
    value = context.cast(builder, args[1], given, stored)
    _store(context, builder, args[0], offset, stored, f"{record}.{name}", value)


def _raise_if(context: Any, builder: Any, condition: Any, error: type, *message: str) -> None:
    """All the checks of one kind in a function share the code that raises."""
    exits = vars(builder.function).setdefault("exits", {})
    if error not in exits:
        exits[error] = builder.append_basic_block()
        with builder.goto_block(exits[error]):
            context.call_conv.return_user_exc(builder, error, message)
    onward = builder.append_basic_block()
    builder.cbranch(condition, exits[error], onward).set_weights([1, 99])
    builder.position_at_end(onward)


def _size(context: Any, builder: Any, vector: VectorType, header: Any) -> Any:
    return _load(context, builder, header, 8 * SIZE, types.int64, f"len {vector}")


def _resize(context: Any, builder: Any, vector: VectorType, header: Any, size: Any) -> None:
    capacity = _load_fixed(builder, header, 8 * CAPACITY, _WORD)
    with cgutils.if_unlikely(builder, builder.icmp_unsigned(">", size, capacity)):
        builder.store(size, _address(builder, header, 8 * WANTED, _WORD))
        context.call_conv.return_user_exc(builder, Full, ())
    _store(context, builder, header, 8 * SIZE, types.int64, f"len {vector}", size)


def _grow(context: Any, builder: Any, vector: VectorType, header: Any, count: Any) -> Any:
    first = _size(context, builder, vector, header)
    _resize(context, builder, vector, header, builder.add(first, count))
    return first


def _element(builder: Any, vector: VectorType, header: Any, index: Any) -> Any:
    stored = vector.element
    stride = stored.size if isinstance(stored, RecordType) else stored.bitwidth // 8
    data = _load_fixed(builder, header, 8 * DATA, _POINTER)
    return builder.gep(data, [builder.mul(index, _WORD(stride))])


def _checked_element(
    context: Any, builder: Any, vector: VectorType, header: Any, index: Any
) -> Any:
    outside = builder.icmp_unsigned(">=", index, _size(context, builder, vector, header))
    _raise_if(context, builder, outside, IndexError, "index outside a vector")
    return _element(builder, vector, header, index)


@infer_global(len)
class _Length(AbstractTemplate):
    def generic(self, args: Any, kws: Any) -> Any:
        return signature(types.int64, *args) if isinstance(args[0], VectorType) else None


@infer_global(operator.getitem)
class _GetItem(AbstractTemplate):
    def generic(self, args: Any, kws: Any) -> Any:
        if isinstance(args[0], VectorType) and isinstance(args[1], types.Integer):
            return signature(_widened(args[0].element), args[0], types.int64)
        return None


@infer_global(operator.setitem)
class _SetItem(AbstractTemplate):
    def generic(self, args: Any, kws: Any) -> Any:
        if isinstance(args[0], VectorType) and isinstance(args[1], types.Integer):
            return signature(types.none, args[0], types.int64, _widened(args[0].element))
        return None


@lower_builtin(len, VectorType)
def _length(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return _size(context, builder, sig.args[0], args[0])


@lower_builtin(operator.getitem, VectorType, types.Integer)
def _get_item(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    vector = sig.args[0]
    element = _checked_element(context, builder, vector, *args)
    if isinstance(vector.element, RecordType):
        return element
    return _load(context, builder, element, 0, vector.element, str(vector))


def _set_element(context: Any, builder: Any, vector: VectorType, element: Any, value: Any) -> Any:
    narrowed = context.cast(builder, value, _widened(vector.element), vector.element)
    _store(context, builder, element, 0, vector.element, str(vector), narrowed)
    return context.get_dummy_value()


@lower_builtin(operator.setitem, VectorType, types.Integer, types.Number)
def _set_item(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    element = _checked_element(context, builder, sig.args[0], args[0], args[1])
    return _set_element(context, builder, sig.args[0], element, args[2])


@infer_getattr
class _VectorMethods(AttributeTemplate):
    key = VectorType

    def generic_resolve(self, vector: VectorType, name: str) -> Any:
        return types.BoundFunction(_method_template(vector, name), vector)


@functools.cache
def _method_template(vector: VectorType, name: str) -> Any:
    result, *arguments = {
        "grow": (types.int64, types.int64),
        "resize": (types.none, types.int64),
        "append": (types.none, _widened(vector.element)),
        "new": (vector.element,),
        "prefetch": (types.none, types.int64),
        "int64_at": (types.int64, types.int64),
    }[name]

    class Method(AbstractTemplate):
        key = f"vector.{name}"

        def generic(self, args: Any, kws: Any) -> Any:
            return signature(result, *arguments, recvr=vector)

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
    return _element(builder, sig.args[0], args[0], index)


@lower_builtin("vector.append", VectorType, types.Number)
def _append_method(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    stored = sig.args[0].element
    if _widened(stored) == types.int64 != stored:
        narrowed = context.cast(builder, args[1], types.int64, stored)
        kept = context.cast(builder, narrowed, stored, types.int64)
        _raise_if(
            context,
            builder,
            builder.icmp_signed("!=", kept, args[1]),
            OverflowError,
            "too large for its vector",
        )
    element = _new_method(context, builder, sig, args)
    return _set_element(context, builder, sig.args[0], element, args[1])


@lower_builtin("vector.int64_at", VectorType, types.Integer)
def _int64_at_method(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    vector, (header, index) = sig.args[0], args
    size, others = _size(context, builder, vector, header), _WORD(64 // vector.element.bitwidth - 1)
    end = builder.select(
        builder.icmp_unsigned(">", size, others), builder.sub(size, others), _WORD(0)
    )
    _raise_if(
        context,
        builder,
        builder.icmp_unsigned(">=", index, end),
        IndexError,
        "index outside a vector",
    )
    place = _address(builder, _element(builder, vector, header, index), 0, _WORD)
    value = builder.load(place, align=1)
    _alias_class(builder, value, str(vector))
    return value


@lower_builtin("vector.prefetch", VectorType, types.Integer)
def _prefetch_method(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    shape = ir.FunctionType(ir.VoidType(), [_POINTER, _INT32, _INT32, _INT32])
    prefetch = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
    read, keep, data = _INT32(0), _INT32(3), _INT32(1)
    builder.call(prefetch, [_element(builder, sig.args[0], *args), read, keep, data])
    return context.get_dummy_value()
