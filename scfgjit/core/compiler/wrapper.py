"""The C function by which Python calls an entry. Unlike Numba's own, it runs without Numba."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from scfgjit.core.compiler.loader import SYMBOL


def _raise(python: Any, builder: Any, raiser: Any, status: Any) -> None:
    with builder.if_then(status.is_user_exc):  # otherwise a signal's handler has raised
        details = builder.load(status.excinfoptr)
        size = builder.sext(builder.extract_value(details, 1), python.py_ssize_t)
        pickled = python.bytes_from_string_and_size(builder.extract_value(details, 0), size)
        python.call_function_objargs(raiser, [pickled])
        python.decref(pickled)


def python_wrapper(target: Any, description: Any) -> ir.Module:
    """Its `self` is a Python function that raises the exception of which it gets the pickle."""
    module, pointer = target.create_module("wrapper"), cgutils.voidptr_t
    function = ir.Function(module, ir.FunctionType(pointer, [pointer, pointer]), SYMBOL)
    builder, (raiser, given) = ir.IRBuilder(function.append_basic_block()), function.args
    python, kinds = target.get_python_api(builder), description.argtypes

    def give_up_if(condition: Any) -> None:
        with cgutils.if_unlikely(builder, condition):
            builder.ret(pointer(None))

    places = [cgutils.alloca_once(builder, pointer) for _ in kinds]
    unpacked = python.unpack_tuple(given, description.qualname, len(kinds), len(kinds), *places)
    give_up_if(cgutils.is_null(builder, unpacked))
    arguments = []
    for kind, place in zip(kinds, places, strict=True):
        native = python.to_native_value(kind, builder.load(place))
        give_up_if(native.is_error)
        arguments.append(native.value)

    thread = python.save_thread()
    status, result = target.call_conv.call_function(
        builder, target.declare_function(module, description), description.restype, kinds, arguments
    )
    python.restore_thread(thread)
    with cgutils.if_unlikely(builder, status.is_error):
        _raise(python, builder, raiser, status)
        builder.ret(pointer(None))
    if description.restype == types.none:
        builder.ret(python.make_none())
    else:
        builder.ret(python.from_native_value(description.restype, result))
    return module
