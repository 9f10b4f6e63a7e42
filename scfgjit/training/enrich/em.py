"""Estimate rule probabilities by EM over bilingual parses of a corpus.

A pass first turns the previous pass's counts into scores (the M step). It then parses the corpus in
blocks of sentence pairs (the E step, in `expectation.py`). Each block's counts are kept on disk, so
that an interrupted pass can resume.

Plain EM on the pairs that the rules were extracted from would explain each pair by its longest
rules, which no other pair uses. With *leave-one-out*, a pair is instead parsed with the counts of
all other pairs, plus a pseudo-count that shrinks with a rule's length.
"""

from __future__ import annotations

import dataclasses
import functools
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import numbered_rule_parts
from scfgjit.decoding.forced.coverage import with_coverage_rules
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
from scfgjit.search.bilingual.settings import Coverage, ParseLimits
from scfgjit.training.enrich.expectation import Block, EStep, PairValues
from scfgjit.training.steps import Steps

MAX_UNARY_CHAIN = 3  # unary rules in a row, such as insertions beside one nonterminal
PRUNING_THRESHOLD = 12.0  # the parser drops an item whose log score is this far below the best

_PAIRS_PER_BLOCK = 128
_MIN_STORED_COUNT = 1e-4  # leave-one-out drops a pair's smaller counts, which are the majority
_LOG_PSEUDO_COUNT_PER_WORD = -4.0  # a rule with n words has a pseudo-count of exp(n * this)
_MAX_RULE_WORDS = 100  # further words do not lower the pseudo-count
_RULES_AT_ONCE = 1 << 18  # bounds the temporary arrays


@dataclass(frozen=True)
class ExpectedCounts:
    """The result of one pass of EM."""

    key: str  # a digest of all that the counts depend on
    files: list[Path]  # per block, the arrays from `expectation.py`
    total: np.ndarray  # per rule, its expected count in the whole corpus
    of_block: Callable[[int], PairValues]  # loads the counts of each pair of one block
    outcomes: np.ndarray  # per pair, the parser's `Outcome`
    log_likelihood: float  # of the pairs that were parsed


def _pair_counts(block: dict[str, np.ndarray]) -> PairValues:
    """Return each pair's expected counts from a block's arrays, which `expectation.py` lists."""
    rules = Ragged(block["starts"].view(np.int64), block["used"].view(np.int32))
    return PairValues(rules, block["counts"].view(np.float32).astype(np.float64))


def _read_counts(key: str, files: list[Path], rule_count: int) -> ExpectedCounts:
    """Add up the files of all blocks."""
    total = np.zeros(rule_count)
    outcomes = []
    log_likelihood = 0.0
    for block in map(load_arrays, files):
        counts = _pair_counts(block)
        np.add.at(total, counts.rules.values, counts.values)
        outcomes.append(block["outcomes"].view(np.int8))
        log_likelihood += float(block["inside"].view(np.float64).sum())

    def of_block(number: int) -> PairValues:
        return _pair_counts(load_arrays(files[number]))

    return ExpectedCounts(key, files, total, of_block, np.concatenate(outcomes), log_likelihood)


def _load_scores(path: Path) -> np.ndarray:
    return load_arrays(path)["scores"].view(np.float64)


def parsing_model(model: Model, coverage: Coverage, pairs: Pairs, spill: Spill) -> Model:
    """Rebuild a model for EM, without language models and without its table limit.

    `coverage` says which rules to add so that more pairs parse: swaps, insertions and the like.
    """
    limits = dataclasses.replace(model.recipe.limits, table_limit=0)  # 0 is no limit
    recipe = dataclasses.replace(model.recipe, lms=[], limits=limits)
    stripped = dataclasses.replace(model, recipe=recipe, lms=build_models([], 0))
    if coverage == Coverage():  # no rules are to be added
        return stripped.with_tables(stripped.lazy_whole_tables(), spill)
    return with_coverage_rules(stripped, coverage, pairs.source_words, pairs.target.values, spill)


@dataclass(frozen=True)
class Em:
    """EM for one grammar on one corpus. Each call of `run` is a pass."""

    model: Model
    key: str  # a digest of the model and the pairs
    pairs: Pairs
    parsing: ParseLimits
    leaves_one_out: bool
    workers: Workers
    steps: Steps  # the model folder's store of intermediate files, and of timings

    @functools.cached_property
    def _shared_model(self) -> Shared[Model]:
        """A handle through which remote workers can open the model too."""
        return shared_model(
            self.model, self.workers, self.steps.result_path("parser", self.key, ".bin")
        )

    @functools.cached_property
    def _labels_and_word_counts(self) -> tuple[np.ndarray, np.ndarray]:
        """Each rule's left-hand side, and its number of words on both sides together."""
        store = self.model.rules
        labels = np.empty(len(store), np.int32)
        word_counts = np.empty(len(store), np.uint8)
        for rows, part in numbered_rule_parts(functools.partial(store.parts, 0, len(store))):
            # Each nonterminal stands on both sides, and `ranks` counts the nonterminals.
            words = part.source.lengths() + part.target.lengths() - 2 * part.ranks()
            labels[rows] = part.label
            word_counts[rows] = np.minimum(words, _MAX_RULE_WORDS)
        return labels, word_counts

    def maximize(
        self, counts: ExpectedCounts
    ) -> tuple[np.ndarray, Callable[[int], PairValues | None]]:
        """Do the M step. Return each rule's score, ln P(rule | label), and a function.

        The function takes a block's number. For each pair of that block, it gives the scores of the
        rules that the pair used, with the pair's counts left out. It gives None if leave-one-out is
        off.
        """
        labels, word_counts = self._labels_and_word_counts
        total = counts.total
        batches = [slice(at, at + _RULES_AT_ONCE) for at in range(0, len(total), _RULES_AT_ONCE)]
        pseudo_counts = np.zeros(_MAX_RULE_WORDS + 1)  # by a rule's number of words
        if self.leaves_one_out:
            pseudo_counts = np.exp(_LOG_PSEUDO_COUNT_PER_WORD * np.arange(_MAX_RULE_WORDS + 1))
        label_totals = np.zeros(labels.max() + 1)
        for rows in batches:
            np.add.at(label_totals, labels[rows], total[rows] + pseudo_counts[word_counts[rows]])
        label_totals = np.maximum(label_totals, np.finfo(float).tiny)

        def scores_of(rules: np.ndarray | slice, left_out: np.ndarray | float) -> np.ndarray:
            remaining = np.maximum(total[rules] - left_out, 0) + pseudo_counts[word_counts[rules]]
            with np.errstate(divide="ignore"):
                return np.asarray(np.log(remaining / label_totals[labels[rules]]))

        def pair_scores(block: int) -> PairValues | None:
            if not self.leaves_one_out:
                return None
            rules, pair_counts = counts.of_block(block)
            return PairValues(rules, scores_of(rules.values, pair_counts))

        shared_scores = np.empty(len(total))
        for rows in batches:
            shared_scores[rows] = scores_of(rows, left_out=0.0)
        return shared_scores, pair_scores

    def _block(self, number: int, pair_scores: PairValues | None) -> Block:
        first = number * _PAIRS_PER_BLOCK
        rows = range(first, min(first + _PAIRS_PER_BLOCK, len(self.pairs.source)))
        sources = [self.pairs.source[row] for row in rows]
        return Block(sources, list(map(self.pairs.framed_target, rows)), pair_scores)

    def _write_missing_blocks(
        self, previous: ExpectedCounts | None, proposes: bool, files: list[Path]
    ) -> None:
        """Run the E step on each block whose file does not exist yet."""
        if previous is None:
            scores, pair_scores = self.model.rule_scores(), None
        else:
            scores, pair_scores = self.maximize(previous)
        score_file = files[0].with_name("scores.bin")
        if self.workers.scheduler:  # remote workers read the scores from the shared folder
            write_archive(score_file, {}, {"scores": scores})
        shared_scores = Shared(functools.partial(_load_scores, score_file), scores)
        min_count = _MIN_STORED_COUNT if self.leaves_one_out else 0.0
        e_step = EStep(self._shared_model, shared_scores, self.parsing, min_count, proposes)

        missing = [number for number, path in enumerate(files) if not path.exists()]
        blocks = (self._block(n, pair_scores(n) if pair_scores else None) for n in missing)
        results = self.workers.progress(self.workers.map(e_step, blocks), "blocks", len(missing))
        for arrays, number in zip(results, missing):
            write_archive(files[number], {}, arrays)
        score_file.unlink(missing_ok=True)

    def run(
        self, name: str, previous: ExpectedCounts | None, proposes: bool = False
    ) -> ExpectedCounts:
        """Run one pass, or finish or reload it if its files exist, and log it under `name`.

        The first pass, with no `previous` counts, weighs derivations by the model's scores. With
        `proposes`, the files also get the new rules that `arithmetic.py` proposes.
        """
        previous_key = previous.key if previous else None
        key = digest(self.key, self.parsing, self.leaves_one_out, previous_key, proposes)
        folder = self.steps.result_path("counts", key)
        folder.mkdir(exist_ok=True)
        firsts = range(0, len(self.pairs.source), _PAIRS_PER_BLOCK)
        files = [folder / f"{first}.bin" for first in firsts]
        started = time.perf_counter()
        self.steps.seconds[name] = None  # it stays None if an earlier run has finished this pass
        if not all(path.exists() for path in files):
            self._write_missing_blocks(previous, proposes, files)
            return_freed_memory()
            self.steps.seconds[name] = time.perf_counter() - started

        counts = _read_counts(key, files, len(self.model.rules))
        report = f"{name}: {outcome_report(counts.outcomes)}"
        if previous is not None:  # the scores of the first pass are not probabilities
            parsed = max((counts.outcomes == Outcome.PARSED).sum(), 1)
            report += f"; log-likelihood {counts.log_likelihood / parsed:.3f} a pair"
        logging.getLogger("scfgjit").info(report)
        return counts
