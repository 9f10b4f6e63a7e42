"""The one exception that users see."""

from __future__ import annotations

import numbers
import os


class ScfgjitError(ValueError):
    """Bad input. The message is one line that names the place and the cause."""


def file_error(path: str | os.PathLike[str], line: int | None, cause: str) -> ScfgjitError:
    name = name if (name := os.fspath(path)).isprintable() else repr(name)
    place = name if line is None else f"{name}:{line}"
    return ScfgjitError(f"{place}: {' '.join(cause.splitlines())}")


def quoted(text: str | bytes, limit: int = 40) -> str:
    """Show a piece of a user's file in a message: short, on one line, without control codes."""
    if isinstance(text, bytes):
        text = text.decode(errors="replace")
    return repr(text if len(text) <= limit else text[:limit] + "...")


def whole_number(name: str, value: object, least: int = 0, most: int = 1 << 30) -> int:
    if not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise ScfgjitError(f"{name} must be a whole number from {least} to {most}, not {value!r}")
    return int(value)
