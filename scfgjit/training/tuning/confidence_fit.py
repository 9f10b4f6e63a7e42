"""Fit the weights that give each output word its confidence, on the dev set of a raw model.

A word counts as right if the reference has it, whatever its case and the punctuation around it.
`decoding/rescoring/calibration.py` has the evidence that is weighed.
"""

from __future__ import annotations

import collections

import numpy as np
import regex

from scfgjit.decoding.engine import Engine, InputOptions, Request
from scfgjit.decoding.loading import search_settings
from scfgjit.decoding.rescoring.calibration import EVIDENCE_NAMES, word_evidence
from scfgjit.formats.io.files import tokens
from scfgjit.model.model import Model
from scfgjit.search.options import OutputOptions
from scfgjit.training.dev_set import DevSet

MAX_LINES = 600
MIN_WORDS = 300  # a dev set with fewer says too little

_RIDGE = 3.0
_NEWTON_STEPS = 8
_DIGITS = 4
_OUTER_PUNCTUATION = regex.compile(r"^\p{P}++(?=.)|(?<=\P{P})\p{P}++$")


def _bare_words(text: str) -> list[str]:
    return [_OUTER_PUNCTUATION.sub("", word).lower() for word in tokens(text)]


def _are_right(text: str, references: list[str]) -> list[bool]:
    """Return for each word whether a reference has it, at least as often as the text so far."""
    left: collections.Counter[str] = collections.Counter()
    for reference in references:
        left |= collections.Counter(_bare_words(reference))
    are_right = []
    for word in _bare_words(text):
        are_right.append(left[word] > 0)
        left[word] -= 1
    return are_right


def logistic_regression(rows: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the weights of a logistic regression with a ridge penalty, by Newton's method."""
    weights = np.zeros(rows.shape[1])
    for _ in range(_NEWTON_STEPS):
        predicted = 0.5 + 0.5 * np.tanh(rows @ weights / 2)
        gradient = rows.T @ (labels - predicted) - _RIDGE * weights
        curvature = (rows.T * (predicted * (1 - predicted))) @ rows + _RIDGE * np.eye(len(weights))
        weights += np.linalg.solve(curvature, gradient)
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
        labels += _are_right(kbest[0].text, [references[line] for references in dev.references])
    if len(labels) < MIN_WORDS:
        return {}
    weights = logistic_regression(np.vstack(rows), np.array(labels, float))
    return dict(zip(EVIDENCE_NAMES, weights.round(_DIGITS).tolist()))
