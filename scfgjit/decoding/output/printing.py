"""Decodes a stream of lines and formats the results for `scfgjit decode`, on threads or a cluster.

A cluster's workers do the formatting too, because it needs the model. They send back only text.
"""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import os
import re
import tempfile
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from scfgjit.decoding.engine import Engine, InputOptions, Request
from scfgjit.decoding.notices import Notes, with_notices
from scfgjit.decoding.output.forest_files import forest_text
from scfgjit.decoding.output.result_lines import NbestLayout, format_links, json_line
from scfgjit.decoding.output.templates import fill_template
from scfgjit.formats.configs.run import RunOptions
from scfgjit.jobs.scratch import scratch_folder
from scfgjit.jobs.workers import Shared, Workers
from scfgjit.model.model import Model
from scfgjit.model.storage import shared_model
from scfgjit.results.translation import Translation
from scfgjit.search.options import OutputOptions, SearchSettings
from scfgjit.text.markup import moses_unescape

_LINES_PER_TASK = 16  # that a cluster's worker gets at a time
_LINE_BREAKS = re.compile(r"\r?\n")

_Task = tuple[int, list[str]]  # the count of the lines before a batch, and the batch


class LineOutput(NamedTuple):
    """All that is written for one input line. An output that nobody asked for is empty."""

    best: str  # the line of text or of JSON
    nbest: str  # the k-best lines
    alignment: str  # the line for the file of word alignments
    notes: Notes
    forest: bytes = b""  # the contents of the line's hypergraph file


@dataclass(frozen=True)
class PrintOptions:
    """What to print for each line, and in which format."""

    output_options: OutputOptions
    run: RunOptions  # the options that a peer's config or flags can also set
    as_json: bool = False
    unescapes: bool = False  # turn Moses' escapes, such as `&apos;`, back into characters

    def decode_and_format(
        self, engine: Engine, request: Request, lines: Iterable[str], offset: int, threads: int
    ) -> Iterator[LineOutput]:
        """Yield the output for each of `lines`, which follow `offset` earlier lines."""
        run, explainer = self.run, engine.explainer
        layout = NbestLayout(engine.model)
        has_nbest = run.nbest is not None
        # The template "%s" is just the translation's text.
        is_plain = not has_nbest and (run.output_format or run.best_format()) == "%s"
        request = request._replace(output_options=self.output_options)
        results = engine.decode_all(lines, request, threads, offset + 1)
        for number, decoded in enumerate(results, offset + run.first_id):
            line_id = number if decoded.id is None else decoded.id
            candidates = list(decoded.candidates)
            if self.unescapes:
                candidates = [
                    candidate._replace(text=moses_unescape(candidate.text))
                    for candidate in candidates
                ]
            if not self.as_json and decoded.source:
                # A translation from the memory may have line breaks, and must take one line here.
                candidates = [
                    candidate._replace(text=_LINE_BREAKS.sub(" ", candidate.text))
                    for candidate in candidates
                ]
            nbest = alignment = ""
            if self.as_json:
                best = json_line(explainer, line_id, candidates, decoded.seconds, has_nbest)
            elif is_plain:
                best = candidates[0].text + "\n"
            else:
                translations = list(map(explainer.translation, candidates))
                best, nbest = self._format(layout, line_id, translations)
            if run.alignment_path:
                alignment = format_links(explainer.translation(candidates[0])) + "\n"
            forest = forest_text(decoded.forest, engine.model.recipe) if decoded.forest else b""
            yield LineOutput(best, nbest, alignment, decoded.notes, forest)

    def _format(
        self, layout: NbestLayout, line_id: int | str, translations: list[Translation]
    ) -> tuple[str, str]:
        """Return the line of the best translation, and the k-best lines.

        The user's template applies to the k-best lines if there are any, or else to the best line.
        """
        run = self.run
        if run.nbest is None:
            template = run.output_format or run.best_format()
            return fill_template(template, layout, line_id, 1, translations[0]), ""
        if run.output_format:
            nbest = "".join(
                fill_template(run.output_format, layout, line_id, rank, translation)
                for rank, translation in enumerate(translations, 1)
            )
        else:
            nbest = layout.lines(line_id, translations, run.print_alignment_info_in_n_best)
        return fill_template(run.best_format(), layout, line_id, 1, translations[0]), nbest


@dataclass(frozen=True)
class _WorkerSetup:
    """What a cluster's worker needs. It calls this once, to get the function that does a task."""

    model: Shared[Model]
    settings: SearchSettings
    input_options: InputOptions
    printing: PrintOptions

    def __call__(self) -> Callable[[_Task], list[LineOutput]]:
        engine = Engine(self.model())
        request = Request(self.settings, self.input_options)

        def do_task(task: _Task) -> list[LineOutput]:
            offset, lines = task
            return list(self.printing.decode_and_format(engine, request, lines, offset, threads=1))

        return do_task


@contextlib.contextmanager
def sharing_model(model: Model, workers: Workers) -> Iterator[Shared[Model]]:
    """Yield a handle by which the workers can open the model, for the length of the block.

    For a cluster, a model that has no file yet is compiled into a scratch folder. The folder is
    made in the working directory if that is writable, since other machines are likely to see it
    there.
    """
    if not workers.scheduler or model.path is not None:
        yield shared_model(model, workers, spare_path="")  # nothing needs to be saved
        return
    with scratch_folder("." if os.access(".", os.W_OK) else tempfile.gettempdir()) as folder:
        yield shared_model(model, workers, folder / "model")


def _tasks(lines: Iterator[str]) -> Iterator[_Task]:
    """Cut the lines into batches, lazily."""
    batches = iter(lambda: list(itertools.islice(lines, _LINES_PER_TASK)), [])
    return zip(itertools.count(0, _LINES_PER_TASK), batches)


def decode_and_format_all(
    model: Model,
    settings: SearchSettings,
    input_options: InputOptions,
    printing: PrintOptions,
    lines: Iterator[str],
    workers: Workers,
) -> Generator[LineOutput, None, None]:
    """Yield the output for each line in order, and log its warnings. The caller writes it."""
    if not workers.scheduler:  # no cluster
        engine, request = Engine(model), Request(settings, input_options)
        results = printing.decode_and_format(
            engine, request, lines, offset=0, threads=workers.threads
        )
        yield from with_notices(results)
        return
    # A line names its grammars relative to our working directory, which need not be the worker's.
    input_options = dataclasses.replace(input_options, folder=os.getcwd())
    with sharing_model(model, workers) as shared:
        setup = _WorkerSetup(shared, settings, input_options, printing)
        yield from with_notices(itertools.chain.from_iterable(workers.map(setup, _tasks(lines))))
