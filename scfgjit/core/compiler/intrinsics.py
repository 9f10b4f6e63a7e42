"""The few machine instructions and C calls that kernels need and Numba lacks.

Each emits LLVM's IR. Its decorator lists the type of the result, then those of the arguments.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir

from scfgjit.core.compiler.callees import intrinsic

_WORD = ir.IntType(64)
_INT32 = ir.IntType(32)


@intrinsic(int, int)
def count_bits(context: Any, builder: Any, bits: Any) -> Any:
    return builder.ctpop(bits)


@intrinsic(int, int)
def scramble(context: Any, builder: Any, key: Any) -> Any:
    """A bijection on int64 whose low and high bits both depend on the whole key.

    Stored hash tables depend on it, so it is part of the compiled format.
    """
    for multiplier in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
        key = builder.mul(key, _WORD(multiplier - 2**64))
        key = builder.xor(key, builder.lshr(key, _WORD(32)))
    return key


@intrinsic(int, int, int, int)
def multiply_add(context: Any, builder: Any, left: Any, right: Any, addend: Any) -> Any:
    """`left * right + addend` modulo 2**64; Numba's own `+` promises LLVM not to overflow."""
    return builder.add(builder.mul(left, right), addend)


@intrinsic(float, int)
def float_from_bits(context: Any, builder: Any, bits: Any) -> Any:
    """The float32 in the low half of an int64."""
    single = builder.bitcast(builder.trunc(bits, _INT32), ir.FloatType())
    return builder.fpext(single, ir.DoubleType())


@intrinsic(None)
def run_signal_handlers(context: Any, builder: Any) -> Any:
    """Do what CPython does between bytecodes, so that Ctrl-C raises inside a long kernel."""

    def call(name: str, result: Any, *arguments: Any) -> Any:
        shape = ir.FunctionType(result, [own.type for own in arguments])
        known = builder.module.globals.get(name)
        return builder.call(known or ir.Function(builder.module, shape, name), arguments)

    gil = call("PyGILState_Ensure", _INT32)
    status = call("PyErr_CheckSignals", _INT32)
    call("PyGILState_Release", ir.VoidType(), gil)
    with builder.if_then(builder.icmp_signed("!=", status, _INT32(0)), likely=False):
        context.call_conv.return_exc(builder)
    return context.get_dummy_value()


@intrinsic(int, float)
def float_bits(context: Any, builder: Any, value: Any) -> Any:
    """The 32 bits of the nearest float32, as a number of at least 0."""
    return builder.zext(builder.bitcast(builder.fptrunc(value, ir.FloatType()), _INT32), _WORD)
