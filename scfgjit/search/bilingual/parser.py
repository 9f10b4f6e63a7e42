"""One thread's bilingual chart, and what can be read from it."""

from __future__ import annotations

import enum
import math
from typing import NamedTuple

import numpy as np

from scfgjit.core.recipe import Role
from scfgjit.core.structs import NONE
from scfgjit.grammar.glue import WHOLE
from scfgjit.search.bilingual.chart import CHILDREN_COLUMN, FIT_COLUMN, Chart
from scfgjit.search.bilingual.fits import Fits
from scfgjit.search.bilingual.settings import FALLBACK_BEAM, MAX_LENGTH, Parsing
from scfgjit.search.bilingual.sums import Sums, parse_pair
from scfgjit.search.budget import SearchBudget, TooSlow
from scfgjit.search.parsing.source_parser import SourceParser
from scfgjit.search.pass_through import PassThroughWords
from scfgjit.search.readout import STEP
from scfgjit.search.searcher import EncodedSentence
from scfgjit.search.space import SearchSpace

MAX_STEPS = 1 << 30  # some seconds; counting work, not time, keeps results the same everywhere


class Outcome(enum.IntEnum):
    PARSED, UNPARSED, TOO_LONG, TOO_AMBIGUOUS = range(4)


def outcome_report(outcomes: np.ndarray) -> str:
    counts = np.bincount(outcomes, minlength=len(Outcome)).tolist()
    causes = ("without a parse", "past the length limit", "too ambiguous")
    skipped = "".join(f", {n:,} {cause}" for n, cause in zip(counts[1:], causes) if n)
    share = counts[Outcome.PARSED] / max(len(outcomes), 1)
    return f"{counts[Outcome.PARSED]:,} of {len(outcomes):,} pairs parsed ({share:.1%}){skipped}"


class Totals(NamedTuple):
    best: float
    inside: float
    derivations: float


class Parser:
    """`scores` has each rule's logarithmic weight. The model must have no virtual labels."""

    def __init__(self, space: SearchSpace, scores: np.ndarray, parsing: Parsing) -> None:
        self._parsing, self._whole = parsing, space.first_rules(Role.SYSTEM)[0] + WHOLE
        pace = SearchBudget()
        self._source = SourceParser(space, pace, PassThroughWords(scores=np.zeros(MAX_LENGTH + 2)))
        forest = self._source.forest
        forest.threshold = math.inf
        self.fits = Fits(choices=self._source.choices, scores=scores)
        self.chart = Chart(
            forest=forest, pace=pace, fits=self.fits, max_chain=parsing.max_unary_chain
        )
        self.sums = Sums(chart=self.chart, least_use=math.inf)
        self.is_exact = True  # the last parse

    def parse(
        self, source: EncodedSentence, target: list[int], with_counts: bool = False
    ) -> Outcome:
        """Both sides have their markers."""
        length, beam = max(len(source.words), len(target)) - 2, self._parsing.beam
        if length > self._parsing.max_length:
            return Outcome.TOO_LONG
        forest = self.chart.forest
        self._source.begin_sentence()
        forest.matcher.words.assign(source.words)
        forest.pass_through.assign(source.pass_through)
        self.chart.copies.assign(source.copies)
        self.fits.target.assign(target)
        for width in [beam] if 0 < beam <= FALLBACK_BEAM else [beam, FALLBACK_BEAM]:
            self.chart.beam, self.is_exact = width, width == 0
            self.chart.threshold = self._parsing.threshold if width else math.inf
            self.chart.pace.restart(MAX_STEPS)
            try:
                self._source.parse(with_goal=False)
                return Outcome.PARSED if parse_pair(self.sums, with_counts) else Outcome.UNPARSED
            except (MemoryError, TooSlow):
                continue
        return Outcome.TOO_AMBIGUOUS

    def totals(self) -> Totals:
        goal = self.sums.sums[-1]
        best = self.chart.items[-1]["best"]
        return Totals(float(best), float(goal["inside"]), float(goal["derivations"]))

    def counts(self, least: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The rules whose expected count is above `least`, and those counts."""
        fits = self.fits.fits.array
        used = fits["count"] > least
        return fits["rule"][used], fits["count"][used]

    def best_steps(self) -> np.ndarray:
        """The best derivation, as the decoder's readout gives it."""
        chart, items, arcs = self.chart, self.chart.items.array, self.chart.arcs.array
        steps = [(self._whole, 0, len(chart.copies), 1, NONE)]
        waiting = [len(items) - 1]
        for item in waiting:  # the list grows on the way
            while arcs[(arc := items[item]["best_arc"]) + FIT_COLUMN] == NONE:
                item = arcs[arc + CHILDREN_COLUMN]
            fit = self.fits.fits[arcs[arc + FIT_COLUMN]]
            cell = chart.forest.cells[chart.nodes[items[item]["node"]]["cell"]]
            steps.append((fit["rule"], cell["start"], cell["end"], len(waiting) + 1, NONE))
            order = np.argsort(self.fits.slots.array["child"][fit["slots"] :][: fit["rank"]])
            waiting += arcs[arc + CHILDREN_COLUMN + order].tolist()
        return np.array(steps, STEP)
