"""Estimate an n-gram language model by interpolated modified Kneser-Ney smoothing.

The method is that of Chen & Goodman (1998), with the conventions of KenLM's lmplz. To bound memory,
the n-grams are counted and estimated in *parts*. All n-grams with the same context are in the same
part (see `ngram_counts.py`). The result does not depend on the size of the parts. An n-gram's
*adjusted* count is Kneser-Ney's: mostly the number of different words that precede it.

The model is a folder with three raw arrays for each order n: `n.words` (int32, n word numbers per
n-gram), and `n.probability` and `n.backoff` (float32, in log10). Every element takes 4 bytes.
"""

from __future__ import annotations

import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.core.ngram_table import Ngrams, NgramTable
from scfgjit.core.ragged import Ragged, starts_from_lengths
from scfgjit.core.sorting import stable_order
from scfgjit.core.vocabulary import BEGIN, END, UNKNOWN
from scfgjit.jobs.workers import Progress, Workers
from scfgjit.training.lm.ngram_counts import count_ngrams, count_words, read_counts
from scfgjit.training.steps import new_folder

_FALLBACK_DISCOUNTS = (0.0, 0.5, 1.0, 1.5)  # for a text too small to estimate them
_MAX_PART_WORDS = 1 << 19  # larger parts are no faster
# At its peak, a part takes `_BYTES_PER_WORD + order * _BYTES_PER_WORD_AND_ORDER` bytes per word.
_BYTES_PER_WORD = 100
_BYTES_PER_WORD_AND_ORDER = 12


def _counts_of_counts(counts: np.ndarray) -> np.ndarray:
    """Return how many of the counts are 0, 1, 2, 3, 4, and 5 or more."""
    return np.bincount(np.minimum(counts, 5), minlength=6)


def _discounts(histogram: np.ndarray) -> np.ndarray:
    """Return the discounts for adjusted counts of 0, 1, 2, and 3 or more, from counts of counts."""
    if histogram[1:4].all():
        k = np.arange(1, 4)
        y = histogram[1] / (histogram[1] + 2 * histogram[2])  # Chen & Goodman's Y
        discounts = k - (k + 1) * y * histogram[k + 1] / histogram[k]
        if ((discounts > 0) & (discounts <= k)).all():
            return np.append(0.0, discounts)
    return np.array(_FALLBACK_DISCOUNTS)


def _interpolate(
    counts: np.ndarray,
    is_kept: np.ndarray,
    discounts: np.ndarray,
    context_starts: np.ndarray,
    lower_probabilities: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the probability of each n-gram, and the backoff weight of each context.

    The n-grams of a context are adjacent, and start at the rows `context_starts`.
    `lower_probabilities` has the probability of each n-gram's suffix. A pruned n-gram gives its
    whole count to the backoff.
    """
    discounted = np.where(is_kept, discounts[np.minimum(counts, 3)], counts)
    context_sizes = np.diff(context_starts, append=len(counts))
    contexts = np.repeat(np.arange(len(context_starts)), context_sizes)
    backoff_mass = np.bincount(contexts, discounted)
    totals = np.bincount(contexts, counts)
    smoothed_counts = counts - discounted + backoff_mass[contexts] * lower_probabilities
    return smoothed_counts / totals[contexts], backoff_mass / totals


def _log10(probabilities: np.ndarray) -> np.ndarray:
    """Return float32 logarithms, capped at 0 in case rounding has left a probability above 1."""
    return np.asarray(np.minimum(np.log10(probabilities), 0), np.float32)


class _Estimator:
    """Writes the files of a model. `estimate_lm` calls its public methods from top to bottom."""

    def __init__(self, folder: Path, thresholds: list[int], word_counts: np.ndarray) -> None:
        self.folder = folder
        self.order = len(thresholds)
        self.thresholds = [0, *thresholds]  # by order: a kept n-gram occurs more often than this
        self.word_counts = word_counts
        self.discounts: dict[int, np.ndarray] = {}  # by order
        self.unigram_probabilities, self.unigram_backoffs = np.ones((2, len(word_counts)))
        self.is_kept_word = word_counts > thresholds[0]
        self.is_kept_word[[BEGIN, END, UNKNOWN]] = True
        # Per order and word, how many kept n-grams end in that word and have a backoff weight.
        self.backoff_counts = np.zeros((self.order, len(word_counts)), np.int64)

    def _append(self, order: int, **columns: np.ndarray) -> None:
        """Append each array to the order's file whose suffix is the argument's name."""
        for name, column in columns.items():
            with open(self.folder / f"{order}.{name}", "ab") as file:
                file.write(column.data)

    def survey(self, parts: Iterable[Path]) -> None:
        """Work out what every part needs: the discounts and the unigram probabilities."""
        # A unigram's adjusted count is its raw count only if there are no bigrams.
        adjusted = self.word_counts.copy() if self.order == 1 else np.zeros_like(self.word_counts)
        histograms = np.zeros((self.order + 1, 6), np.int64)
        for part in parts:
            for order, ngrams in enumerate(read_counts(part, self.order), 2):
                histograms[order] += _counts_of_counts(ngrams.adjusted)
                if order == 2:  # a bigram's suffix is its last word
                    adjusted += np.bincount(ngrams.suffix, minlength=len(adjusted))
        adjusted[BEGIN] = 0
        histograms[1] = _counts_of_counts(adjusted)
        self.discounts = dict(enumerate(map(_discounts, histograms)))
        uniform = np.array(1 / (self.is_kept_word.sum() - 1))  # over all words but <s>
        context_starts = np.zeros(1, np.int64)  # all unigrams share the empty context
        self.unigram_probabilities, _ = _interpolate(
            adjusted, self.is_kept_word, self.discounts[1], context_starts, uniform
        )
        self.unigram_probabilities[BEGIN] = 1

    def add_part(self, part: Path) -> None:
        """Write the words and probabilities of a part's n-grams, and set aside their backoffs.

        A context's backoff weight is found here, but it must be stored with the context's n-gram,
        which is usually in another part. So the weights go to a file `n.unplaced`, from which
        `place_backoffs` takes them.
        """
        # At the top of the loop, these two describe the order below.
        probabilities = self.unigram_probabilities
        words = np.arange(len(probabilities), dtype=np.int32)[:, None]
        for order, ngrams in enumerate(read_counts(part, self.order), 2):
            starts = np.flatnonzero(ngrams.opens_context)
            is_kept = ngrams.raw > self.thresholds[order]
            discounts = self.discounts[order]
            probabilities, backoffs = _interpolate(
                ngrams.adjusted, is_kept, discounts, starts, probabilities[ngrams.suffix]
            )
            words = np.column_stack([ngrams.first_word, words.take(ngrams.suffix, axis=0)])
            kept = slice(None) if is_kept.all() else is_kept  # a slice saves a copy
            self._append(order, words=words[kept], probability=_log10(probabilities[kept]))
            if order == 2:
                self.unigram_backoffs[ngrams.first_word[starts]] = backoffs
            else:
                is_kept_context = np.add.reduceat(ngrams.raw, starts) > self.thresholds[order - 1]
                self._append(order - 1, unplaced=_log10(backoffs[is_kept_context]))
                last_words = words[starts[is_kept_context], -2]  # of the contexts
                self.backoff_counts[order - 1] += np.bincount(
                    last_words, minlength=len(self.word_counts)
                )

    def add_unigrams(self) -> None:
        words = np.flatnonzero(self.is_kept_word).astype(np.int32)
        probability = _log10(self.unigram_probabilities[words])
        backoff = _log10(self.unigram_backoffs[words])
        self._append(1, words=words, probability=probability, backoff=backoff)

    def place_backoffs(self, order: int, ngrams_at_once: int, backoffs_at_once: int) -> None:
        """Write `n.backoff`, with each weight from `n.unplaced` in the row of its n-gram.

        The unplaced weights are in the order that a stable sort by last word would give the
        n-grams. So a counting sort tells each n-gram where its weight is. Each batch of weights
        that fits in memory takes one scan of the n-grams. N-grams of the highest order, and those
        that end in </s>, are never contexts and keep a log weight of 0.
        """
        stem = self.folder / str(order)
        unplaced_path = stem.with_suffix(".unplaced")
        ngram_count = stem.with_suffix(".probability").stat().st_size // 4
        with open(stem.with_suffix(".backoff"), "w+b") as file:
            file.truncate(4 * ngram_count)
            if order == self.order:
                return
            for skipped in range(0, self.backoff_counts[order].sum(), backoffs_at_once):
                batch = np.fromfile(unplaced_path, "f4", backoffs_at_once, offset=4 * skipped)
                # Per word, the index in `batch` for the next n-gram that ends in it.
                cursors = starts_from_lengths(self.backoff_counts[order])[:-1] - skipped
                for first in range(0, ngram_count, ngrams_at_once):
                    last_words = self._last_words(order, first, ngrams_at_once)
                    rows = stable_order(last_words)
                    per_word = np.bincount(last_words, minlength=len(cursors))
                    # In `rows`, the k-th n-gram that ends in word w takes `batch[cursors[w] + k]`.
                    word_starts = starts_from_lengths(per_word)[:-1]
                    indices = np.repeat(cursors - word_starts, per_word) + np.arange(len(rows))
                    cursors += per_word
                    in_batch = (indices >= 0) & (indices < len(batch)) & (last_words[rows] != END)
                    backoffs = np.empty(len(rows), np.float32)
                    file.seek(4 * first)
                    file.readinto(backoffs.data)
                    backoffs[rows[in_batch]] = batch[indices[in_batch]]
                    file.seek(4 * first)
                    file.write(backoffs.data)
                del batch  # before the next one is read
        unplaced_path.unlink()

    def _last_words(self, order: int, first: int, count: int) -> np.ndarray:
        """Read the last word of up to `count` n-grams that have been written, from row `first`."""
        path = self.folder / f"{order}.words"
        words = np.fromfile(path, "i4", count * order, offset=4 * order * first)
        return words[order - 1 :: order]


def estimate_lm(
    text: Ragged,
    order: int,
    path: Path,
    memory: int,
    prune: Sequence[int] = (),
    progress: Progress = Workers.progress,
) -> None:
    """Estimate a model into the new folder `path`, using about `memory` bytes beside the text.

    `text` has a sentence per row, without <s> and </s>. An n-gram that is seen at most
    `prune[n - 1]` times is dropped. Orders beyond the end of `prune` use its highest number.
    """
    part_words = memory // (_BYTES_PER_WORD + _BYTES_PER_WORD_AND_ORDER * order)
    part_words = max(2, min(part_words, _MAX_PART_WORDS))
    word_counts = count_words(text, part_words)
    if not word_counts.any():
        raise ScfgjitError("there is no sentence to estimate a language model from")
    counts_folder = path.with_suffix(".counts")  # a run that was killed resumes from it
    counts_folder.mkdir(exist_ok=True)
    parts = count_ngrams(text, order, word_counts, part_words, counts_folder, progress)
    thresholds = [*prune, *[max(prune, default=0)] * (order - len(prune))]
    with new_folder(path) as folder:
        estimator = _Estimator(folder, thresholds, word_counts)
        estimator.survey(progress(parts, "parts surveyed", len(parts)))
        for part in progress(parts, "parts estimated", len(parts)):
            estimator.add_part(part)
        estimator.add_unigrams()
        for length in progress(range(2, order + 1), "orders of backoffs", order - 1):
            # The n-grams get half of the memory, and the 4-byte backoff weights the other half.
            estimator.place_backoffs(
                length, ngrams_at_once=max(1, part_words // 2), backoffs_at_once=max(1, memory // 8)
            )
    shutil.rmtree(counts_folder)


def open_estimated_lm(folder: Path, order: int) -> NgramTable:
    """Open the model that `estimate_lm` wrote, with its arrays mapped read-only."""

    def column(length: int, name: str, dtype: type) -> np.ndarray:
        path = folder / f"{length}.{name}"
        if path.stat().st_size == 0:  # an empty file cannot be mapped
            return np.zeros(0, dtype)
        return np.asarray(np.memmap(path, dtype, "r"))

    try:
        table = []
        for length in range(1, order + 1):
            probability = column(length, "probability", np.float32)
            words = column(length, "words", np.int32).reshape(len(probability), length)
            backoff = column(length, "backoff", np.float32).reshape(len(probability))
            table.append(Ngrams(words, probability, backoff))
    except (FileNotFoundError, ValueError):
        raise file_error(
            folder, None, "this kept step is damaged; delete it and train again"
        ) from None
    return table
