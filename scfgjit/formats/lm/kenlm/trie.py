"""Lists the n-grams of KenLM's four trie formats.

Each order above 1 is an array of bit-packed records: a word, a probability, a backoff, and a
pointer to the record's first child in the next order. A child adds a word on the left of its
parent. A *quantised* trie stores, in place of each float, an index into a *code book*, which is a
short table of floats. An *array* trie moves the high bits of the pointers to a separate table.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from scfgjit.core.ngram_table import Ngrams, NgramTable
from scfgjit.formats.lm.kenlm.layout import (
    ARRAY_TRIE,
    QUANTISED_ARRAY_TRIE,
    QUANTISED_TRIE,
    ROWS_AT_ONCE,
    BinaryFile,
    DamagedError,
)

_QUANTISED_KINDS = (QUANTISED_TRIE, QUANTISED_ARRAY_TRIE)
_ARRAY_KINDS = (ARRAY_TRIE, QUANTISED_ARRAY_TRIE)
_UNIGRAM = np.dtype([("probability", "<f4"), ("backoff", "<f4"), ("next", "<u8")])
_MAX_QUANTISED_BITS = 25  # KenLM's limit on the width of a quantised value


def _read_records(
    file: BinaryFile, count: int, widths: list[int]
) -> Iterator[tuple[int, list[np.ndarray]]]:
    """Unpack `count` records whose fields have these widths in bits, a run of them at a time.

    Yield the index of the run's first record, and a column for each field. Each run includes the
    record after it, whose pointer ends the children of the run's last record.
    """
    start = file.offset
    record_bits = sum(widths)
    size = ((count + 1) * record_bits + 7) // 8 + 8  # KenLM pads the array with 8 bytes.
    file.require(size)
    for first in range(0, max(count, 1), ROWS_AT_ONCE):
        first_byte = first * record_bits // 8
        bit_offsets = np.arange(first, min(first + ROWS_AT_ONCE, count) + 1) * record_bits
        bit_offsets -= first_byte * 8
        file.offset = start + first_byte
        data = file.read_array(np.uint8, (int(bit_offsets[-1]) + record_bits + 7) // 8 + 8)
        # These are the 64 bits that start at each byte. Any field lies within one such window.
        windows = np.ndarray(len(data) - 7, "<i8", data, strides=1)
        columns = []
        for bits in widths:
            columns.append((windows[bit_offsets >> 3] >> (bit_offsets & 7)) & ((1 << bits) - 1))
            bit_offsets += bits
        yield first, columns
    file.offset = start + size


def _as_floats(values: np.ndarray, bits: int) -> np.ndarray:
    """Reinterpret integers as float32. A value of 31 bits lacks its sign, which is negative."""
    if bits == 31:
        values = values | (1 << 31)
    return values.astype(np.uint32).view(np.float32)


def _read_high_bits(file: BinaryFile, count: int, child_count: int) -> tuple[int, np.ndarray]:
    """Read the table in which an array trie keeps the high bits of an order's pointers.

    Return the number of low bits that stay in each record, and for each value of the high bits
    the first record that has it.
    """
    start = file.offset
    pointer_bits = child_count.bit_length()
    _, max_high_bits = file.read_array(np.uint8, 2).tolist()  # The first byte is a version.

    def size_change(high_bits: int) -> int:
        """Return the bits that the table takes, less those that the records save."""
        return 64 * (child_count >> (pointer_bits - high_bits)) - high_bits * (count + 1)

    # The file does not store the split. KenLM chooses the one that saves the most.
    low_bits = pointer_bits - min(range(min(pointer_bits, max_high_bits) + 1), key=size_change)
    table_length = (child_count >> low_bits) + 1
    # KenLM reserves 7 bytes for alignment, a header of 8 bytes, and 8 bytes for each table row.
    file.offset = start + -start % 8 + 8
    first_records = file.read_array("<u8", table_length).view(np.int64)
    file.offset = start + 8 * (table_length + 1) + 7
    return low_bits, first_records


def _read_code_books(file: BinaryFile) -> list[np.ndarray]:
    """Read the tables from quantised values to floats.

    Each order from 2 on has a table for its probabilities, and then a table for its backoffs. The
    top order has only the first.
    """
    # `widths` are the bits of a quantised probability and of a quantised backoff.
    _, *widths = file.read_array(np.uint8, 8)[:3].tolist()
    if not 0 < min(widths) <= max(widths) <= _MAX_QUANTISED_BITS:
        raise DamagedError("its quantisation makes no sense")
    middle_orders = len(file.counts) - 2
    return [file.read_array("<f4", 1 << bits) for bits in widths * middle_orders + widths[:1]]


def _read_order(
    file: BinaryFile, parents: np.ndarray, pointers: np.ndarray, books: list[np.ndarray]
) -> tuple[Ngrams, np.ndarray]:
    """Read the next order. Return its n-grams, and their pointers into the order after it.

    `parents` are the words of the order below, and parent p has the children from `pointers[p]` up
    to `pointers[p + 1]`. `books` are this order's code books, if the trie is quantised.
    """
    counts = file.counts
    order = parents.shape[1] + 1
    count = counts[order - 1]
    is_top = order == len(counts)
    if pointers[0] != 0 or pointers[-1] != count or (pointers[1:] < pointers[:-1]).any():
        raise DamagedError(f"the pointers to its {order}-grams are out of order")
    pointer_bits = 0 if is_top else counts[order].bit_length()
    high_starts = np.zeros(1, np.int64)  # Without a table, every pointer's high bits are 0.
    if file.kind in _ARRAY_KINDS and not is_top:
        pointer_bits, high_starts = _read_high_bits(file, count, counts[order])
    word_bits = counts[0].bit_length()
    file.require(count * word_bits // 8)  # A damaged count must not allocate a huge array.
    ngrams = Ngrams(
        np.empty((count, order), np.int32), np.zeros(count, "f4"), np.zeros(count, "f4")
    )

    columns = [ngrams.probability] if is_top else [ngrams.probability, ngrams.backoff]
    value_bits = [31] if is_top else [31, 32]  # A log probability is stored without its sign.
    if books:  # In a quantised record the backoff comes first.
        columns = columns[::-1]
        books = books[::-1]
        value_bits = [len(book).bit_length() - 1 for book in books]
    child_pointers = np.empty(0 if is_top else count + 1, np.int64)
    widths = [word_bits, *value_bits, pointer_bits]
    for first, (words, *fields, pointer_low) in _read_records(file, count, widths):
        rows = first + np.arange(len(words))  # with the record after the run
        run = slice(first, first + len(words) - 1)
        ngrams.words[run, 0] = words[:-1]
        # A record's other words are those of the parent whose range of children holds it.
        ngrams.words[run, 1:] = parents.take(np.searchsorted(pointers, rows[:-1], "right") - 1, 0)
        for index, (column, bits, field) in enumerate(zip(columns, value_bits, fields)):
            values = books[index][field] if books else _as_floats(field, bits)
            column[run] = values[:-1]
        if not is_top:
            pointer_high = np.searchsorted(high_starts, rows, "right") - 1
            child_pointers[rows] = pointer_low | (pointer_high << pointer_bits)
    return ngrams, child_pointers


def read_trie(file: BinaryFile) -> NgramTable:
    """List the n-grams of a trie file, in the file's word numbers."""
    counts = file.counts
    # The file starts with the number of the words' hashes, which leave out <unk>, and then the
    # hashes. A model with both <unk> and <UNK> has one 1-gram more than it has words.
    word_count = int(file.read_array("<u8", 1 + counts[0])[0]) + 1
    books = _read_code_books(file) if file.kind in _QUANTISED_KINDS else []
    # Two more records follow the 1-grams. The first has the pointer that ends the last word's
    # children, and the second is spare.
    unigrams = file.read_array(_UNIGRAM, counts[0] + 2)[:-1]
    words = np.arange(counts[0], dtype=np.int32)[:, None]
    pointers = unigrams["next"].astype("i8")
    table = [Ngrams(words, unigrams["probability"][:-1].copy(), unigrams["backoff"][:-1].copy())]
    for order in range(2, len(counts) + 1):
        first_book = 2 * (order - 2)  # Each order below the top has two code books.
        order_books = books[first_book : first_book + 2]
        ngrams, pointers = _read_order(file, table[-1].words, pointers, order_books)
        table.append(ngrams)
    return [Ngrams(*(column[:word_count] for column in table[0])), *table[1:]]
