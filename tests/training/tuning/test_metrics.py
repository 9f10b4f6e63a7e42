import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sacrebleu.metrics import BLEU, CHRF

from scfgjit.core.ragged import Ragged
from scfgjit.training.tuning.metrics import SPACE, bleu_statistics, chrf_statistics, value

texts = st.lists(st.integers(0, 2), max_size=9)
lines = st.text("ab c", max_size=12)


@given(st.lists(texts, min_size=1, max_size=3), st.lists(texts.filter(len), min_size=1, max_size=3))
def test_bleu_is_that_of_sacrebleu(options, references):
    statistics = bleu_statistics(Ragged.from_rows(options), Ragged.from_rows(references))
    for text, found in zip(options, statistics, strict=True):
        own = [" ".join(map(str, words)) for words in (text, *references)]
        metric = BLEU(tokenize="none", smooth_method="none")
        score = metric.corpus_score(own[:1], [[line] for line in own[1:]])
        assert found.tolist() == [*score.counts, *score.totals, score.ref_len]
        assert 100 * value(found) == pytest.approx(score.score)


def chrf_rows(options, references):
    return chrf_statistics(
        *(
            Ragged.from_rows([[SPACE if c == " " else ord(c) for c in line] for line in own])
            for own in (options, references)
        )
    )


@given(st.lists(st.tuples(lines, lines.filter(str.strip)), min_size=1, max_size=4))
def test_chrf_of_a_corpus_is_that_of_sacrebleu(pairs):
    totals = sum(chrf_rows([line], [reference])[0] for line, reference in pairs)
    wanted = CHRF().corpus_score([line for line, _ in pairs], [[own for _, own in pairs]])
    assert 100 * value(totals, math.inf) == pytest.approx(wanted.score)


@given(lines, st.lists(lines.filter(str.strip), min_size=2, max_size=3))
def test_chrf_takes_the_best_of_several_references(line, references):
    wanted = CHRF().corpus_score([line], [[own] for own in references]).score
    assert 100 * value(chrf_rows([line], references)[0], math.inf) == pytest.approx(wanted)


def test_padding_pleases_plain_chrf_but_not_the_guarded_one():
    reference = "the dog has eaten an apple"
    rows = chrf_rows(
        ["the dog has eaten one pear", "the dog has eaten one pear or an apple"], [reference]
    )
    assert np.argmax([value(row, math.inf) for row in rows]) == 1
    assert np.argmax([value(row) for row in rows]) == 0
