"""From a file's bytes to runs of whole lines in UTF-8, with accents composed (NFC).

Compression and byte-order marks are found by content and nothing is read twice, so a pipe
works as well as a file. Only a line feed ends a line.
"""

from __future__ import annotations

import io
import itertools
import logging
import os
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

from scfgjit.core.errors import file_error
from scfgjit.formats.io.charsets import (
    NUL_CAUSE,
    NUL_CURE,
    NulError,
    TextDecoder,
    TextError,
    refuse_nul,
)
from scfgjit.formats.io.signatures import KENLM_MAGIC, LM_FORMATS, by_content, by_name

CHUNK_BYTES = 1 << 22
MAX_LINE_BYTES = 1 << 28
BINARY = 0  # in place of a line's number: the chunk is a whole KenLM file

_HEAD_BYTES = 512
_LM_CHUNK_BYTES = 1 << 18  # larger ones leave the heap full of holes
_MOST_LAYERS = 2
_LARGEST_ZSTD_WINDOW = 31  # bits; that of `zstd --long=31`
_MAX_WARNINGS = 20  # about bad bytes in the lines to be translated
_UNMARKED_UTF16 = re.compile("(.\0){2}|(\0.){2}")  # how ASCII letters in UTF-16 read as UTF-8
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


def _whole_lines(texts: Iterator[str]) -> Iterator[str]:
    """Regroup pieces of text into runs of whole lines, each of which ends in a line feed."""
    unfinished: list[str] = []  # the pieces of the line that has not ended yet
    unfinished_length = 0
    has_line_feed = False
    for text in texts:
        if end := text.rfind("\n") + 1:
            yield "".join([*unfinished, text[:end]])
            unfinished = []
            unfinished_length = 0
            has_line_feed = True
        unfinished.append(text[end:])
        unfinished_length += len(text) - end
        if unfinished_length > MAX_LINE_BYTES:
            raise TextError(f"the line is longer than {MAX_LINE_BYTES >> 20} MiB")
    if last_line := "".join(unfinished).lstrip("\ufeff"):
        if not has_line_feed and "\r" in last_line.rstrip("\r"):
            raise TextError("the lines end in a carriage return alone; save them with line feeds")
        yield last_line + "\n"


def _without_byte_order_marks(text: str) -> str:
    """Files that were joined with `cat` have a mark at each seam, not only at the start."""
    if "\ufeff" not in text:
        return text
    return text.lstrip("\ufeff").replace("\n\ufeff", "\n")


def _file_runs(decoder: TextDecoder, blocks: Iterator[bytes]) -> Iterator[str]:
    """Yield a file's runs of lines with their accents composed. A bad byte is an error."""
    for text in _whole_lines(refuse_nul(decoder.decode(blocks))):
        yield unicodedata.normalize("NFC", _without_byte_order_marks(text))


def _input_runs(
    name: str | os.PathLike[str], decoder: TextDecoder, blocks: Iterator[bytes]
) -> Iterator[str]:
    """Yield the runs of lines to be translated. A bad byte earns only a warning."""
    first_line = 1
    warnings_left = _MAX_WARNINGS
    for text in _whole_lines(decoder.decode(blocks, errors="replace")):
        if first_line == 1 and _UNMARKED_UTF16.match(text):
            raise NulError
        for line_number, line in enumerate(text.split("\n"), first_line):
            if warnings_left and ("\ufffd" in line or "\0" in line):
                warnings_left -= 1
                cause = "a NUL byte is read as a space"
                if "\ufffd" in line:
                    encoding = decoder.encoding.upper()
                    cause = f"U+FFFD stands for bytes that are not {encoding}; {decoder.cure}"
                if not warnings_left:
                    cause += " (later such lines get no warning)"
                logging.getLogger("scfgjit").warning(str(file_error(name, line_number, cause)))
        yield _without_byte_order_marks(text).replace("\0", " ")
        first_line += text.count("\n")


def chunks(
    read: _Read,
    name: str | os.PathLike[str],
    encoding: str | None,
    is_lm: bool = False,
    is_stream: bool = False,
) -> Iterator[tuple[int, bytes]]:
    """Yield a file's chunks, each as the number of its first line and the lines in UTF-8.

    `name` is for messages, and `encoding` is the value of `--encoding`. With `is_lm`, a binary
    file of KenLM is yielded whole, with `BINARY` for its line. `is_stream` is for the lines to be
    translated: each must get an answer, so a bad byte earns only a warning, and accents stay as
    they are, since what passes through a translation must keep its bytes.
    """
    line = 1
    try:
        read, head = _decompressed(read)
        if not head:
            return
        block_size = min(CHUNK_BYTES, _LM_CHUNK_BYTES) if is_lm else CHUNK_BYTES
        blocks = itertools.chain([head], iter(lambda: read(block_size), b""))
        if is_lm and head.startswith(KENLM_MAGIC):
            content = io.BytesIO()  # It grows in place, where a join would hold the bytes twice.
            content.writelines(blocks)
            yield BINARY, content.getvalue()
            return
        if cause := by_content(head):
            raise file_error(name, None, cause)
        decoder = TextDecoder(head, encoding)
        runs = _input_runs(name, decoder, blocks) if is_stream else _file_runs(decoder, blocks)
        for text in runs:
            yield line, text.encode()
            line += text.count("\n")
    except NulError:
        cure = LM_FORMATS if is_lm else NUL_CURE
        raise file_error(name, line, by_name(name) or f"{NUL_CAUSE}; {cure}") from None
    except TextError as error:
        raise file_error(name, line, by_name(name) or str(error)) from None
    except Exception as error:
        if is_damage(error):
            raise file_error(name, line, f"the file is cut short or damaged ({error})") from None
        raise
