"""The one place where text files are opened.

Compression and UTF-16 are found by content and nothing is read twice, so a pipe works as a
path. Readers get UTF-8 without a byte-order mark, in which only a line feed ends a line.
"""

from __future__ import annotations

import codecs
import contextlib
import io
import os
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from scfgjit.core.errors import ScfgjitError, fault

PathLike = str | os.PathLike[str]

CHUNK_BYTES = 1 << 22
MAX_LINE_BYTES = 1 << 28
BLANKS = " \t\r\n"  # all that separates tokens: a no-break space is part of a word

_TOKEN = re.compile(f"[^{BLANKS}]+")
_WIDE_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_Read = Callable[[int], bytes]


def tokens(line: str) -> list[str]:
    return _TOKEN.findall(line)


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


def _blocks(read: _Read) -> Iterator[bytes]:
    read = _decompressed(read)
    block = _head(read, (codecs.BOM_UTF8, *_WIDE_MARKS))
    if block.startswith(_WIDE_MARKS):
        decoder = codecs.getincrementaldecoder("utf-16")()
        while block:
            yield decoder.decode(block).encode()
            block = read(CHUNK_BYTES)
        yield decoder.decode(b"", final=True).encode()
    elif block:
        yield block.removeprefix(codecs.BOM_UTF8)
        yield from iter(lambda: read(CHUNK_BYTES), b"")


def _fault_in(chunk: bytes) -> tuple[int, str] | None:
    """The offset of the first byte that is not text, and what is wrong with it."""
    nul = chunk.find(b"\0")
    try:
        (chunk if nul < 0 else chunk[:nul]).decode()
    except UnicodeDecodeError as error:
        byte = chunk[error.start]
        return error.start, f"byte 0x{byte:02x} is not UTF-8; convert the file's encoding to UTF-8"
    if nul >= 0:
        return nul, "a NUL byte: this is a binary file, or UTF-16 without a byte-order mark"
    return None


def _chunks(read: _Read, name: PathLike) -> Iterator[tuple[int, bytes]]:
    line, rest = 1, b""
    blocks = _blocks(read)
    while True:
        try:
            block = next(blocks, None)
        except Exception as error:  # each decompressor has exceptions of its own
            broken = isinstance(error, (OSError, EOFError, zlib.error, UnicodeError))
            if broken or type(error).__name__ in ("LZMAError", "ZstdError"):
                raise fault(name, line, f"the file is cut short or damaged ({error})") from None
            raise
        if block is None and not rest:
            return
        block = b"\n" if block is None else block
        end = block.rfind(b"\n") + 1
        if end == 0:
            rest += block
            if len(rest) > MAX_LINE_BYTES:
                raise fault(name, line, f"the line is longer than {MAX_LINE_BYTES >> 20} MiB")
            continue
        chunk, rest = rest + block[:end], block[end:]
        if found := _fault_in(chunk):
            sound = chunk[: chunk.rfind(b"\n", 0, found[0]) + 1]
            if sound:
                yield line, sound
            raise fault(name, line + sound.count(b"\n"), found[1])
        yield line, chunk
        line += chunk.count(b"\n")


def cannot_open(path: PathLike, error: OSError) -> ScfgjitError:
    return fault(path, None, (error.strerror or str(error)).lower())


def require_file(path: PathLike) -> None:
    """Complain of a missing file now, rather than after minutes of other work."""
    try:
        os.stat(path)
    except OSError as error:
        raise cannot_open(path, error) from None


def require_writable(path: PathLike) -> None:
    folder = os.path.dirname(os.path.abspath(path))
    if os.path.isdir(path):
        raise fault(path, None, "cannot write: it is a folder")
    if not os.path.exists(path) and not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
        raise fault(path, None, "cannot write: its folder is missing or read-only")


def read_chunks(path: PathLike) -> Iterator[tuple[int, bytes]]:
    """Runs of whole lines, each with the number of its first line. Every line ends in LF."""
    try:
        file = open(path, "rb", buffering=0)  # noqa: SIM115
    except OSError as error:
        raise cannot_open(path, error) from None
    with file:
        yield from _chunks(file.read, path)


def _lines(chunks: Iterator[tuple[int, bytes]]) -> Iterator[str]:
    for _, chunk in chunks:
        for line in chunk.decode().split("\n")[:-1]:
            yield line.removesuffix("\r")


def read_lines(path: PathLike) -> Iterator[str]:
    return _lines(read_chunks(path))


def read_sentences(path: PathLike) -> list[str]:
    if not (lines := list(read_lines(path))):
        raise fault(path, None, "the file has no lines")
    return lines


def read_parallel(paths: Sequence[PathLike], other: PathLike, length: int) -> list[list[str]]:
    """Files that must have as many lines as `other`."""
    files = [list(read_lines(path)) for path in paths]
    for path, lines in zip(paths, files):
        if len(lines) != length:
            raise fault(path, None, f"the file has {len(lines)} lines, but {other} has {length}")
    return files


def read_standard_input() -> Iterator[str]:
    """Lines as they arrive. Reading the descriptor takes no lock that could block an exit."""
    return _lines(_chunks(lambda size: os.read(0, size), "<stdin>"))


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[io.BufferedWriter]:
    """Write a file under a temporary name, which takes its place only when it is whole."""
    final = os.path.realpath(path)
    if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
        with open(path, "wb") as device:  # renaming over a pipe or /dev/null would destroy it
            yield device
        return
    temporary = f"{final}.{os.getpid()}.partial"
    try:
        with open(temporary, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, final)
    except OSError as error:
        raise fault(path, None, f"cannot write: {(error.strerror or str(error)).lower()}") from None
    finally:
        with contextlib.suppress(OSError):
            os.unlink(temporary)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())
