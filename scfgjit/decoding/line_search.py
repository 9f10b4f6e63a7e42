"""The second step of decoding: the searches for one line, each of which gives a k-best list.

A sentence is searched whole if that can be done. One that is too long, or that runs into a limit on
memory, work or time, is cut into *chunks*, which are searched one by one. A lattice that runs into
a limit falls back on its best path. Each fallback adds a warning, so every line gets a translation.

The search reads *positions*, which are strings: each is a word, or a `Term` for a whole phrase with
a forced translation.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass, field
from typing import NamedTuple

from scfgjit.core.errors import ScfgjitError
from scfgjit.decoding.explain.derivations import term_penalties
from scfgjit.decoding.explain.explainer import Explainer
from scfgjit.decoding.explain.forests import forest_of, under_one_root
from scfgjit.decoding.input.lattice_graph import LatticeGraph
from scfgjit.decoding.input.line_reader import InputLine
from scfgjit.decoding.input.long_lines import cut_into_chunks
from scfgjit.decoding.kbest_list import Chunk, KBestList, LatticePath
from scfgjit.search.budget import Signal
from scfgjit.search.fallbacks import NARROW_BEAM
from scfgjit.search.options import OutputOptions, SearchSettings
from scfgjit.search.outcome import SearchOutcome
from scfgjit.search.searcher import Searcher
from scfgjit.text.terms import Term

MAX_WORDS = 400  # a longer sentence is translated in chunks

_CHUNK_WORDS = 100  # at most, in a chunk of a sentence that was too long
_HARD_CHUNK_WORDS = 20  # at most, in a chunk of a sentence that ran into a limit


class SearchedLine(NamedTuple):
    """What the searches of one line found."""

    lists: list[KBestList]  # one for each chunk, in the order of the input
    # If a lattice has a path of empty arcs only, the list for that path. It competes with `lists`.
    wordless_path: KBestList | None
    outcomes: list[SearchOutcome]  # of every search, the failed ones included
    warnings: list[str]


@dataclass(slots=True)
class LineSearch:
    """Searches one line with a borrowed searcher. Make one, and call `run` once."""

    line: InputLine
    explainer: Explainer
    searcher: Searcher
    options: OutputOptions
    cancellation: Signal
    _outcomes: list[SearchOutcome] = field(default_factory=list)
    _warnings: list[str] = field(default_factory=list)

    def run(self, settings: SearchSettings) -> SearchedLine:
        """Search each sentence of the line, or its lattice."""
        lists: list[KBestList] = []
        wordless_path = None
        if lattice := self.line.lattice:
            if lattice.arcs:
                lists = self._search_lattice(lattice, settings)
            if lattice.wordless_scores is not None:
                path = LatticePath([], lattice.features([lattice.wordless_scores]))
                (wordless_path,) = self._search_path(path, settings)
                if not lists:  # the lattice has no other path
                    lists, wordless_path = [wordless_path.first(1)], None
        else:
            for positions, line_breaks in zip(self.line.sentences, self.line.line_breaks):
                sentence_lists = self._search_sentence(positions, settings)
                sentence_lists[0].chunks[0].line_breaks = line_breaks
                lists += sentence_lists
        return SearchedLine(lists, wordless_path, self._outcomes, self._warnings)

    def _search_sentence(self, positions: list[str], settings: SearchSettings) -> list[KBestList]:
        """Return the list of the whole sentence, or else one for each chunk that it is cut into.

        A chunk that runs into a limit is cut again. A single word that still does is copied.
        """
        max_words = _CHUNK_WORDS
        warn = self._warnings.append
        if len(positions) > MAX_WORDS:
            warn(f"{len(positions)} words, more than {MAX_WORDS}; translating in pieces")
        elif (kbest := self._search_chunk(positions, settings)) is not None:
            return [kbest]
        elif len(positions) > 1:
            warn(
                f"past the {self._outcomes[-1].limit}; translating in pieces, with a narrower beam"
            )
            max_words = min(_HARD_CHUNK_WORDS, math.ceil(len(positions) / 3))
            # A beam of None is the default, and 0 has no limit. Both give way to the narrow one.
            settings = dataclasses.replace(
                settings, beam=min(settings.beam or NARROW_BEAM, NARROW_BEAM)
            )
        elif positions and not isinstance(positions[0], Term):
            warn(f"one word is past the {self._outcomes[-1].limit}, and passes through")
            positions = [Term.of(positions, positions[0])]  # its forced translation is itself
            settings = SearchSettings(beam=1, threshold=None, max_unary_chain=0)
        else:
            raise ScfgjitError(f"the model's own rules are past the {self._outcomes[-1].limit}")
        chunks = cut_into_chunks(positions, max_words)
        return [kbest for chunk in chunks for kbest in self._search_sentence(chunk, settings)]

    def _search_lattice(self, lattice: LatticeGraph, settings: SearchSettings) -> list[KBestList]:
        """Return the list of the whole lattice, or else the lists of its best path's chunks."""
        if not lattice.is_one_path() or len(lattice.arcs) <= MAX_WORDS:
            if (kbest := self._search_chunk(lattice.words(), settings, lattice)) is not None:
                return [kbest]
            limit = self._outcomes[-1].limit
            self._warnings.append(f"past the {limit}; translating the lattice's best path")
        arcs = lattice.best_path()
        path = LatticePath(arcs, lattice.features(arc.scores for arc in arcs))
        return self._search_path(path, settings)

    def _search_path(self, path: LatticePath, settings: SearchSettings) -> list[KBestList]:
        """Search one path of a lattice as a sentence. Its first chunk gets the path's features."""
        lists = self._search_sentence([arc.word for arc in path.arcs], settings)
        arcs, features = path
        for kbest in lists:
            (chunk,) = kbest.chunks
            chunk.path = LatticePath(arcs[: len(chunk.positions)], features)
            arcs, features = arcs[len(chunk.positions) :], {}
        first_chunk = lists[0].chunks[0]
        weights = self.explainer.model.recipe.weights
        if first_chunk.forest is not None:
            first_chunk.forest = under_one_root([first_chunk.forest], path.features, weights)
        path_score = sum(weights.get(name, 0.0) * value for name, value in path.features.items())
        lists[0].scores = [score + path_score for score in lists[0].scores]
        return lists

    def _search_chunk(
        self, positions: list[str], settings: SearchSettings, lattice: LatticeGraph | None = None
    ) -> KBestList | None:
        """Run one search. Return None if it ran into a limit even with a narrower beam."""
        sentence = self.explainer.lexicon.encode(positions, self.line.overlay)
        if lattice is not None:
            sentence = sentence._replace(arcs=lattice.rows())
        outcome = self.searcher.search(sentence, settings, self.options, self.cancellation)
        self._outcomes.append(outcome)
        if outcome.derivations is None:
            return None
        if positions and outcome.is_covered:  # by partial parses, for lack of a full one
            self._warnings.append("no full parse; the output joins the best pieces")
        if outcome.limit:
            self._warnings.append(f"past the {outcome.limit}, so the beam was narrowed")
        chunk = Chunk(
            positions, sentence, outcome.derivations, lattice, recollection=self.line.recollection
        )
        if outcome.hypergraph:
            chunk.forest = forest_of(self.explainer, outcome.hypergraph, chunk)
        # The search's word penalties count a term as one word, so add the rest. In a lattice, the
        # score of the term's arc includes that already.
        term_score = 0.0
        if sentence.terms and lattice is None:
            recipe = self.explainer.model.recipe
            for _, name, value in term_penalties(positions, recipe):
                term_score += recipe.weights.get(name, 0.0) * value
        return KBestList.of_chunk(chunk, term_score)
