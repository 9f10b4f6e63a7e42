"""What a k-best list agrees on: the translation of least Bayes risk.

As in DeNero et al. (2009), a translation is scored once, against what the list expects of the
reference. Here that is the probability of having each n-gram at least once, twice and so on, so
its expected matches are exact.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import entry, inline
from scfgjit.core.keys import KeyTable, intern, pair
from scfgjit.core.ragged import Ragged
from scfgjit.core.structs import NONE, Struct, part, record, scratch, vector
from scfgjit.decoding.candidates import Candidates, Rivals
from scfgjit.decoding.rescoring.metric_units import MetricUnits
from scfgjit.search.searcher import OutputOptions

ORDERS = {"bleu": 4, "chrf": 6}
# Of the posteriors, per unit of score (see search/effort.py). Both come from dev sets.
FOR_CHOOSING, FOR_WORDS = 2.0, 1.0

_SMOOTHING = 1.0  # added to BLEU's matches and n-grams


class _Agreement(Struct):
    order: int
    starts = vector(np.int64)
    symbols = vector(np.int32)
    chances = vector(np.float64)  # per text
    matches = vector(np.float64)  # [text * order + n - 1]
    # Of n-grams; below each, under ~count, are its repeats in one text.
    trie = part(KeyTable, emptied=True)
    ngrams = scratch(record(chance="f8", count="i4", text="i4"), 1 << 12)
    seen = scratch(np.int32, 1 << 14)  # in the order of the loops


@inline
def _numbered(work: _Agreement, parent: int, symbol: int) -> int:
    number = intern(work.trie, pair(parent + 1, symbol & 0xFFFFFFFF))
    if number == len(work.ngrams):
        new = work.ngrams.new()
        new.chance, new.text = 0.0, NONE
    return number


@entry
def _agree(work: _Agreement) -> None:
    for text in range(len(work.chances)):
        for at in range(work.starts[text], work.starts[text + 1]):
            ngram = NONE
            for place in range(at, min(at + work.order, work.starts[text + 1])):
                ngram = _numbered(work, ngram, work.symbols[place])
                own = work.ngrams[ngram]
                own.count, own.text = own.count + 1 if own.text == text else 1, text
                repeat = ngram if own.count == 1 else _numbered(work, ngram, ~own.count)
                work.ngrams[repeat].chance += work.chances[text]
                work.seen.append(repeat)
    done = 0
    for text in range(len(work.chances)):
        for at in range(work.starts[text], work.starts[text + 1]):
            for order in range(min(work.order, work.starts[text + 1] - at)):
                work.matches[text * work.order + order] += work.ngrams[work.seen[done]].chance
                done += 1


def posteriors(scores: list[float], sharpness: float) -> np.ndarray:
    odds = np.exp((np.array(scores) - max(scores)) * sharpness)
    return np.asarray(odds / odds.sum())


def expected_matches(texts: Ragged, chances: np.ndarray, order: int) -> np.ndarray:
    work = _Agreement(
        order=order, starts=texts.starts, symbols=texts.values, chances=chances,
        matches=np.zeros(len(texts) * order),
    )  # fmt: skip
    _agree(work)
    return work.matches.array.reshape(-1, order)


def gains(metric: str, texts: Ragged, chances: np.ndarray) -> np.ndarray:
    """Per text, the metric of its expected statistics.

    For chrF, recall counts no more than precision. Tuning has set the length, and the metric's
    own balance would add a tenth to it.
    """
    matches = expected_matches(texts, chances, order := ORDERS[metric])
    written = np.maximum(texts.lengths()[:, None] - np.arange(order), 0)
    wanted = (chances[:, None] * written).sum(axis=0)
    if metric == "bleu":
        precision = np.log((matches + _SMOOTHING) / (written + _SMOOTHING)).mean(axis=1)
        lack = np.maximum((wanted[0] + 1) / (written[:, 0] + 1) - 1, 0)
        return np.asarray(np.exp(precision - lack))
    precision, recall = ((matches / np.maximum(own, 1)).mean(axis=1) for own in (written, wanted))
    return np.asarray(2 * precision * recall / np.maximum(precision + recall, 1e-9))


def by_consensus(listed: Candidates, ask: OutputOptions, units: MetricUnits) -> Candidates:
    """The k that were asked for, in the order of their expected gain if that is wanted."""
    found, recipe = listed.found, listed.explainer.model.recipe
    unit = sum(abs(recipe.weights.get(lm.feature, 0.0)) * lm.scale for lm in recipe.lms) or 1.0
    ranks, rivals = np.arange(len(found)), None
    if ask.mbr:
        texts, _ = units.sequences(ask.mbr, listed)
        chances = posteriors(found.scores, FOR_CHOOSING / unit)
        expected = gains(ask.mbr, texts.where(texts.values >= 0), chances)
        ranks = np.argsort(-expected.round(9), kind="stable")
    if ask.with_confidences:
        words = listed.sentence.all_as_written(found.by_position())
        rivals = Rivals(words, posteriors(found.scores, FOR_WORDS / unit))
    return listed.with_only(found.take(ranks[: ask.k]), rivals)
