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
    link_bits: int
    values_at: int
    value_bytes: int
    filter_at: int  # 0 if there is no room for one: EXTENDS_RIGHT is a filter of one bit
    filter_mask: int


@inline
def _field(models: LanguageModels, ngram: int, offset: int) -> int:
    saved = max(ngram - models.first_top, 0) * (models.inner_bytes - models.top_bytes)
    return models.entries.int64_at(ngram * models.inner_bytes - saved + offset)


@inline
def has_flag(models: LanguageModels, ngram: int, flag: int) -> int:
    return int(_field(models, ngram, 0) & flag != 0)


@inline
def context_of(models: LanguageModels, ngram: int) -> int:
    return _field(models, ngram, 0) >> FLAG_BITS & (1 << (models.link_bits & 31)) - 1


@inline
def suffix_of(models: LanguageModels, ngram: int) -> int:
    bits = models.link_bits & 31
    return _field(models, ngram, 0) >> FLAG_BITS + bits & (1 << bits) - 1


@inline
def value_of(models: LanguageModels, ngram: int, value: int) -> float:
    """Only inner n-grams have more than a PROBABILITY."""
    bits = _field(models, ngram, models.values_at + value * models.value_bytes)
    if models.value_bytes == 1:
        return models.codebook[value * CODES + (bits & CODES - 1)]
    return float_from_bits(bits)


@inline
def may_continue(models: LanguageModels, ngram: int, word: int) -> int:
    return _field(models, ngram, models.filter_at) >> (word & models.filter_mask & 31) & 1


@inline
def length_of(models: LanguageModels, ngram: int) -> int:
    """Of an inner n-gram."""
    levels, length = models.slots.levels, int(ngram != ROOT)
    for longer in range(2, len(levels) - 1):
        length += ngram >= levels[longer].first
    return length


@inline
def last_word(models: LanguageModels, ngram: int, length: int) -> int:
    for _ in range(length - 1):
        ngram = suffix_of(models, ngram)
    return ngram
