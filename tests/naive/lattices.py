"""Random lattices, and all their paths."""

import dataclasses

from tests.naive.problems import random_problem


def random_arcs(rng, words):
    """The sentence is one of the paths."""
    spans = [(at, at + 1, word) for at, word in enumerate(words)]
    for _ in range(rng.randint(0, 6)):
        start = rng.randrange(len(words))
        word = rng.choice([*words, *words, "new", "*EPS*", "*EPS*"])
        spans.append((start, rng.randint(start + 1, min(start + 3, len(words))), word))
    scores = (tuple(round(rng.uniform(-2, 1), 3) for _ in range(rng.randint(1, 2))) for _ in spans)
    return [(*span, own) for span, own in zip(spans, scores)]


def as_plf(arcs):
    def node(number):
        own = [(word, *scores, end - at) for at, end, word, scores in arcs if at == number]
        return tuple(own)

    return repr(tuple(map(node, range(max(arc[1] for arc in arcs)))))


def paths(arcs, node=0):
    """Each one's words, and the sums of its first and second scores."""
    if node == max(arc[1] for arc in arcs):
        yield [], [0, 0]
    for _, end, word, scores in (arc for arc in arcs if arc[0] == node):
        for words, sums in paths(arcs, end):
            yield [word] * (word != "*EPS*") + words, [a + b for a, b in zip(sums, (*scores, 0))]


def lattice_problem(rng):
    """With glue, so that every path has a parse, and no limit on spans or scope."""
    problem = random_problem(rng)
    weights = {f"LatticeCost_{at}": round(rng.uniform(-0.5, 2), 3) for at in range(2)}
    changes = {"glue": rng.choice(["monotone", "abc"]), "weights": problem.weights | weights}
    return dataclasses.replace(problem, max_span=0, max_scope=0, **changes), random_arcs(
        rng, problem.words
    )
