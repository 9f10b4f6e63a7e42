"""Reads a model's file, after checking by its first line that it is of the expected kind.

A user who gives a language model to `--grammar` is thus told which flag takes it, instead of
getting the rule parser's complaint about its first line.
"""

from __future__ import annotations

import enum
import re
from collections.abc import Iterator

from scfgjit.core.errors import file_error
from scfgjit.formats.io.files import PathLike, read_chunks
from scfgjit.formats.io.streams import BINARY


class Kind(enum.StrEnum):
    """A kind of model file. The value is what a message calls it."""

    RULES = "a rule file"
    PHRASES = "a phrase table"
    LM = "a language model"
    CONFIG = "a config"
    WEIGHTS = "a weights file"
    GLOSSARY = "a glossary"


# Group 1 is the start of the first line that is neither blank nor a comment.
_FIRST_LINE = re.compile(rb"^[ \t\r]*+([^#\n].{0,2000})", re.MULTILINE)
# They are tried in order, since a line of a phrase table looks like a rule too.
_FIRST_LINE_PATTERNS = {
    Kind.PHRASES: re.compile(rb"([^\[|]++\|\|\|){2}[-+.0-9e \t]++(\||$)"),
    Kind.RULES: re.compile(rb".*\s\|\|\|\s"),
    Kind.LM: re.compile(rb"\\data\\$"),
    Kind.CONFIG: re.compile(
        rb"\[[a-z-]{3,}\]$|(formalism|grammar|tm|feature[-_]function)\s*=\s*[^-+.0-9\s]"
    ),
}
_ADVICE = {
    Kind.RULES: "; give it with --grammar",
    Kind.PHRASES: "; phrase-based models are not supported",
    Kind.LM: "; give it with --lm",
    Kind.CONFIG: "; give it as the MODEL",
}


def _kind_of(first_line: bytes) -> Kind | None:
    for kind, pattern in _FIRST_LINE_PATTERNS.items():
        if pattern.match(first_line):
            return kind
    return None


def read_as(path: PathLike, expected: Kind) -> Iterator[tuple[int, bytes]]:
    """Yield a file as chunks of whole lines, each with the number of its first line.

    Raise an error if the file is recognisably of another kind than `expected`. A binary KenLM file
    is not checked: it comes as one chunk, with `BINARY` in place of the line number.
    """
    is_checked = False
    for line, chunk in read_chunks(path, is_lm=expected == Kind.LM):
        if not is_checked and line != BINARY and (first_line := _FIRST_LINE.search(chunk)):
            is_checked = True
            kind = _kind_of(first_line[1].rstrip())
            if kind is not None and kind != expected:
                number = line + chunk.count(b"\n", 0, first_line.start())
                raise file_error(path, number, f"this is {kind}, not {expected}{_ADVICE[kind]}")
        yield line, chunk
