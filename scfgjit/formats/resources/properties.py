"""Reads the messages of a Java `.properties` file, with the library javaproperties."""

from __future__ import annotations

import functools
import re

import javaproperties

from scfgjit.core.errors import file_error
from scfgjit.formats.documents.segments import (
    ALONE,
    Code,
    Segment,
    join_neighbouring_texts,
    join_segment,
)
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.resources.messages import Message, Resource

_BLANKS = r"(?:[ \t\f]|\\\n)*+"
_KEY_AND_SEPARATOR = re.compile(
    rf"{_BLANKS}(?:[^\\=: \t\f\n]|\\\n{_BLANKS}|\\.)*+{_BLANKS}[=:]?{_BLANKS}"
)
_ESCAPES = str.maketrans({"\\": "\\\\", "\n": "\\n", "\r": "\\r", "\t": "\\t", "\f": "\\f"})
_ARGUMENT = re.compile(r"\{\d++[,}]")  # of MessageFormat
_QUOTING = re.compile(r"''|'[{}][^']*+'")  # an apostrophe, or braces that are meant as text


def _unquoted(value: str) -> Segment:
    """Return a message of MessageFormat with single apostrophes, and a code for quoted braces."""
    parts = re.split(f"({_QUOTING.pattern})", value)  # with the matches at the odd indices
    segment: Segment = [
        part if index % 2 == 0 else "'" if part == "''" else Code(ALONE, part)
        for index, part in enumerate(parts)
        if part
    ]
    return join_neighbouring_texts(segment)


def _spell(translation: Segment, doubles_apostrophes: bool, is_ascii: bool) -> str:
    apostrophe = "''" if doubles_apostrophes else "'"
    text = join_segment(translation, lambda words: words.replace("'", apostrophe)).translate(
        _ESCAPES
    )
    if is_ascii:  # Before Java 9 these files are read as Latin-1, so only escapes are safe.
        text = text.encode("ascii", "javapropertiesreplace").decode()
    return "\\" + text if text.startswith((" ", "=", ":")) else text


def read_properties(path: PathLike, text: str) -> Resource:
    """Return each value as a message."""
    messages = []
    position = 0
    is_ascii = text.isascii()
    try:
        for entry in javaproperties.parse(text):
            if isinstance(entry, javaproperties.KeyValue):
                key = _KEY_AND_SEPARATOR.match(entry.source)
                start = position + (key.end() if key else 0)
                end = position + len(entry.source.rstrip("\r\n"))
                # A message with arguments goes through MessageFormat, which writes ' as ''.
                value = entry.value
                doubles = bool(_ARGUMENT.search(value)) and "'" not in _QUOTING.sub("", value)
                spell = functools.partial(_spell, doubles_apostrophes=doubles, is_ascii=is_ascii)
                segment: Segment = _unquoted(value) if doubles else [value]
                messages.append(Message((entry.key,), start, end, segment, spell))
            position += len(entry.source)
    except javaproperties.InvalidUEscapeError:
        line = text.count("\n", 0, position) + 1
        raise file_error(path, line, "\\u must be followed by four hexadecimal digits") from None
    return Resource(messages)
