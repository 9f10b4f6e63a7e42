"""Turn the scored rules on disk into the form that a model is built from.

Extraction leaves the rules of each shard, a run of sentence pairs, in files of their own. Workers
read a shard in parts of a bounded size, add the values of optional features, and pack each part
into a `Batch`. The batches then go through temporary files (the `Spill`), which bring together the
rules of each pattern. A pattern is a source side without its labels.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scfgjit.core.rule_table import Rules, RuleTable
from scfgjit.extraction.parts import read_parts
from scfgjit.extraction.scoring import SCORES
from scfgjit.grammar.builder import Quantization
from scfgjit.grammar.codebook import build_codebook
from scfgjit.grammar.rule_layouts import common_layouts
from scfgjit.jobs.memory import MB
from scfgjit.jobs.workers import Workers
from scfgjit.model.assembly import one_of_each_kind
from scfgjit.model.spill import Batch, Spill
from scfgjit.training.features.rule_features import RuleFeatures, with_features
from scfgjit.training.rules import scored_shards

THREAD_BYTES = 300 * MB  # the memory that a thread needs to pack the largest part of a shard

_SAMPLE_RULES = 1 << 18  # from which the quantisation is chosen


class PackedRules(NamedTuple):
    """The rules of a trained model, with what assembling the model must know before it reads them.

    Collecting that while the rules are packed saves two passes over them.
    """

    rules: Rules  # grouped by pattern
    kinds: RuleTable  # an example of each kind of rule, for the glue; see `one_of_each_kind`
    sample: RuleTable  # evenly spaced rules, still with the values that are 0

    def quantization(self) -> Quantization:
        """Return a quantisation that suits the rules."""
        # A feature that is always 0 in the sample must not end the codebook, so it keeps its zeros.
        return Quantization(build_codebook(self.sample), common_layouts(_sparse(self.sample)))


class _PackedPart(NamedTuple):
    batch: Batch
    kinds: RuleTable
    sample: RuleTable


def _sparse(rules: RuleTable) -> RuleTable:
    """Drop the zeros of optional features. Moses' scores, which have the first ids, stay dense."""
    is_kept = (rules.values != 0) | (rules.features.values < len(SCORES))
    return replace(rules, features=rules.features.where(is_kept), values=rules.values[is_kept])


def _pack_shard(
    features: Sequence[RuleFeatures], sample_size: int, shard: Path
) -> list[_PackedPart]:
    parts = []
    for scored in read_parts(shard):
        rules = with_features(scored, features)
        sample = rules.take(np.arange(0, len(rules), 1 + len(rules) // sample_size))
        parts.append(_PackedPart(Batch.of(_sparse(rules)), one_of_each_kind(rules), sample))
    return parts


def _start_packing(
    features: Sequence[RuleFeatures], sample_size: int
) -> Callable[[Path], list[_PackedPart]]:
    """Return the function that packs a shard. `Workers.map` calls this once in each process."""
    return functools.partial(_pack_shard, features, sample_size)


def pack_rules(
    folder: Path, workers: Workers, spill: Spill, features: Sequence[RuleFeatures]
) -> PackedRules:
    """Read a folder's scored rules, add the values of `features`, and group them by pattern."""
    shards = scored_shards(folder.absolute())
    kinds: list[RuleTable] = []
    samples: list[RuleTable] = []

    def batches() -> Iterator[Batch]:
        start = functools.partial(_start_packing, features, 1 + _SAMPLE_RULES // len(shards))
        for parts in workers.progress(workers.map(start, shards), "packed shards", len(shards)):
            kinds.extend(part.kinds for part in parts)
            samples.extend(part.sample for part in parts)
            yield from (part.batch for part in parts)

    rules = spill.store_by_pattern(batches(), workers.progress)
    concatenate = RuleTable.concatenate
    return PackedRules(rules, one_of_each_kind(concatenate(kinds)), concatenate(samples))
