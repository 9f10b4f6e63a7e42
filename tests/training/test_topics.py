"""Clustering sentences into topics, and the features that rules get from them."""

import math
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scfgjit.core.ragged import Ragged
from scfgjit.training.features import topics
from tests.helpers import near


@given(st.lists(st.tuples(st.lists(st.integers(0, 5), min_size=1), st.integers(0, 2)), min_size=1))
def test_a_sentence_moves_to_the_topic_that_fits_it_best(sentences):
    all_words = [word for words, _ in sentences for word in words]

    def fit(words, current, topic):
        inside = [word for line, line_topic in sentences if line_topic == topic for word in line]
        prior = topics.CLUSTERING_PRIOR
        counts = (
            inside.count(w) - (current == topic) + prior * all_words.count(w) / len(all_words)
            for w in words
        )
        return sum(math.log(count / (len(inside) + prior)) for count in counts)

    rows, before = zip(*sentences)
    assigned = topics.reassign_topics(Ragged.from_rows(rows), np.array(before))
    for (words, current), topic in zip(sentences, assigned):
        assert fit(words, current, topic) == near(
            max(fit(words, current, n) for n in range(max(before) + 1))
        )


def dialects(rng, count, order):
    """Return `count` sentences for each dialect in `order`. Each dialect has a hundred words."""
    return [
        rng.choices(range(100 * dialect, 100 * dialect + 100), k=10)
        for dialect in order
        for _ in range(count)
    ]


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_no_topic_mixes_two_dialects(is_shuffled):
    rows = dialects(rng := random.Random(0), 1100, range(3))
    if is_shuffled:
        rng.shuffle(rows)
    assigned = topics.cluster_sentences(Ragged.from_rows(rows)).tolist()
    assert len({(topic, row[0] // 100) for topic, row in zip(assigned, rows)}) == max(assigned) + 1


def test_only_text_that_leans_to_some_topics_gains_from_a_blend():
    odds = topics.topic_log_odds(
        Ragged.from_rows(dialects(rng := random.Random(0), 8000, range(2)))
    )
    alike, leaning = (np.ravel(dialects(rng, 300, order)) for order in ([0, 1], [0, 0]))
    assert topics.mixture_gain(odds, alike) == pytest.approx(0, abs=0.01)
    assert 0.5 < topics.mixture_gain(odds, leaning) < math.log(2)
