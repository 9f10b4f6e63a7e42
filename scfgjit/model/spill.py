"""Keeping rules in nameless temporary files while a model is built, so that they take no memory.

The rules are packed into bytes as in a model's rule store (grammar/store.py). They are read back
as `Rules`: a function that yields them as rule tables, part by part, each time that it is called.

A rule's *pattern* is its source side without the labels of its nonterminals. To group more rules by
pattern than fit in memory, they are first distributed into *buckets* by a hash of the pattern, and
then sorted a few buckets at a time.
"""

from __future__ import annotations

import functools
import itertools
import tempfile
from collections.abc import Iterable, Iterator
from typing import IO, NamedTuple

import numpy as np

from scfgjit.core.mapped import release_pages
from scfgjit.core.numbering import row_keys
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import Rules, RuleTable
from scfgjit.formats.io.files import PathLike
from scfgjit.grammar.builder import StoreBuilder
from scfgjit.grammar.store import pack_table
from scfgjit.jobs.workers import Progress, Workers

_BUCKET_BITS = 10  # the top bits of a pattern's hash choose its bucket
_BUCKET_COUNT = 1 << _BUCKET_BITS
_RULES_PER_PART = 1 << 18  # about this many rules are unpacked in memory at a time


def _pattern_hashes(rules: RuleTable) -> np.ndarray:
    """Return a hash of each rule's pattern: its source side, with all nonterminals made alike."""
    # Nonterminals are the negative symbols, so they all become -1.
    patterns = Ragged(rules.source.starts, np.maximum(rules.source.values, -1))
    return row_keys(patterns).view(np.uint64)


class Batch(NamedTuple):
    """Packed rules, sorted into buckets by their patterns, for `Spill.store_by_pattern`.

    The buckets are the same for every batch, so any thread or machine can make a batch on its own.
    """

    data: np.ndarray  # the rules' bytes
    rule_starts: np.ndarray  # per rule, where it starts in `data`
    bucket_starts: np.ndarray  # per bucket, the index of its first rule; then the rule count

    @staticmethod
    def of(rules: RuleTable) -> Batch:
        buckets = (_pattern_hashes(rules) >> np.uint64(64 - _BUCKET_BITS)).astype(np.int16)
        order = np.argsort(buckets, kind="stable")
        bucket_starts = np.searchsorted(buckets[order], np.arange(_BUCKET_COUNT + 1))
        data, rule_starts = pack_table(rules.take(order), quantised_count=0)
        return Batch(data, rule_starts, bucket_starts)


class Spill(NamedTuple):
    """A folder in which to keep rules on disk. Its files vanish once they are out of use."""

    folder: PathLike

    def temporary_file(self) -> IO[bytes]:
        """Open a new temporary file, which has no name in the folder."""
        return tempfile.TemporaryFile(dir=self.folder)

    def store_in_order(self, parts: Iterable[RuleTable]) -> Rules:
        """Write rules to disk, and return a function that reads them back in the same order."""
        with self.temporary_file() as file:
            builder = StoreBuilder(file)
            for part in parts:
                builder.add(part)
            store = builder.finish()
        return functools.partial(store.parts, 0, len(store))

    def store_by_pattern(
        self, batches: Iterable[Batch], progress: Progress = Workers.progress
    ) -> Rules:
        """Write rules to disk, and return a function that reads them back grouped by pattern.

        A model that stores each pattern's rules together makes the search read fewer pages.
        """
        bucket_starts_by_batch = []  # as indices into `store`, which will hold all the batches
        with self.temporary_file() as file:
            builder = StoreBuilder(file)
            for batch in batches:
                bucket_starts_by_batch.append(builder.count + batch.bucket_starts)
                builder.add_packed(batch.data, batch.rule_starts)
            store = builder.finish()

        def read_parts() -> Iterator[RuleTable]:
            """Yield one range of buckets at a time, gathered from all batches and sorted."""
            part_count = min(1 + len(store) // _RULES_PER_PART, _BUCKET_COUNT)
            borders = np.linspace(0, _BUCKET_COUNT, part_count + 1).astype(int)
            bucket_ranges = itertools.pairwise(borders if bucket_starts_by_batch else [])
            for first_bucket, end_bucket in progress(bucket_ranges, "parts", part_count):
                rule_numbers = [
                    np.arange(bucket_starts[first_bucket], bucket_starts[end_bucket])
                    for bucket_starts in bucket_starts_by_batch
                ]
                rules = store.take(np.concatenate(rule_numbers))
                release_pages(store.data.array)
                yield rules.take(np.argsort(_pattern_hashes(rules), kind="stable"))

        return read_parts
