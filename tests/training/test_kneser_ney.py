"""The language model estimator against the definition of Kneser-Ney, and against lmplz."""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scfgjit.core.errors import ScfgjitError
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import Symbols
from scfgjit.core.sorting import stable_order
from scfgjit.core.vocabulary import BEGIN
from scfgjit.extraction.sentences import encode
from scfgjit.formats.io.files import read_lines
from scfgjit.formats.lm.arpa import read_lm
from scfgjit.training.lm.kneser_ney import estimate_lm, open_estimated_lm
from tests.helpers import SHARED, near, needs_shared
from tests.naive.kneser_ney import naive_kneser_ney
from tests.naive.lm import NaiveLm


def random_text(sentences):
    """Make sentences of ten words from a Zipf distribution."""
    words = np.random.default_rng(0).zipf(1.05, 10 * sentences) % 500 + 4
    return Ragged(np.arange(sentences + 1) * 10, words.astype(np.int32))


def contents(folder):
    """Return the bytes of each file of a folder, by its name."""
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@settings(max_examples=40)
@given(
    st.lists(st.lists(st.sampled_from("aaabbcde"), min_size=1, max_size=6), min_size=1, max_size=9),
    st.integers(1, 5),
    st.lists(st.integers(0, 2), max_size=3).map(sorted),
    st.sampled_from([30, 2000]),
)
def test_the_estimate_is_kneser_ney_and_sums_to_one(sentences, order, prune, memory):
    words, prune = Symbols().words, prune[:order]
    words.intern_all(["unused", "c"])
    text = encode(list(map(" ".join, sentences)), words)
    with tempfile.TemporaryDirectory() as folder:
        estimate_lm(text, order, Path(folder, "small"), memory, prune)
        estimate_lm(text, order, Path(folder, "large"), 10**8, prune)
        assert contents(Path(folder, "small")) == contents(Path(folder, "large"))
        entries = {
            tuple(map(words.spell, gram)): (probability, backoff)
            for ngrams in open_estimated_lm(Path(folder, "small"), order)
            for gram, probability, backoff in zip(*ngrams)
        }
    expected = naive_kneser_ney(sentences, order, prune)
    assert {gram: p for gram, (p, _) in entries.items()} == near(expected)
    lm = NaiveLm(order, entries)
    vocabulary = [gram[0] for gram in entries if len(gram) == 1 and gram != ("<s>",)]
    for context in [(), *(gram for gram in entries if len(gram) < order)]:
        assert sum(10 ** lm.word_score(context, word) for word in vocabulary) == near(1)


@pytest.mark.parametrize("step", [1, 1 << 60])
def test_keys_of_any_width_are_sorted_stably(step):
    keys = np.random.default_rng(0).integers(0, 5, 100) * step
    assert stable_order(keys).tolist() == sorted(range(100), key=keys.__getitem__)


def test_the_estimate_keeps_to_its_memory(tmp_path):
    text = random_text(10_000)
    tracemalloc.start()
    try:
        estimate_lm(text, 5, tmp_path / "lm", 2_000_000)
        assert tracemalloc.get_traced_memory()[1] < 2e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("stage", ["parts counted", "parts estimated"])
def test_an_interrupted_estimate_resumes(stage, tmp_path):
    text, totals = random_text(100), []

    def progress(items, unit, total):
        totals.append((unit, total))
        for number, item in enumerate(items):
            if (unit, number) == (stop, 2):
                raise KeyboardInterrupt
            yield item

    stop = stage
    with pytest.raises(KeyboardInterrupt):
        estimate_lm(text, 3, tmp_path / "resumed", 30_000, progress=progress)
    stop, parts = None, totals[0][1]
    totals.clear()
    estimate_lm(text, 3, tmp_path / "resumed", 30_000, progress=progress)
    assert dict(totals).get("parts counted") == (parts - 2 if stage == "parts counted" else None)
    estimate_lm(text, 3, tmp_path / "whole", 10**8)
    assert contents(tmp_path / "resumed") == contents(tmp_path / "whole")
    assert len(list(tmp_path.iterdir())) == 2


def test_a_damaged_estimate_and_an_empty_text_are_refused(tmp_path):
    estimate_lm(random_text(5), 2, tmp_path / "lm", 10**6)
    (tmp_path / "lm" / "2.backoff").write_bytes(b"1234")
    with pytest.raises(ScfgjitError, match="damaged"):
        open_estimated_lm(tmp_path / "lm", 2)
    with pytest.raises(ScfgjitError, match="no sentence"):
        estimate_lm(Ragged.from_rows([]), 2, tmp_path / "none", 10**6)


@pytest.mark.long
@needs_shared
@pytest.mark.parametrize(
    ("corpus", "model", "order"), [("multi30k", "hiero-de-en", 4), ("europarl", "hiero-fr-en", 5)]
)
def test_the_estimate_equals_that_of_lmplz(corpus, model, order, tmp_path):
    words = Symbols().words
    text = encode(list(read_lines(SHARED / "corpora" / corpus / "train.en")), words)
    estimate_lm(text, order, tmp_path / "lm", 20_000_000)
    expected_table = read_lm(SHARED / "models" / model / "lm.arpa.gz", words)
    # Later versions of lmplz give <s> a probability of 1 too.
    expected_table[0].probability[expected_table[0].words[:, 0] == BEGIN] = 0
    for both in zip(open_estimated_lm(tmp_path / "lm", order), expected_table, strict=True):
        our_columns, lmplz_columns = (
            [column[np.lexsort(ngrams.words.T)] for column in ngrams] for ngrams in both
        )
        for column, expected in zip(our_columns, lmplz_columns):
            np.testing.assert_allclose(column, expected, rtol=0, atol=1e-4)
