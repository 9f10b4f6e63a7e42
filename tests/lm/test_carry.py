"""Any bracketing of a sentence must give the score of plain left-to-right scoring."""

import gzip
import io
import random
import shutil

import kenlm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scfgjit.core.jit import entry
from scfgjit.core.rule_table import Symbols
from scfgjit.core.vocabulary import UNKNOWN
from scfgjit.formats.lm.arpa import read_lm
from scfgjit.formats.lm.arpa_writer import write_arpa
from scfgjit.lm.carry import (
    EMPTY_CARRY,
    NO_LEFT_CONTEXT,
    Scorer,
    Text,
    join,
    score_text,
    unigram_of,
    word_fragment,
)
from scfgjit.lm.tables import list_ngrams
from scfgjit.model.model import compile_lms
from tests.helpers import SHARED, near, needs_shared
from tests.naive.lm import NaiveLm, random_lm


@entry
def fragment_of(scorer: Scorer, word: int):
    return word_fragment(scorer.models, unigram_of(scorer.models, 0, word))


@entry
def joined(scorer: Scorer, first: int, second: int):
    return join(scorer, first, second)


class Compiled:
    """An ARPA file as the search holds it, with several ways to score a sentence."""

    def __init__(self, path):
        self.symbols = Symbols()
        self.models = compile_lms([read_lm(path, self.symbols.words)], self.symbols)
        self.scorer = Scorer.of(self.models)

    def numbers(self, words):
        return [UNKNOWN if n < 0 else n for n in self.symbols.words.find_all(words)]

    def fragment(self, numbers, rng):
        """The carry and the score of some words, joined in a random bracketing."""
        if len(numbers) == 1 and rng.random() < 0.9:
            return fragment_of(self.scorer, numbers[0])
        if not numbers:
            return EMPTY_CARRY, 0.0
        middle = rng.randint(0, len(numbers))
        first, first_score = self.fragment(numbers[:middle], rng)
        second, second_score = self.fragment(numbers[middle:], rng)
        carry, change = joined(self.scorer, first, second)
        return carry, first_score + second_score + change

    def bracketed(self, words, rng):
        """The score of a whole sentence, from a random bracketing."""
        carry, score = self.fragment(self.numbers(words), rng)
        return score + joined(self.scorer, NO_LEFT_CONTEXT, carry)[1]

    def left_to_right(self, words):
        return score_text(self.scorer, 0, Text(words=self.numbers(words)))[0]


@settings(max_examples=300)
@given(st.integers(), st.integers(1, 8))
def test_random_models(write, seed, order):
    rng = random.Random(seed)
    naive = random_lm(rng, ["a", "b", "c"][: rng.randint(1, 3)], order)
    compiled = Compiled(write(naive.arpa()))
    for _ in range(20):
        words = (
            ["<s>"] * rng.randint(0, 1) + rng.choices("aaabbcd", k=rng.randint(0, 12)) + ["</s>"]
        )
        assert compiled.bracketed(words, rng) == near(naive.score(words))
        assert compiled.left_to_right(words) == near(naive.score(words))
        numbers = compiled.numbers(words[:-1])
        assert compiled.fragment(numbers, rng)[0] == compiled.fragment(numbers, rng)[0]


def test_carries_forget_words_that_cannot_matter(write):
    entries = {(word,): (-1.0, 0) for word in ["<s>", "</s>", *"abcd"]} | {("a", "b"): (-0.5, 0)}
    compiled, rng = Compiled(write(NaiveLm(4, entries).arpa())), random.Random(0)
    carry = {
        text: compiled.fragment(compiled.numbers(text), rng)[0]
        for text in ("bca", "bda", "cc", "d")
    }
    assert carry["bca"] == carry["bda"] != carry["cc"] == carry["d"]


@settings(max_examples=50)
@given(st.integers(), st.integers(1, 5))
def test_a_written_model_scores_the_same(write, seed, order):
    rng = random.Random(seed)
    naive = random_lm(rng, ["a", "b"], order)
    compiled, file = Compiled(write(naive.arpa())), io.BytesIO()
    write_arpa(file, list_ngrams(compiled.models, 0), compiled.symbols.words.strings())
    words = ["<s>", *rng.choices("aabbc", k=12), "</s>"]
    assert Compiled(write(file.getvalue())).left_to_right(words) == near(naive.score(words))


def test_a_word_that_is_likely_in_its_usual_context_gets_a_bonus(write):
    rare = {(word,): (-3.0, -3.0) for word in ["<s>", "</s>", "san", "francisco", "x"]}
    sure = dict.fromkeys([("<s>", "san"), ("san", "francisco"), ("francisco", "</s>")], (0.0, 0))
    compiled = Compiled(write(NaiveLm(2, rare | sure | {("x", "x"): (-3.0, 0)}).arpa()))
    francisco, x = (
        fragment_of(compiled.scorer, n)[1] for n in compiled.numbers(["francisco", "x"])
    )
    assert francisco > -3 + 1.5 and x <= -3


@pytest.mark.long
@needs_shared
@pytest.mark.parametrize(
    ("path", "text"),
    [
        ("hiero-de-en/lm.arpa.gz", "multi30k/dev.en"),
        ("hiero-fr-en/lm.arpa.gz", "europarl/dev.en"),
        ("joshua-hiero/lm.gz", "europarl/dev.en"),
        ("joshua-samt/lm.gz", "multi30k/dev.en"),
    ],
)
def test_real_models_score_as_in_kenlm(tmp_path, path, text):
    with gzip.open(SHARED / "models" / path) as packed, open(tmp_path / "lm", "wb") as plain:
        shutil.copyfileobj(packed, plain)
    reference, compiled = kenlm.Model(str(tmp_path / "lm")), Compiled(SHARED / "models" / path)
    rng = random.Random(0)
    for line in (SHARED / "corpora" / text).read_text("utf-8").split("\n")[:300]:
        expected = sum(score for score, _, _ in reference.full_scores(line))
        assert compiled.bracketed(["<s>", *line.split(), "</s>"], rng) == near(expected)
