"""Finds the rules of a bundle whose target sides can start within the prefix.

A *match* is such a rule with a state at which it can start. If its target side starts with a gap,
any state may do, and the gap's filler decides.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import inline, kernel
from scfgjit.core.keys import KeyTable, add, find, pack_pair
from scfgjit.core.structs import NONE, Struct, part, record, scratch
from scfgjit.core.vocabulary import COPY
from scfgjit.search.costs.choices import Choices, first_choice, target_end, weigh_next
from scfgjit.search.costs.weighing import read_rule
from scfgjit.search.pass_through import PassThroughWords
from scfgjit.search.prefix.automaton import PrefixAutomaton, is_ever_read, rank_of, state_after

_MATCH = record(
    score="f8",  # with the LM's estimate for its words
    score_without_lm="f8",  # NaN until it is needed
    choice="i4",
    index="i4",  # of that choice in its bundle
    first_state="i4",  # NONE if it starts with a gap
    symbols="i4",  # its target side is `Matches.symbols[symbols:end_symbol]`
    end_symbol="i4",
)


class Matches(Struct):
    """The matches of the bundles that have been asked for, in one group for each."""

    automaton: PrefixAutomaton
    pass_through_words: PassThroughWords
    choices = part(Choices)
    groups = part(KeyTable, emptied=True)
    group_ends = scratch(np.int32, 1 << 10)
    rows = scratch(_MATCH, 1 << 12)
    symbols = scratch(np.int32, 1 << 14)  # a word's rank in the vocabulary, or ~gap


@inline
def _append_symbol(matches: Matches, symbol: int, position: int) -> None:
    automaton, copies = matches.automaton, matches.pass_through_words
    if symbol == COPY:
        for at in range(copies.written_starts[position], copies.written_starts[position + 1]):
            matches.symbols.append(rank_of(automaton, copies.written[at]))
    else:
        matches.symbols.append(symbol if symbol < 0 else rank_of(automaton, symbol))


@inline
def _reads_leading_words(matches: Matches, state: int, at: int) -> bool:
    """Return whether the last of `symbols`, from `at` up to a gap, can start at a state."""
    automaton, symbols = matches.automaton, matches.symbols
    while state != NONE and state != automaton.final and at < len(symbols) and symbols[at] >= 0:
        state = state_after(automaton, state, symbols[at])
        at += 1
    return state != NONE


@kernel
def _add_matches(matches: Matches, bundle: int, choice: int, index: int, position: int) -> None:
    choices, symbols = matches.choices, matches.symbols
    row = choices.rows[choice]
    score, start = row.score, len(symbols)
    if row.rule == row.stored:
        for at in range(row.target, target_end(choices, choice)):
            _append_symbol(matches, choices.targets[at], position)
            if choices.targets[at] == COPY:
                score += matches.pass_through_words.scores[position]
    else:  # In a binarized model, `targets` has the side of the whole rule.
        read_rule(choices.weighing, row.stored, choices.costs.bundles[bundle].table)
        for at in range(len(choices.weighing.target)):
            _append_symbol(matches, choices.weighing.target[at], position)
    starts_with_gap = start < len(symbols) and symbols[start] < 0
    for state in range(1 if starts_with_gap else matches.automaton.final):
        if _reads_leading_words(matches, state, start):
            match = matches.rows.new()
            match.score, match.score_without_lm, match.choice = score, math.nan, choice
            match.index = index
            match.first_state = NONE if starts_with_gap else state
            match.symbols, match.end_symbol = start, len(symbols)


@inline
def _may_match(matches: Matches, choice: int) -> bool:
    """Rule out most rules by their first word."""
    choices = matches.choices
    row = choices.rows[choice]
    if row.rule != row.stored or row.target == target_end(choices, choice):
        return True
    symbol = choices.targets[row.target]
    return symbol <= COPY or is_ever_read(matches.automaton, rank_of(matches.automaton, symbol))


@kernel
def matches_of(matches: Matches, bundle: int, position: int) -> tuple[int, int]:
    """Return the range of a bundle's matches. `position` is the word that it may copy, or 0."""
    choices = matches.choices
    group = find(matches.groups, pack_pair(bundle, position))
    if group == NONE:
        group = add(matches.groups, pack_pair(bundle, position))
        choice = first_choice(choices, bundle)
        for index in range(choices.costs.bundles[bundle].count):
            if _may_match(matches, choice):
                _add_matches(matches, bundle, choice, index, position)
            if math.isnan(choices.rows[choice].drop):
                weigh_next(choices, bundle, choice, index)
            choice = choices.rows[choice].next
        matches.group_ends.append(len(matches.rows))
    return matches.group_ends[group - 1] if group else 0, matches.group_ends[group]


@inline
def score_without_lm(matches: Matches, number: int, bundle: int) -> float:
    """Return the weighted features of a match's rule."""
    match, choices = matches.rows[number], matches.choices
    if math.isnan(match.score_without_lm):
        rule, table = choices.rows[match.choice].rule, choices.costs.bundles[bundle].table
        match.score_without_lm = 0.0 if rule == NONE else read_rule(choices.weighing, rule, table)
    return match.score_without_lm
