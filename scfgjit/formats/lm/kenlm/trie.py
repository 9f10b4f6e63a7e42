"""The four tries. An order is an array of bit-packed records; a child adds a word on the left."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from scfgjit.core.ngram_table import Ngrams, NgramTable
from scfgjit.formats.lm.kenlm.layout import ROWS_AT_ONCE, Damaged, Layout

_QUANTISED, _CHOPPED = (3, 5), (4, 5)
_UNIGRAM = np.dtype([("probability", "<f4"), ("backoff", "<f4"), ("next", "<u8")])
_MOST_BITS = 25  # of a quantised value


def _fields(
    layout: Layout, count: int, widths: list[int]
) -> Iterator[tuple[int, list[np.ndarray]]]:
    """Runs of records as columns. Each run has the record after it too."""
    start, width = layout.offset, sum(widths)
    layout.require(size := ((count + 1) * width + 7) // 8 + 8)
    for first in range(0, max(count, 1), ROWS_AT_ONCE):
        places = np.arange(first, min(first + ROWS_AT_ONCE, count) + 1) * width
        layout.offset = start + first * width // 8
        places -= first * width // 8 * 8
        data = layout.take(np.uint8, (int(places[-1]) + width + 7) // 8 + 8)
        windows, columns = np.ndarray(len(data) - 7, "<i8", data, strides=1), []
        for bits in widths:
            columns.append(windows[places >> 3] >> (places & 7) & (1 << bits) - 1)
            places += bits
        yield first, columns
    layout.offset = start + size


def _floats(bits: np.ndarray) -> np.ndarray:
    return bits.astype(np.uint32).view(np.float32)


def _high_bits(layout: Layout, count: int, children: int) -> tuple[int, np.ndarray]:
    """How many bits an array trie leaves a pointer, and where each value of the others starts."""
    start, bits = layout.offset, children.bit_length()
    limit = int(layout.take(np.uint8, 2)[1])
    chopped = min(
        range(min(bits, limit) + 1), key=lambda h: 64 * (children >> bits - h) - h * (count + 1)
    )
    size = (children >> bits - chopped) + 1
    layout.offset = start + -start % 8 + 8
    firsts = layout.take("<u8", size).view(np.int64)
    layout.offset = start + 8 * (size + 1) + 7
    return bits - chopped, firsts


def _code_books(layout: Layout) -> list[np.ndarray]:
    """The probabilities and the backoffs of each middle order, then the top one's probabilities."""
    _, *bits = layout.take(np.uint8, 8)[:3].tolist()
    if not 0 < min(bits) <= max(bits) <= _MOST_BITS:
        raise Damaged("its quantisation makes no sense")
    return [
        layout.take("<f4", 1 << n)
        for n in (bits * len(layout.counts))[: 2 * len(layout.counts) - 3]
    ]


def _read_order(
    layout: Layout, shorter: np.ndarray, pointers: np.ndarray, books: list[np.ndarray]
) -> tuple[Ngrams, np.ndarray]:
    """The children of the `shorter` n-grams, and the pointers to their own."""
    counts, order = layout.counts, shorter.shape[1] + 1
    count, is_top = counts[order - 1], order == len(counts)
    if pointers[0] != 0 or pointers[-1] != count or (pointers[1:] < pointers[:-1]).any():
        raise Damaged(f"the pointers to its {order}-grams are out of order")
    next_bits, high_starts = (0 if is_top else counts[order].bit_length()), np.zeros(1, np.int64)
    if layout.kind in _CHOPPED and not is_top:
        next_bits, high_starts = _high_bits(layout, count, counts[order])
    layout.require(count * counts[0].bit_length() // 8)
    ngrams = Ngrams(np.empty((count, order), np.int32), *(np.zeros(count, "f4") for _ in range(2)))
    columns, value_bits = ngrams[1 : 3 - is_top], [31, 32][: 2 - is_top]
    if books:  # here the backoff comes first
        columns, books = columns[::-1], books[::-1]
        value_bits = [len(book).bit_length() - 1 for book in books]
    nexts = np.empty(0 if is_top else count + 1, np.int64)
    widths = [counts[0].bit_length(), *value_bits, next_bits]
    for first, (words, *values, low) in _fields(layout, count, widths):
        rows, run = first + np.arange(len(words)), slice(first, first + len(words) - 1)
        ngrams.words[run, 0] = words[:-1]
        ngrams.words[run, 1:] = shorter.take(np.searchsorted(pointers, rows[:-1], "right") - 1, 0)
        for at, (column, bits, own) in enumerate(zip(columns, value_bits, values)):
            column[run] = (books[at][own] if books else _floats(own | (bits == 31) << 31))[:-1]
        if not is_top:
            nexts[rows] = low | np.searchsorted(high_starts, rows, "right") - 1 << next_bits
    return ngrams, nexts


def list_trie(layout: Layout) -> NgramTable:
    counts = layout.counts
    # The words' hashes, without <unk>'s. A model with <unk> and <UNK> has a 1-gram to spare.
    word_count = int(layout.take("<u8", 1 + counts[0])[0]) + 1
    books = _code_books(layout) if layout.kind in _QUANTISED else []
    unigrams = layout.take(_UNIGRAM, counts[0] + 2)[:-1]
    words, pointers = np.arange(counts[0], dtype=np.int32)[:, None], unigrams["next"].astype("i8")
    table = [Ngrams(words, *(unigrams[name][:-1].copy() for name in ("probability", "backoff")))]
    for at in range(0, 2 * len(counts) - 2, 2):
        ngrams, pointers = _read_order(layout, table[-1].words, pointers, books[at : at + 2])
        table.append(ngrams)
    return [Ngrams(*(column[:word_count] for column in table[0])), *table[1:]]
