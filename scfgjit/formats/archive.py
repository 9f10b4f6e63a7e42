"""The container of compiled models: a JSON header and raw arrays, mapped into memory.

docs/formats.md gives the layout.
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
from scfgjit.core.mapped import blocks, map_file, may_have_huge_pages, write_in_small_pages
from scfgjit.formats.io.files import PathLike, cannot_open, replacing

VERSION = 2
LARGEST_UNMAPPED = 1 << 24  # bytes: a file this small is read and checked in a few milliseconds

_MAGIC = b"\x89scfgjit\r\n\x1a\n"
_LEAD = struct.Struct("<12sIQI")  # magic, version, size of the file, checksum of all after the lead
_HEADER_SIZE = struct.Struct("<Q")
_ALIGNMENT = 64
_BLOCK = 1 << 20
_SPOT = 1 << 12


def damaged(path: PathLike, cause: str) -> ScfgjitError:
    return file_error(
        path, None, f"the compiled model is damaged ({cause}); compile or copy it again"
    )


def is_archive(path: PathLike) -> bool:
    """True also for a file that was cut inside the magic."""
    with contextlib.suppress(OSError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return (head := file.read(len(_MAGIC))) != b"" and _MAGIC[:4].startswith(head[:4])
    return False


def _verify(path: PathLike, file: BinaryIO, checksum: int) -> None:
    file.seek(_LEAD.size)
    found = 0
    while block := file.read(_BLOCK):
        found = zlib.crc32(block, found)
    if found != checksum:
        raise damaged(path, "its checksum is wrong")


def _spot_check(facts: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> int:
    """Of the header and of both ends of each array."""
    found = zlib.crc32(json.dumps(facts).encode())
    for array in arrays.values():
        data = array.reshape(-1).view(np.uint8)
        found = zlib.crc32(data[-_SPOT:].data, zlib.crc32(data[:_SPOT].data, found))
    return found


def _aligned(offset: int) -> int:
    return -(-offset // _ALIGNMENT) * _ALIGNMENT


def write_archive(
    path: PathLike, facts: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> None:
    arrays, places, offset = {n: np.ascontiguousarray(own) for n, own in arrays.items()}, {}, 0
    for name, array in arrays.items():
        places[name] = [offset, array.nbytes]
        offset = _aligned(offset + array.nbytes)
    facts = {**facts, "arrays": places}
    header = json.dumps({**facts, "spot check": _spot_check(facts, arrays)}).encode()
    before = _LEAD.size + _HEADER_SIZE.size
    header = header.ljust(_aligned(before + len(header)) - before)

    def parts() -> Iterator[bytes | memoryview]:
        yield _HEADER_SIZE.pack(len(header)) + header
        for array in arrays.values():
            yield from blocks(array)
            yield bytes(-array.nbytes % _ALIGNMENT)

    checksum = 0
    for part in parts():
        checksum = zlib.crc32(part, checksum)
    with replacing(path) as file:
        file.write(_LEAD.pack(_MAGIC, VERSION, before + len(header) + offset, checksum))
        for part in parts():
            if may_have_huge_pages(offset):
                file.write(part)
            else:
                write_in_small_pages(file, part)


def load_arrays(path: PathLike) -> dict[str, np.ndarray]:
    """Copies, for callers with many files: a mapping keeps its file open."""
    return {name: array.copy() for name, array in read_archive(path, True).arrays.items()}


class MappedFile(NamedTuple):
    path: str  # absolute
    lead: bytes  # its checksum tells it from other files
    memory: mmap.mmap

    def require_unchanged(self) -> None:
        """Reading a mapping whose file was cut short would kill the process."""
        if self.memory.size() != len(self.memory) or self.memory[: _LEAD.size] != self.lead:
            cause = "the model was overwritten while in use; replace a model by renaming"
            raise file_error(self.path, None, cause)


class Archive(NamedTuple):
    version: int
    facts: dict[str, Any]
    arrays: dict[str, np.ndarray]  # as read-only bytes
    mapped: MappedFile | None


def read_archive(path: PathLike, check_all: bool = False) -> Archive:
    """A large file is mapped, so that processes share it, and is checked only in spots."""
    try:
        with open(path, "rb") as file:
            lead = file.read(_LEAD.size)
            if len(lead) < _LEAD.size or not lead.startswith(_MAGIC):
                raise damaged(path, "it does not start as one should")
            _, version, size, checksum = _LEAD.unpack(lead)
            if not 1 <= version <= VERSION:
                cause = f"the model has format version {version}; this scfgjit reads 1 to {VERSION}"
                raise file_error(path, None, f"{cause}, so upgrade it")
            if (actual := os.fstat(file.fileno()).st_size) != size:
                raise damaged(path, f"it has {actual} bytes instead of {size}")
            if check_all := check_all or version == 1 or size <= LARGEST_UNMAPPED:
                _verify(path, file, checksum)
            memory: Any = map_file(file)
            if size > LARGEST_UNMAPPED:
                mapped = MappedFile(os.path.abspath(path), lead, memory)
            else:
                mapped, memory = None, memory[:]
    except OSError as error:
        raise cannot_open(path, error) from None
    try:
        start = _LEAD.size + _HEADER_SIZE.size
        end = start + _HEADER_SIZE.unpack_from(memory, _LEAD.size)[0]
        facts = json.loads(memory[start:end])
        arrays = {}
        for name, (offset, length) in facts["arrays"].items():
            if offset < 0 or length < 0 or (end + offset) % _ALIGNMENT:
                raise ValueError(name)
            arrays[name] = np.frombuffer(memory, np.uint8, length, end + offset)
        is_intact = check_all or facts.pop("spot check") == _spot_check(facts, arrays)
    except (
        ValueError,
        TypeError,
        KeyError,
        AttributeError,
        OverflowError,
        RecursionError,
        struct.error,
    ):
        raise damaged(path, "its header makes no sense") from None
    if not is_intact:
        raise damaged(path, "its checksum is wrong")
    return Archive(version, facts, arrays, mapped)
