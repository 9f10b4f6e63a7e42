"""One iteration's k-best lists as numbers: decoded on threads or a cluster, and kept on disk."""

from __future__ import annotations

import dataclasses
import itertools
import json
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scfgjit.core.ragged import starts_of
from scfgjit.decoding.candidates import feature_matrices
from scfgjit.decoding.engine import Engine, Request
from scfgjit.decoding.notices import Notes
from scfgjit.decoding.rescoring.metric_units import MetricUnits
from scfgjit.formats.io.files import replacing
from scfgjit.jobs.workers import Shared, Workers
from scfgjit.model.model import Model
from scfgjit.training.tuning.metrics import bleu_statistics, chrf_statistics

_MOST_LINES = 16  # of a task: enough to spread the cost of NumPy's calls,
_MOST_ENTRIES = 1 << 11  # while its arrays stay small


class Listed(NamedTuple):
    """Of one line."""

    rows: np.ndarray  # per translation, best first: features followed by statistics
    best: str
    notes: Notes


class _Task(NamedTuple):
    first: int
    lines: Sequence[str]
    references: Sequence[tuple[str, ...]]  # per line


@dataclass(frozen=True)
class Lister:
    model: Shared[Model]
    weights: dict[str, float]  # of the features that the rows have
    request: Request
    metric: str = "bleu"

    def all(
        self, lines: Sequence[str], references: Sequence[Sequence[str]], workers: Workers
    ) -> Iterator[Listed]:
        size = max(1, min(_MOST_LINES, _MOST_ENTRIES // self.request.output_options.k))
        per_line = list(zip(*references))
        tasks = (
            _Task(at + 1, lines[at : at + size], per_line[at : at + size])
            for at in range(0, len(lines), size)
        )
        return itertools.chain.from_iterable(workers.map(self._start, tasks))

    def _start(self) -> Callable[[_Task], list[Listed]]:
        model = self.model()
        model = model.adjusted(self.weights, model.recipe.limits)
        units = MetricUnits(model.recipe)
        statistics = bleu_statistics if self.metric == "bleu" else chrf_statistics
        # Only the pipeline of version 0.1 would join its words.
        recipe = (
            model.recipe
            if model.recipe.text
            else dataclasses.replace(model.recipe, raw_target=None)
        )
        engine = Engine(dataclasses.replace(model, recipe=recipe))

        def work(task: _Task) -> list[Listed]:
            results = list(engine.decode_all(task.lines, self.request, 1, task.first))
            lists = [result.candidates for result in results]
            return [
                Listed(
                    np.hstack(
                        [features, statistics(*units.sequences(self.metric, own, references))],
                        dtype=np.float32,
                    ),
                    units.plain(own[0].text),
                    result.notes,
                )
                for result, own, references, features in zip(
                    results, lists, task.references, feature_matrices(lists, list(self.weights))
                )
            ]

        return work


class Iteration(NamedTuple):
    weights: np.ndarray
    lists: list[np.ndarray]
    bests: list[str]

    def save(self, path: Path) -> None:
        bests = np.frombuffer(json.dumps(self.bests).encode(), np.uint8)
        starts = starts_of(np.array([len(rows) for rows in self.lists]))
        with replacing(path) as file:
            np.savez(
                file, weights=self.weights, starts=starts, rows=np.vstack(self.lists), bests=bests
            )

    @staticmethod
    def load(path: Path) -> Iteration | None:
        """None if the file is absent or damaged."""
        try:
            with open(path, "rb") as file, np.load(file) as stored:
                lists = np.split(stored["rows"], stored["starts"][1:-1])
                return Iteration(stored["weights"], lists, json.loads(stored["bests"].tobytes()))
        except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile):
            return None
