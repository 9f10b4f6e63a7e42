"""Translating lines with a model."""

from __future__ import annotations

import functools
import heapq
import logging
import time
import types
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scfgjit.compiled import distrusting
from scfgjit.core.errors import ScfgjitError, whole_number
from scfgjit.explain import Explainer, add_features
from scfgjit.lexicon import Lexicon
from scfgjit.model import Model
from scfgjit.parallel import ordered_map, thread_count
from scfgjit.search.searcher import Found, Searcher, Settings, Work
from scfgjit.translation import Derivation, Explanation, Translation

MAX_WORDS = 400  # a longer line is translated in pieces
MAX_K = 1_000_000

_PIECE_WORDS = 100
_SENTENCE_ENDS = frozenset(".?!।。？！؟")
_log = logging.getLogger("scfgjit")


class Decoded(NamedTuple):
    translations: list[Translation]
    seconds: float


@dataclass(slots=True)
class _Origin:
    """What a translation needs to explain itself, when it is asked to."""

    decoder: Decoder
    found: Found
    words: list[str]
    copies: list[int]

    def __call__(self) -> Explanation:
        with distrusting(self.decoder._model.path):
            return self.decoder._explainer.explain(self.found, self.words, self.copies)


def _pieces(words: list[str]) -> Iterator[list[str]]:
    """Cut a long line, after the end of a sentence where there is one."""
    start = 0
    while start < len(words):
        end = start + _PIECE_WORDS
        if end < len(words):
            ends = (at for at in range(end, start, -1) if words[at - 1] in _SENTENCE_ENDS)
            end = next(ends, end)
        yield words[start:end]
        start = end


def _explain_in_a_row(parts: list[Translation], lengths: list[int]) -> Explanation:
    gaps = [f"[{part.derivation.label},{k}]" for k, part in enumerate(parts, 1)]
    root = Derivation("LINE", (0, sum(lengths)), gaps, list(gaps), {})
    features: dict[str, float] = {}
    alignment, read, written = [], 0, 0
    for part, length in zip(parts, lengths):
        own = part._explain()  # a fresh tree, since its spans are about to move
        add_features(features, own.features)
        for node in own.derivation.walk():
            node.span = (node.span[0] + read, node.span[1] + read)
        root.children.append(own.derivation)
        alignment += [(read + source, written + target) for source, target in own.alignment]
        read, written = read + length, written + own.length
    return Explanation(features, root, alignment, written)


def _best_rows(lists: list[list[Translation]]) -> Iterator[list[Translation]]:
    """The ways to pick one translation from each list, best first."""
    heap: list[tuple[float, tuple[int, ...], int]] = [(0.0, (0,) * len(lists), 0)]
    while heap:
        loss, picks, first = heapq.heappop(heap)
        yield [options[pick] for options, pick in zip(lists, picks)]
        for at in range(first, len(lists)):
            if (pick := picks[at] + 1) < len(lists[at]):
                more = lists[at][pick - 1].score - lists[at][pick].score
                heapq.heappush(heap, (loss + more, (*picks[:at], pick, *picks[at + 1 :]), at))


class Decoder:
    """Translates tokenised lines. Make one with `scfgjit.load`; threads can share it."""

    def __init__(self, model: Model, settings: Settings) -> None:
        self._model, self._settings = model, settings
        with distrusting(model.path):
            self._space = model.search_space()
            self._lexicon = Lexicon(model)
            self._explainer = Explainer(model, self._lexicon)
            self._idle = [Searcher(self._space, settings)]

    @property
    def weights(self) -> Mapping[str, float]:
        """The weight of each feature of the model, read-only."""
        weights = self._model.recipe.weights
        return types.MappingProxyType({n: weights.get(n, 0.0) for n in self._model.feature_names()})

    def translate(self, line: str) -> Translation:
        """The best translation of a line of blank-separated words."""
        return self._decode(line, 1, False).translations[0]

    def nbest(self, line: str, k: int, distinct: bool = False) -> list[Translation]:
        """The k best derivations, or the best of each of the k best texts; best first."""
        return self._decode(line, whole_number("k", k, 1, MAX_K), distinct).translations

    def translate_all(self, lines: Iterable[str], threads: int = 1) -> Iterator[Translation]:
        """The best translation of each line, lazily and in order. 0 threads is one per core."""
        if isinstance(lines, str):
            raise ScfgjitError("translate_all takes lines, not one string; use translate")
        return (decoded.translations[0] for decoded in self._decode_all(lines, 1, False, threads))

    def _decode_all(
        self, lines: Iterable[str], k: int, distinct: bool, threads: int
    ) -> Iterator[Decoded]:
        threads = thread_count(threads)
        running: set[Searcher] = set()

        def decode(numbered: tuple[int, str]) -> Decoded:
            return self._decode(numbered[1], k, distinct, f"line {numbered[0]}: ", running)

        def results() -> Iterator[Decoded]:
            try:
                yield from ordered_map(decode, enumerate(lines, 1), threads)
            finally:
                for searcher in list(running):  # nobody waits for these any more
                    searcher.stop()

        return results()

    def _decode(
        self,
        line: str,
        k: int,
        distinct: bool,
        place: str = "",
        running: set[Searcher] | None = None,
    ) -> Decoded:
        started = time.perf_counter()
        words = self._lexicon.split(line)
        running = set() if running is None else running
        try:
            searcher = self._idle.pop()
        except IndexError:
            searcher = Searcher(self._space, self._settings)
        running.add(searcher)
        try:
            search = self._search if len(words) <= MAX_WORDS else self._search_in_pieces
            with distrusting(self._model.path):
                translations = search(searcher, words, k, distinct, place)
        finally:
            running.discard(searcher)
            self._idle.append(searcher)
        return Decoded(translations, time.perf_counter() - started)

    def _search(
        self, searcher: Searcher, words: list[str], k: int, distinct: bool, place: str
    ) -> list[Translation]:
        sentence = self._lexicon.encode(words)
        results = searcher.search(sentence, k, distinct)
        if words and not searcher.was_parsed:
            _log.warning(f"{place}no full parse; the output joins the best pieces")
        if searcher.was_narrowed:
            _log.warning(f"{place}the chart outgrew its memory limit, so the beam was narrowed")
        return [
            Translation(
                self._lexicon.join(self._lexicon.output(found.words, words)),
                found.score,
                _Origin(self, found, words, sentence.copies),
            )
            for found in results
        ]

    def _search_in_pieces(
        self, searcher: Searcher, words: list[str], k: int, distinct: bool, place: str
    ) -> list[Translation]:
        _log.warning(f"{place}{len(words)} words, more than {MAX_WORDS}; translating in pieces")
        pieces = list(_pieces(words))
        lists = [self._search(searcher, piece, k, distinct, place) for piece in pieces]
        lengths = [len(piece) for piece in pieces]
        translations, texts = [], set()
        for row in _best_rows(lists):
            text = " ".join(part.text for part in row if part.text)
            if not (distinct and text in texts):
                texts.add(text)
                explain = functools.partial(_explain_in_a_row, row, lengths)
                translations.append(Translation(text, sum(part.score for part in row), explain))
            if len(translations) == k:
                break
        return translations

    def _feature_matrix(self, translations: list[Translation], names: list[str]) -> np.ndarray:
        """The features of one line's translations, without the cost of building their trees."""
        origins = [t._explain for t in translations if isinstance(t._explain, _Origin)]
        if not origins:  # the line was translated in pieces
            return np.array([[t.features.get(name, 0.0) for name in names] for t in translations])
        return self._explainer.feature_matrix([o.found for o in origins], origins[0].copies, names)

    def _work(self) -> Work:
        return Work(*map(sum, zip(*(searcher.work() for searcher in self._idle))))
