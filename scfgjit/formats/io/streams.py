"""From a file's bytes to runs of whole lines in UTF-8, with accents composed (NFC).

Compression and byte-order marks are found by content and nothing is read twice, so a pipe
works as well as a file. Only a line feed ends a line.
"""

from __future__ import annotations

import io
import itertools
import os
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

from scfgjit.core.errors import file_error
from scfgjit.formats.io.charsets import BadText, Binary, Charset
from scfgjit.formats.io.signatures import KENLM_MAGIC, LM_FORMATS, by_content, by_name

CHUNK_BYTES = 1 << 22
MAX_LINE_BYTES = 1 << 28
BINARY = 0  # in place of a line's number: the chunk is a whole KenLM file

_HEAD_BYTES = 512
_LM_CHUNK_BYTES = 1 << 18  # larger ones leave the heap full of holes
_MOST_LAYERS = 2
_LARGEST_ZSTD_WINDOW = 31  # bits; that of `zstd --long=31`
_Read = Callable[[int], bytes]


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
# A zstd file may start with a frame to skip, as those of `pzstd` do.
_ZSTD_MAGICS = (b"\x28\xb5\x2f\xfd", *(b"%c\x2a\x4d\x18" % (0x50 + n) for n in range(16)))
_MAGICS = (b"\x1f\x8b", b"\xfd7zXZ\0", *_ZSTD_MAGICS, *_BZIP2_MAGICS)


def _head(read: _Read) -> bytes:
    """Enough to know the file by, but no more than a line: a co-process may send no more."""
    head = b""
    while len(head) < _HEAD_BYTES and b"\n" not in head and (more := read(CHUNK_BYTES)):
        head += more
    return head


def _decompressed(read: _Read) -> tuple[_Read, bytes]:
    """The content's head, and how to read the rest. A download is often compressed twice."""
    head = _head(read)
    for _ in range(_MOST_LAYERS):
        if head.startswith(_MAGICS):
            head = _head(read := _decompressor(head, read))
    return read, head


def _decompressor(head: bytes, read: _Read) -> _Read:
    stream = io.BufferedReader(_Rewound(head, read))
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

    window: dict[int, int] = {pyzstd.DParameter.windowLogMax: _LARGEST_ZSTD_WINDOW}
    return pyzstd.ZstdFile(stream, level_or_option=window).read


def unpacked(read: _Read, head_bytes: int) -> tuple[BinaryIO, bytes]:
    read, head = _decompressed(read)
    while len(head) < head_bytes and (more := read(head_bytes)):
        head += more
    return io.BufferedReader(_Rewound(head, read)), head


def is_damage(error: Exception) -> bool:
    """Each decompressor has exceptions of its own."""
    broken = isinstance(error, (OSError, EOFError, zlib.error, UnicodeError))
    return broken or type(error).__name__ in ("LZMAError", "ZstdError")


def _whole_lines(texts: Iterator[str], takes_nul: bool) -> Iterator[str]:
    rest, size, is_first = list[str](), 0, True
    for text in texts:
        text, nul, _ = (text, "", "") if takes_nul else text.partition("\0")
        if end := text.rfind("\n") + 1:
            yield "".join([*rest, text[:end]])
            rest, size, is_first = [], 0, False
        if nul:
            raise Binary("a NUL byte")
        rest.append(text[end:])
        if (size := size + len(rest[-1])) > MAX_LINE_BYTES:
            raise BadText(f"the line is longer than {MAX_LINE_BYTES >> 20} MiB")
    if last := "".join(rest).lstrip("\ufeff"):
        if is_first and "\r" in last.rstrip("\r"):
            raise BadText("the lines end in a carriage return alone; save them with line feeds")
        yield last + "\n"


def _clean(text: str, is_stream: bool) -> bytes:
    if not text.isascii():
        # Files that were joined with `cat` have a byte-order mark at each seam.
        text = text.lstrip("\ufeff").replace("\n\ufeff", "\n")
        text = text if is_stream else unicodedata.normalize("NFC", text)
    return text.encode()


def chunks(
    read: _Read,
    name: str | os.PathLike[str],
    encoding: str | None,
    is_lm: bool = False,
    is_stream: bool = False,
) -> Iterator[tuple[int, bytes]]:
    """Each run of lines with the number of its first. Every line ends in LF.

    In a stream, a line with bad bytes earns a warning only, and accents stay as they are:
    what passes through a translation must keep its bytes.
    """
    line = 1
    try:
        read, head = _decompressed(read)
        size = min(CHUNK_BYTES, _LM_CHUNK_BYTES) if is_lm else CHUNK_BYTES
        blocks = itertools.chain([head], iter(lambda: read(size), b"")) if head else iter(())
        if is_lm and head.startswith(KENLM_MAGIC):
            whole = io.BytesIO()  # grows in place, where a join would hold the bytes twice
            whole.writelines(blocks)
            yield BINARY, whole.getvalue()
            return
        if cause := by_content(head):
            raise file_error(name, None, cause)
        charset = Charset(name, head, encoding, is_stream)
        for text in _whole_lines(charset.decoded(blocks), is_stream):
            yield line, _clean(charset.mended(text, line), is_stream)
            line += text.count("\n")
    except Binary as error:
        cause = f"{error}: the file is binary or damaged" + f"; {LM_FORMATS}" * is_lm
        raise file_error(name, line, by_name(name) or cause) from None
    except BadText as error:
        raise file_error(name, line, str(error)) from None
    except Exception as error:
        if is_damage(error):
            raise file_error(name, line, f"the file is cut short or damaged ({error})") from None
        raise
