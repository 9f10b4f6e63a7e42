"""Numbering the n-grams of language models, in a trie of plain columns that is used for building.

`tables.py` packs this trie into the entries that the search reads. Every n-gram of every model
has a number, which is its slot in the perfect hash of `slots.py`. Number 0 (ROOT) is the empty
n-gram, and shorter n-grams come first. An n-gram's key is `context << 32 | word`, where `context`
is the number of the n-gram without its last word, and `word` is the number of that word's unigram.

A pruned model may list an n-gram without its context, or without its *suffix* (the n-gram without
its first word). Such an n-gram is an *orphan*. The missing n-grams are *filled in* with their
backed-off probability, which changes no score, so that every n-gram in the trie has its context and
its suffix.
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
from scfgjit.lm.slots import Slots, place_keys, slots_of

_MISSING_UNKNOWN = -100.0  # log10 p(<unk>) where a model has no <unk>, as in KenLM
# How many n-grams are handled at a time, so that temporary arrays stay in the processor's cache.
_CHUNK = 1 << 15


class Trie(Struct):
    """The n-grams of all the models, in columns by n-gram number. Unused numbers hold zeros."""

    slots: Slots  # the perfect hash from a key to its n-gram's number
    model_count: int
    unigrams = vector(np.int32)  # [word * model_count + model]: the number of the word's unigram
    keys = vector(np.int64)  # context << 32 | word
    suffix = vector(np.int32)  # the number of the n-gram without its first word
    probability = vector(np.float32)  # log10
    # Only for the *inner* n-grams: the unigrams, and all n-grams below the highest order.
    backoff = vector(np.float32)


class _NgramSet(NamedTuple):
    """Some n-grams of one model and one length, which are to be added to the trie."""

    model: int
    words: np.ndarray  # a row of word numbers for each n-gram
    probability: np.ndarray | None = None  # None for n-grams that are filled in
    backoff: np.ndarray | None = None  # None if all are 0


_SetsByLength = dict[int, list[_NgramSet]]


class _Unigrams(NamedTuple):
    """The unigrams of all the models, which are numbered in order and need no hash."""

    numbers: np.ndarray  # [word, model]; ROOT if the model lacks the word
    probability: np.ndarray  # by number
    backoff: np.ndarray  # by number


def chunks(numbers: range) -> Iterator[slice]:
    """Cut a range into slices that are small enough for the processor's cache."""
    return (slice(first, min(first + _CHUNK, numbers.stop)) for first in numbers[::_CHUNK])


def _number_unigrams(tables: Sequence[NgramTable], word_count: int) -> _Unigrams:
    """Number each model's unigrams in their given order, adding <unk> and <s> if missing."""
    numbers = np.zeros((word_count, len(tables)), np.int32)
    next_number = ROOT + 1
    for model, table in enumerate(tables):
        words = np.concatenate([[UNKNOWN], table[0].words[:, 0], [BEGIN]])
        first_occurrences = np.sort(np.unique(words, return_index=True)[1])
        words = words[first_occurrences]
        numbers[words, model] = next_number + np.arange(len(words))
        next_number += len(words)
    probability, backoff = np.zeros((2, next_number), np.float32)
    probability[numbers[UNKNOWN]] = _MISSING_UNKNOWN
    for model, table in enumerate(tables):
        # If a unigram is listed twice, the last one counts, as in KenLM.
        listed = numbers[table[0].words[:, 0], model]
        probability[listed] = table[0].probability
        backoff[listed] = table[0].backoff if len(table) > 1 else 0
    probability[numbers[BEGIN]] = 0
    return _Unigrams(numbers, probability, backoff)


def _find_extensions(trie: Trie, length: int, context: np.ndarray, word: np.ndarray) -> np.ndarray:
    """Return the number of each n-gram `context word` of this length, or ROOT if it is missing."""
    if length == 1:
        return word
    keys = context.astype(np.int64) << 32 | word
    numbers = slots_of(trie.slots, length, keys)
    is_found = (trie.keys.array[numbers] == keys) & (context != ROOT)
    return numbers * is_found  # ROOT is 0


def find_ngrams(trie: Trie, model: int, words: np.ndarray) -> np.ndarray:
    """Return the number of the n-gram in each row of `words`, or ROOT if the model lacks it."""
    unigrams = trie.unigrams.array[model :: trie.model_count]
    numbers = unigrams[words[:, 0]]
    for position in range(1, words.shape[1]):
        numbers = _find_extensions(trie, position + 1, numbers, unigrams[words[:, position]])
    return numbers


def _keys_of(trie: Trie, model: int, words: np.ndarray) -> np.ndarray:
    """Return the key of the n-gram in each row, or 0 if its context or its last word is missing."""
    context = find_ngrams(trie, model, words[:, :-1])
    word = find_ngrams(trie, model, words[:, -1:])
    return (context.astype(np.int64) << 32 | word) * (np.minimum(context, word) > ROOT)


def _insert_length(trie: Trie, length: int, ngram_sets: list[_NgramSet]) -> list[_NgramSet]:
    """Add the n-grams of one length, except for the orphans, which are returned."""
    all_chunks = []  # triples of an `_NgramSet`, a slice of its rows, and their slice of `all_keys`
    count = 0
    for ngrams in ngram_sets:
        for rows in chunks(range(len(ngrams.words))):
            all_chunks.append((ngrams, rows, slice(count + rows.start, count + rows.stop)))
        count += len(ngrams.words)
    all_keys = np.empty(count, np.int64)
    for ngrams, rows, key_rows in all_chunks:
        all_keys[key_rows] = _keys_of(trie, ngrams.model, ngrams.words[rows])
    place_keys(trie.slots, length, all_keys[all_keys != 0])

    orphans = []
    suffixes = trie.suffix.array
    # If an n-gram is listed twice, the first one counts, as in KenLM. So store them backwards.
    for ngrams, rows, key_rows in reversed(all_chunks):
        keys, words = all_keys[key_rows], ngrams.words[rows]
        context = keys >> 32
        last_word = keys.astype(np.int32)  # the low half of each key
        # An n-gram's suffix is its context's suffix, followed by its last word.
        suffix = _find_extensions(trie, length - 1, suffixes[context], last_word)
        kept: np.ndarray | slice = slice(None, None, -1)  # the rows to store, last first
        if not suffix.all():
            orphans.append(_NgramSet(ngrams.model, words[suffix == ROOT]))
            kept = np.flatnonzero(suffix)[::-1]
        numbers = slots_of(trie.slots, length, keys[kept])
        trie.keys[numbers] = keys[kept]
        suffixes[numbers] = suffix[kept]
        if ngrams.probability is None:  # filled-in n-grams get the backed-off probability
            probability = trie.backoff[context] + trie.probability[suffix]
        else:  # <s> is context only, whatever probability the file gives it
            probability = np.where(words[:, -1] == BEGIN, 0, ngrams.probability[rows])
        trie.probability[numbers] = probability[kept]
        if ngrams.backoff is not None:
            trie.backoff[numbers] = ngrams.backoff[rows][kept]
    return orphans


def _trie_of_unigrams(unigrams: _Unigrams, longer: _SetsByLength) -> Trie:
    """Return a trie that holds the unigrams, and has room for the longer n-grams."""
    unigram_count = len(unigrams.probability) - 1  # without ROOT
    longer_counts = [sum(len(ngrams.words) for ngrams in sets) for sets in longer.values()]
    require_room("n-grams", unigram_count + sum(longer_counts))
    slots = Slots.sized(unigram_count, longer_counts)
    require_room("n-grams", slots.inner_slot_count)
    trie = Trie(slots=slots, model_count=unigrams.numbers.shape[1], unigrams=unigrams.numbers)
    for column in trie.keys, trie.suffix, trie.probability:
        column.bind(np.zeros(slots.slot_count, column.dtype))
    trie.backoff.bind(np.zeros(slots.inner_slot_count, np.float32))
    numbers = np.arange(unigram_count + 1)
    trie.keys[numbers] = numbers  # the context is ROOT, and the word is the unigram itself
    trie.probability[numbers] = unigrams.probability
    trie.backoff[numbers] = unigrams.backoff
    return trie


def _missing_contexts_and_suffixes(trie: Trie, orphans: list[_NgramSet]) -> list[_NgramSet]:
    """Return the distinct contexts and suffixes of these n-grams that the trie lacks."""
    missing = []
    for model in sorted({ngrams.model for ngrams in orphans}):
        parts = [
            part[find_ngrams(trie, model, part) == ROOT]
            for ngrams in orphans
            if ngrams.model == model
            for part in (ngrams.words[:, 1:], ngrams.words[:, :-1])
        ]
        words = np.concatenate(parts)
        words = words[np.lexsort(words.T)]
        differs_from_previous = np.diff(words, axis=0, prepend=-1).any(axis=1)
        missing.append(_NgramSet(model, words[differs_from_previous]))
    return missing


def _fill_in_missing(trie: Trie, longer: _SetsByLength, orphans: _SetsByLength) -> None:
    """Add to `longer` the contexts and suffixes that the orphans lack, recursively."""
    missing: list[_NgramSet] = []
    for length in range(trie.slots.order, 2, -1):
        missing = _missing_contexts_and_suffixes(trie, orphans[length] + missing)
        longer[length - 1] += missing


def build_trie(tables: Sequence[NgramTable], word_count: int) -> Trie:
    """Build one trie from the n-gram tables of several models over `word_count` words."""
    unigrams = _number_unigrams(tables, word_count)
    longer: _SetsByLength = {}  # the n-grams of two or more words
    for model, table in enumerate(tables):
        for length, ngrams in enumerate(table[1:], 2):
            words, probability, backoff = map(np.asarray, ngrams)
            is_highest_order = length == len(table)
            ngram_set = _NgramSet(model, words, probability, None if is_highest_order else backoff)
            longer.setdefault(length, []).append(ngram_set)

    trie = _trie_of_unigrams(unigrams, longer)
    orphans = {length: _insert_length(trie, length, sets) for length, sets in longer.items()}
    if any(orphans.values()):  # a perfect hash cannot take more keys later, so start again
        _fill_in_missing(trie, longer, orphans)
        trie = _trie_of_unigrams(unigrams, longer)
        for length, sets in longer.items():
            _insert_length(trie, length, sets)

    # A word that a model lacks is scored as its <unk>.
    numbers = trie.unigrams.array.reshape(-1, trie.model_count)
    numbers[:] = np.where(numbers == ROOT, numbers[UNKNOWN], numbers)
    return trie
