"""Tuning's BLEU and chrF against sacrebleu's."""

import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sacrebleu.metrics import BLEU, CHRF

from scfgjit.core.ragged import Ragged
from scfgjit.decoding.rescoring.metric_units import SPACE, hash_words
from scfgjit.training.tuning.metrics import bleu_statistics, chrf_statistics, metric_value

texts = st.lists(st.integers(0, 2), max_size=9)
lines = st.text("ab c", max_size=12)


@given(st.lists(texts, min_size=1, max_size=3), st.lists(texts.filter(len), min_size=1, max_size=3))
def test_bleu_is_that_of_sacrebleu(hypotheses, references):
    statistics = bleu_statistics(Ragged.from_rows(hypotheses), Ragged.from_rows(references))
    for text, row in zip(hypotheses, statistics, strict=True):
        strings = [" ".join(map(str, words)) for words in (text, *references)]
        metric = BLEU(tokenize="none", smooth_method="none")
        score = metric.corpus_score(strings[:1], [[line] for line in strings[1:]])
        assert row.tolist() == [*score.counts, *score.totals, score.ref_len]
        assert 100 * metric_value(row) == pytest.approx(score.score)


def chrf_rows(hypotheses, references):
    """Return chrF's statistics for the hypotheses of one sentence, all given as strings."""
    return chrf_statistics(
        *(
            Ragged.from_rows([[SPACE if c == " " else ord(c) for c in line] for line in side])
            for side in (hypotheses, references)
        )
    )


@given(st.lists(st.tuples(lines, lines.filter(str.strip)), min_size=1, max_size=4))
def test_chrf_of_a_corpus_is_that_of_sacrebleu(pairs):
    totals = sum(chrf_rows([line], [reference])[0] for line, reference in pairs)
    expected = CHRF().corpus_score(
        [line for line, _ in pairs], [[reference for _, reference in pairs]]
    )
    assert 100 * metric_value(totals, math.inf) == pytest.approx(expected.score)


@given(lines, st.lists(lines.filter(str.strip), min_size=2, max_size=3))
def test_chrf_takes_the_best_of_several_references(line, references):
    expected = CHRF().corpus_score([line], [[reference] for reference in references]).score
    assert 100 * metric_value(chrf_rows([line], references)[0], math.inf) == pytest.approx(expected)


def test_padding_pleases_plain_chrf_but_not_the_guarded_one():
    reference = "the dog has eaten an apple"
    rows = chrf_rows(
        ["the dog has eaten one pear", "the dog has eaten one pear or an apple"], [reference]
    )
    assert np.argmax([metric_value(row, math.inf) for row in rows]) == 1
    assert np.argmax([metric_value(row) for row in rows]) == 0


@given(st.lists(lines, max_size=4))
def test_words_have_equal_hashes_only_if_they_are_equal(rows):
    hashes = hash_words(Ragged.from_rows([list(map(ord, row)) for row in rows]))
    words = [[word.strip() for word in re.findall(" [^ ]*|^[^ ]+", row)] for row in rows]
    assert hashes.lengths().tolist() == list(map(len, words))
    pairs = set(zip(sum(words, []), hashes.values.tolist()))
    assert len(pairs) == len(dict(pairs)) == len(set(hashes.values.tolist()))
