"""Opens the models and reads the texts that the toolkit's functions are given."""

from __future__ import annotations

import os
from typing import Any

from scfgjit.core.errors import ScfgjitError
from scfgjit.decoding.decoder import Decoder, parts_of
from scfgjit.decoding.loading import ModelRequest
from scfgjit.formats.io.files import PathLike, read_lines
from scfgjit.formats.io.text_arguments import Text, lines_from_argument, texts_from_argument
from scfgjit.model.model import Model
from scfgjit.model.spill import Spill

GivenModel = Decoder | PathLike


def open_given(model: GivenModel, spill: Spill | None = None, **limits: Any) -> Model:
    """Return a decoder's model, or open one from its path with these limits."""
    if isinstance(model, Decoder):
        return parts_of(model)[0]
    if not isinstance(model, str | os.PathLike):
        raise ScfgjitError(f"model takes a path or a Decoder, not {type(model).__name__}")
    return ModelRequest(model, **limits).open(spill=spill)


def lines_in(name: str, text: Text) -> list[str]:
    """Return the lines of the argument `name`, which is a path or the lines themselves."""
    if isinstance(text, str | os.PathLike):
        lines = list(read_lines(text))
    else:
        lines = lines_from_argument(name, text)
    if not lines:
        raise ScfgjitError(f"{name} has no lines")
    return lines


def parallel_texts(name: str, texts: Any, line_count: int) -> list[list[str]]:
    """Return the lines of one text or several, each of which must have `line_count` of them."""
    all_lines = [lines_in(name, text) for text in texts_from_argument(name, texts)]
    for lines in all_lines:
        if len(lines) != line_count:
            raise ScfgjitError(f"{name} has {len(lines):,} lines, but {line_count:,} are needed")
    return all_lines
