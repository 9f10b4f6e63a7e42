"""The stored rules of a shard: a file of their symbols, and later one of their scores."""

from __future__ import annotations

import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyzstd

from scfgjit.core.errors import file_error
from scfgjit.core.ragged import Ragged, starts_of
from scfgjit.core.rule_table import RuleTable
from scfgjit.extraction.exchange import write_whole

MOST_RULES = 1 << 19  # of a part that is read

_OPTIONS: dict[int, int] = {
    pyzstd.CParameter.compressionLevel: 1,
    pyzstd.CParameter.checksumFlag: 1,
}


def _write(path: Path, *arrays: np.ndarray) -> None:
    """First the first bytes of all elements, and so on: that way they compress well."""
    content = io.BytesIO()
    with pyzstd.ZstdFile(content, "w", level_or_option=_OPTIONS) as file:
        for array in arrays:
            file.write(array.size.to_bytes(8, "little"))
            for plane in array.reshape(-1).view(np.uint8).reshape(-1, 4).T:
                file.write(plane.tobytes())
    write_whole(path, content.getbuffer())


def _read(path: Path) -> Iterator[np.ndarray]:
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
    columns = rules.source, rules.target, rules.links
    arrays = (own for side in columns for own in (side.lengths().astype(np.int32), side.values))
    _write(stem.with_suffix(".symbols"), rules.label, *arrays)


def write_scores(stem: Path, features: list[int], values: np.ndarray) -> None:
    _write(stem.with_suffix(".scores"), np.array(features, np.int32), values)


def read_parts(stem: Path) -> Iterator[RuleTable]:
    label, *arrays = _read(stem.with_suffix(".symbols"))
    rules = RuleTable.plain(label, *map(Ragged, map(starts_of, arrays[::2]), arrays[1::2]))
    features, bits = _read(stem.with_suffix(".scores"))
    values = bits.view(np.float32).reshape(-1, len(features))
    for first in range(0, len(rules), MOST_RULES):
        end = first + MOST_RULES
        yield rules.run(first, end).with_only(features.tolist(), values[first:end])
