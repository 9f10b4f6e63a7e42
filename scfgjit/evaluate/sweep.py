"""Decoding a test set under a grid of settings."""

from __future__ import annotations

import contextlib
import csv
import dataclasses
import io
import itertools
import json
import os
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from scfgjit.decoding.engine import Engine, InputOptions, Request
from scfgjit.decoding.loading import search_settings
from scfgjit.decoding.output.printing import lent
from scfgjit.evaluate.metrics import bleu_metric, tokenised
from scfgjit.formats.io.files import PathLike, cannot_open
from scfgjit.jobs.workers import Shared, Workers
from scfgjit.model.digests import digest, input_digest, model_digest
from scfgjit.model.model import Model
from scfgjit.search.searcher import WorkCounts
from scfgjit.text import corpus_warnings

Row = dict[str, Any]

SAME_SCORE = 1e-4


class Setting(NamedTuple):
    """None is the default. What needs a new cost table comes first, so it changes least often."""

    max_scope: int | None
    table_limit: int | None
    max_span: int | None
    threshold: float | None
    beam: int | None

    def __str__(self) -> str:
        given = reversed(self._asdict().items())
        return ", ".join(
            f"{name.replace('_', ' ')} {value:g}" for name, value in given if value is not None
        )


def grid(**values: Sequence[Any]) -> list[Setting]:
    return [
        Setting(*point)
        for point in itertools.product(*(dict.fromkeys(values[name]) for name in Setting._fields))
    ]


class Journal:
    """Finished runs, a JSON line each, under a hash of all that their result depends on."""

    def __init__(self, path: PathLike | None) -> None:
        self._path = path
        self._runs: dict[str, Row] = {}
        with contextlib.suppress(FileNotFoundError), open(path or "", "rb") as file:
            for line in file:
                with contextlib.suppress(ValueError, TypeError):  # a kill can cut the last line
                    key, run = json.loads(line)
                    self._runs[key] = run

    def get(self, key: str) -> Row | None:
        return self._runs.get(key)

    def add(self, key: str, run: Row) -> None:
        if self._path is not None:
            try:
                with open(self._path, "ab") as file:
                    file.write(b"\n" + json.dumps([key, run]).encode())
            except OSError as error:
                raise cannot_open(self._path, error) from None


@dataclass(frozen=True)
class _Measuring:
    """Calling it gives the function that decodes under one setting, on one thread."""

    model: Shared[Model]
    lines: list[str]
    references: list[list[str]]
    reading: InputOptions

    def __call__(self) -> Callable[[Setting], Row]:
        latest = self.model()
        own, bleu = (
            latest.recipe.limits,
            bleu_metric(self.references, "13a" if latest.recipe.raw_target else "none"),
        )
        wanted = [tokenised(bleu, lines) for lines in self.references]
        # Or the first setting would pay for loading kernels and pages.
        list(Engine(latest).decode_all(self.lines, Request(search_settings(1), self.reading)))

        def measure(setting: Setting) -> Row:
            nonlocal latest
            limits = {
                name: getattr(setting, name) for name in ("max_scope", "table_limit", "max_span")
            }
            given = {name: limit for name, limit in limits.items() if limit is not None}
            latest = model = latest.adjusted({}, dataclasses.replace(own, **given)).ranked()
            engine = Engine(model)
            request = Request(search_settings(setting.beam, setting.threshold), self.reading)
            started = time.thread_time()
            bests = ((d.candidates[0], d.work) for d in engine.decode_all(self.lines, request))
            texts, scores, works = map(list, zip(*((b.text, b.score, work) for b, work in bests)))
            return {
                "seconds": time.thread_time() - started,
                "score": float(np.mean(scores)),
                "bleu": bleu.corpus_score(texts, None).score,
                **WorkCounts.total(works)._asdict(),
                "scores": scores,
                "doubts": list(corpus_warnings.about_translations(tokenised(bleu, texts), wanted)),
            }

        return measure


def run_model(
    model: Model,
    settings: Sequence[Setting],
    lines: list[str],
    references: list[list[str]],
    journal: Journal,
    workers: Workers,
) -> Iterator[Row]:
    """One row per setting, with each sentence's score under `scores`, and `doubts` on its BLEU."""
    own_beam = search_settings().beam_for(model.recipe)
    filled = (own._replace(beam=own_beam) if own.beam is None else own for own in settings)
    settings = list(dict.fromkeys(filled))
    fingerprint = digest(model_digest(model), input_digest(lines), references)
    keys = {setting: digest(fingerprint, tuple(setting)) for setting in settings}
    missing = [setting for setting in settings if journal.get(keys[setting]) is None]
    with contextlib.ExitStack() as stack:
        runs: Iterator[Row] = iter(())
        if missing:
            shared, reading = (
                stack.enter_context(lent(model, workers)),
                InputOptions(folder=os.getcwd()),
            )
            runs = workers.map(_Measuring(shared, lines, references, reading), missing)
            if isinstance(runs, Generator):
                stack.callback(runs.close)
        for setting in settings:
            if (run := journal.get(keys[setting])) is None:
                journal.add(keys[setting], run := next(runs))
            yield {**dict(reversed(setting._asdict().items())), **run}


def hull(rows: Sequence[Row], quality: str) -> list[Row]:
    """The rows that no other beats in both time and quality, fastest first."""
    found: list[Row] = []
    for row in sorted(rows, key=lambda row: (row["seconds"], -row[quality])):
        if not found or row[quality] > found[-1][quality]:
            found.append(row)
    return found


def summarise(name: str, rows: list[Row], quality: str) -> list[Row]:
    """One model's rows with their search errors, and whether they are on its hull."""
    best = np.max([row["scores"] for row in rows], axis=0)
    on_hull = {id(row) for row in hull(rows, quality)}
    return [
        {
            "model": name,
            **{key: value for key, value in row.items() if key not in ("scores", "doubts")},
            "search_errors": int((np.array(row["scores"]) < best - SAME_SCORE).sum()),
            "on_hull": id(row) in on_hull,
        }
        for row in rows
    ]


def about_rows(rows: Sequence[Row], quality: str) -> Iterator[str]:
    """Signs that the BLEU in one model's rows from `run_model` means nothing."""
    best = max(rows, key=lambda row: (row["bleu"], row["score"]))
    yield from best["doubts"]
    if best["bleu"] == 0:
        advice = ", so the advice is merely the fastest; try --quality score"
        yield f"BLEU is 0 under every setting{advice if quality == 'bleu' else ''}"


def fastest_within(rows: Sequence[Row], quality: str, loss: float) -> Row:
    floor = max(row[quality] for row in rows) - loss
    return min((row for row in rows if row[quality] >= floor), key=lambda row: row["seconds"])


def as_csv(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def setting_of(row: Row) -> Setting:
    return Setting(*(row[name] for name in Setting._fields))


def hull_table(rows: Sequence[Row]) -> str:
    width = max(len(row["model"]) for row in rows) + 5
    lines = [f"{'model':<{width}}  seconds       score    BLEU  errors  setting"]
    for _, of_model in itertools.groupby(rows, lambda row: row["model"]):
        for row in sorted(
            (row for row in of_model if row["on_hull"]), key=lambda row: row["seconds"]
        ):
            figures = "{seconds:9.3f}{score:12.4f}{bleu:8.2f}{search_errors:8}".format(**row)
            lines.append(f"{row['model']:<{width}}{figures}  {setting_of(row)}")
    return "\n".join(lines) + "\n"
