"""One sentence from words to its best derivation, in one kernel call."""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import entry, inline
from scfgjit.core.structs import NONE, Struct, vector
from scfgjit.core.vocabulary import UNKNOWN
from scfgjit.lm.carry import EMPTY, join, unigram_of, word_fragment
from scfgjit.search.beam import Beam, fill_chart
from scfgjit.search.forest import build_forest, is_real
from scfgjit.search.outside import find_margins
from scfgjit.search.placements import place_patterns
from scfgjit.search.readout import Readout, read_out

LARGEST_ARENA = 1 << 29  # bytes; a dozen of them can grow with the beam
NO_PARSE = -2  # beside NONE, which means that the beam lost every parse


class Sentence(Struct):
    beam: Beam
    readout: Readout
    copies = vector(np.int32, 1 << 10)  # per position: the word that passing through writes
    written = vector(np.int32, 1 << 10)  # the same, with all the words of a term
    written_starts = vector(np.int32, 1 << 10)
    has_forest: int
    unknown_weights = vector(np.float64)  # per model, of a word that it lacks
    goal_label: int  # NONE is any
    whole_bundle: int

    largest_vector = LARGEST_ARENA


@inline
def _score_copies(sentence: Sentence) -> None:
    beam, models = sentence.beam, sentence.beam.scorer.models
    copy_score, starts = beam.margins.forest.copy_score, sentence.written_starts
    copy_score.resize(0)
    beam.copy_carries.resize(0)
    for position in range(len(sentence.copies)):
        total = 0.0
        for model in range(models.count):
            carry = EMPTY
            for at in range(starts[position], starts[position + 1]):
                unigram = unigram_of(models, model, sentence.written[at])
                word, score = word_fragment(models, unigram)
                if carry != EMPTY:
                    word, change = join(beam.scorer, carry, word)
                    score += change
                carry = word
                total += score * beam.lm_weights[model]
                if unigram == unigram_of(models, model, UNKNOWN):
                    total += sentence.unknown_weights[model]
            beam.copy_carries.append(carry)
        copy_score.append(total)


@inline
def _add_goal(sentence: Sentence) -> bool:
    """Top the forest with a node that has an edge for each parse of the whole input."""
    forest = sentence.beam.margins.forest
    whole = forest.cell_at[len(forest.matcher.words)]
    if whole == NONE:
        return False
    label = forest.costs.bundles[sentence.whole_bundle].label
    first_edge, best = len(forest.edges), -math.inf
    for node in range(forest.cells[whole].first_node, forest.cells[whole].end_node):
        own = forest.node_label[node]
        if own == sentence.goal_label or (sentence.goal_label == NONE and is_real(forest, own)):
            edge = forest.edges.new()
            edge.inside = forest.node_inside[node]
            edge.label = label
            edge.bundle = sentence.whole_bundle
            edge.rank = 1
            edge.children = len(forest.children)
            forest.children.append(node)
            best = max(best, edge.inside)
    if first_edge == len(forest.edges):
        return False
    cell = forest.cells.new()
    cell.start = 0
    cell.end = len(forest.matcher.words)
    cell.first_node = len(forest.node_label)
    cell.end_node = cell.first_node + 1
    cell.first_edge = first_edge
    cell.first_unary = cell.end_edge = len(forest.edges)
    forest.node_label.append(label)
    forest.node_inside.append(best)
    return True


@entry
def decode(sentence: Sentence, parse: bool) -> int:
    """Return the goal's item. Without `parse`, search the forest that is there."""
    beam = sentence.beam
    if parse:
        sentence.has_forest = 0
        _score_copies(sentence)
        place_patterns(beam.margins.forest.matcher)
        build_forest(beam.margins.forest)
        sentence.has_forest = 1
        if not _add_goal(sentence):
            return NO_PARSE
    find_margins(beam.margins)
    goal = fill_chart(beam)
    if goal != NONE:
        read_out(sentence.readout, beam, beam.chart.item_application, goal)
    return goal
