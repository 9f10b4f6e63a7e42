"""Write and read integers and floats in a vector of bytes, from kernels.

An integer is a *varint*: seven bits in each byte, the lowest bits first, with the top bit set in
every byte but the last. So 5 is `05` and 200 is `c8 01`. A float is a little-endian float32.
The packed rules (`store.py`) are stored this way, and so are the sorted lists of the rules for each
source side (`search/costs/listings.py`).
"""

from __future__ import annotations

from scfgjit.core.compiler.intrinsics import float_bits, float_from_bits
from scfgjit.core.jit import inline, kernel
from scfgjit.core.structs import Vector


@kernel
def put_number(out: Vector, value: int) -> None:
    """Append an integer, which must not be negative, as a varint."""
    while value > 127:
        out.append((value & 127) | 128)
        value >>= 7
    out.append(value)


@inline
def get_number(data: Vector, offset: int) -> tuple[int, int]:
    """Return the varint at `offset`, and the offset of the byte after it."""
    byte = data[offset]
    value = byte & 127
    shift = 7
    while byte > 127:
        offset += 1
        byte = data[offset]
        value |= (byte & 127) << (shift & 31)  # The mask bounds the shift in a damaged file.
        shift += 7
    return value, offset + 1


@kernel
def put_float(out: Vector, value: float) -> None:
    """Append the four bytes of a value, rounded to float32."""
    for byte in range(4):
        out.append((float_bits(value) >> (8 * byte)) & 255)


@inline
def get_float(data: Vector, offset: int) -> float:
    """Return the float32 in the four bytes from `offset` on."""
    bits = data[offset + 3] << 24 | data[offset + 2] << 16 | data[offset + 1] << 8 | data[offset]
    return float_from_bits(bits)
