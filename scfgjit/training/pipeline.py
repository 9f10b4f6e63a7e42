"""Run the steps of training in order, from a parallel text to a tuned model.

    read the texts -> align -> extract and score rules -> estimate the LMs -> build the model
    with its translation memory -> enrich it, if asked -> tune

Each costly step keeps its result in the model folder under a hash of its inputs (`steps.py`), so a
run that was cut off resumes. The optional features (`features/`) are additions to Moses'
plain model, which `--without` turns off; each step calls a hook of theirs. `train` is the entry
point, for both the command and `scfgjit.train`.
"""

from __future__ import annotations

import functools
import itertools
import logging
import os
import uuid
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from scfgjit import neural
from scfgjit.alignment.placeholder_links import force_placeholder_links
from scfgjit.alignment.rounds import ALIGNER_VERSION, align, load_links
from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.core.ngram_table import NgramTable
from scfgjit.core.ragged import Ragged
from scfgjit.core.recipe import DEFAULT_MAX_SCOPE, Role, Table
from scfgjit.core.rule_table import Symbols
from scfgjit.decoding.learning import require_same_languages
from scfgjit.extraction import pruning
from scfgjit.extraction.links import read_links
from scfgjit.extraction.scoring import LABELLING_SCORE, SCORES
from scfgjit.extraction.span_labels import label_table
from scfgjit.extraction.trees import Trees
from scfgjit.formats.archive import VERSION
from scfgjit.formats.configs.blueprint import Blueprint
from scfgjit.formats.io.files import PathLike, require_file
from scfgjit.formats.lm.arpa import read_lm
from scfgjit.formats.model_folder import COMPILED_NAME
from scfgjit.formats.pairs.apps import is_app_file, language_in_path
from scfgjit.formats.pairs.gathering import corpus_files
from scfgjit.grammar.builder import WordFeatures
from scfgjit.jobs.memory import Budget
from scfgjit.jobs.workers import Workers
from scfgjit.model.assembly import assemble_parts
from scfgjit.model.digests import digest, file_digest, input_digest
from scfgjit.model.model import Model
from scfgjit.model.spill import Spill
from scfgjit.model.storage import open_model, save_model
from scfgjit.search.bilingual.settings import MAX_LENGTH as MAX_PARSED_LENGTH
from scfgjit.text.corpus_warnings import count_with_noun
from scfgjit.text.numbered import Lines
from scfgjit.tm.stored import StoredMemory
from scfgjit.training.blueprints import blueprint_for
from scfgjit.training.dev_set import DevSet, read_dev_set
from scfgjit.training.disk import disk_needed, require_disk
from scfgjit.training.features.base import FeatureContext
from scfgjit.training.features.rule_features import RuleFeatures
from scfgjit.training.features.selection import choose_features
from scfgjit.training.features.user_features import with_user_features
from scfgjit.training.folder import ModelFolder, run_unless_done
from scfgjit.training.grammar_kinds import ExtractionMethod
from scfgjit.training.lm.kneser_ney import estimate_lm, open_estimated_lm
from scfgjit.training.packing import THREAD_BYTES, pack_rules
from scfgjit.training.pair_counts import report_pairs
from scfgjit.training.rules import ExtractionJob, ExtractionPlan, SizeForecast, extracted_parts
from scfgjit.training.settings import INPUT_FILES, SHORT_SPAN, Enrichment, Extraction, Training
from scfgjit.training.steps import Steps
from scfgjit.training.summary import Summary
from scfgjit.training.texts import read_texts

if TYPE_CHECKING:
    from scfgjit.training.neural.step import NetworkStep

# For the allowance of rules. This is the most among the languages of the Americas that were tried,
# as an LM over subwords takes much of the room in a model.
_SUBWORDS_PER_WORD = 7
_log = logging.getLogger("scfgjit")


class _TrainingRun:
    """One run of training, up to the point where the corpus is not needed any more.

    Making it reads the texts, chooses the optional features and opens the model folder.
    """

    def __init__(
        self,
        training: Training,
        workers: Workers,
        dev: DevSet | None = None,
        budget: Budget | None = None,
    ) -> None:
        self.training = training
        self.kind = training.grammar_kind
        self.workers = workers
        self.budget = budget or Budget(training.memory)
        # A missing parser should be reported before the texts have taken minutes to read.
        self._parser = None
        if training.parser:
            from scfgjit.training.syntax.spacy_parser import load_pipeline

            self._parser = load_pipeline(training.parser)
        self.symbols = Symbols()
        self.texts = read_texts(training, self.symbols.words, dev, workers)
        self.corpus = self.texts.corpus
        self.features = choose_features(FeatureContext(training, self.texts, self.symbols))
        self.corpus_key = digest(
            self.corpus.source,
            self.corpus.target,
            self.corpus.lines,
            self.corpus.line_count,
            self.symbols.words.spellings.array,
        )
        if self.texts.raw:
            require_same_languages(Path(training.output, COMPILED_NAME), self.texts.raw.languages)
        self.folder = ModelFolder(training.output, workers)
        self.steps = self.folder.steps
        self._first_alignment: Ragged | None = None  # once the rules have been extracted

    def target_trees(self) -> Trees | None:
        """Read the parse trees of the target side, if the grammar is made from trees."""
        if not self.kind.traits.uses_trees:
            return None
        # This brings in `regex`, which a Hiero model of tokenised text does not need.
        from scfgjit.training.syntax.target_trees import target_trees

        return target_trees(
            self.training, self.texts, self.symbols, self.steps, self.workers, self._parser
        )

    def _align(self, step_name: str, sides: tuple[Ragged, Ragged]) -> Ragged:
        """Align a source and a target text as a step, and return each pair's links."""

        def write(path: Path) -> None:
            align(sides, self.training.symmetrize, path, self.workers, self.budget)

        key = digest(self.corpus_key, self.training.symmetrize, ALIGNER_VERSION)
        links = load_links(self.steps.run(step_name, key, ".bin", write))
        if self.texts.raw is None:
            return links
        # In raw text, placeholder tokens stand for numbers, URLs and the like, which are copied.
        return force_placeholder_links(links, self.texts.raw.placeholder_links)

    def links(self) -> Ragged:
        """Read or compute the word alignment, and return a row of links for each pair.

        If optional features add further alignments of the corpus, their rows follow.
        """
        if self.training.alignment:
            return read_links(self.training.alignment, self.corpus)
        alignments = [self._align("alignment", (self.corpus.source, self.corpus.target))]
        for feature in self.features:
            if (sides := feature.extra_text_to_align()) is not None:
                alignments.append(self._align(feature.name, sides))
        return alignments[0] if len(alignments) == 1 else Ragged.concatenate(alignments)

    def _max_rules(self) -> int | None:
        """Return about how many rules pruning keeps for this corpus, or None without pruning."""
        if not self.training.extraction.prune:
            return None
        words = len(self.corpus.target.values)
        if self.texts.raw and self.texts.raw.recipe.target.uses_subwords:
            words //= _SUBWORDS_PER_WORD
        return pruning.rule_budget(words)

    def _extraction_job(self) -> ExtractionJob:
        """Align the corpus, and return it with the options for counting and scoring its rules."""
        links = self.links()
        corpus = self.corpus
        self._first_alignment = links.row_range(0, len(corpus.source))
        alignment_count = len(links) // len(corpus.source)
        if alignment_count > 1:  # repeat the corpus, so that each alignment has a copy of it
            corpus = replace(
                corpus,
                source=Ragged.concatenate([corpus.source] * alignment_count),
                target=Ragged.concatenate([corpus.target] * alignment_count),
            )
        feature_ids = self.symbols.features.intern_all(SCORES)
        job = ExtractionJob(
            corpus,
            links,
            feature_ids,
            self.workers,
            alignment_count=alignment_count,
            max_rules=self._max_rules(),
        )
        for feature in self.features:
            job = feature.extend_extraction(job)
        return job

    def _with_span_labels(
        self, job: ExtractionJob, trees: Trees, limits: Extraction, other_label: int
    ) -> ExtractionJob:
        """Return the job for SAMT rules. `other_label` is for spans that get none from a tree."""
        max_span = min(limits.max_span or 0, self.training.max_length)
        return replace(
            job,
            feature_ids=job.feature_ids + self.symbols.features.intern_all([LABELLING_SCORE]),
            span_labels=label_table(trees, max_span, self.symbols.labels, other_label),
        )

    def _limits_with_span(self) -> Extraction:
        """Return the limits on extracted rules, with `max_span` settled for this corpus."""
        limits = self.training.extraction
        raw = self.texts.raw
        if self.kind.traits.method == ExtractionMethod.GHKM:
            limits = replace(limits, max_span=None)  # so another span limit reuses the rules
        if limits.max_span is None and raw and raw.recipe.target.uses_subwords:
            # Long phrases of subwords are many, and never recur.
            return replace(limits, max_span=SHORT_SPAN)
        return replace(limits, max_span=limits.max_span_for(len(self.corpus.target.values)))

    def _require_disk(self, sizes: list[SizeForecast], *, has_rules: bool, is_quiet: bool) -> None:
        """Raise an error if the disk has too little room for the whole run."""
        training = self.training
        words_to_align = 0 if training.alignment else len(self.corpus.source.values)
        lm_words = 0 if training.lm else len(self.texts.lm_text.values)
        needed = disk_needed(sizes, has_rules, words_to_align, lm_words, training.order)
        require_disk(self.steps.folder, needed, is_quiet)

    def extract_rules(self, trees: Trees | None) -> Path:
        """Align the corpus, extract and score its rules, and return the folder that holds them."""
        limits = self._limits_with_span()
        must_align = self.training.alignment is None
        if must_align:  # aligning takes long, so the disk is checked first, by a rough guess
            guess = SizeForecast.guess(self.corpus, self.kind, limits, self._max_rules())
            self._require_disk([guess], has_rules=self.steps.has_any("rules"), is_quiet=False)
        job = self._extraction_job()
        self._summarise(job.links, trees)
        limits = replace(limits, min_gap=limits.min_gap_for(job.counts_places))
        (label,) = self.symbols.labels.intern_all([self.kind.traits.phrase_label])
        if trees is not None and self.kind.traits.labels_spans:
            job = self._with_span_labels(job, trees, limits, label)
        tree_inputs: list[object] = []
        if trees is not None:
            tree_inputs = [trees.starts, trees.nodes, self.symbols.labels.strings()]
        key = digest(self.corpus_key, job.links, limits, *job.counting_options(), *tree_inputs)

        def write(path: Path) -> None:
            plan = ExtractionPlan(job, trees, limits, label, self.kind)
            self._require_disk(plan.sizes, has_rules=False, is_quiet=must_align)
            unfinished = self.steps.result_path("rules", key, ".unfinished")
            thread_bytes = max(size.thread_bytes for size in plan.sizes)
            plan.run(unfinished, memory=self.budget.share(minimum=thread_bytes))
            unfinished.rename(path)

        folder = self.steps.run("rules", key, suffix="", write=write)
        self._require_rules(folder)
        return folder

    def _require_rules(self, folder: Path) -> None:
        """Raise an error that names the likely cause, if extraction has found no rule."""
        if any(len(part) for part in extracted_parts(folder)):
            return
        if self.training.alignment:
            cause = "check the word alignment"
        else:
            pairs = count_with_noun(len(self.corpus.lines), "pair")
            cause = (
                f"the {pairs} show no word's translation; are they too few, or not cut into words?"
            )
        raise ScfgjitError(f"no rule could be extracted; {cause}")

    def _summarise(self, links: Ragged, trees: Trees | None) -> None:
        """Put the counts of pairs and the names of the optional features into the summary."""
        facts = self.folder.summary.facts
        facts["pairs"] = report_pairs(self.training, self.corpus, links, trees)
        if self.features:
            facts["with"] = ", ".join(feature.name for feature in self.features)

    def rule_features(self) -> list[RuleFeatures]:
        """Return the groups of feature values that the optional features add to each rule."""
        groups = (feature.rule_features() for feature in self.features)
        return [group for group in groups if group is not None]

    def word_features(self) -> WordFeatures | None:
        """Return the features that the model computes from a rule's target words, if it has any."""
        return next(filter(None, (feature.word_features() for feature in self.features)), None)

    def _estimate_lm(
        self, step_name: str, word_ids: np.ndarray, order: int, prune: tuple[int, ...]
    ) -> NgramTable:
        """Estimate an LM as a step, on the LM text with each word w replaced by `word_ids[w]`."""
        text = self.texts.lm_text

        def write(path: Path) -> None:
            renumbered = Ragged(text.starts, word_ids[text.values])
            estimate_lm(renumbered, order, path, self.budget.share(), prune, self.workers.progress)

        key = digest(order, prune, text, word_ids)
        return open_estimated_lm(self.steps.run(step_name, key, suffix="", write=write), order)

    def _ids_without_joiners(self) -> np.ndarray:
        """Map each word id to that of its form without joiner marks, if that form has an id.

        Our tokeniser marks tokens that have no space beside them. A user's LM knows no such marks.
        """
        from scfgjit.text.raw.joiners import strip_joiners

        words = self.symbols.words
        bare_ids = np.array(words.find_all(map(strip_joiners, words.strings())))
        return np.where(bare_ids < 0, np.arange(len(bare_ids)), bare_ids)

    def language_models(self) -> tuple[list[NgramTable], dict[int, np.ndarray]]:
        """Read or estimate the main LM, and estimate those of the optional features.

        Return the LMs and their word maps. An LM that sees other words than the model's, such as
        word classes, has a map under its index: for each word id, the id that the LM sees.
        """
        training, words = self.training, self.symbols.words
        features_with_lm = [feature for feature in self.features if feature.has_extra_lm]
        word_ids = np.zeros(0, np.int32)  # for each word of the LM text, its id in the model
        if training.lm is None or features_with_lm:
            word_ids = np.array(words.intern_all(self.texts.lm_words.strings()), np.int32)
        word_maps: dict[int, np.ndarray] = {}
        if training.lm is None:
            lms = [self._estimate_lm("lm", word_ids, training.order, tuple(training.lm_prune))]
        else:
            lms = [read_lm(training.lm, words)]
            if self.texts.raw is not None:
                word_maps[0] = self._ids_without_joiners()
        for feature in features_with_lm:
            replacements, order, prune = feature.extra_lm(word_ids)
            # `replacements` is indexed by the LM text's ids, and the map by the model's ids.
            word_map = np.arange(len(words))
            word_map[word_ids[: len(replacements)]] = replacements
            word_maps[len(lms)] = word_map
            lms.append(self._estimate_lm(feature.name, replacements, order, prune))
        return lms, word_maps

    def network_step(self) -> NetworkStep | None:
        """Return the step that trains the neural rescorer, if one is wanted."""
        if not self.training.neural:
            return None
        from scfgjit.training.neural.step import NetworkStep  # It loads PyTorch.

        epochs = None if self.training.neural is True else self.training.neural
        return NetworkStep(self.corpus.source, self.corpus.target, epochs)

    def translation_memory(self, blueprint: Blueprint) -> StoredMemory | None:
        """Build the memory if the model gets one, and add its settings to the blueprint."""
        if not (self.texts.raw and self.texts.raw.approved):
            return None
        # This brings in the raw text pipeline, which tokenised text does not need.
        from scfgjit.training.memory import build_memory, with_memory_settings

        assert self._first_alignment is not None
        heuristic = self.training.symmetrize
        memory = build_memory(self.texts, self._first_alignment, self.symbols.words, heuristic)
        label = blueprint.pass_through[0][0].label  # Glue takes any label of an unknown word.
        blueprint.recipe = with_memory_settings(blueprint.recipe, memory, heuristic, label)
        self.folder.summary.facts["memory"] = count_with_noun(len(memory.pairs), "pair")
        return memory


@dataclass
class _ModelParts:
    """All that the model is built from. None of it refers to the corpus."""

    blueprint: Blueprint
    symbols: Symbols
    rules_folder: Path
    decoding_span: int  # the most source words that one of those rules may cover
    table_limit: int
    rule_features: list[RuleFeatures]
    word_features: WordFeatures | None
    lms: list[NgramTable]
    # For each LM that sees other words than the model's, such as word classes, by its index in
    # `lms`: an array that maps a word id to the id that the LM sees.
    lm_word_maps: dict[int, np.ndarray]
    is_quantized: bool  # whether the model is quantised as it is built
    memory: StoredMemory | None


class _Prepared(NamedTuple):
    """The results of the steps that need the corpus."""

    folder: ModelFolder
    parts: _ModelParts
    lines: tuple[Lines, Lines]  # source and target; empty unless a later step parses the pairs
    dev: DevSet | None  # the given one, or pairs that were held out
    network_step: NetworkStep | None


def _prepare(training: Training, workers: Workers, dev: DevSet | None, budget: Budget) -> _Prepared:
    """Run the steps that need the corpus. Its memory is freed when this function returns."""
    run = _TrainingRun(training, workers, dev, budget)
    trees = run.target_trees()
    rules_folder = run.extract_rules(trees)
    blueprint = blueprint_for(training, run.texts, run.symbols, trees, run.features)
    rule_features, word_features = run.rule_features(), run.word_features()
    lms, lm_word_maps = run.language_models()
    memory = run.translation_memory(blueprint)
    parts = _ModelParts(
        blueprint,
        run.symbols,
        rules_folder,
        training.decoding_span,
        training.grammar_kind.traits.table_limit,
        rule_features,
        word_features,
        lms,
        lm_word_maps,
        # Enrichment and the learning of glue rewrite the rules, so their model is quantised later.
        is_quantized=training.quantize and not training.parses_pairs,
        memory=memory,
    )
    return _Prepared(run.folder, parts, run.texts.lines, run.texts.dev, run.network_step())


def _model_key(parts: _ModelParts) -> str:
    """Return a hash of all that the untuned model depends on."""
    # Each LM is a sequence of orders, and each order a tuple of arrays.
    lm_columns = itertools.chain.from_iterable(itertools.chain(*parts.lms))
    return digest(
        VERSION,
        parts.blueprint,
        parts.rules_folder.name,
        parts.decoding_span,
        parts.table_limit,
        parts.is_quantized,
        parts.symbols.words.spellings.array,
        parts.symbols.features.spellings.array,
        *lm_columns,
        *parts.lm_word_maps.values(),
        *(vector.array for _, vector in (parts.memory or StoredMemory()).vectors()),
    )


def _build_model(parts: _ModelParts, steps: Steps, workers: Workers, budget: Budget) -> Model:
    """Build the untuned model as a step, and open it. This empties the large lists of `parts`."""

    def write(path: Path) -> None:
        spill = Spill(steps.folder)
        table = Table(
            Role.RULES, "rules", table_limit=parts.table_limit, max_span=parts.decoding_span
        )
        threads = min(workers.threads, max(1, budget.share() // THREAD_BYTES))
        packed = pack_rules(
            parts.rules_folder, replace(workers, threads=threads), spill, parts.rule_features
        )
        model = assemble_parts(
            parts.blueprint,
            parts.symbols,
            [(table, packed.rules)],
            parts.lms,
            spill,
            [packed.kinds],
            workers.progress,
            parts.lm_word_maps,
            packed.quantization() if parts.is_quantized else None,
            parts.word_features,
        )
        if parts.memory:
            from scfgjit.training.memory import with_memory

            model = with_memory(model, parts.memory, packed.sample)
        save_model(model, path)

    path = steps.run("model", _model_key(parts), ".bin", write)
    # Tuning needs the memory.
    parts.lms.clear()
    parts.rule_features.clear()
    parts.memory = None
    return open_model(path)


def _warn_of_high_scope(training: Training) -> None:
    """Warn that rules of a scope above 3 make decoding, and so tuning, slower."""
    scope = training.extraction.max_scope
    if scope is None or 0 < scope <= DEFAULT_MAX_SCOPE:
        return
    growth = f"up to n^{scope}" if scope else "more than n^3"
    _log.warning(
        f"with --max-scope {scope}, a rule can match n words in {growth} ways, so tuning and "
        f"decoding may be much slower than with the default of {DEFAULT_MAX_SCOPE}"
    )


def _inputs_digest(training: Training, dev: DevSet | None) -> str:
    """Return a hash of all that the finished model depends on: the settings and the files."""
    paths: dict[str, list[PathLike]] = {}
    for name in INPUT_FILES:
        given = getattr(training, name) or []
        paths[name] = [given] if isinstance(given, str | os.PathLike) else list(given)
    for name in ("pairs", "dev_pairs"):
        paths[name] = [
            file
            for path in paths[name]
            for file in (corpus_files(os.fspath(path)) if os.path.isdir(path) else [path])
        ]
    # A path can tell a file's format and its language, and makes no other difference.
    files = [
        (
            name,
            f"{Path(path).name} {language_in_path(path, training.raw)[0]}",
            file_digest(os.fspath(path)),
        )
        for name in paths
        for path in paths[name]
    ]
    if training.parser:
        from scfgjit.training.syntax.spacy_parser import load_pipeline, pipeline_digest

        files.append(("parser", "", pipeline_digest(load_pipeline(training.parser))))
    if training.rule_features:  # Nothing tells whether a function is the one of an earlier run.
        files.append(("rule_features", "", uuid.uuid4().hex))
    without_effect = {*INPUT_FILES, "output", "memory", "keep_steps"}
    settings = {name: value for name, value in vars(training).items() if name not in without_effect}
    return digest(files, settings, input_digest(dev.lines if dev else []))


def _run_steps(training: Training, workers: Workers, dev: DevSet | None) -> Summary:
    with Budget(training.memory).enforce() as budget:
        folder, parts, (source, target), dev, network_step = _prepare(
            training, workers, dev, budget
        )
        if dev is None and training.tuning.iterations:
            _log.info("there is no dev set, so the weights stay untuned")
        if dev is not None and training.tuning.iterations:
            _warn_of_high_scope(training)
        model = _build_model(parts, folder.steps, workers, budget)
        if training.enrich:
            enrichment = Enrichment(max_length=min(training.max_length, MAX_PARSED_LENGTH))
            model = folder.enrich(model, source, target, enrichment, budget)
        model = folder.learn_glue(model, source, target)
        if training.quantize and not parts.is_quantized:
            with Spill(folder.steps.folder).temporary_file() as file:
                model = model.quantized(file)
        if training.rule_features:
            model = with_user_features(model, training.rule_features, Spill(folder.steps.folder))
        return folder.finish(model, dev, training.tuning, network_step)


def train(training: Training, workers: Workers) -> Summary:
    """Train a model into the folder `training.output`, and return the summary of the run."""
    if training.neural and not neural.is_installed():
        raise ScfgjitError(f"--neural needs PyTorch; {neural.INSTALL_ADVICE}")
    for path in (training.alignment, training.target_trees, training.lm, *training.lm_text):
        if path:
            require_file(path)
    if training.dev_source and is_app_file(training.dev_source):
        raise file_error(
            training.dev_source, None, "give an app's files of both languages to --dev-pairs"
        )
    dev = read_dev_set(training.dev_source, training.dev_targets, training.tuning.lattice)
    run = functools.partial(_run_steps, training, workers, dev)
    return run_unless_done(run, training.output, _inputs_digest(training, dev), training.keep_steps)
