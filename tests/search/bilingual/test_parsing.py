"""The bilingual chart against enumeration, and the chart of Čmejrek, Zhou & Xiang."""

import collections
import itertools
import math
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scfgjit.decoding.forced.pairs import encode_pairs
from scfgjit.decoding.input.lexicon import Lexicon
from scfgjit.search.bilingual.parser import BilingualParser, Outcome
from scfgjit.search.bilingual.settings import Coverage, ParseLimits
from tests.helpers import check_translation, model_of, near
from tests.naive.problems import solved_problem

SEEDS = st.integers(0, 1 << 30)
PAPER = """\
[X] ||| wiederaufnahme ||| resumption ||| P=-1
[X] ||| sitzungsperiode ||| session ||| P=-2
[X] ||| der ||| of the ||| P=-3
[X] ||| wiederaufnahme [X,1] ||| resumption [1] ||| P=-0.5
[X] ||| [X,1] der [X,2] ||| [1] of the [2] ||| P=-2.5
[X] ||| [X,1] [X,2] ||| [1] [2] ||| P=-0.25
"""
WORDS = "".join(f"[X] ||| {n} ||| e{n} ||| P=-1 ||| 0-0\n" for n in range(100))


def parsed(model, source, target, **parsing):
    """Parse a pair that must have a parse, and return the parser with its chart and counts."""
    model, pairs = encode_pairs(model, [source], [target])
    space = model.search_space()
    parser = BilingualParser(space, model.rule_scores(), ParseLimits(**parsing))
    sentence = Lexicon(model).encode(pairs.source[0])
    assert parser.parse(sentence, pairs.framed_target(0), with_counts=True) == Outcome.PARSED
    return parser


def permuted_pair(numbers):
    """Return a pair for the grammar `WORDS`: the source ascends, the target has this order."""
    return " ".join(map(str, sorted(numbers))), " ".join(f"e{n}" for n in numbers)


@settings(max_examples=300)
@given(SEEDS)
def test_sums_equal_enumeration(load, force, seed):
    problem, derivations = solved_problem(seed)
    decoder, line = load(**problem.options()), " ".join(problem.words)
    scores = collections.defaultdict(list)
    for score, text in derivations:
        scores[text].append(score)
    texts = random.Random(seed).sample(sorted(scores), min(len(scores), 8))
    texts += [" ".join(reversed(text.split())) for text in texts] + ["u", ""]
    for text, forced in zip(texts, force(decoder, [(line, text) for text in texts], beam=0)):
        assert forced.derivations == len(scores[text])
        if scores[text]:
            assert forced.best.score == near(max(scores[text]))
            assert forced.inside == near(np.logaddexp.reduce(scores[text]))
            check_translation(decoder, line, forced.best)


@settings(max_examples=150)
@given(SEEDS)
def test_expected_counts_equal_enumeration(load, seed):
    problem, derivations = solved_problem(seed)
    if not derivations:
        return
    text = collections.Counter(text for _, text in derivations).most_common(1)[0][0]
    parses = [parse for parse in problem.parses() if " ".join(parse.words) == text]
    total, expected = np.logaddexp.reduce([p.score for p in parses]), np.zeros(len(problem.rules))
    for parse in parses:
        for rule in parse.rules:
            if rule in problem.rules:
                expected[problem.rules.index(rule)] += math.exp(parse.score - total)
    model = model_of(load(**problem.options()))
    parser = parsed(model, " ".join(problem.words), text, max_unary_chain=problem.max_unary_chain)
    counts = np.zeros(len(problem.rules))
    for rule, count in zip(*parser.counts()):
        if rule < len(counts):
            counts[problem.rules.index(problem.rules[rule])] += count
    assert counts == near(expected)


@settings(max_examples=100)
@given(SEEDS, st.integers(1, 3))
def test_a_beam_finds_only_real_derivations(load, force, seed, beam):
    problem, derivations = solved_problem(seed)
    for score, text in derivations[:1]:
        decoder, line = load(**problem.options()), " ".join(problem.words)
        (forced,) = force(decoder, [(line, text)], beam=beam)
        assert forced.derivations <= sum(output == text for _, output in derivations)
        if forced.best:
            assert forced.best.score <= score + 1e-4
            check_translation(decoder, line, forced.best)


def test_the_papers_chart(load):
    model = model_of(load(PAPER, weights={"P": 1}, glue="none"))
    parser = parsed(model, "wiederaufnahme der sitzungsperiode", "resumption of the session")
    chart, inside = parser.chart, {}
    for item, sums in zip(chart.items.array[:-2], parser.sums.item_sums.array):
        cell = chart.forest.cells[chart.nodes[item["node"]]["cell"]]
        inside[cell["start"], cell["end"] - 1, item["start"], item["end"] - 1] = sums["inside"]
    first, last, middle, prefix, around, glue = np.exp([-1, -2, -3, -0.5, -2.5, -0.25])
    left, right = prefix * middle + glue * first * middle, glue * middle * last
    whole = prefix * right + around * first * last + glue * first * right + glue * left * last
    expected = {
        (1, 1, 1, 1): first, (3, 3, 4, 4): last, (2, 2, 2, 3): middle,
        (1, 2, 1, 3): left, (2, 3, 2, 4): right, (1, 3, 1, 4): whole,
    }  # fmt: skip
    assert inside == near({cell: math.log(value) for cell, value in expected.items()})
    assert parser.totals().derivations == 5
    assert dict(zip(*parser.counts()))[4] == near(around * first * last / whole)


@pytest.mark.parametrize(("length", "count"), list(enumerate([1, 2, 6, 22, 90, 394], 1)))
def test_abc_glue_derives_each_itg_permutation_once(load, force, length, count):
    pairs = [permuted_pair(order) for order in itertools.permutations(range(length))]
    counts = [forced.derivations for forced in force(load(WORDS, glue="abc"), pairs)]
    assert (sum(counts), max(counts)) == (count, 1)


@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize(
    ("option", "pair"),
    [
        ("straight", ("0 1", "e0 e1")),
        ("swap", ("0 1", "e1 e0")),
        ("insertion", ("0", "new e0 e5")),
        ("deletion", ("neu 0 5", "e0")),
    ],
)
def test_each_kind_of_coverage_parses_its_pair_and_no_other(load, force, option, pair, labelled):
    decoder = load(
        WORDS.replace("[X] ||| 1 ", "[Y] ||| 1 " if labelled else "[X] ||| 1 "), glue="none"
    )
    for name in ("straight", "swap", "insertion", "deletion"):
        (forced,) = force(decoder, [pair], Coverage(**{name: True}))
        assert (forced.outcome == Outcome.PARSED) == (name == option)
        assert forced.best is None or forced.best.features[option.title()] > 0


def test_long_pairs_neither_underflow_nor_confuse_positions(load, force):
    around = "[X] ||| [X,1] 0 [X,2] ||| [2] e0 [1] ||| P=0\n[X] ||| 0 [X,1] ||| e0 [1] ||| P=0\n"
    decoder = load(WORDS + around, weights={"P": 50})
    words = [1, 0, 2, *range(3, 64), 1, 0, 2, *range(70, 100)]
    swapped = [*words[:64], 2, 0, 1, *words[67:]]
    pair = " ".join(map(str, words)), " ".join(f"e{n}" for n in swapped)
    (forced,) = force(decoder, [pair], beam=0)
    assert forced.derivations == 2
    assert forced.inside == near(-50 * (len(words) - 2))
    assert (64, 66) in forced.best.alignment


def test_pairs_past_a_limit_are_skipped_or_pruned(load, force, monkeypatch):
    rules = ["a ||| b", "a ||| b b", "[X,1] [X,2] ||| [2] [1]"]
    decoder = load("".join(f"[X] ||| {rule} ||| P=-1\n" for rule in rules), max_span=0)
    pairs = [
        ("a " * 101, "b"),
        ("a " * 12, "b " * 18),
        ("a " * 21, "b " * 21),
        ("", ""),
        ("a", "c"),
    ]
    results = force(decoder, pairs)
    outcomes = [forced.outcome.name for forced in results]
    assert outcomes == ["TOO_LONG", "PARSED", "PARSED", "UNPARSED", "UNPARSED"]
    assert [forced.is_exact for forced in results] == [False, True, True, True, True]
    monkeypatch.setattr("scfgjit.search.bilingual.parser.MAX_STEPS", 1)
    (forced,) = force(decoder, [("a " * 100, "b " * 100)], beam=0)
    assert forced.outcome == Outcome.TOO_AMBIGUOUS
    monkeypatch.setattr("scfgjit.search.bilingual.parser.MAX_STEPS", 1 << 22)
    coverage, decoder = (
        Coverage(straight=True, insertion=True, deletion=True),
        load(WORDS, max_span=0),
    )
    (forced,) = force(decoder, [permuted_pair(range(30))], coverage)
    assert not forced.is_exact and forced.best.alignment == [(n, n) for n in range(30)]
