"""Plan and run rule extraction, from an aligned corpus to scored rules on disk.

The work itself is the map-reduce of `extraction/tasks.py`. There the corpus is cut into *shards*,
and rules are spread over *buckets* by a hash of one side, so that each task fits in memory. To save
disk, a large corpus is counted in several *rounds*, each for a range of the buckets. This module
forecasts the amount of work, cuts it up and runs the stages in order. Each task leaves a file, so a
run that was killed resumes where it stopped.

The amount of work is measured in *rows*. A row is a rule with one set of alignment links, counted
again in each sentence pair that has it.
"""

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
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.structs import NONE
from scfgjit.extraction import pruning
from scfgjit.extraction.corpus import Corpus
from scfgjit.extraction.exchange import write_atomically
from scfgjit.extraction.parts import read_parts
from scfgjit.extraction.scoring import word_counts
from scfgjit.extraction.span_labels import LabelTable
from scfgjit.extraction.tally import SPILLED, VARIANT_BITS
from scfgjit.extraction.tasks import KEPT_RULE, TARGET_COUNT, UNSCORED_RULE, Extractor, Tasks
from scfgjit.extraction.trees import Trees
from scfgjit.jobs.workers import Shared, Workers
from scfgjit.training.grammar_kinds import ExtractionMethod, GrammarKind
from scfgjit.training.settings import USUAL_SPAN, Extraction

STORED_RULE_BYTES = 30  # of a scored rule on disk

_NO_LIMIT = 1 << 20  # no sentence reaches it, and it fits a kernel's integer
_PHRASE_LIMITS = Extraction(max_span=4, max_symbols=4, max_gaps=0)  # for `--phrases`
_SAMPLE_PAIRS = 500  # from which the number of rows is forecast
_SAMPLE_ROWS = 1 << 16  # room for the rows of one sampled pair, to start with
_MIN_TASK_ROWS = 500_000
_ROW_BYTES = 200  # of memory, while a task runs
_WORD_PAIR_BYTES = 100  # of memory, in the table of lexical weights
_ROWS_PER_ROUND = 600_000_000
_MAX_ROUNDS = 3  # more would not help, since the counts of target sides then take the most disk
_DISTINCT_TARGET_SHARE = 0.65  # target sides that differ within their shard, per row
# Rows for each source word, as guessed before there is an alignment.
_HIERO_ROWS_PER_SQUARED_SPAN = 0.42
_GHKM_OR_PHRASE_ROWS = 3


@dataclass(frozen=True)
class ExtractionJob:
    """An aligned corpus, and how its rules are to be counted and scored."""

    corpus: Corpus
    links: Ragged  # the word alignment, with a row for each pair
    # The features to compute: Moses' four translation scores, and then an indicator for each file
    # in `origins`. See `extraction/scoring.py`.
    feature_ids: list[int]
    workers: Workers
    origins: np.ndarray | None = None  # per pair, the number of the file that it came from
    alignment_count: int = 1  # `corpus` repeats the text this often, once for each alignment
    max_rules: int | None = None  # about how many rules pruning keeps; None keeps all
    # Whether a Hiero rule counts 1 wherever it occurs. If not, the rules that are made from a
    # phrase pair share a count of 1, as in Moses.
    counts_places: bool = False
    span_labels: LabelTable | None = None  # for SAMT

    def counting_options(self) -> list[object]:
        """Return the options that affect the rules' scores, to hash into the step's key."""
        options: list[object] = [self.feature_ids, self.origins, self.max_rules]
        if self.counts_places:
            options.append("places")
        if self.span_labels:
            options += self.span_labels
        return options


class SizeForecast(NamedTuple):
    """A forecast of an extraction's size, and what follows from it.

    It depends only on the corpus and the options, and never on the machine. So the work is always
    cut in the same way, and gives the same bytes.
    """

    rows: int
    max_rules: int | None  # about how many rules pruning keeps; None without pruning

    @staticmethod
    def of(corpus: Corpus, rows_per_word: float, max_rules: int | None) -> SizeForecast:
        """Return the forecast for a corpus that gives this many rows for each source word."""
        return SizeForecast(math.ceil(rows_per_word * len(corpus.source.values)), max_rules)

    @staticmethod
    def guess(
        corpus: Corpus, kind: GrammarKind, limits: Extraction, max_rules: int | None
    ) -> SizeForecast:
        """Return a forecast that needs no alignment. It tends to be too low."""
        if kind.traits.method == ExtractionMethod.HIERO and limits.max_gaps > 0:
            span = min(limits.max_span_for(len(corpus.target.values)), USUAL_SPAN)
            return SizeForecast.of(corpus, _HIERO_ROWS_PER_SQUARED_SPAN * span**2, max_rules)
        return SizeForecast.of(corpus, _GHKM_OR_PHRASE_ROWS, max_rules)

    @property
    def rules(self) -> int:
        """An upper estimate of the number of rules that are kept."""
        return min(self.rows, self.max_rules or self.rows)

    @property
    def rows_per_task(self) -> int:
        """The number of rows in one shard or bucket.

        Each bucket reads from each shard. A size that grows as the square root of all rows keeps
        the number of those reads linear in the rows.
        """
        return max(_MIN_TASK_ROWS, 48 * math.isqrt(self.rows))

    @property
    def rounds(self) -> int:
        """How many passes counting makes over the corpus. Each writes only some of the buckets."""
        return min(1 + self.rows // _ROWS_PER_ROUND, _MAX_ROUNDS)

    @property
    def thread_bytes(self) -> int:
        """The memory that one thread needs."""
        return _ROW_BYTES * min(self.rows_per_task, self.rows + 1)

    @property
    def disk_bytes(self) -> int:
        """The most disk space that is in use at any time."""
        # Per row: the rules' counts of one round are deleted before the target sides are counted.
        counting_bytes = SPILLED.itemsize / self.rounds
        target_bytes = TARGET_COUNT.itemsize * _DISTINCT_TARGET_SHARE
        rule_bytes = KEPT_RULE.itemsize + UNSCORED_RULE.itemsize + STORED_RULE_BYTES
        return int(self.rows * max(counting_bytes, target_bytes)) + self.rules * rule_bytes


class _ExtractorSettings(NamedTuple):
    """An extraction method, with the numeric fields of the struct that its kernel works in."""

    method: ExtractionMethod
    fields: dict[str, int]


def _scope_limit(max_scope: int | None) -> int:
    """Convert `--max-scope`, a limit on gap borders with no source word beside them, for a kernel.

    0 means no limit, and becomes a very high one. None becomes NONE, which makes the Hiero
    extractor forbid adjacent source gaps instead.
    """
    if max_scope is None:
        return NONE
    return min(max_scope or _NO_LIMIT, _NO_LIMIT)


def _hiero_settings(limits: Extraction, label: int, job: ExtractionJob) -> _ExtractorSettings:
    fields = {
        "label": label,
        "max_scope": _scope_limit(limits.max_scope),
        "max_span": min(limits.max_span_for(len(job.corpus.target.values)), _NO_LIMIT),
        "max_symbols": min(limits.max_symbols, _NO_LIMIT),
        "max_symbols_with_two_gaps": min(
            limits.max_symbols_with_two_gaps(job.counts_places), _NO_LIMIT
        ),
        "max_gaps": min(limits.max_gaps, _NO_LIMIT),
        "min_gap": min(limits.min_gap_for(job.counts_places), _NO_LIMIT),
        "counts_places": int(job.counts_places),
    }
    return _ExtractorSettings(ExtractionMethod.HIERO, fields)


def _ghkm_settings(limits: Extraction) -> _ExtractorSettings:
    fields = {
        "allow_unary": int(limits.unary),
        "max_size": limits.max_rule_size,
        "max_depth": limits.max_rule_depth,
        "max_nodes": limits.max_nodes,
        "max_scope": _scope_limit(limits.max_scope),
    }
    return _ExtractorSettings(ExtractionMethod.GHKM, fields)


def _extractors(
    kind: GrammarKind, limits: Extraction, label: int, job: ExtractionJob
) -> list[_ExtractorSettings]:
    """Return the extractors whose rules together make the grammar."""
    if limits.max_scope is None:
        limits = dataclasses.replace(limits, max_scope=kind.traits.default_max_scope)
    if kind.traits.method == ExtractionMethod.HIERO:
        return [_hiero_settings(limits, label, job)]
    if limits.phrases:
        return [_ghkm_settings(limits), _hiero_settings(_PHRASE_LIMITS, label, job)]
    return [_ghkm_settings(limits)]


def _map_arrays(folder: Path) -> dict[str, np.ndarray]:
    """Map the corpus's arrays from the shared folder, as a worker of a cluster does."""
    return {path.stem: np.load(path, mmap_mode="r") for path in folder.glob("*.npy")}


def _run_stage(
    tasks: Tasks,
    workers: Workers,
    stage: str,
    progress_label: str,
    task_numbers: range,
    start: Callable[[], Callable[[int], None]],
) -> None:
    """Run those tasks of a stage whose files are not there yet.

    Each worker process calls `start` once, to get the function that does a task given its number.
    """
    missing = [number for number in task_numbers if not tasks.file(stage, number).exists()]
    if missing:
        for _ in workers.progress(workers.map(start, missing), progress_label, len(missing)):
            pass


def _empty_files(tasks: Tasks, stage: str, task_numbers: range) -> None:
    """Empty a stage's files once they have been read. Their names stay, to mark the tasks done."""
    for number in task_numbers:
        write_atomically(tasks.file(stage, number))


def _pruning_threshold(tasks: Tasks, size: SizeForecast) -> float:
    """Return the worth that a rule must exceed to be kept, or 0 if all rules are kept.

    A rule's worth rates how likely the decoder is to use it (`extraction/pruning.py`). The
    threshold is estimated on the first bucket, which is a random sample of the source sides with
    all their rules. It is stored, since that bucket's counts are deleted after the first round.
    """
    if size.max_rules is None:
        return 0.0
    path = tasks.file("worth", 0)
    if not path.exists():
        sample = tasks.rules_in(round_=0, bucket=0)
        count = size.max_rules // tasks.bucket_count
        threshold = pruning.worth_threshold(sample, count, tasks.counts_places)
        write_atomically(path, threshold.hex().encode())
    return float.fromhex(path.read_text())


def _count_and_score(
    tasks: Tasks, size: SizeForecast, workers: Workers, job: ExtractionJob
) -> None:
    """Run the five stages of `extraction/tasks.py`, the first two once for each round."""
    run_stage = functools.partial(_run_stage, tasks, workers)
    shards = tasks.shards
    buckets = range(tasks.bucket_count)
    min_share = 0.0 if size.max_rules is None else pruning.MIN_LABELLING_SHARE
    round_starts = [math.ceil(len(buckets) * n / size.rounds) for n in range(size.rounds + 1)]
    for round_number, (first, end) in enumerate(itertools.pairwise(round_starts)):
        round_buckets = range(first, end)
        round_label = f" ({round_number + 1} of {size.rounds})" if size.rounds > 1 else ""
        spill_stage = f"spill{round_number}"
        spill = functools.partial(tasks.spill, round_number, round_buckets)
        run_stage(spill_stage, f"counted shards{round_label}", shards, spill)
        threshold = _pruning_threshold(tasks, size)
        select = functools.partial(tasks.select, round_number, threshold, min_share)
        run_stage("select", f"source buckets{round_label}", round_buckets, select)
        _empty_files(tasks, spill_stage, shards)
    run_stage("collect", "collected shards", shards, tasks.collect)
    _empty_files(tasks, "select", buckets)
    run_stage("total", "target buckets", buckets, tasks.total)
    _empty_files(tasks, "collect", shards)
    score = functools.partial(tasks.score, job.feature_ids)
    run_stage("score", "scored shards", shards, score)


def _prepare_work_folder(folder: Path, layout: str) -> None:
    """Create the work folder, or keep an earlier run's if that run had the same `layout`.

    `layout` describes the hashes, rounds, buckets and shards. Another version of the program may
    have cut the work differently, and resuming from its files would lose rules.
    """
    path = folder / "layout"
    if not (path.exists() and path.read_text() == layout):
        shutil.rmtree(folder, ignore_errors=True)
        (folder / "parts").mkdir(parents=True, exist_ok=True)
        write_atomically(path, layout.encode())


class ExtractionPlan:
    """The extraction of one grammar, measured on a sample of the corpus and ready to run."""

    def __init__(
        self,
        job: ExtractionJob,
        trees: Trees | None,
        limits: Extraction,
        label: int,
        kind: GrammarKind | None = None,
    ) -> None:
        """`label` is the nonterminal of rules that come from phrase pairs, not from a tree.

        `kind` defaults to GHKM if there are trees, and to Hiero otherwise.
        """
        kind = kind or GrammarKind.default(has_trees=trees is not None)
        self._job = job
        self._aligned_corpus = job.corpus.source, job.corpus.target, job.links
        self._arrays: dict[str, np.ndarray] = {}  # by the names that `Extractor` looks for
        for name, rows in zip(("source", "target", "links"), self._aligned_corpus):
            self._arrays |= {f"{name}_starts": rows.starts, name: rows.values}
        if trees is not None:
            nodes = Ragged(*trees)
            if job.alignment_count > 1:
                nodes = Ragged.concatenate([nodes] * job.alignment_count)
            self._arrays |= {"tree_starts": nodes.starts, "nodes": nodes.values}
        if job.span_labels:
            self._arrays |= job.span_labels._asdict()
        self._extractors = _extractors(kind, limits, label, job)
        self.sizes = [  # one for each extractor
            SizeForecast.of(job.corpus, self._measure_rows_per_word(settings), job.max_rules)
            for settings in self._extractors
        ]

    def _measure_rows_per_word(self, settings: _ExtractorSettings) -> float:
        """Extract from evenly spaced pairs, and return the rows found for each source word."""
        lengths = self._job.corpus.source.lengths()
        sample_size = min(len(lengths), _SAMPLE_PAIRS)
        pairs = np.linspace(0, len(lengths) - 1, sample_size).astype(int).tolist()
        # The sample is extracted in this process, so the arrays are never reopened.
        arrays = Shared(reopen=dict, value=self._arrays)
        extract = Extractor(*settings, arrays).start(_SAMPLE_ROWS)
        rows = sum(len(extract(pair, pair + 1).tally.rows) for pair in pairs)
        return rows / int(lengths[pairs].sum())

    def _cut_into_tasks(self, size: SizeForecast, extractor: Extractor, folder: Path) -> Tasks:
        """Cut the corpus into shards with about equal numbers of source words."""
        word_starts = self._job.corpus.source.starts
        task_count = size.rows // size.rows_per_task + 1  # of buckets, and about that of shards
        word_cuts = np.linspace(0, word_starts[-1], task_count + 1)
        cuts = np.unique(np.searchsorted(word_starts, word_cuts))
        origins = self._job.origins
        origin_bits = []
        if origins is not None:  # a shard must lie within one corpus file, so also cut there
            cuts = np.union1d(cuts, np.flatnonzero(np.diff(origins)) + 1)
            origin_bits = (1 << origins[cuts[:-1]]).tolist()
        # A task reserves room for twice the mean number of rows, which hardly any task exceeds.
        room = 2 * size.rows // task_count
        return Tasks(folder, extractor, cuts.tolist(), task_count, room, origin_bits)

    def run(self, folder: Path, memory: int) -> None:
        """Write the scored rules to a folder, or go on where a killed run stopped.

        `memory`, in bytes, limits only the number of threads, so it has no effect on the result.
        """
        folder = folder.absolute()
        folder.mkdir(exist_ok=True)
        workers = self._job.workers
        arrays = self._arrays | word_counts(*self._aligned_corpus)
        memory -= _WORD_PAIR_BYTES * len(arrays["word_pairs"])
        for number, (settings, size) in enumerate(zip(self._extractors, self.sizes)):
            work_folder = folder / f"work-{number}"
            result_folder = folder / f"parts-{number}"
            if not result_folder.exists():
                shared_arrays = Shared(functools.partial(_map_arrays, work_folder), arrays)
                tasks = self._cut_into_tasks(size, Extractor(*settings, shared_arrays), work_folder)
                layout = f"{VARIANT_BITS} {size.rounds} {tasks.bucket_count} {tasks.cuts}"
                _prepare_work_folder(work_folder, layout)
                if workers.scheduler:  # a cluster's workers read the corpus from files
                    for name, array in arrays.items():
                        np.save(work_folder / name, array)
                threads = max(1, min(workers.threads, memory // size.thread_bytes))
                fitting_workers = dataclasses.replace(workers, threads=threads)
                _count_and_score(tasks, size, fitting_workers, self._job)
                (work_folder / "parts").rename(result_folder)
            # Windows cannot delete a file that a worker still maps.
            shutil.rmtree(work_folder, ignore_errors=True)


def scored_shards(folder: Path) -> list[Path]:
    """Return the `.scores` file of each shard, in an order that is the same on any machine."""
    return sorted(folder.glob("parts-*/*.scores"))


def extracted_parts(folder: Path) -> Iterator[RuleTable]:
    """Yield the scored rules that `ExtractionPlan.run` wrote, in tables of a bounded size."""
    for path in scored_shards(folder):
        yield from read_parts(path)
