"""Decode a test set under a grid of search settings, and time each, for `scfgjit sweep`.

Each setting gives a *row*: a dict with the setting's values, the CPU `seconds`, the mean model
`score`, `bleu`, and the counts of the search's work. A journal on disk lets an interrupted sweep
resume. `sweep_report.py` compares the rows and formats them.
"""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import json
import os
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from scfgjit.core.recipe import Limits
from scfgjit.decoding.engine import Engine, InputOptions, Request
from scfgjit.decoding.loading import search_settings
from scfgjit.decoding.output.printing import sharing_model
from scfgjit.evaluate.metrics import bleu_metric, tokenise
from scfgjit.formats.io.files import PathLike, open_error
from scfgjit.jobs.workers import Shared, Workers
from scfgjit.model.digests import digest, input_digest, model_digest
from scfgjit.model.model import Model
from scfgjit.search.outcome import WorkCounts
from scfgjit.text import corpus_warnings

Row = dict[str, Any]

_JOURNAL_VERSION = 2  # raise it when a measurement gains a field, or the search changes


class Setting(NamedTuple):
    """One point of the grid. Each field is the flag of that name, and None is its default.

    A new value of one of the first fields makes the model sort its rules again. `grid` varies the
    first fields least often.
    """

    max_scope: int | None
    table_limit: int | None
    max_span: int | None
    threshold: float | None  # how far an edge's best derivation may trail before it is pruned
    beam: int | None

    def __str__(self) -> str:
        return ", ".join(
            f"{name.replace('_', ' ')} {value:g}"
            for name, value in self.columns().items()
            if value is not None
        )

    def columns(self) -> Row:
        """Return the fields in the order in which they are shown, with the beam first."""
        return dict(reversed(self._asdict().items()))

    def override(self, limits: Limits) -> Limits:
        """Return a model's limits, overridden by this setting's values that are not None."""
        values = {name: getattr(self, name) for name in ("max_scope", "table_limit", "max_span")}
        changes = {name: value for name, value in values.items() if value is not None}
        return dataclasses.replace(limits, **changes)


def grid(**values: Sequence[Any]) -> list[Setting]:
    """Return every distinct combination of the values, given a list for each field of `Setting`."""
    axes = (dict.fromkeys(values[name]) for name in Setting._fields)
    return [Setting(*point) for point in itertools.product(*axes)]


class Journal:
    """A file of finished measurements, which a later sweep need not repeat.

    Each line is the JSON of a key and a measurement. The key is a hash of all that the result
    depends on. Without a path, nothing is kept.
    """

    def __init__(self, path: PathLike | None) -> None:
        self._path = path
        self._measurements: dict[str, Row] = {}
        # Without a path, opening "" fails as a missing file does.
        with contextlib.suppress(FileNotFoundError), open(path or "", "rb") as file:
            for line in file:
                with contextlib.suppress(ValueError, TypeError):  # A kill can cut a line short.
                    key, measurement = json.loads(line)
                    self._measurements[key] = measurement

    def get(self, key: str) -> Row | None:
        """Return the measurement that the file had under this key when it was opened, if any."""
        return self._measurements.get(key)

    def add(self, key: str, measurement: Row) -> None:
        if self._path is None:
            return
        try:
            with open(self._path, "ab") as file:
                # The line break comes first, to end any line that was cut short.
                file.write(b"\n" + json.dumps([key, measurement]).encode())
        except OSError as error:
            raise open_error(self._path, error) from None


def tokeniser_for(model: Model) -> str:
    """Return the name of BLEU's tokeniser. A model with a target language writes raw text."""
    return "13a" if model.recipe.raw.target_language else "none"


@dataclass(frozen=True)
class _MeasuringJob:
    """What a worker needs to measure settings. It can be pickled, and so sent to a cluster.

    A worker calls it once, and gets the function that measures one setting on one thread.
    """

    model: Shared[Model]
    lines: list[str]
    references: list[list[str]]
    input_options: InputOptions

    def __call__(self) -> Callable[[Setting], Row]:
        model = self.model()
        default_limits = model.recipe.limits
        bleu = bleu_metric(self.references, tokeniser_for(model))
        tokenised_references = [tokenise(bleu, lines) for lines in self.references]
        # Warm up, or the first setting would pay for loading the kernels and the model's pages.
        warm_up = Request(search_settings(beam=1), self.input_options)
        list(Engine(model).decode_all(self.lines, warm_up))

        def measure(setting: Setting) -> Row:
            # Start from the previous setting's model, whose sorted lists of rules may still hold.
            nonlocal model
            model = model.with_weights_and_limits({}, setting.override(default_limits)).ranked()
            engine = Engine(model)
            request = Request(search_settings(setting.beam, setting.threshold), self.input_options)
            texts, scores, work_counts = [], [], []
            started = time.thread_time()
            for decoded in engine.decode_all(self.lines, request):
                best = decoded.candidates[0]
                texts.append(best.text)
                scores.append(best.score)
                work_counts.append(decoded.work)
            seconds = time.thread_time() - started
            hypotheses = tokenise(bleu, texts)
            warnings = corpus_warnings.translation_warnings(hypotheses, tokenised_references)
            return {
                "seconds": seconds,
                "score": float(np.mean(scores)),
                "bleu": bleu.corpus_score(texts, None).score,
                **WorkCounts.total(work_counts)._asdict(),
                "scores": scores,
                "texts": texts,
                "doubts": list(warnings),
            }

        return measure


def sweep_model(
    model: Model,
    settings: Sequence[Setting],
    lines: list[str],
    references: list[list[str]],
    journal: Journal,
    workers: Workers,
) -> Iterator[Row]:
    """Yield a row for each distinct setting, measuring only those that the journal lacks.

    Each row also has `scores` and `texts`, the model score and the translation of each line,
    and `doubts`, the warnings that its BLEU may mean nothing.
    """
    default_beam = search_settings().beam_for(model.recipe)
    with_beams = (
        setting._replace(beam=default_beam) if setting.beam is None else setting
        for setting in settings
    )
    settings = list(dict.fromkeys(with_beams))
    fingerprint = digest(_JOURNAL_VERSION, model_digest(model), input_digest(lines), references)
    keys = {setting: digest(fingerprint, tuple(setting)) for setting in settings}
    missing = [setting for setting in settings if journal.get(keys[setting]) is None]
    with contextlib.ExitStack() as stack:
        new_measurements: Iterator[Row] = iter(())
        if missing:
            shared_model = stack.enter_context(sharing_model(model, workers))
            job = _MeasuringJob(shared_model, lines, references, InputOptions(folder=os.getcwd()))
            new_measurements = workers.map(job, missing)
            if isinstance(new_measurements, Generator):
                stack.callback(new_measurements.close)
        for setting in settings:
            measurement = journal.get(keys[setting])
            if measurement is None:
                measurement = next(new_measurements)
                journal.add(keys[setting], measurement)
            yield setting.columns() | measurement
