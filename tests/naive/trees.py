"""Binarize a rule naively: list every bracketing of its source side, and judge each.

These are the slow twins of `scfgjit/reduction/`. A span is a half-open range of source symbols.
"""

import functools
import itertools
import math

from tests.naive.grammar import Gap, scope


@functools.cache
def binary_trees(start, end):
    """Return all binary trees over a span, each as the set of its inner nodes' spans."""
    if end - start == 1:
        return [frozenset()]
    return [
        left | right | {(start, end)}
        for split in range(start + 1, end)
        for left, right in itertools.product(binary_trees(start, split), binary_trees(split, end))
    ]


def is_permissible(rule, start, end):
    """Return whether a span's gaps have no other gap between them on the target side."""
    before = sum(isinstance(symbol, Gap) for symbol in rule.source[:start])
    inside = sum(isinstance(symbol, Gap) for symbol in rule.source[start:end])
    order = "".join(
        "x" if before <= s < before + inside else " " for s in rule.target if isinstance(s, int)
    )
    return len(order.split()) <= 1


def is_binarizable(rule):
    """Return whether some binary tree over the source side has only permissible spans."""
    trees = binary_trees(0, len(rule.source))
    return any(all(is_permissible(rule, *span) for span in tree) for tree in trees)


def tree_costs(rule, tree, probability, seen):
    """Return a tree's three costs, by the letters that name them in a binarization's order.

    "b" counts the spans that are not permissible. "e" sums the probabilities of the spans' symbol
    sequences. "n" counts the virtual nonterminals that are new, given the sequences in `seen`.
    """
    sides = [rule.source[start:end] for start, end in tree]
    return {
        "b": sum(not is_permissible(rule, *span) for span in tree),
        "e": sum(math.prod(probability.get(symbol, 1) for symbol in side) for side in sides),
        "n": sum(side not in seen and side != rule.source for side in sides),
    }


def piece_scopes(rule, spans):
    """Return the scope of each piece, if these nested spans become virtual nonterminals."""
    scopes = []
    for start, end in [*spans, (0, len(rule.source))]:
        pattern, at = [], start
        while at < end:
            ends = [b for a, b in spans if a == at and b <= end and (a, b) != (start, end)]
            pattern.append(Gap("V") if ends else rule.source[at])
            at = max(ends, default=at + 1)
        scopes.append(scope(pattern))
    return scopes


def fewest_virtual(rule, limit):
    """Return the fewest virtual nonterminals that bring every piece within the scope limit.

    Return None if no bracketing with only permissible spans does that.
    """
    whole = (0, len(rule.source))
    bracketings = set()
    for tree in binary_trees(*whole):
        usable = [span for span in tree - {whole} if is_permissible(rule, *span)]
        for size in range(len(usable) + 1):
            bracketings.update(map(frozenset, itertools.combinations(usable, size)))
    return min(
        (len(spans) for spans in bracketings if max(piece_scopes(rule, spans)) <= limit),
        default=None,
    )
