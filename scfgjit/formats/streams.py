"""From a file's bytes to runs of whole lines in UTF-8, with accents composed (NFC).

Compression and byte-order marks are found by content and nothing is read twice, so a pipe
works as well as a file. Only a line feed ends a line.
"""

from __future__ import annotations

import codecs
import io
import itertools
import os
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from typing import Any

from scfgjit.core.errors import fault

CHUNK_BYTES = 1 << 22
MAX_LINE_BYTES = 1 << 28
KENLM_MAGIC = b"mmap lm http://"
BINARY = 0  # in place of a line's number: the chunk is a whole KenLM file

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16",
}  # fmt: skip
_NOT_TEXT = {
    KENLM_MAGIC: "a KenLM language model",
    b"\x89scfgjit": "a compiled model",
    b"PK\3\4": "a zip archive or an office document",
    b"%PDF-1.": "a PDF document",
}
_Read = Callable[[int], bytes]


class _BadText(Exception):
    """The cause. All text before the fault has been passed on."""


class _Rewound(io.RawIOBase):
    """A stream with the bytes that were read from it put back."""

    def __init__(self, head: bytes, read: _Read) -> None:
        self._head, self._read = head, read

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head[: len(buffer)] or self._read(len(buffer))
        self._head = self._head[len(data) :]
        buffer[: len(data)] = data
        return len(data)


_BZIP2_MAGICS = tuple(b"BZh%d1AY&SY" % level for level in range(1, 10))
_MAGICS = (b"\x1f\x8b", b"\xfd7zXZ\0", b"\x28\xb5\x2f\xfd", *_BZIP2_MAGICS)


def _head(read: _Read, prefixes: tuple[bytes, ...]) -> bytes:
    """Read only until it is clear which prefix comes: a co-process may send no more."""
    head = read(CHUNK_BYTES)
    while head and any(p.startswith(head) and p != head for p in prefixes):
        if not (more := read(CHUNK_BYTES)):
            break
        head += more
    return head


def _decompressed(read: _Read) -> _Read:
    head = _head(read, _MAGICS)
    stream: Any = _Rewound(head, read)
    if not head.startswith(_MAGICS):
        return lambda size: stream.read(size) if head else b""
    stream = io.BufferedReader(stream)
    if head.startswith(b"\x1f\x8b"):
        import gzip

        return gzip.GzipFile(fileobj=stream).read
    if head.startswith(b"BZh"):
        import bz2

        return bz2.BZ2File(stream).read
    if head.startswith(b"\xfd"):
        import lzma

        return lzma.LZMAFile(stream).read
    import pyzstd

    return pyzstd.ZstdFile(stream).read


def _decoded(blocks: Iterator[bytes], marked: str | None, other: str | None) -> Iterator[str]:
    """Without a byte-order mark, text is UTF-8 up to the first block that cannot be."""
    encoding = marked or "utf-8"
    decoder = codecs.getincrementaldecoder(encoding)()
    for block in itertools.chain(blocks, [b""]):
        held = decoder.getstate()
        if (
            other
            and not marked
            and encoding == "utf-8"
            and not _is_utf8(held[0] + block, not block)
        ):
            encoding, decoder = other, codecs.getincrementaldecoder(other)()
            block, held = held[0] + block, decoder.getstate()
        try:
            text = decoder.decode(block, not block)
        except UnicodeDecodeError as error:
            decoder.setstate(held)
            yield decoder.decode(block[: max(0, len(block) - len(error.object) + error.start)])
            cause = f"byte 0x{error.object[error.start]:02x} is not {encoding.upper()}"
            advice = "; for a legacy encoding give --encoding, such as cp1252 or shift_jis"
            raise _BadText(cause + ("" if marked or other else advice)) from None
        yield text


def _is_utf8(block: bytes, final: bool) -> bool:
    try:
        return "\0" not in codecs.getincrementaldecoder("utf-8")().decode(block, final)
    except UnicodeDecodeError:
        return False


def _whole_lines(texts: Iterator[str]) -> Iterator[str]:
    rest, size, is_first = list[str](), 0, True
    for text in texts:
        text, nul, _ = text.partition("\0")
        if end := text.rfind("\n") + 1:
            yield "".join([*rest, text[:end]])
            rest, size, is_first = [], 0, False
        if nul:
            raise _BadText("a NUL byte: the file is binary, or needs --encoding utf-16-le or -be")
        rest.append(text[end:])
        if (size := size + len(rest[-1])) > MAX_LINE_BYTES:
            raise _BadText(f"the line is longer than {MAX_LINE_BYTES >> 20} MiB")
    if last := "".join(rest).lstrip("\ufeff"):
        if is_first and "\r" in last.rstrip("\r"):
            raise _BadText("the lines end in a carriage return alone; save them with line feeds")
        yield last + "\n"


def _clean(text: str) -> bytes:
    if not text.isascii():
        # Files that were joined with `cat` have a byte-order mark at each seam.
        text = unicodedata.normalize("NFC", text.lstrip("\ufeff").replace("\n\ufeff", "\n"))
    return text.encode()


def chunks(
    read: _Read, name: str | os.PathLike[str], encoding: str | None, takes_kenlm: bool = False
) -> Iterator[tuple[int, bytes]]:
    """Each run of lines with the number of its first. Every line ends in LF."""
    line = 1
    try:
        read = _decompressed(read)
        head = _head(read, (*_MARKS, *_NOT_TEXT))
        blocks = itertools.chain([head], iter(lambda: read(CHUNK_BYTES), b"")) if head else iter(())
        if takes_kenlm and head.startswith(KENLM_MAGIC):
            yield BINARY, b"".join(blocks)
            return
        for magic, kind in _NOT_TEXT.items():
            if head.startswith(magic):
                raise fault(name, None, f"this is {kind}, not a text file")
        marked = next((codec for mark, codec in _MARKS.items() if head.startswith(mark)), None)
        for text in _whole_lines(_decoded(blocks, marked, encoding)):
            yield line, _clean(text)
            line += text.count("\n")
    except _BadText as error:
        raise fault(name, line, str(error)) from None
    except Exception as error:  # each decompressor has exceptions of its own
        broken = isinstance(error, (OSError, EOFError, zlib.error, UnicodeError))
        if broken or type(error).__name__ in ("LZMAError", "ZstdError"):
            raise fault(name, line, f"the file is cut short or damaged ({error})") from None
        raise
