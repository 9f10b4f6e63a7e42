"""A model folder in the making: the last steps, which `train` and `enrich` share."""

from __future__ import annotations

import collections
import functools
import json
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from scfgjit.core.errors import file_error
from scfgjit.core.mapped import release_all
from scfgjit.core.recipe import Role
from scfgjit.decoding.loading import COMPILED_NAME
from scfgjit.formats.archive import VERSION
from scfgjit.formats.io.files import PathLike, read_parallel, write_text
from scfgjit.formats.lattices import read_lattice_set
from scfgjit.jobs.memory import MB, Budget, return_freed_memory
from scfgjit.jobs.workers import Workers
from scfgjit.model.digests import digest, input_digest, model_digest
from scfgjit.model.model import Model
from scfgjit.model.spill import Spill
from scfgjit.model.storage import open_model, save_model
from scfgjit.search.bilingual.parser import Outcome, outcome_report
from scfgjit.text.corpus_warnings import share_seen
from scfgjit.text.numbered import Lines
from scfgjit.training.enrich.itg import learn_abc, with_abc_probabilities
from scfgjit.training.enrich.pipeline import stages
from scfgjit.training.settings import Enrichment, Tuning, check_dev_set
from scfgjit.training.steps import Steps
from scfgjit.training.tuning.loop import Tuned, tune

_LEAKED = 0.2  # of a dev set
_EM_BYTES = 70  # for a rule, while pairs are parsed
_PARSER_BYTES = 250 * MB  # a thread's chart, and the rules that it has unpacked
_log = logging.getLogger("scfgjit")


class DevSet(NamedTuple):
    lines: list[str]
    references: list[list[str]]

    def warn_if_seen(self, source: Lines, target: Lines) -> None:
        """`target` includes the text of the language model."""
        for side, share in (
            ("source", share_seen(self.lines, source)),
            ("reference", max(share_seen(lines, target) for lines in self.references)),
        ):
            if share >= _LEAKED:
                return _log.warning(
                    f"dev set: {share:.0%} of its {side} is in the training text, so its "
                    "BLEU is inflated and the weights will overfit; hold it out"
                )


def read_dev_set(
    source: PathLike | None, targets: Sequence[PathLike], has_lattices: bool = False
) -> DevSet | None:
    check_dev_set(source, targets)
    if source is None:
        return None
    lines, *references = (read_lattice_set if has_lattices else read_parallel)(source, *targets)
    return DevSet(lines, references)


@dataclass
class Summary:
    seconds: dict[str, float | None]  # per step; None if it was kept
    facts: dict[str, str] = field(default_factory=dict)
    tuned: Tuned | None = None

    def lines(self) -> list[str]:
        times = (
            f"{step} {'kept' if s is None else f'{s:.1f} s'}" for step, s in self.seconds.items()
        )
        lines = [
            *(f"{name}: {fact}" for name, fact in self.facts.items()),
            f"steps: {', '.join(times)}",
        ]
        if tuned := self.tuned:
            lines.append(f"dev {tuned.metric}: {tuned.bleu:.2f}, from {tuned.first_bleu:.2f}")
        return lines


class ModelFolder:
    def __init__(self, path: PathLike, workers: Workers, keep: PathLike | None = None) -> None:
        """`keep` is a model that must not be replaced."""
        self._file, self._workers = Path(path, COMPILED_NAME), workers
        if keep is not None and self._file.exists() and self._file.samefile(keep):
            raise file_error(path, None, "the result would replace the model that it is made from")
        self.steps = Steps(Path(path, "steps"))
        self.summary = Summary(self.steps.seconds)

    def _stored(self, name: str, key: str, build: Callable[[Spill], Model]) -> Model:
        """A model that is mapped from a file holds no memory of its own, and survives a kill."""

        def write(path: Path) -> None:
            save_model(build(Spill(self.steps.folder)), path)

        release_all()
        return_freed_memory()
        path = self.steps.step(name, digest(VERSION, key), ".bin", write)
        return_freed_memory()
        return open_model(path)

    def enrich(
        self, model: Model, source: Lines, target: Lines, enrichment: Enrichment, budget: Budget
    ) -> Model:
        if len(model.grammar.origin):
            model = self._stored("whole", model_digest(model), model.made_whole)
        shared = _EM_BYTES * len(model.rules)
        threads = (budget.share(shared + _PARSER_BYTES) - shared) // _PARSER_BYTES
        workers = replace(self._workers, threads=min(self._workers.threads, threads))
        steps = stages(model, source, target, enrichment, workers, self.steps)
        (last,) = collections.deque(steps, maxlen=1)
        if 2 * (parsed := int((last.outcomes == Outcome.PARSED).sum())) < len(last.outcomes):
            _log.warning(
                f"the model parses only {parsed:,} of {len(last.outcomes):,} pairs, so EM takes "
                "most rules for unused; is this its training text, with its case and tokenisation?"
            )
        self.summary.facts["EM"] = outcome_report(last.outcomes)
        self.summary.facts["new rules"] = f"{len(last.new_rules):,}"
        return self._stored("enriched", digest(model_digest(model), last.key), last.model)

    def learn_glue(self, model: Model, source: Lines, target: Lines) -> Model:
        if model.recipe.limits.glue != "abc" or model.recipe.has_own_glue():
            return model
        logs = learn_abc(model.recipe, source, target, self._workers, self.steps)
        build = functools.partial(with_abc_probabilities, model, logs)
        return self._stored("glued", digest(model_digest(model), logs), build)

    def finish(self, model: Model, dev: DevSet | None, tuning: Tuning) -> Summary:
        """Tune the model if there is a dev set, and save it."""
        if dev is not None:

            def write(path: Path) -> None:
                (lists := path.with_suffix(".lists")).mkdir(exist_ok=True)  # until `remove_unused`
                tuned = tune(model, *dev, tuning, self._workers, lists)
                write_text(path, json.dumps(tuned._asdict()))

            key = digest(model_digest(model), input_digest(dev.lines), dev.references, tuning)
            path = self.steps.step("tuning", key, ".json", write)
            self.summary.tuned = Tuned(**json.loads(path.read_bytes()))
            if self.steps.seconds["tuning"] is None:  # a kept result is no better than it was
                for warning in self.summary.tuned.warnings:
                    _log.warning(warning)
            release_all()
            return_freed_memory()
            model = model.adjusted(self.summary.tuned.weights, model.recipe.limits)
        save_model(model, self._file)
        self.steps.remove_unused()
        count = sum(table.size for table in model.recipe.tables if table.role == Role.RULES)
        self.summary.facts["rules"] = f"{count:,}"
        return self.summary
