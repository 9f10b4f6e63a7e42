"""The engine: translates a line in four steps, which are read, search, rescore and write.

`Decoder`, the commands, the server and tuning are all clients of `Engine.decode`. Its result is
plain data, and depends on nothing but the model, its learned pairs, the line and the request. A
line is usually searched whole, as one *chunk*. It has several if it holds several sentences or is
too long.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import time
from collections.abc import Generator, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from scfgjit.core.errors import ScfgjitError
from scfgjit.core.structs import NONE
from scfgjit.decoding.explain.explainer import Explainer
from scfgjit.decoding.explain.forests import under_one_root
from scfgjit.decoding.input.lexicon import Lexicon
from scfgjit.decoding.input.line_reader import InputLine, Line, LineReader
from scfgjit.decoding.input.line_reader import InputOptions as InputOptions
from scfgjit.decoding.joining import (
    concatenate_lists,
    first_of_each_text,
    insert_alternative,
    join_lists,
)
from scfgjit.decoding.kbest_list import KBestList
from scfgjit.decoding.learning import open_memory
from scfgjit.decoding.line_search import LineSearch, SearchedLine
from scfgjit.decoding.notices import Notes, notes_for
from scfgjit.decoding.output.line_writer import write_texts
from scfgjit.decoding.rescoring.confidence import ConfidenceEstimator
from scfgjit.decoding.rescoring.mbr import MinimumBayesRisk
from scfgjit.decoding.rescoring.metric_units import MetricUnits
from scfgjit.decoding.rescoring.neural import NeuralRescorer
from scfgjit.decoding.rescoring.rescorer import Rescorer
from scfgjit.jobs.threads import ordered_map, thread_count
from scfgjit.model.model import Model
from scfgjit.model.storage import blaming_model_file
from scfgjit.results.forest import Forest
from scfgjit.results.match import Match
from scfgjit.search.budget import Signal
from scfgjit.search.options import OutputOptions, SearchSettings
from scfgjit.search.outcome import WorkCounts
from scfgjit.search.searcher import Searcher
from scfgjit.text.terms import word_borders
from scfgjit.tm.weights import EXACT_MATCH

if TYPE_CHECKING:
    from scfgjit.text.raw.pipeline import SourceLine

MAX_K = 1_000_000  # the longest k-best list
# The most tokens in a line whose forest or k-best list is wanted. Both hold the whole line at once.
MAX_FOREST_TOKENS = 1000
MAX_KBEST_TOKENS = 10_000

# To find k distinct raw texts, the engine looks at no more than this many times k candidates.
_MAX_CANDIDATES_PER_TEXT = 64


class Request(NamedTuple):
    """How to translate a line: all that is not part of the model."""

    settings: SearchSettings
    input_options: InputOptions
    output_options: OutputOptions = OutputOptions()
    cancellation: Signal | None = None  # another thread sets it to stop the work
    rescorers: Sequence[Rescorer] = ()  # they run before those that `output_options` asks for
    uses_network: bool = True  # whether the model's neural rescorer runs, if it has one


class Decoded(NamedTuple):
    """The result for one line. The engine's `explainer` can say more about each candidate."""

    candidates: KBestList
    seconds: float
    notes: Notes  # warnings, and counts of unknown words
    work: WorkCounts  # summed over the line's searches
    id: int | str | None  # from the line's markup
    # With the output option `with_cells`, a row for each chart cell: its start and end in words,
    # and its counts of edges (rule applications) and of pops (hypotheses scored with the LM).
    cells: np.ndarray | None
    source: SourceLine | None = None  # the tokens of raw text
    forest: Forest | None = None  # with the output option `with_forest`


def _require_short(line: InputLine, with_forest: bool) -> None:
    """Refuse a line that is too long for a forest or a k-best list. A lattice has other limits."""
    result, limit = (
        ("forest", MAX_FOREST_TOKENS) if with_forest else ("k-best list", MAX_KBEST_TOKENS)
    )
    length = sum(map(len, line.sentences))
    if length > limit and not line.lattice:
        raise ScfgjitError(
            f"the line has {length:,} tokens, and a {result} may have {limit:,}; "
            "put each sentence on a line of its own"
        )


class Engine:
    """Translates with one model. Threads can share it, and no request affects another."""

    def __init__(self, model: Model) -> None:
        self.model = model
        with blaming_model_file(model.path):
            self._neural_rescorer = NeuralRescorer.of(model)
            # A network that cannot run must not widen the default beam.
            searched_model = model if self._neural_rescorer else model.without_network()
            self.space = searched_model.search_space()
            self.lexicon = Lexicon(model)
            self.memory = open_memory(model)
            self._idle_searchers = [Searcher(self.space)]
        self.explainer = Explainer(model, self.lexicon)
        self._line_reader = LineReader(model, self.lexicon, self.memory)
        self._never_cancelled = Signal()

    def decode(self, line: Line, request: Request) -> Decoded:
        """Translate one line. Raise `Cancelled` soon after the request's cancellation is set."""
        started = time.perf_counter()
        self.model.require_intact()
        options = request.output_options
        cancellation = request.cancellation or self._never_cancelled
        wanted = options.k

        input_line = self.read(line, request.input_options)
        if input_line.is_approved:
            return self._approved_result(line, input_line, request, started)
        if (options.with_forest or wanted > 1) and not request.input_options.keeps_tokens:
            _require_short(input_line, options.with_forest)
        while True:
            rescorers = self._rescorers(request, options)
            searched = self._search(input_line, request.settings, options, rescorers, cancellation)
            kbest = self._rescore(searched, options, rescorers)
            if request.input_options.keeps_tokens:  # tuning needs no text
                break
            may_have_more = len(kbest) == options.k
            kbest = write_texts(kbest, input_line, self.explainer, options.distinct, cancellation)
            # Writing drops candidates whose raw text repeats. A longer list may make up for them.
            may_grow = 2 * options.k <= min(MAX_K, _MAX_CANDIDATES_PER_TEXT * wanted)
            if len(kbest) >= wanted or not may_have_more or not may_grow:
                break
            options = options._replace(k=2 * options.k)
        return self._result(input_line, searched, kbest.first(wanted), started)

    def read(self, line: Line, options: InputOptions) -> InputLine:
        """Prepare a line for the search, as the first step of `decode` does."""
        try:
            return self._line_reader.read(line, options)
        except Exception:  # it may be the effect of a damaged model file; if so, say that
            with blaming_model_file(self.model.path):
                raise

    def matches(self, line: Line, options: InputOptions) -> list[Match]:
        """Return the pairs of the memory that are closest to a line."""
        self.model.require_intact()
        recollection = self.read(line, options).recollection
        with blaming_model_file(self.model.path):
            return recollection.matches() if recollection else []

    def approved(self, text: str, context: str, options: InputOptions) -> Match | None:
        """Return the memory's pair for a text in a context, if it has one that obeys the glossary.

        The pair's target has the text's own outer white space.
        """
        self.model.require_intact()
        if not (self.memory and options.uses_tm):
            return None
        with blaming_model_file(self.model.path):
            if self.memory.contents().exact(text, context) is None:  # a shortcut
                return None
        recollection = self.read(text, options).recollection
        return recollection.approved(context) if recollection else None

    def _approved_result(
        self, line: Line, input_line: InputLine, request: Request, started: float
    ) -> Decoded:
        """Return the memory's translation of a line. A k-best list goes on with the search's."""
        options = request.output_options
        cancellation = request.cancellation or self._never_cancelled
        searched = self._search(
            input_line, request.settings, options._replace(k=1), [], cancellation
        )
        weights = self.model.recipe.weights
        kbest = searched.lists[0].with_columns({EXACT_MATCH: np.ones(1)}, weights)
        if options.with_confidences:
            kbest.token_confidences = [[1.0] * len(self.explainer.tokens(kbest.derivations(0)[0]))]
        kbest = write_texts(kbest, input_line, self.explainer, False, cancellation)
        if options.k > 1:
            hiding = dataclasses.replace(request.input_options, hides_own_pairs=True)
            others = self.decode(line, request._replace(input_options=hiding)).candidates
            kbest = concatenate_lists(kbest, others)
            if options.distinct:
                texts = [output.text for output in kbest.outputs]
                kbest = kbest.take(first_of_each_text(range(len(kbest)), texts))
        return self._result(input_line, searched, kbest.first(options.k), started)

    def decode_all(
        self, lines: Iterable[Line], request: Request, threads: int = 1, first: int = 1
    ) -> Generator[Decoded, None, None]:
        """Translate lines lazily and in order. Closing the generator cancels what still runs.

        `first` is the number of the first line, for messages.
        """
        threads = thread_count(threads)
        cancellation = request.cancellation or Signal()
        request = request._replace(cancellation=cancellation)

        def decode(numbered_line: tuple[int, Line]) -> Decoded:
            number, line = numbered_line
            try:
                return self.decode(line, request)
            except ScfgjitError as error:
                raise ScfgjitError(f"{error} (input line {number})") from error.__cause__

        def results() -> Generator[Decoded, None, None]:
            try:
                yield from ordered_map(decode, enumerate(lines, first), threads)
            except BaseException:
                cancellation.set()
                raise

        return results()

    @contextlib.contextmanager
    def searcher(self) -> Iterator[Searcher]:
        """Lend a searcher and its working memory: the last one returned, or else a new one."""
        searcher = self._borrow_searcher()
        try:
            yield searcher
        finally:
            self._idle_searchers.append(searcher)

    def _borrow_searcher(self) -> Searcher:
        try:
            return self._idle_searchers.pop()
        except IndexError:
            return Searcher(self.space)

    @functools.cached_property
    def _metric_units(self) -> MetricUnits:
        return MetricUnits(self.model.recipe)

    def _rescorers(self, request: Request, options: OutputOptions) -> list[Rescorer]:
        """Return the request's rescorers, the model's, and those that the options ask for."""
        rescorers = list(request.rescorers)
        if self._neural_rescorer and request.uses_network:
            rescorers.append(self._neural_rescorer)
        if options.mbr:
            rescorers.append(MinimumBayesRisk(options.mbr, self._metric_units))
        if options.with_confidences:
            rescorers.append(ConfidenceEstimator(options.k))
        return rescorers

    def _search(
        self,
        line: InputLine,
        settings: SearchSettings,
        options: OutputOptions,
        rescorers: list[Rescorer],
        cancellation: Signal,
    ) -> SearchedLine:
        """Search the line, for lists that are as long as the user or any rescorer wants."""
        if rescorers:
            k = max(options.k, *(rescorer.list_size for rescorer in rescorers))
            # Widening only for the user's k makes a short list agree with the 1-best.
            must_fill = any(rescorer.wants_full_list for rescorer in rescorers)
            min_k = k if must_fill else options.min_k or options.k
            # Several derivations of one text would give a rescorer nothing new to choose from.
            options = options._replace(k=k, distinct=True, min_k=min_k)
        searcher = self._borrow_searcher()
        try:  # `with self.searcher()` would measurably slow a search with a small beam
            return LineSearch(line, self.explainer, searcher, options, cancellation).run(settings)
        except Exception:  # it may be the effect of a damaged model file; if so, say that
            with blaming_model_file(self.model.path):
                raise
        finally:
            self._idle_searchers.append(searcher)

    def _rescore(
        self, searched: SearchedLine, options: OutputOptions, rescorers: list[Rescorer]
    ) -> KBestList:
        """Rescore the list of each chunk, and return the k best for the whole line."""

        def rescore(kbest: KBestList) -> KBestList:
            for rescorer in rescorers:
                kbest = rescorer.rescore(kbest, self.explainer)
                if len(kbest) == 0:
                    raise ScfgjitError(f"the rescorer {type(rescorer).__name__} kept no candidate")
            return kbest.first(options.k)

        text_of = self.explainer.token_text
        kbest = join_lists(list(map(rescore, searched.lists)), options, text_of)
        if searched.wordless_path is not None:  # a lattice had a path of empty arcs only
            kbest = insert_alternative(kbest, rescore(searched.wordless_path), options, text_of)
        return kbest

    def _result(
        self, line: InputLine, searched: SearchedLine, kbest: KBestList, started: float
    ) -> Decoded:
        """Return the finished list with the line's notes, counts of work, chart and forest."""
        outcomes = searched.outcomes
        work, cells = outcomes[0].work, outcomes[0].cells
        if len(outcomes) > 1:
            work = WorkCounts.total([outcome.work for outcome in outcomes])
        if len(outcomes) > 1 or line.lattice:
            cells = None  # there is no one chart over the line's words
        elif cells is not None:
            # Convert the spans to words. The chart also counts `<s>`, and takes a phrase with a
            # forced translation for one position.
            borders = np.array(word_borders(line.positions()))
            cells = np.column_stack([borders[cells[:, :2]], cells[:, 2:]])
        notes = notes_for(kbest.derivations(0), line.warnings + searched.warnings)
        seconds = time.perf_counter() - started
        forest = self._forest(kbest) if kbest.chunks[0].forest is not None else None
        return Decoded(kbest, seconds, notes, work, line.id, cells, line.raw_source, forest)

    def _forest(self, kbest: KBestList) -> Forest:
        """Return the forests of the best candidate's chunks as one."""
        # A candidate's pick is NONE for a chunk that it does not use.
        chunks = [chunk for chunk, pick in zip(kbest.chunks, kbest.picks[0]) if pick != NONE]
        forests = [chunk.forest for chunk in chunks if chunk.forest is not None]
        if len(forests) == 1:
            return forests[0]
        return under_one_root(forests, root_features={}, weights=self.model.recipe.weights)
