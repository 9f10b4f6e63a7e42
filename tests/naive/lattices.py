"""Makes random lattices and lists all their paths, to check the search on lattices.

An arc is a tuple of its start node, its end node, its word and its scores.
"""

import dataclasses

from tests.naive.problems import random_problem


def random_arcs(rng, words):
    """Return the arcs of a random lattice that has the sentence `words` as one of its paths."""
    spans = [(at, at + 1, word) for at, word in enumerate(words)]
    for _ in range(rng.randint(0, 6)):
        start = rng.randrange(len(words))
        word = rng.choice([*words, *words, "new", "*EPS*", "*EPS*"])
        spans.append((start, rng.randint(start + 1, min(start + 3, len(words))), word))
    scores = (tuple(round(rng.uniform(-2, 1), 3) for _ in range(rng.randint(1, 2))) for _ in spans)
    return [(*span, arc_scores) for span, arc_scores in zip(spans, scores)]


def as_plf(arcs):
    """Return the lattice as a line of PLF, written by Python's `repr`."""

    def node(number):
        leaving = [
            (word, *scores, end - start) for start, end, word, scores in arcs if start == number
        ]
        return tuple(leaving)

    return repr(tuple(map(node, range(max(arc[1] for arc in arcs)))))


def paths(arcs, node=0):
    """Yield each path from `node` to the end: its words, and its two sums of scores."""
    if node == max(arc[1] for arc in arcs):
        yield [], [0, 0]
    for _, end, word, scores in (arc for arc in arcs if arc[0] == node):
        for words, sums in paths(arcs, end):
            path = words if word == "*EPS*" else [word, *words]
            yield path, [total + score for total, score in zip(sums, (*scores, 0))]


def lattice_problem(rng):
    """Return a random problem and a lattice for it.

    The problem has glue, so that every path has a parse, and no limit on spans or scope.
    """
    problem = random_problem(rng)
    weights = {f"LatticeCost_{at}": round(rng.uniform(-0.5, 2), 3) for at in range(2)}
    changes = {"glue": rng.choice(["monotone", "abc"]), "weights": problem.weights | weights}
    problem = dataclasses.replace(problem, max_span=0, max_scope=0, **changes)
    return problem, random_arcs(rng, problem.words)
