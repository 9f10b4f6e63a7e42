"""Gives kernels the few machine instructions and C calls that they need and Numba lacks.

Each function here runs at compile time, and emits LLVM IR in place of a call. A kernel calls it
without the first two arguments, as in `count_bits(mask)`. The decorator lists the type of the
result, then the types of the arguments.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir

from scfgjit.core.compiler.callees import intrinsic

_WORD = ir.IntType(64)
_INT32 = ir.IntType(32)


@intrinsic(int, int)
def count_bits(context: Any, builder: Any, bits: Any) -> Any:
    """Return the number of bits that are set in an int64."""
    return builder.ctpop(bits)


@intrinsic(int, int)
def scramble(context: Any, builder: Any, key: Any) -> Any:
    """Return a hash of an int64, whose low and high bits both depend on the whole key.

    It is a bijection, so different keys never get the same hash. The hash tables in compiled models
    depend on it, so changing it changes the file format.
    """
    for multiplier in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
        key = builder.mul(key, _WORD(multiplier - 2**64))  # the same bits as a signed number
        key = builder.xor(key, builder.lshr(key, _WORD(32)))
    return key


@intrinsic(int, int, int, int)
def multiply_add(context: Any, builder: Any, left: Any, right: Any, addend: Any) -> Any:
    """Return `left * right + addend` modulo 2**64.

    Use it where a result may overflow: Numba's `+` lets LLVM assume that there is no overflow.
    """
    return builder.add(builder.mul(left, right), addend)


@intrinsic(float, int)
def float_from_bits(context: Any, builder: Any, bits: Any) -> Any:
    """Return the float32 whose bits are the low 32 bits of an int64, as a float64."""
    single = builder.bitcast(builder.trunc(bits, _INT32), ir.FloatType())
    return builder.fpext(single, ir.DoubleType())


@intrinsic(None)
def run_signal_handlers(context: Any, builder: Any) -> Any:
    """Run Python's pending signal handlers, so that Ctrl-C can interrupt a long kernel."""

    def call(name: str, return_type: Any, *arguments: Any) -> Any:
        """Emit a call of a function of CPython's C API, which is declared at its first use."""
        function_type = ir.FunctionType(return_type, [argument.type for argument in arguments])
        declared = builder.module.globals.get(name)
        return builder.call(declared or ir.Function(builder.module, function_type, name), arguments)

    gil_state = call("PyGILState_Ensure", _INT32)
    status = call("PyErr_CheckSignals", _INT32)
    call("PyGILState_Release", ir.VoidType(), gil_state)
    with builder.if_then(builder.icmp_signed("!=", status, _INT32(0)), likely=False):
        context.call_conv.return_exc(builder)  # a handler raised, and the exception is set
    return context.get_dummy_value()


@intrinsic(int, float)
def float_bits(context: Any, builder: Any, value: Any) -> Any:
    """Return the 32 bits of the float32 nearest to `value`, as a non-negative integer."""
    return builder.zext(builder.bitcast(builder.fptrunc(value, ir.FloatType()), _INT32), _WORD)


@intrinsic(float, float)
def round_to_float32(context: Any, builder: Any, value: Any) -> Any:
    """Return the float32 nearest to `value`, as a float64."""
    return builder.fpext(builder.fptrunc(value, ir.FloatType()), ir.DoubleType())
