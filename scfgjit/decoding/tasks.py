"""The searches for one line: whole if that can be done, and else in pieces."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from scfgjit.core.errors import ScfgjitError
from scfgjit.decoding.candidates import Candidate, Candidates, Path, first_of_each_text, on_path
from scfgjit.decoding.explain.explainer import Explainer
from scfgjit.decoding.input import long_lines
from scfgjit.search.budget import Signal
from scfgjit.search.fallbacks import NARROW
from scfgjit.search.searcher import OutputOptions, Searcher, SearchOutcome, SearchSettings
from scfgjit.text.terms import Term

if TYPE_CHECKING:
    from scfgjit.decoding.input.lattice_graph import LatticeGraph
    from scfgjit.decoding.rescoring.metric_units import MetricUnits

MAX_WORDS = 400  # a longer line is translated in pieces

_PIECE_WORDS = 100
_HARD_PIECE_WORDS = 20
_RIVALS = 100  # distinct translations, for MBR and confidences


@dataclass(slots=True)
class Task:
    explainer: Explainer
    searcher: Searcher
    ask: OutputOptions
    cancellation: Signal
    warnings: list[str]
    units: Callable[[], MetricUnits]
    unknown: list[str] = field(default_factory=list)  # the words that passed through
    outcomes: list[SearchOutcome] = field(default_factory=list)

    def search(self, words: list[str], settings: SearchSettings) -> Sequence[Candidate]:
        most, warnings = _PIECE_WORDS, self.warnings
        if len(words) > MAX_WORDS:
            warnings.append(f"{len(words)} words, more than {MAX_WORDS}; translating in pieces")
        elif (candidates := self._search_whole(words, settings)) is not None:
            return candidates
        elif len(words) > 1:
            limit, most = self.outcomes[-1].limit, min(_HARD_PIECE_WORDS, -(-len(words) // 3))
            warnings.append(f"past the {limit}; translating in pieces, with a narrower beam")
            settings = dataclasses.replace(settings, beam=min(settings.beam or NARROW, NARROW))
        elif words and not isinstance(words[0], Term):
            warnings.append(f"one word is past the {self.outcomes[-1].limit}, and passes through")
            words, settings = [Term.of(words, words[0])], SearchSettings(1, None, 0)
        else:
            raise ScfgjitError(f"the model's own rules are past the {self.outcomes[-1].limit}")
        lists = [self.search(piece, settings) for piece in long_lines.cut(words, most)]
        return long_lines.joined(lists, self.ask)

    def search_lattice(self, graph: LatticeGraph, settings: SearchSettings) -> Sequence[Candidate]:
        found = self._with_words(graph, settings) if graph.arcs else []
        if graph.wordless is None:
            return found
        path = Path([], graph.features([graph.wordless]))
        empty = on_path(self.search([], settings)[0], path)
        rank = next((at for at, own in enumerate(found) if own.score < empty.score), len(found))
        listed = [*found[:rank], empty, *found[rank:]]
        return (first_of_each_text(listed) if self.ask.distinct else listed)[: self.ask.k]

    def _with_words(self, graph: LatticeGraph, settings: SearchSettings) -> Sequence[Candidate]:
        if not graph.is_one_path() or len(graph.arcs) <= MAX_WORDS:
            if (found := self._search_whole(graph.words(), settings, graph)) is not None:
                return found
            limit = self.outcomes[-1].limit
            self.warnings.append(f"past the {limit}; translating the lattice's best path")
        arcs = graph.best_path()
        path = Path(arcs, graph.features(arc.scores for arc in arcs))
        return [on_path(own, path) for own in self.search([arc.word for arc in arcs], settings)]

    def _search_whole(
        self, words: list[str], settings: SearchSettings, graph: LatticeGraph | None = None
    ) -> Candidates | None:
        sentence, ask, forest = self.explainer.lexicon.encode(words), self.ask, None
        if graph is not None:
            sentence = sentence._replace(arcs=graph.rows())
        if has_rivals := ask.mbr or ask.with_confidences:
            ask = ask._replace(k=max(ask.k, _RIVALS), distinct=True, may_be_short=ask.k == 1)
        outcome = self.searcher.search(sentence, settings, ask, self.cancellation)
        self.outcomes.append(outcome)
        if not (found := outcome.found):
            return None
        if words and outcome.is_covered:
            self.warnings.append("no full parse; the output joins the best pieces")
        if outcome.limit:
            self.warnings.append(f"past the {outcome.limit}, so the beam was narrowed")
        if outcome.hypergraph:
            from scfgjit.decoding.explain.forests import forest_of

            forest = forest_of(self.explainer, outcome.hypergraph, words, graph)
        candidates = Candidates(self.explainer, words, sentence, found, graph, forest)
        if has_rivals:
            from scfgjit.decoding.rescoring.mbr import by_consensus

            candidates = by_consensus(candidates, self.ask, self.units())
        best = candidates[0].pieces[0]
        for word in best.found.words:
            if word < 0 and not isinstance(best.positions[~word - 1], Term):
                self.unknown.append(best.positions[~word - 1])
        return candidates
