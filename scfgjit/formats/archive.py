"""The container of compiled models: a JSON header and named raw arrays, mapped into memory.

A file is a fixed preamble, the size of the header, the header, and the arrays, each at a multiple
of 64 bytes; docs/compiled-models.md gives the offsets. The container knows each array only as
bytes. `model/schema.py` says what they mean in a model, and training keeps its intermediate
results in the same container, which the code calls an *archive*.

There are two checksums. The one in the preamble covers all the rest of the file. The *spot check*,
in the header, covers only the header and both ends of each array, so that a large file can be
opened without reading all of it.
"""

from __future__ import annotations

import contextlib
import json
import mmap
import os
import struct
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.core.mapped import byte_blocks, map_file, may_have_huge_pages, write_in_small_pages
from scfgjit.formats.io.files import PathLike, atomic_write, open_error

VERSION = 3  # the format version that is written; all from 1 on are read
LARGEST_UNMAPPED = 1 << 24  # bytes: a file this small is read and checked in a few milliseconds

_MAGIC = b"\x89scfgjit\r\n\x1a\n"
# The magic, the format version, the size of the file, and the checksum of all that follows.
_PREAMBLE = struct.Struct("<12sIQI")
_HEADER_SIZE = struct.Struct("<Q")
_HEADER_START = _PREAMBLE.size + _HEADER_SIZE.size
_ALIGNMENT = 64  # bytes: each array starts on a cache line
_READ_BYTES = 1 << 20  # how much is read at a time for the checksum
_SPOT_BYTES = 1 << 12  # how much of each end of an array the spot check covers

# What reading raises if the header is not JSON, or not JSON of the right shape.
_HEADER_ERRORS = (
    ValueError,
    TypeError,
    KeyError,
    AttributeError,
    OverflowError,
    RecursionError,
    struct.error,
)


class MappedFile(NamedTuple):
    """An archive that is mapped into memory, and what is needed to notice that it has changed."""

    path: str  # absolute
    preamble: bytes  # as it was at opening; the checksum in it identifies the contents
    memory: mmap.mmap

    def require_unchanged(self) -> None:
        """Raise if the file was overwritten: reading past its new end would kill the process."""
        is_resized = self.memory.size() != len(self.memory)
        if is_resized or self.memory[: _PREAMBLE.size] != self.preamble:
            cause = "the model was overwritten while in use; replace a model by renaming"
            raise file_error(self.path, None, cause)


class Archive(NamedTuple):
    """The contents of a file that `read_archive` has opened."""

    version: int
    header: dict[str, Any]  # as it was passed to `write_archive`
    arrays: dict[str, np.ndarray]  # as read-only bytes
    mapped: MappedFile | None  # None if the file was small enough to read into memory


def damaged_error(path: PathLike, cause: str) -> ScfgjitError:
    """Return the error for a file that no version of scfgjit would have written."""
    return file_error(
        path, None, f"the compiled model is damaged ({cause}); compile or copy it again"
    )


def newer_version_error(path: PathLike, evidence: str) -> ScfgjitError:
    """Return the error for a file with content that only a later version knows."""
    cause = "the model was made by a newer version of scfgjit; upgrade scfgjit to use it"
    return file_error(path, None, f"{cause} ({evidence})")


def is_archive(path: PathLike) -> bool:
    """Return whether a file starts like an archive, even if it was cut off inside the magic."""
    with contextlib.suppress(OSError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                first_bytes = file.read(4)
            return first_bytes != b"" and _MAGIC.startswith(first_bytes)
    return False


def identity_of(path: PathLike) -> str:
    """Return a short text that changes whenever an archive is replaced, edited or cut short."""
    with open(path, "rb") as file:
        status = os.fstat(file.fileno())
        return f"{file.read(_PREAMBLE.size).hex()} {status.st_size} {status.st_mtime_ns}"


def _spot_check(header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> int:
    """Return the CRC-32 of the header and of both ends of each array."""
    checksum = zlib.crc32(json.dumps(header).encode())
    for array in arrays.values():
        data = array.reshape(-1).view(np.uint8)
        checksum = zlib.crc32(data[:_SPOT_BYTES].data, checksum)
        checksum = zlib.crc32(data[-_SPOT_BYTES:].data, checksum)
    return checksum


def _align(offset: int) -> int:
    """Round an offset up to a multiple of the alignment."""
    return -(-offset // _ALIGNMENT) * _ALIGNMENT


def write_archive(
    path: PathLike, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> None:
    """Write JSON data and named arrays to a file, which appears only when it is complete."""
    arrays = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    extents = {}  # per array: its offset from the end of the header, and its size in bytes
    data_size = 0
    for name, array in arrays.items():
        extents[name] = [data_size, array.nbytes]
        data_size = _align(data_size + array.nbytes)
    header = {**header, "arrays": extents}
    header_bytes = json.dumps({**header, "spot check": _spot_check(header, arrays)}).encode()
    data_start = _align(_HEADER_START + len(header_bytes))
    header_bytes = header_bytes.ljust(data_start - _HEADER_START)

    def blocks_after_preamble() -> Iterator[bytes | memoryview]:
        yield _HEADER_SIZE.pack(len(header_bytes)) + header_bytes
        for array in arrays.values():
            yield from byte_blocks(array)
            yield bytes(-array.nbytes % _ALIGNMENT)  # zeros up to the next aligned offset

    checksum = 0
    for block in blocks_after_preamble():
        checksum = zlib.crc32(block, checksum)
    with atomic_write(path) as file:
        file.write(_PREAMBLE.pack(_MAGIC, VERSION, data_start + data_size, checksum))
        for block in blocks_after_preamble():
            if may_have_huge_pages(data_size):
                file.write(block)
            else:
                write_in_small_pages(file, block)


def _parse_preamble(path: PathLike, preamble: bytes, actual_size: int) -> tuple[int, int]:
    """Check the magic, the version and the file's size. Return the version and the checksum."""
    if len(preamble) < _PREAMBLE.size or not preamble.startswith(_MAGIC):
        raise damaged_error(path, "it does not start as one should")
    _, version, size, checksum = _PREAMBLE.unpack(preamble)
    if version == 0:
        raise damaged_error(path, "it has format version 0")
    if version > VERSION:
        evidence = f"it has format version {version}, and this scfgjit reads 1 to {VERSION}"
        raise newer_version_error(path, evidence)
    if actual_size != size:
        raise damaged_error(path, f"it has {actual_size} bytes instead of {size}")
    return version, checksum


def _verify_checksum(path: PathLike, file: BinaryIO, expected: int) -> None:
    file.seek(_PREAMBLE.size)
    checksum = 0
    while block := file.read(_READ_BYTES):
        checksum = zlib.crc32(block, checksum)
    if checksum != expected:
        raise damaged_error(path, "its checksum is wrong")


def _parse_contents(
    path: PathLike, contents: bytes | mmap.mmap, needs_spot_check: bool
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return a file's header without the container's keys, and a view of each array's bytes."""
    try:
        data_start = _HEADER_START + _HEADER_SIZE.unpack_from(contents, _PREAMBLE.size)[0]
        header = json.loads(contents[_HEADER_START:data_start])
        arrays = {}
        for name, (offset, size) in header["arrays"].items():
            if offset < 0 or size < 0 or (data_start + offset) % _ALIGNMENT:
                raise ValueError(name)
            arrays[name] = np.frombuffer(contents, np.uint8, size, data_start + offset)
        is_intact = not needs_spot_check or header.pop("spot check") == _spot_check(header, arrays)
    except _HEADER_ERRORS:
        raise damaged_error(path, "its header makes no sense") from None
    if not is_intact:
        raise damaged_error(path, "its checksum is wrong")
    header.pop("spot check", None)
    del header["arrays"]
    return header, arrays


def read_archive(path: PathLike, check_all: bool = False) -> Archive:
    """Open and check an archive.

    A small file is read into memory and checked in full. A large file is mapped, so that
    processes share it, and gets only the spot check unless `check_all` is set.
    """
    try:
        with open(path, "rb") as file:
            preamble = file.read(_PREAMBLE.size)
            size = os.fstat(file.fileno()).st_size
            version, checksum = _parse_preamble(path, preamble, size)
            is_small = size <= LARGEST_UNMAPPED
            # A file of format version 1 has no spot check.
            is_checked_in_full = check_all or is_small or version == 1
            if is_checked_in_full:
                _verify_checksum(path, file, checksum)
            contents: bytes | mmap.mmap
            contents = memory = map_file(file)
            if is_small:
                contents = memory[:]
                mapped = None
            else:
                mapped = MappedFile(os.path.abspath(path), preamble, memory)
    except OSError as error:
        raise open_error(path, error) from None
    header, arrays = _parse_contents(path, contents, needs_spot_check=not is_checked_in_full)
    return Archive(version, header, arrays, mapped)


def load_arrays(path: PathLike) -> dict[str, np.ndarray]:
    """Return copies of an archive's arrays, as bytes. Unlike a mapping, they keep no file open."""
    arrays = read_archive(path, check_all=True).arrays
    return {name: array.copy() for name, array in arrays.items()}
