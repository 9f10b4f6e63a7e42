"""Sums the counts of all shards, in as many passes as the memory cap requires.

A shard's counts wait on disk twice: sorted by the first byte of their source side's key, and
by that of their target side's. A pass takes a range of those bytes from every shard, so it sees
every rule that shares a side, and writes the sums back in place.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scfgjit.core.numbering import Numbering, sums_by_key
from scfgjit.core.structs import record

BYTES_PER_ROW = 160  # of memory during a pass, hash tables and temporary arrays included
DISCOUNTED = 8  # Good-Turing lowers counts up to this one

_BUCKETS = 256
_SLACK = 1e-5  # fractional counts that should add up to a whole number may overshoot it
# After the passes, `side` holds the side's total, and `count` the rule's: in the first row that
# has the rule's most frequent alignment, and 0 in its other rows.
_ROWS = {
    "source": record(side="i8", count="f8", row="i8", rule="i8", variant="i8"),
    "target": record(side="i8", count="f8", row="i8"),
}


class Totals(NamedTuple):
    """For the rows of a shard that stand for a rule."""

    rows: np.ndarray
    joint: np.ndarray
    source: np.ndarray
    target: np.ndarray


def spill_counts(stem: Path, variants: np.ndarray, variant_keys: np.ndarray) -> np.ndarray:
    """Write a shard's counts. Returns, per side, where each bucket starts."""
    starts = []
    for side, dtype in _ROWS.items():
        buckets = (variants[f"{side}_key"] >> 56).astype(np.uint8)
        order = np.argsort(buckets, kind="stable")
        rows = np.empty(len(order), dtype)
        rows["side"], rows["count"] = variants[f"{side}_key"][order], variants["count"][order]
        rows["row"] = order
        if side == "source":
            rows["rule"], rows["variant"] = variants["rule_key"][order], variant_keys[order]
        Path(f"{stem}.{side}").write_bytes(rows.data)
        starts.append(np.searchsorted(buckets[order], np.arange(_BUCKETS + 1)))
    return np.array(starts)


def _passes(
    stems: Sequence[Path], starts: np.ndarray, side: str, memory: int
) -> Iterator[np.ndarray]:
    """The rows of each pass. What the caller changes in them is written back."""
    dtype = _ROWS[side]
    count = min(_BUCKETS, 1 + int(starts[:, -1].sum()) * BYTES_PER_ROW // memory)
    for low, high in itertools.pairwise(np.linspace(0, _BUCKETS, count + 1).astype(int)):
        ends = np.cumsum(starts[:, high] - starts[:, low])
        rows = np.empty(ends[-1], dtype)
        parts = list(zip(stems, starts[:, low] * dtype.itemsize, np.split(rows, ends[:-1])))
        for stem, offset, part in parts:
            part[:] = np.fromfile(f"{stem}.{side}", dtype, len(part), offset=offset)
        yield rows
        for stem, offset, part in parts:
            with open(f"{stem}.{side}", "r+b") as file:
                file.seek(offset)
                file.write(part.data)


def _rule_counts(rows: np.ndarray) -> np.ndarray:
    rule, counts = Numbering().of(rows["rule"]), rows["count"]
    weight = sums_by_key(rows["variant"], counts).astype(np.float32)
    most = np.zeros(rule.max(initial=-1) + 1, np.float32)
    np.maximum.at(most, rule, weight)
    frequent = np.flatnonzero(weight == most[rule])[::-1]
    first = np.empty(len(most), np.int64)
    first[rule[frequent]] = frequent  # the last write wins
    joint = np.zeros(len(rows))
    joint[first] = np.bincount(rule, counts)
    return joint


def count_class(counts: np.ndarray) -> np.ndarray:
    return np.asarray(np.minimum(np.ceil(counts - _SLACK), DISCOUNTED + 2).astype(np.int8))


def add_up(stems: Sequence[Path], starts: np.ndarray, memory: int) -> np.ndarray:
    """`starts` is what `spill_counts` returned for each shard. Returns the rules per class."""
    classes = np.zeros(DISCOUNTED + 3, np.int64)
    for number, side in enumerate(_ROWS):
        for rows in _passes(stems, starts[:, number], side, memory):
            rows["side"] = sums_by_key(rows["side"], rows["count"]).view(np.int64)
            if side == "source":
                rows["count"] = joint = _rule_counts(rows)
                classes += np.bincount(count_class(joint[joint > 0]), minlength=len(classes))
    return classes


def totals_of(stem: Path) -> Totals:
    by_source, by_target = (np.fromfile(f"{stem}.{side}", dtype) for side, dtype in _ROWS.items())
    joint, source, target = np.empty((3, len(by_source)))
    joint[by_source["row"]] = by_source["count"]
    source[by_source["row"]] = by_source["side"].view(np.float64)
    target[by_target["row"]] = by_target["side"].view(np.float64)
    rows = np.flatnonzero(joint)
    return Totals(rows, joint[rows], source[rows], target[rows])
