"""Turn the scored rules on disk into the form that a model is built from.

Extraction leaves the rules of each shard, a run of sentence pairs, in files of their own. Workers
read a shard in parts of a bounded size, add the values of optional features, and pack each part
into a `Batch`. The batches then go through temporary files (the `Spill`), which bring together the
rules of each pattern. A pattern is a source side without its labels.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from scfgjit.core.rule_table import Rules, RuleTable
from scfgjit.extraction.parts import read_parts
from scfgjit.jobs.memory import MB
from scfgjit.jobs.workers import Workers
from scfgjit.model.assembly import one_of_each_kind
from scfgjit.model.spill import Batch, Spill
from scfgjit.training.features.rule_features import RuleFeatures, with_features
from scfgjit.training.rules import scored_shards

THREAD_BYTES = 300 * MB  # the memory that a thread needs to pack the largest part of a shard


class _PackedPart(NamedTuple):
    batch: Batch
    examples: RuleTable  # one rule of each kind in the batch; see `pack_rules`


def _pack_shard(features: Sequence[RuleFeatures], shard: Path) -> list[_PackedPart]:
    return [
        _PackedPart(Batch.of(with_features(rules, features)), one_of_each_kind(rules))
        for rules in read_parts(shard)
    ]


def _start_packing(features: Sequence[RuleFeatures]) -> Callable[[Path], list[_PackedPart]]:
    """Return the function that packs a shard. `Workers.map` calls this once in each process."""
    return functools.partial(_pack_shard, features)


def pack_rules(
    folder: Path, workers: Workers, spill: Spill, features: Sequence[RuleFeatures]
) -> tuple[Rules, RuleTable]:
    """Return a folder's scored rules grouped by pattern, and an example of each kind of rule.

    Rules are of one kind if they agree in their label, their number of gaps and how their source
    side starts (see `one_of_each_kind`). Assembling the model needs the examples to make its glue
    rules, and collecting them here saves it a pass over all rules.
    """
    shards = scored_shards(folder.absolute())
    examples: list[RuleTable] = []

    def batches() -> Iterator[Batch]:
        packed_shards = workers.map(functools.partial(_start_packing, features), shards)
        for parts in workers.progress(packed_shards, "packed shards", len(shards)):
            examples.extend(part.examples for part in parts)
            yield from (part.batch for part in parts)

    rules = spill.store_by_pattern(batches(), workers.progress)
    return rules, one_of_each_kind(RuleTable.concatenate(examples))
