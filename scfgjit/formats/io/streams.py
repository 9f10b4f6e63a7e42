"""Turns a file's bytes into chunks: runs of whole lines in UTF-8, usually normalised to NFC.

The parsing kernels work on one chunk at a time, and `files.py` splits chunks into lines for the
readers in Python. Compression and byte-order marks are found by content and nothing is read twice,
so a pipe works as well as a file. Only a line feed ends a line.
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
from scfgjit.formats.io.signatures import (
    KENLM_MAGIC,
    LM_FORMATS,
    describe_by_content,
    describe_by_name,
)

CHUNK_BYTES = 1 << 22  # how much is read at a time
MAX_LINE_BYTES = 1 << 28  # A file without line feeds must not fill the memory.
BINARY = 0  # In place of a line's number, this says that the chunk is a whole KenLM file.

_HEAD_BYTES = 512  # A file's *head* is its first bytes, by which its format is recognised.
_LM_CHUNK_BYTES = 1 << 18  # Larger chunks of an LM would fragment the heap.
_MAX_COMPRESSION_LAYERS = 2  # A download is often compressed twice.
_LARGEST_ZSTD_WINDOW = 31  # in bits, as `zstd --long=31` writes it
_MAX_WARNINGS = 20  # about bad bytes in the lines to be translated
_UNMARKED_UTF16 = re.compile("(.\0){2}|(\0.){2}")  # how ASCII letters in UTF-16 read as UTF-8
_Read = Callable[[int], bytes]  # a file's `read` method, or a function like it


class _RewoundStream(io.RawIOBase):
    """A stream whose first bytes, `head`, have been read already and are served again."""

    def __init__(self, head: bytes, read: _Read) -> None:
        self._head = head
        self._read = read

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
_COMPRESSION_MAGICS = (b"\x1f\x8b", b"\xfd7zXZ\0", *_ZSTD_MAGICS, *_BZIP2_MAGICS)


def _read_head(read: _Read) -> bytes:
    """Read enough to recognise the file, but wait for no more than one line.

    A program that talks to the decoder through a pipe may send one line and wait for its answer.
    """
    head = b""
    while len(head) < _HEAD_BYTES and b"\n" not in head and (block := read(CHUNK_BYTES)):
        head += block
    return head


def _open_content(read: _Read) -> tuple[_Read, bytes]:
    """Return a function that reads the decompressed content, and the head already read from it.

    The function's first read starts just after the head.
    """
    head = _read_head(read)
    for _ in range(_MAX_COMPRESSION_LAYERS):
        if head.startswith(_COMPRESSION_MAGICS):
            read = _decompressor(head, read)
            head = _read_head(read)
    return read, head


def _decompressor(head: bytes, read: _Read) -> _Read:
    """Return a function that reads through the decompressor whose magic number starts `head`."""
    stream = io.BufferedReader(_RewoundStream(head, read))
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


def open_decompressed(read: _Read, head_bytes: int) -> tuple[BinaryIO, bytes]:
    """Return the decompressed content as a file, and a copy of at least its first `head_bytes`."""
    read, head = _open_content(read)
    while len(head) < head_bytes and (block := read(head_bytes)):
        head += block
    return io.BufferedReader(_RewoundStream(head, read)), head


def is_damage(error: Exception) -> bool:
    """Return whether the error means a damaged file. Each decompressor raises other types."""
    is_standard = isinstance(error, (OSError, EOFError, zlib.error, UnicodeError))
    return is_standard or type(error).__name__ in ("LZMAError", "ZstdError")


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
    """Drop the mark at the start of any line: files joined with `cat` have one at each seam."""
    if "\ufeff" not in text:
        return text
    return text.lstrip("\ufeff").replace("\n\ufeff", "\n")


def _decode_strictly(decoder: TextDecoder, blocks: Iterator[bytes]) -> Iterator[str]:
    """Yield a file's runs of lines, normalised to NFC. A bad byte is an error."""
    for text in _whole_lines(refuse_nul(decoder.decode(blocks))):
        yield unicodedata.normalize("NFC", _without_byte_order_marks(text))


def _decode_leniently(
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
    is_decoder_input: bool = False,
) -> Iterator[tuple[int, bytes]]:
    """Yield a file's chunks, each as the number of its first line and the lines in UTF-8.

    `name` is for messages, and `encoding` is the value of `--encoding`. With `is_lm`, a binary
    file of KenLM is yielded whole, with `BINARY` for its line.

    `is_decoder_input` marks the lines to be translated. Each of them must get an answer, so a bad
    byte earns only a warning. They are not normalised, so that a copied word keeps its bytes.
    """
    line = 1
    try:
        read, head = _open_content(read)
        if not head:
            return
        block_size = min(CHUNK_BYTES, _LM_CHUNK_BYTES) if is_lm else CHUNK_BYTES
        blocks = itertools.chain([head], iter(lambda: read(block_size), b""))
        if is_lm and head.startswith(KENLM_MAGIC):
            content = io.BytesIO()  # It grows in place, where a join would hold the bytes twice.
            content.writelines(blocks)
            yield BINARY, content.getvalue()
            return
        if cause := describe_by_content(head):  # The file is of a known format that we cannot read.
            raise file_error(name, None, cause)
        decoder = TextDecoder(head, encoding)
        if is_decoder_input:
            runs = _decode_leniently(name, decoder, blocks)
        else:
            runs = _decode_strictly(decoder, blocks)
        for text in runs:
            yield line, text.encode()
            line += text.count("\n")
    except NulError:
        cure = LM_FORMATS if is_lm else NUL_CURE
        raise file_error(name, line, describe_by_name(name) or f"{NUL_CAUSE}; {cure}") from None
    except TextError as error:
        raise file_error(name, line, describe_by_name(name) or str(error)) from None
    except Exception as error:
        if is_damage(error):
            raise file_error(name, line, f"the file is cut short or damaged ({error})") from None
        raise
