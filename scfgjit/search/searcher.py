"""Runs the stages of the search on one sentence, and tries again if they fail.

The stages are:

1. Score the input words that may be copied to the output, such as OOVs (pass_through.py).
2. Find the best score of each span and label, without LM states (parsing/).
3. Choose the promising edges of that forest, and divide the effort among them (outside.py).
4. Search those edges with the LM (second_pass.py).
5. Read out the best derivation (readout.py), a k-best list (kbest.py) or a hypergraph.

The first two stages are one call of a kernel. So are the next two, together with reading out the
best derivation (forest_search.py). If the translation must start with a prefix, one more stage
comes between the two calls (prefix/).

An attempt that prunes too much or runs into a limit is followed by another; see fallbacks.py.
"""

from __future__ import annotations

import functools
import math
import threading
from typing import TYPE_CHECKING

import numpy as np

from scfgjit.core.jit import load_entries
from scfgjit.core.ragged import Ragged
from scfgjit.core.structs import NONE
from scfgjit.lm.carry import Scorer
from scfgjit.search.beam import Beam
from scfgjit.search.budget import Cancelled, SearchBudget, Signal, TooSlow
from scfgjit.search.chart import Chart
from scfgjit.search.effort import EXACT, Effort, effort_for, long_span_labels_for
from scfgjit.search.fallbacks import LIMITS, Attempt, Failure, next_attempt
from scfgjit.search.forest_search import ForestSearch, search_forest
from scfgjit.search.hypergraph import Hypergraph, read_hypergraph
from scfgjit.search.kbest import DerivationList, KBest, list_derivations, read_list
from scfgjit.search.options import OutputOptions, SearchSettings
from scfgjit.search.outcome import (
    FlatDerivations,
    HypergraphArrays,
    SearchOutcome,
    WorkCounts,
)
from scfgjit.search.outside import Margins
from scfgjit.search.parsing.cover import add_cover
from scfgjit.search.parsing.source_parser import SourceParser
from scfgjit.search.pass_through import PassThroughWords
from scfgjit.search.readout import Readout
from scfgjit.search.sentence import EncodedSentence
from scfgjit.search.space import SearchSpace

if TYPE_CHECKING:
    from scfgjit.search.prefix.constraint import PrefixConstraint

# The work limit: after about this many steps (rule applications tried in parsing, and hypotheses
# scored), a sentence's beam is narrowed. Exact search has no such limit.
MAX_STEPS = 1 << 28


class Searcher:
    """One thread's workspace for the search, which it reuses from sentence to sentence.

    Each stage works in a struct of its own, and has those of the stages before it as inputs.
    """

    def __init__(self, space: SearchSpace) -> None:
        lm_weights = space.weights.lms.array
        self._space = space
        self._budget = SearchBudget()
        # Pruning measures scores in this unit, so that it does not depend on the weights' scale.
        self._unit = float(np.abs(lm_weights).sum())
        self._scorer = Scorer.of(space.lms)
        self._has_forest = False  # whether the first pass of the last attempt finished
        self._pass_through = PassThroughWords(scorer=Scorer.of(space.lms), weights=space.weights)
        self.parser = SourceParser(space, self._budget, self._pass_through)
        self.forest = self.parser.forest
        self.margins = Margins(forest=self.forest, edge_finder=self.parser.edge_finder)
        self.beam = Beam(
            forest=self.forest,
            margins=self.margins,
            pass_through_words=self._pass_through,
            choices=self.parser.choices,
            budget=self._budget,
            chart=Chart.of(len(lm_weights)),
            scorer=self._scorer,
        )
        self._effort: Effort | None = None
        self._is_lattice = False
        self._forest_search = ForestSearch(
            margins=self.margins, beam=self.beam, readout=Readout(beam=self.beam)
        )
        self._has_prefix = False
        # These two are made at their first use.
        self._kbest_workspaces: tuple[KBest, DerivationList] | None = None
        self._hypergraph: Hypergraph | None = None

    def search(
        self,
        sentence: EncodedSentence,
        settings: SearchSettings,
        options: OutputOptions,
        cancellation: Signal,
    ) -> SearchOutcome:
        """Search one sentence. This raises `Cancelled` soon after `cancellation` is set."""
        self._load(sentence)
        self._budget.cancellation = cancellation
        self.beam.max_chain = settings.max_unary_chain
        self.beam.chart.keep_arcs = options.k > 1 or options.with_forest
        if settings.time_limit:  # compile first, so that compiling does not use up the time
            readers = () if options.k == 1 else (list_derivations, read_list)
            load_entries(*self.parser.entries, search_forest, *readers)
        beam = settings.beam_for(self._space.recipe)
        attempt: Attempt | None = Attempt(
            effort_for(beam, settings.threshold, self._unit, options.k)
        )
        result: SearchOutcome | Failure | None = None
        timer = None
        try:
            while attempt is not None:
                # The first attempt gets a new budget, and so does one that follows a limit. An
                # attempt with less pruning gets what the previous attempt has left.
                if result is None or result in LIMITS:
                    timer = self._restart_budget(attempt, settings.time_limit, timer)
                result = self._run_within_limits(attempt, options)
                if isinstance(result, SearchOutcome):
                    return result
                attempt = next_attempt(attempt, result, self._has_forest, options.k, self._unit)
        finally:
            _stop_timer(timer)
        assert isinstance(result, Failure)
        return SearchOutcome(None, self._work_counts(), limit=result)

    def _load(self, sentence: EncodedSentence) -> None:
        """Copy a sentence into the workspace, and reset the counts of work."""
        self.parser.begin_sentence(sentence.overlay)
        self.forest.rows.offers = self.beam.pops = self._scorer.probes = 0
        self.forest.matcher.words.assign(sentence.words)
        if sentence.arcs is not None or self._is_lattice:
            self._is_lattice = sentence.arcs is not None
            self.forest.matcher.arcs.rows.assign([] if sentence.arcs is None else sentence.arcs)
        self.forest.matcher.pass_through_tables.assign(sentence.pass_through)
        self._pass_through.words.assign(sentence.copied_words)
        self._pass_through.written_starts.resize(0)
        self._has_prefix = sentence.prefix is not None
        if sentence.terms or sentence.prefix:  # Then one position can write several words.
            copies = enumerate(sentence.copied_words)
            written = [sentence.terms.get(position, [word]) for position, word in copies]
            if sentence.prefix:
                written += self._constraint.load(sentence.prefix, len(written))
                self._pass_through.words.assign([NONE] * len(written))
            rows = Ragged.from_rows(written)
            self._pass_through.written.assign(rows.values)
            self._pass_through.written_starts.assign(rows.starts)

    @functools.cached_property
    def _constraint(self) -> PrefixConstraint:
        from scfgjit.search.prefix.constraint import PrefixConstraint  # Few callers need it.

        return PrefixConstraint(self.parser, self._pass_through, self._unit)

    def _restart_budget(
        self, attempt: Attempt, seconds: float, old_timer: threading.Timer | None
    ) -> threading.Timer | None:
        """Restart the limits on work and time; return the new timer if time is limited."""
        _stop_timer(old_timer)
        self._budget.restart(0 if attempt.effort == EXACT else MAX_STEPS)  # 0 is no limit
        if not seconds:
            return None
        timer = threading.Timer(seconds, self._budget.alarm.set)
        timer.start()
        return timer

    def _run_within_limits(
        self, attempt: Attempt, options: OutputOptions
    ) -> SearchOutcome | Failure:
        """Make one attempt, and report a limit that it runs into as a failure."""
        if self._budget.cancellation.is_set:
            raise Cancelled
        try:
            return self._run_stages(attempt, options)
        except MemoryError:
            return Failure.MEMORY
        except TooSlow:
            return Failure.TIME if self._budget.alarm.is_set else Failure.WORK

    def _set_effort(self, effort: Effort) -> None:
        """Give the pruning parameters to the first pass and the outside pass."""
        if effort != self._effort:
            self._effort = effort
            self.forest.threshold = effort.threshold
            margins = self.margins
            margins.allowance = effort.allowance
            margins.sharpness = effort.sharpness
            margins.by_share = effort.by_share

    def _run_stages(self, attempt: Attempt, options: OutputOptions) -> SearchOutcome | Failure:
        """Run all stages once, and return the outcome or the reason for another attempt."""
        forest = self.forest
        beam = self.beam
        is_pruned = attempt.effort.threshold < math.inf
        self._set_effort(attempt.effort)
        self._has_forest = False
        # A sentence without a parse is *covered*: its partial parses are joined from left to right.
        long_span_labels = long_span_labels_for(attempt.effort, self._unit)
        is_covered = not self.parser.parse(with_goal=True, long_span_labels=long_span_labels)
        self._has_forest = True
        if is_covered:
            # Pruning in the first pass can lose all parses only if the model is binarized, which is
            # when it has a `label_outlook`.
            if is_pruned and len(self._space.grammar.label_outlook):
                return Failure.PRUNED_AWAY
            add_cover(forest, self._space, usable=np.ones(len(forest.node_label), bool))
        if self._has_prefix and not self._constraint.apply(beam.max_chain):
            return Failure.BLOCKED
        goal, score = search_forest(self._forest_search)
        if goal == NONE:
            if is_pruned:
                return Failure.PRUNED_AWAY
            if self._has_prefix:
                return Failure.BLOCKED
            # Every parse broke the limits on unary chains. Join the nodes that got hypotheses.
            add_cover(forest, self._space, usable=beam.nodes.array["items"] != NONE)
            goal, score = search_forest(self._forest_search)
            is_covered = True
        # A k-best list with fewer than k derivations is accepted unless a wider search may help.
        may_lack_derivations = is_pruned or attempt.effort.sharpness > 0 or beam.chart.is_cut
        may_be_short = attempt.narrowed_by is not None or not may_lack_derivations
        derivations: FlatDerivations | None
        if options.k == 1:
            derivations = self._best_derivation(score)
        else:
            derivations = self._read_kbest(goal, options, may_be_short)
        if derivations is None:
            return Failure.SHORT_LIST
        cells = self._cell_work() if options.with_cells else None
        hypergraph = self._read_hypergraph(goal) if options.with_forest else None
        typed = self._constraint.typed_piece(derivations.steps.values) if self._has_prefix else None
        work = self._work_counts()
        return SearchOutcome(
            derivations, work, is_covered, attempt.narrowed_by, cells, hypergraph, typed
        )

    def _best_derivation(self, score: float) -> FlatDerivations:
        """Copy the best derivation out of the workspace, as a list of one."""
        readout = self._forest_search.readout
        path = Ragged.of_row(readout.path.copy()) if self._is_lattice else None
        steps, words = Ragged.of_row(readout.steps.copy()), Ragged.of_row(readout.words.copy())
        return FlatDerivations([score], steps, words, path)

    def _read_kbest(
        self, goal: int, options: OutputOptions, may_be_short: bool
    ) -> FlatDerivations | None:
        """Return the k-best list, or None if it is short and a wider search should be tried."""
        if self._kbest_workspaces is None:
            self._kbest_workspaces = (
                KBest(beam=self.beam, budget=self._budget, readout=Readout(beam=self.beam)),
                DerivationList(readout=Readout(beam=self.beam)),
            )
        kbest, output = self._kbest_workspaces
        kbest.distinct = options.distinct
        count = list_derivations(kbest, goal, options.k)
        if count < (options.min_k or options.k) and not may_be_short:
            return None
        read_list(output, kbest, goal, count)
        return FlatDerivations(
            output.scores.array.tolist(),
            Ragged(output.step_starts.array.copy(), output.steps.array.copy()),
            Ragged(output.word_starts.array.copy(), output.words.array.copy()),
            Ragged(output.path_starts.array.copy(), output.readout.path.array.copy())
            if self._is_lattice
            else None,
        )

    def _read_hypergraph(self, goal: int) -> HypergraphArrays:
        graph = self._hypergraph = self._hypergraph or Hypergraph(
            readout=Readout(beam=self.beam), scorer=Scorer.of(self._space.lms)
        )
        read_hypergraph(graph, goal)
        return HypergraphArrays(
            *(getattr(graph, name).array.copy() for name in HypergraphArrays._fields)
        )

    def _work_counts(self) -> WorkCounts:
        return WorkCounts(self.forest.rows.offers, self.beam.pops, self._scorer.probes)

    def _cell_work(self) -> np.ndarray:
        """Return a row per span: its start, its end, and counts of edges and scored hypotheses."""
        cells = self.forest.cells.array
        pops_before = np.append(0, np.cumsum(self.beam.nodes.array["pops"]))
        cell_of_edge = self.margins.nodes.array["cell"][self.forest.edges.array["head"]]
        edges = np.bincount(cell_of_edge, minlength=len(cells))
        pops = pops_before[cells["end_node"]] - pops_before[cells["first_node"]]
        return np.column_stack([cells["start"], cells["end"], edges, pops])


def _stop_timer(timer: threading.Timer | None) -> None:
    if timer is not None:
        timer.cancel()
        timer.join()
