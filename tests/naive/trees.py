"""Every way to bracket a rule's source side, with what the papers say of each."""

import functools
import itertools
import math

from tests.naive.grammar import Gap, scope


@functools.cache
def binary_trees(start, end):
    """Each tree as the set of its inner nodes' spans, the root's included."""
    if end - start == 1:
        return [frozenset()]
    return [
        left | right | {(start, end)}
        for split in range(start + 1, end)
        for left, right in itertools.product(binary_trees(start, split), binary_trees(split, end))
    ]


def is_permissible(rule, start, end):
    before = sum(isinstance(symbol, Gap) for symbol in rule.source[:start])
    inside = sum(isinstance(symbol, Gap) for symbol in rule.source[start:end])
    order = "".join(
        "x" if before <= s < before + inside else " " for s in rule.target if isinstance(s, int)
    )
    return len(order.split()) <= 1


def is_binarizable(rule):
    trees = binary_trees(0, len(rule.source))
    return any(all(is_permissible(rule, *span) for span in tree) for tree in trees)


def tree_costs(rule, tree, probability, seen):
    sides = [rule.source[start:end] for start, end in tree]
    return {
        "b": sum(not is_permissible(rule, *span) for span in tree),
        "e": sum(math.prod(probability.get(symbol, 1) for symbol in side) for side in sides),
        "n": sum(side not in seen and side != rule.source for side in sides),
    }


def piece_scopes(rule, spans):
    """The scope of each piece, when these nested spans become virtual nonterminals."""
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
    """None if no synchronous bracketing keeps every piece within the scope limit."""
    whole = (0, len(rule.source))
    options = {
        frozenset(spans)
        for tree in binary_trees(*whole)
        for usable in [[span for span in tree - {whole} if is_permissible(rule, *span)]]
        for size in range(len(usable) + 1)
        for spans in itertools.combinations(usable, size)
    }
    return min(
        (len(spans) for spans in options if max(piece_scopes(rule, spans)) <= limit), default=None
    )
