"""Decoding a test set under a grid of settings."""

from __future__ import annotations

import contextlib
import csv
import dataclasses
import hashlib
import io
import itertools
import json
import logging
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from scfgjit import __version__
from scfgjit.decoder import Decoder
from scfgjit.evaluate.metrics import bleu_metric
from scfgjit.formats.text import PathLike, cannot_open
from scfgjit.loading import search_settings
from scfgjit.model import Model

Row = dict[str, Any]

SAME_SCORE = 1e-4


class Setting(NamedTuple):
    """None is the default. What needs a new cost table comes first, so it changes least often."""

    max_scope: int | None
    table_limit: int | None
    max_span: int | None
    threshold: float | None
    beam: int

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
                with open(self._path, "a") as file:
                    file.write("\n" + json.dumps([key, run]))
            except OSError as error:
                raise cannot_open(self._path, error) from None


def _fingerprint(model: Model, *texts: object) -> Any:
    digest = hashlib.blake2b(repr((__version__, model.recipe, texts)).encode(), digest_size=16)
    rules, lms = model.rules, model.lms
    columns = (rules.source, rules.target, rules.features)
    for array in (
        *(part for column in columns for part in (column.starts, column.values)),
        rules.label, rules.values, lms.trie.keys.array, lms.ngrams.array["probability"],
        lms.ngrams.array["backoff"], model.symbols.words.spellings.array,
    ):  # fmt: skip
        digest.update(np.ascontiguousarray(array).data)
    return digest


@contextlib.contextmanager
def _warnings_off() -> Iterator[None]:
    log = logging.getLogger("scfgjit")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


def run_model(
    model: Model,
    settings: Sequence[Setting],
    lines: list[str],
    references: list[list[str]],
    journal: Journal,
) -> Iterator[Row]:
    """One row per setting, with each sentence's score under `scores`. It runs on one thread."""
    fingerprint, bleu = (
        _fingerprint(model, lines, references),
        bleu_metric(references, "13a" if model.recipe.raw_target else "none"),
    )
    own, is_warm = model.recipe.limits, False
    for setting in settings:
        digest = fingerprint.copy()
        digest.update(repr(tuple(setting)).encode())
        if (run := journal.get(digest.hexdigest())) is None:
            limits = {
                name: getattr(setting, name) for name in ("max_scope", "table_limit", "max_span")
            }
            model = model.adjusted(
                {}, dataclasses.replace(own, **{n: v for n, v in limits.items() if v is not None})
            )
            with _warnings_off():
                if not is_warm:  # or the first setting would pay for loading kernels and pages
                    is_warm = bool(list(Decoder(model, search_settings(1)).translate_all(lines)))
                decoder = Decoder(model, search_settings(setting.beam, setting.threshold))
                started = time.thread_time()
                results = [(best.text, best.score) for best in decoder.translate_all(lines)]
                seconds = time.thread_time() - started
            texts, scores = map(list, zip(*results))
            run = {
                "seconds": seconds,
                "score": float(np.mean(scores)),
                "bleu": bleu.corpus_score(texts, None).score,
                **decoder._work()._asdict(),
                "scores": scores,
            }
            journal.add(digest.hexdigest(), run)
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
            **{key: value for key, value in row.items() if key != "scores"},
            "search_errors": int((np.array(row["scores"]) < best - SAME_SCORE).sum()),
            "on_hull": id(row) in on_hull,
        }
        for row in rows
    ]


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
