"""Twins for forests and MBR: a reader of Moses' hypergraph format, and expected n-gram matches."""

import collections
import itertools
import re


def read_forest(text):
    """Return each vertex's edges, as target symbols and features. An integer symbol is a vertex."""
    first, *lines = text.splitlines()
    assert first == "# target ||| features ||| source-covered"
    lines, vertices = (line for line in lines if not line.startswith("# node ")), []
    vertex_count, edge_count = map(int, next(lines).split())
    for count in lines:
        vertices.append([])
        for line in itertools.islice(lines, int(count)):
            target, features, _ = line.split(" ||| ")
            symbols = [int(w[1:-1]) if re.fullmatch(r"\[.*\]", w) else w for w in target.split()]
            pairs = (field.rpartition("=") for field in features.split())
            vertices[-1].append((symbols, {name: float(value) for name, _, value in pairs}))
    assert (len(vertices), sum(map(len, vertices))) == (vertex_count, edge_count)
    return vertices


def derivations(vertices, weights, limit=None):
    """Return the score, words and vertices of each derivation of the last vertex, best first.

    With a `limit`, only that many are kept at each vertex.
    """
    per_vertex = []
    for number, edges in enumerate(vertices):
        candidates = []
        for symbols, features in edges:
            score = sum(weights.get(name, 0) * value for name, value in features.items())
            options = (per_vertex[s] if isinstance(s, int) else [(0, [s], [])] for s in symbols)
            for picks in itertools.product(*options):
                words, below = (sum((pick[at] for pick in picks), []) for at in (1, 2))
                candidates.append((score + sum(pick[0] for pick in picks), words, [number, *below]))
        per_vertex.append(sorted(candidates, key=lambda row: -round(row[0], 5))[:limit])
    return per_vertex[-1]


def expected_matches(texts, posteriors, order):
    """Return for each text and n-gram order its expected clipped matches with the texts."""

    def ngrams(text, n):
        return collections.Counter(tuple(text[at : at + n]) for at in range(len(text) - n + 1))

    def matches(text, n):
        return sum(
            posterior * (ngrams(text, n) & ngrams(reference, n)).total()
            for reference, posterior in zip(texts, posteriors)
        )

    return [[matches(text, n + 1) for n in range(order)] for text in texts]
