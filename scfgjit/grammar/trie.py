"""The pattern trie, and the rules that hang off it.

Patterns are keyed on words and one unlabelled gap, so all labellings share the work on
positions. The trie is one hash table, and a pattern's number is its slot. A pattern that has
rules owns a *listing* of its *bundles*: the rules with one source side and one postcondition.

Labels are renumbered by how often they are a precondition, so that a bit set covers the
common ones.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.compiler.intrinsics import scramble
from scfgjit.core.jit import inline, kernel
from scfgjit.core.keys import LOW_HALF, pair
from scfgjit.core.structs import NONE, Struct, record, vector
from scfgjit.grammar.store import RuleStore

GAP = LOW_HALF  # the symbol of a gap in the pattern trie
RARE = 62  # labels from this one on share its bit in a label set

# `Grammar.need`. A rule that is needed does not count towards a table limit.
NOT_NEEDED, COMPETES, NEEDED = range(3)

# The key is 0 in a free slot. The empty pattern of table t follows NONE with the symbol t.
PATTERN = record(
    key="i8",
    next_symbols="u4",  # a Bloom filter of those that continue it
    listing="u4",  # where it starts, or 0 if no rule has this pattern
)
UNARY = record(table="i4", label="i4", child="i4")


class Grammar(Struct):
    rules: RuleStore
    patterns = vector(PATTERN)
    listings = vector(np.uint8)  # see listings.py
    label_number = vector(np.int32)  # the rule table's label -> the search's
    unary = vector(UNARY)  # each kind of unary rule once
    scope_counts = vector(np.int64)  # of the ordinary rules
    max_rank: int
    # The rest is empty unless rules were cut into pieces; see virtual.py.
    # Per rule: itself, the original that it completes, or NONE for that of a virtual nonterminal.
    origin = vector(np.int32)
    need = vector(np.uint8)
    # Per label: the best score of an original rule that needs it (the outside estimate of Chung,
    # Fang & Gildea 2011), or inf if it is real.
    label_outlook = vector(np.float32)


@inline
def symbol_bit(symbol: int) -> int:
    return 1 << (symbol & 31)


@inline
def key_of(pattern: int, symbol: int) -> int:
    return pair(pattern + 2, symbol)


@inline
def home_of(grammar: Grammar, key: int) -> int:
    return (scramble(key) & LOW_HALF) * len(grammar.patterns) >> 32


@inline
def slot_of(grammar: Grammar, key: int) -> int:
    """Where the key is, or else the free slot that it would get."""
    patterns, slot = grammar.patterns, home_of(grammar, key)
    for _ in range(len(patterns)):
        if patterns[slot].key == key or patterns[slot].key == 0:
            return slot
        slot = 0 if slot + 1 == len(patterns) else slot + 1
    raise IndexError("the trie has no free slot")


@kernel
def longer_pattern(grammar: Grammar, pattern: int, symbol: int) -> int:
    """The pattern with one more symbol, or NONE."""
    if pattern != NONE and grammar.patterns[pattern].next_symbols & symbol_bit(symbol) == 0:
        return NONE
    slot = slot_of(grammar, key_of(pattern, symbol))
    return slot if grammar.patterns[slot].key else NONE


@inline
def add_pattern(grammar: Grammar, pattern: int, symbol: int) -> int:
    """Return the pattern with one more symbol, after adding it to the trie if it is new."""
    if pattern != NONE:
        grammar.patterns[pattern].next_symbols |= symbol_bit(symbol)
    slot = slot_of(grammar, key_of(pattern, symbol))
    grammar.patterns[slot].key = key_of(pattern, symbol)
    return slot


@inline
def pattern_of(grammar: Grammar, table: int, symbol: int) -> int:
    """A table's pattern of one symbol, or NONE."""
    return longer_pattern(grammar, longer_pattern(grammar, NONE, table), symbol)


# The next three also take the rules and labels of an overlay, whose numbers follow the grammar's.


@inline
def origin_of(grammar: Grammar, rule: int) -> int:
    """Return the whole rule that this one completes, or NONE for a virtual nonterminal's rule."""
    return grammar.origin[rule] if rule < len(grammar.origin) else rule


@inline
def search_label(grammar: Grammar, label: int) -> int:
    """Return the search's number for a label as the rules number it."""
    return grammar.label_number[label] if label < len(grammar.label_number) else label


@inline
def outlook_of(grammar: Grammar, label: int) -> float:
    """Return the outside estimate of a virtual label of the search, or inf for a real one."""
    return grammar.label_outlook[label] if label < len(grammar.label_outlook) else math.inf
