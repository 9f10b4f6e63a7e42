"""The steps of training, from a parallel text to a tuned model."""

from __future__ import annotations

import functools
import itertools
import logging
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from scfgjit.core.errors import ScfgjitError, fault
from scfgjit.core.ngram_table import NgramTable
from scfgjit.core.ragged import Ragged
from scfgjit.core.recipe import LanguageModel, Limits, Penalty, Recipe, Role, Table
from scfgjit.core.rule_table import Symbols
from scfgjit.extraction.links import read_links
from scfgjit.extraction.scoring import SCORES
from scfgjit.extraction.trees import Trees, read_trees, unknown_word_labels
from scfgjit.formats.archive import VERSION
from scfgjit.formats.arpa import read_lm
from scfgjit.formats.configs.blueprint import Blueprint, PassThroughRule
from scfgjit.formats.files import require_file
from scfgjit.jobs.memory import Budget
from scfgjit.jobs.workers import Workers
from scfgjit.model.assembly import assemble_parts
from scfgjit.model.digests import digest
from scfgjit.model.model import Model
from scfgjit.model.spill import Spill
from scfgjit.model.storage import open_model, save_model
from scfgjit.search.bilingual.settings import MAX_LENGTH
from scfgjit.text.doubts import counted
from scfgjit.text.numbered import Lines
from scfgjit.training.alignment.rounds import METHOD, align, stored_links
from scfgjit.training.disk import disk_needed, require_disk
from scfgjit.training.folder import DevSet, ModelFolder, Summary, read_dev_set
from scfgjit.training.kneser_ney import estimate_lm, estimated_lm
from scfgjit.training.packing import THREAD_BYTES, packed_rules
from scfgjit.training.pins import with_pins
from scfgjit.training.rules import Job, Plan, Size, extracted_parts
from scfgjit.training.settings import Enrichment, Training
from scfgjit.training.steps import Steps
from scfgjit.training.texts import read_texts

_FIRST_WEIGHTS = {
    **dict.fromkeys(SCORES, 0.2), "LanguageModel": 0.5, "WordPenalty": -1.0, "RulePenalty": 0.2,
    "Glue": 0.0, "AbstractionPenalty": 0.0, "UnknownWord": 1.0,
}  # fmt: skip
_UNKNOWN_WORD = -100.0
_DECODING_SPAN = 20
_TABLE_LIMIT = 20
_log = logging.getLogger("scfgjit")


class _Run:
    def __init__(
        self,
        training: Training,
        workers: Workers,
        dev: DevSet | None = None,
        budget: Budget | None = None,
    ) -> None:
        self.training, self.workers = training, workers
        self.budget = budget or Budget(training.memory)
        self.symbols = Symbols()
        self.texts = read_texts(training, self.symbols.words, dev, workers)
        self.corpus = self.texts.corpus
        self.corpus_key = digest(
            self.corpus.source,
            self.corpus.target,
            self.corpus.lines,
            self.corpus.line_count,
            self.symbols.words.spellings.array,
        )
        self.folder = ModelFolder(training.output, workers)
        self.steps = self.folder.steps
        skipped = "".join(f", {n:,} skipped as {cause}" for cause, n in self.corpus.skipped.items())
        self.folder.summary.facts["pairs"] = f"{len(self.corpus.lines):,} used{skipped}"

    def links(self) -> Ragged:
        training, texts = self.training, (self.corpus.source, self.corpus.target)
        if training.alignment:
            return read_links(training.alignment, self.corpus)

        def write(path: Path) -> None:
            align(texts, training.symmetrize, path, self.workers, self.budget)

        key = digest(self.corpus_key, training.symmetrize, METHOD)
        links = stored_links(self.steps.step("alignment", key, ".bin", write))
        return with_pins(links, self.texts.raw.pins) if self.texts.raw else links

    def _require_disk(self, sizes: list[Size], is_counted: bool, is_quiet: bool) -> None:
        training = self.training
        words = 0 if training.alignment else len(self.corpus.source.values)
        lm_words = 0 if training.lm else len(self.texts.lm_text.values)
        needed = disk_needed(sizes, is_counted, words, lm_words, training.order)
        require_disk(self.steps.folder, needed, is_quiet)

    def rules(self, trees: Trees | None) -> Path:
        limits, is_counted = self.training.extraction, self.steps.has_any("rules")
        if self.training.alignment is None:
            self._require_disk([Size.guessed(self.corpus, trees, limits)], is_counted, False)
        links = self.links()
        (label,) = self.symbols.labels.intern_all(["X" if trees is None else "(phrase)"])
        features = self.symbols.features.intern_all(SCORES)
        shapes = [] if trees is None else [trees.starts, trees.nodes, self.symbols.labels.strings()]
        key = digest(self.corpus_key, links, limits, *shapes)

        def write(path: Path) -> None:
            plan = Plan(Job(self.corpus, links, features, self.workers), trees, limits, label)
            self._require_disk(plan.sizes, False, self.training.alignment is None)
            unfinished = self.steps.place("rules", key, ".unfinished")
            plan.run(unfinished, self.budget.share(max(size.memory for size in plan.sizes)))
            unfinished.rename(path)

        return self.steps.step("rules", key, "", write)

    def language_model(self) -> NgramTable:
        training, words = self.training, self.symbols.words
        if training.lm is not None:
            return read_lm(training.lm, words)

        text, order, prune = self.texts.lm_text, training.order, tuple(training.lm_prune)
        numbers = np.array(words.intern_all(self.texts.lm_words.strings()), np.int32)

        def write(path: Path) -> None:
            renumbered = Ragged(text.starts, numbers[text.values])
            estimate_lm(renumbered, order, path, self.budget.share(), prune, self.workers.progress)

        key = digest(order, prune, text, numbers)
        return estimated_lm(self.steps.step("lm", key, "", write), order)

    def seen_as(self) -> dict[int, np.ndarray]:
        """An LM of the user's knows no joiners."""
        if not (self.training.lm and self.texts.raw):
            return {}
        from scfgjit.text.joiners import bare

        others = np.array(self.symbols.words.find_all(map(bare, self.symbols.words.strings())))
        return {0: np.where(others < 0, np.arange(len(others)), others)}

    def blueprint(self, trees: Trees | None) -> Blueprint:
        training = self.training
        recipe = Recipe("moses", dict(_FIRST_WEIGHTS), untuned=["UnknownWord"])
        if raw := self.texts.raw:
            (recipe.raw_source, recipe.raw_target), recipe.text = raw.languages, raw.recipe
        recipe.limits = Limits(glue=training.glue, max_scope=0)
        recipe.lms = [LanguageModel("LanguageModel", math.log(10))]
        recipe.penalties = [
            Penalty("WordPenalty", "target words", -1.0),
            Penalty("RulePenalty", "rules", 1.0, ["rules"]),
            Penalty("AbstractionPenalty", "rules", 1.0, ["rules"], min_rank=1),
        ]
        recipe.groups = {name: [name] for name in _FIRST_WEIGHTS}
        shares = (
            {}
            if trees is None
            else unknown_word_labels(trees, self.corpus, not training.extraction.unary)
        )
        labels = {
            self.symbols.labels.spell(label): math.log(share) for label, share in shares.items()
        }
        unknown = [
            PassThroughRule(label, [("UnknownWord", value)])
            for label, value in (labels or {"X": _UNKNOWN_WORD}).items()
        ]
        return Blueprint(recipe, pass_through=[unknown])


def _prepare(
    training: Training, workers: Workers, dev: DevSet | None, budget: Budget
) -> tuple[ModelFolder, Callable[[], Model], tuple[Lines, Lines], DevSet | None]:
    """The steps that need the corpus. What builds the model from their results does not hold it."""
    run, trees = _Run(training, workers, dev, budget), None
    if training.target_trees is not None:
        trees = read_trees(training.target_trees, run.corpus, run.symbols, training.binarize_trees)
        if len(trees.nodes) == 0:
            raise fault(training.target_trees, None, "the file has no trees")
    rules = run.rules(trees)
    if not any(map(len, extracted_parts(rules))):
        count = counted(len(run.corpus.lines), "pair")
        cause = f"the {count} show no word's translation; are they too few, or not cut into words?"
        cause = "check the word alignment" if training.alignment else cause
        raise ScfgjitError(f"no rule could be extracted; {cause}")
    parts = run.blueprint(trees), run.symbols, rules, [run.language_model()], run.seen_as()
    build = functools.partial(_built, run.steps, workers, budget, *parts)
    return run.folder, build, run.texts.lines, run.texts.dev


def _built(
    steps: Steps,
    workers: Workers,
    budget: Budget,
    blueprint: Blueprint,
    symbols: Symbols,
    rules: Path,
    lms: list[NgramTable],
    seen_as: dict[int, np.ndarray],
) -> Model:
    def write(path: Path) -> None:
        spill = Spill(steps.folder)
        table = Table(Role.RULES, "rules", table_limit=_TABLE_LIMIT, max_span=_DECODING_SPAN)
        threads = min(workers.threads, max(1, budget.share() // THREAD_BYTES))
        grouped, kinds = packed_rules(rules, replace(workers, threads=threads), spill)
        tables = [(table, grouped)]
        model = assemble_parts(
            blueprint, symbols, tables, lms, spill, [kinds], workers.progress, seen_as
        )
        save_model(model, path)

    columns = itertools.chain.from_iterable(itertools.chain(*lms))
    key = digest(
        VERSION, blueprint, rules.name, symbols.words.spellings.array, *columns, *seen_as.values()
    )
    path = steps.step("model", key, ".bin", write)
    lms.clear()
    return open_model(path)


def train(training: Training, workers: Workers) -> Summary:
    for path in filter(None, (training.alignment, training.lm, *training.lm_text)):
        require_file(path)
    dev = read_dev_set(training.dev_source, training.dev_targets)
    with Budget(training.memory).watched() as budget:
        return _train(training, workers, dev, budget)


def _train(training: Training, workers: Workers, dev: DevSet | None, budget: Budget) -> Summary:
    folder, build, lines, dev = _prepare(training, workers, dev, budget)
    if dev is None and training.tuning.iterations:
        _log.info("there is no dev set, so the weights stay untuned")
    model = build()
    if training.enrich:
        enrichment = Enrichment(max_length=min(training.max_length, MAX_LENGTH))
        model = folder.enriched(model, *lines, enrichment, budget)
    model = folder.with_learned_glue(model, *lines)
    if training.quantize:
        with Spill(folder.steps.folder).file() as file:
            model = model.quantized(file)
    return folder.finish(model, dev, training.tuning)
