"""From a line and a request to plain results. Every way to translate is a client of this."""

from __future__ import annotations

import contextlib
import dataclasses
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

from scfgjit.core.errors import ScfgjitError, fault
from scfgjit.decoding import long_lines
from scfgjit.decoding.candidates import Candidate, Candidates
from scfgjit.decoding.explain import Explainer
from scfgjit.decoding.filtering import SentenceModels
from scfgjit.decoding.lexicon import Lexicon
from scfgjit.decoding.notices import Notes
from scfgjit.formats.files import ODD_SPACE, current_encoding, has_odd_space, other_encoding
from scfgjit.jobs.threads import ordered_map, thread_count
from scfgjit.model.model import Model
from scfgjit.model.storage import distrusting
from scfgjit.results.translation import Translation
from scfgjit.search.fallbacks import NARROW
from scfgjit.search.pace import Signal
from scfgjit.search.searcher import Ask, Outcome, Searcher, Settings, Work
from scfgjit.text.glossary import Glossary
from scfgjit.text.markup import Marked
from scfgjit.text.terms import Term, word_borders

if TYPE_CHECKING:
    from scfgjit.decoding.raw_lines import RawLine

MAX_WORDS = 400  # a longer line is translated in pieces
MAX_K = 1_000_000

_MOST_REPEATS = 64
_PIECE_WORDS = 100
_HARD_PIECE_WORDS = 20
_INITIAL = operator.itemgetter(0)
_QUOTED = re.compile(r"""(?<= )['"].*['"]""")


@dataclass(frozen=True)
class Reading:
    """How to take a line. The grammars that it names are opened only if there is a `folder`."""

    markup: bool = True
    glossary: Mapping[str, str] = field(default_factory=dict)
    folder: str | None = None
    encoding: str | None = field(default_factory=current_encoding)
    keeps_tokens: bool = False  # for tuning: raw text is one sentence, and is not written out


class Request(NamedTuple):
    settings: Settings
    reading: Reading
    ask: Ask = Ask()
    cancellation: Signal | None = None


class Decoded(NamedTuple):
    candidates: Sequence[Candidate]  # best first
    seconds: float
    notes: Notes
    work: Work
    id: int | str | None  # from the line's markup
    cells: np.ndarray | None  # rows of start, end, edges and pops
    raw: RawLine | None = None

    def translations(self) -> list[Translation]:
        return [candidate.translation() for candidate in self.candidates]


@dataclass
class _Task:
    """What the pieces of one line share."""

    ask: Ask
    cancellation: Signal
    warnings: list[str]
    unknown: list[str] = field(default_factory=list)  # the words that passed through
    outcomes: list[Outcome] = field(default_factory=list)


def _lettered(words: list[str]) -> int:
    return sum(map(str.isalpha, map(_INITIAL, words))) if words else 0


class Engine:
    """Threads can share one. No request leaves anything behind that could change another."""

    def __init__(self, model: Model) -> None:
        self.model = model
        with distrusting(model.path):
            self._space, self._lexicon = model.search_space(), Lexicon(model)
            self._explainer = Explainer(model, self._lexicon)
            self._idle = [Searcher(self._space)]
        self._glossary: tuple[Mapping[str, str], Glossary] | None = None  # the last one used
        self._sentence_models: SentenceModels | None = None
        self._lock, self._never = threading.Lock(), Signal()

    def decode(self, line: str, request: Request, wanted: int | None = None) -> Decoded:
        """Raises `Cancelled` soon after the request's cancellation is set.

        `wanted` is the k that was asked for, where a longer list must make up for repeated texts.
        """
        started, reading, searcher = time.perf_counter(), request.reading, None
        self.model.require_intact()
        glossary = self._glossary_for(reading.glossary) if reading.glossary else None
        parts, breaks, first, source = self._read(line, reading, glossary)
        words = list(itertools.chain(*parts)) if len(parts) > 1 else parts[0]
        warnings = list(first.warnings)
        task, engine = _Task(request.ask, request.cancellation or self._never, warnings), self
        try:  # not `with`: at a narrow beam, its cost would show
            if first.grammars:
                engine = self._with_grammars(words, first.grammars, reading, warnings)
            searcher = engine._borrow()
            lists = [engine._search(searcher, task, part, request.settings) for part in parts]
        except Exception:
            with distrusting(self.model.path):
                raise
        finally:
            if searcher is not None:
                engine._idle.append(searcher)
        candidates = long_lines.joined(lists, request.ask, breaks)
        if source is not None and not reading.keeps_tokens:
            candidates = source.as_text(found := candidates, request.ask.distinct)
            if len(candidates) < len(found) == request.ask.k and len(candidates) < (
                wanted or len(found)
            ):
                more = request._replace(ask=request.ask._replace(k=2 * len(found)))
                if more.ask.k <= min(MAX_K, _MOST_REPEATS * (wanted := wanted or len(found))):
                    return self.decode(line, more, wanted)
            candidates = candidates[:wanted]
        if len(task.outcomes) > 1:
            work, cells = Work.total([own.work for own in task.outcomes]), None
        else:
            work, cells = task.outcomes[0].work, task.outcomes[0].cells
        if cells is not None:
            borders = np.array(word_borders(words))
            cells = np.column_stack([borders[cells[:, :2]], cells[:, 2:]])
        if task.unknown and has_odd_space("".join(task.unknown)):
            warnings.append(f"an unknown word has {ODD_SPACE}")
        notes = Notes(warnings, _lettered(words), _lettered(task.unknown))
        return Decoded(
            candidates, time.perf_counter() - started, notes, work, first.id, cells, source
        )

    def _read(
        self, line: str, reading: Reading, glossary: Glossary | None
    ) -> tuple[list[list[str]], list[str], Marked, RawLine | None]:
        """The positions of each part that is searched alone, and the line breaks between them."""
        if pipeline := self._lexicon.pipeline:
            from scfgjit.decoding.raw_lines import RawLine

            raw = RawLine(pipeline, line, self.model.recipe if reading.markup else None, glossary)
            parts = raw.source.positions
            return (
                [list(itertools.chain(*parts))] if reading.keeps_tokens else parts,
                [],
                raw.marked,
                raw,
            )
        rows, breaks = long_lines.rows_of(line)
        words, first = self._lexicon.read(rows[0], reading.markup, glossary)
        parts = [words]
        for row in rows[1:]:
            part, marked = self._lexicon.read(row, reading.markup, glossary)
            parts.append(part)
            first = first._replace(warnings=first.warnings + marked.warnings)
        return parts, breaks, first, None

    def decode_all(
        self, lines: Iterable[str], request: Request, threads: int = 1, first: int = 1
    ) -> Generator[Decoded, None, None]:
        """Lazily and in order. Closing the result cancels what still runs."""
        threads, cancellation = thread_count(threads), request.cancellation or Signal()
        request = request._replace(cancellation=cancellation)

        def decode(numbered: tuple[int, str]) -> Decoded:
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
            return Searcher(self._space)

    def _glossary_for(self, entries: Mapping[str, str]) -> Glossary:
        if (last := self._glossary) is None or last[0] is not entries:
            last = self._glossary = entries, self._lexicon.glossary(entries)
        return last[1]

    def _with_grammars(
        self, words: list[str], names: Iterable[str], reading: Reading, warnings: list[str]
    ) -> Engine:
        if reading.folder is None:
            warnings.append("a line may not name a grammar here; translating without it")
            return self
        with self._lock:
            self._sentence_models = self._sentence_models or SentenceModels(self.model)
        paths = [os.path.join(reading.folder, name) for name in names]
        try:
            for path in paths:
                if not os.path.isfile(path):  # a pipe or a device could stop the stream
                    raise fault(path, None, "no such file")
            with other_encoding(reading.encoding):
                return Engine(self._sentence_models.model_for(words, paths))
        except ScfgjitError as error:
            # Whoever wrote the line may have no right to see what is in the file.
            warnings.append(f"{_QUOTED.sub('...', str(error))}; translating without its grammars")
            return self

    def _search(
        self, searcher: Searcher, task: _Task, words: list[str], settings: Settings
    ) -> Sequence[Candidate]:
        most, warnings = _PIECE_WORDS, task.warnings
        if len(words) > MAX_WORDS:
            warnings.append(f"{len(words)} words, more than {MAX_WORDS}; translating in pieces")
        elif (candidates := self._search_whole(searcher, task, words, settings)) is not None:
            return candidates
        elif len(words) > 1:
            limit, most = task.outcomes[-1].limit, min(_HARD_PIECE_WORDS, -(-len(words) // 3))
            warnings.append(f"past the {limit}; translating in pieces, with a narrower beam")
            settings = dataclasses.replace(settings, beam=min(settings.beam or NARROW, NARROW))
        elif words and not isinstance(words[0], Term):
            warnings.append(f"one word is past the {task.outcomes[-1].limit}, and passes through")
            words, settings = [Term.of(words, words[0])], Settings(1, None, 0)
        else:
            raise ScfgjitError(f"the model's own rules are past the {task.outcomes[-1].limit}")
        pieces = long_lines.cut(words, most)
        lists = [self._search(searcher, task, piece, settings) for piece in pieces]
        return long_lines.joined(lists, task.ask)

    def _search_whole(
        self, searcher: Searcher, task: _Task, words: list[str], settings: Settings
    ) -> Candidates | None:
        sentence = self._lexicon.encode(words)
        task.outcomes.append(
            outcome := searcher.search(sentence, settings, task.ask, task.cancellation)
        )
        if not (found := outcome.found):
            return None
        if words and outcome.is_covered:
            task.warnings.append("no full parse; the output joins the best pieces")
        if outcome.limit:
            task.warnings.append(f"past the {outcome.limit}, so the beam was narrowed")
        candidates = Candidates(self._explainer, words, sentence, found)
        for word in candidates[0].pieces[0].found.words:
            if word < 0 and not isinstance(words[~word - 1], Term):
                task.unknown.append(words[~word - 1])
        return candidates
