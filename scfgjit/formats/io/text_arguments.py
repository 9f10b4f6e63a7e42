"""Checks the arguments of the Python API that take a text, as a file's path or as its lines."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

from scfgjit.core.errors import ScfgjitError
from scfgjit.formats.io.files import PathLike

# A string is a path. Lines come in a list or another iterable.
Text = PathLike | Iterable[str]


def lines_from_argument(name: str, text: object) -> list[str]:
    """Return an iterable's strings without their line ends. `name` is the argument's name."""
    lines: list[Any] = [text]  # Bytes or a non-iterable stay like this, and fail the check below.
    if isinstance(text, Iterable) and not isinstance(text, bytes):
        lines = list(text)
    for line in lines:
        if not isinstance(line, str):
            raise ScfgjitError(
                f"{name} takes a path or a list of strings, not {type(line).__name__}"
            )
    return [line.rstrip("\r\n") for line in lines]


def texts_from_argument(name: str, texts: Any) -> list[Text]:
    """Return the texts of an argument that takes one text or several.

    Each text is a path or a list of lines. A list that holds only strings counts as the lines of
    one text, not as several paths. `name` is the argument's name, for messages.
    """
    if isinstance(texts, str | os.PathLike):
        return [texts]
    members = list(texts) if isinstance(texts, Iterable) else [texts]
    if all(isinstance(member, str) for member in members):
        return [members]
    return [
        text if isinstance(text, str | os.PathLike) else lines_from_argument(name, text)
        for text in members
    ]
