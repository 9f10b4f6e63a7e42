"""Interpolated modified Kneser-Ney (Chen & Goodman 1998), with the conventions of KenLM's lmplz.

The estimate is made part by part (see `ngram_counts.py`), as a folder with a file per column.
"""

from __future__ import annotations

import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.core.ngram_table import Ngrams, NgramTable
from scfgjit.core.ragged import Ragged, starts_of
from scfgjit.core.sorting import stable_order
from scfgjit.core.vocabulary import BEGIN, END, UNKNOWN
from scfgjit.jobs.workers import Progress, Workers
from scfgjit.training.lm.ngram_counts import count_ngrams, count_words, read_counts
from scfgjit.training.steps import new_folder

_FALLBACK_DISCOUNTS = (0.0, 0.5, 1.0, 1.5)  # for a text too small to estimate them
_LARGEST_PART = 1 << 19  # words; larger ones are no faster
_BYTES_PER_WORD, _BYTES_PER_WORD_AND_ORDER = 100, 12  # of a part, at its peak


def _histogram(counts: np.ndarray) -> np.ndarray:
    return np.bincount(np.minimum(counts, 5), minlength=6)


def _discounts(histogram: np.ndarray) -> np.ndarray:
    """For adjusted counts of 0, 1, 2, and 3 or more."""
    if histogram[1:4].all():
        k, ratio = np.arange(1, 4), histogram[1] / (histogram[1] + 2 * histogram[2])
        discounts = k - (k + 1) * ratio * histogram[k + 1] / histogram[k]
        if ((discounts > 0) & (discounts <= k)).all():
            return np.append(0.0, discounts)
    return np.array(_FALLBACK_DISCOUNTS)


def _interpolate(
    counts: np.ndarray,
    is_kept: np.ndarray,
    discounts: np.ndarray,
    starts: np.ndarray,
    lower: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each n-gram's probability and each context's backoff, which gets all of a pruned count."""
    taken = np.where(is_kept, discounts[np.minimum(counts, 3)], counts)
    contexts = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(counts)))
    spare, total = np.bincount(contexts, taken), np.bincount(contexts, counts)
    return (counts - taken + spare[contexts] * lower) / total[contexts], spare / total


def _logarithms(probabilities: np.ndarray) -> np.ndarray:
    return np.asarray(np.minimum(np.log10(probabilities), 0), np.float32)


class _Estimate:
    def __init__(self, folder: Path, thresholds: list[int], word_counts: np.ndarray) -> None:
        self.folder, self.order, self.thresholds = folder, len(thresholds), [0, *thresholds]
        self.word_counts = word_counts
        self.discounts: dict[int, np.ndarray] = {}
        self.unigrams, self.word_backoffs = np.ones((2, len(word_counts)))
        self.is_word = word_counts > thresholds[0]
        self.is_word[[BEGIN, END, UNKNOWN]] = True
        # Per order and word, how many of the kept n-grams end in it and can be continued.
        self.endings = np.zeros((self.order, len(word_counts)), np.int64)

    def _append(self, order: int, **columns: np.ndarray) -> None:
        for name, column in columns.items():
            with open(self.folder / f"{order}.{name}", "ab") as file:
                file.write(column.data)

    def survey(self, parts: Iterable[Path]) -> None:
        """Find what all parts need: the discounts, and the probabilities of the words."""
        counts = self.word_counts * (self.order == 1)
        histograms = np.zeros((self.order + 1, 6), np.int64)
        for part in parts:
            for order, own in enumerate(read_counts(part, self.order), 2):
                histograms[order] += _histogram(own.adjusted)
                if order == 2:
                    counts += np.bincount(own.suffix, minlength=len(counts))
        counts[BEGIN] = 0
        histograms[1] = _histogram(counts)
        self.discounts = dict(enumerate(map(_discounts, histograms)))
        uniform = np.array(1 / (self.is_word.sum() - 1))  # over all words but <s>
        self.unigrams, _ = _interpolate(
            counts, self.is_word, self.discounts[1], np.zeros(1, np.int64), uniform
        )
        self.unigrams[BEGIN] = 1

    def add_part(self, part: Path) -> None:
        words, lower = np.arange(len(self.unigrams), dtype=np.int32)[:, None], self.unigrams
        for order, own in enumerate(read_counts(part, self.order), 2):
            starts, is_kept = np.flatnonzero(own.opens_context), own.raw > self.thresholds[order]
            lower, backoffs = _interpolate(
                own.adjusted, is_kept, self.discounts[order], starts, lower[own.suffix]
            )
            words = np.column_stack([own.first_word, words.take(own.suffix, axis=0)])
            kept = slice(None) if is_kept.all() else is_kept
            self._append(order, words=words[kept], probability=_logarithms(lower[kept]))
            if order == 2:
                self.word_backoffs[own.first_word[starts]] = backoffs
            else:
                is_listed = np.add.reduceat(own.raw, starts) > self.thresholds[order - 1]
                self._append(order - 1, unplaced=_logarithms(backoffs[is_listed]))
                pivots = words[starts[is_listed], -2]
                self.endings[order - 1] += np.bincount(pivots, minlength=len(self.unigrams))

    def add_words(self) -> None:
        words = np.flatnonzero(self.is_word).astype(np.int32)
        probability, backoff = map(_logarithms, (self.unigrams[words], self.word_backoffs[words]))
        self._append(1, words=words, probability=probability, backoff=backoff)

    def place_backoffs(self, order: int, size: int, at_once: int) -> None:
        """Backoffs came out in the order that a stable sort by last word would give the n-grams."""
        stem = self.folder / str(order)
        count = stem.with_suffix(".probability").stat().st_size // 4
        with open(stem.with_suffix(".backoff"), "w+b") as file:
            file.truncate(4 * count)
            if order == self.order:
                return
            for low in range(0, self.endings[order].sum(), at_once):
                unplaced = np.fromfile(stem.with_suffix(".unplaced"), "f4", at_once, offset=4 * low)
                cursors = starts_of(self.endings[order])[:-1] - low
                for first in range(0, count, size):
                    lasts = np.fromfile(
                        stem.with_suffix(".words"), "i4", size * order, offset=4 * order * first
                    )[order - 1 :: order]
                    rows, seen = stable_order(lasts), np.bincount(lasts, minlength=len(cursors))
                    places = np.repeat(cursors - starts_of(seen)[:-1], seen) + np.arange(len(rows))
                    cursors += seen
                    is_here = (places >= 0) & (places < len(unplaced)) & (lasts[rows] != END)
                    backoffs = np.empty(len(rows), np.float32)
                    file.seek(4 * first)
                    file.readinto(backoffs.data)
                    backoffs[rows[is_here]] = unplaced[places[is_here]]
                    file.seek(4 * first)
                    file.write(backoffs.data)
                del unplaced
        stem.with_suffix(".unplaced").unlink()


def estimate_lm(
    text: Ragged,
    order: int,
    path: Path,
    memory: int,
    prune: Sequence[int] = (),
    progress: Progress = Workers.progress,
) -> None:
    """Make the folder `path`, with `memory` bytes beside the text.

    `text` has a sentence per row, without markers. An n-gram that is seen at most `prune[n - 1]`
    times is dropped; the last number goes for higher orders too.
    """
    size = memory // (_BYTES_PER_WORD + _BYTES_PER_WORD_AND_ORDER * order)
    size = max(2, min(size, _LARGEST_PART))
    word_counts = count_words(text, size)
    if not word_counts.any():
        raise ScfgjitError("there is no sentence to estimate a language model from")
    counted = path.with_suffix(".counts")  # outlives a killed run
    counted.mkdir(exist_ok=True)
    parts = count_ngrams(text, order, word_counts, size, counted, progress)
    thresholds = [*prune, *[max(prune, default=0)] * (order - len(prune))]
    with new_folder(path) as folder:
        estimate = _Estimate(folder, thresholds, word_counts)
        estimate.survey(progress(parts, "parts surveyed", len(parts)))
        for part in progress(parts, "parts estimated", len(parts)):
            estimate.add_part(part)
        estimate.add_words()
        for length in progress(range(2, order + 1), "orders of backoffs", order - 1):
            estimate.place_backoffs(length, max(1, size // 2), max(1, memory // 8))
    shutil.rmtree(counted)


def estimated_lm(folder: Path, order: int) -> NgramTable:
    """The table, mapped read-only."""

    def column(length: int, name: str, dtype: type) -> np.ndarray:
        path = folder / f"{length}.{name}"
        return (
            np.asarray(np.memmap(path, dtype, "r")) if path.stat().st_size else np.zeros(0, dtype)
        )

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
