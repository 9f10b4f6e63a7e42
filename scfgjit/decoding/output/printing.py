"""From lines of input to printed results, on threads or on a cluster."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import os
import tempfile
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from scfgjit.decoding.engine import Engine, InputOptions, Request
from scfgjit.decoding.notices import Notes, with_notices
from scfgjit.decoding.output.forest_files import forest_text
from scfgjit.decoding.output.result_lines import NbestLayout, json_line, links
from scfgjit.decoding.output.templates import filled
from scfgjit.formats.configs.run import Run
from scfgjit.jobs.scratch import scratch_folder
from scfgjit.jobs.workers import Shared, Workers
from scfgjit.model.model import Model
from scfgjit.model.storage import shared_model
from scfgjit.results.translation import Translation
from scfgjit.search.searcher import OutputOptions, SearchSettings
from scfgjit.text.markup import moses_unescaped

_LINES_PER_TASK = 16


class Printed(NamedTuple):
    best: str  # the line of text or of JSON
    nbest: str
    alignment: str
    notes: Notes
    forest: bytes = b""


@dataclass(frozen=True)
class Printing:
    ask: OutputOptions
    run: Run
    as_json: bool = False
    unescapes: bool = False

    def of(
        self, engine: Engine, request: Request, lines: Iterable[str], first: int, threads: int
    ) -> Iterator[Printed]:
        run, layout = self.run, NbestLayout(engine.model)
        explainer = engine.explainer
        is_plain = run.nbest is None and (run.output_format or run.best_format()) == "%s"
        results = engine.decode_all(
            lines, request._replace(output_options=self.ask), threads, first + 1
        )
        for number, decoded in enumerate(results, first + run.first_id):
            name = number if decoded.id is None else decoded.id
            candidates = list(decoded.candidates)
            if self.unescapes:
                candidates = [own._replace(text=moses_unescaped(own.text)) for own in candidates]
            if self.as_json:
                best = json_line(
                    explainer, name, candidates, decoded.seconds, run.nbest is not None
                )
                nbest = ""
            elif is_plain:
                best, nbest = candidates[0].text + "\n", ""
            else:
                best, nbest = self._lines(
                    layout, name, list(map(explainer.translation, candidates))
                )
            alignment = (
                links(explainer.translation(candidates[0])) + "\n" if run.alignment_path else ""
            )
            forest = forest_text(decoded.forest, engine.model.recipe) if decoded.forest else b""
            yield Printed(best, nbest, alignment, decoded.notes, forest)

    def _lines(
        self, layout: NbestLayout, name: int | str, translations: list[Translation]
    ) -> tuple[str, str]:
        run, best = self.run, self.run.best_format()
        if run.nbest is None:
            return filled(run.output_format or best, layout, name, 1, translations[0]), ""
        if run.output_format:
            ranked = enumerate(translations, 1)
            nbest = "".join(filled(run.output_format, layout, name, *own) for own in ranked)
        else:
            nbest = layout.lines(name, translations, run.print_alignment_info_in_n_best)
        return filled(best, layout, name, 1, translations[0]), nbest


@dataclass(frozen=True)
class _Remote:
    model: Shared[Model]
    settings: SearchSettings
    reading: InputOptions
    printing: Printing

    def __call__(self) -> Callable[[tuple[int, list[str]]], list[Printed]]:
        engine, request = Engine(self.model()), Request(self.settings, self.reading)
        return lambda task: list(self.printing.of(engine, request, task[1], task[0], 1))


@contextlib.contextmanager
def lent(model: Model, workers: Workers) -> Iterator[Shared[Model]]:
    """A cluster gets a model that is not compiled yet through the working directory."""
    if not workers.scheduler or model.path is not None:
        yield shared_model(model, workers, "")
        return
    with scratch_folder("." if os.access(".", os.W_OK) else tempfile.gettempdir()) as folder:
        yield shared_model(model, workers, folder / "model")


def _tasks(lines: Iterator[str]) -> Iterator[tuple[int, list[str]]]:
    runs = iter(lambda: list(itertools.islice(lines, _LINES_PER_TASK)), [])
    return zip(itertools.count(0, _LINES_PER_TASK), runs)


def print_all(
    model: Model,
    settings: SearchSettings,
    reading: InputOptions,
    printing: Printing,
    lines: Iterator[str],
    workers: Workers,
) -> Generator[Printed, None, None]:
    if not workers.scheduler:
        engine, request = Engine(model), Request(settings, reading)
        yield from with_notices(printing.of(engine, request, lines, 0, workers.threads))
        return
    reading = dataclasses.replace(reading, folder=os.getcwd())
    with lent(model, workers) as shared:
        start = _Remote(shared, settings, reading, printing)
        yield from with_notices(itertools.chain.from_iterable(workers.map(start, _tasks(lines))))
