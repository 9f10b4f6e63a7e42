"""Decode the dev set into the k-best lists of one tuning iteration, and store them.

The optimizers never see text. A translation becomes one float32 row: its feature values, followed
by its sufficient statistics for the metric (see `metrics.py`). The rows are made where the line is
decoded, on a thread or on a cluster's worker, so that only small arrays travel back.
"""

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

from scfgjit.core.ragged import starts_from_lengths
from scfgjit.core.recipe import RawText
from scfgjit.decoding.engine import Engine, Request
from scfgjit.decoding.notices import Notes
from scfgjit.decoding.rescoring.metric_units import MetricUnits
from scfgjit.formats.io.files import atomic_write
from scfgjit.jobs.workers import Shared, Workers
from scfgjit.model.model import Model
from scfgjit.training.tuning.metrics import statistics_for

# A task has enough lines to spread the cost of NumPy's calls, but few enough translations
# that its arrays stay small.
_MAX_LINES_PER_TASK = 16
_MAX_TRANSLATIONS_PER_TASK = 1 << 11


class DecodedLine(NamedTuple):
    """The k-best list of one line of the dev set."""

    rows: np.ndarray  # per translation, best first: features followed by statistics
    best: str  # the text of the best translation
    notes: Notes  # what the decoder has to report about the line, such as a fallback


class _Task(NamedTuple):
    """Consecutive lines that one worker decodes together."""

    first_line_number: int  # counted from 1, for messages
    lines: Sequence[str]
    references: Sequence[tuple[str, ...]]  # per line, all its references


@dataclass(frozen=True)
class KBestDecoder:
    """Decodes lines into k-best lists under fixed weights. It is pickled for a cluster."""

    model: Shared[Model]  # a handle, which each process calls to get the model
    weights: dict[str, float]  # the features being tuned, in the order of the rows' columns
    request: Request  # the decoder's options, with the length of the lists
    metric: str = "bleu"

    def decode_lines(
        self, lines: Sequence[str], references: Sequence[Sequence[str]], workers: Workers
    ) -> Iterator[DecodedLine]:
        """Yield each line's k-best list. `references[r][n]` is reference r of line n."""
        k = self.request.output_options.k
        size = max(1, min(_MAX_LINES_PER_TASK, _MAX_TRANSLATIONS_PER_TASK // k))
        per_line = list(zip(*references))
        tasks = (
            _Task(at + 1, lines[at : at + size], per_line[at : at + size])
            for at in range(0, len(lines), size)
        )
        return itertools.chain.from_iterable(workers.map(self._start, tasks))

    def _start(self) -> Callable[[_Task], list[DecodedLine]]:
        """Set up a worker's engine, and return the function that decodes a task with it."""
        model = self.model()
        model = model.with_weights_and_limits(self.weights, model.recipe.limits)
        units = MetricUnits(model.recipe)
        statistics_of = statistics_for(self.metric)
        recipe = model.recipe
        if not recipe.raw.text_recipe:
            # A model of version 0.1 has no `text_recipe`, and would detokenize its output if it
            # had a target language. The references are tokenized, so that language is dropped.
            recipe = dataclasses.replace(recipe, raw=RawText(recipe.raw.source_language))
        engine = Engine(dataclasses.replace(model, recipe=recipe))
        explainer = engine.explainer  # gives the features and the text of derivations

        def decode_task(task: _Task) -> list[DecodedLine]:
            first = task.first_line_number
            results = list(engine.decode_all(task.lines, self.request, threads=1, first=first))
            kbest_lists = [result.candidates for result in results]
            matrices = explainer.feature_matrices(kbest_lists, list(self.weights))
            decoded = []
            for result, features, references in zip(results, matrices, task.references):
                kbest = result.candidates
                statistics = statistics_of(
                    *units.sequences(self.metric, explainer, kbest, references)
                )
                rows = np.hstack([features, statistics], dtype=np.float32)
                best = units.as_words(explainer.token_text(kbest.derivations(0)))
                decoded.append(DecodedLine(rows, best, result.notes))
            return decoded

        return decode_task


class Iteration(NamedTuple):
    """The outcome of decoding the dev set once, from which an interrupted tuning can resume."""

    weights: np.ndarray  # the weights that it was decoded with
    lists: list[np.ndarray]  # per line, its `DecodedLine.rows`
    bests: list[str]  # per line, the text of its best translation, if it was searched
    # Per line, whether it was searched. If not, its list has only the best of its earlier lists.
    is_searched: np.ndarray

    def save(self, path: Path) -> None:
        bests = np.frombuffer(json.dumps(self.bests).encode(), np.uint8)
        starts = starts_from_lengths(np.array([len(rows) for rows in self.lists]))
        with atomic_write(path) as file:
            np.savez(
                file,
                weights=self.weights,
                starts=starts,
                rows=np.vstack(self.lists),
                bests=bests,
                is_searched=self.is_searched,
            )

    @staticmethod
    def load(path: Path) -> Iteration | None:
        """Read a file that `save` wrote. Return None if it is absent or damaged."""
        try:
            with open(path, "rb") as file, np.load(file) as stored:
                lists = np.split(stored["rows"], stored["starts"][1:-1])
                bests = json.loads(stored["bests"].tobytes())
                return Iteration(stored["weights"], lists, bests, stored["is_searched"])
        except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile):
            return None
