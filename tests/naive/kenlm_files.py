"""Writes KenLM's binary files in plain Python, as test input for `formats/lm/kenlm/`.

The tests have KenLM itself read these files too. Below, `orders` has a dict for each order, from an
n-gram's word numbers to its log probability and backoff, and `words` spells the numbers.
"""

import math
import struct

import numpy as np

_MASK = (1 << 64) - 1
_MAGIC = b"mmap lm http://kheafield.com/code format version 5\n"
KINDS = ("probing", "rest", "trie", "quantised trie", "array trie", "quantised array trie")


def murmur(data):
    """Return MurmurHash64A with seed 0, by which KenLM hashes words."""
    factor = 0xC6A4A7935BD1E995
    state = len(data) * factor & _MASK
    blocks_end = len(data) // 8 * 8
    for (block,) in struct.iter_unpack("<Q", data[:blocks_end]):
        block = block * factor & _MASK
        state = (state ^ (block ^ block >> 47) * factor) * factor & _MASK
    if data[blocks_end:]:
        state = (state ^ int.from_bytes(data[blocks_end:], "little")) * factor & _MASK
    state = (state ^ state >> 47) * factor & _MASK
    return state ^ state >> 47


def hash_table(rows, layout):
    """Return a linear-probing table of rows that start with their key, packed by `layout`."""
    slots = [None] * max(len(rows) + 1, int(np.float32(1.5) * len(rows)))
    for row in rows:
        at = row[0] % len(slots)
        while slots[at]:
            at = (at + 1) % len(slots)
        slots[at] = struct.pack(layout, *row)
    return b"".join(slot or bytes(struct.calcsize(layout)) for slot in slots)


def _probing(orders, words, with_rest):
    """Return the body of a probing file, between its header and its words."""

    def key(gram):
        if len(gram) == 1:
            return gram[0]
        return (key(gram[1:]) * 8978948897894561157 ^ (gram[0] + 1) * 17894857484156487943) & _MASK

    prefixes = {gram[:-1] for grams in orders for gram in grams}
    suffixes = {gram[1:] for grams in orders for gram in grams}

    def values(gram):
        """The two signs say whether the n-gram extends to the left and to the right."""
        probability, backoff = orders[len(gram) - 1][gram]
        flagged = math.copysign(probability, 1 if gram in suffixes else -1)
        return (flagged, backoff or (0.0 if gram in prefixes else -0.0), probability)[
            : 2 + with_rest
        ]

    floats = "f" * (2 + with_rest)
    data = struct.pack("<II", 0, len(words))
    hashes = hash_table(
        [(murmur(word), number) for number, word in enumerate(words)][1:] + [(1, 0)], "<QI"
    )
    data += hashes + b"".join(
        struct.pack(f"<{floats}", *values(gram)) for gram in sorted(orders[0])
    )
    data += bytes(4 * len(floats))
    for grams in orders[1:-1]:
        data += hash_table([(key(gram), *values(gram)) for gram in grams], f"<Q{floats}")
    return data + hash_table([(key(gram), scores[0]) for gram, scores in orders[-1].items()], "<Qf")


def _float_bits(value):
    return struct.unpack("<I", struct.pack("<f", value))[0]


def _high_bits(pointers, offset):
    """Return how many pointer bits an array trie leaves in a record, and its table of the rest."""
    largest = pointers[-1]
    pointer_bits = largest.bit_length()
    low_bits = pointer_bits - min(
        range(pointer_bits + 1),
        key=lambda high_bits: (
            64 * (largest >> pointer_bits - high_bits) - high_bits * len(pointers)
        ),
    )
    first_records = [
        sum(pointer >> low_bits < high for pointer in pointers)
        for high in range((largest >> low_bits) + 1)
    ]
    block = bytes([0, 64]).ljust(-offset % 8 + 8, b"\0") + struct.pack(
        f"<{len(first_records)}Q", *first_records
    )
    return low_bits, block.ljust(8 * (len(first_records) + 1) + 7, b"\0")


def _trie(orders, words, is_quantised, is_array):
    """Return the body of a trie file, between its header and its words."""
    ranked = [sorted(grams, key=lambda gram: gram[::-1]) for grams in orders]
    hashes = [murmur(word) for word in words[1:]]
    data = struct.pack(f"<{len(words) + 1}Q", len(hashes), *hashes, 0)
    books = [[[0.0, 0.0, *{v[n] for v in grams.values()}] for n in (0, 1)] for grams in orders]
    if is_quantised:
        data += bytes([2, 10, 9, 0, 0, 0, 0, 0])
        sized = [(book, size) for pair in books[1:] for book, size in zip(pair, (1024, 512))]
        data += b"".join(
            np.pad(np.array(b, "<f4"), (0, n - len(b))).tobytes() for b, n in sized[:-1]
        )

    def pointers(order):
        """Return each n-gram's first child in the next order, and then that order's size."""
        parents = [gram[:0:-1] for gram in ranked[order + 1]]
        return [*(sum(p < gram[::-1] for p in parents) for gram in ranked[order]), len(parents)]

    values = [*(orders[0][gram] for gram in ranked[0]), (0, 0), (0, 0)]
    data += b"".join(struct.pack("<ffQ", *v, p) for v, p in zip(values, [*pointers(0), 0]))
    for order in range(1, len(orders)):
        is_top = order == len(orders) - 1
        nexts = [0] * (len(ranked[order]) + 1) if is_top else pointers(order)
        next_bits = nexts[-1].bit_length()
        if is_array and not is_top:
            next_bits, block = _high_bits(nexts, len(data))
            data += block
        packed = size = 0
        for gram, pointer in zip([*ranked[order], None], nexts):
            probability, backoff = orders[order].get(gram, (0.0, 0.0))
            fields = [(_float_bits(probability), 31), (_float_bits(backoff), 32)][: 2 - is_top]
            if is_quantised:
                fields = [
                    (books[order][1].index(backoff, 1), 9),
                    (books[order][0].index(probability), 10),
                ][is_top:]
            for value, bits in [
                (gram[0] if gram else 0, len(words).bit_length()),
                *fields,
                (pointer, next_bits),
            ]:
                packed, size = packed | (value & (1 << bits) - 1) << size, size + bits
        data += packed.to_bytes((size + 7) // 8 + 8, "little")
    return data


def completed(lm):
    """Add `<unk>` and every part of every n-gram to the LM, as KenLM needs, and return it."""
    lm.entries.setdefault(("<unk>",), (-100.0, 0))
    grams = {g[a:b] for g in lm.entries for a in range(len(g)) for b in range(a + 1, len(g) + 1)}
    lm.entries |= dict.fromkeys(sorted(grams - lm.entries.keys()), (-1.5, 0))
    return lm


def binary_file(lm, kind):
    """Return the bytes of a completed LM as a KenLM file of one of the `KINDS`."""
    known = [gram[0].encode() for gram in lm.entries if len(gram) == 1 and gram != ("<unk>",)]
    words = [b"<unk>", *sorted(known, key=murmur)]
    orders = [{} for _ in range(lm.order)]
    numbers = {word: number for number, word in enumerate(words)}
    for gram, (probability, backoff) in lm.entries.items():
        word_numbers = tuple(numbers[word.encode()] for word in gram)
        # Adding 0.0 turns -0.0, which KenLM would read as a flag, into 0.0.
        orders[len(gram) - 1][word_numbers] = probability, backoff + 0.0
    number = KINDS.index(kind)
    sanity = (0, 1, -0.5, 1, 0xFFFFFFFF, 0, 1)
    header = struct.pack(
        "<56s3f3IQB3xfIB3xI", _MAGIC, *sanity, lm.order, 1.5, number, 1, number > 1
    )
    header += struct.pack(f"<{lm.order}Q", *map(len, orders)) + bytes(4)
    is_trie = "trie" in kind
    body = (
        _trie(orders, words, "quantised" in kind, "array" in kind)
        if is_trie
        else _probing(orders, words, number)
    )
    return header + body + b"".join(word + b"\0" for word in words)
