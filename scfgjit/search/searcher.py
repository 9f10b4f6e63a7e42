"""One thread's arenas, and the calls that fill them."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scfgjit.core.errors import ScfgjitError
from scfgjit.core.structs import NONE
from scfgjit.grammar.glue import WHOLE
from scfgjit.lm.carry import Scorer
from scfgjit.search.beam import Beam
from scfgjit.search.chart import Chart
from scfgjit.search.cover import add_cover
from scfgjit.search.effort import Effort, effort_for
from scfgjit.search.forest import Forest
from scfgjit.search.kbest import KBest, list_derivations, read_next
from scfgjit.search.outside import Margins
from scfgjit.search.placements import Matcher
from scfgjit.search.sentence import NO_PARSE, Sentence, decode
from scfgjit.search.space import SearchSpace, lm_weights, unknown_weights

_WIDENINGS = 4  # of the threshold for a short k-best list; after them only pops are limited


class Input(NamedTuple):
    """Per position, the markers included."""

    words: list[int]  # NONE for one that no rule has
    copies: list[int]  # the word that passing through writes, as the LM knows it
    pass_through: list[int]  # the precondition leaf of its pass-through rules, or NONE


class Found(NamedTuple):
    score: float
    steps: np.ndarray  # see readout.STEP
    words: list[int]  # a word, or ~position for a copied one


@dataclass(frozen=True)
class Settings:
    beam: int
    threshold: float | None
    max_unary_chain: int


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
        self.was_narrowed = False  # its beam, to save memory

    def work(self) -> Work:
        """What was done since this searcher was made."""
        return Work(self.forest.contexts, self.beam.pops, self.scorer.probes)

    def stop(self) -> None:
        """From another thread: make the running search raise `Stopped`."""
        self.forest.matcher.pace.stop = 1

    def search(self, sentence: Input, k: int = 1, distinct: bool = False) -> list[Found]:
        """The k best derivations; fewer only if there are no more."""
        self.forest.matcher.pace.restart()
        self.was_narrowed = False
        self.forest.matcher.words.assign(sentence.words)
        self.forest.pass_through.assign(sentence.pass_through)
        self._sentence.copies.assign(sentence.copies)
        self.beam.chart.keep_arcs = k > 1
        self.beam.tell_chains_apart = k > 1 or self._space.costs.has_gainful_cycle
        effort = effort_for(self._settings.beam, self._settings.threshold, self._unit, k)
        while True:
            try:
                return self._search(effort, k, distinct)
            except MemoryError:
                if effort.pop_limit <= 1:
                    raise ScfgjitError(
                        "too many parses to fit in memory; lower --max-span or --max-scope"
                    ) from None
                self.was_narrowed = True
                beam = int(min(effort.pop_limit, 1 << 16)) // 16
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
            if count == k or is_complete or self.was_narrowed:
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
