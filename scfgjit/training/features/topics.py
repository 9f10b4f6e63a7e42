"""Topics of the target text, so that tuning can favour the words of those like the dev set.

A small corpus is a patchwork of sources, dialects and spellings, and its files do not say where
one ends. The sentences are clustered by their words, starting from equal runs of the text.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import RuleTable, Symbols

TOPICS = 16

# A topic's counts are smoothed with so many words of the whole text.
CLUSTERING_PRIOR, SCORING_PRIOR = 500, 3000
_ROUNDS, _BLENDING_ROUNDS = 12, 30
_UNSEEN = 0.1  # added to each word's count


def _counts(text: Ragged, topics: np.ndarray) -> np.ndarray:
    """By topic and word."""
    words = text.values.max() + 1
    cells = topics.repeat(text.lengths()) * words + text.values
    return np.bincount(cells, minlength=(topics.max() + 1) * words).reshape(-1, words)


def reassigned(text: Ragged, topics: np.ndarray) -> np.ndarray:
    """Each sentence's likeliest topic. A word does not vouch for the topic that it is in."""
    counts = _counts(text, topics)
    prior = (CLUSTERING_PRIOR * counts.sum(axis=0) / len(text.values))[text.values]
    now = topics.repeat(text.lengths())
    fits = [
        text.row_sums(
            np.log((own[text.values] - (now == topic) + prior) / (own.sum() + CLUSTERING_PRIOR))
        )
        for topic, own in enumerate(counts)
    ]
    return np.asarray(np.argmax(np.round(fits, 9), axis=0))  # processors differ in the last bit


def topics_of(text: Ragged) -> np.ndarray:
    """Per sentence, a number; none of those below the highest is unused."""
    topics = text.starts[:-1] * TOPICS // len(text.values)
    for _ in range(_ROUNDS):
        topics = reassigned(text, topics)
    return np.asarray(np.unique(topics, return_inverse=True)[1])


def topic_odds(text: Ragged) -> np.ndarray:
    """By topic and word: ln of how much commoner it is there than in the whole text."""
    counts = _counts(text, topics_of(text))
    shares = (totals := counts.sum(axis=0) + _UNSEEN) / totals.sum()
    inside = (counts + SCORING_PRIOR * shares) / (counts.sum(axis=1)[:, None] + SCORING_PRIOR)
    return np.asarray(np.log(inside / shares))


def mixture_gain(odds: np.ndarray, words: np.ndarray) -> float:
    """In nats a word: how much better some blend of the topics fits these than the whole text."""
    words, counts = np.unique(words, return_counts=True)
    ratios, shares = np.exp(odds[:, words]), counts / counts.sum()
    blend = np.full((len(odds), 1), 1 / len(odds))
    for _ in range(_BLENDING_ROUNDS):
        blend *= (ratios * shares / (blend * ratios).sum(axis=0)).sum(axis=1, keepdims=True)
    return float((shares * np.log((blend * ratios).sum(axis=0))).sum())


@dataclass(frozen=True)
class TopicFeatures:
    numbers: list[int]
    odds: np.ndarray

    @staticmethod
    def of(symbols: Symbols, odds: np.ndarray) -> TopicFeatures:
        names = [f"Topic{number + 1}" for number in range(len(odds))]
        return TopicFeatures(symbols.features.intern_all(names), odds)

    def values(self, rules: RuleTable) -> np.ndarray:
        words = rules.target.where(rules.target.values >= 0)
        columns = [words.row_sums(own[words.values]) for own in self.odds]
        return np.stack(columns, axis=1, dtype=np.float32)
