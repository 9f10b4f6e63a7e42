"""Turns the evidence about an output word into a confidence: the share of it that should be right.

Agreement within the k-best list (`confidence.py`) cannot tell a sure word from one that has no
rival. So a raw model weighs further evidence (`evidence.py`), by a logistic regression that
training fits on the dev set. A model without such weights goes by agreement alone.

Either way, a word that was copied for want of a rule is doubtful, and an approved one is sure.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from scfgjit.decoding.rescoring.evidence import EVIDENCE_NAMES
from scfgjit.formats.io.files import TOKEN

DOUBTFUL = 0.5  # a word with a lower confidence is doubtful
MAX_FOR_COPY = 0.45


def confidences_of(evidence: np.ndarray, weights: Mapping[str, float]) -> np.ndarray:
    """Return each word's confidence, from the rows of `word_evidence`."""
    columns = dict(zip(EVIDENCE_NAMES, evidence.T))
    confidences = columns["agreement"]
    if weights:
        logits = sum(weights.get(name, 0.0) * column for name, column in columns.items())
        confidences = 0.5 + 0.5 * np.tanh(logits / 2)
    confidences = np.where(columns["is_term"] == 1, 1.0, confidences)
    return np.where(columns["is_copied"] > 0, np.minimum(confidences, MAX_FOR_COPY), confidences)


def doubtful_words(text: str, confidences: Sequence[float]) -> list[str]:
    """Return the words of a text that are doubtful and have a letter, each once."""
    words = (word for word, value in zip(TOKEN.findall(text), confidences) if value < DOUBTFUL)
    return [word for word in dict.fromkeys(words) if any(map(str.isalpha, word))]


def sentence_confidence(text: str, confidences: Sequence[float]) -> float:
    """Return the mean confidence of a text's characters. An empty text has nothing to doubt."""
    lengths = list(map(len, TOKEN.findall(text)))
    return float(np.average(confidences, weights=lengths)) if lengths else 1.0
