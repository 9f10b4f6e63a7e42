"""Reads configs and weights files as `Line` objects, which keep their file and line number.

A value that is cut from a line keeps that place, so an error about the value can name it.
"""

from __future__ import annotations

import logging
import math
import os
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from scfgjit.core.errors import ScfgjitError, file_error, quoted
from scfgjit.formats.configs.options import OFF, ON
from scfgjit.formats.io.files import PathLike, lines_of, tokens
from scfgjit.formats.io.model_file_kinds import Kind, read_as

_LARGEST_REAL = 1e15  # keeps a sum of weights times features far from overflow
_LARGEST_INTEGER = 1 << 30  # Integers are capped to fit in 32 bits. As a limit, this is ample.
_LABEL_AND_NUMBER = re.compile(r"\S+\s+[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$")


class Line(NamedTuple):
    """A line of a file, a part of such a line, or the value of a flag, with where it came from."""

    path: PathLike  # the file, or the name of the flag
    number: int | None  # counted from 1; None for a flag
    text: str

    def fault(self, cause: str) -> ScfgjitError:
        """Return an error that names this place, for the caller to raise."""
        return file_error(self.path, self.number, cause)

    def unsupported(self, what: str, advice: str = "remove it to do without") -> ScfgjitError:
        """Return the error that refuses a setting by name and tells the user what to do."""
        return self.fault(f"{what} is not supported; {advice}")

    def warn(self, cause: str) -> None:
        """Log a warning that names this place."""
        logging.getLogger("scfgjit").warning(self.fault(cause))

    def with_text(self, text: str) -> Line:
        """Return a line with the same place and other text, usually a part of this line."""
        return self._replace(text=text.strip())

    def words(self) -> list[str]:
        """Split the text at spaces and tabs. As in the peers, a no-break space splits nothing."""
        return tokens(self.text)

    def as_float(self) -> float:
        """Parse the text as a finite number."""
        try:
            value = float(self.text)
        except ValueError:
            value = math.nan
        if not abs(value) < _LARGEST_REAL:
            raise self.fault(f"{quoted(self.text)} is not a finite number")
        return value

    def as_int(self, minimum: int = 0) -> int:
        """Parse the text as an integer of at least `minimum`. A huge value is capped."""
        try:
            value = int(self.text)
        except ValueError:
            value = minimum - 1  # This fails the test below.
        if value < minimum:
            raise self.fault(f"{quoted(self.text)} is not a whole number of at least {minimum}")
        return min(value, _LARGEST_INTEGER)

    def as_bool(self) -> bool:
        """Parse the text as true, yes, on or 1, or as one of their opposites."""
        if not re.fullmatch(f"{ON}|{OFF}", self.text):
            raise self.fault(f"{quoted(self.text)} is neither true nor false")
        return re.fullmatch(ON, self.text) is not None

    def as_path(self) -> str:
        """Find the file that the text names, in the config's folder or the working directory."""
        # Moses adds ".gz" by itself. The config's text was normalised to NFC as it was read, but
        # the name on disk may be in NFD.
        for name in (self.text, self.text + ".gz", unicodedata.normalize("NFD", self.text)):
            for path in (os.path.join(os.path.dirname(self.path), name), name):
                if self.text and os.path.exists(path):
                    return path
        where = "" if self.number is None else " in the config's folder or the working directory"
        raise self.fault(f"no file {self.text!r}{where}")


def content_lines(path: PathLike, kind: Kind = Kind.WEIGHTS) -> Iterator[Line]:
    """Yield the lines that are neither blank nor `#` comments. A file of another `kind` fails."""
    return (line for line in _nonblank_lines(path, kind) if not line.text.startswith("#"))


def label_lines(path: PathLike) -> Iterator[Line]:
    """Yield the lines of a file of `label probability` pairs.

    The peers know no comments in such a file, and `#` is a tag of the Penn Treebank. So a line
    that starts with `#` is skipped only if its second word is not a number.
    """
    for line in _nonblank_lines(path, Kind.WEIGHTS):
        if not line.text.startswith("#") or _LABEL_AND_NUMBER.match(line.text):
            yield line


def _nonblank_lines(path: PathLike, kind: Kind) -> Iterator[Line]:
    """Yield the lines that hold any text.

    A file that is plainly not of the expected `kind`, such as a rule file, is refused.
    """
    for number, raw_text in enumerate(lines_of(read_as(path, kind)), 1):
        if text := raw_text.strip():
            yield Line(path, number, text)
