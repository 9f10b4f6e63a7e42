"""Packing n-gram tables into `LanguageModels`, quantising those, and listing their n-grams again.

An n-gram table is the content of an ARPA file as arrays. `entries.py` describes the packed form:
a record of a few bytes for each n-gram, called its *entry*. An *inner* n-gram, which is a unigram
or any n-gram below the highest order, has these fields:

- *links*: two flags, and the numbers of its context (the n-gram without its last word) and of its
  suffix (the n-gram without its first word);
- three *values*: probability, backoff and bonus (a rest cost; see `rest_costs.py`);
- a Bloom *filter* of the words that continue it.

A *top* n-gram, of the highest order, has only links and a probability. This module chooses the
widths of the fields, and reads and writes them for a *chunk* (a slice of n-gram numbers) at a time.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from scfgjit.core.jit import call_in_runs, entry
from scfgjit.core.keys import LOW_HALF
from scfgjit.core.ngram_table import Ngrams, NgramTable
from scfgjit.core.structs import NONE, Struct, record, vector
from scfgjit.core.vocabulary import UNKNOWN
from scfgjit.lm.entries import (
    BACKOFF,
    BONUS,
    CODEBOOK_SIZE,
    EXTENDS_LEFT,
    EXTENDS_RIGHT,
    FLAG_BITS,
    PROBABILITY,
    ROOT,
    LanguageModels,
)
from scfgjit.lm.rest_costs import estimate_bonuses
from scfgjit.lm.slots import Slots
from scfgjit.lm.trie import Trie, build_trie, chunks

# An entry's fields are numbered in order: _LINKS, PROBABILITY, BACKOFF, BONUS, _FILTER. The three
# values are 0, 1 and 2 in `entries.py`, so the links are -1.
_LINKS = -1
_FILTER = 3

# The budget in bytes per n-gram, by the bytes of one value: 4 if exact, 1 if quantised.
# The filters get what the other fields leave.
_BYTES_PER_NGRAM = {4: 22, 1: 10}
_SMALL_MODEL = 1 << 20  # bytes: the least budget, so that a small model gets the widest filters
_SPARE_BYTES = 8  # after the last entry, since fields are read as int64
_FINEST_STEP = 2.0**-10  # in log10, between two quantised values


class _Extensions(Struct):
    """The input and the output of `_mark_extensions`."""

    trie: Trie
    # Per inner n-gram: a 32-bit Bloom filter of the words that continue it, and its flags.
    inner = vector(record(next_words="u4", flags="u4"))


@entry
def _mark_extensions(extensions: _Extensions, first: int, end: int) -> None:
    """Record each n-gram in its context's filter and in its suffix's flags.

    `first` and `end` count from the last n-gram down, so that an n-gram's flags are complete
    before it passes them on.
    """
    trie, inner = extensions.trie, extensions.inner
    for from_last in range(first, end):
        ngram = len(trie.keys) - 1 - from_last
        key = trie.keys[ngram]
        suffix_flags = EXTENDS_LEFT
        # A key is `context << 32 | last word`, and the word's low five bits pick its filter bit.
        inner[key >> 32].next_words |= 1 << (key & 31)
        if ngram < len(inner):  # an inner n-gram
            if inner[ngram].next_words != 0 or trie.backoff[ngram] != 0:
                inner[ngram].flags |= EXTENDS_RIGHT
            suffix_flags |= inner[ngram].flags
        inner[trie.suffix[ngram]].flags |= suffix_flags


def _allocate(
    slots: Slots, unigrams: np.ndarray, model_count: int, ngram_count: int, value_bytes: int
) -> LanguageModels:
    """Choose the layout of the entries, and return models whose entries are all zero."""
    inner_count = slots.inner_slot_count
    top_count = slots.slot_count - inner_count
    link_bits = (inner_count - 1).bit_length()  # contexts and suffixes are always inner
    values_at = (FLAG_BITS + 2 * link_bits + 7) // 8  # the size of the links, in whole bytes
    top_bytes = values_at + value_bytes
    filter_at = values_at + 3 * value_bytes

    size_without_filters = inner_count * filter_at + top_count * top_bytes + _SPARE_BYTES
    index_size = slots.pilots.array.nbytes + slots.levels.array.nbytes + unigrams.nbytes
    budget = max(_BYTES_PER_NGRAM[value_bytes] * ngram_count, _SMALL_MODEL)
    room_for_filters = budget - size_without_filters - index_size
    filter_bytes = next(
        (width for width in (4, 2, 1) if inner_count * width <= room_for_filters), 0
    )
    return LanguageModels(
        model_count=model_count,
        ngram_count=ngram_count,
        slots=slots,
        unigrams=unigrams,
        entries=np.zeros(size_without_filters + inner_count * filter_bytes, np.uint8),
        first_top_ngram=inner_count,
        inner_entry_bytes=filter_at + filter_bytes,
        top_entry_bytes=top_bytes,
        link_mask=(1 << link_bits) - 1,
        suffix_shift=FLAG_BITS + link_bits,
        values_offset=values_at,
        value_bytes=value_bytes,
        filter_offset=filter_at if filter_bytes else 0,
        filter_mask=max(8 * filter_bytes - 1, 0),
    )


def _chunks_with(models: LanguageModels, field: int) -> Iterator[slice]:
    """Yield chunks of the n-grams whose entries have this field. Each is all inner or all top."""
    yield from chunks(range(models.first_top_ngram))
    if field <= PROBABILITY:  # top entries have only _LINKS and PROBABILITY
        yield from chunks(range(models.first_top_ngram, models.slots.slot_count))


def _field_bytes(models: LanguageModels, field: int, chunk: slice) -> np.ndarray:
    """Return a view of a field's bytes, with a row for each n-gram of the chunk."""
    is_inner = chunk.start < models.first_top_ngram
    width = models.inner_entry_bytes if is_inner else models.top_entry_bytes
    # Count from the first top entry: forwards for a top chunk, and backwards for an inner one.
    first_top_byte = models.first_top_ngram * models.inner_entry_bytes
    start = first_top_byte + (chunk.start - models.first_top_ngram) * width
    end = start + (chunk.stop - chunk.start) * width
    entries = models.entries.array[start:end].reshape(-1, width)
    # The byte at which each field starts, and then the entry's end. _LINKS is -1, hence `+ 1`.
    borders = [0, *(models.values_offset + n * models.value_bytes for n in range(4)), width]
    return entries[:, borders[field + 1] : borders[field + 2]]


def _write_field(models: LanguageModels, field: int, chunk: slice, values: np.ndarray) -> None:
    """Store the low bytes of each value in a field. A filter is passed as 32 bits."""
    destination = _field_bytes(models, field, chunk)
    width = destination.shape[1]
    if field == _FILTER:  # OR the halves of the filter together until it fits the field
        if width < 4:
            values = values | values >> 16
        if width < 2:
            values = values | values >> 8
    destination[:] = np.ascontiguousarray(values)[:, None].view(np.uint8)[:, :width]


def _read_field(models: LanguageModels, field: int, chunk: slice) -> np.ndarray:
    """Return links or filters as int64, and values, even quantised ones, as float32."""
    stored = _field_bytes(models, field, chunk)
    if field in (_LINKS, _FILTER):
        padded = np.zeros((len(stored), 8), np.uint8)
        padded[:, : stored.shape[1]] = stored
        return padded.view(np.int64)[:, 0]
    if models.value_bytes == 1:
        return models.codebook.array[field * CODEBOOK_SIZE :][stored[:, 0]]
    return stored.copy().view(np.float32)[:, 0]


def build_models(tables: Sequence[NgramTable], word_count: int) -> LanguageModels:
    """Pack one n-gram table for each language model, with exact values.

    The tables are only read, a chunk at a time, so they may be mapped files.
    """
    if not tables:
        return LanguageModels()
    trie = build_trie(tables, word_count)
    bonus = estimate_bonuses(trie)
    extensions = _Extensions(trie=trie)
    extensions.inner.bind(np.zeros(len(bonus), extensions.inner.dtype))
    call_in_runs(_mark_extensions, extensions, len(trie.keys))

    ngram_count = int(np.count_nonzero(trie.keys.array))
    models = _allocate(trie.slots, trie.unigrams.array, len(tables), ngram_count, value_bytes=4)
    for chunk in _chunks_with(models, _LINKS):
        suffix = trie.suffix[chunk].astype(np.int64)
        context = trie.keys[chunk] >> 32
        links = suffix << models.suffix_shift | context << FLAG_BITS
        if chunk.start < models.first_top_ngram:
            links |= extensions.inner[chunk]["flags"]
            _write_field(models, BACKOFF, chunk, trie.backoff[chunk])
            _write_field(models, BONUS, chunk, bonus[chunk])
            _write_field(models, _FILTER, chunk, extensions.inner[chunk]["next_words"])
        _write_field(models, _LINKS, chunk, links)
        _write_field(models, PROBABILITY, chunk, trie.probability[chunk])
    return models


def _codebook(models: LanguageModels, field: int) -> np.ndarray:
    """Return the sorted values to which a field is rounded.

    They are multiples of one step, so that 0 stays 0. The step is the finest one at which the
    multiples that occur fit in the codebook.
    """
    step = _FINEST_STEP
    distinct_values = np.zeros(1)
    for chunk in _chunks_with(models, field):
        values = _read_field(models, field, chunk).astype(np.float64)
        distinct_values = np.union1d(distinct_values, np.round(values / step))
    distinct_values *= step
    while len(multiples := np.unique(np.round(distinct_values / step))) > CODEBOOK_SIZE:
        step *= 1.05
    return np.pad(multiples * step, (0, CODEBOOK_SIZE - len(multiples)), "edge")


def quantize_models(models: LanguageModels) -> LanguageModels:
    """Return the models with one byte for each value.

    The n-grams keep their numbers, so LM states stay valid, but scores must be computed again.
    """
    if models.model_count == 0 or models.value_bytes == 1:
        return models
    slots = models.slots.without_filters()
    quantized = _allocate(
        slots, models.unigrams.array, models.model_count, models.ngram_count, value_bytes=1
    )
    for chunk in _chunks_with(models, _LINKS):
        _write_field(quantized, _LINKS, chunk, _read_field(models, _LINKS, chunk))

    codebooks = [_codebook(models, field) for field in (PROBABILITY, BACKOFF, BONUS)]
    quantized.codebook.bind(np.concatenate(codebooks))
    for field, codebook in enumerate(codebooks):
        midpoints = (codebook[1:] + codebook[:-1]) / 2
        for chunk in _chunks_with(models, field):
            codes = np.searchsorted(midpoints, _read_field(models, field, chunk))
            _write_field(quantized, field, chunk, codes)

    # Multiplying by this repeats a narrow filter until it has the 32 bits that are written.
    filter_bits = models.filter_mask + 1
    repeater = LOW_HALF // ((1 << filter_bits) - 1)
    for chunk in _chunks_with(models, _FILTER):
        if models.filter_offset:
            next_words = _read_field(models, _FILTER, chunk)
        else:  # without a filter, any word may follow
            next_words = np.ones(1, np.int64)  # one set bit, which `repeater` turns into 32
        _write_field(quantized, _FILTER, chunk, next_words * repeater)
    return quantized


def _read_whole_field(models: LanguageModels, field: int) -> np.ndarray:
    parts = [_read_field(models, field, chunk) for chunk in _chunks_with(models, field)]
    return np.concatenate(parts)


def _unigram_words(models: LanguageModels, model: int, is_alias: np.ndarray | None) -> np.ndarray:
    """Return, by n-gram number, the word of each of one model's unigrams, and NONE elsewhere."""
    unigrams = models.unigrams.array[model :: models.model_count]
    words = np.full(models.slots.slot_count, NONE, np.int32)
    words[unigrams] = np.arange(len(unigrams))
    if is_alias is not None:
        preferred_words = np.flatnonzero(~is_alias[: len(unigrams)])
        words[unigrams[preferred_words]] = preferred_words
    words[unigrams[UNKNOWN]] = UNKNOWN
    words[ROOT] = NONE
    return words


def list_ngrams(
    models: LanguageModels, model: int, is_alias: np.ndarray | None = None
) -> NgramTable:
    """Return one of the models as an n-gram table again, for export.

    The contexts and suffixes that `trie.py` added to a pruned model are listed too; they change no
    score. Several words may share a unigram, as in a class-based LM. `is_alias` is a mask over the
    words, and the table then names such a unigram by a word for which it is false.
    """
    links = _read_whole_field(models, _LINKS)
    probability = _read_whole_field(models, PROBABILITY)
    backoff = _read_whole_field(models, BACKOFF)
    backoff = np.pad(backoff, (0, len(links) - len(backoff)))
    context = (links >> FLAG_BITS & models.link_mask).astype(np.int32)
    last_word = _unigram_words(models, model, is_alias)  # stays NONE for other models' n-grams

    table = []
    for length in range(1, models.slots.order + 1):
        span = models.slots.span(length)
        numbers = np.arange(span.start, span.stop)
        if length > 1:  # an n-gram ends in the same word as its suffix
            last_word[numbers] = last_word[links[numbers] >> models.suffix_shift]
        numbers = numbers[last_word[numbers] != NONE]
        if len(numbers) == 0:
            break
        # Backoffs can lift a filled-in n-gram's log probability above 0, which no reader accepts.
        numbers = numbers[probability[numbers] <= 0]
        words = np.empty((len(numbers), length), np.int32)
        prefixes = numbers
        for position in reversed(range(length)):
            words[:, position] = last_word[prefixes]
            prefixes = context[prefixes]
        if length > 1:  # n-gram numbers are in hash order, and sorted files compress better
            order = np.lexsort(words.T[::-1])
            words, numbers = words[order], numbers[order]
        table.append(Ngrams(words, probability[numbers], backoff[numbers]))
    # The backoffs of a table's highest order are ignored, so an empty order is added to keep them.
    if table[-1].backoff.any():
        table.append(Ngrams.empty(len(table) + 1))
    return table
