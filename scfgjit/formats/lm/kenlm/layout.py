"""Reads the header of a KenLM binary file, and gives access to the blocks that follow it."""

from __future__ import annotations

import io
import os
import struct

import numpy as np
from numpy.typing import DTypeLike

ROWS_AT_ONCE = 1 << 16  # Large arrays are worked on in runs of rows, to keep temporaries small.

# The magic text, the sanity values, the order, the probing multiplier, the kind, whether the file
# has its words, and the version of the data structure.
_FIXED_HEADER = struct.Struct("<56s3f3IQB3xfIB3xI")
# KenLM writes these known values to expose another byte order or width of its types.
_SANITY_VALUES = (0.0, 1.0, -0.5, 1, 0xFFFFFFFF, 0, 1)

# The kinds of data structure, as the header numbers them. The first two are hash tables, and
# REST_PROBING also stores KenLM's "rest costs". `trie.py` describes the other four.
PROBING, REST_PROBING, TRIE, QUANTISED_TRIE, ARRAY_TRIE, QUANTISED_ARRAY_TRIE = range(6)


class DamagedError(Exception):
    """The file contradicts itself. The message says how."""


class UnsupportedError(Exception):
    """The file may be sound, but scfgjit cannot read it. The message says why."""


class BinaryFile:
    """An open KenLM file: the values of its header, and a cursor.

    `counts` has the number of n-grams of each order, `kind` is the data structure, and `multiplier`
    is a probing table's ratio of buckets to entries. `offset` is the next byte to read; callers may
    move it.
    """

    def __init__(self, file: io.BufferedIOBase) -> None:
        self._file = file
        self._size = file.seek(0, os.SEEK_END)
        self.offset = 0
        magic, *sanity, order, self.multiplier, self.kind, has_words, _ = _FIXED_HEADER.unpack(
            self.read_array(np.uint8, _FIXED_HEADER.size).tobytes()
        )
        if b"incomplete" in magic:
            raise DamagedError("build_binary did not finish it")
        if not magic.rstrip(b"\0").endswith(b"format version 5\n"):
            raise UnsupportedError("its format version is not 5")
        if tuple(sanity) != _SANITY_VALUES:
            raise UnsupportedError("it was built on a big-endian or 32-bit machine")
        if not has_words:
            raise UnsupportedError("it was built without its words")
        self.counts: list[int] = self.read_array("<u8", order).tolist()
        if (
            order < 2
            or self.kind > QUANTISED_ARRAY_TRIE
            or self.counts[0] == 0
            or max(self.counts) > 8 * self._size  # An n-gram takes at least one bit.
        ):
            raise DamagedError("its header makes no sense")
        self.offset += -self.offset % 8  # The first block is aligned to 8 bytes.

    def require(self, size: int) -> None:
        """Raise an error unless `size` more bytes follow the cursor."""
        if self.offset + size > self._size:
            raise DamagedError("it is cut short")

    def read_array(self, dtype: DTypeLike, count: int) -> np.ndarray:
        """Read `count` values at the cursor, and move it past them."""
        size = count * np.dtype(dtype).itemsize
        self.require(size)
        self._file.seek(self.offset)
        self.offset += size
        data = np.empty(size, np.uint8)  # Unlike a bytes object, an array gets huge pages.
        if self._file.readinto(data.data) < size:
            raise DamagedError("it is cut short")
        return data.view(dtype)

    def read_words(self) -> list[bytes]:
        """Read the rest of the file, which spells the words in the order of their numbers."""
        self._file.seek(self.offset)
        # A NUL ends each word, and word 0 is always <unk>.
        *words, rest = self._file.read().split(b"\0")
        if words[:1] != [b"<unk>"] or rest or any(b"\n" in word for word in words):
            raise DamagedError("its words are cut short or out of place")
        return words
