"""Passes of EM over a corpus. Each block's counts wait on disk, so a pass can resume.

EM on the pairs that the rules came from would give each pair to its own longest rules. So a
pair is parsed with the counts of all *other* pairs, plus a pseudo-count that shrinks with a
rule's length.
"""

from __future__ import annotations

import dataclasses
import functools
import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import placed_parts
from scfgjit.decoding.forced.coverage import covered
from scfgjit.decoding.forced.pairs import Pairs
from scfgjit.formats.archive import load_arrays, write_archive
from scfgjit.jobs.memory import return_freed_memory
from scfgjit.jobs.workers import Shared, Workers
from scfgjit.lm.tables import build_models
from scfgjit.model.digests import digest
from scfgjit.model.model import Model
from scfgjit.model.spill import Spill
from scfgjit.model.storage import shared_model
from scfgjit.search.bilingual.parser import Outcome, outcome_report
from scfgjit.search.bilingual.settings import Coverage, Parsing
from scfgjit.training.enrich.expectation import Block, Expectation, PairValues
from scfgjit.training.steps import Steps

CHAIN = 3  # unary rules in a row, such as insertions beside one gap
THRESHOLD = 12.0  # in natural logarithms

_PAIRS_PER_BLOCK = 128
_LEAST_COUNT = 1e-4  # smaller ones are most of a pair's counts, and are not stored
_PSEUDO_COUNT_PER_WORD = -4.0  # its logarithm
_MOST_WORDS = 100  # more do not lower it
_RULES_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Counts:
    key: str  # a digest of all that they depend on
    files: list[Path]
    total: np.ndarray  # per rule
    of_block: Callable[[int], PairValues]
    outcomes: np.ndarray  # per pair
    log_likelihood: float  # of the pairs that were parsed


def _pair_counts(arrays: dict[str, np.ndarray]) -> PairValues:
    rules = Ragged(arrays["starts"].view(np.int64), arrays["used"].view(np.int32))
    return PairValues(rules, arrays["counts"].view(np.float32).astype(np.float64))


def _read_counts(key: str, files: list[Path], rule_count: int) -> Counts:
    total, outcomes, likelihood = np.zeros(rule_count), [], 0.0
    for arrays in map(load_arrays, files):
        counts = _pair_counts(arrays)
        np.add.at(total, counts.rules.values, counts.values)
        outcomes.append(arrays["outcomes"].view(np.int8))
        likelihood += float(arrays["inside"].view(np.float64).sum())

    def of_block(number: int) -> PairValues:
        return _pair_counts(load_arrays(files[number]))

    return Counts(key, files, total, of_block, np.concatenate(outcomes), likelihood)


def _load_scores(path: Path) -> np.ndarray:
    return load_arrays(path)["scores"].view(np.float64)


def for_parsing(model: Model, coverage: Coverage, pairs: Pairs, spill: Spill) -> Model:
    """Rebuilt with the coverage rules, and without language models and table limits."""
    limits = dataclasses.replace(model.recipe.limits, table_limit=0)
    recipe = dataclasses.replace(model.recipe, lms=[], limits=limits)
    parts = dataclasses.replace(model, recipe=recipe, lms=build_models([], 0))
    if coverage == Coverage():
        return parts.with_tables(parts.whole_parts(), spill)
    return covered(parts, coverage, pairs.source_words, pairs.target.values, spill)


@dataclass(frozen=True)
class Em:
    model: Model
    key: str  # a digest of the model and the pairs
    pairs: Pairs
    parsing: Parsing
    leaves_one_out: bool
    workers: Workers
    steps: Steps

    @functools.cached_property
    def _shared_model(self) -> Shared[Model]:
        return shared_model(self.model, self.workers, self.steps.place("parser", self.key, ".bin"))

    @functools.cached_property
    def _labels_and_words(self) -> tuple[np.ndarray, np.ndarray]:
        store = self.model.rules
        labels, words = np.empty(len(store), np.int32), np.empty(len(store), np.uint8)
        for rows, part in placed_parts(functools.partial(store.parts, 0, len(store))):
            count = part.source.lengths() + part.target.lengths() - 2 * part.ranks()
            labels[rows], words[rows] = part.label, np.minimum(count, _MOST_WORDS)
        return labels, words

    def maximize(self, counts: Counts) -> tuple[np.ndarray, Callable[[int], PairValues | None]]:
        """The M step: each rule's ln P(rule | label), and what differs for a block's pairs."""
        (labels, words), total = self._labels_and_words, counts.total
        runs = [slice(at, at + _RULES_AT_ONCE) for at in range(0, len(total), _RULES_AT_ONCE)]
        pseudo = np.exp(_PSEUDO_COUNT_PER_WORD * np.arange(_MOST_WORDS + 1)) * self.leaves_one_out
        per_label = np.zeros(labels.max() + 1)
        for rows in runs:
            np.add.at(per_label, labels[rows], total[rows] + pseudo[words[rows]])
        per_label = np.maximum(per_label, np.finfo(float).tiny)

        def scores(numbers: np.ndarray | slice, less: np.ndarray | float) -> np.ndarray:
            left = np.maximum(total[numbers] - less, 0) + pseudo[words[numbers]]
            with np.errstate(divide="ignore"):
                return np.asarray(np.log(left / per_label[labels[numbers]]))

        def own_scores(block: int) -> PairValues | None:
            if not self.leaves_one_out:
                return None
            own = counts.of_block(block)
            return PairValues(own.rules, scores(own.rules.values, own.values))

        shared = np.empty(len(total))
        for rows in runs:
            shared[rows] = scores(rows, 0.0)
        return shared, own_scores

    def _expect(self, before: Counts | None, proposes: bool, files: list[Path]) -> None:
        scores, own_scores = (
            (self.model.rule_scores(), lambda _: None) if before is None else self.maximize(before)
        )
        missing = [number for number, path in enumerate(files) if not path.exists()]
        score_file = files[0].with_name("scores.bin")
        if self.workers.scheduler:
            write_archive(score_file, {}, {"scores": scores})

        def blocks() -> Iterator[Block]:
            for number in missing:
                rows = range(len(self.pairs.source))[number * _PAIRS_PER_BLOCK :][:_PAIRS_PER_BLOCK]
                targets = list(map(self.pairs.framed_target, rows))
                yield Block([self.pairs.source[row] for row in rows], targets, own_scores(number))

        shared_scores = Shared(functools.partial(_load_scores, score_file), scores)
        least_count = _LEAST_COUNT if self.leaves_one_out else 0.0
        start = Expectation(self._shared_model, shared_scores, self.parsing, least_count, proposes)
        results = self.workers.progress(self.workers.map(start, blocks()), "blocks", len(missing))
        for arrays, number in zip(results, missing):
            write_archive(files[number], {}, arrays)
        score_file.unlink(missing_ok=True)

    def run(self, name: str, before: Counts | None, proposes: bool = False) -> Counts:
        """One pass. The first weighs derivations by the model's own scores."""
        key = digest(self.key, self.parsing, self.leaves_one_out, before and before.key, proposes)
        folder = self.steps.place("counts", key)
        folder.mkdir(exist_ok=True)
        firsts = range(0, len(self.pairs.source), _PAIRS_PER_BLOCK)
        files, started = [folder / f"{first}.bin" for first in firsts], time.perf_counter()
        self.steps.seconds[name] = None
        if not all(path.exists() for path in files):
            self._expect(before, proposes, files)
            return_freed_memory()
            self.steps.seconds[name] = time.perf_counter() - started
        counts = _read_counts(key, files, len(self.model.rules))
        mean = counts.log_likelihood / max((counts.outcomes == Outcome.PARSED).sum(), 1)
        likelihood = "" if before is None else f"; log-likelihood {mean:.3f} a pair"
        logging.getLogger("scfgjit").info(f"{name}: {outcome_report(counts.outcomes)}{likelihood}")
        return counts
