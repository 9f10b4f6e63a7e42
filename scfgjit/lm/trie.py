"""Language models as one trie of n-grams, in the plain columns that building works on.

Every n-gram of every model has a number, and the key `pair(context, word)`: the numbers of
the n-gram without its last word and of that word's unigram. Number 0 is the empty n-gram, and
shorter n-grams come first. Missing prefixes and suffixes are filled in with their backed-off
probability, so both links of an n-gram always exist.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from scfgjit.core.limits import require_room
from scfgjit.core.ngram_table import NgramTable
from scfgjit.core.structs import Struct, vector
from scfgjit.core.vocabulary import BEGIN, UNKNOWN
from scfgjit.lm.entries import ROOT
from scfgjit.lm.slots import Slots, place, slots_of

MISSING_UNKNOWN = -100.0  # log10 p(<unk>) where a model has no <unk>, as in KenLM

_CHUNK = 1 << 15  # rows; the temporary arrays stay in the processor's cache


class Trie(Struct):
    """A spare slot holds zeros. The *inner* n-grams are the unigrams and all but the longest."""

    slots: Slots
    count: int
    unigrams = vector(np.int32)  # [word * count + model]
    keys = vector(np.int64)
    suffix = vector(np.int32)  # the n-gram without its first word
    probability = vector(np.float32)
    backoff = vector(np.float32)  # of inner n-grams


class _Rows(NamedTuple):
    model: int
    words: np.ndarray
    probability: np.ndarray | None = None  # None if they are filled in
    backoff: np.ndarray | None = None


_Levels = dict[int, list[_Rows]]  # by length


def chunks(span: range) -> Iterator[slice]:
    return (slice(first, min(first + _CHUNK, span.stop)) for first in span[::_CHUNK])


def _unigram_columns(tables: Sequence[NgramTable], word_count: int) -> tuple[np.ndarray, ...]:
    """Per word and model its number, or ROOT; and per number a probability and a backoff."""
    numbers, size = np.zeros((word_count, len(tables)), np.int32), 1
    for model, table in enumerate(tables):
        words = np.concatenate([[UNKNOWN], table[0].words[:, 0], [BEGIN]])
        words = words[np.sort(np.unique(words, return_index=True)[1])]
        numbers[words, model] = size + np.arange(len(words))
        size += len(words)
    probability, backoff = np.zeros((2, size), np.float32)
    probability[numbers[UNKNOWN]] = MISSING_UNKNOWN
    for model, table in enumerate(tables):
        listed = numbers[table[0].words[:, 0], model]  # as in KenLM, the last of a repeat counts
        probability[listed] = table[0].probability
        backoff[listed] = table[0].backoff if len(table) > 1 else 0
    probability[numbers[BEGIN]] = 0
    return numbers, probability, backoff


def _extended(trie: Trie, length: int, context: np.ndarray, word: np.ndarray) -> np.ndarray:
    """The numbers of the n-grams `context word` of this length, or ROOT."""
    if length == 1:
        return word
    keys = context.astype(np.int64) << 32 | word
    numbers = slots_of(trie.slots, length, keys)
    return numbers * ((trie.keys.array[numbers] == keys) & (context != ROOT))


def numbers_of(trie: Trie, model: int, words: np.ndarray) -> np.ndarray:
    """Per row of words, the number of that n-gram, or ROOT."""
    unigrams = trie.unigrams.array[model :: trie.count]
    numbers = unigrams[words[:, 0]]
    for at in range(1, words.shape[1]):
        numbers = _extended(trie, at + 1, numbers, unigrams[words[:, at]])
    return numbers


def _insert(trie: Trie, length: int, sources: list[_Rows]) -> list[_Rows]:
    """Add all n-grams of one length. Return those whose context or suffix is missing."""
    pieces, count = [], 0
    for source in sources:
        for rows in chunks(range(len(source.words))):
            pieces.append((source, rows, slice(count + rows.start, count + rows.stop)))
        count += len(source.words)
    all_keys = np.empty(count, np.int64)
    for source, rows, own in pieces:
        words = source.words[rows]
        context, word = (numbers_of(trie, source.model, part) for part in np.hsplit(words, [-1]))
        all_keys[own] = (context.astype(np.int64) << 32 | word) * (np.minimum(context, word) > ROOT)
    place(trie.slots, length, all_keys[all_keys != 0])

    broken, suffixes = [], trie.suffix.array
    # The last store wins. As in KenLM, that is the first of a repeat.
    for source, rows, own in reversed(pieces):
        keys, words = all_keys[own], source.words[rows]
        context = keys >> 32
        suffix = _extended(trie, length - 1, suffixes[context], keys.astype(np.int32))
        kept: np.ndarray | slice = slice(None, None, -1)
        if not suffix.all():
            broken.append(_Rows(source.model, words[suffix == ROOT]))
            kept = np.flatnonzero(suffix)[::-1]
        numbers = slots_of(trie.slots, length, keys[kept])
        trie.keys[numbers], suffixes[numbers] = keys[kept], suffix[kept]
        if source.probability is None:
            probability = trie.backoff[context] + trie.probability[suffix]
        else:  # <s> is context only, whatever probability the file gives it
            probability = np.where(words[:, -1] == BEGIN, 0, source.probability[rows])
        trie.probability[numbers] = probability[kept]
        if source.backoff is not None:
            trie.backoff[numbers] = source.backoff[rows][kept]
    return broken


def _empty_trie(unigram_columns: tuple[np.ndarray, ...], sources: _Levels) -> Trie:
    counts = [sum(len(rows.words) for rows in level) for level in sources.values()]
    unigrams, probability, backoff = unigram_columns
    require_room("n-grams", len(probability) - 1 + sum(counts))
    slots = Slots.sized(len(probability) - 1, counts)
    size, inner = slots.span(slots.order).stop, slots.span(max(slots.order - 1, 1)).stop
    require_room("n-grams", inner)
    trie = Trie(slots=slots, count=unigrams.shape[1], unigrams=unigrams)
    for column in trie.keys, trie.suffix, trie.probability:
        column.bind(np.zeros(size, column.dtype))
    trie.backoff.bind(np.zeros(inner, np.float32))
    numbers = np.arange(len(probability))
    trie.keys[numbers], trie.probability[numbers] = numbers, probability
    trie.backoff[numbers] = backoff
    return trie


def _missing_parts(trie: Trie, broken: list[_Rows]) -> list[_Rows]:
    """The distinct contexts and suffixes of these n-grams that the trie lacks."""
    missing = []
    for model in sorted({rows.model for rows in broken}):
        parts = [
            part[numbers_of(trie, model, part) == ROOT]
            for rows in broken
            if rows.model == model
            for part in (rows.words[:, 1:], rows.words[:, :-1])
        ]
        words = np.concatenate(parts)
        words = words[np.lexsort(words.T)]
        missing.append(_Rows(model, words[np.diff(words, axis=0, prepend=-1).any(axis=1)]))
    return missing


def _add_missing(trie: Trie, sources: _Levels, broken: _Levels) -> None:
    missing: list[_Rows] = []
    for length in range(trie.slots.order, 2, -1):
        missing = _missing_parts(trie, broken[length] + missing)
        sources[length - 1] += missing


def build_trie(tables: Sequence[NgramTable], word_count: int) -> Trie:
    unigram_columns = _unigram_columns(tables, word_count)
    sources: _Levels = {}
    for model, table in enumerate(tables):
        for length, ngrams in enumerate(table[1:], 2):
            words, probability, backoff = map(np.asarray, ngrams)
            rows = _Rows(model, words, probability, backoff if length < len(table) else None)
            sources.setdefault(length, []).append(rows)
    trie = _empty_trie(unigram_columns, sources)
    broken = {length: _insert(trie, length, level) for length, level in sources.items()}
    if any(broken.values()):  # a perfect hash takes no key later, so start again
        _add_missing(trie, sources, broken)
        trie = _empty_trie(unigram_columns, sources)
        for length, level in sources.items():
            _insert(trie, length, level)
    unigrams = trie.unigrams.array.reshape(-1, trie.count)
    unigrams[:] = np.where(unigrams == ROOT, unigrams[UNKNOWN], unigrams)
    return trie
