"""Count the n-grams of a text for Kneser-Ney smoothing, in parts that fit in memory.

An n-gram's *pivot* is its last word but one, and a part has all n-grams whose pivot is in some
range of word numbers. So a part that has an n-gram also has all n-grams with the same context,
all that extend it to the left, and its suffixes down to the bigram. That is all that
`kneser_ney.py` needs to estimate the part by itself.

Within a part, the n-grams of an order are sorted by their contexts, read from right to left, and
then by their last words. An n-gram is stored as its first word and the row of its suffix.

The counts are made from *windows*: for each word of the text, the `order` words that end with it.
The windows are first written to a file, grouped by part, and each part is then read back alone.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from scfgjit.core.ragged import Ragged, starts_from_lengths
from scfgjit.core.sorting import stable_order
from scfgjit.core.vocabulary import BEGIN, END
from scfgjit.formats.io.files import atomic_write
from scfgjit.jobs.workers import Progress

_PADDING = -1  # stands before <s>, so that every word has a full window of words before it
_WORD_BYTES = 4


class NgramCounts(NamedTuple):
    """The distinct n-grams of one order, 2 or higher, in one part. All arrays are parallel."""

    first_word: np.ndarray
    suffix: np.ndarray  # the row of its other words in the order below; for a bigram, its last word
    opens_context: np.ndarray  # whether it is the first n-gram with its context
    raw: np.ndarray  # how often it occurs
    # Kneser-Ney's count: how many different words precede it. This is the raw count at the highest
    # order, and for an n-gram that starts with <s>.
    adjusted: np.ndarray


def _split_rows(starts: np.ndarray, size: int) -> list[tuple[int, int]]:
    """Cut ragged rows into half-open ranges of at most `size` values, or of one longer row."""
    cuts = [0]
    while cuts[-1] < len(starts) - 1:
        fitting = int(np.searchsorted(starts, starts[cuts[-1]] + size, "right")) - 1
        cuts.append(max(fitting, cuts[-1] + 1))
    return list(itertools.pairwise(cuts))


def _padded_runs(text: Ragged, order: int, size: int) -> Iterator[np.ndarray]:
    """Yield runs of sentences as flat arrays, each sentence as: padding, <s>, its words, </s>."""
    lead = order - 1  # the padding and <s>
    for first, end in _split_rows(text.starts, size // 2):  # </s> can double a sentence's words
        run = text.row_range(first, end)
        shifts = np.arange(len(run)) * (lead + 1) + lead  # how far each sentence's words move
        words = np.full(len(run.values) + shifts[-1] + 1, _PADDING, np.int32)
        words[np.arange(len(run.values)) + np.repeat(shifts, run.lengths())] = run.values
        words[run.starts[:-1] + shifts - 1] = BEGIN
        words[run.starts[1:] + shifts] = END
        yield words


def count_words(text: Ragged, size: int) -> np.ndarray:
    """Count each word, with <s> and </s> once a sentence, reading about `size` words at a time."""
    # The + 3 makes room for <s>, </s> and <unk>, the words 0 to 2, even if the text is empty.
    counts = np.zeros(int(text.values.max(initial=0)) + 3, np.int64)
    for words in _padded_runs(text, order=2, size=size):  # at order 2 there is no padding
        counts += np.bincount(words, minlength=len(counts))
    return counts


def _spill_windows(
    runs: Iterator[np.ndarray], order: int, cuts: np.ndarray, file: BinaryIO
) -> np.ndarray:
    """Write the window of `order` words that ends at each word, grouped by part within each run.

    Part p has the pivots from `cuts[p]` up to `cuts[p + 1]`. Return a matrix in which `[r, p]` is
    where run r's windows for part p start in the file, counted in windows. Its last column says
    where each run ends.
    """
    part_count = len(cuts) - 1
    part_of_pivot = np.repeat(np.arange(part_count, dtype=np.int32), np.diff(cuts))
    starts = []
    written = 0
    for words in runs:
        # No n-gram ends in <s> or in padding, and all other words have higher numbers.
        last_positions = np.flatnonzero(words > BEGIN)
        parts = part_of_pivot[words[last_positions - 1]]
        # A view, without a copy, in which element i is the window that starts at word i.
        windows = np.ndarray(
            len(words) - order + 1, f"V{_WORD_BYTES * order}", words, strides=_WORD_BYTES
        )
        file.write(windows[last_positions[stable_order(parts)] - (order - 1)].data)
        starts.append(written + starts_from_lengths(np.bincount(parts, minlength=part_count)))
        written += len(last_positions)
    return np.array(starts)


def _read_windows(file: BinaryIO, order: int, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Read these ranges of the spilled windows into one matrix, with a row for each window."""
    windows = np.empty(((ends - starts).sum(), order), np.int32)
    at = 0
    for start, end in zip(starts.tolist(), ends.tolist()):
        file.seek(_WORD_BYTES * order * start)
        file.readinto(windows[at : at + end - start].data)  # type: ignore[attr-defined]
        at += end - start
    return windows


def _differs_from_previous(values: np.ndarray) -> np.ndarray:
    differs = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=differs[1:])
    return differs


def _count_part(windows: np.ndarray, vocabulary_size: int) -> Iterator[NgramCounts]:
    """Yield the counts of a part's n-grams for each order, from bigrams up.

    The windows are first sorted by their last word. Each order then splits the contexts of the
    order below by one more word to the left, in a stable sort. An order is yielded only once the
    next has been counted, since its adjusted counts come from there. Arrays are deleted early to
    keep within the memory limit.
    """
    order = windows.shape[1]
    # These three arrays have an element for each window that is long enough, in sorted order.
    rows = stable_order(windows[:, -1])  # its row in `windows`
    contexts = np.zeros(len(windows), np.int32)  # the number of its context in the order below
    suffixes = windows[:, -1][rows]  # the number of its n-gram in the order below
    lower = None  # the counts of the order below, which still lack their adjusted counts
    for column in range(order - 2, -1, -1):
        words = windows[:, column][rows]
        keys = contexts * np.int64(vocabulary_size) + words
        # Windows that have run past <s> are sorted last, and dropped.
        padding_key = int(keys.max(initial=0)) + 1
        keys[words == _PADDING] = padding_key
        permutation = stable_order(keys)[: np.count_nonzero(keys != padding_key)]
        opens_context = _differs_from_previous(keys[permutation])
        rows, suffixes = rows[permutation], suffixes[permutation]
        del keys

        opens_ngram = opens_context | _differs_from_previous(suffixes)
        firsts = np.flatnonzero(opens_ngram)
        raw = np.diff(firsts, append=len(opens_ngram)).astype(np.uint32)
        counts = NgramCounts(
            first_word=words[permutation[firsts]],
            suffix=suffixes[firsts],
            opens_context=opens_context[firsts],
            raw=raw,
            adjusted=raw,
        )
        del words, permutation, firsts

        if lower is not None:
            preceding = np.bincount(counts.suffix, minlength=len(lower.raw)).astype(np.uint32)
            yield lower._replace(adjusted=np.where(lower.first_word == BEGIN, lower.raw, preceding))
        contexts = np.cumsum(opens_context, dtype=np.int32) - 1
        suffixes = np.cumsum(opens_ngram, dtype=np.int32) - 1
        lower = counts
    if lower is not None:
        yield lower


def count_ngrams(
    text: Ragged, order: int, word_counts: np.ndarray, size: int, folder: Path, progress: Progress
) -> list[Path]:
    """Count the text in parts of about `size` words, and return their files for `read_counts`.

    `word_counts` is from `count_words`. A part that `folder` has already is not counted again.
    """
    if order == 1:
        return []
    # Each token is the pivot of one window, except for </s>, which no word follows.
    pivot_counts = np.where(np.arange(len(word_counts)) == END, 0, word_counts)
    ranges = _split_rows(starts_from_lengths(pivot_counts), size)
    paths = [folder / f"{first}-{end}" for first, end in ranges]
    if missing := [part for part, path in enumerate(paths) if not path.exists()]:
        cuts = np.array([0, *(end for _, end in ranges)])
        with open(folder / "rows", "w+b") as spilled:
            starts = _spill_windows(_padded_runs(text, order, size), order, cuts, spilled)
            for part in progress(missing, "parts counted", len(missing)):
                windows = _read_windows(spilled, order, starts[:, part], starts[:, part + 1])
                by_order = _count_part(windows, len(word_counts))
                with atomic_write(paths[part]) as file:
                    for column in itertools.chain.from_iterable(by_order):
                        np.save(file, column)
                del windows
        (folder / "rows").unlink()
    return paths


def read_counts(path: Path, order: int) -> Iterator[NgramCounts]:
    """Yield the counts in a part's file for each order, from bigrams up to `order`."""
    with open(path, "rb") as file:
        for _ in range(2, order + 1):
            yield NgramCounts(*(np.load(file) for _ in NgramCounts._fields))
