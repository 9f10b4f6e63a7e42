"""From blocks of bytes to text: finds the encoding, and gets past the bytes that break it."""

from __future__ import annotations

import codecs
import itertools
import logging
import os
import re
from collections.abc import Iterator

from scfgjit.core.errors import file_error

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16", codecs.BOM_UTF8: "utf-8",
}  # fmt: skip
_LEGACY_ADVICE = "; for a legacy encoding give --encoding, such as cp1252 or shift_jis"
_ESCAPED = 0xDC00  # plus a byte that could not be decoded
_STRAY = re.compile("[\ud800-\udfff]")
_WORD = re.compile("[^ \t\r\n]+")
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x1a\x1c-\x1f]")
_MOST_WARNINGS = 20  # for a stream; a file gets one


class BadText(Exception):
    """The cause. All text before the fault has been passed on."""


class Binary(BadText):
    """It is no text in any encoding."""


def _escape(error: UnicodeError) -> tuple[str, int]:
    """As `surrogateescape`, which gives up on the bytes below 128 that UTF-16 can have."""
    assert isinstance(error, UnicodeDecodeError)
    return "".join(chr(_ESCAPED + b) for b in error.object[error.start : error.end]), error.end


codecs.register_error("scfgjit", _escape)


def _is_mostly_utf8(text: str) -> bool:
    """Words of a legacy encoding are valid UTF-8 only by chance, one in five at the most."""
    words = {word for word in _WORD.findall(text) if not word.isascii()}
    return 3 * sum(_STRAY.search(word) is None for word in words) >= len(words)


def _is_binary(data: bytes) -> bool:
    return b"\0" in data or 20 * len(_CONTROL.findall(data[:4096])) > len(data[:4096])


class Charset:
    """Without a byte-order mark, text is UTF-8 unless its first words beyond ASCII say otherwise.

    A stream is refused only for how it starts, so that one bad line cannot end it.
    """

    def __init__(
        self, name: str | os.PathLike[str], head: bytes, other: str | None, is_stream: bool
    ) -> None:
        marked = next((codec for mark, codec in _MARKS.items() if head.startswith(mark)), None)
        self._name, self._other, self._is_stream = name, other, is_stream
        self.encoding, self._is_settled = marked or "utf-8", marked is not None
        self._other_is_wide = other is not None and b"\0" in "a".encode(other)
        self._has_strays, self._warnings = False, _MOST_WARNINGS if is_stream else 1
        start = head[: len(head[:1024].partition(b"\n")[0]) + 2]  # the first line, even in UTF-16
        if not (marked or self._other_is_wide) and 3 * start.count(0) >= max(len(start), 4):
            if 0 not in start[::2] or 0 not in start[1::2]:
                raise BadText("a NUL byte: the file seems to need --encoding utf-16-le or -be")
            raise Binary("a NUL byte")

    def decoded(self, blocks: Iterator[bytes]) -> Iterator[str]:
        """Stray bytes stay in the text, escaped, for `mended`."""
        decoder = codecs.getincrementaldecoder(self.encoding)()
        for block in itertools.chain(blocks, [b""]):
            held = decoder.getstate()[0]
            text, has_strays = self._attempt(decoder, block, not block)
            if not self._is_settled:
                is_foreign = has_strays and not _is_mostly_utf8(text)
                if self._other and (is_foreign or (self._other_is_wide and "\0" in text)):
                    self.encoding, self._is_settled = self._other, True
                    decoder = codecs.getincrementaldecoder(self._other)()
                    text, has_strays = self._attempt(decoder, held + block, not block)
                elif not is_foreign:
                    self._is_settled = not text.isascii()
            is_known = self._is_settled and self.encoding == "utf-8"
            if has_strays and not (is_known or self._is_stream):
                stray = next(_STRAY.finditer(text))
                yield text[: stray.start()]
                if not self._is_settled and _is_binary(block):
                    raise Binary(self._cause(stray[0]))
                raise BadText(self._cause(stray[0]) + _LEGACY_ADVICE * (not self._is_settled))
            self._has_strays |= has_strays
            yield text

    def _attempt(
        self, decoder: codecs.IncrementalDecoder, block: bytes, final: bool
    ) -> tuple[str, bool]:
        state, decoder.errors = decoder.getstate(), "strict"
        try:
            return decoder.decode(block, final), False
        except UnicodeDecodeError:
            decoder.setstate(state)
            decoder.errors = "surrogateescape" if self.encoding == "utf-8" else "scfgjit"
            return decoder.decode(block, final), True

    def _cause(self, stray: str) -> str:
        return f"byte 0x{ord(stray) & 0xFF:02x} is not {self.encoding.upper()}"

    def _recoded(self, word: re.Match[str]) -> str:
        """A stray word of a UTF-8 file, in the encoding that the user has named."""
        if not self._other or self._other_is_wide or not _STRAY.search(word[0]):
            return word[0]
        return word[0].encode(errors="surrogateescape").decode(self._other, "scfgjit")

    def mended(self, text: str, first_line: int) -> str:
        """Whole lines without stray bytes or NULs."""
        if not ("\0" in text or (self._has_strays and _STRAY.search(text))):
            return text
        lines = text.split("\n")
        for at, line in enumerate(lines):
            if "\0" in line or (not line.isascii() and _STRAY.search(line)):
                line = _WORD.sub(self._recoded, line) if self.encoding == "utf-8" else line
                if stray := _STRAY.search(line):
                    cause = f"{self._cause(stray[0])}, and is read as U+FFFD"
                    self._warn(first_line + at, cause + _LEGACY_ADVICE * (not self._is_settled))
                elif "\0" in line:
                    self._warn(first_line + at, "a NUL byte is read as a space")
                lines[at] = _STRAY.sub("\ufffd", line).replace("\0", " ")
        return "\n".join(lines)

    def _warn(self, line: int, cause: str) -> None:
        self._warnings -= 1
        if self._warnings >= 0:
            cause += "" if self._warnings else " (later such lines get no warning)"
            logging.getLogger("scfgjit").warning(str(file_error(self._name, line, cause)))
