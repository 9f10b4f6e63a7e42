"""Words and numbers to bytes, for the kernels that write files."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from scfgjit.core.jit import kernel
from scfgjit.core.structs import Struct, Vector, vector

ROWS_PER_CHUNK = 1 << 16

_ZERO, _POINT, _MINUS, _E = b"0.-e"
_DIGITS = 8  # about all that a float32 holds


class Spellings(Struct):
    text = vector(np.uint8)
    starts = vector(np.int64)

    @staticmethod
    def of(strings: Sequence[str]) -> Spellings:
        encoded = [string.encode() for string in strings]
        starts = np.cumsum([0, *map(len, encoded)])
        return Spellings(text=np.frombuffer(b"".join(encoded), np.uint8), starts=starts)


def packed(text: bytes) -> int:
    """Up to seven bytes as a constant for `put`."""
    return int.from_bytes(text, "little")


@kernel
def put(out: Vector, text: int) -> None:
    while text:
        out.append(text & 255)
        text >>= 8


@kernel
def put_spelling(out: Vector, spellings: Spellings, number: int) -> None:
    for at in range(spellings.starts[number], spellings.starts[number + 1]):
        out.append(spellings.text[at])


@kernel
def put_whole(out: Vector, value: int) -> None:
    if value < 0:
        out.append(_MINUS)
        value = -value
    place = 1
    while place * 10 <= value:
        place *= 10
    while place:
        out.append(_ZERO + value // place % 10)
        place //= 10


@kernel
def put_real(out: Vector, value: float) -> None:
    """Like %.8g."""
    if value < 0:
        out.append(_MINUS)
        value = -value
    if not 1e-300 < value < 1e300:
        out.append(_ZERO)
        return
    exponent = int(math.floor(math.log10(value)))
    digits = int(value * math.pow(10.0, _DIGITS - 1.0 - exponent) + 0.5)
    place = 10 ** (_DIGITS - 1)
    if digits >= 10 * place:
        digits //= 10
        exponent += 1
    point = exponent if -4 <= exponent < _DIGITS else 0  # digits before it, less one
    if point < 0:
        out.append(_ZERO)
        out.append(_POINT)
        for _ in range(-point - 1):
            out.append(_ZERO)
    written = 0
    while digits or written <= point:
        if written == point + 1 and point >= 0:
            out.append(_POINT)
        out.append(_ZERO + digits // place)
        digits %= place
        place //= 10
        written += 1
    if point != exponent:
        out.append(_E)
        put_whole(out, exponent)
