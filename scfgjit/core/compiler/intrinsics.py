"""The few machine instructions and C calls that kernels need and Numba lacks."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_WORD = ir.IntType(64)
_INT32 = ir.IntType(32)


@intrinsic
def count_bits(typing_context: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.ctpop(args[0])

    return types.int64(types.int64), emit


@intrinsic
def scramble(typing_context: Any, key: Any) -> Any:
    """A bijection on int64 whose low and high bits both depend on the whole key.

    Stored hash tables depend on it, so it is part of the compiled format.
    """

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        value = args[0]
        for multiplier in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
            value = builder.mul(value, _WORD(multiplier - 2**64))
            value = builder.xor(value, builder.lshr(value, _WORD(32)))
        return value

    return types.int64(types.int64), emit


@intrinsic
def multiply_add(typing_context: Any, left: Any, right: Any, addend: Any) -> Any:
    """`left * right + addend` modulo 2**64; Numba's own `+` promises LLVM not to overflow."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.add(builder.mul(args[0], args[1]), args[2])

    return types.int64(types.int64, types.int64, types.int64), emit


@intrinsic
def float_from_bits(typing_context: Any, bits: Any) -> Any:
    """The float32 in the low half of an int64."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        single = builder.bitcast(builder.trunc(args[0], _INT32), ir.FloatType())
        return builder.fpext(single, ir.DoubleType())

    return types.float64(types.int64), emit


@intrinsic
def run_signal_handlers(typing_context: Any) -> Any:
    """Do what CPython does between bytecodes, so that Ctrl-C raises inside a long kernel."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        python = context.get_python_api(builder)
        check = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_INT32, []), "PyErr_CheckSignals"
        )
        gil = python.gil_ensure()
        status = builder.call(check, [])
        python.gil_release(gil)
        with cgutils.if_unlikely(builder, builder.icmp_signed("!=", status, _INT32(0))):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(), emit


@intrinsic
def float_bits(typing_context: Any, value: Any) -> Any:
    """The 32 bits of the nearest float32, as a number of at least 0."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.zext(
            builder.bitcast(builder.fptrunc(args[0], ir.FloatType()), _INT32), _WORD
        )

    return types.int64(types.float64), emit
