"""Rules that wait in nameless files while a model is built, so that they take no memory."""

from __future__ import annotations

import functools
import itertools
import tempfile
from collections.abc import Iterable, Iterator
from typing import IO, NamedTuple

import numpy as np

from scfgjit.core.mapped import release
from scfgjit.core.numbering import row_keys
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import Rules, RuleTable
from scfgjit.formats.io.files import PathLike
from scfgjit.grammar.builder import StoreBuilder
from scfgjit.grammar.store import packed
from scfgjit.jobs.workers import Progress, Workers

_BUCKET_BITS = 10
_RULES_PER_PART = 1 << 18


def _pattern_keys(rules: RuleTable) -> np.ndarray:
    source = Ragged(rules.source.starts, np.maximum(rules.source.values, -1))
    return row_keys(source).view(np.uint64)


class Batch(NamedTuple):
    """Packed rules in the order of their patterns' buckets. Any thread or machine can make one."""

    data: np.ndarray
    starts: np.ndarray  # per rule
    firsts: np.ndarray  # per bucket

    @staticmethod
    def of(rules: RuleTable) -> Batch:
        buckets = (_pattern_keys(rules) >> np.uint64(64 - _BUCKET_BITS)).astype(np.int16)
        order = np.argsort(buckets, kind="stable")
        firsts = np.searchsorted(buckets[order], np.arange((1 << _BUCKET_BITS) + 1))
        return Batch(*packed(rules.take(order), 0), firsts)


class Spill(NamedTuple):
    folder: PathLike

    def file(self) -> IO[bytes]:
        return tempfile.TemporaryFile(dir=self.folder)

    def kept(self, parts: Iterable[RuleTable]) -> Rules:
        with self.file() as file:
            builder = StoreBuilder(file)
            for part in parts:
                builder.add(part)
            store = builder.finish()
        return functools.partial(store.parts, 0, len(store))

    def grouped(self, batches: Iterable[Batch], progress: Progress = Workers.progress) -> Rules:
        """With the rules of each pattern together, so that the search reads few pages."""
        firsts = []  # per batch and bucket
        with self.file() as file:
            builder = StoreBuilder(file)
            for batch in batches:
                firsts.append(builder.count + batch.firsts)
                builder.add_packed(batch.data, batch.starts)
            store = builder.finish()

        def read() -> Iterator[RuleTable]:
            count = min(1 + len(store) // _RULES_PER_PART, 1 << _BUCKET_BITS)
            cuts = np.linspace(0, 1 << _BUCKET_BITS, count + 1).astype(int)
            for low, high in progress(itertools.pairwise(cuts if firsts else []), "parts", count):
                rules = store.take(np.concatenate([np.arange(f[low], f[high]) for f in firsts]))
                release(store.data.array)
                yield rules.take(np.argsort(_pattern_keys(rules), kind="stable"))

        return read
