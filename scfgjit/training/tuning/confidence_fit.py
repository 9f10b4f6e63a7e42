"""Fit the weights that give each output word its confidence, on the dev set of a raw model.

A word is right to the degree that its character n-grams are in the reference, whatever their case.
So a stem with another ending counts for something, as it does in chrF.
`decoding/rescoring/evidence.py` has what is weighed.
"""

from __future__ import annotations

import numpy as np
import regex

from scfgjit.decoding.engine import Engine, InputOptions, Request
from scfgjit.decoding.loading import search_settings
from scfgjit.decoding.rescoring.evidence import EVIDENCE_NAMES, word_evidence
from scfgjit.formats.io.files import tokens
from scfgjit.model.model import Model
from scfgjit.search.options import OutputOptions
from scfgjit.training.dev_set import DevSet

MAX_LINES = 600
MIN_WORDS = 300  # a dev set with fewer says too little

_ORDERS = range(3, 7)
_RIDGE = 10.0
_NEWTON_STEPS = 8
_DIGITS = 4
_OUTER_PUNCTUATION = regex.compile(r"^\p{P}++(?=.)|(?<=\P{P})\p{P}++$")


def _share_right(word: str, reference: str) -> float:
    """Return the share of a word's n-grams that a lower-case reference has."""
    word = _OUTER_PUNCTUATION.sub("", word).lower()
    ngrams = [word[at : at + n] for n in _ORDERS for at in range(len(word) - n + 1)] or [word]
    return sum(ngram in reference for ngram in ngrams) / len(ngrams)


def logistic_regression(rows: np.ndarray, labels: np.ndarray, importance: np.ndarray) -> np.ndarray:
    """Return the weights of a logistic regression with a ridge penalty, by Newton's method."""
    weights = np.zeros(rows.shape[1])
    for _ in range(_NEWTON_STEPS):
        predicted = 0.5 + 0.5 * np.tanh(rows @ weights / 2)
        gradient = rows.T @ (importance * (labels - predicted)) - _RIDGE * weights
        curvature = (rows.T * (importance * predicted * (1 - predicted))) @ rows
        weights += np.linalg.solve(curvature + _RIDGE * np.eye(len(weights)), gradient)
    return weights


def fit_confidence(model: Model, dev: DevSet, threads: int) -> dict[str, float]:
    """Return the weights for a tuned model, or none if the dev set is too short."""
    lines = range(0, len(dev.lines), 1 + (len(dev.lines) - 1) // MAX_LINES)
    engine = Engine(model)
    input_options = InputOptions(is_text=True, hides_own_pairs=True)
    request = Request(search_settings(), input_options, OutputOptions(with_confidences=True))
    results = engine.decode_all((dev.lines[line] for line in lines), request, threads)
    rows, labels = [], []
    for line, decoded in zip(lines, results):
        kbest = decoded.candidates
        rows.append(word_evidence(engine.explainer, kbest[0], kbest.token_confidences[0]))
        reference = "\n".join(texts[line] for texts in dev.references).lower()
        labels += [_share_right(word, reference) for word in tokens(kbest[0].text)]
    if len(labels) < MIN_WORDS:
        return {}
    # Each line counts the same, since short ones are as often asked for as long ones.
    lengths = np.array(list(map(len, rows)))
    importance = lengths.mean() / lengths.repeat(lengths)
    weights = logistic_regression(np.vstack(rows), np.array(labels), importance)
    return dict(zip(EVIDENCE_NAMES, weights.round(_DIGITS).tolist()))
