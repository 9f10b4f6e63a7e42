"""Finish a model in its output folder: the last steps, which `train` and `enrich` share.

Those steps are enrichment by EM, learning the glue rules' probabilities, tuning and saving. The
folder ends up with the compiled model and a record of the run (`summary.py`). Until then, and
afterwards if the user asks for it, `steps/` holds results for a rerun to reuse.
"""

from __future__ import annotations

import collections
import contextlib
import functools
import json
import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import filelock

from scfgjit.core.errors import file_error
from scfgjit.core.mapped import release_all_pages
from scfgjit.core.recipe import Role
from scfgjit.decoding.learning import realign_learned_pairs, rescue_embedded_pairs
from scfgjit.formats.archive import VERSION
from scfgjit.formats.io.files import PathLike, open_error, write_text
from scfgjit.formats.model_folder import COMPILED_NAME
from scfgjit.jobs.memory import MB, Budget, return_freed_memory
from scfgjit.jobs.workers import Workers
from scfgjit.model.digests import digest, input_digest, model_digest
from scfgjit.model.model import Model
from scfgjit.model.spill import Spill
from scfgjit.model.storage import open_model, save_model
from scfgjit.search.bilingual.parser import Outcome, outcome_report
from scfgjit.text.numbered import Lines
from scfgjit.tm.weights import with_learned_weights
from scfgjit.training.dev_set import DevSet
from scfgjit.training.enrich.itg import learn_abc, with_abc_probabilities
from scfgjit.training.enrich.pipeline import enrichment_stages
from scfgjit.training.settings import Enrichment, Tuning
from scfgjit.training.steps import Steps, remove_steps
from scfgjit.training.summary import Summary, noting_warnings, recall_run, record_run
from scfgjit.training.tuning.loop import Tuned, tune

if TYPE_CHECKING:
    from scfgjit.training.neural.step import NetworkStep

_STEPS_NAME = "steps"
_LOCK_NAME = "training.lock"
_EM_BYTES_PER_RULE = 70  # of memory that all threads share, while pairs are parsed
_PARSER_BYTES = 250 * MB  # for each thread: its chart, and the rules that it has unpacked
_log = logging.getLogger("scfgjit")

# The names under which a model folder stores the fields of `Tuned`.
_TUNED_KEYS = ("weights", "bleu", "first_bleu", "metric", "warnings", "beam")


@contextlib.contextmanager
def _holding(folder: PathLike) -> Iterator[None]:
    """Make the model folder, and keep other runs out of it. A run that fails leaves no empty one.

    The system frees the lock when its process ends, so a leftover lock file does no harm.
    """
    new_folders = [path for path in (Path(folder), *Path(folder).parents) if not path.exists()]
    lock_path = Path(folder, _LOCK_NAME)
    lock = filelock.FileLock(lock_path, timeout=0)
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise file_error(folder, None, "another run is training into this folder") from None
    except OSError as error:
        raise open_error(folder, error) from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # Windows cannot remove it yet, but `release` does.
            lock_path.unlink()
        lock.release()
        with contextlib.suppress(OSError):
            for path in new_folders:
                path.rmdir()


def run_unless_done(
    run: Callable[[], Summary], folder: PathLike, inputs: str, keep_steps: bool
) -> Summary:
    """Call `run` to make the folder's model, unless an earlier run made it from the same inputs.

    `inputs` is a hash of all that the model depends on. With `keep_steps`, the steps' results are
    wanted too, so `run` is always called. Otherwise they are removed once the model is there.
    """
    model_path = Path(folder, COMPILED_NAME)
    with _holding(folder):
        summary = None if keep_steps else recall_run(model_path, inputs)
        if summary is None:
            with noting_warnings() as warnings:
                summary = run()
            record_run(model_path, inputs, summary, warnings)
        if not keep_steps:
            remove_steps(Path(folder, _STEPS_NAME))
    return summary


class ModelFolder:
    """The output folder of a run, with the stored results of its steps and its summary so far."""

    def __init__(
        self, path: PathLike, workers: Workers, input_model: PathLike | None = None
    ) -> None:
        """Make the folder. It is refused if its model would overwrite the file `input_model`."""
        self._model_path = Path(path, COMPILED_NAME)
        self._workers = workers
        if input_model and self._model_path.exists() and self._model_path.samefile(input_model):
            raise file_error(path, None, "the result would replace the model that it is made from")
        self.steps = Steps(Path(path, _STEPS_NAME))
        self.summary = Summary(self.steps.seconds)

    def _model_step(self, name: str, key: str, build: Callable[[Spill], Model]) -> Model:
        """Build and save a model as a step, and return it mapped from its file.

        `key` is a hash of the step's inputs, and `build` gets a `Spill` for its temporary files.
        The system can page out a memory-mapped model, and a rerun can reuse its file.
        """

        def write(path: Path) -> None:
            save_model(build(Spill(self.steps.folder)), path)

        release_all_pages()
        return_freed_memory()
        path = self.steps.run(name, digest(VERSION, key), ".bin", write)
        return_freed_memory()
        return open_model(path)

    def enrich(
        self, model: Model, source: Lines, target: Lines, enrichment: Enrichment, budget: Budget
    ) -> Model:
        """Return the model with its rules re-estimated by EM on the pairs, and new rules added."""
        # In a reduced model, rules are cut into smaller pieces that are cheaper to parse with, and
        # `origin` maps the pieces back. EM needs the original, whole rules.
        if len(model.grammar.origin):
            model = self._model_step("whole", model_digest(model), model.with_whole_rules)
        shared_bytes = _EM_BYTES_PER_RULE * len(model.rules)
        available_bytes = budget.share(minimum=shared_bytes + _PARSER_BYTES)
        max_threads = (available_bytes - shared_bytes) // _PARSER_BYTES
        workers = replace(self._workers, threads=min(self._workers.threads, max_threads))
        # The deque runs all the stages, and lets go of each but the last.
        (last_stage,) = collections.deque(
            enrichment_stages(model, source, target, enrichment, workers, self.steps), maxlen=1
        )
        outcomes = last_stage.outcomes
        parsed = int((outcomes == Outcome.PARSED).sum())
        if 2 * parsed < len(outcomes):
            _log.warning(
                f"the model parses only {parsed:,} of {len(outcomes):,} pairs, so EM takes "
                "most rules for unused; is this its training text, with its case and tokenisation?"
            )
        self.summary.facts["EM"] = outcome_report(outcomes)
        self.summary.facts["new rules"] = f"{len(last_stage.new_rules):,}"
        key = digest(model_digest(model), last_stage.key)
        return self._model_step("enriched", key, last_stage.model)

    def learn_glue(self, model: Model, source: Lines, target: Lines) -> Model:
        """Return the model with probabilities for its ABC glue, learned from the pairs.

        ABC glue (Chung, Fang & Gildea 2011) joins partial translations in straight or inverted
        order. A model with other glue, or with a glue grammar of its own, is returned as it is.
        """
        if model.recipe.limits.glue != "abc" or model.recipe.has_glue_grammar():
            return model
        log_probabilities = learn_abc(model.recipe, source, target, self._workers, self.steps)
        build = functools.partial(with_abc_probabilities, model, log_probabilities)
        return self._model_step("glued", digest(model_digest(model), log_probabilities), build)

    def _tune(self, model: Model, dev: DevSet, tuning: Tuning) -> Tuned:
        """Tune the model's weights as a step, and return the result."""

        def write(path: Path) -> None:
            # Each iteration's k-best lists are kept for a resumed run, until `remove_unused`.
            lists_folder = path.with_suffix(".lists")
            lists_folder.mkdir(exist_ok=True)
            arguments = model, dev.lines, dev.references, tuning, self._workers, lists_folder
            result = tune(*arguments, chooses_beam=tuning.iterations > 0)
            write_text(path, json.dumps(dict(zip(_TUNED_KEYS, result))))

        key = digest(model_digest(model), input_digest(dev.lines), dev.references, tuning)
        path = self.steps.run("tuning", key, ".json", write)
        stored = json.loads(path.read_bytes())
        tuned = Tuned(*(stored[name] for name in _TUNED_KEYS))
        was_reused = self.steps.seconds["tuning"] is None
        if was_reused:  # tuning did not run, so its warnings have not been logged this time
            for warning in tuned.warnings:
                _log.warning(warning)
        return tuned

    def finish(
        self,
        model: Model,
        dev: DevSet | None,
        tuning: Tuning,
        network_step: NetworkStep | None = None,
    ) -> Summary:
        """Tune the model if there is a dev set, save it, and return the run's summary."""
        if network_step and dev is None:
            _log.warning("the neural rescorer is left out, as there is no dev set")
        if dev is not None:
            tuned = self._tune(model, dev, tuning)
            self.summary.dev_score = (
                f"dev {tuned.metric}: {tuned.dev_score:.2f}, from {tuned.starting_score:.2f}"
            )
            release_all_pages()
            return_freed_memory()
            model = model.with_weights_and_limits(tuned.weights, model.recipe.limits)
            if model.recipe.memory:
                model = replace(model, recipe=with_learned_weights(model.recipe))
            if tuned.beam:
                model = replace(model, recipe=replace(model.recipe, default_beam=tuned.beam))
                self.summary.facts["beam"] = f"{tuned.beam}, chosen on the dev set"
            if network_step:
                model = network_step.run(
                    model, dev, tuning, self.steps, self._workers, self.summary
                )
            if model.recipe.raw.text_recipe and not tuning.lattice:
                from scfgjit.training.tuning.confidence_fit import fit_confidence

                weights = fit_confidence(model, dev, self._workers.threads)
                model = replace(model, recipe=replace(model.recipe, confidence_weights=weights))
        rescue_embedded_pairs(self._model_path)
        save_model(model, self._model_path)
        realign_learned_pairs(self._model_path)
        self.steps.remove_unused()
        rule_count = sum(
            table.rule_count for table in model.recipe.tables if table.role == Role.RULES
        )
        self.summary.facts["rules"] = f"{rule_count:,}"
        return self.summary
