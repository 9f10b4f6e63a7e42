"""A lattice against its paths, each decoded alone."""

import functools
import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from scfgjit import Lattice, read_lattice
from scfgjit.decoding.decoder import Decoder
from scfgjit.decoding.loading import search_settings
from scfgjit.search.parsing.input_arcs import FAR
from tests.helpers import check_translation, decoded, model_of, near
from tests.naive.lattices import as_plf, lattice_problem, paths, random_arcs

K = 12


def check_lattice(load, seed):
    """Check one random lattice against its paths; return the most gaps of a rule that was used."""
    problem, arcs = lattice_problem(random.Random(seed))
    exact, lattice = load(**problem.options(), beam=0), read_lattice(as_plf(arcs))
    weights = [problem.weights[f"LatticeCost_{at}"] for at in range(2)]
    nbest_of_path, expected = functools.cache(lambda line: exact.nbest(line, K, distinct=True)), {}
    for words, scores in (all_paths := list(paths(arcs))):
        path_score = sum(weight * score for weight, score in zip(weights, scores))
        for translation in nbest_of_path(" ".join(words)):
            expected[translation.text] = max(
                translation.score + path_score, expected.get(translation.text, -math.inf)
            )
    ranked = sorted(expected.values(), reverse=True)[:K]

    best, listed = exact.translate(lattice), exact.nbest(lattice, K)
    assert best.score == near(ranked[0])
    assert [translation.score for translation in exact.nbest(lattice, K, distinct=True)] == near(
        ranked
    )
    for translation in (best, *listed):
        check_translation(exact, " ".join(translation.path), translation)
        costs = [translation.features.get(f"LatticeCost_{at}", 0) for at in range(2)]
        assert (translation.path, near(costs)) in all_paths
    narrow = Decoder(model_of(exact), search_settings(2, None, problem.max_unary_chain))
    translation = narrow.translate(lattice)
    check_translation(exact, " ".join(translation.path), translation)
    assert translation.score <= best.score + 1e-4
    return max(
        len(node.children) for translation in listed for node in translation.derivation.walk()
    )


@pytest.mark.parametrize("block", range(4))
def test_the_best_of_a_lattice_is_the_best_of_its_paths(load, block):
    ranks = [check_lattice(load, seed) for seed in range(80 * block, 80 * block + 80)]
    assert max(ranks) >= 3


def test_rules_of_scope_3_cross_a_lattice(load):
    words = "".join(f"[X] ||| {w} ||| {w.upper()} ||| F=0\n" for w in "abcd")
    rules = words + "[X] ||| [X,1] [X,2] x [X,3] ||| [3] [2] [1] ||| F=5\n"
    decoder = load(grammar=rules, weights={"F": 1, "LatticeCost_0": 1, "PassThrough": -9}, beam=0)
    arcs = [
        (0, 1, "a"),
        (1, 2, "*EPS*", -1),
        (2, 3, "b"),
        (1, 3, "d", -2),
        (3, 4, "x"),
        (4, 5, "c"),
    ]
    best = decoder.translate(Lattice(arcs))
    assert (best.text, best.path, best.score) == ("C B A", ["a", "b", "x", "c"], near(4))


def test_a_span_is_as_long_as_its_shortest_path(load):
    rules = "[X] ||| a b c ||| long ||| F=1\n[X] ||| d ||| short ||| F=0\n"
    decoder = load(grammar=rules, weights={"F": 1, "PassThrough": -9}, max_span=2)
    long = [(0, 1, "a"), (1, 2, "b"), (2, 3, "c")]
    assert decoder.translate(Lattice(long)).text == "a b c"
    assert decoder.translate(Lattice([*long, (0, 3, "d")])).text == "long"


@given(st.randoms(use_true_random=False))
def test_distances(demo, rng):
    arcs = [arc for arc in random_arcs(rng, ["a"] * 6) if arc[2] != "*EPS*"] + [(0, 9, "b", ())]
    _, searcher = decoded(demo, [Lattice(arcs)])
    search_arcs = searcher.forest.matcher.arcs
    rows, nodes = search_arcs.rows.array.tolist(), range(search_arcs.last_node + 1)

    def shortest(start, end):
        through = (1 + shortest(to, end) for at, to, _ in rows if at == start and to <= end)
        return 0 if start == end else min([FAR, *through])

    assert search_arcs.distances.array.tolist() == [shortest(a, b) for a in nodes for b in nodes]
