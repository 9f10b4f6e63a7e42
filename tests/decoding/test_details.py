"""The kernels that gather a derivation and write it, against recursion and `json.dumps`."""

import json
import math
import random

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from scfgjit.core.jit import entry
from scfgjit.core.structs import Struct, scratch
from scfgjit.decoding.engine import Engine, InputOptions, Request
from scfgjit.decoding.line_search import MAX_WORDS
from scfgjit.decoding.output.printing import PrintOptions
from scfgjit.decoding.output.result_lines import json_line
from scfgjit.decoding.output.tree_json import put_shortest
from scfgjit.formats.configs.run import RunOptions
from scfgjit.search.options import OutputOptions
from tests.helpers import DEMO_INPUT, decoded, model_of, settings_of
from tests.naive.details import details_of
from tests.naive.grammar import Gap
from tests.naive.problems import random_problem

ODD_WORDS = ['"', "a\\b", "ü€𝄞", "\x01", "\x7f", "-lsb-", "a-b", "x\u2028y"]
ODD_VALUES = [0.0, -0.0, 1e-7, 1e-4, 0.5, -3.0, 1e12, 123456.789]


class Digits(Struct):
    text = scratch(np.uint8)


@entry
def write_digits(digits: Digits, value: float) -> bool:
    return put_shortest(digits.text, value)


def is_written(value, digits=Digits()):  # noqa: B008
    """Return whether the kernel writes a number, and assert that it then agrees with `repr`."""
    if written := write_digits(digits, value):
        assert digits.text.array.tobytes().decode() == repr(value)
    return written


@given(st.floats() | st.floats(-1e9, 1e9, width=32) | st.floats(-100, 100))
@example(-0.0)
@example(1e-4)
@settings(max_examples=500)
def test_a_number_is_written_as_repr_does_or_not_at_all(value):
    is_written(value)


def test_the_usual_numbers_are_written():
    rng = np.random.default_rng(1)
    singles = (10 ** rng.uniform(-3.99, 8.99, 30_000)).astype(np.float32).tolist()
    doubles = (-(10 ** rng.uniform(-2, 8.99, 30_000))).tolist()
    round_ones = [2.0**n for n in range(-6, 29)] + [10.0**n for n in range(-2, 9)]
    near_them = [
        math.nextafter(value, side) for value in round_ones for side in (0, value, math.inf)
    ]
    ties = [n / 2**bits for bits in range(8, 30) for n in range(2**29 + 1, 2**29 + 200, 2)]
    assert all(map(is_written, singles + doubles + near_them + ties))


def odd_rule(rng, rule):
    """Return a rule in cdec's syntax, with links, odd words and values, and repeated features."""
    extra_words = rng.choices(ODD_WORDS, k=rng.choice([0, 0, 0, 1, 20]))
    names = rng.choices(["F", "WordPenalty", 'a"\\b'], k=rng.choice([0, 0, 2]))
    features = (*rule.features, *((name, rng.choice(ODD_VALUES)) for name in names))
    rule = rule._replace(target=(*rule.target, *extra_words), features=features)
    links = [
        f"{s}-{t}"
        for s, word in enumerate(rule.source)
        for t, written in enumerate(rule.target)
        if not isinstance(word, Gap) and isinstance(written, str) and rng.random() < 0.4
    ]
    return f"{rule.cdec()[:-1]} ||| {' '.join(links)}\n".replace("V/N", "V\\N")


def explainer_of(decoder):
    return Engine(model_of(decoder)).explainer


def check(explainer, candidate):
    """Assert that the tree, its JSON, the links and the features equal those of the naive twin."""
    (derivation,) = candidate.derivations
    translation = explainer.translation(candidate)
    tree, features, links = details_of(explainer, derivation)
    assert json.dumps(translation.derivation.to_dict()) == json.dumps(tree)
    assert explainer.json_details(candidate) == (
        translation.features,
        json.dumps(tree, ensure_ascii=False),
        links,
    )
    assert translation.alignment == links
    features |= explainer.lm_features(derivation.flat.words, derivation.sentence)
    assert translation.features == pytest.approx(features)


@given(st.integers(0, 1 << 32))
@settings(max_examples=100)
def test_details_equal_those_found_by_recursion(load, seed):
    rng = random.Random(seed)
    problem = random_problem(rng, length=7)
    grammar = "".join(odd_rule(rng, rule) for rule in problem.rules)
    decoder = load(**problem.options() | {"grammar": grammar})
    others = ['new"', '<x translation="u v w">a b</x>', '<x translation="">c</x>']
    mixed = [rng.choice(others) if rng.random() < 0.3 else word for word in problem.words]
    explainer = explainer_of(decoder)
    for result in decoded(decoder, [" ".join(mixed), " ".join(problem.words), ""], k=4)[0]:
        for candidate in result.candidates:
            check(explainer, candidate)


def test_joshuas_escapes_are_undone(load):
    decoder = load("[X] ||| a ||| -lsb- x-y -rsb- ||| 1\n", format="joshua")
    explainer = explainer_of(decoder)
    best = decoded(decoder, ["a a b"])[0][0].candidates[0]
    check(explainer, best)
    assert '["[", "x-y", "]"]' in explainer.json_details(best).derivation


@pytest.mark.parametrize("with_list", [False, True])
@pytest.mark.parametrize("line", [DEMO_INPUT[1], "", "hund\nläuft", "x\x85y"])
def test_a_line_is_what_json_dumps_would_print(demo, line, with_list):
    result, explainer = decoded(demo, [line], k=3)[0][0], explainer_of(demo)
    listed = [
        {"text": t.text, "score": t.score, "features": t.features}
        | {"derivation": t.derivation.to_dict(), "alignment": t.alignment}
        for t in map(explainer.translation, result.candidates)
    ]
    fields = {"id": 'a"', **listed[0], "seconds": 2e-06} | ({"nbest": listed} if with_list else {})
    expected = json.dumps(fields, ensure_ascii=False).replace("\x85", "\\u0085")
    assert json_line(explainer, 'a"', result.candidates, 0.0000021, with_list) == expected + "\n"


@pytest.mark.parametrize("length", [MAX_WORDS, MAX_WORDS + 1])
def test_a_deep_tree_is_written_whole(demo, length):
    best = decoded(demo, ["hund " * length])[0][0].candidates[0]
    explainer = explainer_of(demo)
    nodes = list(explainer.translation(best).derivation.walk())
    assert explainer.json_details(best).derivation.count('"children": [') == len(nodes)


def test_plain_decoding_needs_neither_kernel(demo, monkeypatch):
    monkeypatch.delattr("scfgjit.decoding.explain.derivations.gather")
    monkeypatch.delattr("scfgjit.decoding.explain.derivations.write_tree")
    engine, request = Engine(model_of(demo)), Request(settings_of(demo), InputOptions())
    printed = PrintOptions(OutputOptions(), RunOptions()).decode_and_format(
        engine, request, DEMO_INPUT, 0, 1
    )
    assert [output.best for output in printed] == [
        f"{demo.translate(line)}\n" for line in DEMO_INPUT
    ]
