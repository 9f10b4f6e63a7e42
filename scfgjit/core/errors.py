"""Defines the one exception that users see, and functions that word its message."""

from __future__ import annotations

import numbers
import os


class ScfgjitError(ValueError):
    """An error in the user's input. The message is one line that names the place and the cause."""


def file_error(
    path: str | os.PathLike[str],
    line: int | None,
    cause: str,
    error_type: type[ScfgjitError] = ScfgjitError,
) -> ScfgjitError:
    """Return an error with the message `path:line: cause`, or `path: cause` without a line."""
    name = os.fspath(path)
    if not name.isprintable():
        name = repr(name)
    place = name if line is None else f"{name}:{line}"
    return error_type(f"{place}: {' '.join(cause.splitlines())}")


def quoted(text: str | bytes, limit: int = 40) -> str:
    """Quote a user's text for a message: cut to `limit` characters, with control codes escaped."""
    if isinstance(text, bytes):
        text = text.decode(errors="replace")
    return repr(text if len(text) <= limit else text[:limit] + "...")


def whole_number(name: str, value: object, minimum: int = 0, maximum: int = 1 << 30) -> int:
    """Return `value` as an int, or raise an error about the option `name` if it is out of range.

    Both bounds are inclusive. A value that is not an integer is refused too.
    """
    if not isinstance(value, numbers.Integral) or not minimum <= int(value) <= maximum:
        raise ScfgjitError(
            f"{name} must be a whole number from {minimum} to {maximum}, not {value!r}"
        )
    return int(value)
