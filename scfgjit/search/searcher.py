"""One thread's arenas, and the calls that fill them."""

from __future__ import annotations

import itertools
import math
import threading
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.structs import NONE
from scfgjit.core.vocabulary import BEGIN, END
from scfgjit.grammar.glue import WHOLE
from scfgjit.lm.carry import Scorer
from scfgjit.search.beam import Beam
from scfgjit.search.chart import Chart
from scfgjit.search.cover import add_cover
from scfgjit.search.effort import EXACT, Effort, effort_for
from scfgjit.search.forest import Forest
from scfgjit.search.kbest import KBest, list_derivations, read_next
from scfgjit.search.outside import Margins
from scfgjit.search.pace import TooSlow
from scfgjit.search.placements import Matcher
from scfgjit.search.sentence import NO_PARSE, Sentence, decode
from scfgjit.search.space import SearchSpace, lm_weights, unknown_weights

MAX_STEPS = 1 << 28  # contexts and pops in one try at a sentence, unless the search is exact

_NARROW = 10  # the beam for a sentence that took too long
_WIDENINGS = 4  # of the threshold for a short k-best list; after them only pops are limited


class Input(NamedTuple):
    """Per position, the markers included."""

    words: list[int]  # NONE for one that no rule has
    copies: list[int]  # the word that passing through writes, as the LM knows it
    pass_through: list[int]  # the precondition leaf of its pass-through rules, or NONE
    terms: dict[int, list[int]]  # the positions that write other words than one, with those

    def as_written(self, words: list[int]) -> list[int]:
        """`Found.words` as the LM sees them."""
        if not self.terms:
            return [self.copies[~word] if word < 0 else word for word in words]
        runs = (self.terms.get(~w, [self.copies[~w]]) if w < 0 else [w] for w in words)
        return list(itertools.chain(*runs))


class TooHard(Exception):
    """No beam keeps the sentence within this limit."""


class Found(NamedTuple):
    score: float
    steps: np.ndarray  # see readout.STEP
    words: list[int]  # a word, or ~position for a copied one


@dataclass(frozen=True)
class Settings:
    beam: int
    threshold: float | None
    max_unary_chain: int
    time_limit: float = 0.0  # seconds for each try at a sentence; 0 is none


class Work(NamedTuple):
    """Counts that do not depend on the machine."""

    contexts: int
    pops: int
    lm_probes: int


def new_forest(space: SearchSpace) -> Forest:
    return Forest(
        matcher=Matcher(grammar=space.grammar, zones=space.zones()),
        costs=space.costs,
        unary_roots=space.unary_roots(),
        always_pass_through=int(space.recipe.pass_through == "all"),
        best=np.full(len(space.grammar.label_number), -np.inf),
    )


class Searcher:
    def __init__(self, space: SearchSpace, settings: Settings) -> None:
        self._space, self._settings = space, settings
        labels, weights = len(space.grammar.label_number), lm_weights(space.recipe)
        self._unit = float(np.abs(weights).sum())
        self.forest = new_forest(space)
        self.scorer = Scorer.of(space.lms)
        self.beam = Beam(
            margins=Margins(forest=self.forest, node_of=np.full(labels, NONE)),
            chart=Chart(lm_count=len(weights), carries=np.zeros(len(weights))),
            scorer=self.scorer,
            targets=space.targets,
            lm_weights=weights,
            max_chain=settings.max_unary_chain,
        )
        self._sentence = Sentence(
            beam=self.beam,
            unknown_weights=unknown_weights(space.recipe),
            goal_label=space.goal_label(),
            whole_bundle=space.system_bundle(WHOLE),
        )
        self._kbest: KBest | None = None
        self.was_parsed = True  # the last sentence needed no cover
        self.narrowed_by = ""  # the limit that its beam was narrowed for
        self._warmed: set[bool] = set()

    def work(self) -> Work:
        """What was done since this searcher was made."""
        return Work(self.forest.contexts, self.beam.pops, self.scorer.probes)

    def stop(self) -> None:
        """From another thread: make the running search raise `Stopped`."""
        self.forest.matcher.pace.stop = 1

    def cell_work(self) -> np.ndarray:
        """Per span of the last search, counting its markers: start, end, edges and pops."""
        cells = self.forest.cells.array
        pops = np.append(0, np.cumsum(self.beam.nodes.array["pops"]))
        edges = cells["end_edge"] - cells["first_edge"]
        popped = pops[cells["end_node"]] - pops[cells["first_node"]]
        return np.column_stack([cells["start"], cells["end"], edges, popped])

    def _load(self, sentence: Input) -> None:
        self.forest.matcher.words.assign(sentence.words)
        self.forest.pass_through.assign(sentence.pass_through)
        self._sentence.copies.assign(sentence.copies)
        written, starts = sentence.copies, np.arange(len(sentence.copies) + 1)
        if sentence.terms:
            rows = Ragged.from_rows([sentence.as_written([~at]) for at in range(len(written))])
            written, starts = rows.values.tolist(), rows.starts
        self._sentence.written.assign(written)
        self._sentence.written_starts.assign(starts)

    def _search_within_limits(self, effort: Effort, k: int, distinct: bool) -> list[Found]:
        pace, seconds = self.forest.matcher.pace, self._settings.time_limit
        pace.restart(0 if effort == EXACT else MAX_STEPS)
        if not seconds:
            return self._search(effort, k, distinct)
        timer = threading.Timer(seconds, setattr, (pace, "is_late", 1))
        timer.start()
        try:
            return self._search(effort, k, distinct)
        finally:
            timer.cancel()
            timer.join()

    def search(
        self, sentence: Input, k: int = 1, distinct: bool = False, narrow: bool = False
    ) -> list[Found]:
        """The k best derivations; fewer only if there are no more, or the beam was narrowed."""
        self.narrowed_by = ""
        self.beam.chart.keep_arcs = k > 1
        self.beam.tell_chains_apart = k > 1 or self._space.costs.has_gainful_cycle
        if self._settings.time_limit and (k > 1) not in self._warmed:  # compiling is not searching
            self._warmed.add(k > 1)
            self._load(Input([BEGIN, END], [BEGIN, END], [NONE, NONE], {}))
            self.forest.matcher.pace.restart()
            self._search(EXACT, min(k, 2), distinct)
        self._load(sentence)
        beam = min(self._settings.beam or _NARROW, _NARROW) if narrow else self._settings.beam
        effort = effort_for(beam, self._settings.threshold, self._unit, k)
        while True:
            try:
                return self._search_within_limits(effort, k, distinct)
            except MemoryError:
                self.narrowed_by, beam = "memory limit", int(min(effort.pop_limit, 1 << 16)) // 16
                is_hopeless = effort.pop_limit <= 1
            except TooSlow:
                is_late = self.forest.matcher.pace.is_late
                self.narrowed_by, beam = "time limit" if is_late else "work limit", _NARROW
                is_hopeless = effort.pop_limit <= _NARROW or not self._sentence.has_forest
            if is_hopeless:
                raise TooHard(self.narrowed_by)
            effort = effort_for(max(beam, 1), None, self._unit or 1.0, 1)

    def _search(self, effort: Effort, k: int, distinct: bool) -> list[Found]:
        goal = self._fill(effort)
        if k == 1:
            return [self._found(float(self.beam.chart.items[goal]["score"]))]

        kbest = self._kbest = self._kbest or KBest(sentence=self._sentence)
        kbest.distinct = distinct
        for attempt in itertools.count():
            kbest.goal = goal
            count = list_derivations(kbest, k)
            is_complete = effort.threshold == math.inf and not self.beam.left_points
            if count == k or is_complete or self.narrowed_by:
                break
            pop_limit = 2 * max(effort.pop_limit, k)
            wider = Effort(pop_limit, 4 * effort.threshold, effort.sharpness / 4)
            effort = wider if attempt < _WIDENINGS else Effort(pop_limit, math.inf, 0.0)
            goal = self._fill(effort)
        return [self._found(read_next(kbest)) for _ in range(count)]

    def _fill(self, effort: Effort) -> int:
        """Fill the chart and return the goal's item."""
        forest, beam = self.forest, self.beam
        beam.pop_limit, forest.threshold, beam.margins.sharpness = effort
        beam.left_points = 0
        goal = decode(self._sentence, True)
        self.was_parsed = goal >= 0
        if goal == NO_PARSE and len(forest.costs.label_outlook) and effort.threshold < math.inf:
            return self._fill(Effort(effort.pop_limit, math.inf, 0.0))  # with every virtual node
        if goal == NO_PARSE:
            add_cover(forest, self._space, np.ones(len(forest.node_label), bool))
            goal = decode(self._sentence, False)
        # The first pass knows no limit on unary chains, so its best parse may be illegal.
        if goal == NONE and effort.threshold < math.inf:
            return self._fill(Effort(effort.pop_limit, math.inf, 0.0))
        if goal == NONE:
            add_cover(forest, self._space, beam.nodes.array["items"] != NONE)
            goal = decode(self._sentence, False)
        return goal

    def _found(self, score: float) -> Found:
        readout = self._sentence.readout
        return Found(score, readout.steps.array.copy(), readout.words.array.tolist())
