"""A forest against the enumeration of derivations."""

import math
import random

import numpy as np
import pytest

from scfgjit import Lattice
from scfgjit.decoding.decoder import Decoder
from scfgjit.decoding.loading import search_settings
from scfgjit.decoding.output.forest_files import forest_text
from scfgjit.reduction.methods import Method, reduce_model
from tests.helpers import model_of, near, settings_of, without_markers
from tests.naive.forests import derivations, read_forest
from tests.naive.lattices import lattice_problem
from tests.naive.problems import solved_problem


def forest_and_derivations(decoder, line, limit=None):
    """Return a line's forest, and the derivations that the naive reader finds in its text."""
    forest = decoder.forest(line)
    vertices = read_forest(forest_text(forest, model_of(decoder).recipe).decode())
    return forest, derivations(vertices, decoder.weights, limit)


def check_best(decoder, line):
    """Check that the best derivation of the written forest is the decoder's translation."""
    (score, words, _), best = (
        forest_and_derivations(decoder, line, 1)[1][0],
        decoder.translate(line),
    )
    assert (" ".join(without_markers(words)), score) == (best.text, near(best.score))


@pytest.mark.parametrize("block", range(3))
def test_an_exact_forest_has_every_derivation(load, block):
    for seed in range(60 * block, 60 * block + 60):
        problem, expected = solved_problem(seed)
        exact, line = load(**problem.options(), beam=0), " ".join(problem.words)
        check_best(exact, line)
        check_best(
            Decoder(model_of(exact), search_settings(3, None, problem.max_unary_chain)), line
        )
        if not expected:
            continue
        forest, enumerated = forest_and_derivations(exact, line)
        assert [score for score, *_ in enumerated] == near([score for score, _ in expected])
        assert {" ".join(without_markers(derivation[1])) for derivation in enumerated} == {
            t for _, t in expected
        }
        masses = np.zeros(len(forest.spans))
        for score, _, vertices in enumerated:
            masses[vertices] += math.exp(score)
        assert forest.inside + forest.outside == near(np.log(masses))
        assert forest.outside[-1] == 0 and forest.spans[-1].tolist() == [0, len(problem.words) + 2]


@pytest.mark.parametrize("method", [None, "minimal", "terminal-aware"])
def test_the_best_of_a_lattices_forest_is_its_translation(load, method):
    for seed in range(60):
        problem, arcs = lattice_problem(random.Random(seed))
        decoder = load(**problem.options(), beam=0)
        score = decoder.translate(Lattice(arcs)).score
        if method:
            decoder = Decoder(
                reduce_model(model_of(decoder), Method(method))[0], settings_of(decoder)
            )
        check_best(decoder, Lattice(arcs))
        assert method == "terminal-aware" or decoder.translate(Lattice(arcs)).score == near(score)


@pytest.mark.parametrize(
    "line",
    [
        "",
        'der <x translation="big old dog">hund</x> hat xyz',
        "der hund\n\neinen apfel",
        "der hund . " * 140,
        Lattice([(at, at + 1, "hund", -1) for at in range(401)]),
    ],
    ids=["empty", "term", "rows", "long", "long path"],
)
def test_odd_lines(demo, line):
    (score, words, _), best = forest_and_derivations(demo, line, 1)[1][0], demo.translate(line)
    assert (without_markers(words), score) == (best.text.split(), pytest.approx(best.score, 1e-5))


def test_a_word_is_never_read_as_a_vertex_or_a_border(demo):
    assert without_markers(forest_and_derivations(demo, "[0] ||| #", 1)[1][0][1]) == [
        "&#91;0&#93;", "&#124;&#124;&#124;", "#",
    ]  # fmt: skip
