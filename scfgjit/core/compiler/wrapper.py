"""Generates the C function through which Python calls a compiled kernel.

Unlike the wrapper that Numba generates, it needs nothing of Numba at run time, so a process can
load cached kernels without importing Numba. `loader.py` turns it into a built-in function.

A `descriptor` is Numba's description of the kernel: its symbol, argument types and return type.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from scfgjit.core.compiler.loader import SYMBOL


def _emit_raise(python_api: Any, builder: Any, raise_pickled: Any, status: Any) -> None:
    """Emit code that sets Python's exception from the status that a failed kernel returned."""
    with builder.if_then(status.is_user_exc):  # otherwise a signal handler has already set it
        exception_info = builder.load(status.excinfoptr)  # starts with a pickle and its size
        size = builder.sext(builder.extract_value(exception_info, 1), python_api.py_ssize_t)
        data = builder.extract_value(exception_info, 0)
        pickled = python_api.bytes_from_string_and_size(data, size)
        python_api.call_function_objargs(raise_pickled, [pickled])
        python_api.decref(pickled)


def _emit_unboxing(python_api: Any, builder: Any, descriptor: Any, python_tuple: Any) -> list[Any]:
    """Emit code that converts a tuple of Python arguments, and return their native values.

    If the number of arguments is wrong or a conversion fails, the code returns NULL with Python's
    exception set.
    """

    def fail_if(condition: Any) -> None:
        with cgutils.if_unlikely(builder, condition):
            builder.ret(cgutils.voidptr_t(None))

    count = len(descriptor.argtypes)
    object_pointers = [cgutils.alloca_once(builder, cgutils.voidptr_t) for _ in range(count)]
    is_unpacked = python_api.unpack_tuple(
        python_tuple, descriptor.qualname, count, count, *object_pointers
    )
    fail_if(cgutils.is_null(builder, is_unpacked))
    arguments = []
    for argument_type, object_pointer in zip(descriptor.argtypes, object_pointers, strict=True):
        native = python_api.to_native_value(argument_type, builder.load(object_pointer))
        fail_if(native.is_error)
        arguments.append(native.value)
    return arguments


def python_wrapper(target_context: Any, descriptor: Any) -> ir.Module:
    """Return an LLVM module with a function that calls the described kernel without the GIL.

    The function has CPython's signature `(self, args)`. Its `self` is a Python function that takes
    a pickled exception and raises it.
    """
    module = target_context.create_module("wrapper")
    pointer = cgutils.voidptr_t
    function = ir.Function(module, ir.FunctionType(pointer, [pointer, pointer]), SYMBOL)
    raise_pickled, python_tuple = function.args
    builder = ir.IRBuilder(function.append_basic_block())
    python_api = target_context.get_python_api(builder)
    arguments = _emit_unboxing(python_api, builder, descriptor, python_tuple)

    thread_state = python_api.save_thread()  # releases the GIL
    kernel = target_context.declare_function(module, descriptor)
    status, result = target_context.call_conv.call_function(
        builder, kernel, descriptor.restype, descriptor.argtypes, arguments
    )
    python_api.restore_thread(thread_state)

    with cgutils.if_unlikely(builder, status.is_error):
        _emit_raise(python_api, builder, raise_pickled, status)
        builder.ret(pointer(None))
    if descriptor.restype == types.none:
        builder.ret(python_api.make_none())
    else:
        builder.ret(python_api.from_native_value(descriptor.restype, result))
    return module
