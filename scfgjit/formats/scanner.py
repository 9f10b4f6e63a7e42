"""Tokens and numbers of a chunk of text, for the kernels that parse files."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from scfgjit.core.errors import file_error, quoted
from scfgjit.core.jit import inline, kernel
from scfgjit.core.structs import Struct, Vector, vector
from scfgjit.formats.io.files import PathLike

_NEWLINE, _SPACE, _TAB, _RETURN = b"\n \t\r"
_ZERO, _NINE, _PLUS, _MINUS, _POINT, _SMALL_E, _CAPITAL_E = b"09+-.eE"
_MAX_MANTISSA = 10**17
_MAX_EXPONENT = 400


class Malformed(Exception):
    """Raised by kernels. `{}` in the message stands for the scanner's current token."""


class Scanner(Struct):
    text = vector(np.uint8)  # whole lines
    powers_of_ten = vector(np.float64)
    line: int  # lines before the current one, in this chunk
    start: int  # of the current token
    end: int

    @staticmethod
    def create() -> Scanner:
        exponents = range(-_MAX_EXPONENT, _MAX_EXPONENT + 1)
        return Scanner(powers_of_ten=[min(float(f"1e{e}"), 1e308) for e in exponents])

    @contextlib.contextmanager
    def reading(self, path: PathLike, first_line: int, chunk: bytes) -> Iterator[None]:
        """Load a chunk, and turn a kernel's complaint about it into a message."""
        self.text.bind(np.frombuffer(chunk, np.uint8))
        try:
            yield
        except Malformed as error:
            token = quoted(chunk[self.start : self.end])
            raise file_error(path, first_line + self.line, str(error).format(token)) from None


@inline
def rewind(scanner: Scanner) -> None:
    scanner.line = scanner.start = scanner.end = 0


@inline
def _is_blank(byte: int) -> bool:
    return byte == _SPACE or byte == _TAB or byte == _RETURN


@kernel
def next_token(scanner: Scanner) -> bool:
    """Move to the line's next token. At the end of the line, stay there and return False."""
    text = scanner.text
    at = scanner.end
    while _is_blank(text[at]):
        at += 1
    scanner.start = at
    while text[at] > _SPACE or not (_is_blank(text[at]) or text[at] == _NEWLINE):
        at += 1
    scanner.end = at
    return at > scanner.start


@inline
def next_line(scanner: Scanner) -> None:
    at = scanner.end
    while scanner.text[at] != _NEWLINE:
        at += 1
    scanner.start = scanner.end = at + 1
    scanner.line += 1


@kernel
def position_of(text: Vector, byte: int, start: int, end: int) -> int:
    """Where the byte first occurs in the range, or `end`."""
    while start < end and text[start] != byte:
        start += 1
    return start


@kernel
def whole_number(text: Vector, start: int, end: int) -> int:
    """The value of one to nine digits, or -1."""
    if not 0 < end - start < 10:
        return -1
    value = 0
    while start < end:
        if not _ZERO <= text[start] <= _NINE:
            return -1
        value = 10 * value + text[start] - _ZERO
        start += 1
    return value


@kernel
def decimal(scanner: Scanner, at: int, end: int) -> float:
    """The value of a decimal number, good to 15 digits, or NaN."""
    text = scanner.text
    sign = -1.0 if text[at] == _MINUS else 1.0
    at += text[at] == _MINUS or text[at] == _PLUS
    mantissa = digits = exponent = fraction = 0
    while at < end:
        byte = text[at]
        if _ZERO <= byte <= _NINE:
            digits += 1
            exponent -= fraction
            if mantissa < _MAX_MANTISSA:
                mantissa = 10 * mantissa + byte - _ZERO
            else:
                exponent += 1
        elif byte == _POINT and not fraction:
            fraction = 1
        else:
            break
        at += 1
    if at < end:
        signed = text[at + 1] == _MINUS or text[at + 1] == _PLUS
        power = whole_number(text, at + 1 + signed, end)
        if power < 0 or not (text[at] == _SMALL_E or text[at] == _CAPITAL_E):
            return math.nan
        exponent += -power if text[at + 1] == _MINUS else power
    if digits == 0:
        return math.nan
    exponent = max(-_MAX_EXPONENT, min(exponent, _MAX_EXPONENT))
    return sign * mantissa * scanner.powers_of_ten[exponent + _MAX_EXPONENT]
