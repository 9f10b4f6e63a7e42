"""Parse sentence pairs from Python, and read off scores, expected counts and the best derivation.

Forced decoding (`decoding/forced/`) and EM (`training/enrich/`) keep one `BilingualParser` for each
thread. It parses the source into a forest with the decoder's parser, and then calls the kernel that
intersects the forest with the target. The result is a chart (`chart.py`), in which an *item* is a
source span with a label and a target span, and an *arc* is one way to build an item.
"""

from __future__ import annotations

import enum
import math
from typing import NamedTuple

import numpy as np

from scfgjit.core.recipe import Role
from scfgjit.core.structs import NONE
from scfgjit.grammar.glue import WHOLE
from scfgjit.search.bilingual.chart import CHILDREN_COLUMN, MATCH_COLUMN, Chart
from scfgjit.search.bilingual.settings import FALLBACK_BEAM, MAX_LENGTH, ParseLimits
from scfgjit.search.bilingual.sums import Sums, parse_pair
from scfgjit.search.bilingual.target_matcher import TargetMatcher
from scfgjit.search.budget import SearchBudget, TooSlow
from scfgjit.search.parsing.edges import find_all_edges
from scfgjit.search.parsing.source_parser import SourceParser
from scfgjit.search.pass_through import PassThroughWords
from scfgjit.search.readout import STEP
from scfgjit.search.sentence import EncodedSentence
from scfgjit.search.space import SearchSpace

# The units of work allowed for one try at a pair; this many take some seconds. Counting work rather
# than time keeps the results the same on every machine.
MAX_STEPS = 1 << 30

_MARKER_COUNT = 2  # <s> and </s>


class Outcome(enum.IntEnum):
    """What became of a sentence pair."""

    PARSED = 0
    UNPARSED = 1  # the search finished and found no derivation
    TOO_LONG = 2  # a side is longer than `max_length`
    TOO_AMBIGUOUS = 3  # it ran out of steps or memory, even with a beam


_FAILURE_WORDING = {
    Outcome.UNPARSED: "without a parse",
    Outcome.TOO_LONG: "past the length limit",
    Outcome.TOO_AMBIGUOUS: "too ambiguous",
}


def outcome_report(outcomes: np.ndarray) -> str:
    """Return a summary such as "9 of 10 pairs parsed (90.0%), 1 without a parse"."""
    counts = np.bincount(outcomes, minlength=len(Outcome)).tolist()
    share = counts[Outcome.PARSED] / max(len(outcomes), 1)
    report = f"{counts[Outcome.PARSED]:,} of {len(outcomes):,} pairs parsed ({share:.1%})"
    for outcome, wording in _FAILURE_WORDING.items():
        if counts[outcome]:
            report += f", {counts[outcome]:,} {wording}"
    return report


class Totals(NamedTuple):
    """The scores of a parsed pair, without the language models."""

    best: float  # the score of the best derivation
    inside: float  # the log of the sum of exp(score) over all derivations
    derivations: float  # their number, which can be too large for an int64


class BilingualParser:
    """Parses one sentence pair after another, in buffers that it reuses. It serves one thread.

    `scores` has the log weight of each rule. The model must not be binarized or scope-reduced.
    `totals`, `counts` and `best_steps` describe the last pair, if that was parsed.
    """

    def __init__(self, space: SearchSpace, scores: np.ndarray, settings: ParseLimits) -> None:
        self._settings = settings
        # The root of every derivation is the built-in rule number WHOLE of the one system table.
        system_table_start = space.first_rules(Role.SYSTEM)[0]
        self._root_rule = system_table_start + WHOLE
        budget = SearchBudget()
        # No LM is used here, so a word that is copied to the output has an LM score of 0.
        pass_through = PassThroughWords(words=np.zeros(MAX_LENGTH + _MARKER_COUNT))
        self._source_parser = SourceParser(space, budget, pass_through)
        forest = self._source_parser.forest
        forest.threshold = math.inf  # The target may need any edge, however bad its score.
        self.target_matcher = TargetMatcher(choices=self._source_parser.choices, scores=scores)
        self.chart = Chart(
            forest=forest,
            budget=budget,
            target_matcher=self.target_matcher,
            max_unary_chain=settings.max_unary_chain,
        )
        # `sums.uses` lists the rule applications whose posterior reaches the minimum. With inf it
        # stays empty, and a caller that wants the list lowers the minimum.
        self.sums = Sums(chart=self.chart, min_use_posterior=math.inf)
        self.is_exact = True  # whether the last pair was searched without a beam

    def parse(
        self, source: EncodedSentence, target: list[int], with_counts: bool = False
    ) -> Outcome:
        """Parse a pair, whose sides both include <s> and </s>. `with_counts` enables `counts`.

        A pair that takes too much work or memory is tried again with `FALLBACK_BEAM`, unless the
        beam was that narrow already.
        """
        if max(len(source.words), len(target)) - _MARKER_COUNT > self._settings.max_length:
            return Outcome.TOO_LONG
        forest = self.chart.forest
        self._source_parser.begin_sentence()
        forest.matcher.words.assign(source.words)
        forest.matcher.pass_through_tables.assign(source.pass_through)
        self.chart.copied_words.assign(source.copied_words)
        self.target_matcher.target.assign(target)
        for beam in self._beams_to_try():
            self.is_exact = beam == 0  # A beam of 0 means no limit.
            self.chart.beam = beam
            self.chart.threshold = math.inf if self.is_exact else self._settings.threshold
            self.chart.budget.restart(MAX_STEPS)
            try:
                self._source_parser.parse(with_goal=False)
                find_all_edges(self._source_parser.edge_finder)
                return Outcome.PARSED if parse_pair(self.sums, with_counts) else Outcome.UNPARSED
            except (MemoryError, TooSlow):
                continue
        return Outcome.TOO_AMBIGUOUS

    def _beams_to_try(self) -> list[int]:
        beam = self._settings.beam
        return [beam] if 0 < beam <= FALLBACK_BEAM else [beam, FALLBACK_BEAM]

    def totals(self) -> Totals:
        """Return the pair's best score, its inside score and its number of derivations."""
        goal_sums = self.sums.item_sums[-1]  # The last item covers both sentences.
        best = self.chart.items[-1]["best"]
        return Totals(float(best), float(goal_sums["inside"]), float(goal_sums["derivations"]))

    def counts(self, min_count: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Return the rules whose expected count is above `min_count`, and those counts."""
        matches = self.target_matcher.matches.array
        is_used = matches["count"] > min_count
        return matches["rule"][is_used], matches["count"][is_used]

    def best_steps(self) -> np.ndarray:
        """Return the best derivation as `STEP` records, the format of the decoder's readout.

        A step is (rule, source start, source end, index of its first child step, application). The
        last field refers to the decoder's chart, so it is NONE here. The steps are in breadth-first
        order, and the children of each are in the order of the source side.
        """
        chart, matcher = self.chart, self.target_matcher
        # An arc is a row of the flat array `arcs`, and is known by its offset there. At
        # MATCH_COLUMN it has its rule, as an index into `matcher.matches`. Its child items start at
        # CHILDREN_COLUMN.
        items, arcs = chart.items.array, chart.arcs.array
        source_length = len(chart.copied_words)
        steps = [(self._root_rule, 0, source_length, 1, NONE)]
        goal = len(items) - 1  # The last item covers both sentences.
        queue = [goal]  # The item at index i becomes step i + 1.
        for item in queue:  # The loop appends to the queue.
            arc = items[item]["best_arc"]
            # An arc without a rule only passes on its child.
            while arcs[arc + MATCH_COLUMN] == NONE:
                item = arcs[arc + CHILDREN_COLUMN]
                arc = items[item]["best_arc"]
            match = matcher.matches[arcs[arc + MATCH_COLUMN]]
            # The item's node in the source forest lies in a cell, which is a source span.
            source_span = chart.forest.cells[chart.nodes[items[item]["node"]]["cell"]]
            first_child = len(queue) + 1
            steps.append(
                (match["rule"], source_span["start"], source_span["end"], first_child, NONE)
            )
            # An arc's children are in target order. The match has a slot for each of its `rank`
            # gaps, in that order, and a slot's `child` is the gap's number on the source side.
            gaps = matcher.slots.array[match["slots"] : match["slots"] + match["rank"]]
            source_order = np.argsort(gaps["child"])
            queue += arcs[arc + CHILDREN_COLUMN + source_order].tolist()
        return np.array(steps, STEP)
