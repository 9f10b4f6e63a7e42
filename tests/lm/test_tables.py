"""What goes into the compact tables must come out again, and in little room."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scfgjit.core import limits
from scfgjit.core.errors import ScfgjitError
from scfgjit.core.jit import entry
from scfgjit.core.ngram_table import Ngrams
from scfgjit.core.rule_table import Symbols
from scfgjit.core.vocabulary import UNKNOWN
from scfgjit.formats.lm.arpa import read_lm
from scfgjit.lm import slots, tables, trie
from scfgjit.lm.carry import Scorer, Text, score_text
from scfgjit.lm.rest_costs import estimate_bonuses
from scfgjit.lm.tables import build_models, list_ngrams, quantize_models
from tests.helpers import near
from tests.naive.lm import random_lm
from tests.naive.rest_costs import bonuses, filled_in

WORDS = 500


def read_tables(write, lms):
    """The n-gram tables of naive models, by way of ARPA files, and their vocabulary."""
    words = Symbols().words
    return [read_lm(write(lm.arpa()), words) for lm in lms], words


def score(models, model, numbers):
    return score_text(Scorer.of(models), model, Text(words=numbers))[0]


def as_dict(table):
    """A table's probability and backoff by n-gram, as a tuple of word numbers."""
    return {
        tuple(words): (probability, backoff)
        for ngrams in table
        for words, probability, backoff in zip(*(column.tolist() for column in ngrams))
    }


def table_of_text(order, length):
    """A table of all the n-grams of a random text, with random scores, and that text."""
    rng, table = np.random.default_rng(0), []
    text = np.concatenate([np.arange(WORDS), rng.zipf(1.2, length) % (WORDS - 4) + 4])
    for n in range(1, order + 1):
        words = np.unique(np.lib.stride_tricks.sliding_window_view(text, n), axis=0)
        probability, backoff = -rng.random((2, len(words)), np.float32) * np.float32([[6], [2]])
        probability[words[:, -1] == 0] = 0
        table.append(Ngrams(words.astype(np.int32), probability, backoff * (n < order)))
    return table, text


@settings(max_examples=60)
@given(st.lists(st.integers(0, 1 << 61), max_size=60), st.sampled_from([16, 1 << 16]))
def test_each_key_gets_a_slot_of_its_own(keys, repeats):
    keys = np.array(keys + keys[:repeats], np.int64)
    index = slots.Slots.sized(3, [5, len(keys)])
    slots.place_keys(index, 3, keys.copy())
    numbers = slots.slots_of(index, 3, keys).tolist()
    assert len(set(numbers)) == len(set(keys)) and set(numbers) <= set(index.span(3))


def test_keys_that_no_pilot_can_part_get_another_salt():
    index, keys = slots.Slots.sized(3, [40]), np.arange(40)
    index.levels.array["salt"] = 0
    slots.place_keys(index, 2, keys.copy())
    assert len(set(slots.slots_of(index, 2, keys))) == 40


@settings(max_examples=60)
@given(st.integers(), st.lists(st.integers(1, 5), min_size=1, max_size=3), st.integers(0, 3000))
def test_models_of_any_orders_share_the_tables(write, seed, orders, room):
    rng = random.Random(seed)
    lms = [random_lm(rng, rng.sample("abcd", 2), order) for order in orders]
    ngram_tables, words = read_tables(write, lms)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tables, "_SMALL_MODEL", room)  # for filters of all widths
        patch.setattr(trie, "_CHUNK", 7)
        exact = build_models(ngram_tables, len(words))
        small = quantize_models(exact)
    for model, lm in enumerate(lms):
        text = ["<s>", *rng.choices("abcd", k=30), "</s>"]
        numbers = [UNKNOWN if n < 0 else n for n in words.find_all(text)]
        assert score(exact, model, numbers) == near(lm.score(text))
        assert score(small, model, numbers) == pytest.approx(lm.score(text), abs=0.3)
        listed_again = {
            tuple(map(words.spell, gram)): values
            for gram, values in as_dict(list_ngrams(exact, model)).items()
        }
        expected = {
            gram: scores for gram, scores in filled_in(lm).entries.items() if scores[0] < -1e-6
        }
        assert expected
        assert all(listed_again[gram] == near(scores) for gram, scores in expected.items())
        assert set(listed_again) <= set(filled_in(lm).entries)


@settings(max_examples=40)
@given(st.integers(), st.integers(1, 4))
def test_bonuses_are_those_of_the_markov_chain(write, seed, order):
    lm = random_lm(random.Random(seed), ["a", "b"], order)
    lm.entries.setdefault(("<unk>",), (-2.0, 0))  # float32 shares would round 1e-100 to 0
    ngram_tables, words = read_tables(write, [lm])
    built = trie.build_trie(ngram_tables, len(words))
    estimated = estimate_bonuses(built)
    for gram, bonus in bonuses(lm).items():
        if len(gram) < max(order, 2):
            (number,) = trie.find_ngrams(built, 0, np.array([words.find_all(gram)]))
            assert estimated[number] == pytest.approx(bonus, abs=1e-3)


@pytest.mark.parametrize("order", [3, 5])
def test_mapped_tables_fit_the_promised_bytes(tmp_path, monkeypatch, order):
    monkeypatch.setattr(tables, "_SMALL_MODEL", 0)
    table, text = table_of_text(order, 12_000)

    def mapped(column):
        np.save(path := tmp_path / f"{id(column)}.npy", column)
        return np.load(path, mmap_mode="r")

    exact = build_models([[Ngrams(*map(mapped, ngrams)) for ngrams in table]], WORDS)
    small, expected = quantize_models(exact), as_dict(table)
    for models, bytes_per_ngram in (exact, 22), (small, 10):
        assert sum(vector.array.nbytes for _, vector in models.vectors()) <= bytes_per_ngram * len(
            expected
        )
    assert as_dict(list_ngrams(exact, 0)) == expected
    rounded = as_dict(list_ngrams(small, 0))
    assert (
        np.abs([np.subtract(rounded[gram], scores) for gram, scores in expected.items()]).max()
        < 0.014
    )
    again = build_models([list_ngrams(small, 0)], WORDS)
    assert score(small, 0, text[::-1]) == near(score(again, 0, text[::-1]))
    assert score(small, 0, text) == near(score(again, 0, text))


def test_the_first_of_a_repeat_counts(monkeypatch):
    monkeypatch.setattr(trie, "_CHUNK", 50)
    table, _ = table_of_text(2, 100)
    later = table[1]._replace(probability=table[1].probability - 1)
    twice = Ngrams(*map(np.concatenate, zip(table[1], later)))
    assert as_dict(list_ngrams(build_models([[table[0], twice]], WORDS), 0)) == as_dict(table)


def test_too_many_ngrams_are_refused_by_name(monkeypatch):
    monkeypatch.setitem(limits.MODEL_LIMITS, "n-grams", 1000)
    with pytest.raises(ScfgjitError, match=r"n-grams, and can hold at most 1,000"):
        build_models([table_of_text(2, 100)[0]], WORDS)


@entry
def eight_bytes(text: Text, at: int):
    return text.words.int64_at(at)


def test_a_wide_read_stays_inside_its_vector():
    assert eight_bytes(text := Text(words=[1, 2, 3]), 1) == 3 << 32 | 2 == text.words.int64_at(1)
    for words, at in ([1, 2, 3], 2), ([1, 2, 3], -1), ([1], 0), ([], 0):
        with pytest.raises(IndexError):
            eight_bytes(Text(words=words), at)
