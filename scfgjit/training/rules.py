"""From an aligned corpus to scored rules: the plan, and the order of its stages."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.recipe import DEFAULT_MAX_SCOPE
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.structs import NONE
from scfgjit.extraction import pruning
from scfgjit.extraction.corpus import Corpus
from scfgjit.extraction.exchange import write_whole
from scfgjit.extraction.parts import read_parts
from scfgjit.extraction.scoring import word_counts
from scfgjit.extraction.tally import SPILLED
from scfgjit.extraction.tasks import KEPT, TARGET, UNSCORED, Extractor, Tasks
from scfgjit.extraction.trees import Trees
from scfgjit.jobs.workers import Shared, Workers
from scfgjit.training.settings import USUAL_SPAN, Extraction

PART_BYTES = 30  # of a stored rule

_NO_LIMIT = 1 << 20
_PHRASES = Extraction(max_span=4, max_symbols=4, max_gaps=0)
_SAMPLE = 500  # pairs
_LEAST_TASK = 500_000  # rows
_TASK_BYTES = 200  # of memory for a row
_WORD_PAIR_BYTES = 100
_ROUND = 600_000_000  # rows
_MOST_ROUNDS = 3  # with more, the target sides would take the most disk
_TARGET_SHARE = 0.65  # of the rows: target sides that differ within their shard
_ROWS_PER_SQUARED_SPAN, _FEW_ROWS = 0.42, 3  # for a source word: Hiero; GHKM or phrases


@dataclass(frozen=True)
class Job:
    corpus: Corpus
    links: Ragged
    feature_ids: list[int]  # the numbers of scoring.SCORES, of some RARITIES, and of origins
    workers: Workers
    origins: np.ndarray | None = None  # per pair, the number of its file, if there are several
    alignment_count: int = 1  # of the text in the corpus, each with links of its own
    rarity_count: int = 0
    counts_places: bool = False  # of Hiero rules

    def counting_options(self) -> list[object]:
        """Return the options that affect the rules' scores, for the key of the stored rules."""
        options: list[object] = [self.feature_ids, self.rarity_count, self.origins]
        if self.counts_places:
            options.append("places")
        return options


class Size(NamedTuple):
    """A forecast. All that follows from it depends on only the corpus and the options."""

    rows: int  # variants, counted again in each pair that has them
    allowance: int | None  # of rules

    @staticmethod
    def of(corpus: Corpus, limits: Extraction, rows_per_word: float) -> Size:
        allowance = pruning.allowance(len(corpus.target.values)) if limits.prune else None
        return Size(math.ceil(rows_per_word * len(corpus.source.values)), allowance)

    @staticmethod
    def guess(corpus: Corpus, trees: Trees | None, limits: Extraction) -> Size:
        """Before there is an alignment. It leans low, since `Plan` measures later."""
        has_gaps = trees is None and limits.max_gaps > 0
        span = min(limits.span_for(len(corpus.target.values)), USUAL_SPAN)
        return Size.of(corpus, limits, _ROWS_PER_SQUARED_SPAN * span**2 if has_gaps else _FEW_ROWS)

    @property
    def rules(self) -> int:
        return min(self.rows, self.allowance or self.rows)

    @property
    def task(self) -> int:
        """Its rows. Each bucket reads from each shard, and this keeps the reads linear."""
        return max(_LEAST_TASK, 48 * math.isqrt(self.rows))

    @property
    def rounds(self) -> int:
        return min(1 + self.rows // _ROUND, _MOST_ROUNDS)

    @property
    def thread_bytes(self) -> int:
        """The bytes that one thread needs."""
        return _TASK_BYTES * min(self.task, self.rows + 1)

    @property
    def disk(self) -> int:
        """The most bytes at any time."""
        spilled = self.rows * max(SPILLED.itemsize / self.rounds, TARGET.itemsize * _TARGET_SHARE)
        return int(spilled) + self.rules * (KEPT.itemsize + UNSCORED.itemsize + PART_BYTES)


def _hiero(limits: Extraction, label: int, job: Job) -> tuple[str, dict[str, int]]:
    fields = {
        "max_span": limits.span_for(len(job.corpus.target.values)),
        "max_symbols": limits.max_symbols,
        "max_gaps": limits.max_gaps,
        "min_gap": limits.gap_for(job.counts_places),
        "counts_places": int(job.counts_places),
    }
    fields = {name: min(value, _NO_LIMIT) for name, value in fields.items()}
    scope = NONE if limits.max_scope is None else min(limits.max_scope or _NO_LIMIT, _NO_LIMIT)
    return "hiero", {"label": label, "max_scope": scope, **fields}


def _ghkm(limits: Extraction) -> tuple[str, dict[str, int]]:
    scope = DEFAULT_MAX_SCOPE if limits.max_scope is None else limits.max_scope
    return "ghkm", {
        "allow_unary": int(limits.unary),
        "max_size": limits.max_rule_size,
        "max_depth": limits.max_rule_depth,
        "max_nodes": limits.max_nodes,
        "max_scope": scope or _NO_LIMIT,
    }


def _mapped(folder: Path) -> dict[str, np.ndarray]:
    return {path.stem: np.load(path, mmap_mode="r") for path in folder.glob("*.npy")}


def _stage(
    tasks: Tasks,
    workers: Workers,
    name: str,
    unit: str,
    numbers: range,
    start: Callable[[], Callable[[int], None]],
) -> None:
    """Do the tasks whose files are not there yet."""
    if missing := [number for number in numbers if not tasks.file(name, number).exists()]:
        for _ in workers.progress(workers.map(start, missing), unit, len(missing)):
            pass


def _use_up(tasks: Tasks, name: str, numbers: range) -> None:
    """Empty files that have been read. Their names stay, to say that their tasks are done."""
    for number in numbers:
        write_whole(tasks.file(name, number))


def _least_worth(tasks: Tasks, size: Size) -> float:
    """A bucket is a random sample of the source sides, with all their rules."""
    if size.allowance is None:
        return 0.0
    if not (path := tasks.file("worth", 0)).exists():
        sample, count = tasks.rules_in(0, 0), size.allowance // tasks.bucket_count
        write_whole(path, pruning.least_worth(sample, count).hex().encode())
    return float.fromhex(path.read_text())


def _count_and_score(tasks: Tasks, size: Size, workers: Workers, job: Job) -> None:
    stage, partial = functools.partial(_stage, tasks, workers), functools.partial
    shards, buckets = tasks.shards, range(tasks.bucket_count)
    bounds = [-(-len(buckets) * n // size.rounds) for n in range(size.rounds + 1)]
    for number, own in enumerate(itertools.starmap(range, itertools.pairwise(bounds))):
        name, which = f"spill{number}", f" ({number + 1} of {size.rounds})" * (size.rounds > 1)
        stage(name, f"counted shards{which}", shards, partial(tasks.spill, number, own))
        select = partial(tasks.select, number, _least_worth(tasks, size))
        stage("select", f"source buckets{which}", own, select)
        _use_up(tasks, name, shards)
    stage("collect", "collected shards", shards, tasks.collect)
    _use_up(tasks, "select", buckets)
    stage("total", "target buckets", buckets, tasks.total)
    _use_up(tasks, "collect", shards)
    stage(
        "score",
        "scored shards",
        shards,
        partial(tasks.score, job.feature_ids, job.rarity_count, job.alignment_count),
    )


def _claim(work: Path, layout: str) -> None:
    """Another version may have cut the work differently, and then its files would lose rules."""
    if not ((path := work / "layout").exists() and path.read_text() == layout):
        shutil.rmtree(work, ignore_errors=True)
        (work / "parts").mkdir(parents=True, exist_ok=True)
        write_whole(path, layout.encode())


class Plan:
    """GHKM rules if there are trees, else Hiero rules. `label` is for those and for phrases."""

    def __init__(self, job: Job, trees: Trees | None, limits: Extraction, label: int) -> None:
        self._job, self._arrays = job, dict[str, np.ndarray]()
        self._texts = job.corpus.source, job.corpus.target, job.links
        for name, text in zip(("source", "target", "links"), self._texts):
            self._arrays |= {f"{name}_starts": text.starts, name: text.values}
        self._kinds = [_hiero(limits, label, job)]
        if trees is not None:
            self._arrays |= {"tree_starts": trees.starts, "nodes": trees.nodes}
            self._kinds = [_ghkm(limits)] + [_hiero(_PHRASES, label, job)] * limits.phrases
        self.sizes = [Size.of(job.corpus, limits, self._rows_per_word(*k)) for k in self._kinds]

    def _rows_per_word(self, kind: str, fields: dict[str, int]) -> float:
        lengths = self._job.corpus.source.lengths()
        pairs = np.linspace(0, len(lengths) - 1, min(len(lengths), _SAMPLE)).astype(int).tolist()
        extract = Extractor(kind, fields, Shared(dict, self._arrays)).start(1 << 16)
        rows = sum(len(extract(pair, pair + 1).tally.rows) for pair in pairs)
        return rows / int(lengths[pairs].sum())

    def _tasks(self, size: Size, extractor: Extractor, folder: Path) -> Tasks:
        starts, count = self._job.corpus.source.starts, size.rows // size.task + 1
        cuts = np.unique(np.searchsorted(starts, np.linspace(0, starts[-1], count + 1)))
        bits = []
        if (origins := self._job.origins) is not None:
            cuts = np.union1d(cuts, np.flatnonzero(np.diff(origins)) + 1)
            bits = (1 << origins[cuts[:-1]]).tolist()
        return Tasks(folder, extractor, cuts.tolist(), count, 2 * size.rows // count, bits)

    def run(self, folder: Path, memory: int) -> None:
        """Fill the folder, or go on where a killed run stopped. `memory` limits only threads."""
        folder, workers = folder.absolute(), self._job.workers
        folder.mkdir(exist_ok=True)
        arrays = self._arrays | word_counts(*self._texts)
        memory -= _WORD_PAIR_BYTES * len(arrays["word_pairs"])
        for number, (kind, size) in enumerate(zip(self._kinds, self.sizes)):
            work, done = folder / f"work-{number}", folder / f"parts-{number}"
            if not done.exists():
                extractor = Extractor(*kind, Shared(functools.partial(_mapped, work), arrays))
                tasks = self._tasks(size, extractor, work)
                _claim(work, f"{size.rounds} {tasks.bucket_count} {tasks.cuts}")
                for name, array in arrays.items() if workers.scheduler else ():
                    np.save(work / name, array)
                threads = max(1, min(workers.threads, memory // size.thread_bytes))
                own = dataclasses.replace(workers, threads=threads)
                _count_and_score(tasks, size, own, self._job)
                (work / "parts").rename(done)
            shutil.rmtree(work, ignore_errors=True)  # Windows keeps what a worker still maps


def scored_shards(folder: Path) -> list[Path]:
    """In an order that depends on only the corpus and the options."""
    return sorted(folder.glob("parts-*/*.scores"))


def extracted_parts(folder: Path) -> Iterator[RuleTable]:
    for path in scored_shards(folder):
        yield from read_parts(path)
