"""From the scored shards to the rules that a model is built from. Workers sort and pack them."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from scfgjit.core.rule_table import Rules, RuleTable
from scfgjit.extraction.parts import read_parts
from scfgjit.jobs.memory import MB
from scfgjit.jobs.workers import Workers
from scfgjit.model.assembly import one_of_each_kind
from scfgjit.model.spill import Batch, Spill
from scfgjit.training.features.rule_features import RuleFeatures, with_features
from scfgjit.training.rules import scored_shards

THREAD_BYTES = 300 * MB  # for the largest part


def _pack(added: Sequence[RuleFeatures], shard: Path) -> list[tuple[Batch, RuleTable]]:
    return [
        (Batch.of(with_features(part, added)), one_of_each_kind(part)) for part in read_parts(shard)
    ]


def _start(added: Sequence[RuleFeatures]) -> Callable[[Path], list[tuple[Batch, RuleTable]]]:
    return functools.partial(_pack, added)


def pack_rules(
    folder: Path, workers: Workers, spill: Spill, added: Sequence[RuleFeatures]
) -> tuple[Rules, RuleTable]:
    """Grouped by pattern; and one of each kind, which saves the assembly a pass over them."""
    shards, kinds = scored_shards(folder.absolute()), list[RuleTable]()

    def batches() -> Iterator[Batch]:
        for parts in workers.progress(
            workers.map(functools.partial(_start, added), shards), "packed shards", len(shards)
        ):
            kinds.extend(own for _, own in parts)
            yield from (batch for batch, _ in parts)

    rules = spill.grouped(batches(), workers.progress)
    return rules, one_of_each_kind(RuleTable.concatenate(kinds))
