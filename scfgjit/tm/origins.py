"""Finds a stored pair that a rule of the model came from.

A model does not record that, so the pairs that have the rule's rarest word or bigram are searched
for one that has both sides of the rule, with the rule's links between them. Rules may also come
from a second alignment, which is not stored, so a pair with both sides alone is second best.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import entry, kernel
from scfgjit.core.rule_table import LINK_BITS, RuleColumns, RuleTable
from scfgjit.core.structs import NONE, Struct, Vector, part, scratch
from scfgjit.core.vocabulary import COPY
from scfgjit.grammar.varints import get_number
from scfgjit.tm.packed_pairs import TARGET_MASK, OpenPair, unpack_pair, unpack_source
from scfgjit.tm.stored import StoredMemory
from scfgjit.tm.stored_index import bigram_key, list_of, word_key

MAX_PAIRS_TRIED = 100_000  # for one rule
MAX_SECOND_BEST = 50  # after this many pairs with both sides, none is expected to have the links


class OriginFinder(Struct):
    """The workspace of `origins_of`."""

    stored: StoredMemory
    pair = part(OpenPair)
    origins = scratch(np.int32, 1 << 6)

    def origins_of(self, rules: RuleTable) -> list[int]:
        """Return a pair for each rule, or NONE. Glue and pass-through rules have none."""
        _find_origins(self, RuleColumns.of(rules))
        return list(self.origins.array.tolist())


@kernel
def _has_side(words: Vector, symbols: Vector, first: int, end: int) -> bool:
    """Return whether a sentence has `symbols[first:end]`, where a gap is one word or more."""
    earliest = 0  # where the next run of words may start
    while first < end:
        if symbols[first] < 0:
            first, earliest = first + 1, earliest + 1
            continue
        length = 1
        while first + length < end and symbols[first + length] >= 0:
            length += 1
        matched = 0
        while matched < length:
            if earliest + length > len(words):
                return False
            if words[earliest + matched] == symbols[first + matched]:
                matched += 1
            else:
                earliest, matched = earliest + 1, 0
        first, earliest = first + length, earliest + length
    return earliest <= len(words)


@kernel
def _has_links(pair: OpenPair, rules: RuleColumns, rule: int) -> bool:
    """Return whether the pair links each two words that the rule links."""
    for link in range(rules.link_starts[rule], rules.link_starts[rule + 1]):
        source = rules.source[rules.source_starts[rule] + (rules.links[link] >> LINK_BITS)]
        target = rules.target[rules.target_starts[rule] + (rules.links[link] & TARGET_MASK)]
        is_linked = False
        for at in range(len(pair.links)):
            if pair.source[pair.links[at] >> LINK_BITS] == source:
                is_linked |= pair.target[pair.links[at] & TARGET_MASK] == target
        if not is_linked:
            return False
    return True


@kernel
def _shortest_list(stored: StoredMemory, rules: RuleColumns, rule: int) -> tuple[int, int]:
    """Return the range of the index that lists the fewest pairs for a rule's source side."""
    first, source = rules.source_starts[rule], rules.source
    best_start = best_end = NONE
    for at in range(first, rules.source_starts[rule + 1]):
        if source[at] > COPY:
            follows_word = at > first and source[at - 1] > COPY
            key = bigram_key(source[at - 1], source[at]) if follows_word else word_key(source[at])
            start, end = list_of(stored.index, key)
            if best_start == NONE or end - start < best_end - best_start:
                best_start, best_end = start, end
    return best_start, best_end


@kernel
def _origin_of(finder: OriginFinder, rules: RuleColumns, rule: int) -> int:
    stored, pair = finder.stored, finder.pair
    source_starts, target_starts = rules.source_starts, rules.target_starts
    at, end = _shortest_list(stored, rules, rule)
    number = second_best = NONE
    tried = with_both_sides = 0
    while at < end and tried < MAX_PAIRS_TRIED and with_both_sides < MAX_SECOND_BEST:
        distance, at = get_number(stored.index.lists, at)
        number += distance
        tried += 1
        unpack_source(stored.pairs, number, pair)
        if _has_side(pair.source, rules.source, source_starts[rule], source_starts[rule + 1]):
            unpack_pair(stored.pairs, number, pair)
            if _has_side(pair.target, rules.target, target_starts[rule], target_starts[rule + 1]):
                if _has_links(pair, rules, rule):
                    return number
                second_best = number if second_best == NONE else second_best
                with_both_sides += 1
    return second_best


@entry
def _find_origins(finder: OriginFinder, rules: RuleColumns) -> None:
    for rule in range(len(rules.label)):
        finder.origins.append(_origin_of(finder, rules, rule))
