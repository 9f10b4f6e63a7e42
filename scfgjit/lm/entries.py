"""Language models as the search reads them: a few bytes at each n-gram's number.

An entry is, in little-endian bytes:

- links: two flags, the number of the context, and that of the suffix, in as few bits as they need;
- the probability, the backoff and the bonus: each a float32, or a byte that indexes `codebook`;
- a Bloom filter of the words that continue the n-gram.

The entries of the highest order end after the probability. None holds its word, which is the last
of its suffixes, nor its length, which its number tells. `trie.py` explains the numbers.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.compiler.intrinsics import float_from_bits
from scfgjit.core.jit import inline
from scfgjit.core.structs import Struct, vector
from scfgjit.lm.slots import Slots

ROOT = 0

EXTENDS_RIGHT = 1  # the score of some later word depends on all of the n-gram
EXTENDS_LEFT = 2  # it is the suffix of a longer n-gram
FLAG_BITS = 2

# The bonus is what an n-gram's words are expected to gain once their left context is known.
PROBABILITY, BACKOFF, BONUS = range(3)
CODES = 256


class LanguageModels(Struct):
    count: int
    ngram_count: int
    slots: Slots
    unigrams = vector(np.int32)  # [word * count + model]; <unk>'s for a word the model lacks
    entries = vector(np.uint8)  # and eight bytes more, since fields are read as int64
    codebook = vector(np.float32)  # [value * CODES + code], if quantised

    first_top: int  # the first number with a short entry
    inner_bytes: int
    top_bytes: int
    link_mask: int
    suffix_shift: int
    values_at: int
    value_bytes: int
    filter_at: int  # 0 if there is no room for one: EXTENDS_RIGHT is a filter of one bit
    filter_mask: int


@inline
def links_of(models: LanguageModels, ngram: int) -> int:
    """Like all that take a number, this is for inner n-grams. No carry holds any other."""
    return models.entries.int64_at(ngram * models.inner_bytes)


@inline
def suffix_in(models: LanguageModels, links: int) -> int:
    return links >> (models.suffix_shift & 63) & models.link_mask


@inline
def value_at(models: LanguageModels, place: int, value: int) -> float:
    """Of the entry that starts at this byte."""
    place += models.values_at
    if models.value_bytes == 1:
        return models.codebook[value * CODES + models.entries[place + value]]
    return float_from_bits(models.entries.int64_at(place + 4 * value))


@inline
def value_of(models: LanguageModels, ngram: int, value: int) -> float:
    return value_at(models, ngram * models.inner_bytes, value)


@inline
def length_of(models: LanguageModels, ngram: int) -> int:
    levels, length = models.slots.levels, int(ngram != ROOT)
    for longer in range(2, len(levels) - 1):
        length += ngram >= levels[longer].first
    return length


@inline
def last_word(models: LanguageModels, ngram: int, length: int) -> int:
    while length > 1:
        ngram = suffix_in(models, links_of(models, ngram))
        length -= 1
    return ngram
