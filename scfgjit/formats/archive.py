"""The container of compiled models: a JSON header and raw arrays, mapped into memory.

docs/formats.md gives the layout.
"""

from __future__ import annotations

import contextlib
import json
import mmap
import os
import struct
import time
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from scfgjit.core.cache_folder import cache_root
from scfgjit.core.errors import ScfgjitError, fault
from scfgjit.formats.files import PathLike, cannot_open, replacing

VERSION = 2
LARGEST_UNMAPPED = 1 << 24  # bytes: a file this small is read and checked in a few milliseconds

_MAGIC = b"\x89scfgjit\r\n\x1a\n"
_LEAD = struct.Struct("<12sIQI")  # magic, version, size of the file, checksum of all after the lead
_HEADER_SIZE = struct.Struct("<Q")
_ALIGNMENT = 64
_BLOCK = 1 << 20
_CLOCK_TICK = 0.02  # two changes within one tick can leave a file the same times


def damaged(path: PathLike, cause: str) -> ScfgjitError:
    return fault(path, None, f"the compiled model is damaged ({cause}); compile or copy it again")


def is_archive(path: PathLike) -> bool:
    """True also for a file that was cut inside the magic."""
    with contextlib.suppress(OSError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return (head := file.read(len(_MAGIC))) != b"" and _MAGIC[:4].startswith(head[:4])
    return False


def _receipt(status: os.stat_result, checksum: int) -> tuple[Path, str] | None:
    """Where it is noted that a file passed its checksum, and the note. Any write voids it."""
    root = cache_root()
    note = f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {checksum}"
    if root is None or status.st_size <= LARGEST_UNMAPPED:
        return None
    return root / "checked" / f"{status.st_dev}-{status.st_ino}", note


def _verify(path: PathLike, file: BinaryIO, checksum: int) -> None:
    status = os.fstat(file.fileno())
    receipt = _receipt(status, checksum)
    with contextlib.suppress(OSError):
        if receipt and receipt[0].read_bytes() == receipt[1].encode():
            return
    if receipt and 0 <= time.time() - status.st_ctime < _CLOCK_TICK:
        time.sleep(_CLOCK_TICK)
    file.seek(_LEAD.size)
    found = 0
    while block := file.read(_BLOCK):
        found = zlib.crc32(block, found)
    if found != checksum:
        raise damaged(path, "its checksum is wrong")
    if receipt:
        with contextlib.suppress(OSError):
            receipt[0].parent.mkdir(exist_ok=True)
            receipt[0].write_text(receipt[1])


def _aligned(offset: int) -> int:
    return -(-offset // _ALIGNMENT) * _ALIGNMENT


def write_archive(
    path: PathLike, facts: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> None:
    places, offset = {}, 0
    for name, array in arrays.items():
        places[name] = [offset, array.nbytes]
        offset = _aligned(offset + array.nbytes)
    header = json.dumps({**facts, "arrays": places}).encode()
    before = _LEAD.size + _HEADER_SIZE.size
    header = header.ljust(_aligned(before + len(header)) - before)
    parts: list[Any] = [_HEADER_SIZE.pack(len(header)), header]
    for array in arrays.values():
        parts += [np.ascontiguousarray(array).view(np.uint8), bytes(-array.nbytes % _ALIGNMENT)]
    checksum = 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    with replacing(path) as file:
        file.write(_LEAD.pack(_MAGIC, VERSION, before + len(header) + offset, checksum))
        file.writelines(parts)
    if os.path.isfile(path):
        with open(path, "rb") as written:  # so that the first use need not read it all
            _verify(path, written, checksum)


def load_arrays(path: PathLike) -> dict[str, np.ndarray]:
    """Copies, for callers with many files: a mapping keeps its file open."""
    return {name: array.copy() for name, array in read_archive(path).arrays.items()}


class MappedFile(NamedTuple):
    path: str  # absolute
    lead: bytes  # its checksum tells it from other files
    memory: mmap.mmap

    def require_unchanged(self) -> None:
        """Reading a mapping whose file was cut short would kill the process."""
        if self.memory.size() != len(self.memory) or self.memory[: _LEAD.size] != self.lead:
            cause = "the model was overwritten while in use; replace a model by renaming"
            raise fault(self.path, None, cause)


class Archive(NamedTuple):
    version: int
    facts: dict[str, Any]
    arrays: dict[str, np.ndarray]  # as read-only bytes
    mapped: MappedFile | None


def read_archive(path: PathLike) -> Archive:
    """A large file is mapped, so that processes share it and are not charged for it."""
    try:
        with open(path, "rb") as file:
            lead = file.read(_LEAD.size)
            if len(lead) < _LEAD.size or not lead.startswith(_MAGIC):
                raise damaged(path, "it does not start as one should")
            _, version, size, checksum = _LEAD.unpack(lead)
            if not 1 <= version <= VERSION:
                cause = f"the model has format version {version}; this scfgjit reads 1 to {VERSION}"
                raise fault(path, None, f"{cause}, so upgrade it")
            if (actual := os.fstat(file.fileno()).st_size) != size:
                raise damaged(path, f"it has {actual} bytes instead of {size}")
            _verify(path, file, checksum)
            memory: Any = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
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
        for name, (offset, length) in facts.pop("arrays").items():
            if offset < 0 or length < 0 or (end + offset) % _ALIGNMENT:
                raise ValueError(name)
            arrays[name] = np.frombuffer(memory, np.uint8, length, end + offset)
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
    return Archive(version, facts, arrays, mapped)
