import collections
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scfgjit.core.rule_table import Symbols
from scfgjit.extraction.corpus import encode
from scfgjit.formats.arpa import read_lm
from scfgjit.formats.files import read_lines
from scfgjit.training.kneser_ney import estimate_lm
from tests.helpers import SHARED, near, needs_shared
from tests.naive.lm import NaiveLm


def naive_kneser_ney(sentences, order):
    raw = collections.Counter()
    for words in (("<s>", *sentence, "</s>") for sentence in sentences):
        raw.update(words[a : a + n] for n in range(1, order + 1) for a in range(len(words) - n + 1))
    counts = {
        g: c if len(g) == order or g[0] == "<s>" else sum(h[1:] == g for h in raw)
        for g, c in raw.items()
    }
    counts |= {("<s>",): 0, ("<unk>",): 0}

    def discount(gram):
        t = collections.Counter(c for g, c in counts.items() if len(g) == len(gram))
        found = [
            k - (k + 1) * t[1] / (t[1] + 2 * t[2]) * t[k + 1] / t[k]
            for k in (1, 2, 3)
            if t[1] and t[k]
        ]
        is_sound = len(found) == 3 and all(0 < d <= k for k, d in enumerate(found, 1))
        return [0, *(found if is_sound else [0.5, 1, 1.5])][min(counts[gram], 3)]

    def probability(gram):
        if not gram:
            return 1 / (sum(len(g) == 1 for g in counts) - 1)
        family = [g for g in counts if g[:-1] == gram[:-1]]
        spare = sum(map(discount, family)) * probability(gram[1:])
        return (counts[gram] - discount(gram) + spare) / sum(counts[g] for g in family)

    return {gram: math.log10(probability(gram)) for gram in counts}


@given(
    st.lists(st.lists(st.sampled_from("aaabbcde"), min_size=1, max_size=6), min_size=1, max_size=9),
    st.integers(1, 4),
)
def test_the_estimate_is_kneser_ney_and_sums_to_one(sentences, order):
    words = Symbols().words
    table = estimate_lm(encode([" ".join(sentence) for sentence in sentences], words), order)
    entries = {tuple(map(words.spell, g)): (p, b) for ngrams in table for g, p, b in zip(*ngrams)}
    assert {gram: p for gram, (p, _) in entries.items()} == near(naive_kneser_ney(sentences, order))
    lm, vocabulary = (
        NaiveLm(order, entries),
        [g[0] for g in entries if len(g) == 1 and g != ("<s>",)],
    )
    for context in [(), *(gram for gram in entries if len(gram) < order)]:
        assert sum(10 ** lm.word_score(context, word) for word in vocabulary) == near(1)


@needs_shared
@pytest.mark.parametrize(
    ("corpus", "model", "order"), [("multi30k", "hiero-de-en", 4), ("europarl", "hiero-fr-en", 5)]
)
def test_the_estimate_equals_that_of_lmplz(corpus, model, order):
    words = Symbols().words
    ours = estimate_lm(
        encode(list(read_lines(SHARED / "corpora" / corpus / "train.en")), words), order
    )
    for both in zip(ours, read_lm(SHARED / "models" / model / "lm.arpa.gz", words), strict=True):
        own, theirs = ([column[np.lexsort(ngrams.words.T)] for column in ngrams] for ngrams in both)
        for found, expected in zip(own, theirs):
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-4)
