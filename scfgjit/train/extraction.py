"""Runs an extractor over a corpus on several threads, in shards that wait on disk."""

from __future__ import annotations

import os
import tempfile
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.recipe import DEFAULT_MAX_SCOPE
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.structs import NONE
from scfgjit.formats.text import PathLike
from scfgjit.parallel import ordered_map
from scfgjit.train.corpus import Corpus
from scfgjit.train.ghkm import GhkmExtractor, extract_ghkm
from scfgjit.train.hiero import HieroExtractor, extract_hiero
from scfgjit.train.scoring import WordTable, score_rules
from scfgjit.train.settings import Extraction, Progress
from scfgjit.train.shard import Bitext, Shard
from scfgjit.train.trees import Trees

_WORDS_PER_SHARD = 8000  # small enough that its hash table stays in the processor's cache
_NO_LIMIT = 1 << 20
_PHRASES = Extraction(max_span=4, max_symbols=4, max_gaps=0)


class _StoredShard(dict[str, np.ndarray]):
    """Reads an array each time that it is asked for, and keeps none."""

    def __init__(self, stem: str) -> None:
        self._stem = stem

    def __missing__(self, name: str) -> np.ndarray:
        return np.asarray(np.load(f"{self._stem}-{name}.npy", allow_pickle=False))


@dataclass(frozen=True)
class Job:
    corpus: Corpus
    links: Ragged
    features: list[int]  # the numbers of scoring.SCORES
    folder: PathLike  # for the shards
    threads: int
    progress: Progress


def _run(
    job: Job, kind: type, extract: Callable[[Any, int, int], None], **fields: Any
) -> RuleTable:
    """Each thread has an extractor of this `kind`. The result does not depend on their number."""
    texts = job.corpus.source, job.corpus.target, job.links
    bitext, starts = Bitext.of(*texts), job.corpus.source.starts
    cuts = [*np.searchsorted(starts, range(0, starts[-1], _WORDS_PER_SHARD)), len(starts) - 1]
    own = threading.local()
    with tempfile.TemporaryDirectory(prefix="shards-", dir=job.folder) as scratch:

        def write_shard(number: int) -> str:
            if not hasattr(own, "extractor"):
                own.extractor = kind(shard=Shard(bitext=bitext), **fields)
            extract(own.extractor, int(cuts[number]), int(cuts[number + 1]))
            stem = os.path.join(scratch, str(number))
            for name, array in own.extractor.shard.arrays().items():
                np.save(f"{stem}-{name}.npy", array)
            return stem

        count = len(cuts) - 1
        written = ordered_map(write_shard, range(count), job.threads)
        shards = [_StoredShard(stem) for stem in job.progress(written, "shards", count)]
        return score_rules(shards, WordTable(*texts), job.features)


def _hiero(job: Job, limits: Extraction, label: int) -> RuleTable:
    names = ("max_span", "max_symbols", "max_gaps", "min_gap")
    fields = {name: min(getattr(limits, name), _NO_LIMIT) for name in names}
    scope = NONE if limits.max_scope is None else min(limits.max_scope or _NO_LIMIT, _NO_LIMIT)
    return _run(job, HieroExtractor, extract_hiero, label=label, max_scope=scope, **fields)


def extract_rules(job: Job, trees: Trees | None, limits: Extraction, label: int) -> RuleTable:
    """GHKM rules if there are trees, else Hiero rules. `label` is for those, and for phrases."""
    if trees is None:
        return _hiero(job, limits, label)
    scope = DEFAULT_MAX_SCOPE if limits.max_scope is None else limits.max_scope
    rules = _run(
        job,
        GhkmExtractor,
        extract_ghkm,
        tree_starts=trees.starts,
        nodes=trees.nodes,
        allow_unary=int(limits.unary),
        max_size=limits.max_rule_size,
        max_depth=limits.max_rule_depth,
        max_nodes=limits.max_nodes,
        max_scope=scope or _NO_LIMIT,
    )
    if not limits.phrases:
        return rules
    return RuleTable.concatenate([rules, _hiero(job, _PHRASES, label)])
