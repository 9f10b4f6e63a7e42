"""Texts as the API takes them: the path of a file, or its lines."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

from scfgjit.core.errors import ScfgjitError
from scfgjit.formats.io.files import PathLike

Text = PathLike | Iterable[str]


def lines_given(name: str, text: object) -> list[str]:
    lines: list[Any] = (
        list(text) if isinstance(text, Iterable) and not isinstance(text, bytes) else [text]
    )
    for line in lines:
        if not isinstance(line, str):
            raise ScfgjitError(
                f"{name} takes a path or a list of strings, not {type(line).__name__}"
            )
    return [line.rstrip("\r\n") for line in lines]


def texts_given(name: str, texts: Any) -> list[Text]:
    """One text or several. A list of strings is the lines of one."""
    if isinstance(texts, str | os.PathLike):
        return [texts]
    items = list(texts) if isinstance(texts, Iterable) else [texts]
    if all(isinstance(item, str) for item in items):
        return [items]
    return [own if isinstance(own, str | os.PathLike) else lines_given(name, own) for own in items]
