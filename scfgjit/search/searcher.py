"""One thread's arenas, and the stages that fill them: copies, forest, margins, beam, readout."""

from __future__ import annotations

import itertools
import math
import threading
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scfgjit.core.jit import prepare
from scfgjit.core.ragged import Ragged
from scfgjit.core.recipe import Recipe
from scfgjit.core.structs import NONE
from scfgjit.grammar.overlay import Overlay
from scfgjit.lm.carry import Scorer
from scfgjit.search.beam import Beam
from scfgjit.search.budget import Cancelled, SearchBudget, Signal, TooSlow
from scfgjit.search.chart import Chart
from scfgjit.search.effort import CHRF_BEAM, DEFAULT_BEAM, EXACT, Effort, effort_for
from scfgjit.search.fallbacks import LIMITS, Trouble, Try, next_try
from scfgjit.search.hypergraph import Hypergraph, read_hypergraph
from scfgjit.search.kbest import KBest, Listing, list_derivations, read_list
from scfgjit.search.outside import Margins, find_margins
from scfgjit.search.parsing.cover import add_cover
from scfgjit.search.parsing.source_parser import SourceParser
from scfgjit.search.pass_through import PassThroughWords, score_pass_through
from scfgjit.search.readout import Readout, read_best
from scfgjit.search.second_pass import fill_chart
from scfgjit.search.space import SearchSpace

MAX_STEPS = 1 << 28  # contexts and pops before a sentence's beam narrows, unless it is exact


class EncodedSentence(NamedTuple):
    """Per position, the markers included."""

    words: list[int]  # NONE for one that no rule has
    copies: list[int]  # the word that passing through writes, as the LM knows it
    pass_through: list[int]  # the table of its pass-through rules, or NONE
    terms: dict[int, list[int]]  # the positions that write other words than one, with those
    arcs: np.ndarray | None = None  # of a lattice; see input_arcs.ARC
    overlay: Overlay | None = None  # rules for this sentence alone, which may know more words

    def along(self, path: list[int]) -> EncodedSentence:
        """One sentence of a lattice."""
        words, copies, tables = (
            [column[at] for at in path] for column in (self.words, self.copies, self.pass_through)
        )
        terms = {place: self.terms[at] for place, at in enumerate(path) if at in self.terms}
        return EncodedSentence(words, copies, tables, terms, overlay=self.overlay)

    def as_written(self, words: list[int]) -> list[int]:
        """`FlatDerivation.words` as the LM sees them."""
        if not self.terms:
            return [self.copies[~word] if word < 0 else word for word in words]
        runs = (self.terms.get(~w, [self.copies[~w]]) if w < 0 else [w] for w in words)
        return list(itertools.chain(*runs))

    def all_as_written(self, texts: Ragged) -> Ragged:
        if self.terms:
            return texts.replaced(lambda word: self.as_written([word]))
        words = texts.values.copy()
        words[words < 0] = np.array(self.copies)[~words[words < 0]]
        return Ragged(texts.starts, words)


class FlatDerivation(NamedTuple):
    score: float
    steps: np.ndarray  # see readout.STEP
    words: list[int]  # a word, or ~position for a copied one


@dataclass(frozen=True)
class FlatDerivations:
    """The columns of many a `FlatDerivation`, best first."""

    scores: list[float]
    steps: Ragged
    words: Ragged
    paths: Ragged | None = None  # in a lattice; steps and words then count along their own

    @staticmethod
    def of_one(score: float, *columns: np.ndarray) -> FlatDerivations:
        return FlatDerivations([score], *(Ragged(np.array([0, len(own)]), own) for own in columns))

    def take(self, ranks: np.ndarray) -> FlatDerivations:
        columns = self.steps.take(ranks), self.words.take(ranks)
        paths = self.paths and self.paths.take(ranks)
        return FlatDerivations([self.scores[rank] for rank in ranks], *columns, paths)

    def by_position(self) -> Ragged:
        """The words, with each copy under its position in the whole input."""
        if self.paths is None:
            return self.words
        words, is_copy = self.words.values.copy(), self.words.values < 0
        firsts = self.paths.starts[self.words.row_numbers()[is_copy]]
        words[is_copy] = ~self.paths.values[firsts + ~words[is_copy]]
        return Ragged(self.words.starts, words)

    def __len__(self) -> int:
        return len(self.scores)

    def at(self, rank: int) -> FlatDerivation:
        steps = self.steps.values[self.steps.starts[rank] : self.steps.starts[rank + 1]]
        return FlatDerivation(self.scores[rank], steps, self.words.row(rank))


@dataclass(frozen=True)
class SearchSettings:
    beam: int | None  # None follows the model
    threshold: float | None
    max_unary_chain: int
    time_limit: float = 0.0  # seconds for each try at a sentence; 0 is none

    def beam_for(self, recipe: Recipe) -> int:
        if self.beam is not None:
            return self.beam
        return CHRF_BEAM if recipe.metric == "chrf" else DEFAULT_BEAM


class OutputOptions(NamedTuple):
    k: int = 1
    distinct: bool = False
    with_cells: bool = False
    with_forest: bool = False
    may_be_short: bool = False  # the beam is not widened to fill the list
    # These two are the engine's.
    mbr: str = ""  # the metric whose expected value orders the list
    with_confidences: bool = False


class HypergraphArrays(NamedTuple):
    """The vectors of a `Hypergraph`."""

    spans: np.ndarray
    edges: np.ndarray
    targets: np.ndarray
    read: np.ndarray
    lm_values: np.ndarray


class WorkCounts(NamedTuple):
    """Counts that depend on the sentence and the settings alone."""

    contexts: int = 0
    pops: int = 0
    lm_probes: int = 0

    @staticmethod
    def total(works: list[WorkCounts]) -> WorkCounts:
        return WorkCounts(*map(sum, zip(*works)))


class SearchOutcome(NamedTuple):
    # Fewer than k only if there are no more or the beam was narrowed; none if that did not help.
    found: FlatDerivations | None
    work: WorkCounts
    is_covered: bool = False  # it had no parse, so pieces were joined
    limit: Trouble | None = None  # that the search ran into
    cells: np.ndarray | None = None  # per span, counting its markers: start, end, edges and pops
    hypergraph: HypergraphArrays | None = None


class Searcher:
    """Each stage works in a struct of its own, and has those of the stages before it as inputs."""

    def __init__(self, space: SearchSpace) -> None:
        labels, weights = len(space.grammar.label_number), space.weights.lms.array
        self._space, self._pace, self._unit = space, SearchBudget(), float(np.abs(weights).sum())
        self._scorer, self._has_forest = Scorer.of(space.lms), False
        self.copies = PassThroughWords(scorer=Scorer.of(space.lms), weights=space.weights)
        self._parser = SourceParser(space, self._pace, self.copies)
        self.forest = self._parser.forest
        self.margins = Margins(forest=self.forest, node_of=np.empty(labels, np.int32))
        self.beam = Beam(
            forest=self.forest,
            margins=self.margins,
            copies=self.copies,
            choices=self._parser.choices,
            budget=self._pace,
            chart=Chart.of(len(weights)),
            scorer=self._scorer,
        )
        self._effort: Effort | None = None
        self._has_arcs = False
        self._readout = Readout(beam=self.beam)
        self._lister: tuple[KBest, Listing] | None = None
        self._hypergraph: Hypergraph | None = None

    def search(
        self,
        sentence: EncodedSentence,
        settings: SearchSettings,
        ask: OutputOptions,
        cancellation: Signal,
    ) -> SearchOutcome:
        """Raises `Cancelled` soon after the signal is set."""
        self._load(sentence)
        self._pace.cancellation = cancellation
        self.beam.max_chain = settings.max_unary_chain
        self.beam.chart.keep_arcs = ask.k > 1 or ask.with_forest
        if settings.time_limit:  # compiling is not searching
            readers = (read_best,) if ask.k == 1 else (list_derivations, read_list)
            prepare(*self._parser.entries, find_margins, fill_chart, *readers)
        beam = settings.beam_for(self._space.recipe)
        this: Try | None = Try(effort_for(beam, settings.threshold, self._unit, ask.k))
        result: SearchOutcome | Trouble | None = None
        timer = None
        try:
            while this is not None:
                if result is None or result in LIMITS:  # other tries share the budget of the last
                    timer = self._new_budget(this, settings.time_limit, timer)
                if isinstance(result := self._within_limits(this, ask), SearchOutcome):
                    return result
                this = next_try(this, result, self._has_forest, ask.k, self._unit)
        finally:
            _stop(timer)
        assert isinstance(result, Trouble)
        return SearchOutcome(None, self._work(), limit=result)

    def _load(self, sentence: EncodedSentence) -> None:
        self._parser.begin_sentence(sentence.overlay)
        if len(self.margins.node_of) < len(self.forest.best):  # the overlay has new labels
            self.margins.node_of.bind(np.empty(len(self.forest.best), np.int32))
        self.forest.contexts = self.beam.pops = self._scorer.probes = 0
        self.forest.matcher.words.assign(sentence.words)
        if sentence.arcs is not None or self._has_arcs:
            self._has_arcs = sentence.arcs is not None
            self.forest.matcher.arcs.rows.assign([] if sentence.arcs is None else sentence.arcs)
        self.forest.pass_through.assign(sentence.pass_through)
        self.copies.words.assign(sentence.copies)
        self.copies.written_starts.resize(0)
        if sentence.terms:
            positions = range(len(sentence.copies))
            rows = Ragged.from_rows([sentence.as_written([~at]) for at in positions])
            self.copies.written.assign(rows.values)
            self.copies.written_starts.assign(rows.starts)
        score_pass_through(self.copies)

    def _new_budget(
        self, this: Try, seconds: float, old: threading.Timer | None
    ) -> threading.Timer | None:
        _stop(old)
        self._pace.restart(0 if this.effort == EXACT else MAX_STEPS)
        if not seconds:
            return None
        timer = threading.Timer(seconds, self._pace.alarm.set)
        timer.start()
        return timer

    def _within_limits(self, this: Try, ask: OutputOptions) -> SearchOutcome | Trouble:
        if self._pace.cancellation.is_set:
            raise Cancelled
        try:
            return self._run_stages(this, ask)
        except MemoryError:
            return Trouble.MEMORY
        except TooSlow:
            return Trouble.TIME if self._pace.alarm.is_set else Trouble.WORK

    def _set_effort(self, effort: Effort) -> None:
        if effort != self._effort:
            self._effort, self.forest.threshold, margins = effort, effort.threshold, self.margins
            margins.allowance, margins.sharpness = effort.allowance, effort.sharpness
            margins.by_share = effort.by_share

    def _run_stages(self, this: Try, ask: OutputOptions) -> SearchOutcome | Trouble:
        forest, beam, is_pruned = self.forest, self.beam, this.effort.threshold < math.inf
        self._set_effort(this.effort)
        self._has_forest = False
        is_covered, self._has_forest = not self._parser.parse(with_goal=True), True
        if is_covered:
            if is_pruned and len(self._space.grammar.label_outlook):
                return Trouble.PRUNED_AWAY
            add_cover(forest, self._space, np.ones(len(forest.node_label), bool))
        if (goal := self._fill_chart()) == NONE:
            if is_pruned:
                return Trouble.PRUNED_AWAY
            add_cover(forest, self._space, beam.nodes.array["items"] != NONE)
            goal, is_covered = self._fill_chart(), True
        is_cut = is_pruned or this.effort.sharpness > 0 or beam.chart.is_cut
        may_be_short = ask.may_be_short or this.narrowed_by is not None or not is_cut
        found = self._best(goal) if ask.k == 1 else self._list(goal, ask, may_be_short)
        if found is None:
            return Trouble.SHORT_LIST
        cells = self._cell_work() if ask.with_cells else None
        edges = self._edges(goal) if ask.with_forest else None
        return SearchOutcome(found, self._work(), is_covered, this.narrowed_by, cells, edges)

    def _fill_chart(self) -> int:
        find_margins(self.margins)
        return fill_chart(self.beam)

    def _best(self, goal: int) -> FlatDerivations:
        read_best(readout := self._readout, goal)
        score = float(self.beam.chart.items[goal]["score"])
        columns = (readout.steps, readout.words, readout.path)[: 2 + self._has_arcs]
        return FlatDerivations.of_one(score, *(column.array.copy() for column in columns))

    def _list(self, goal: int, ask: OutputOptions, may_be_short: bool) -> FlatDerivations | None:
        kbest, listing = self._lister = self._lister or (
            KBest(beam=self.beam, budget=self._pace, readout=Readout(beam=self.beam)),
            Listing(readout=Readout(beam=self.beam)),
        )
        kbest.distinct = ask.distinct
        if (count := list_derivations(kbest, goal, ask.k)) < ask.k and not may_be_short:
            return None
        read_list(listing, kbest, goal, count)
        return FlatDerivations(
            listing.scores.array.tolist(),
            Ragged(listing.step_starts.array.copy(), listing.steps.array.copy()),
            Ragged(listing.word_starts.array.copy(), listing.words.array.copy()),
            Ragged(listing.path_starts.array.copy(), listing.readout.path.array.copy())
            if self._has_arcs
            else None,
        )

    def _edges(self, goal: int) -> HypergraphArrays:
        graph = self._hypergraph = self._hypergraph or Hypergraph(
            readout=Readout(beam=self.beam), scorer=Scorer.of(self._space.lms)
        )
        read_hypergraph(graph, goal)
        return HypergraphArrays(
            *(getattr(graph, name).array.copy() for name in HypergraphArrays._fields)
        )

    def _work(self) -> WorkCounts:
        return WorkCounts(self.forest.contexts, self.beam.pops, self._scorer.probes)

    def _cell_work(self) -> np.ndarray:
        cells = self.forest.cells.array
        pops = np.append(0, np.cumsum(self.beam.nodes.array["pops"]))
        edges = cells["end_edge"] - cells["first_edge"]
        popped = pops[cells["end_node"]] - pops[cells["first_node"]]
        return np.column_stack([cells["start"], cells["end"], edges, popped])


def _stop(timer: threading.Timer | None) -> None:
    if timer is not None:
        timer.cancel()
        timer.join()
