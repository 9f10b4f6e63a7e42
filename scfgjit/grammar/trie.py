"""The `Grammar` that the search reads, and the trie that finds its rules by their source sides.

A *pattern* is a source side without the labels of its gaps (nonterminals), so that all labellings
of it share the work of matching the input. The trie has a node for each pattern and each prefix of
one, under a separate root for each rule table. It is a single hash table with linear probing, keyed
on a pattern's prefix and last symbol, and a pattern is known by the number of its slot.

A pattern that has rules points to a *listing* of them, best first, in *bundles*: the rules with one
labelled source side and one left-hand side. `search/costs/listings.py` writes and reads listings.

Labels have two numberings. The packed rules use one. The search uses another, in which the labels
that are most frequent on gaps come first, so that they take the fewest bytes in a listing.

In a *reduced* (for example, binarized) model, some rules are cut into smaller rules, or *pieces*,
which are linked by new, *virtual* labels. The *top piece* has the original's left-hand side.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.compiler.intrinsics import scramble
from scfgjit.core.jit import inline, kernel
from scfgjit.core.keys import LOW_HALF, pack_pair
from scfgjit.core.structs import NONE, Struct, record, vector
from scfgjit.grammar.store import RuleStore

GAP = LOW_HALF  # the symbol of any gap in the trie; no word has so high a number

# The values of `Grammar.need`. A rule that COMPETES is used if it is within its table's limit. No
# piece of a cut rule counts towards that limit. A piece is NEEDED, and so used, if a rule that it
# was cut from is within the limit, and otherwise NOT_NEEDED.
NOT_NEEDED, COMPETES, NEEDED = range(3)

# A slot of the trie. The root of table t has the prefix NONE and the symbol t.
PATTERN = record(
    key="i8",  # see `pattern_key`; 0 in a free slot
    next_symbols="u4",  # a Bloom filter of the symbols that extend the pattern; see `symbol_bit`
    listing="u4",  # where its listing starts in `Grammar.listings`, or 0 if it has no rules
)
# Two labels that some unary rule `label -> child` of a table joins, as the rules number them.
UNARY = record(table="i4", label="i4", child="i4")


class Grammar(Struct):
    """All the rules of a model, with their index. Compiled models store these fields."""

    rules: RuleStore
    patterns = vector(PATTERN)  # the trie
    listings = vector(np.uint8)  # of all patterns, one after another
    label_number = vector(np.int32)  # per label as the rules number it, the search's number
    unary = vector(UNARY)  # each such pair once per table
    # Per scope, the number of translation rules that have it. A rule's scope is the number of its
    # gap borders that touch no word: 0 for `le _ de`, 1 for `le _`, and 3 for `_ _`.
    scope_counts = vector(np.int64)
    max_rank: int  # the most gaps in one rule

    # The other fields are empty unless reduction cut rules into pieces; see virtual.py.
    # Per rule: for a top piece, the number of the original rule; for any other piece, NONE; and for
    # a rule that is not a piece, its own number.
    origin = vector(np.int32)
    need = vector(np.uint8)  # per rule: NOT_NEEDED, COMPETES or NEEDED
    # Per label, in the search's numbering: the best score of an original rule whose pieces use it
    # (the outside estimate of Chung, Fang & Gildea 2011), or inf if the label is not virtual.
    label_outlook = vector(np.float32)


@inline
def symbol_bit(symbol: int) -> int:
    """Return the bit that stands for a symbol in a pattern's `next_symbols`."""
    return 1 << (symbol & 31)


@inline
def pattern_key(pattern: int, symbol: int) -> int:
    """Return the hash table's key for `pattern` followed by `symbol`."""
    return pack_pair(pattern + 2, symbol)  # Adding 2 keeps the key above 0, even after NONE.


@inline
def home_slot(grammar: Grammar, key: int) -> int:
    """Return the slot at which probing for a key starts."""
    # This scales a 32-bit hash to the size of the table without a division.
    return ((scramble(key) & LOW_HALF) * len(grammar.patterns)) >> 32


@inline
def _find_slot(grammar: Grammar, key: int) -> int:
    """Return the slot that holds a key, or else the free slot that the key would get."""
    patterns = grammar.patterns
    slot = home_slot(grammar, key)
    for _ in range(len(patterns)):
        if patterns[slot].key == key or patterns[slot].key == 0:
            return slot
        slot = 0 if slot + 1 == len(patterns) else slot + 1
    raise IndexError("the trie has no free slot")


@kernel
def longer_pattern(grammar: Grammar, pattern: int, symbol: int) -> int:
    """Return the pattern that is `pattern` followed by `symbol`, or NONE if the trie lacks it."""
    if pattern != NONE and grammar.patterns[pattern].next_symbols & symbol_bit(symbol) == 0:
        return NONE
    slot = _find_slot(grammar, pattern_key(pattern, symbol))
    return slot if grammar.patterns[slot].key else NONE


@inline
def add_pattern(grammar: Grammar, pattern: int, symbol: int) -> int:
    """Return the pattern that is `pattern` followed by `symbol`, adding it if it is new."""
    if pattern != NONE:
        grammar.patterns[pattern].next_symbols |= symbol_bit(symbol)
    slot = _find_slot(grammar, pattern_key(pattern, symbol))
    grammar.patterns[slot].key = pattern_key(pattern, symbol)
    return slot


@inline
def one_symbol_pattern(grammar: Grammar, table: int, symbol: int) -> int:
    """Return a table's pattern that consists of just `symbol`, or NONE if it has none."""
    root = longer_pattern(grammar, NONE, table)  # A root's "symbol" is its table's number.
    return longer_pattern(grammar, root, symbol)


# The next three functions also take the rules and labels of an overlay (the rules of a single
# sentence), whose numbers follow the grammar's.


@inline
def origin_of(grammar: Grammar, rule: int) -> int:
    """Return the original of a top piece, NONE for any other piece, or else the rule itself."""
    return grammar.origin[rule] if rule < len(grammar.origin) else rule


@inline
def search_label(grammar: Grammar, label: int) -> int:
    """Return the search's number for a label as the rules number it."""
    return grammar.label_number[label] if label < len(grammar.label_number) else label


@inline
def outside_estimate_of(grammar: Grammar, label: int) -> float:
    """Return the outside estimate of a virtual label of the search, or inf for a real one."""
    return grammar.label_outlook[label] if label < len(grammar.label_outlook) else math.inf
