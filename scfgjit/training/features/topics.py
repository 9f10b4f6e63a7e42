"""The optional feature `topics`: let tuning favour the parts of a corpus that match the dev set.

A small corpus is a patchwork of documents, dialects and spellings, with nothing to mark their
borders. So the target sentences are clustered by their words, with a unigram model for each
cluster, or *topic*. The feature `Topic1` says how typical a rule's target words are of the first
topic, as the sum of their log odds, and so on. A model stores those odds by word, not by rule.
"""

from __future__ import annotations

import functools

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.grammar.builder import WordFeatures
from scfgjit.training.features.base import OptionalFeature

MAX_TOPICS = 16
# A topic's word counts are smoothed with this many tokens, distributed as in the whole text.
CLUSTERING_PRIOR = 500
SCORING_PRIOR = 3000

_CLUSTERING_ROUNDS = 12
_MIXTURE_EM_ROUNDS = 30
_ADDED_COUNT = 0.1  # for each word id, so that none has probability 0
# The features are added only if a mixture of topics predicts the dev set better than the whole
# corpus does, by this many nats per word. Otherwise their weights would only fit noise.
_MIN_MIXTURE_GAIN = 0.02


class Topics(OptionalFeature):
    """Adds a feature for each topic of a small corpus, if the dev set leans to some of them."""

    @functools.cached_property
    def _log_odds(self) -> np.ndarray:
        return topic_log_odds(self.texts.corpus.target)

    def applies(self) -> bool:
        if self.texts.is_large or not self.texts.has_long_dev_set:
            return False
        assert self.texts.dev_words is not None
        return mixture_gain(self._log_odds, self.texts.dev_words) >= _MIN_MIXTURE_GAIN

    def word_features(self) -> WordFeatures:
        names = [f"Topic{topic + 1}" for topic in range(len(self._log_odds))]
        return WordFeatures(self.symbols.features.intern_all(names), self._log_odds.T)


FEATURE = Topics


def _word_counts(text: Ragged, sentence_topics: np.ndarray) -> np.ndarray:
    """Return a matrix of counts, with a row for each topic and a column for each word id."""
    word_count = text.values.max() + 1
    cells = sentence_topics.repeat(text.lengths()) * word_count + text.values
    cell_count = (sentence_topics.max() + 1) * word_count
    return np.bincount(cells, minlength=cell_count).reshape(-1, word_count)


def reassign_topics(text: Ragged, sentence_topics: np.ndarray) -> np.ndarray:
    """Return each sentence's likeliest topic, under unigram models of the current topics.

    Each token is left out of its own topic's counts, or sentences would tend to stay put.
    """
    counts = _word_counts(text, sentence_topics)
    token_priors = (CLUSTERING_PRIOR * counts.sum(axis=0) / len(text.values))[text.values]
    token_topics = sentence_topics.repeat(text.lengths())
    log_likelihoods = []
    for topic, topic_counts in enumerate(counts):
        smoothed = topic_counts[text.values] - (token_topics == topic) + token_priors
        probabilities = smoothed / (topic_counts.sum() + CLUSTERING_PRIOR)
        log_likelihoods.append(text.row_sums(np.log(probabilities)))
    # Processors differ in the last bit of a logarithm, which must not break a tie.
    return np.asarray(np.argmax(np.round(log_likelihoods, 9), axis=0))


def cluster_sentences(text: Ragged) -> np.ndarray:
    """Return a topic for each sentence. The topics are numbered from 0, and none is empty."""
    # Neighbouring sentences tend to come from one document, so the topics start as equal runs.
    sentence_topics = text.starts[:-1] * MAX_TOPICS // len(text.values)
    for _ in range(_CLUSTERING_ROUNDS):
        sentence_topics = reassign_topics(text, sentence_topics)
    return np.asarray(np.unique(sentence_topics, return_inverse=True)[1])


def topic_log_odds(text: Ragged) -> np.ndarray:
    """Cluster the text, and return ln(p(word | topic) / p(word)) by topic and word id."""
    counts = _word_counts(text, cluster_sentences(text))
    word_totals = counts.sum(axis=0) + _ADDED_COUNT
    overall = word_totals / word_totals.sum()
    in_topic = (counts + SCORING_PRIOR * overall) / (counts.sum(axis=1)[:, None] + SCORING_PRIOR)
    return np.asarray(np.log(in_topic / overall))


def mixture_gain(log_odds: np.ndarray, tokens: np.ndarray) -> float:
    """Return how much better the best mixture of topics predicts `tokens` than the corpus does.

    The gain is in nats per token. The mixture's weights are fitted to the tokens by EM.
    """
    words, counts = np.unique(tokens, return_counts=True)
    odds = np.exp(log_odds[:, words])
    shares = counts / counts.sum()
    mixture = np.full((len(log_odds), 1), 1 / len(log_odds))
    for _ in range(_MIXTURE_EM_ROUNDS):
        # A topic's new weight is its posterior given a token, averaged over the tokens.
        mixture *= (odds * shares / (mixture * odds).sum(axis=0)).sum(axis=1, keepdims=True)
    return float((shares * np.log((mixture * odds).sum(axis=0))).sum())
