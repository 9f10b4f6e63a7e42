"""Tells the kinds of model files apart by their first line, to name one in the wrong place."""

from __future__ import annotations

import enum
import re
from collections.abc import Iterator

from scfgjit.core.errors import file_error
from scfgjit.formats.io.files import PathLike, read_chunks
from scfgjit.formats.io.streams import BINARY


class Kind(enum.StrEnum):
    RULES = "a rule file"
    PHRASES = "a phrase table"
    LM = "a language model"
    CONFIG = "a config"
    WEIGHTS = "a weights file"
    GLOSSARY = "a glossary"


_FIRST_LINE = re.compile(rb"^[ \t\r]*+([^#\n].{0,2000})", re.MULTILINE)
_SIGNS = {
    Kind.PHRASES: rb"([^\[|]++\|\|\|){2}[-+.0-9e \t]++(\||$)",
    Kind.RULES: rb".*\s\|\|\|\s",
    Kind.LM: rb"\\data\\$",
    Kind.CONFIG: rb"\[[a-z-]{3,}\]$|(formalism|grammar|tm|feature[-_]function)\s*=\s*[^-+.0-9\s]",
}
_ADVICE = {
    Kind.RULES: "; give it with --grammar",
    Kind.PHRASES: "; phrase-based models are not supported",
    Kind.LM: "; give it with --lm",
    Kind.CONFIG: "; give it as the MODEL",
}


def read_as(path: PathLike, expected: Kind) -> Iterator[tuple[int, bytes]]:
    """The chunks of a file that is not plainly of another kind."""
    is_checked = False
    for line, chunk in read_chunks(path, is_lm=expected == Kind.LM):
        if not is_checked and line != BINARY and (first := _FIRST_LINE.search(chunk)):
            is_checked, text = True, first[1].rstrip()
            kind = next((kind for kind, sign in _SIGNS.items() if re.match(sign, text)), expected)
            if kind != expected:
                number = line + chunk.count(b"\n", 0, first.start())
                raise file_error(path, number, f"this is {kind}, not {expected}{_ADVICE[kind]}")
        yield line, chunk
