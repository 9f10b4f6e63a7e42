"""The translation memory within a compiled model, and the kernels' view of all pairs."""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.structs import Struct, vector
from scfgjit.tm.learned_index import LearnedIndex
from scfgjit.tm.packed_pairs import OpenPair, PackedPairs, unpack_pair, unpack_source
from scfgjit.tm.stored_index import StoredIndex
from scfgjit.tm.stored_texts import StoredTexts
from scfgjit.tm.word_counts import WordCounts


class StoredMemory(Struct):
    """The pairs of training. All its vectors are empty in a model without a memory."""

    texts: StoredTexts
    # A pair that training could not align, such as an overlong one, has no words here.
    pairs: PackedPairs
    index: StoredIndex
    counts: WordCounts
    embedded = vector(np.uint8)  # the learned pairs that `compile` put in; see `learned_file.py`


class AllPairs(Struct):
    """The stored and the learned pairs, numbered in that order."""

    stored: StoredMemory
    learned: LearnedIndex


@inline
def is_learned(pairs: AllPairs, number: int) -> bool:
    return number >= len(pairs.stored.pairs.starts)


@kernel
def open_source(pairs: AllPairs, number: int, pair: OpenPair) -> None:
    """Unpack the source side of a pair of either kind."""
    if is_learned(pairs, number):
        unpack_source(pairs.learned.pairs, number - len(pairs.stored.pairs.starts), pair)
    else:
        unpack_source(pairs.stored.pairs, number, pair)


@kernel
def open_pair(pairs: AllPairs, number: int, pair: OpenPair) -> None:
    """Unpack a pair of either kind."""
    if is_learned(pairs, number):
        unpack_pair(pairs.learned.pairs, number - len(pairs.stored.pairs.starts), pair)
    else:
        unpack_pair(pairs.stored.pairs, number, pair)


@entry
def read_pair(pair: OpenPair, pairs: AllPairs, number: int) -> None:
    """Unpack a pair for Python."""
    open_pair(pairs, number, pair)


@inline
def word_shape(pairs: AllPairs, word: int) -> int:
    """Return the shape of a word of the model or of a learned pair, as in `WordCounts`."""
    shapes = pairs.stored.counts.shapes
    return shapes[word] if word < len(shapes) else pairs.learned.word_shapes[word - len(shapes)]
