"""BLEU (Papineni et al. 2002) and chrF (Popović 2015), as functions of sufficient statistics.

The statistics of each hypothesis are computed once. The metric of a corpus then depends only on
their sums, so an optimizer can evaluate it quickly for any choice of hypotheses.

    BLEU, 9 numbers     matches of orders 1-4; the hypothesis's n-grams of orders 1-4; the length
                        of the closest reference
    chrF, 20 numbers    matches of orders 1-6; the hypothesis's n-grams; the reference's n-grams;
                        the lengths of the hypothesis and the reference, with their spaces

The functions here recognize the metric by its number of statistics. The values equal sacrebleu's,
except that chrF has a penalty for overlong output unless `max_length_ratio` is infinite.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.keys import KeyTable, add, find, pack_pair
from scfgjit.core.ragged import Ragged
from scfgjit.core.structs import NONE, Struct, Vector, part, record, scratch, vector
from scfgjit.decoding.rescoring.metric_units import NO_SPACE, SPACE

BLEU_ORDER = 4
CHRF_ORDER = 6
BLEU_STATISTICS = 2 * BLEU_ORDER + 1
CHRF_STATISTICS = 3 * CHRF_ORDER + 2
STATISTIC_COUNTS = {"bleu": BLEU_STATISTICS, "chrf": CHRF_STATISTICS}

# chrF weighs recall four times as much as precision, so it keeps rising with the output's length
# far past the references' length. Above this ratio of the two lengths, tuning penalizes it.
MAX_LENGTH_RATIO = 1.08
_OVERLENGTH_PENALTY = 1.0  # chrF is multiplied by exp(-this * the ratio's excess)

# An n-gram of the references.
_NGRAM = record(
    max_count="i4",  # its highest count in any one reference, at which matches are clipped
    count="i4",  # how often it has been seen so far in `text`
    text="i4",  # the last text that it was seen in: h for hypothesis h, or ~r for reference r
)


class _Comparison(Struct):
    """The hypotheses and references of one sentence, as rows of words or of characters."""

    order: int
    hypothesis_starts = vector(np.int64)
    hypotheses = vector(np.int32)
    reference_starts = vector(np.int64)
    references = vector(np.int32)
    matches = vector(np.float32)  # the result, at [hypothesis * order + n - 1]
    # Gives each n-gram of the references a number, its index in `ngrams`. An n-gram's key packs the
    # number of its prefix plus 1, which is 0 for a unigram, with its last word.
    trie = part(KeyTable, emptied=True)
    ngrams = scratch(_NGRAM, 1 << 10)


@inline
def _count_occurrence(comparison: _Comparison, number: int, text: int) -> int:
    """Note one more occurrence of an n-gram, and return how many this text has had so far."""
    ngram = comparison.ngrams[number]
    ngram.count = ngram.count + 1 if ngram.text == text else 1
    ngram.text = text
    return ngram.count


@inline
def _index_references(comparison: _Comparison) -> None:
    """Enter all n-grams of the references in the trie, with their highest counts."""
    starts, ngrams = comparison.reference_starts, comparison.ngrams
    for reference in range(len(starts) - 1):
        for first in range(starts[reference], starts[reference + 1]):
            number = NONE
            for last in range(first, min(first + comparison.order, starts[reference + 1])):
                key = pack_pair(number + 1, comparison.references[last])
                number = find(comparison.trie, key)
                if number == NONE:
                    number = add(comparison.trie, key)
                    new = ngrams.new()
                    new.max_count = new.count = new.text = 0
                count = _count_occurrence(comparison, number, ~reference)
                ngrams[number].max_count = max(ngrams[number].max_count, count)


@entry
def _count_matches(comparison: _Comparison) -> None:
    """Count the clipped n-gram matches of each hypothesis."""
    _index_references(comparison)
    starts, words = comparison.hypothesis_starts, comparison.hypotheses
    for hypothesis in range(len(starts) - 1):
        start, end = starts[hypothesis], starts[hypothesis + 1]
        row = hypothesis * comparison.order
        for first in range(start, end):
            number = NONE
            for offset in range(min(comparison.order, end - first)):
                number = find(comparison.trie, pack_pair(number + 1, words[first + offset]))
                if number == NONE:
                    break
                count = _count_occurrence(comparison, number, hypothesis)
                comparison.matches[row + offset] += count <= comparison.ngrams[number].max_count


def _match_counts(hypotheses: Ragged, references: Ragged, order: int) -> np.ndarray:
    """Return the clipped matches, with a row for each hypothesis and a column for each order."""
    comparison = _Comparison(
        order=order,
        hypothesis_starts=hypotheses.starts,
        hypotheses=hypotheses.values,
        reference_starts=references.starts,
        references=references.values,
        matches=np.zeros(len(hypotheses) * order, np.float32),
    )
    _count_matches(comparison)
    return comparison.matches.array.reshape(-1, order)


def _ngram_counts(lengths: np.ndarray, order: int) -> np.ndarray:
    """Return how many n-grams of each order there are in texts of these lengths."""
    return np.asarray(np.maximum(lengths[:, None] - np.arange(order), 0))


def bleu_statistics(hypotheses: Ragged, references: Ragged) -> np.ndarray:
    """Return a row of BLEU's statistics for each hypothesis of one sentence."""
    lengths = hypotheses.lengths()
    reference_lengths = np.sort(references.lengths())  # so that the shorter one wins a tie
    closest = reference_lengths[abs(lengths[:, None] - reference_lengths).argmin(axis=1), None]
    matches = _match_counts(hypotheses, references, BLEU_ORDER)
    return np.hstack([matches, _ngram_counts(lengths, BLEU_ORDER), closest], dtype=np.float32)


def _without_spaces(text: Ragged) -> tuple[Ragged, np.ndarray]:
    """Return rows of characters without their spaces, and a column of their lengths with them."""
    # A NO_SPACE mark takes 2 off the length: it is not a character, and it cancels one SPACE.
    lengths = text.lengths() - 2 * text.row_sums(text.values == NO_SPACE)
    return text.where((text.values != SPACE) & (text.values != NO_SPACE)), lengths[:, None]


def statistics_for(metric: str) -> Callable[[Ragged, Ragged], np.ndarray]:
    return bleu_statistics if metric == "bleu" else chrf_statistics


def chrf_statistics(hypotheses: Ragged, references: Ragged) -> np.ndarray:
    """Return a row of chrF's statistics for each hypothesis of one sentence, given as characters.

    As in sacrebleu, each hypothesis is compared with the reference that gives it the best score.
    """
    hypotheses, lengths = _without_spaces(hypotheses)
    references, reference_lengths = _without_spaces(references)
    by_reference = []
    for number in range(len(references)):
        reference = references.row_range(number, number + 1)
        matches = _match_counts(hypotheses, reference, CHRF_ORDER)
        reference_ngrams = _ngram_counts(reference.lengths(), CHRF_ORDER).repeat(len(hypotheses), 0)
        # The hypothesis's n-grams do not count at an order for which the reference is too short.
        ngrams = _ngram_counts(hypotheses.lengths(), CHRF_ORDER) * (reference_ngrams > 0)
        reference_length = np.full_like(lengths, reference_lengths[number, 0])
        by_reference.append(
            np.hstack([matches, ngrams, reference_ngrams, lengths, reference_length])
        )
    statistics = np.array(by_reference, np.float32)
    if len(references) == 1:
        return np.asarray(statistics[0])
    values = [[metric_value(row, max_length_ratio=math.inf) for row in rows] for rows in statistics]
    return np.asarray(statistics[np.argmax(values, axis=0), np.arange(len(hypotheses))])


def hypothesis_length(statistics: np.ndarray) -> np.ndarray:
    """Return the hypothesis's length from each row of statistics, in words or characters."""
    order = BLEU_ORDER if statistics.shape[-1] == BLEU_STATISTICS else CHRF_ORDER
    return statistics[..., order]  # the count of unigrams, which follows the `order` match counts


class Totals(Struct):
    """Statistics summed over a corpus, with the settings of the metric."""

    sums = vector(np.float64)
    max_length_ratio: float  # chrF is penalized above this ratio of output to reference length
    softness: float  # above 0, it rounds the corner of the length penalty, to give it a gradient


def new_totals(statistic_count: int, softness: float = 0.0) -> Totals:
    sums = np.zeros(statistic_count)
    return Totals(sums=sums, max_length_ratio=MAX_LENGTH_RATIO, softness=softness)


@inline
def _softplus(amount: float, softness: float) -> float:
    """Return max(amount, 0), with its corner rounded over a width of about `softness`."""
    if softness == 0 or abs(amount) > 30 * softness:
        return max(amount, 0.0)
    return softness * math.log(1 + math.exp(amount / softness))


@inline
def _bleu(sums: Vector, softness: float) -> float:
    precisions = 1.0  # their product
    for order in range(BLEU_ORDER):
        if sums[order] <= 0:
            return 0.0
        precisions *= sums[order] / sums[BLEU_ORDER + order]
    # BLEU's brevity penalty is exp(-brevity). The two square roots take the geometric mean.
    brevity = _softplus(sums[2 * BLEU_ORDER] / sums[BLEU_ORDER] - 1, softness)
    return math.sqrt(math.sqrt(precisions)) * math.exp(-brevity)


@inline
def _chrf(sums: Vector, max_length_ratio: float, softness: float) -> float:
    precision = recall = orders = 0.0  # sums over the orders of which both texts have n-grams
    for order in range(CHRF_ORDER):
        ngrams, reference_ngrams = sums[CHRF_ORDER + order], sums[2 * CHRF_ORDER + order]
        if ngrams > 0 and reference_ngrams > 0:
            precision += sums[order] / ngrams
            recall += sums[order] / reference_ngrams
            orders += 1
    if precision <= 0:
        return 0.0
    ratio_without_spaces = sums[CHRF_ORDER] / sums[2 * CHRF_ORDER]
    ratio_with_spaces = sums[CHRF_STATISTICS - 2] / max(sums[CHRF_STATISTICS - 1], 1.0)
    excess = _softplus(max(ratio_without_spaces, ratio_with_spaces) - max_length_ratio, softness)
    f_score = 5 * precision * recall / (4 * precision + recall) / orders  # with beta = 2
    return f_score * math.exp(-_OVERLENGTH_PENALTY * excess)


@kernel
def metric_of(totals: Totals) -> float:
    """Return the metric of summed statistics, from 0 to 1. Python calls `metric_value` instead."""
    if len(totals.sums) == BLEU_STATISTICS:
        return _bleu(totals.sums, totals.softness)
    return _chrf(totals.sums, totals.max_length_ratio, totals.softness)


@inline
def reference_length(totals: Totals) -> float:
    """Return the references' summed length: in words for BLEU, in characters for chrF."""
    return totals.sums[2 * BLEU_ORDER if len(totals.sums) == BLEU_STATISTICS else 2 * CHRF_ORDER]


@entry
def _evaluate_metric(totals: Totals) -> float:
    return metric_of(totals)


def metric_value(
    sums: np.ndarray, max_length_ratio: float = MAX_LENGTH_RATIO, softness: float = 0.0
) -> float:
    """Return the metric of summed statistics, from 0 to 1. `Totals` describes the settings."""
    totals = Totals(sums=sums.astype(float), max_length_ratio=max_length_ratio, softness=softness)
    return float(_evaluate_metric(totals))
