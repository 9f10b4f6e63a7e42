"""Translating lines with a model."""

from __future__ import annotations

import contextlib
import os
import threading
import time
import types
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from scfgjit.core.errors import ScfgjitError, whole_number
from scfgjit.decoding import long_lines
from scfgjit.decoding.explain import Explainer
from scfgjit.decoding.filtering import SentenceModels
from scfgjit.decoding.lexicon import Lexicon
from scfgjit.decoding.notices import Notes, with_notices
from scfgjit.formats.files import ODD_SPACE, current_encoding, has_odd_space, other_encoding
from scfgjit.jobs.threads import ordered_map, thread_count
from scfgjit.model.model import Model
from scfgjit.model.storage import distrusting
from scfgjit.results.derivation import Explanation
from scfgjit.results.translation import Translation
from scfgjit.search.searcher import Found, Input, Searcher, Settings, TooHard, Work
from scfgjit.text.terms import Term, source_words

MAX_WORDS = 400  # a longer line is translated in pieces
MAX_K = 1_000_000

_PIECE_WORDS = 100
_HARD_PIECE_WORDS = 20


@dataclass(frozen=True)
class Reading:
    """How to take a line. The folder and the encoding are for the grammars that it names."""

    markup: bool = True
    glossary: Mapping[str, str] = field(default_factory=dict)
    folder: str = ""
    encoding: str | None = field(default_factory=current_encoding)


class Ask(NamedTuple):
    k: int = 1
    distinct: bool = False
    with_cells: bool = False


class Decoded(NamedTuple):
    translations: list[Translation]
    seconds: float
    notes: Notes
    id: int | str | None  # from the line's markup
    cells: np.ndarray | None  # rows of start, end, edges and pops


class _Task(NamedTuple):
    """What the pieces of one line share."""

    searcher: Searcher
    ask: Ask
    warnings: list[str]
    unknown: list[str]  # the words that passed through


@dataclass(slots=True)
class _Origin:
    """What a translation needs to explain itself, when it is asked to."""

    explainer: Explainer
    found: Found
    words: list[str]
    sentence: Input

    def __call__(self) -> Explanation:
        with distrusting(self.explainer.model.path):
            return self.explainer.explain(self.found, self.words, self.sentence)


def feature_matrix(translations: list[Translation], names: list[str]) -> np.ndarray:
    """The features of one line's translations, without the cost of building their trees."""
    origins = [t._explain for t in translations if isinstance(t._explain, _Origin)]
    if not origins or origins[0].sentence.terms:  # the line was cut into pieces, or has terms
        return np.array([[t.features.get(name, 0.0) for name in names] for t in translations])
    return origins[0].explainer.feature_matrix(
        [o.found for o in origins], origins[0].sentence, names
    )


def _in_words(cells: np.ndarray, positions: list[str]) -> np.ndarray:
    """From spans of positions between markers to spans of words."""
    ends = np.cumsum([0, 0, *(len(source_words([own])) for own in positions), 0])
    return np.column_stack([ends[cells[:, :2]], cells[:, 2:]])


class Decoder:
    """Translates tokenised lines. Make one with `scfgjit.load`; threads can share it."""

    def __init__(self, model: Model, settings: Settings, reading: Reading | None = None) -> None:
        self._model, self._settings, self._reading = model, settings, reading or Reading()
        with distrusting(model.path):
            self._space = model.search_space()
            self._lexicon = Lexicon(model, self._reading.glossary)
            self._explainer = Explainer(model, self._lexicon)
            self._idle = [Searcher(self._space, settings)]
        self._sentence_models: SentenceModels | None = None
        self._lock = threading.Lock()

    @property
    def weights(self) -> Mapping[str, float]:
        """The weight of each feature of the model, read-only."""
        weights = self._model.recipe.weights
        return types.MappingProxyType({n: weights.get(n, 0.0) for n in self._model.feature_names()})

    def translate(self, line: str) -> Translation:
        """The best translation of a line of blank-separated words."""
        return self.nbest(line, 1)[0]

    def nbest(self, line: str, k: int, distinct: bool = False) -> list[Translation]:
        """The k best derivations, or the best of each of the k best texts; best first."""
        decoded = self._decode(line, Ask(whole_number("k", k, 1, MAX_K), distinct), set())
        decoded.notes.log()
        return decoded.translations

    def translate_all(self, lines: Iterable[str], threads: int = 1) -> Iterator[Translation]:
        """The best translation of each line, lazily and in order. 0 threads is one per core."""
        if isinstance(lines, str):
            raise ScfgjitError("translate_all takes lines, not one string; use translate")
        results = with_notices(self._decode_all(lines, Ask(), threads))
        return (decoded.translations[0] for decoded in results)

    def _decode_all(
        self, lines: Iterable[str], ask: Ask, threads: int, first: int = 1
    ) -> Iterator[Decoded]:
        threads = thread_count(threads)
        running: set[Searcher] = set()

        def decode(numbered: tuple[int, str]) -> Decoded:
            try:
                return self._decode(numbered[1], ask, running)
            except ScfgjitError as error:
                raise ScfgjitError(f"{error} (input line {numbered[0]})") from None

        def results() -> Iterator[Decoded]:
            try:
                yield from ordered_map(decode, enumerate(lines, first), threads)
            finally:
                for searcher in list(running):  # nobody waits for these any more
                    searcher.stop()

        return results()

    def _with_grammars(self, words: list[str], grammars: Iterable[str]) -> Decoder:
        with self._lock:
            self._sentence_models = self._sentence_models or SentenceModels(self._model)
        with other_encoding(self._reading.encoding):
            paths = [os.path.join(self._reading.folder, path) for path in grammars]
            return Decoder(self._sentence_models.model_for(words, paths), self._settings)

    @contextlib.contextmanager
    def _searcher(self, running: set[Searcher]) -> Iterator[Searcher]:
        try:
            searcher = self._idle.pop()
        except IndexError:
            searcher = Searcher(self._space, self._settings)
        running.add(searcher)
        try:
            yield searcher
        finally:
            running.discard(searcher)
            self._idle.append(searcher)

    def _decode(self, line: str, ask: Ask, running: set[Searcher]) -> Decoded:
        started = time.perf_counter()
        words, marked = self._lexicon.read(line, self._reading.markup)
        warnings, unknown, cells = list(marked.warnings), list[str](), None
        with distrusting(self._model.path):
            decoder = self._with_grammars(words, marked.grammars) if marked.grammars else self
            with decoder._searcher(running) as searcher:
                task = _Task(searcher, ask, warnings, unknown)
                translations = decoder._search(task, words, narrow=False)
                if ask.with_cells and isinstance(translations[0]._explain, _Origin):
                    cells = _in_words(searcher.cell_work(), words)
        if any(map(has_odd_space, unknown)):
            warnings.append(f"an unknown word has {ODD_SPACE}")
        lettered = (sum(word[0].isalpha() for word in own) for own in (words, unknown))
        notes = Notes(warnings, *lettered)
        return Decoded(translations, time.perf_counter() - started, notes, marked.id, cells)

    def _search(self, task: _Task, words: list[str], narrow: bool) -> list[Translation]:
        most, ask, warnings = _PIECE_WORDS, task.ask, task.warnings
        if len(words) > MAX_WORDS:
            warnings.append(f"{len(words)} words, more than {MAX_WORDS}; translating in pieces")
        else:
            try:
                return self._search_whole(task, words, narrow)
            except TooHard as limit:
                if len(words) <= 1:
                    raise ScfgjitError(f"one word takes the search past its {limit}") from None
                warnings.append(f"past the {limit}; translating in pieces, with a narrower beam")
                most, narrow = min(_HARD_PIECE_WORDS, -(-len(words) // 3)), True
        lists = [self._search(task, piece, narrow) for piece in long_lines.cut(words, most)]
        return long_lines.joined(lists, ask.k, ask.distinct)

    def _search_whole(self, task: _Task, words: list[str], narrow: bool) -> list[Translation]:
        searcher, ask, warnings, unknown = task
        lexicon, recipe = self._lexicon, self._model.recipe
        sentence = lexicon.encode(words)
        results = searcher.search(sentence, ask.k, ask.distinct, narrow)
        if words and not searcher.was_parsed:
            warnings.append("no full parse; the output joins the best pieces")
        if searcher.narrowed_by:
            warnings.append(f"past the {searcher.narrowed_by}, so the beam was narrowed")
        copied = (words[~word - 1] for word in results[0].words if word < 0)
        unknown += [word for word in copied if not isinstance(word, Term)]
        more = sum(
            recipe.weights.get(name, 0.0) * value
            for term in words
            if sentence.terms and isinstance(term, Term)
            for name, value in term.more_penalties(recipe).items()
        )
        return [
            Translation(
                lexicon.join(lexicon.output(found.words, words)),
                found.score + more,
                _Origin(self._explainer, found, words, sentence),
            )
            for found in results
        ]

    def _work(self) -> Work:
        return Work(*map(sum, zip(*(searcher.work() for searcher in self._idle))))
