"""The first pass as plain CKY, which tries every rule in every application context."""

import itertools
import math

from tests.naive.grammar import Gap


def _contexts(pattern, words, start, end):
    """Yield the spans of the gaps, for each way to lay the pattern on the span."""
    if not pattern:
        if start == end:
            yield []
    elif isinstance(pattern[0], Gap):
        for border in range(start + 1, end + 1):
            for later_gaps in _contexts(pattern[1:], words, border, end):
                yield [(start, border), *later_gaps]
    elif start < end and words[start] == pattern[0]:
        yield from _contexts(pattern[1:], words, start + 1, end)


def parse(rules, score_of, words, max_span):
    """Return the best score of each node, and that of each edge. No rule may be unary.

    A node is (start, end, label), and an edge is a node with its rule's source side and its child
    nodes.
    """
    inside, edges = {}, {}
    spans = itertools.combinations(range(len(words) + 1), 2)
    for start, end in sorted(spans, key=lambda span: span[1] - span[0]):
        for rule in rules if end - start <= (max_span or len(words)) else []:
            for gaps in _contexts(rule.source, words, start, end):
                children = tuple((*gap, label) for gap, label in zip(gaps, rule.preconditions))
                if all(child in inside for child in children):
                    score = score_of(rule) + sum(inside[child] for child in children)
                    head = (start, end, rule.label)
                    edge = (head, rule.source, children)
                    edges[edge] = max(edges.get(edge, -math.inf), score)
                    inside[head] = max(inside.get(head, -math.inf), score)
    return inside, edges
