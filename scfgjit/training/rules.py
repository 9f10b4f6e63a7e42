"""From an aligned corpus to scored rules, in shards that wait on disk."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.recipe import DEFAULT_MAX_SCOPE
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.structs import NONE
from scfgjit.extraction.corpus import Corpus
from scfgjit.extraction.ghkm import GhkmExtractor, extract_ghkm
from scfgjit.extraction.hiero import HieroExtractor, extract_hiero
from scfgjit.extraction.scoring import WordTable, scored
from scfgjit.extraction.shard import Bitext, Shard
from scfgjit.extraction.tally import add_up, spill_counts, totals_of
from scfgjit.extraction.trees import Trees
from scfgjit.formats.archive import load_arrays, write_archive
from scfgjit.formats.files import PathLike
from scfgjit.formats.rule_arrays import rule_arrays, rules_from
from scfgjit.jobs.scratch import hand_over, scratch_folder
from scfgjit.jobs.threads import ordered_map
from scfgjit.jobs.workers import Workers
from scfgjit.training.settings import Extraction

_WORDS_PER_SHARD = 8000  # small enough that its hash table stays in the processor's cache
_NO_LIMIT = 1 << 20
_PHRASES = Extraction(max_span=4, max_symbols=4, max_gaps=0)
_SIDES = ("source", "target", "links")
_KINDS: dict[str, tuple[type, Callable[[Any, int, int], None]]] = {
    "hiero": (HieroExtractor, extract_hiero),
    "ghkm": (GhkmExtractor, extract_ghkm),
}


@dataclass(frozen=True)
class Job:
    corpus: Corpus
    links: Ragged
    features: list[int]  # the numbers of scoring.SCORES
    workers: Workers
    memory: int = 1 << 30  # bytes


def _load(path: PathLike) -> dict[str, np.ndarray]:
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)


def _files_of(stem: Path) -> list[Path]:
    return [stem.with_suffix(suffix) for suffix in (".npz", ".source", ".target")]


@dataclass(frozen=True)
class _Extracting:
    """All that a worker needs, given the scratch folder. Each thread has its own extractor."""

    scratch: Path
    kind: str
    fields: dict[str, int]

    def __call__(self) -> Callable[[tuple[int, int]], np.ndarray]:
        arrays, own = _load(self.scratch / "corpus.npz"), threading.local()
        bitext = Bitext.of(*(Ragged(arrays.pop(f"{s}_starts"), arrays.pop(s)) for s in _SIDES))
        extractor_type, extract = _KINDS[self.kind]

        def write_shard(pairs: tuple[int, int]) -> np.ndarray:
            if not hasattr(own, "extractor"):
                own.extractor = extractor_type(shard=Shard(bitext=bitext), **self.fields, **arrays)
            extract(own.extractor, *pairs)
            shard, stem = own.extractor.shard, self.scratch / str(pairs[0])
            np.savez(stem, **rule_arrays(shard.rules()))  # type: ignore[arg-type]
            buckets = spill_counts(stem, shard.variants.array, shard.keys.keys.array)
            hand_over(_files_of(stem))
            return buckets

        return write_shard


def _run(job: Job, folder: Path, kind: str, fields: dict[str, int], **arrays: Any) -> None:
    texts, starts = (job.corpus.source, job.corpus.target, job.links), job.corpus.source.starts
    for name, text in zip(_SIDES, texts):
        arrays |= {f"{name}_starts": text.starts, name: text.values}
    firsts = np.searchsorted(starts[:-1], range(0, starts[-1], _WORDS_PER_SHARD))
    cuts = np.unique([*firsts, len(starts) - 1]).tolist()
    runs, workers, first_part = list(zip(cuts, cuts[1:])), job.workers, len(os.listdir(folder))
    with scratch_folder(folder) as scratch:
        np.savez(scratch / "corpus.npz", **arrays)
        shards = workers.map(_Extracting(scratch, kind, fields), runs)
        buckets = list(workers.progress(shards, "shards", len(runs)))
        stems = [scratch / str(first) for first, _ in runs]
        classes, words = add_up(stems, np.array(buckets), job.memory // 2), WordTable(*texts)

        def score(number: int) -> None:
            totals = totals_of(stems[number])
            rules = rules_from(_load(f"{stems[number]}.npz")).take(totals.rows)
            rules = scored(rules, totals, classes, words, job.features)
            write_archive(folder / f"{first_part + number:07}.bin", {}, rule_arrays(rules))
            for path in _files_of(stems[number]):
                path.unlink()

        done = ordered_map(score, range(len(runs)), workers.threads)
        list(workers.progress(done, "scored shards", len(runs)))


def _hiero(job: Job, folder: Path, limits: Extraction, label: int) -> None:
    names = ("max_span", "max_symbols", "max_gaps", "min_gap")
    fields = {name: min(getattr(limits, name), _NO_LIMIT) for name in names}
    scope = NONE if limits.max_scope is None else min(limits.max_scope or _NO_LIMIT, _NO_LIMIT)
    _run(job, folder, "hiero", {"label": label, "max_scope": scope, **fields})


def extract_rules(
    job: Job, trees: Trees | None, limits: Extraction, label: int, folder: Path
) -> None:
    """Fill an empty folder with GHKM rules if there are trees, else with Hiero rules.

    `label` is for Hiero rules and phrases. The result depends on neither workers nor memory.
    """
    if trees is None:
        return _hiero(job, folder, limits, label)
    scope = DEFAULT_MAX_SCOPE if limits.max_scope is None else limits.max_scope
    fields = {
        "allow_unary": int(limits.unary),
        "max_size": limits.max_rule_size,
        "max_depth": limits.max_rule_depth,
        "max_nodes": limits.max_nodes,
        "max_scope": scope or _NO_LIMIT,
    }
    _run(job, folder, "ghkm", fields, tree_starts=trees.starts, nodes=trees.nodes)
    if limits.phrases:
        _hiero(job, folder, _PHRASES, label)


def extracted_parts(folder: Path) -> Iterator[RuleTable]:
    """The scored rules, in an order that depends only on the corpus and the options."""
    return (rules_from(load_arrays(path)) for path in sorted(folder.glob("*.bin")))


def extracted_rules(folder: Path) -> RuleTable:
    return RuleTable.concatenate(list(extracted_parts(folder)))
