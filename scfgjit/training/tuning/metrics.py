"""BLEU and chrF as functions of summed statistics.

A translation's statistics are its matches per order, its n-grams per order, and then the
reference's length (BLEU) or n-grams per order (chrF). For chrF, both lengths with their
spaces follow. So their number tells the metric.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.keys import KeyTable, add, find, pair
from scfgjit.core.ragged import Ragged
from scfgjit.core.structs import NONE, Struct, Vector, part, record, scratch, vector
from scfgjit.decoding.rescoring.metric_units import NO_SPACE, SPACE

ORDER, CHRF_ORDER = 4, 6
BLEU, CHRF = 2 * ORDER + 1, 3 * CHRF_ORDER + 2
STATISTICS = {"bleu": BLEU, "chrf": CHRF}

# chrF weighs recall four times as much as precision, so it rises with length far past the truth.
LONGEST = 1.08  # of the references' length
_PAST_LONGEST = 1.0  # the power of the excess that divides the score


class _Comparison(Struct):
    order: int
    starts = vector(np.int64)
    words = vector(np.int32)
    reference_starts = vector(np.int64)
    references = vector(np.int32)
    matches = vector(np.float32)  # [text * order + n - 1]
    trie = part(KeyTable, emptied=True)  # of the references' n-grams
    ngrams = scratch(record(most="i4", count="i4", text="i4"), 1 << 10)  # `count` is in `text`


@inline
def _count(work: _Comparison, ngram: int, text: int) -> int:
    own = work.ngrams[ngram]
    own.count = own.count + 1 if own.text == text else 1
    own.text = text
    return own.count


@entry
def _compare(work: _Comparison) -> None:
    bounds = work.reference_starts
    for reference in range(len(bounds) - 1):
        for at in range(bounds[reference], bounds[reference + 1]):
            ngram = NONE
            for place in range(at, min(at + work.order, bounds[reference + 1])):
                key = pair(ngram + 1, work.references[place])
                ngram = find(work.trie, key)
                if ngram == NONE:
                    ngram, new = add(work.trie, key), work.ngrams.new()
                    new.most = new.count = new.text = 0
                count = _count(work, ngram, ~reference)
                work.ngrams[ngram].most = max(work.ngrams[ngram].most, count)
    for row in range(len(work.starts) - 1):
        start, end, out = work.starts[row], work.starts[row + 1], row * work.order
        for at in range(start, end):
            ngram = NONE
            for order in range(min(work.order, end - at)):
                ngram = find(work.trie, pair(ngram + 1, work.words[at + order]))
                if ngram == NONE:
                    break
                work.matches[out + order] += _count(work, ngram, row) <= work.ngrams[ngram].most


def _matches(texts: Ragged, references: Ragged, order: int) -> np.ndarray:
    work = _Comparison(
        order=order, starts=texts.starts, words=texts.values, reference_starts=references.starts,
        references=references.values, matches=np.zeros(len(texts) * order, np.float32),
    )  # fmt: skip
    _compare(work)
    return work.matches.array.reshape(-1, order)


def _ngrams(lengths: np.ndarray, order: int) -> np.ndarray:
    return np.asarray(np.maximum(lengths[:, None] - np.arange(order), 0))


def bleu_statistics(texts: Ragged, references: Ragged) -> np.ndarray:
    """A row for each of one sentence's translations."""
    lengths, wanted = texts.lengths(), np.sort(references.lengths())
    closest = wanted[abs(lengths[:, None] - wanted).argmin(axis=1), None]
    columns = _matches(texts, references, ORDER), _ngrams(lengths, ORDER), closest
    return np.hstack(columns, dtype=np.float32)


def _without_spaces(text: Ragged) -> tuple[Ragged, np.ndarray]:
    """And each row's length with them."""
    lengths = text.lengths() - 2 * text.row_sums(text.values == NO_SPACE)
    return text.where((text.values != SPACE) & (text.values != NO_SPACE)), lengths[:, None]


def chrf_statistics(texts: Ragged, references: Ragged) -> np.ndarray:
    """The same of characters. As in sacrebleu, each takes the reference that suits it best."""
    (texts, lengths), (references, sizes) = _without_spaces(texts), _without_spaces(references)
    options = []
    for number in range(len(references)):
        reference = references.run(number, number + 1)
        wanted = _ngrams(reference.lengths(), CHRF_ORDER).repeat(len(texts), 0)
        written = _ngrams(texts.lengths(), CHRF_ORDER) * (wanted > 0)
        options.append(
            [
                _matches(texts, reference, CHRF_ORDER),
                written,
                wanted,
                lengths,
                np.full_like(lengths, sizes[number, 0]),
            ]
        )
    rows = np.array([np.hstack(own) for own in options], np.float32)
    if len(references) == 1:
        return np.asarray(rows[0])
    values = [[value(row, math.inf) for row in own] for own in rows]
    return np.asarray(rows[np.argmax(values, axis=0), np.arange(len(texts))])


def length_in(statistics: np.ndarray) -> np.ndarray:
    """Of the translation."""
    return statistics[..., ORDER if statistics.shape[-1] == BLEU else CHRF_ORDER]


class Totals(Struct):
    sums = vector(np.float64)
    longest: float  # for chrF
    softness: float  # rounds the corner of a length's penalty, for those who need a slope


def new_totals(count: int, softness: float = 0.0) -> Totals:
    return Totals(sums=np.zeros(count), longest=LONGEST, softness=softness)


@inline
def _excess(amount: float, softness: float) -> float:
    if softness == 0 or abs(amount) > 30 * softness:
        return max(amount, 0.0)
    return softness * math.log(1 + math.exp(amount / softness))


@inline
def _bleu(sums: Vector, softness: float) -> float:
    product = 1.0
    for order in range(ORDER):
        if sums[order] <= 0:
            return 0.0
        product *= sums[order] / sums[ORDER + order]
    lack = _excess(sums[2 * ORDER] / sums[ORDER] - 1, softness)
    return math.sqrt(math.sqrt(product)) * math.exp(-lack)


@inline
def _chrf(sums: Vector, longest: float, softness: float) -> float:
    precision = recall = orders = 0.0
    for order in range(CHRF_ORDER):
        written, wanted = sums[CHRF_ORDER + order], sums[2 * CHRF_ORDER + order]
        if written > 0 and wanted > 0:
            precision, recall = precision + sums[order] / written, recall + sums[order] / wanted
            orders += 1
    if precision <= 0:
        return 0.0
    ratio = max(sums[CHRF_ORDER] / sums[2 * CHRF_ORDER], sums[CHRF - 2] / max(sums[CHRF - 1], 1.0))
    excess = _excess(ratio - longest, softness)
    score = 5 * precision * recall / (4 * precision + recall) / orders
    return score * math.exp(-_PAST_LONGEST * excess)


@kernel
def value_of(totals: Totals) -> float:
    """From 0 to 1."""
    if len(totals.sums) == BLEU:
        return _bleu(totals.sums, totals.softness)
    return _chrf(totals.sums, totals.longest, totals.softness)


@inline
def reference_length(totals: Totals) -> float:
    return totals.sums[2 * ORDER if len(totals.sums) == BLEU else 2 * CHRF_ORDER]


@entry
def _value(totals: Totals) -> float:
    return value_of(totals)


def value(sums: np.ndarray, longest: float = LONGEST, softness: float = 0.0) -> float:
    return float(_value(Totals(sums=sums.astype(float), longest=longest, softness=softness)))
