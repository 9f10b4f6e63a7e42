"""Decodes a file's bytes to text with Python's codecs.

A file is UTF-8 unless it starts with the byte-order mark of UTF-16 or UTF-32. `--encoding` names
the encoding of the files that are not UTF-8. One command may read both kinds, such as a UTF-8
model and a cp1252 corpus. So each file is judged by its first line with a non-ASCII byte: if that
line is valid UTF-8 the file is UTF-8, and otherwise it has the encoding that the flag names.
"""

from __future__ import annotations

import codecs
import itertools
import re
from collections.abc import Generator, Iterator

# The mark of UTF-32-LE starts with that of UTF-16-LE, so it comes first.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# In messages, the *cause* says what is wrong, and the *cure* says what the user can do.
NUL_CAUSE = "a NUL byte: the file is binary or damaged"
NUL_CURE = "if it is UTF-16, give --encoding utf-16-le or -be"

_SAMPLE_BYTES = 4096  # The encoding is chosen after at most about this much of a long line.
_LINE_BEYOND_ASCII = re.compile(rb"[\x80-\xff][^\n]{0,%d}+\n?" % _SAMPLE_BYTES)


class TextError(Exception):
    """Bytes cannot be read as lines of text. The message gives the cause and the cure.

    All the text before the fault has been yielded, so the catcher knows the line to name.
    """


class NulError(Exception):
    """The text holds a NUL byte. As with `TextError`, all the text before it has been yielded."""


def byte_order_mark(head: bytes) -> bytes:
    """Return the byte-order mark that `head` starts with, or no bytes."""
    return next(filter(head.startswith, BYTE_ORDER_MARKS), b"")


class TextDecoder:
    """Decodes one file, block by block.

    `head` is the start of the file, and `other_encoding` is the value of `--encoding`.
    """

    def __init__(self, head: bytes, other_encoding: str | None) -> None:
        mark = byte_order_mark(head)
        self.encoding = BYTE_ORDER_MARKS.get(mark, "utf-8")
        self._other_encoding = None if mark else other_encoding
        if self._other_encoding and b"\0" in head and b"\0" in "a".encode(self._other_encoding):
            # UTF-16 without a mark would pass for UTF-8, since NUL is ASCII.
            self.encoding = self._other_encoding
            self._other_encoding = None
        self.cure = "correct the line, or save the file as UTF-8"
        if not mark and not other_encoding:
            self.cure = "for a legacy encoding give --encoding, such as cp1252, or correct the line"

    def decode(self, blocks: Iterator[bytes], errors: str = "strict") -> Iterator[str]:
        """Yield the text of the blocks. `errors` means the same as in `bytes.decode`."""
        if self._other_encoding:
            block = yield from self._choose_encoding(blocks, self._other_encoding)
            blocks = itertools.chain([block], blocks)
        try:
            yield from codecs.iterdecode(blocks, self.encoding, errors)
        except UnicodeDecodeError as error:
            yield error.object[: error.start].decode(self.encoding, "ignore")
            if self.encoding == "utf-8" and b"\0" in error.object:
                raise NulError from None
            cause = f"byte 0x{error.object[error.start]:02x} is not {self.encoding.upper()}"
            raise TextError(f"{cause}; {self.cure}") from None

    def _choose_encoding(
        self, blocks: Iterator[bytes], other_encoding: str
    ) -> Generator[str, None, bytes]:
        """Switch to `other_encoding` if the first line beyond ASCII is not UTF-8.

        Yield the blocks of ASCII before that line, and return the bytes still to be decoded.
        """
        pending = line = b""
        for block in blocks:
            pending += block
            if pending.isascii():
                yield pending.decode()
                pending = b""
            elif match := _LINE_BEYOND_ASCII.search(pending):
                line = match[0]
                if line.endswith(b"\n") or len(line) > _SAMPLE_BYTES:
                    break
        try:
            # A sample that was cut short may end inside a character, which is then no error.
            codecs.getincrementaldecoder("utf-8")().decode(line, final=len(line) <= _SAMPLE_BYTES)
        except UnicodeDecodeError:
            self.encoding = other_encoding
        return pending


def refuse_nul(texts: Iterator[str]) -> Iterator[str]:
    """Yield the texts up to the first NUL, and raise `NulError` there."""
    for text in texts:
        before, nul, _ = text.partition("\0")
        yield before
        if nul:
            raise NulError
