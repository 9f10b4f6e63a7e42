"""Files that are read in one piece, with all that it takes to write them back as they were."""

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
from scfgjit.formats.io.files import PathLike, cannot_open, current_encoding
from scfgjit.formats.io.signatures import by_content
from scfgjit.formats.io.streams import is_damage, unpacked

_HEAD_BYTES = 1 << 16


class Whole(NamedTuple):
    text: str  # with line feeds, and not normalised
    encoding: str
    mark: bytes
    line_end: str

    def encoded(self, text: str, errors: str = "strict") -> bytes:
        """In UTF-8 if its own encoding lacks a letter."""
        text = text.replace("\n", self.line_end)
        try:
            return self.mark + text.encode(self.encoding, errors)
        except UnicodeEncodeError:
            return text.encode(errors="replace")


@contextlib.contextmanager
def open_bytes(path: PathLike) -> Iterator[tuple[BinaryIO, bytes]]:
    """A file's content, unpacked if it is compressed, and a look at its start."""
    try:
        file = open(path, "rb", buffering=0)  # noqa: SIM115
    except OSError as error:
        raise cannot_open(path, error) from None
    try:
        with file:
            yield unpacked(file.read, _HEAD_BYTES)
    except Exception as error:
        if is_damage(error):
            raise file_error(path, None, f"the file is cut short or damaged ({error})") from None
        raise


def _declared(data: bytes, declaration: re.Pattern[bytes] | None) -> str | None:
    if declaration and (found := declaration.search(data[:_HEAD_BYTES])):
        with contextlib.suppress(LookupError, UnicodeError):
            if "a".encode(name := found[1].decode()) == b"a":
                return codecs.lookup(name).name
    return None


def read_whole(path: PathLike, data: bytes, declaration: re.Pattern[bytes] | None = None) -> Whole:
    """`declaration` finds the encoding that a file of this kind names."""
    if cause := by_content(data):
        raise file_error(path, None, cause)
    declared = _declared(data, declaration)
    other_encoding = None if declared == "utf-8" else declared
    decoder = TextDecoder(data[:_HEAD_BYTES], current_encoding() or other_encoding)
    parts: list[str] = []
    try:
        for part in refuse_nul(decoder.decode(iter([data]))):
            parts.append(part)
    except (TextError, NulError) as error:
        cause = f"{NUL_CAUSE}; {NUL_CURE}" if isinstance(error, NulError) else str(error)
        raise file_error(path, "".join(parts).count("\n") + 1, cause) from None
    text = "".join(parts).removeprefix("\ufeff")
    encoding = declared if declared and data.isascii() else decoder.encoding
    line_end = "\r\n" if "\r\n" in text else "\r" if "\n" not in text and "\r" in text else "\n"
    return Whole(text.replace(line_end, "\n"), encoding, byte_order_mark(data), line_end)
