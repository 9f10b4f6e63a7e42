"""Language models as one trie of n-grams.

Every n-gram of every model has a number, and the key `pair(context, word)`: the numbers of
the n-gram without its last word and of that word's unigram. Number 0 is the empty n-gram.
Missing prefixes and suffixes are filled in with their backed-off probability, so both links
of an n-gram always exist.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.keys import LOW_HALF, KeyTable, add, find, pair
from scfgjit.core.ngram_table import Ngrams, NgramTable
from scfgjit.core.structs import NONE, Struct, record, vector
from scfgjit.core.vocabulary import BEGIN, UNKNOWN

ROOT = 0
MISSING_UNKNOWN = -100.0  # log10 p(<unk>) where a model has no <unk>, as in KenLM

NGRAM = record(
    probability="f4",
    backoff="f4",
    bonus="f4",  # what the n-gram's words are expected to gain once their left context is known
    suffix="i4",  # the n-gram without its first word
    next_words="u4",  # a Bloom filter of the words that continue it
    length="u1",
    extends_left="u1",  # it is the suffix of a longer n-gram
    extends_right="u1",  # the score of some later word depends on all of it
    spare="u1",  # set to 0, as padding would carry stray memory into compiled models
)


class LanguageModels(Struct):
    count: int
    trie: KeyTable
    ngrams = vector(NGRAM)
    unigrams = vector(np.int32)  # [word * count + model]; <unk>'s for a word the model lacks


class _Batch(Struct):
    models: LanguageModels
    model: int
    order: int
    words = vector(np.int32)
    probability = vector(np.float32)
    backoff = vector(np.float32)
    missing = vector(np.int32, 256)
    done: int


@inline
def word_bit(unigram: int) -> int:
    return 1 << (unigram & 31)


@kernel
def _create(models: LanguageModels, context: int, word: int, suffix: int) -> int:
    models.ngrams.resize(len(models.trie.keys) + 1)
    number = add(models.trie, pair(context, word))
    ngram = models.ngrams[number]
    ngram.probability = ngram.backoff = ngram.bonus = 0.0
    ngram.next_words = ngram.length = ngram.extends_left = ngram.extends_right = ngram.spare = 0
    ngram.suffix = suffix
    if number != ROOT:
        ngram.probability = models.ngrams[context].backoff + models.ngrams[suffix].probability
        ngram.length = models.ngrams[context].length + 1
        models.ngrams[context].next_words |= word_bit(word)
    return number


@kernel
def _continuation(batch: _Batch, context: int, word: int) -> int:
    """The n-gram `context word`, created with the suffixes that it lacks."""
    models = batch.models
    batch.missing.resize(0)
    found = word
    while context != ROOT:
        number = find(models.trie, pair(context, word))
        if number != NONE:
            found = number
            break
        batch.missing.append(context)
        context = models.ngrams[context].suffix
    for at in range(len(batch.missing)):
        found = _create(models, batch.missing[len(batch.missing) - 1 - at], word, found)
    return found


@entry
def _insert(batch: _Batch) -> None:
    models = batch.models
    if len(models.trie.keys) == 0:
        _create(models, ROOT, ROOT, ROOT)
    while batch.done < len(batch.probability):
        number, known = ROOT, len(models.trie.keys)
        for at in range(batch.done * batch.order, (batch.done + 1) * batch.order):
            slot = batch.words[at] * models.count + batch.model
            if models.unigrams[slot] == ROOT:
                models.unigrams[slot] = _create(models, ROOT, len(models.trie.keys), ROOT)
            number = _continuation(batch, number, models.unigrams[slot])
        if number >= known or batch.order == 1:  # as in KenLM, the first of a repeat counts
            models.ngrams[number].probability = batch.probability[batch.done]
            models.ngrams[number].backoff = batch.backoff[batch.done]
        batch.done += 1


def _mark_extensions(models: LanguageModels) -> None:
    ngrams = models.ngrams.array
    ngrams["extends_left"][ngrams["suffix"]] = 1
    ngrams["extends_right"] = (ngrams["next_words"] != 0) | (ngrams["backoff"] != 0)
    for length in range(int(ngrams["length"].max()), 0, -1):
        longer = (ngrams["length"] == length) & (ngrams["extends_right"] != 0)
        ngrams["extends_right"][ngrams["suffix"][longer]] = 1


def build_models(tables: Sequence[NgramTable], word_count: int) -> LanguageModels:
    models = LanguageModels(count=len(tables), unigrams=np.zeros(word_count * len(tables), "i4"))
    models.ngrams.reserve(sum(len(ngrams.words) + 2 for table in tables for ngrams in table))
    unknown = Ngrams(np.array([[UNKNOWN]]), np.array([MISSING_UNKNOWN]), np.zeros(1))
    for model, table in enumerate(tables):
        for words, probability, backoff in [unknown, *table]:
            order = words.shape[1]
            _insert(
                _Batch(
                    models=models,
                    model=model,
                    order=order,
                    words=words,
                    # <s> is context only, whatever probability the file gives it.
                    probability=np.where(words[:, -1] == BEGIN, 0, probability),
                    backoff=backoff if order < len(table) else np.zeros_like(backoff),
                )
            )
        unigrams = models.unigrams.array[model :: len(tables)]
        if unigrams[BEGIN] == ROOT:
            _insert(
                _Batch(
                    models=models, model=model, order=1, words=[BEGIN], probability=[0], backoff=[0]
                )
            )
        unigrams[unigrams == ROOT] = unigrams[UNKNOWN]
    if tables:
        _mark_extensions(models)
    return models


def list_ngrams(models: LanguageModels, model: int) -> NgramTable:
    """One model as a table again. Filled-in n-grams are listed too; they change no score."""
    ngrams, keys = models.ngrams.array, models.trie.keys.array
    unigrams = models.unigrams.array[model :: models.count]
    word_of = np.full(len(ngrams), NONE, np.int32)
    word_of[unigrams] = np.arange(len(unigrams))
    word_of[unigrams[UNKNOWN]] = UNKNOWN
    last_word = word_of[keys & LOW_HALF]
    # Backoffs can lift a filled-in n-gram above 0, which no reader accepts.
    is_listed = (last_word != NONE) & (ngrams["probability"] <= 0)
    table = []
    for length in range(1, int(ngrams["length"][last_word != NONE].max()) + 1):
        rows = np.flatnonzero((ngrams["length"] == length) & is_listed)
        words, prefixes = np.empty((len(rows), length), np.int32), rows
        for at in reversed(range(length)):
            words[:, at], prefixes = last_word[prefixes], keys[prefixes] >> 32
        table.append(Ngrams(words, ngrams["probability"][rows], ngrams["backoff"][rows]))
    if table[-1].backoff.any():  # the highest order's backoffs would be ignored
        table.append(Ngrams.none(len(table) + 1))
    return table
