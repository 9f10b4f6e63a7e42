"""The steps of training, from a parallel text to a tuned model."""

from __future__ import annotations

import functools
import itertools
import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.core.ngram_table import NgramTable
from scfgjit.core.ragged import Ragged
from scfgjit.core.recipe import Role, Table
from scfgjit.core.rule_table import Symbols
from scfgjit.extraction.links import read_links
from scfgjit.extraction.scoring import RARITIES, SCORES
from scfgjit.extraction.trees import Trees, read_trees
from scfgjit.formats.archive import VERSION
from scfgjit.formats.configs.blueprint import Blueprint
from scfgjit.formats.io.files import require_file
from scfgjit.formats.lm.arpa import read_lm
from scfgjit.jobs.memory import Budget
from scfgjit.jobs.workers import Workers
from scfgjit.model.assembly import assemble_parts
from scfgjit.model.digests import digest
from scfgjit.model.model import Model
from scfgjit.model.spill import Spill
from scfgjit.model.storage import open_model, save_model
from scfgjit.search.bilingual.settings import MAX_LENGTH
from scfgjit.text.corpus_warnings import counted
from scfgjit.text.numbered import Lines
from scfgjit.training.alignment.rounds import METHOD, align, stored_links
from scfgjit.training.alignment.stems import as_stems
from scfgjit.training.blueprints import blueprint_for
from scfgjit.training.disk import disk_needed, require_disk
from scfgjit.training.features.classes import word_classes
from scfgjit.training.features.ideas import ideas_for
from scfgjit.training.features.letters import LetterFeatures
from scfgjit.training.features.rule_features import RuleFeatures, ShapeFeatures
from scfgjit.training.features.topics import TopicFeatures
from scfgjit.training.folder import DevSet, ModelFolder, Summary, read_dev_set
from scfgjit.training.lm.kneser_ney import estimate_lm, estimated_lm
from scfgjit.training.packing import THREAD_BYTES, packed_rules
from scfgjit.training.placeholder_links import with_pins
from scfgjit.training.rules import Job, Plan, Size, extracted_parts
from scfgjit.training.settings import (
    IDEAS,
    MANY_WORDS,
    SHORT_SPAN,
    Enrichment,
    Extraction,
    Training,
)
from scfgjit.training.steps import Steps
from scfgjit.training.texts import read_texts

_CLASSES, _CLASS_ORDER = 200, 6
_FOR_MANY_WORDS = 0, 0, 1, 1, 2  # the class LM's --lm-prune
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
        self.ideas = ideas_for(training, self.texts)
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
        if self.ideas:
            self.folder.summary.facts["with"] = ", ".join(own for own in IDEAS if own in self.ideas)

    def _aligned(self, name: str, texts: tuple[Ragged, Ragged]) -> Ragged:
        def write(path: Path) -> None:
            align(texts, self.training.symmetrize, path, self.workers, self.budget)

        key = digest(self.corpus_key, self.training.symmetrize, METHOD)
        links = stored_links(self.steps.step(name, key, ".bin", write))
        return with_pins(links, self.texts.raw.pins) if self.texts.raw else links

    def links(self) -> Ragged:
        """For one copy of the corpus after another, if there are several alignments."""
        if self.training.alignment:
            return read_links(self.training.alignment, self.corpus)
        links = self._aligned("alignment", texts := (self.corpus.source, self.corpus.target))
        if "stems" not in self.ideas:
            return links
        return Ragged.concatenate(
            [links, self._aligned("stems", as_stems(texts, self.symbols.words))]
        )

    def _job(self) -> Job:
        links, corpus, origins = self.links(), self.corpus, self.texts.origins
        if (copies := len(links) // len(corpus.source)) > 1:
            source, target = (
                Ragged.concatenate([own] * copies) for own in (corpus.source, corpus.target)
            )
            corpus = replace(corpus, source=source, target=target)
        rarities = RARITIES * ("counts" in self.ideas)
        names, origins = [*SCORES, *rarities], origins if "origins" in self.ideas else None
        if origins is not None:
            names += [f"Corpus{number + 1}" for number in range(origins.max() + 1)]
            origins = np.tile(origins, copies)
        features = self.symbols.features.intern_all(names)
        return Job(
            corpus, links, features, self.workers, origins, copies, len(rarities),
            counts_places="places" in self.ideas,
        )  # fmt: skip

    def _limits(self) -> Extraction:
        """Long phrases of subwords are many, and never recur."""
        limits, raw = self.training.extraction, self.texts.raw
        limits = replace(limits, min_gap=limits.gap_for("places" in self.ideas))
        if limits.max_span is None and raw and raw.recipe.target.splits_words:
            return replace(limits, max_span=SHORT_SPAN)
        return replace(limits, max_span=limits.span_for(len(self.corpus.target.values)))

    def _require_disk(self, sizes: list[Size], is_counted: bool, is_quiet: bool) -> None:
        training = self.training
        words = 0 if training.alignment else len(self.corpus.source.values)
        lm_words = 0 if training.lm else len(self.texts.lm_text.values)
        needed = disk_needed(sizes, is_counted, words, lm_words, training.order)
        require_disk(self.steps.folder, needed, is_quiet)

    def rules(self, trees: Trees | None) -> Path:
        limits, is_counted = self._limits(), self.steps.has_any("rules")
        if self.training.alignment is None:
            self._require_disk([Size.guessed(self.corpus, trees, limits)], is_counted, False)
        job = self._job()
        (label,) = self.symbols.labels.intern_all(["X" if trees is None else "(phrase)"])
        shapes = [] if trees is None else [trees.starts, trees.nodes, self.symbols.labels.strings()]
        counting = job.features, job.rarities, job.origins, *["places"] * job.counts_places
        key = digest(self.corpus_key, job.links, limits, *counting, *shapes)

        def write(path: Path) -> None:
            plan = Plan(job, trees, limits, label)
            self._require_disk(plan.sizes, False, self.training.alignment is None)
            unfinished = self.steps.place("rules", key, ".unfinished")
            plan.run(unfinished, self.budget.share(max(size.memory for size in plan.sizes)))
            unfinished.rename(path)

        return self.steps.step("rules", key, "", write)

    def added_features(self) -> list[RuleFeatures]:
        symbols, source, target = self.symbols, self.corpus.source, self.corpus.target
        makers: dict[str, Callable[[], RuleFeatures]] = {
            "shapes": lambda: ShapeFeatures.of(symbols),
            "letters": lambda: LetterFeatures.of(symbols, source, target),
            "topics": lambda: TopicFeatures.of(symbols, self.texts.topic_odds),
        }
        return [make() for idea, make in makers.items() if idea in self.ideas]

    def _estimated(
        self, name: str, seen_as: np.ndarray, order: int, prune: tuple[int, ...]
    ) -> NgramTable:
        text = self.texts.lm_text

        def write(path: Path) -> None:
            renumbered = Ragged(text.starts, seen_as[text.values])
            estimate_lm(renumbered, order, path, self.budget.share(), prune, self.workers.progress)

        return estimated_lm(
            self.steps.step(name, digest(order, prune, text, seen_as), "", write), order
        )

    def _without_joiners(self) -> np.ndarray:
        from scfgjit.text.raw.joiners import bare

        others = np.array(self.symbols.words.find_all(map(bare, self.symbols.words.strings())))
        return np.where(others < 0, np.arange(len(others)), others)

    def language_models(self) -> tuple[list[NgramTable], dict[int, np.ndarray]]:
        """And for some of them, the word that they see in place of each."""
        training, words, seen_as = self.training, self.symbols.words, dict[int, np.ndarray]()
        numbers = np.zeros(0, np.int32)
        if training.lm is None or "classes" in self.ideas:
            numbers = np.array(words.intern_all(self.texts.lm_words.strings()), np.int32)
        if training.lm is None:
            lms = [self._estimated("lm", numbers, training.order, tuple(training.lm_prune))]
        else:
            lms = [read_lm(training.lm, words)]
            seen_as |= {0: self._without_joiners()} if self.texts.raw else {}
        if "classes" in self.ideas:
            heads = numbers[word_classes(self.texts.lm_text, _CLASSES)]
            is_long = len(self.texts.lm_text.values) > MANY_WORDS
            lms.append(self._estimated("classes", heads, _CLASS_ORDER, _FOR_MANY_WORDS * is_long))
            seen_as[1] = np.arange(len(words))
            seen_as[1][numbers[: len(heads)]] = heads
        return lms, seen_as


def _prepare(
    training: Training, workers: Workers, dev: DevSet | None, budget: Budget
) -> tuple[ModelFolder, Callable[[], Model], tuple[Lines, Lines], DevSet | None]:
    """The steps that need the corpus. What builds the model from their results does not hold it."""
    run, trees = _Run(training, workers, dev, budget), None
    if training.target_trees is not None:
        trees = read_trees(training.target_trees, run.corpus, run.symbols, training.binarize_trees)
        if len(trees.nodes) == 0:
            raise file_error(training.target_trees, None, "the file has no trees")
    rules = run.rules(trees)
    if not any(map(len, extracted_parts(rules))):
        count = counted(len(run.corpus.lines), "pair")
        cause = f"the {count} show no word's translation; are they too few, or not cut into words?"
        cause = "check the word alignment" if training.alignment else cause
        raise ScfgjitError(f"no rule could be extracted; {cause}")
    blueprint = blueprint_for(training, run.texts, run.symbols, trees, run.ideas)
    parts = blueprint, run.symbols, rules, run.added_features(), *run.language_models()
    build = functools.partial(_built, run.steps, workers, budget, *parts)
    return run.folder, build, run.texts.lines, run.texts.dev


def _built(
    steps: Steps,
    workers: Workers,
    budget: Budget,
    blueprint: Blueprint,
    symbols: Symbols,
    rules: Path,
    added: list[RuleFeatures],
    lms: list[NgramTable],
    seen_as: dict[int, np.ndarray],
) -> Model:
    def write(path: Path) -> None:
        spill = Spill(steps.folder)
        table = Table(Role.RULES, "rules", table_limit=_TABLE_LIMIT, max_span=_DECODING_SPAN)
        threads = min(workers.threads, max(1, budget.share() // THREAD_BYTES))
        grouped, kinds = packed_rules(rules, replace(workers, threads=threads), spill, added)
        tables = [(table, grouped)]
        model = assemble_parts(
            blueprint, symbols, tables, lms, spill, [kinds], workers.progress, seen_as
        )
        save_model(model, path)

    columns = itertools.chain.from_iterable(itertools.chain(*lms))
    names = (own.spellings.array for own in (symbols.words, symbols.features))
    key = digest(VERSION, blueprint, rules.name, *names, *columns, *seen_as.values())
    path = steps.step("model", key, ".bin", write)
    lms.clear()  # tuning needs the memory
    added.clear()
    return open_model(path)


def train(training: Training, workers: Workers) -> Summary:
    for path in filter(None, (training.alignment, training.lm, *training.lm_text)):
        require_file(path)
    dev = read_dev_set(training.dev_source, training.dev_targets, training.tuning.lattice)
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
