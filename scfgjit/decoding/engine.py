"""From a line and a request to plain results. Every way to translate is a client of this."""

from __future__ import annotations

import contextlib
import functools
import itertools
import operator
import os
import re
import threading
import time
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.decoding.candidates import Candidate
from scfgjit.decoding.explain.explainer import Explainer
from scfgjit.decoding.filtering import SentenceModels
from scfgjit.decoding.input import long_lines
from scfgjit.decoding.input.lexicon import Lexicon
from scfgjit.decoding.notices import Notes
from scfgjit.decoding.tasks import Task
from scfgjit.formats.io.files import ODD_SPACE, current_encoding, has_odd_space, other_encoding
from scfgjit.jobs.threads import ordered_map, thread_count
from scfgjit.model.model import Model
from scfgjit.model.storage import blaming_model_file
from scfgjit.results.translation import Translation
from scfgjit.search.budget import Cancelled, Signal
from scfgjit.search.searcher import OutputOptions, Searcher, SearchSettings, WorkCounts
from scfgjit.text.glossary import Glossary
from scfgjit.text.markup import Marked
from scfgjit.text.terms import word_borders

if TYPE_CHECKING:
    from scfgjit.core.lattice import Lattice
    from scfgjit.decoding.input.lattice_graph import LatticeGraph
    from scfgjit.decoding.input.lattice_lines import LatticeReader
    from scfgjit.decoding.rescoring.metric_units import MetricUnits
    from scfgjit.results.forest import Forest
    from scfgjit.text.raw.pipeline import Source

    Line = str | Lattice

MAX_K = 1_000_000

_MOST_REPEATS = 64
_INITIAL = operator.itemgetter(0)
_QUOTED = re.compile(r"""(?<= )['"].*['"]""")


@dataclass(frozen=True)
class InputOptions:
    """How to take a line. The grammars that it names are opened only if there is a `folder`."""

    markup: bool = True
    glossary: Mapping[str, str] | Glossary = field(default_factory=dict)
    folder: str | None = None
    encoding: str | None = field(default_factory=current_encoding)
    keeps_tokens: bool = False  # for tuning: raw text is one sentence, and is not written out
    lattices: bool = False  # every line is one, whatever the model says
    is_text: bool = False  # or none is


class Request(NamedTuple):
    settings: SearchSettings
    input_options: InputOptions
    output_options: OutputOptions = OutputOptions()
    cancellation: Signal | None = None


class Decoded(NamedTuple):
    candidates: Sequence[Candidate]  # best first
    seconds: float
    notes: Notes
    work: WorkCounts
    id: int | str | None  # from the line's markup
    cells: np.ndarray | None  # rows of start, end, edges and pops
    source: Source | None = None  # of raw text

    def translations(self) -> list[Translation]:
        return [candidate.translation() for candidate in self.candidates]

    def forest(self) -> Forest:
        """If it was asked for."""
        from scfgjit.decoding.explain.forests import under_one_root

        pieces = self.candidates[0].pieces
        forests = [piece.forest for piece in pieces if piece.forest is not None]
        weights = pieces[0].explainer.model.recipe.weights
        return under_one_root(forests, {}, weights) if len(forests) > 1 else forests[0]


class _Read(NamedTuple):
    parts: list[list[str]]  # the positions of each that is searched alone
    breaks: list[str]  # of lines, between them
    marked: Marked
    source: Source | None = None  # of raw text
    graph: LatticeGraph | None = None


def _lettered(words: list[str]) -> int:
    return sum(map(str.isalpha, map(_INITIAL, words))) if words else 0


def _unless_cancelled(candidates: Iterable[Candidate], signal: Signal) -> Iterator[Candidate]:
    for candidate in candidates:
        if signal.is_set:
            raise Cancelled
        yield candidate


class Engine:
    """Threads can share one. No request leaves anything behind that could change another."""

    def __init__(self, model: Model) -> None:
        self.model = model
        with blaming_model_file(model.path):
            self.space, self.lexicon = model.search_space(), Lexicon(model)
            self._explainer = Explainer(model, self.lexicon)
            self._idle = [Searcher(self.space)]
        self._glossary: tuple[Mapping[str, str], Glossary] | None = None  # the last one used
        self._sentence_models: SentenceModels | None = None
        self._own_units: MetricUnits | None = None
        self._lock, self._never = threading.Lock(), Signal()

    def decode(self, line: Line, request: Request, wanted: int | None = None) -> Decoded:
        """Raises `Cancelled` soon after the request's cancellation is set.

        `wanted` is the k that was asked for, where a longer list must make up for repeated texts.
        """
        started, reading, ask = time.perf_counter(), request.input_options, request.output_options
        self.model.require_intact()
        glossary = self._glossary_for(reading.glossary) if reading.glossary else None
        read = self._read(line, reading, glossary)
        words = list(itertools.chain(*read.parts)) if len(read.parts) > 1 else read.parts[0]
        task, candidates = self._search(read, words, request)
        if (pipeline := self.lexicon.pipeline) and not reading.keeps_tokens:
            from scfgjit.decoding.input.raw_lines import as_text

            waiting = _unless_cancelled(found := candidates, request.cancellation or self._never)
            candidates = as_text(pipeline, read.source, waiting, ask.distinct)
            wanted = wanted or len(found)
            if len(found) == ask.k and len(candidates) < wanted:
                more = request._replace(output_options=ask._replace(k=2 * len(found)))
                if more.output_options.k <= min(MAX_K, _MOST_REPEATS * wanted):
                    return self.decode(line, more, wanted)
            candidates = candidates[:wanted]
        if ask.with_confidences:
            from scfgjit.decoding.rescoring.confidence import with_confidences

            candidates = list(map(with_confidences, candidates))
        if len(task.outcomes) > 1:
            work, cells = WorkCounts.total([own.work for own in task.outcomes]), None
        else:
            work, cells = task.outcomes[0].work, None if read.graph else task.outcomes[0].cells
        if cells is not None:
            borders = np.array(word_borders(words))
            cells = np.column_stack([borders[cells[:, :2]], cells[:, 2:]])
        if task.unknown and has_odd_space("".join(task.unknown)):
            task.warnings.append(f"an unknown word has {ODD_SPACE}")
        if read.graph:
            words = [arc.word for arc in candidates[0].arcs()]
        notes = Notes(task.warnings, _lettered(words), _lettered(task.unknown))
        seconds = time.perf_counter() - started
        return Decoded(candidates, seconds, notes, work, read.marked.id, cells, read.source)

    def _search(
        self, read: _Read, words: list[str], request: Request
    ) -> tuple[Task, Sequence[Candidate]]:
        warnings, engine, searcher = list(read.marked.warnings), self, None
        try:  # not `with`: at a narrow beam, its cost would show
            if read.marked.grammars:
                engine = self._with_grammars(read, words, request.input_options, warnings)
            searcher, cancellation = engine._borrow(), request.cancellation or self._never
            task = Task(
                engine._explainer,
                searcher,
                request.output_options,
                cancellation,
                warnings,
                engine._units,
            )
            if read.graph:
                return task, task.search_lattice(read.graph, request.settings)
            lists = [task.search(part, request.settings) for part in read.parts]
        except Exception:
            with blaming_model_file(self.model.path):
                raise
        finally:
            if searcher is not None:
                engine._idle.append(searcher)
        return task, long_lines.joined(lists, request.output_options, read.breaks)

    def _units(self) -> MetricUnits:
        from scfgjit.decoding.rescoring.metric_units import MetricUnits

        self._own_units = self._own_units or MetricUnits(self.model.recipe)
        return self._own_units

    @functools.cached_property
    def _lattices(self) -> LatticeReader:
        from scfgjit.decoding.input.lattice_lines import LatticeReader

        return LatticeReader(self.model.recipe, self.lexicon)

    def _read(self, line: Line, reading: InputOptions, glossary: Glossary | None) -> _Read:
        recipe = self.model.recipe
        is_lattice = reading.lattices or recipe.lattices == "all" or not isinstance(line, str)
        may_be_one = is_lattice or ("(" in str(line) and recipe.detects_lattices())
        if (
            may_be_one
            and not reading.is_text
            and (found := self._lattices.read(line, is_lattice, reading.markup, glossary))
        ):
            return _Read([found[0].words()], [], found[1], graph=found[0])
        assert isinstance(line, str)
        if pipeline := self.lexicon.pipeline:
            from scfgjit.decoding.input.raw_lines import read_raw

            source, marked = read_raw(pipeline, line, recipe if reading.markup else None, glossary)
            parts = source.positions
            parts = [list(itertools.chain(*parts))] if reading.keeps_tokens else parts
            return _Read(parts, [], marked, source)
        rows, breaks = long_lines.rows_of(line)
        words, first = self.lexicon.read(rows[0], reading.markup, glossary)
        parts = [words]
        for row in rows[1:]:
            part, marked = self.lexicon.read(row, reading.markup, glossary)
            parts.append(part)
            first = first._replace(warnings=first.warnings + marked.warnings)
        return _Read(parts, breaks, first)

    def decode_all(
        self, lines: Iterable[Line], request: Request, threads: int = 1, first: int = 1
    ) -> Generator[Decoded, None, None]:
        """Lazily and in order. Closing the result cancels what still runs."""
        threads, cancellation = thread_count(threads), request.cancellation or Signal()
        request = request._replace(cancellation=cancellation)

        def decode(numbered: tuple[int, Line]) -> Decoded:
            try:
                return self.decode(numbered[1], request)
            except ScfgjitError as error:
                raise ScfgjitError(f"{error} (input line {numbered[0]})") from None

        def results() -> Generator[Decoded, None, None]:
            try:
                yield from ordered_map(decode, enumerate(lines, first), threads)
            except BaseException:
                cancellation.set()
                raise

        return results()

    @contextlib.contextmanager
    def searcher(self) -> Iterator[Searcher]:
        """Lends one thread's arenas: those that were used last, if they are free."""
        searcher = self._borrow()
        try:
            yield searcher
        finally:
            self._idle.append(searcher)

    def _borrow(self) -> Searcher:
        try:
            return self._idle.pop()
        except IndexError:
            return Searcher(self.space)

    def _glossary_for(self, entries: Mapping[str, str] | Glossary) -> Glossary:
        if isinstance(entries, Glossary):
            return entries
        if (last := self._glossary) is None or last[0] is not entries:
            last = self._glossary = entries, self.lexicon.glossary(entries)
        return last[1]

    def _with_grammars(
        self, read: _Read, words: list[str], reading: InputOptions, warnings: list[str]
    ) -> Engine:
        if reading.folder is None:
            warnings.append("a line may not name a grammar here; translating without it")
            return self
        with self._lock:
            self._sentence_models = self._sentence_models or SentenceModels(self.model)
        paths = [os.path.join(reading.folder, name) for name in read.marked.grammars]
        arcs = read.graph.rows() if read.graph else None
        try:
            for path in paths:
                if not os.path.isfile(path):  # a pipe or a device could stop the stream
                    raise file_error(path, None, "no such file")
            with other_encoding(reading.encoding):
                return Engine(self._sentence_models.model_for(words, arcs, paths))
        except ScfgjitError as error:
            # Whoever wrote the line may have no right to see what is in the file.
            warnings.append(f"{_QUOTED.sub('...', str(error))}; translating without its grammars")
            return self
