"""The byte layout of language models as the search reads them, and the kernels that read it.

Every n-gram has a number (see `trie.py`), and its *entry* is the record of a few bytes that has
this index in the array `entries`. An n-gram's *context* is the n-gram without its last word, and
its *suffix* is the n-gram without its first word. An entry holds, in little-endian bytes:

- the links: two flags, the context's number and the suffix's number, in as few bits as they need;
- the values: probability, backoff and bonus, each a float32 or a byte that indexes `codebook`;
- a Bloom filter of the words that continue the n-gram.

That is the entry of an *inner* n-gram: a unigram, or any n-gram below the highest order. The
entries of the highest order, the *top*, end after the probability. No entry holds its last word,
which is found by following suffixes down to a unigram, nor its length, which its number tells.

The kernels here that take an n-gram's number work only for inner n-grams. An LM state never holds
any other.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.compiler.intrinsics import float_from_bits
from scfgjit.core.jit import inline
from scfgjit.core.structs import Struct, vector
from scfgjit.lm.slots import Slots

ROOT = 0  # the number of the empty n-gram; a failed look-up returns it too

# The flags in the lowest bits of an entry's links.
EXTENDS_RIGHT = 1  # the whole n-gram, and not just its suffix, can affect a later word's score
EXTENDS_LEFT = 2  # the n-gram is the suffix of a longer one
FLAG_BITS = 2

# The kinds of value in an entry, all in log10. The bonus is a rest cost: what the n-gram's words
# are expected to gain once their left context is known (see rest_costs.py).
PROBABILITY, BACKOFF, BONUS = range(3)
CODEBOOK_SIZE = 256  # the distinct values of each kind in a quantised model


class LanguageModels(Struct):
    """All the n-gram models of a translation model, which share one table of entries."""

    model_count: int
    ngram_count: int  # the total over all the models
    slots: Slots  # the perfect hash that finds an n-gram's number
    # At [word * model_count + model]: the number of the word's unigram, or of <unk>'s for an OOV.
    unigrams = vector(np.int32)
    entries = vector(np.uint8)  # with eight spare bytes at the end, as fields are read as int64
    codebook = vector(np.float32)  # [kind of value * CODEBOOK_SIZE + code]; empty unless quantised

    # The layout of the entries, which `tables.py` chooses to fit the number of n-grams.
    first_top_ngram: int  # the number of the first top n-gram; all before it are inner
    inner_entry_bytes: int  # the size of an inner entry
    top_entry_bytes: int  # the size of a top entry
    link_mask: int  # the bit mask for one n-gram number in the links
    suffix_shift: int  # the bit of the links at which the suffix's number starts
    values_offset: int  # the byte of an entry at which its values start
    value_bytes: int  # the size of a value: 4, or 1 if quantised
    # The byte of an entry at which its filter starts. If there is no room for filters, this and
    # the mask are 0, so that the flag EXTENDS_RIGHT is read as a filter of one bit.
    filter_offset: int
    filter_mask: int  # a word's bit in the filter is its unigram's number & filter_mask


@inline
def links_of(models: LanguageModels, ngram: int) -> int:
    """Return an n-gram's links. The bits above them belong to other fields, and must be masked."""
    return models.entries.int64_at(ngram * models.inner_entry_bytes)


@inline
def suffix_in(models: LanguageModels, links: int) -> int:
    """Return the number of the suffix that an entry's links name."""
    # `& 63` changes no value, but tells LLVM that the shift is within range.
    return links >> (models.suffix_shift & 63) & models.link_mask


@inline
def value_at(models: LanguageModels, offset: int, kind: int) -> float:
    """Return the PROBABILITY, BACKOFF or BONUS of the entry that starts at byte `offset`."""
    offset += models.values_offset
    if models.value_bytes == 1:
        return models.codebook[kind * CODEBOOK_SIZE + models.entries[offset + kind]]
    return float_from_bits(models.entries.int64_at(offset + 4 * kind))


@inline
def value_of(models: LanguageModels, ngram: int, kind: int) -> float:
    """Return an n-gram's PROBABILITY, BACKOFF or BONUS."""
    return value_at(models, ngram * models.inner_entry_bytes, kind)


@inline
def length_of(models: LanguageModels, ngram: int) -> int:
    """Return how many words an n-gram has, from the range in which its number lies."""
    levels = models.slots.levels
    # Shorter n-grams have lower numbers, and `levels[n].first` is the first number of length n. The
    # last level is left out, since the n-gram is not of the highest order.
    length = int(ngram != ROOT)
    for longer in range(2, len(levels) - 1):
        length += ngram >= levels[longer].first
    return length


@inline
def last_word(models: LanguageModels, ngram: int, length: int) -> int:
    """Return the last word of an n-gram of this length, as the number of its unigram."""
    while length > 1:
        ngram = suffix_in(models, links_of(models, ngram))
        length -= 1
    return ngram
