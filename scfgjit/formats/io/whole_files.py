"""Files that are read in one piece, with all that it takes to write them back as they were."""

from __future__ import annotations

import codecs
import contextlib
import re
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from scfgjit.core.errors import file_error
from scfgjit.formats.io.charsets import BadText, Binary, Charset
from scfgjit.formats.io.files import PathLike, cannot_open, current_encoding
from scfgjit.formats.io.signatures import by_content
from scfgjit.formats.io.streams import is_damage, unpacked

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le", codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be", codecs.BOM_UTF8: "utf-8",
}  # fmt: skip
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
    declared, parts = _declared(data, declaration), []
    try:
        other = current_encoding() or (declared if declared != "utf-8" else None)
        charset = Charset(path, data[:_HEAD_BYTES], other, False)
        for part in charset.decoded(iter([data] if data else [])):
            parts.append(part)
        if "\0" in (text := "".join(parts)):
            parts = [text.partition("\0")[0]]
            raise Binary("a NUL byte")
    except BadText as error:
        cause = str(error) + ": the file is binary or damaged" * isinstance(error, Binary)
        raise file_error(path, "".join(parts).count("\n") + 1, cause) from None
    text = charset.mended(text, 1).removeprefix("\ufeff")
    mark = next((mark for mark in _MARKS if data.startswith(mark)), b"")
    encoding = _MARKS.get(mark) or (declared if data.isascii() else None) or charset.encoding
    line_end = "\r\n" if "\r\n" in text else "\r" if "\n" not in text and "\r" in text else "\n"
    return Whole(text.replace(line_end, "\n"), encoding, mark, line_end)
