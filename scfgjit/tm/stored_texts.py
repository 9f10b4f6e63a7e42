"""The text of the stored pairs, compressed, and the table that finds a pair by its source.

The pairs are in blocks of 16. A block is a JSON list of rows, deflated with a preset dictionary
that is sampled from all the blocks. A row has the fields of `Approved`.
"""

from __future__ import annotations

import itertools
import json
import os
import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from scfgjit.core.ragged import starts_from_lengths
from scfgjit.core.structs import Struct, vector
from scfgjit.formats.pairs.pairs import Entry, Pairs, as_one_line

MAX_CHARACTERS = 10_000  # of a side of a pair

_BLOCK_PAIRS = 16
_DICTIONARY_BLOCKS = 16
_DICTIONARY_BYTES = 1 << 14
_RAW_DEFLATE = -15


class Approved(NamedTuple):
    """A translation that someone has approved, as they wrote it."""

    source: str
    target: str
    context: str = ""
    file: str = ""
    line: int = 0
    occurrences: int = 1  # of this source, target and context in the training files


def approved_in(files: Sequence[Pairs]) -> Iterator[Approved]:
    """Yield the entries of files. Each file is named from the folder that holds them all."""
    paths = [os.path.abspath(file.path) for file in files]
    common = os.path.commonprefix([os.path.dirname(path) + os.sep for path in paths])
    for file, path in zip(files, paths):
        name = os.fsencode(path[common.rfind(os.sep) + 1 :]).decode(errors="replace")
        name = name.replace(os.sep, "/")
        # Two files of plain lines have no entries of their own.
        lines = map(Entry, file.source, file.target, itertools.repeat(""), itertools.count(1))
        for source, target, context, line in file.entries or lines:
            if source.strip() and target.strip():
                yield Approved(source, target, context, name, line)


def why_unfit(pair: Approved) -> str | None:
    """Return why a pair cannot be learned, or None if it can."""
    for name, text in zip(("source", "target", "context"), pair[:3]):
        if not isinstance(text, str):
            return f"its {name} must be a string, not {type(text).__name__}"
        if name != "context" and not text.strip():
            return f"its {name} is empty"
        if len(text) > MAX_CHARACTERS:
            return f"its {name} has {len(text):,} characters, and may have {MAX_CHARACTERS:,}"
        if text.encode(errors="replace").decode() != text:
            return f"its {name} has half of a surrogate pair"
    return None


def text_key(source: str) -> int:
    """Return a 32-bit hash of a text, which its white space and its normal form do not affect."""
    return zlib.crc32(as_one_line(source).encode(errors="surrogatepass"))


def rows_as_bytes(rows: Sequence[Sequence[object]]) -> bytes:
    """Return rows as compact JSON, which `json.loads` reads back."""
    text = json.dumps(rows, ensure_ascii=False, separators=(",", ":"))
    return text.encode(errors="surrogatepass")


class StoredTexts(Struct):
    """The text of pairs, by their numbers. Compiled models store these fields."""

    dictionary = vector(np.uint8)
    blocks = vector(np.uint8)
    block_starts = vector(np.int64)  # per block; and then the end of the last
    keys = vector(np.uint32)  # the `text_key` of each source, ascending
    key_pairs = vector(np.uint32)  # per key, its pair

    @staticmethod
    def of(pairs: Sequence[Approved]) -> StoredTexts:
        def plain_blocks(stride: int) -> Iterator[bytes]:
            firsts = range(0, len(pairs), stride * _BLOCK_PAIRS)
            return (rows_as_bytes(pairs[first : first + _BLOCK_PAIRS]) for first in firsts)

        def deflated(block: bytes) -> bytes:
            compressor = primed.copy()
            return compressor.compress(block) + compressor.flush()

        # At most a tenth of the text goes into the dictionary.
        stride = max(len(pairs) // (_BLOCK_PAIRS * _DICTIONARY_BLOCKS), 10)
        share = _DICTIONARY_BYTES // _DICTIONARY_BLOCKS
        samples = itertools.islice(plain_blocks(stride), _DICTIONARY_BLOCKS)
        dictionary = b"".join(block[:share] for block in samples)
        primed = zlib.compressobj(wbits=_RAW_DEFLATE, zdict=dictionary)
        blocks = list(map(deflated, plain_blocks(1)))
        keys = np.fromiter((text_key(pair.source) for pair in pairs), np.uint32, len(pairs))
        order = np.argsort(keys, kind="stable")
        return StoredTexts(
            dictionary=np.frombuffer(dictionary, np.uint8),
            blocks=np.frombuffer(b"".join(blocks), np.uint8),
            block_starts=starts_from_lengths(np.array(list(map(len, blocks)))),
            keys=keys[order],
            key_pairs=order,
        )

    def pair(self, number: int) -> Approved:
        """Return a pair by its number. A damaged block raises ValueError or a kin of it."""
        block, row = divmod(number, _BLOCK_PAIRS)
        start, end = self.block_starts[block : block + 2]
        inflater = zlib.decompressobj(_RAW_DEFLATE, self.dictionary.array.data)
        try:
            return Approved(*json.loads(inflater.decompress(self.blocks[start:end].data))[row])
        except zlib.error as error:
            raise ValueError(error) from None

    def numbers_with_key(self, key: int) -> list[int]:
        """Return the pairs whose sources have this `text_key`, in the order of their files."""
        keys, wanted = self.keys.array, np.uint32(key)
        first = keys.searchsorted(wanted)
        if first == len(keys) or keys[first] != wanted:
            return []
        return list(self.key_pairs[first : keys.searchsorted(wanted, "right")].tolist())
