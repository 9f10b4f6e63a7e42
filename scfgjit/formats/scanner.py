"""Split text into lines, tokens and numbers inside kernels (the functions that Numba compiles).

The readers of grammars, ARPA files, corpora and alignments share this scanner. Python loads a chunk
of whole lines with `Scanner.reading`, and calls a kernel. The kernel starts with `rewind`, calls
`next_token` until it returns False, and then `next_line`. It reports bad input by raising
`Malformed`, which reaches the user as one line with the file's name and the line's number.

Every chunk must end with a newline, because the loops here stop at a newline and never check for
the end of the text.
"""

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
_MAX_MANTISSA = 10**17  # further digits are dropped, so that the mantissa fits in an int64
_MAX_EXPONENT = 400  # bounds the table of powers of ten; it is beyond the range of a float64


class Malformed(Exception):
    """A kernel has met bad input. `{}` in the message stands for the scanner's current token."""


class Scanner(Struct):
    """A chunk of text, and the position that a kernel has reached in it."""

    text = vector(np.uint8)  # whole lines
    powers_of_ten = vector(np.float64)  # indexed by exponent + _MAX_EXPONENT
    line: int  # the number of the current line within the chunk, from 0
    start: int  # the current token is `text[start:end]`
    end: int

    @staticmethod
    def create() -> Scanner:
        """Return a scanner that has its table of powers of ten, and no text yet."""
        exponents = range(-_MAX_EXPONENT, _MAX_EXPONENT + 1)
        # The powers stay finite, so that a mantissa of 0 gives 0 rather than NaN.
        return Scanner(powers_of_ten=[min(float(f"1e{power}"), 1e308) for power in exponents])

    @contextlib.contextmanager
    def reading(self, path: PathLike, first_line: int, chunk: bytes) -> Iterator[None]:
        """Load a chunk, and turn `Malformed` from the `with` block into an error for the user.

        `first_line` is the number that the chunk's first line has in the file `path`.
        """
        self.text.bind(np.frombuffer(chunk, np.uint8))
        try:
            yield
        except Malformed as error:
            token = quoted(chunk[self.start : self.end])
            raise file_error(path, first_line + self.line, str(error).format(token)) from None


@inline
def rewind(scanner: Scanner) -> None:
    """Move to the start of the chunk."""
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
    # The first test is only a shortcut: it settles nearly every byte with one comparison.
    while text[at] > _SPACE or not (_is_blank(text[at]) or text[at] == _NEWLINE):
        at += 1
    scanner.end = at
    return at > scanner.start


@inline
def next_line(scanner: Scanner) -> None:
    """Skip the rest of the current line, and move to the start of the next."""
    at = scanner.end
    while scanner.text[at] != _NEWLINE:
        at += 1
    scanner.start = scanner.end = at + 1
    scanner.line += 1


@kernel
def find_byte(text: Vector, byte: int, start: int, end: int) -> int:
    """Return the first position from `start` up to `end` that holds `byte`, or else `end`."""
    while start < end and text[start] != byte:
        start += 1
    return start


@kernel
def parse_digits(text: Vector, start: int, end: int) -> int:
    """Return the integer in `text[start:end]`, or -1 unless that is one to nine digits."""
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
def parse_decimal(scanner: Scanner, start: int, end: int) -> float:
    """Return the number in `scanner.text[start:end]`, such as -1.5e-3, or NaN if it is not one.

    The result is good to 15 digits. The spellings "inf" and "nan" do not count as numbers.
    """
    text = scanner.text
    at = start
    sign = -1.0 if text[at] == _MINUS else 1.0
    at += text[at] == _MINUS or text[at] == _PLUS  # Skip the sign, if there is one.
    # The number is built as `sign * mantissa * 10**exponent`.
    mantissa = exponent = digit_count = 0
    past_point = 0  # 1 after the decimal point, where each digit lowers the exponent
    while at < end:
        byte = text[at]
        if _ZERO <= byte <= _NINE:
            digit_count += 1
            exponent -= past_point
            if mantissa < _MAX_MANTISSA:
                mantissa = 10 * mantissa + byte - _ZERO
            else:  # The digit is dropped, but still counts for the magnitude.
                exponent += 1
        elif byte == _POINT and not past_point:
            past_point = 1
        else:
            break
        at += 1
    if at < end:  # What is left must be an exponent.
        has_sign = text[at + 1] == _MINUS or text[at + 1] == _PLUS
        power = parse_digits(text, at + 1 + has_sign, end)
        if power < 0 or not (text[at] == _SMALL_E or text[at] == _CAPITAL_E):
            return math.nan
        exponent += -power if text[at + 1] == _MINUS else power
    if digit_count == 0:
        return math.nan
    exponent = max(-_MAX_EXPONENT, min(exponent, _MAX_EXPONENT))
    return sign * mantissa * scanner.powers_of_ten[exponent + _MAX_EXPONENT]
