"""Word classes by the exchange algorithm, against a likelihood that is counted naively."""

import collections
import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scfgjit.core.ragged import Ragged
from scfgjit.core.vocabulary import BEGIN
from scfgjit.training.features.classes import class_representatives, exchange, initial_clustering

FIRST_WORD = 5  # an id past those of the markers


def likelihood(lines, classes):
    """Return the log likelihood of the lines under a class bigram model, up to a constant."""
    words = [BEGIN, *itertools.chain.from_iterable([*line, BEGIN] for line in lines)]
    sequence = [classes[word] for word in words]
    bigrams = collections.Counter(itertools.pairwise(sequence))
    unigrams = collections.Counter(sequence[1:])
    return sum(n * math.log(n) for n in bigrams.values()) - 2 * sum(
        n * math.log(n) for n in unigrams.values()
    )


@given(
    st.lists(st.lists(st.integers(FIRST_WORD, FIRST_WORD + 6), max_size=8), min_size=1, max_size=8),
    st.integers(1, 4),
)
def test_each_word_moves_to_the_class_that_suits_the_text_best(lines, count):
    clustering = initial_clustering(Ragged.from_rows(lines), count)
    for turn, word in [*enumerate(clustering.words_by_frequency.array.tolist())] * 2:
        before = dict(enumerate(clustering.word_classes.array.tolist()))
        exchange(clustering, turn, turn + 1)
        best = max(likelihood(lines, before | {word: candidate}) for candidate in range(count))
        assert likelihood(lines, clustering.word_classes.array) == pytest.approx(best, abs=1e-4)


def test_words_that_stand_alike_are_seen_as_the_commonest_of_them():
    articles, nouns, verbs = [5, 6], [7, 8, 9], [10, 11]
    lines = [*itertools.product(articles, nouns, verbs), (6, 8, 10), (6, 8, 10)]
    representatives = class_representatives(Ragged.from_rows(lines), 3)
    assert representatives.tolist() == [*np.arange(FIRST_WORD), 6, 6, 8, 8, 8, 10, 10]
