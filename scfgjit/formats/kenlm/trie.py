"""The four tries. An order is an array of bit-packed records; a child adds a word on the left."""

from __future__ import annotations

import numpy as np

from scfgjit.core.ngram_table import Ngrams, NgramTable
from scfgjit.formats.kenlm.layout import Damaged, Layout

_QUANTISED, _CHOPPED = (3, 5), (4, 5)
_UNIGRAM = np.dtype([("probability", "<f4"), ("backoff", "<f4"), ("next", "<u8")])
_MOST_BITS = 25  # of a quantised value


class _Records:
    def __init__(self, layout: Layout, count: int, width: int) -> None:
        data = layout.take(np.uint8, ((count + 1) * width + 7) // 8 + 8)
        self._windows = np.ndarray(len(data) - 7, "<u8", data, strides=1)
        self._places = np.arange(count + 1, dtype=np.int64) * width

    def field(self, bits: int) -> np.ndarray:
        """The next field of every record, and of the one past the last."""
        values = self._windows[self._places >> 3].view(np.int64) >> (self._places & 7)
        self._places += bits
        return np.asarray(values & (1 << bits) - 1)


def _floats(bits: np.ndarray) -> np.ndarray:
    return bits.astype(np.uint32).view(np.float32)


def _high_bits(layout: Layout, count: int, children: int) -> tuple[int, np.ndarray]:
    """An array trie keeps a pointer's high bits in a table: how many bits are left, and those."""
    start, bits = layout.offset, children.bit_length()
    limit = int(layout.take(np.uint8, 2)[1])
    chopped = min(
        range(min(bits, limit) + 1), key=lambda h: 64 * (children >> bits - h) - h * (count + 1)
    )
    size = (children >> bits - chopped) + 1
    layout.offset = start + -start % 8 + 8
    firsts = layout.take("<u8", size).view(np.int64)
    layout.offset = start + 8 * (size + 1) + 7
    return bits - chopped, np.searchsorted(firsts, np.arange(count + 1), "right") - 1


def _code_books(layout: Layout) -> list[np.ndarray]:
    """The probabilities and the backoffs of each middle order, then the top one's probabilities."""
    _, *bits = layout.take(np.uint8, 8)[:3].tolist()
    if not 0 < min(bits) <= max(bits) <= _MOST_BITS:
        raise Damaged("its quantisation makes no sense")
    return [
        layout.take("<f4", 1 << n)
        for n in (bits * len(layout.counts))[: 2 * len(layout.counts) - 3]
    ]


def list_trie(layout: Layout) -> NgramTable:
    counts = layout.counts
    # The words' hashes, without <unk>'s. A model with <unk> and <UNK> has a 1-gram to spare.
    word_count = int(layout.take("<u8", 1 + counts[0])[0]) + 1
    books = _code_books(layout) if layout.kind in _QUANTISED else []
    unigrams = layout.take(_UNIGRAM, counts[0] + 2)[:-1]
    words, pointers = np.arange(counts[0], dtype=np.int32)[:, None], unigrams["next"].view(np.int64)
    table = [Ngrams(words, unigrams["probability"][:-1], unigrams["backoff"][:-1])]
    for order, count in enumerate(counts[1:], 2):
        is_top, own = order == len(counts), books[2 * order - 4 :][:2]
        if pointers[0] != 0 or pointers[-1] != count or (pointers[1:] < pointers[:-1]).any():
            raise Damaged(f"the pointers to its {order}-grams are out of order")
        next_bits, high = (0 if is_top else counts[order].bit_length()), np.zeros(1, np.int64)
        if layout.kind in _CHOPPED and not is_top:
            next_bits, high = _high_bits(layout, count, counts[order])
        value_bits = [len(book).bit_length() - 1 for book in own] or [31, 32][: 2 - is_top]
        records = _Records(layout, count, counts[0].bit_length() + sum(value_bits) + next_bits)
        first_words = records.field(counts[0].bit_length())[:-1].astype(np.int32)
        if own:  # here the backoff comes first
            values = [book[records.field(n)] for book, n in zip(own[::-1], value_bits[::-1])][::-1]
        else:
            values = [_floats(records.field(n) | (n == 31) << 31) for n in value_bits]
        words = np.column_stack([first_words, np.repeat(words, np.diff(pointers), axis=0)])
        backoff = np.zeros(count, np.float32) if is_top else values[1][:-1]
        table.append(Ngrams(words, values[0][:-1], backoff))
        pointers = records.field(next_bits) | high << next_bits
    return [Ngrams(*(column[:word_count] for column in table[0])), *table[1:]]
