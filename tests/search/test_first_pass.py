"""The rows of the first pass, and the edges found in them, against plain CKY."""

import collections
import math
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scfgjit.core.jit import entry
from scfgjit.core.structs import Struct, vector
from scfgjit.core.vectors import BLOCK
from scfgjit.formats.lattices import read_lattice
from scfgjit.search.outcome import WorkCounts
from tests.helpers import all_edges, decoded, model_of, near, nodes_of
from tests.naive import first_pass
from tests.naive.grammar import Gap, Rule

UNIGRAMS = "\\data\\\nngram 1=3\n\n\\1-grams:\n-1\t<s>\n-1\t</s>\n-1\tb\n\n\\end\\\n"


class Scores(Struct):
    values = vector(np.float32)


@entry
def raise_blocks(scores: Scores, target: int, source: int, blocks: int, addend: float):
    return scores.values.raise_blocks(target, source, blocks, addend)


@given(
    st.lists(st.floats(-50, 50, width=32) | st.just(-math.inf), min_size=50, max_size=50),
    st.integers(0, 3),
    st.floats(-50, 50),
)
def test_raising_blocks_does_what_numpy_does(values, blocks, addend):
    compiled, twin = Scores(values=values), Scores(values=values)
    least_loss = raise_blocks(compiled, 25, 1, blocks, addend)
    assert least_loss == twin.values.raise_blocks(25, 1, blocks, addend)
    assert compiled.values.array.tolist() == twin.values.array.tolist()


@pytest.mark.parametrize(
    ("target", "source", "blocks"),
    [(9, 0, 1), (0, 9, 1), (-1, 8, 1), (0, -8, 1), (0, 0, 3), (0, 8, -1), (0, 8, 1 << 61)],
)
def test_raising_blocks_stays_inside_the_vector(target, source, blocks):
    with pytest.raises(IndexError):
        raise_blocks(Scores(values=np.zeros(2 * BLOCK)), target, source, blocks, 0.0)


def random_grammar(rng, labels):
    """Return rules over the words a and b, with gaps and words in any order."""
    sources = [(word,) for word in "ab" for _ in labels]
    sources += [(Gap(rng.choice(labels)), Gap(rng.choice(labels))) for _ in labels]
    symbols = ["a", "b", *map(Gap, labels)]
    sources += [tuple(rng.choices(symbols, k=rng.randint(2, 5))) for _ in range(rng.randint(1, 9))]
    rules = []
    for source in sources:
        target = tuple(range(sum(isinstance(symbol, Gap) for symbol in source)))
        rules.append(Rule(rng.choice(labels), source, target, (("F", rng.randint(-300, 0) / 64),)))
    return rules


def forest_and_twin(load, seed, length, max_span):
    """Decode a random sentence of two distinct words; return the searcher and CKY's result."""
    rng = random.Random(seed)
    rules = random_grammar(rng, ["X", "NP", "VP"][: rng.randint(1, 3)])
    words = rng.choices("aab", k=length)
    decoder = load(
        "".join(rule.cdec() for rule in rules),
        None,
        {"F": 1, "PassThrough": -1e5},
        glue="none",
        max_span=max_span,
        max_scope=0,
        beam=1,
    )
    searcher = decoded(decoder, [" ".join(words)])[1]
    inside, edges = first_pass.parse(rules, lambda rule: rule.features[0][1], words, max_span)
    return model_of(decoder), searcher, inside, edges


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 17), st.sampled_from([0, 0, 3, 9]))
def test_every_node_has_the_score_of_plain_cky(load, seed, length, max_span):
    model, searcher, inside, _ = forest_and_twin(load, seed, length, max_span)
    scores = zip(nodes_of(model, searcher.forest), searcher.forest.node_inside.array.tolist())
    # Leave out the sentence markers, and whatever has a copied word.
    found = {node: s for node, s in scores if node[0] >= 0 and node[1] <= length and s > -1e4}
    assert found == near(inside)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 11), st.sampled_from([0.3, 2.01, 1000]))
def test_the_edges_within_the_threshold_are_those_of_plain_cky(load, seed, length, threshold):
    model, searcher, inside, edges = forest_and_twin(load, seed, length, 0)
    found = [
        edge
        for edge in all_edges(model, searcher, threshold)
        if edge[0] in inside and all(child in inside for child in edge[1])
    ]
    # The scores are multiples of 1/64, so no sum is rounded.
    expected = [(head, children, inside[head] - s) for (head, _, children), s in edges.items()]
    assert sorted(found) == sorted(edge for edge in expected if edge[2] < threshold)


def test_work_stays_cubic_when_one_word_fills_the_sentence(load):
    sources = ["a", "_ _", "_ a _", "_ a _ _", "_ _ a _", "a _ _ _", "_ a _ a _", "a _ _ a _ a"]
    rules = []
    for number, source in enumerate(sources):
        pattern = tuple(Gap("X") if symbol == "_" else symbol for symbol in source.split())
        target = tuple(range(source.count("_")))
        rules.append(Rule("X", pattern, (*target, "b"), (("F", -1 - number / 7),)))
    grammar = "".join(rule.cdec() for rule in rules)
    decoder = load(grammar, UNIGRAMS, {"F": 1, "LanguageModel": 1}, max_span=0, beam=10)

    def contexts(length):
        results, _ = decoded(decoder, ["a " * length])
        assert not results[0].notes.warnings
        return WorkCounts.total([result.work for result in results]).contexts

    # `_ a _ _` alone has n⁴/24 application contexts here, which would grow 256 times.
    assert contexts(96) < 4**3 * contexts(24)


def many_labels(load, other_rules="", **options):
    """Return a decoder that can label any run of `a` with L0 to L9, of which L0 is the best."""
    rules = "".join(
        f"[L{n}] ||| a ||| b ||| F={-n / 10}\n[L{n}] ||| a [L0] ||| b [1] ||| F={-n / 10}\n"
        for n in range(10)
    )
    weights = {"F": 1, "LanguageModel": 1, "PassThrough": -100}
    return load(rules + other_rules, UNIGRAMS, weights, max_span=0, **options)


@pytest.mark.parametrize(
    ("beam", "counts"), [(2000, [10, 10, 6, 4, 4]), (10, [10, 6, 3, 2, 2]), (0, [10] * 5)]
)
def test_a_long_span_keeps_its_best_labels(load, beam, counts):
    decoder = many_labels(load, beam=beam)
    nodes = nodes_of(model_of(decoder), decoded(decoder, ["a " * 25])[1].forest)
    for width, count in zip([1, 5, 10, 15, 20], counts):
        labels = {label for start, end, label in nodes if (start, end) == (2, 2 + width)}
        assert labels == {f"L{n}" for n in range(count)}


def test_a_dropped_label_returns_if_the_sentence_needs_it(load):
    decoder = many_labels(load, "[S] ||| c [L9] ||| [1] b ||| F=0\n", glue="none", goal="S")
    (result,), _ = decoded(decoder, ["c " + "a " * 20])
    assert result.candidates[0].text == " ".join("b" * 21) and not result.notes.warnings


def test_glue_that_swaps_pieces_is_not_crowded_out(load):
    decoder = many_labels(load, glue="abc", beam=10)
    nodes = nodes_of(model_of(decoder), decoded(decoder, ["a " * 25])[1].forest)
    labels = {label for start, end, label in nodes if (start, end) == (2, 22)}
    assert labels == {"L0", "L1", "GLUE-A", "GLUE-B", "GLUE-C"}


def test_a_word_of_a_lattice_keeps_all_labels_however_many_nodes_it_skips(load):
    beside_a_long_path = "(('a',0,1),),(('a',0,1),('a',0,20),)," + "(('a',0,1),)," * 20
    lattice = read_lattice(f"({beside_a_long_path})")
    decoder = many_labels(load)
    nodes = nodes_of(model_of(decoder), decoded(decoder, [lattice])[1].forest)
    counts = collections.Counter((start, end) for start, end, _ in nodes)
    assert (counts[1, 21], counts[2, 21]) == (10, 4)
