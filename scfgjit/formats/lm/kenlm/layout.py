"""The header of a binary file, and a cursor over the blocks that follow it."""

from __future__ import annotations

import io
import os
import struct

import numpy as np
from numpy.typing import DTypeLike

ROWS_AT_ONCE = 1 << 16

_FIXED = struct.Struct("<56s3f3IQB3xfIB3xI")
_SANE = (0.0, 1.0, -0.5, 1, 0xFFFFFFFF, 0, 1)
_KINDS = 6


class Damaged(Exception):
    pass


class Unsupported(Exception):
    pass


class Layout:
    def __init__(self, file: io.BufferedIOBase) -> None:
        self._file, self._size, self.offset = file, file.seek(0, os.SEEK_END), 0
        text, *sanity, order, self.multiplier, self.kind, has_words, _ = _FIXED.unpack(
            self.take(np.uint8, _FIXED.size).tobytes()
        )
        if b"incomplete" in text:
            raise Damaged("build_binary did not finish it")
        if not text.rstrip(b"\0").endswith(b"format version 5\n"):
            raise Unsupported("its format version is not 5")
        if tuple(sanity) != _SANE:
            raise Unsupported("it was built on a big-endian or 32-bit machine")
        if not has_words:
            raise Unsupported("it was built without its words")
        self.counts: list[int] = self.take("<u8", order).tolist()
        if (
            order < 2
            or self.kind >= _KINDS
            or self.counts[0] == 0
            or max(self.counts) > 8 * self._size
        ):
            raise Damaged("its header makes no sense")
        self.offset += -self.offset % 8

    def require(self, size: int) -> None:
        if self.offset + size > self._size:
            raise Damaged("it is cut short")

    def take(self, dtype: DTypeLike, count: int) -> np.ndarray:
        self.require(size := count * np.dtype(dtype).itemsize)
        self._file.seek(self.offset)
        self.offset += size
        data = np.empty(size, np.uint8)  # unlike bytes, it gets huge pages
        if self._file.readinto(data.data) < size:
            raise Damaged("it is cut short")
        return data.view(dtype)

    def words(self) -> list[bytes]:
        """All that is left, in the order of their numbers."""
        self._file.seek(self.offset)
        *words, rest = self._file.read().split(b"\0")
        if words[:1] != [b"<unk>"] or rest or any(b"\n" in word for word in words):
            raise Damaged("its words are cut short or out of place")
        return words
