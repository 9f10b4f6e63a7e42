"""Reads a file in one piece, and notes what it takes to write it back in the same form.

Documents and sentence pairs are read this way. A translated document keeps its source's encoding,
byte-order mark and line ends.
"""

from __future__ import annotations

import codecs
import contextlib
import re
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from scfgjit.core.errors import file_error
from scfgjit.formats.io.charsets import (
    NUL_CAUSE,
    NUL_CURE,
    NulError,
    TextDecoder,
    TextError,
    byte_order_mark,
    refuse_nul,
)
from scfgjit.formats.io.files import PathLike, current_encoding, open_error
from scfgjit.formats.io.signatures import describe_by_content
from scfgjit.formats.io.streams import is_damage, open_decompressed

_HEAD_BYTES = 1 << 16  # how far into a file its kind and its declared encoding are looked for


class WholeFile(NamedTuple):
    """A file's text, and the form in which it was saved."""

    text: str  # Its lines end in line feeds. It is not normalised to NFC.
    encoding: str
    byte_order_mark: bytes  # empty if the file has none
    line_end: str  # as in the file: "\n", "\r\n" or "\r"

    def encode(self, text: str, errors: str = "strict") -> bytes:
        """Return `text` in this file's form, or in UTF-8 if the file's encoding lacks a letter."""
        text = text.replace("\n", self.line_end)
        try:
            return self.byte_order_mark + text.encode(self.encoding, errors)
        except UnicodeEncodeError:
            return text.encode(errors="replace")


@contextlib.contextmanager
def open_bytes(path: PathLike) -> Iterator[tuple[BinaryIO, bytes]]:
    """Open a file, decompressing it if need be. Yield the open file and a copy of its start."""
    try:
        file = open(path, "rb", buffering=0)  # noqa: SIM115
    except OSError as error:
        raise open_error(path, error) from None
    try:
        with file:
            yield open_decompressed(file.read, _HEAD_BYTES)
    except Exception as error:
        if is_damage(error):
            raise file_error(path, None, f"the file is cut short or damaged ({error})") from None
        raise


def _declared_encoding(data: bytes, declaration: re.Pattern[bytes] | None) -> str | None:
    """Return the encoding that the file declares, if Python knows it and it extends ASCII."""
    if declaration and (match := declaration.search(data[:_HEAD_BYTES])):
        with contextlib.suppress(LookupError, UnicodeError):
            name = match[1].decode()
            if "a".encode(name) == b"a":
                return codecs.lookup(name).name
    return None


def _line_end_of(text: str) -> str:
    if "\r\n" in text:
        return "\r\n"
    return "\r" if "\r" in text and "\n" not in text else "\n"


def read_whole(
    path: PathLike, data: bytes, declaration: re.Pattern[bytes] | None = None
) -> WholeFile:
    """Decode `data`, the content of a file. `path` is only for messages.

    Group 1 of `declaration` finds the encoding that the file names in its header. A file that is
    not UTF-8 is decoded by `--encoding` or, without that flag, by the declared encoding.
    """
    if cause := describe_by_content(data):
        raise file_error(path, None, cause)
    declared = _declared_encoding(data, declaration)
    other_encoding = None if declared == "utf-8" else declared
    decoder = TextDecoder(data[:_HEAD_BYTES], current_encoding() or other_encoding)
    parts: list[str] = []
    try:
        # After an error, `parts` has the text before the bad byte, which tells the line.
        for part in refuse_nul(decoder.decode(iter([data]))):
            parts.append(part)
    except (TextError, NulError) as error:
        cause = f"{NUL_CAUSE}; {NUL_CURE}" if isinstance(error, NulError) else str(error)
        raise file_error(path, "".join(parts).count("\n") + 1, cause) from None
    text = "".join(parts).removeprefix("\ufeff")
    # Pure ASCII fits any encoding, so a translation should be written in the declared one.
    encoding = declared if declared and data.isascii() else decoder.encoding
    line_end = _line_end_of(text)
    return WholeFile(text.replace(line_end, "\n"), encoding, byte_order_mark(data), line_end)
