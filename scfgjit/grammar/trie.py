"""The pattern trie, and the preconditions and postconditions that hang off it.

Patterns are keyed on words and one unlabelled gap, so all labellings share the work on
positions. A pattern that has rules owns a trie of preconditions, one level per gap. Its
leaves own *bundles*: the rules with one source side and one postcondition.

Labels are renumbered by how often they are a precondition, so that a bit set covers the
common ones.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import entry, in_runs, inline
from scfgjit.core.keys import LOW_HALF, KeyTable, intern, pair
from scfgjit.core.limits import require_room
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.structs import NONE, Struct, growing, part, record, vector

GAP = LOW_HALF  # the symbol of a gap in the pattern trie
RARE = 62  # labels from this one on share its bit in a label set

PATTERN = record(
    next_words="i8",  # a Bloom filter of the words that continue it
    after_gap="i4",  # the pattern with one more gap, or NONE
    preconditions="i4",  # the root of its trie, or NONE if no rule has this pattern
)
# A node owns `count` children from `first` on, in the order of their labels, which the bit set
# `labels` sums up. At a leaf, they are bundles.
PRECONDITION = record(labels="i8", first="i4", count="i4")


class Grammar(Struct):
    trie = part(KeyTable)  # pattern t is the empty one of table t
    patterns = vector(PATTERN)
    preconditions = vector(PRECONDITION)
    precondition_label = vector(np.int32)
    label_number = vector(np.int32)  # the rule table's label -> the search's
    bundle_label = vector(np.int32)
    bundle_precondition = vector(np.int32)
    rule_bundle = growing(np.int32)
    # Empty unless rules were cut into pieces. Then per rule: the rule that it stands for, which
    # is itself or an original that it completes, or NONE for that of a virtual nonterminal.
    origin = vector(np.int32)


class _Builder(Struct):
    grammar = part(Grammar)
    table_starts = vector(np.int64)
    starts = vector(np.int64)
    source = vector(np.int32)
    label = vector(np.int32)
    preconditions = part(KeyTable)  # a root has the key ~pattern
    precondition_pattern = growing(np.int32, 1 << 16)
    bundles = part(KeyTable)


@inline
def word_bit(word: int) -> int:
    return 1 << (word & 63)


@inline
def origin_of(grammar: Grammar, rule: int) -> int:
    return grammar.origin[rule] if len(grammar.origin) else rule


@entry
def _insert_rules(builder: _Builder, first_rule: int, end_rule: int) -> None:
    grammar = builder.grammar
    for table in range(len(builder.table_starts) - 1):
        intern(grammar.trie, ~table)
    table = 0
    for rule in range(first_rule, end_rule):
        while rule >= builder.table_starts[table + 1]:
            table += 1
        start, end = builder.starts[rule], builder.starts[rule + 1]
        pattern = table
        for at in range(start, end):
            symbol = builder.source[at]
            pattern = intern(grammar.trie, pair(pattern, GAP if symbol < 0 else symbol))
        node = intern(builder.preconditions, ~pattern)
        for at in range(start, end):
            if builder.source[at] < 0:
                label = grammar.label_number[~builder.source[at]]
                node = intern(builder.preconditions, pair(node, label))
        while len(builder.precondition_pattern) < len(builder.preconditions.keys):
            builder.precondition_pattern.append(pattern)
        label = grammar.label_number[builder.label[rule]]
        grammar.rule_bundle.append(intern(builder.bundles, pair(node, label)))


def _inverse(order: np.ndarray) -> np.ndarray:
    inverse = np.empty(len(order), np.int32)
    inverse[order] = np.arange(len(order))
    return inverse


def _adopt(nodes: np.ndarray, parents: np.ndarray, children: np.ndarray) -> None:
    """Link nodes to their children, of which those of one parent stand together."""
    firsts = np.flatnonzero(np.diff(parents, prepend=NONE))
    nodes["first"][parents[firsts]] = children[firsts]
    nodes["count"][parents[firsts]] = np.diff(firsts, append=len(parents))


def _link_patterns(grammar: Grammar) -> None:
    keys = grammar.trie.keys.array
    parent, symbol = keys >> 32, keys & LOW_HALF
    patterns = np.zeros(len(keys), PATTERN)
    patterns["after_gap"] = patterns["preconditions"] = NONE
    gaps = np.flatnonzero((keys >= 0) & (symbol == GAP))
    patterns["after_gap"][parent[gaps]] = gaps
    words = (keys >= 0) & (symbol != GAP)
    next_words = np.zeros(len(keys), np.int64)
    np.bitwise_or.at(next_words, parent[words], 1 << (symbol[words] & 63))
    patterns["next_words"] = next_words
    grammar.patterns.bind(patterns)


def _link_preconditions(builder: _Builder) -> None:
    grammar = builder.grammar
    keys = builder.preconditions.keys.array
    order = np.lexsort((keys, builder.precondition_pattern.array))  # a pattern's nodes together
    number, keys = _inverse(order), keys[order]
    nodes = np.zeros(len(keys), PRECONDITION)
    roots, children = np.flatnonzero(keys < 0), np.flatnonzero(keys >= 0)
    grammar.patterns.array["preconditions"][~keys[roots]] = roots
    parents, labels = number[keys[children] >> 32], keys[children] & LOW_HALF
    _adopt(nodes, parents, children)
    label_sets = np.zeros(len(keys), np.int64)
    np.bitwise_or.at(label_sets, parents, 1 << np.minimum(labels, RARE))
    nodes["labels"] = label_sets
    grammar.precondition_label.bind(np.where(keys < 0, NONE, keys & LOW_HALF))

    bundles = builder.bundles.keys.array
    leaves = number[bundles >> 32]
    order = np.argsort(leaves, kind="stable")
    _adopt(nodes, leaves[order], np.arange(len(order)))
    grammar.preconditions.bind(nodes)
    grammar.bundle_precondition.bind(leaves[order])
    grammar.bundle_label.bind(bundles[order] & LOW_HALF)
    grammar.rule_bundle.bind(_inverse(order)[grammar.rule_bundle.array])


def build_grammar(rules: RuleTable, table_starts: np.ndarray, label_count: int) -> Grammar:
    """Table t has the rules from `table_starts[t]` up to `table_starts[t + 1]`."""
    source = rules.source.values
    require_room("rules", len(rules))
    require_room("source symbols", len(source) + len(rules) + len(table_starts))
    uses = np.bincount(~source[source < 0], minlength=label_count)
    grammar = Grammar(label_number=_inverse(np.argsort(-uses, kind="stable")))
    grammar.rule_bundle.reserve(len(rules))
    builder = _Builder(
        grammar=grammar,
        table_starts=table_starts,
        starts=rules.source.starts,
        source=source,
        label=rules.label,
    )
    for table in (grammar.trie, builder.preconditions, builder.bundles):
        table.keys.reserve(2 * len(rules))
    in_runs(_insert_rules, builder, len(rules))
    _link_patterns(grammar)
    _link_preconditions(builder)
    return grammar
