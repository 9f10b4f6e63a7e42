"""Prints words and numbers as bytes, for the kernels that write files.

Kernels cannot use Python's strings, so each `put` function appends to `out`, a vector of bytes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from scfgjit.core.jit import kernel
from scfgjit.core.structs import Struct, Vector, vector

ROWS_PER_CHUNK = 1 << 16  # how many rules or n-grams a writer prints between writes to its file

_ZERO, _POINT, _MINUS, _E = b"0.-e"
_DIGITS = 8  # significant digits; about all that a float32 holds


class Spellings(Struct):
    """A list of strings in the form that a kernel can read."""

    text = vector(np.uint8)  # all the strings in UTF-8, end to end
    starts = vector(np.int64)  # String n is text[starts[n] : starts[n + 1]].

    @staticmethod
    def of(strings: Sequence[str]) -> Spellings:
        encoded = [string.encode() for string in strings]
        starts = np.cumsum([0, *map(len, encoded)])
        return Spellings(text=np.frombuffer(b"".join(encoded), np.uint8), starts=starts)


def pack_bytes(text: bytes) -> int:
    """Pack up to seven bytes into an integer, which a kernel can pass to `put` as a constant."""
    return int.from_bytes(text, "little")


@kernel
def put(out: Vector, text: int) -> None:
    """Append the bytes that `pack_bytes` has packed into `text`."""
    while text:
        out.append(text & 255)
        text >>= 8


@kernel
def put_spelling(out: Vector, spellings: Spellings, number: int) -> None:
    """Append the string that has this number in `spellings`."""
    for at in range(spellings.starts[number], spellings.starts[number + 1]):
        out.append(spellings.text[at])


@kernel
def put_integer(out: Vector, value: int) -> None:
    """Append an integer in decimal."""
    if value < 0:
        out.append(_MINUS)
        value = -value
    place = 1  # the place value of the digit to print next: 1, 10, 100 ...
    while place * 10 <= value:
        place *= 10
    while place:
        out.append(_ZERO + value // place % 10)
        place //= 10


@kernel
def put_real(out: Vector, value: float) -> None:
    """Append a number much as `%.8g` would. NaN prints as 0.

    So does a number whose magnitude is outside the range from 1e-300 to 1e300.
    """
    if value < 0:
        out.append(_MINUS)
        value = -value
    if not 1e-300 < value < 1e300:
        out.append(_ZERO)
        return
    exponent = int(math.floor(math.log10(value)))
    # These are the significant digits as one integer, such as 12500000 for 0.0125.
    digits = int(value * math.pow(10.0, _DIGITS - 1.0 - exponent) + 0.5)
    place = 10 ** (_DIGITS - 1)
    if digits >= 10 * place:  # Rounding has carried into a further digit.
        digits //= 10
        exponent += 1
    # The power of ten of the first digit as printed. It is 0 in scientific notation.
    first_power = exponent if -4 <= exponent < _DIGITS else 0
    if first_power < 0:  # The number starts with `0.`, and perhaps more zeros.
        out.append(_ZERO)
        out.append(_POINT)
        for _ in range(-first_power - 1):
            out.append(_ZERO)
    written = 0
    # Stop when only zeros are left, unless they stand before the decimal point.
    while digits or written <= first_power:
        if written == first_power + 1 and first_power >= 0:
            out.append(_POINT)
        out.append(_ZERO + digits // place)
        digits %= place
        place //= 10
        written += 1
    if first_power != exponent:
        out.append(_E)
        put_integer(out, exponent)
