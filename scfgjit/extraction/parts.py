"""Store the rules that were extracted from one shard of the corpus, and read them back in parts.

A shard is a run of sentence pairs. It has two files, whose paths share a `stem`. `.symbols` has the
rules' labels, sides and alignment links. `.scores` has their feature values, and is written later,
when the counts of all shards are known. Each file is a zstd stream of arrays of 4-byte elements,
and each array is preceded by its length.
"""

from __future__ import annotations

import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyzstd

from scfgjit.core.errors import file_error
from scfgjit.core.ragged import Ragged, starts_from_lengths
from scfgjit.core.rule_table import RuleTable
from scfgjit.extraction.exchange import write_atomically

MAX_RULES_PER_PART = 1 << 19  # bounds the memory that a caller of `read_parts` needs for a part

_ZSTD_OPTIONS: dict[int, int] = {
    pyzstd.CParameter.compressionLevel: 1,
    pyzstd.CParameter.checksumFlag: 1,
}


def _write_arrays(path: Path, *arrays: np.ndarray) -> None:
    """Write int32 or float32 arrays by byte planes, which compress well.

    The first bytes of all elements come first, then all their second bytes, and so on.
    """
    content = io.BytesIO()
    with pyzstd.ZstdFile(content, "w", level_or_option=_ZSTD_OPTIONS) as file:
        for array in arrays:
            file.write(array.size.to_bytes(8, "little"))
            for plane in array.reshape(-1).view(np.uint8).reshape(-1, 4).T:
                file.write(plane.tobytes())
    write_atomically(path, content.getbuffer())


def _read_arrays(path: Path) -> Iterator[np.ndarray]:
    """Yield the arrays that `_write_arrays` wrote, flattened and as int32."""
    try:
        with pyzstd.ZstdFile(path) as file:
            while size := file.read(8):
                array = np.empty(int.from_bytes(size, "little"), np.int32)
                for plane in array.view(np.uint8).reshape(-1, 4).T:
                    plane[:] = np.frombuffer(file.read(len(array)), np.uint8)
                yield array
    except (pyzstd.ZstdError, EOFError, ValueError):
        raise file_error(
            path, None, "the file is damaged; delete its folder and train again"
        ) from None


def write_symbols(stem: Path, rules: RuleTable) -> None:
    """Write the rules' labels, and the row lengths and values of their sides and links."""
    arrays = [rules.label]
    for column in (rules.source, rules.target, rules.links):
        arrays += [column.lengths().astype(np.int32), column.values]
    _write_arrays(stem.with_suffix(".symbols"), *arrays)


def write_scores(stem: Path, features: list[int], values: np.ndarray) -> None:
    """Write feature numbers, and a float32 matrix with a row per rule and a column per feature."""
    _write_arrays(stem.with_suffix(".scores"), np.array(features, np.int32), values)


def read_parts(stem: Path) -> Iterator[RuleTable]:
    """Yield a shard's rules with their features, in tables of a bounded size."""
    labels, *arrays = _read_arrays(stem.with_suffix(".symbols"))
    row_lengths, row_values = arrays[::2], arrays[1::2]  # they alternate; see `write_symbols`
    source, target, links = map(Ragged, map(starts_from_lengths, row_lengths), row_values)
    rules = RuleTable.featureless(labels, source, target, links)
    features, value_bits = _read_arrays(stem.with_suffix(".scores"))
    values = value_bits.view(np.float32).reshape(-1, len(features))
    for first in range(0, len(rules), MAX_RULES_PER_PART):
        end = first + MAX_RULES_PER_PART
        yield rules.run(first, end).with_only_features(features.tolist(), values[first:end])
