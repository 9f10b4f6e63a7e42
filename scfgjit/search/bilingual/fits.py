"""Which rules of the source's forest have a target side that the target sentence allows.

A *fit* is such a rule. It has a *slot* for each gap, in the order of the target side.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.compiler.intrinsics import scramble
from scfgjit.core.jit import inline, kernel
from scfgjit.core.keys import KeyTable, add, find
from scfgjit.core.structs import NONE, Struct, memo, part, record, scratch, vector
from scfgjit.core.vocabulary import COPY
from scfgjit.search.budget import SearchBudget, spend
from scfgjit.search.costs.choices import (
    Choices,
    first_choice,
    note_new_bundles,
    target_end,
    weigh_next,
)
from scfgjit.search.parsing.forest import Forest

MASK_BITS = 64  # a mask has the bit `position % MASK_BITS`, so it is exact on shorter targets

# `lead` words, from `symbols` on, stand before the first gap.
FIT = record(
    score="f8", count="f8", rule="i4", symbols="i4", end="i4", lead="i4", rank="i4", slots="i4",
    merit="f4",  # the score less what its target words were hoped to cost
)  # fmt: skip
# The gap is the source side's `child`; `tail` words follow it, from `symbols` on.
SLOT = record(starts="i8", ends="i8", child="i4", symbols="i4", tail="i4")
_SIGNATURE = record(low="i8", high="i8")  # a Bloom filter of a target side's words


class Fits(Struct):
    choices = part(Choices)
    signatures = memo(_SIGNATURE, 1 << 18)  # per choice
    scores = vector(np.float64)  # per rule
    own_rules = vector(np.int32, 1 << 12)  # rules with another score in this pair,
    own_scores = vector(np.float64, 1 << 12)  # and those scores
    target = vector(np.int32, 1 << 10)  # with its markers

    fits = scratch(FIT, 1 << 14)
    slots = scratch(SLOT, 1 << 14)
    of_edge = scratch(np.int32, 1 << 16)  # the edge's number in `ends`
    ends = scratch(np.int32, 1 << 14)  # the fits of a bundle lie between two neighbours
    hope = scratch(np.float64, 1 << 10)  # per target position: what the words before it may cost
    widths = scratch(np.int32, 1 << 12)  # per node of the forest
    bundles = part(KeyTable, emptied=True)
    own = part(KeyTable, emptied=True)


@inline
def _low_bit(word: int) -> int:
    return 1 << (word & 63)


@inline
def _high_bit(word: int) -> int:
    return 1 << (scramble(word) & 63)


@kernel
def _sign_new_choices(fits: Fits, bundle: int, first: int) -> None:
    """A bundle's choices are all weighed at once here, so they lie in a row."""
    choices = fits.choices
    for choice in range(len(fits.signatures), first + choices.costs.bundles[bundle].count):
        if math.isnan(choices.rows[choice].drop):
            weigh_next(choices, bundle, choice, choice - first)
        signature = fits.signatures.new()
        signature.low = signature.high = 0
        for at in range(choices.rows[choice].target, target_end(choices, choice)):
            if choices.targets[at] >= 0 and choices.targets[at] != COPY:
                signature.low |= _low_bit(choices.targets[at])
                signature.high |= _high_bit(choices.targets[at])


@inline
def spells(fits: Fits, symbols: int, count: int, position: int, copy: int) -> bool:
    """Whether a run of a rule's words stands at a position. With NONE to copy, any word will do."""
    if position < 0 or position + count > len(fits.target):
        return False
    for at in range(count):
        symbol, word = fits.choices.targets[symbols + at], fits.target[position + at]
        if symbol != word and not (symbol == COPY and (copy == NONE or copy == word)):
            return False
    return True


@kernel
def _run_starts(fits: Fits, symbols: int, count: int) -> int:
    mask = 0 if count else -1
    for position in range(len(fits.target) + 1 - count if count else 0):
        if spells(fits, symbols, count, position, NONE):
            mask |= 1 << position % MASK_BITS
    return mask


@inline
def _rotated(mask: int, steps: int) -> int:
    for _ in range(steps):
        mask = (mask & ~(-1 << 63)) << 1 | (mask < 0)
    return mask


@kernel
def _try_rule(fits: Fits, choice: int, source_words: int) -> None:
    symbols, rule = fits.choices.targets, fits.choices.rows[choice].rule
    first, end = fits.choices.rows[choice].target, target_end(fits.choices, choice)
    first_slot, run, lead = len(fits.slots), first, 0
    for at in range(first, end + 1):
        if at < end and symbols[at] >= 0:
            continue
        starts = _run_starts(fits, run, at - run)
        if starts == 0:
            fits.slots.resize(first_slot)
            return
        if run == first:
            lead = at - run
        else:
            before = fits.slots[len(fits.slots) - 1]
            before.ends, before.symbols, before.tail = starts, run, at - run
        if at < end:
            slot = fits.slots.new()
            slot.starts, slot.child = _rotated(starts, at - run), ~symbols[at]
        run = at + 1
    own = find(fits.own, rule)
    score = fits.scores[rule] if own == NONE else fits.own_scores[own]
    if not score > -math.inf:
        fits.slots.resize(first_slot)
        return
    fit = fits.fits.new()
    fit.score, fit.count, fit.rule, fit.symbols, fit.end = score, 0.0, rule, first, end
    fit.lead, fit.rank, fit.slots = lead, len(fits.slots) - first_slot, first_slot
    for at in range(first, end):
        for position in range(len(fits.target) if symbols[at] >= 0 else 0):
            if fits.target[position] == symbols[at]:
                share = score / (source_words + end - first - fit.rank)
                fits.hope[position + 1] = max(fits.hope[position + 1], share)


@inline
def _position_of(fits: Fits, symbol: int) -> int:
    for position in range(len(fits.target) if symbol >= 0 else 0):
        if fits.target[position] == symbol:
            return position
    return NONE


@kernel
def _sum_hopes(fits: Fits) -> None:
    for number in range(len(fits.fits)):
        fit = fits.fits[number]
        fit.merit = fit.score
        for at in range(fit.symbols, fit.end):
            position = _position_of(fits, fits.choices.targets[at])
            if position != NONE:
                fit.merit -= fits.hope[position + 1]
    fits.hope[0] = 0.0
    for at in range(1, len(fits.hope)):
        fits.hope[at] = fits.hope[at - 1] + (fits.hope[at] if fits.hope[at] > -math.inf else 0.0)


@kernel
def _try_bundle(fits: Fits, bundle: int, low: int, high: int, source_words: int) -> None:
    first, own = first_choice(fits.choices, bundle), fits.choices.costs.bundles[bundle]
    _sign_new_choices(fits, bundle, first)
    for choice in range(first, first + own.count):
        signature = fits.signatures[choice]
        if signature.low & ~low | signature.high & ~high == 0:
            _try_rule(fits, choice, source_words)
    fits.ends.append(len(fits.fits))


@kernel
def find_fits(fits: Fits, forest: Forest, pace: SearchBudget) -> None:
    for at in range(len(fits.own_rules)):
        add(fits.own, fits.own_rules[at])
    note_new_bundles(fits.choices)
    fits.signatures.resize(len(fits.choices.rows))  # fewer, if the choices were forgotten
    fits.ends.append(0)
    fits.hope.resize(len(fits.target) + 1)
    low = high = 0
    for at in range(len(fits.target)):
        low |= _low_bit(fits.target[at])
        high |= _high_bit(fits.target[at])
        fits.hope[at + 1] = -math.inf
    for number in range(len(forest.cells)):
        cell = forest.cells[number]
        spend(pace, cell.end_edge - cell.first_edge)
        for _ in range(cell.first_node, cell.end_node):
            fits.widths.append(cell.end - cell.start)
        for at in range(cell.first_edge, cell.end_edge):
            edge = forest.edges[at]
            known = find(fits.bundles, edge.bundle)
            if known == NONE:
                known = add(fits.bundles, edge.bundle)
                words = cell.end - cell.start
                for gap in range(edge.rank):
                    words -= fits.widths[forest.children[edge.children + gap]]
                _try_bundle(fits, edge.bundle, low, high, words)
            fits.of_edge.append(known)
    _sum_hopes(fits)
