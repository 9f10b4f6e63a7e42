"""A retry sees nothing of the try before it: neither in its results nor in its counts of work."""

import itertools
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import scfgjit
from scfgjit.core.jit import entry
from scfgjit.core.keys import KeyTable, find, intern
from scfgjit.core.structs import NONE, Struct, growing, part, scratch, vector
from scfgjit.decoding.engine import Engine, InputOptions, Request
from scfgjit.decoding.forced.forced import force_all
from scfgjit.decoding.forced.pairs import encode_pairs
from scfgjit.decoding.loading import search_settings
from scfgjit.model.digests import model_digest
from scfgjit.reduction.methods import Method, reduce_model
from scfgjit.search.bilingual.settings import ParseLimits
from scfgjit.search.options import OutputOptions
from tests.helpers import model_of, near
from tests.naive.lm import NaiveLm
from tests.naive.problems import random_problem
from tests.small_buffers import start_small, stay_small


class Tally(Struct):
    """A struct with a field of each kind that a retry treats differently."""

    values = vector(np.int64)
    marks = scratch(np.int8, fill=7)
    seen = scratch(np.int64)
    kept = growing(np.int8)
    table = part(KeyTable)
    calls: int


@entry
def tally_up(tally: Tally):
    tally.calls += 1
    tally.marks[0] += 1
    for at in range(len(tally.values)):
        tally.seen.append(intern(tally.table, tally.values[at]))
        tally.kept.append(tally.values[at] % 100)
    return find(tally.table, -1)


@entry
def append_to(tally: Tally, value: int, to_input: bool):
    if to_input:
        tally.values.append(value)
    else:
        tally.kept.append(value)


@given(st.lists(st.lists(st.integers(0, 500), max_size=200), min_size=1, max_size=4))
def test_scratch_is_reset_and_growth_and_counters_are_taken_back(monkeypatch, calls):
    with monkeypatch.context() as patch:
        stay_small(patch)
        tally, numbers = Tally(marks=[0]), {}
        for values in calls:
            tally.values.bind(values)
            assert tally_up(tally) == NONE
            expected = [numbers.setdefault(value, len(numbers)) for value in values]
            assert (tally.seen.array.tolist(), tally.marks[0]) == (expected, 8)
    assert tally.calls == len(calls)
    assert tally.kept.array.tolist() == [value % 100 for value in itertools.chain(*calls)]
    assert np.count_nonzero(tally.table.slots.array) == len(numbers)


def test_an_input_or_a_frozen_struct_cannot_grow():
    with pytest.raises(RuntimeError, match="may not grow values"):
        append_to(Tally(), 1, True)
    with pytest.raises(RuntimeError, match="may not grow table"):
        tally_up(Tally(marks=[0], values=[1], table=KeyTable().freeze()))


def test_no_narrowing_store_wraps():
    with pytest.raises(OverflowError):
        append_to(Tally(), 128, False)
    with pytest.raises(OverflowError):
        Tally(kept=np.array([1, 128]))


def answers(model, lines, beam, output_options, threads=1):
    """Decode the lines; return for each its scored candidates, counts of work and notes."""
    request = Request(search_settings(beam, None, 2), InputOptions(), output_options)
    return [
        ([(c.text, c.score) for c in result.candidates], result.work, result.notes)
        for result in Engine(model).decode_all(lines, request, threads)
    ]


def results_for_seed(load, seed):
    """Decode, reduce and force-decode a random problem, and return all the results."""
    rng = random.Random(seed)
    problem = random_problem(rng, length=6)
    model, line = model_of(load(**problem.options())), " ".join(problem.words)
    method = rng.choice([Method("synchronous"), Method("terminal-aware"), Method("minimal", 2)])
    reduced, _ = reduce_model(model, method)
    results = [
        answers(variant, [line], beam, output_options)[0]
        for variant in (model, reduced)
        for beam, output_options in [
            (1, OutputOptions()),
            (rng.choice([3, 300]), OutputOptions(5, rng.random() < 0.5)),
        ]
    ]
    (forced,) = force_all(*encode_pairs(model, [line], [results[0][0][0][0]]), ParseLimits(), 1)
    return results, model_digest(reduced), forced.inside, forced.derivations


@settings(max_examples=8)
@given(seed=st.integers())
def test_the_smallest_buffers_give_the_results_and_work_of_large_ones(load, monkeypatch, seed):
    expected = results_for_seed(load, seed)
    with monkeypatch.context() as patch:
        stay_small(patch)
        assert results_for_seed(load, seed) == expected


@settings(max_examples=25)
@given(seed=st.integers(), beam=st.sampled_from([1, 30]), k=st.sampled_from([1, 4]))
def test_a_line_gets_one_answer_first_or_last_on_any_thread(load, monkeypatch, seed, beam, k):
    rng = random.Random(seed)
    model = model_of(load(**random_problem(rng).options()))
    lines = [" ".join(rng.choices("abc", k=rng.randint(0, 6))) for _ in range(6)]
    alone = [answers(model, [line], beam, OutputOptions(k))[0] for line in lines]
    with monkeypatch.context() as patch:
        start_small(patch)
        assert answers(model, lines[::-1], beam, OutputOptions(k)) == alone[::-1]
        assert answers(model, lines * 3, beam, OutputOptions(k), threads=3) == alone * 3


def test_the_outside_pass_forgets_the_labels_of_an_abandoned_cell(load, monkeypatch):
    """A hopeless virtual label on `a b` must not be taken for the same label on `b c`."""
    grammar = """[U] ||| a ||| A |||\n[U] ||| b ||| B |||\n[V] ||| b ||| B |||
        [V] ||| c ||| C ||| F=-20\n[W] ||| a b ||| A B ||| F=5.5\n[W] ||| b c ||| B C ||| F=-16
        [Y] ||| a [U,1] [V,2] ||| A [1] [2] |||\n"""
    lm = NaiveLm(
        1, {(word,): (-0.01, 0) for word in ["<s>", "</s>", "<unk>", "A", "B", "C"]}
    ).arpa()
    model = model_of(load(grammar, lm, {"F": 1, "LanguageModel": 1}))
    reduced, _ = reduce_model(model, Method("synchronous"))
    expected = answers(reduced, ["a b c b"], 2000, OutputOptions())
    assert expected[0][0] == [("A B C B", near(-14.55))]
    stay_small(monkeypatch)
    assert answers(reduced, ["a b c b"], 2000, OutputOptions()) == expected


def test_the_work_limit_does_not_count_abandoned_tries(load, monkeypatch):
    decoder = load("[X] ||| a ||| b |||\n[X] ||| [X] [X] ||| [2] [1] |||\n", max_span=0)
    monkeypatch.setattr("scfgjit.search.searcher.MAX_STEPS", 5 << 18)
    warm = answers(model_of(decoder), ["a " * 130], 20, OutputOptions())
    assert warm[0][1].contexts > 1 << 18 and not warm[0][2].warnings
    start_small(monkeypatch)
    assert answers(model_of(decoder), ["a " * 130], 20, OutputOptions()) == warm


def test_a_loaded_model_cannot_grow():
    model = model_of(scfgjit.load())
    with pytest.raises(RuntimeError):
        model.symbols.words.intern_all(["a-new-word"])
    knowing, pairs = encode_pairs(model, ["ein igel"], ["a hedgehog"])
    assert knowing.symbols.words.spell(pairs.target.row(0)[1]) == "hedgehog"
    assert model.symbols.words.find_all(["hedgehog", "igel"]) == [NONE, NONE]
