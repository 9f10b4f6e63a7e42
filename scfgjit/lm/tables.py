"""Tables of n-grams to the entries of `LanguageModels`, exact or quantised, and back."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from scfgjit.core.jit import entry, in_runs
from scfgjit.core.keys import LOW_HALF
from scfgjit.core.ngram_table import Ngrams, NgramTable
from scfgjit.core.structs import NONE, Struct, record, vector
from scfgjit.core.vocabulary import UNKNOWN
from scfgjit.lm.entries import (
    BACKOFF,
    BONUS,
    CODES,
    EXTENDS_LEFT,
    EXTENDS_RIGHT,
    FLAG_BITS,
    PROBABILITY,
    ROOT,
    LanguageModels,
)
from scfgjit.lm.rest_costs import estimate_bonuses
from scfgjit.lm.trie import Trie, build_trie, chunks

_LINKS, _FILTER = -1, 3  # the fields around the three values
_MOST_BYTES = {4: 22, 1: 10}  # an n-gram, by the bytes of a value; the filter gets what is left
_SMALL_MODEL = 1 << 20  # bytes; up to here it keeps the widest filter anyway
_FINEST_STEP = 2.0**-10


class _Marks(Struct):
    trie: Trie
    inner = vector(record(next_words="u4", flags="u4"))


@entry
def _mark_extensions(marks: _Marks, first: int, end: int) -> None:
    """Counts from the last number down, since an n-gram comes after its context and its suffix."""
    trie, inner = marks.trie, marks.inner
    for done in range(first, end):
        ngram = len(trie.keys) - 1 - done
        key, flags = trie.keys[ngram], EXTENDS_LEFT
        inner[key >> 32].next_words |= 1 << (key & 31)
        if ngram < len(inner):
            if inner[ngram].next_words != 0 or trie.backoff[ngram] != 0:
                inner[ngram].flags |= EXTENDS_RIGHT
            flags |= inner[ngram].flags
        inner[trie.suffix[ngram]].flags |= flags


def _blank(like: Trie | LanguageModels, ngram_count: int, value_bytes: int) -> LanguageModels:
    """With room for the same n-grams."""
    slots = like.slots.without_filters() if value_bytes == 1 else like.slots
    unigrams = like.unigrams.array
    size, inner = slots.span(slots.order).stop, slots.span(max(slots.order - 1, 1)).stop
    link_bits = (inner - 1).bit_length()
    values_at = (FLAG_BITS + 2 * link_bits + 7) // 8
    top_bytes, filter_at = values_at + value_bytes, values_at + 3 * value_bytes
    used = inner * filter_at + (size - inner) * top_bytes + 8
    room = max(_MOST_BYTES[value_bytes] * ngram_count, _SMALL_MODEL)
    room -= used + slots.pilots.array.nbytes + slots.levels.array.nbytes + unigrams.nbytes
    filter_bytes = next((width for width in (4, 2, 1) if inner * width <= room), 0)
    return LanguageModels(
        count=like.count,
        ngram_count=ngram_count,
        slots=slots,
        unigrams=unigrams,
        entries=np.zeros(used + inner * filter_bytes, np.uint8),
        first_top=inner,
        inner_bytes=filter_at + filter_bytes,
        top_bytes=top_bytes,
        link_mask=(1 << link_bits) - 1,
        suffix_shift=FLAG_BITS + link_bits,
        values_at=values_at,
        value_bytes=value_bytes,
        filter_at=filter_at if filter_bytes else 0,
        filter_mask=max(8 * filter_bytes - 1, 0),
    )


def _runs(models: LanguageModels, field: int) -> Iterator[slice]:
    """Of the numbers whose entries have this field. No run holds both sizes of entry."""
    yield from chunks(range(models.first_top))
    if field <= PROBABILITY:
        yield from chunks(range(models.first_top, models.slots.span(models.slots.order).stop))


def _bytes_of(models: LanguageModels, field: int, run: slice) -> np.ndarray:
    """A view with a row for each number."""
    width = models.inner_bytes if run.start < models.first_top else models.top_bytes
    start = models.first_top * models.inner_bytes + (run.start - models.first_top) * width
    rows = models.entries.array[start : start + (run.stop - run.start) * width].reshape(-1, width)
    borders = [0, *(models.values_at + n * models.value_bytes for n in range(4)), width]
    return rows[:, borders[field + 1] : borders[field + 2]]


def _store(models: LanguageModels, field: int, run: slice, values: np.ndarray) -> None:
    place = _bytes_of(models, field, run)
    if field == _FILTER:  # fold the bytes that have no room onto the others
        for half in (16, 8)[: (4 // max(place.shape[1], 1)) // 2]:
            values = values | values >> half
    place[:] = np.ascontiguousarray(values)[:, None].view(np.uint8)[:, : place.shape[1]]


def _load(models: LanguageModels, field: int, run: slice) -> np.ndarray:
    stored = _bytes_of(models, field, run)
    if field in (_LINKS, _FILTER):
        padded = np.zeros((len(stored), 8), np.uint8)
        padded[:, : stored.shape[1]] = stored
        return padded.view(np.int64)[:, 0]
    if models.value_bytes == 1:
        return models.codebook.array[field * CODES :][stored[:, 0]]
    return stored.copy().view(np.float32)[:, 0]


def build_models(tables: Sequence[NgramTable], word_count: int) -> LanguageModels:
    """The tables are only read, a chunk at a time, so they may be mapped files."""
    if not tables:
        return LanguageModels()
    trie = build_trie(tables, word_count)
    bonus, marks = estimate_bonuses(trie), _Marks(trie=trie)
    marks.inner.bind(np.zeros(len(bonus), marks.inner.dtype))
    in_runs(_mark_extensions, marks, len(trie.keys))
    models = _blank(trie, int(np.count_nonzero(trie.keys.array)), 4)
    for run in _runs(models, _LINKS):
        suffix = trie.suffix[run].astype(np.int64)
        links = suffix << models.suffix_shift | trie.keys[run] >> 32 << FLAG_BITS
        if run.start < models.first_top:
            links |= marks.inner[run]["flags"]
            _store(models, BACKOFF, run, trie.backoff[run])
            _store(models, BONUS, run, bonus[run])
            _store(models, _FILTER, run, marks.inner[run]["next_words"])
        _store(models, _LINKS, run, links)
        _store(models, PROBABILITY, run, trie.probability[run])
    return models


def _codebook(models: LanguageModels, field: int) -> np.ndarray:
    """The multiples in use of the finest step that needs few enough. So 0 stays 0."""
    seen, step = np.zeros(1), _FINEST_STEP
    for run in _runs(models, field):
        seen = np.union1d(seen, np.round(_load(models, field, run).astype(np.float64) / step))
    seen *= step
    while len(multiples := np.unique(np.round(seen / step))) > CODES:
        step *= 1.05
    return np.pad(multiples * step, (0, CODES - len(multiples)), "edge")


def quantized(models: LanguageModels) -> LanguageModels:
    """With a byte for each value. Carries stay valid, but scores must be worked out again."""
    if models.count == 0 or models.value_bytes == 1:
        return models
    small = _blank(models, models.ngram_count, 1)
    for run in _runs(models, _LINKS):
        _store(small, _LINKS, run, _load(models, _LINKS, run))
    codebooks = [_codebook(models, field) for field in (PROBABILITY, BACKOFF, BONUS)]
    small.codebook.bind(np.concatenate(codebooks))
    for field, codebook in enumerate(codebooks):
        borders = (codebook[1:] + codebook[:-1]) / 2
        for run in _runs(models, field):
            _store(small, field, run, np.searchsorted(borders, _load(models, field, run)))
    width = models.filter_mask + 1
    for run in _runs(models, _FILTER):
        next_words = _load(models, _FILTER, run) if models.filter_at else np.ones(1, np.int64)
        _store(small, _FILTER, run, next_words * (LOW_HALF // ((1 << width) - 1)))  # repeated
    return small


def list_ngrams(
    models: LanguageModels, model: int, is_alias: np.ndarray | None = None
) -> NgramTable:
    """One model as a table again. Filled-in n-grams are listed too; they change no score.

    Of words that it sees as one, it lists one that `is_alias` does not mark.
    """
    links, probability, backoff = (
        np.concatenate([_load(models, field, run) for run in _runs(models, field)])
        for field in (_LINKS, PROBABILITY, BACKOFF)
    )
    backoff = np.pad(backoff, (0, len(links) - len(backoff)))
    context = (links >> FLAG_BITS & models.link_mask).astype(np.int32)
    unigrams = models.unigrams.array[model :: models.count]
    last_word = np.full(len(links), NONE, np.int32)
    last_word[unigrams] = np.arange(len(unigrams))
    if is_alias is not None:
        own = np.flatnonzero(~is_alias[: len(unigrams)])
        last_word[unigrams[own]] = own
    last_word[unigrams[UNKNOWN]], last_word[ROOT] = UNKNOWN, NONE
    table = []
    for length in range(1, models.slots.order + 1):
        rows = np.arange((span := models.slots.span(length)).start, span.stop)
        if length > 1:
            last_word[rows] = last_word[links[rows] >> models.suffix_shift]
        if len(rows := rows[last_word[rows] != NONE]) == 0:
            break
        # Backoffs can lift a filled-in n-gram above 0, which no reader accepts.
        rows = rows[probability[rows] <= 0]
        words, prefixes = np.empty((len(rows), length), np.int32), rows
        for at in reversed(range(length)):
            words[:, at], prefixes = last_word[prefixes], context[prefixes]
        if length > 1:  # slots have no order, and sorted files compress better
            order = np.lexsort(words.T[::-1])
            words, rows = words[order], rows[order]
        table.append(Ngrams(words, probability[rows], backoff[rows]))
    if table[-1].backoff.any():  # the highest order's backoffs would be ignored
        table.append(Ngrams.none(len(table) + 1))
    return table
