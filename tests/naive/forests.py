"""Moses' hypergraphs, read line by line; and what a list of translations agrees on."""

import collections
import itertools
import re


def read_forest(text):
    """Per vertex, its edges' symbols and features. A number is a vertex."""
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


def derivations(vertices, weights, most=None):
    """Each one's score, words and vertices, best first; at each vertex only the `most` best."""
    found = []
    for number, edges in enumerate(vertices):
        own = []
        for symbols, features in edges:
            score = sum(weights.get(name, 0) * value for name, value in features.items())
            options = (found[s] if isinstance(s, int) else [(0, [s], [])] for s in symbols)
            for picks in itertools.product(*options):
                words, below = (sum((pick[at] for pick in picks), []) for at in (1, 2))
                own.append((score + sum(pick[0] for pick in picks), words, [number, *below]))
        found.append(sorted(own, key=lambda row: -round(row[0], 5))[:most])
    return found[-1]


def expected_matches(texts, chances, order):
    def ngrams(text, n):
        return collections.Counter(tuple(text[at : at + n]) for at in range(len(text) - n + 1))

    def matches(text, n):
        return sum(p * (ngrams(text, n) & ngrams(own, n)).total() for own, p in zip(texts, chances))

    return [[matches(text, n + 1) for n in range(order)] for text in texts]
