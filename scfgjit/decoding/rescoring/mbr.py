"""Minimum Bayes risk: orders a k-best list by how well each candidate agrees with the others.

As in DeNero et al. (2009), a candidate is not compared with each other candidate. It is scored
once, against the expected n-gram counts of a reference that is drawn from the list. Here those are
the probabilities that the reference has each n-gram at least once, at least twice and so on, so the
expected clipped matches are exact.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scfgjit.core.jit import entry, inline
from scfgjit.core.keys import LOW_HALF, KeyTable, intern, pack_pair
from scfgjit.core.ragged import Ragged
from scfgjit.core.structs import NONE, Struct, part, record, scratch, vector
from scfgjit.decoding.explain.explainer import Explainer
from scfgjit.decoding.kbest_list import KBestList
from scfgjit.decoding.rescoring.metric_units import MetricUnits
from scfgjit.decoding.rescoring.rescorer import posteriors

_ORDERS = {"bleu": 4, "chrf": 6}  # the longest n-grams that each metric counts
_SHARPNESS = 2.0  # of the posteriors; chosen on dev sets
_SMOOTHING = 1.0  # added to BLEU's counts of matches and of n-grams


class _MatchCounter(Struct):
    """Counts the expected n-gram matches of each text against all the texts."""

    order: int  # the length of the longest n-grams
    starts = vector(np.int64)  # text t is symbols[starts[t] : starts[t + 1]]
    symbols = vector(np.int32)
    probabilities = vector(np.float64)  # per text
    matches = vector(np.float64)  # the result: [text * order + n - 1]
    # A trie whose nodes are *events*. The node of an n-gram is the event "a text has this n-gram".
    # For c > 1, its child under the symbol ~c is "a text has this n-gram c times or more".
    trie = part(KeyTable, emptied=True)
    # Per event: its probability; and for an n-gram, its count in the last text that had it.
    events = scratch(record(probability="f8", count="i4", text="i4"), 1 << 12)
    occurrences = scratch(np.int32, 1 << 14)  # the event of each n-gram of each text, in order


@inline
def _event(counter: _MatchCounter, parent: int, symbol: int) -> int:
    """Return the number of the event that extends `parent` by a symbol, adding it if it is new."""
    # The root is NONE (-1). Adding 1 and masking make both halves of the key non-negative.
    number = intern(counter.trie, pack_pair(parent + 1, symbol & LOW_HALF))
    if number == len(counter.events):
        event = counter.events.new()
        event.probability, event.text = 0.0, NONE
    return number


@entry
def _count_matches(counter: _MatchCounter) -> None:
    """Sum the probability of each event over the texts, and then fill in `matches`."""
    starts, events = counter.starts, counter.events
    for text in range(len(counter.probabilities)):
        for first in range(starts[text], starts[text + 1]):
            ngram = NONE
            for last in range(first, min(first + counter.order, starts[text + 1])):
                ngram = _event(counter, ngram, counter.symbols[last])
                seen = events[ngram]
                seen.count = seen.count + 1 if seen.text == text else 1
                seen.text = text
                event = ngram if seen.count == 1 else _event(counter, ngram, ~seen.count)
                events[event].probability += counter.probabilities[text]
                counter.occurrences.append(event)
    # The c-th occurrence of an n-gram is a match if the reference has the n-gram c times or more.
    occurrence = 0
    for text in range(len(counter.probabilities)):
        for first in range(starts[text], starts[text + 1]):
            for order in range(min(counter.order, starts[text + 1] - first)):
                probability = events[counter.occurrences[occurrence]].probability
                counter.matches[text * counter.order + order] += probability
                occurrence += 1


def expected_matches(texts: Ragged, probabilities: np.ndarray, order: int) -> np.ndarray:
    """Return per text and n-gram length the clipped matches with a reference drawn from `texts`."""
    counter = _MatchCounter(
        order=order,
        starts=texts.starts,
        symbols=texts.values,
        probabilities=probabilities,
        matches=np.zeros(len(texts) * order),
    )
    _count_matches(counter)
    return counter.matches.array.reshape(-1, order)


def expected_gains(metric: str, texts: Ragged, probabilities: np.ndarray) -> np.ndarray:
    """Return for each text the metric of its expected statistics.

    For chrF, recall counts no more than precision. Tuning has set the output's length, and chrF's
    usual bias towards recall would make the output a tenth longer.
    """
    order = _ORDERS[metric]
    matches = expected_matches(texts, probabilities, order)
    ngrams = np.maximum(texts.lengths()[:, None] - np.arange(order), 0)  # [text, n - 1]
    reference_ngrams = (probabilities[:, None] * ngrams).sum(axis=0)
    if metric == "bleu":
        log_precision = np.log((matches + _SMOOTHING) / (ngrams + _SMOOTHING)).mean(axis=1)
        brevity = np.maximum((reference_ngrams[0] + 1) / (ngrams[:, 0] + 1) - 1, 0)
        return np.asarray(np.exp(log_precision - brevity))
    precision = (matches / np.maximum(ngrams, 1)).mean(axis=1)
    recall = (matches / np.maximum(reference_ngrams, 1)).mean(axis=1)
    return np.asarray(2 * precision * recall / np.maximum(precision + recall, 1e-9))


@dataclass(frozen=True)
class MinimumBayesRisk:
    """A rescorer that sorts by the expected value of a metric. It leaves the scores as they are."""

    metric: str
    units: MetricUnits
    list_size: int = 100  # how many candidates it chooses from
    wants_full_list = False

    def rescore(self, kbest: KBestList, explainer: Explainer) -> KBestList:
        texts, _ = self.units.sequences(self.metric, explainer, kbest)
        texts = texts.where(texts.values >= 0)  # without chrF's negative marks for spaces
        probabilities = posteriors(kbest, _SHARPNESS, explainer.model.recipe)
        gains = expected_gains(self.metric, texts, probabilities)
        # Rounding keeps the model's order among candidates that differ only by floating point.
        return kbest.take(np.argsort(-gains.round(9), kind="stable").tolist())
