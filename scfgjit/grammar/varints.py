"""Numbers in a vector of bytes. A whole one takes seven bits a byte, the lowest first."""

from __future__ import annotations

from scfgjit.core.compiler.intrinsics import float_bits, float_from_bits
from scfgjit.core.jit import inline, kernel
from scfgjit.core.structs import Vector


@kernel
def put_number(out: Vector, value: int) -> None:
    while value > 127:
        out.append(value & 127 | 128)
        value >>= 7
    out.append(value)


@inline
def get_number(data: Vector, at: int) -> tuple[int, int]:
    """The number, and where the next one starts."""
    byte = data[at]
    value, shift = byte & 127, 7
    while byte > 127:
        at += 1
        byte = data[at]
        value |= (byte & 127) << (shift & 31)
        shift += 7
    return value, at + 1


@kernel
def put_float(out: Vector, value: float) -> None:
    for byte in range(4):
        out.append(float_bits(value) >> 8 * byte & 255)


@inline
def get_float(data: Vector, at: int) -> float:
    return float_from_bits(data[at + 3] << 24 | data[at + 2] << 16 | data[at + 1] << 8 | data[at])
