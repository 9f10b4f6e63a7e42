"""The n-grams of a text with their Kneser-Ney counts, in parts that fit in memory.

A part has the n-grams whose last word but one, the pivot, is in some range. So it has all that
share an n-gram's context, all that extend it to the left, and its suffix down to the bigram.
An order is sorted by its contexts, read from right to left, and then by the last word.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from scfgjit.core.ragged import Ragged, starts_of
from scfgjit.core.sorting import stable_order
from scfgjit.core.vocabulary import BEGIN, END
from scfgjit.formats.io.files import replacing
from scfgjit.jobs.workers import Progress

_PADDING = -1  # before <s>


class Counts(NamedTuple):
    """One order of one part, from bigrams up."""

    first_word: np.ndarray
    suffix: np.ndarray  # its row in the order below; of a bigram, its last word
    opens_context: np.ndarray
    raw: np.ndarray
    adjusted: np.ndarray  # how many different words precede it, where any can


def _ranges(starts: np.ndarray, size: int) -> list[tuple[int, int]]:
    """Runs of rows with at most `size` values. A longer row is a run of its own."""
    cuts = [0]
    while cuts[-1] < len(starts) - 1:
        fitting = int(np.searchsorted(starts, starts[cuts[-1]] + size, "right")) - 1
        cuts.append(max(fitting, cuts[-1] + 1))
    return list(itertools.pairwise(cuts))


def _padded(text: Ragged, order: int, size: int) -> Iterator[np.ndarray]:
    """Runs of sentences, with markers, and room for an n-gram that ends at any word."""
    lead = [_PADDING] * (order - 2) + [BEGIN]
    for first, end in _ranges(text.starts, size // 2):  # a sentence's end counts as a word
        run = text.run(first, end)
        shifts = np.arange(len(run)) * (len(lead) + 1) + len(lead)
        words = np.full(len(run.values) + shifts[-1] + 1, _PADDING, np.int32)
        words[np.arange(len(run.values)) + np.repeat(shifts, run.lengths())] = run.values
        words[run.starts[:-1] + shifts - 1], words[run.starts[1:] + shifts] = BEGIN, END
        yield words


def count_words(text: Ragged, size: int) -> np.ndarray:
    counts = np.zeros(int(text.values.max(initial=0)) + 3, np.int64)  # the markers always fit
    for words in _padded(text, 2, size):
        counts += np.bincount(words, minlength=len(counts))
    return counts


def _spill(runs: Iterator[np.ndarray], order: int, cuts: np.ndarray, file: BinaryIO) -> np.ndarray:
    """Write each word with those before it. Return where each run has each part, in rows."""
    part_of = np.repeat(np.arange(len(cuts) - 1, dtype=np.int32), np.diff(cuts))
    places, written = [], 0
    for words in runs:
        lasts = np.flatnonzero(words > BEGIN)
        parts = part_of[words[lasts - 1]]
        windows = np.ndarray(len(words) - order + 1, f"V{4 * order}", words, strides=4)
        file.write(windows[lasts[stable_order(parts)] - (order - 1)].data)
        places.append(written + starts_of(np.bincount(parts, minlength=len(cuts) - 1)))
        written += len(lasts)
    return np.array(places)


def _read_rows(file: BinaryIO, order: int, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    rows, at = np.empty(((ends - starts).sum(), order), np.int32), 0
    for start, end in zip(starts.tolist(), ends.tolist()):
        file.seek(4 * order * start)
        file.readinto(rows[at : at + end - start].data)  # type: ignore[attr-defined]
        at += end - start
    return rows


def _changes(values: np.ndarray) -> np.ndarray:
    changes = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=changes[1:])
    return changes


def _count(rows: np.ndarray, word_count: int) -> Iterator[Counts]:
    """Each order splits the contexts of the one below by one more word, in a stable sort."""
    order = rows.shape[1]
    places = stable_order(rows[:, -1])
    contexts, suffixes = np.zeros(len(rows), np.int32), rows[:, -1][places]
    below = None
    for column in range(order - 2, -1, -1):
        words = rows[:, column][places]
        keys = contexts * np.int64(word_count) + words
        keys[words == _PADDING] = last = int(keys.max(initial=0)) + 1
        moves = stable_order(keys)[: np.count_nonzero(keys != last)]
        opens_context, places, suffixes = _changes(keys[moves]), places[moves], suffixes[moves]
        del keys
        opens = opens_context | _changes(suffixes)
        firsts = np.flatnonzero(opens)
        raw = np.diff(firsts, append=len(opens)).astype(np.uint32)
        counts = Counts(words[moves[firsts]], suffixes[firsts], opens_context[firsts], raw, raw)
        del words, moves, firsts
        if below is not None:
            preceding = np.bincount(counts.suffix, minlength=len(below.raw)).astype(np.uint32)
            yield below._replace(adjusted=np.where(below.first_word == BEGIN, below.raw, preceding))
        contexts, suffixes = (np.cumsum(own, dtype=np.int32) - 1 for own in (opens_context, opens))
        below = counts
    if below is not None:
        yield below


def count_ngrams(
    text: Ragged, order: int, word_counts: np.ndarray, size: int, folder: Path, progress: Progress
) -> list[Path]:
    """A file for each part of about `size` words. Those that `folder` has already are kept."""
    if order == 1:
        return []
    ranges = _ranges(starts_of(np.where(np.arange(len(word_counts)) == END, 0, word_counts)), size)
    paths = [folder / f"{first}-{end}" for first, end in ranges]
    if missing := [number for number, path in enumerate(paths) if not path.exists()]:
        cuts = np.array([0, *(end for _, end in ranges)])
        with open(folder / "rows", "w+b") as spilled:
            places = _spill(_padded(text, order, size), order, cuts, spilled)
            for number in progress(missing, "parts counted", len(missing)):
                rows = _read_rows(spilled, order, places[:, number], places[:, number + 1])
                with replacing(paths[number]) as file:
                    for column in itertools.chain.from_iterable(_count(rows, len(word_counts))):
                        np.save(file, column)
                del rows
        (folder / "rows").unlink()
    return paths


def read_counts(path: Path, order: int) -> Iterator[Counts]:
    with open(path, "rb") as file:
        for _ in range(2, order + 1):
            yield Counts(*(np.load(file) for _ in Counts._fields))
