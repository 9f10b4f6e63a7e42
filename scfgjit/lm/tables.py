"""Language models as one trie of n-grams.

Every n-gram of every model has a number, and the key `pair(context, word)`: the numbers of
the n-gram without its last word and of that word's unigram. Number 0 is the empty n-gram.
Missing prefixes and suffixes are filled in with their backed-off probability, so both links
of an n-gram always exist.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from scfgjit.core.jit import entry, in_runs, inline, kernel
from scfgjit.core.keys import LOW_HALF, KeyTable, add, find, pair
from scfgjit.core.limits import require_room
from scfgjit.core.ngram_table import Ngrams, NgramTable
from scfgjit.core.structs import NONE, Struct, growing, part, record, scratch, vector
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
    trie = part(KeyTable)
    ngrams = growing(NGRAM)
    unigrams = vector(np.int32)  # [word * count + model]; <unk>'s for a word the model lacks


class _Batch(Struct):
    models = part(LanguageModels)
    model: int
    order: int
    words = vector(np.int32)
    numbers = growing(np.int32)  # of each row's n-gram
    missing = scratch(np.int32, 256)


@inline
def word_bit(unigram: int) -> int:
    return 1 << (unigram & 31)


@kernel
def _create(models: LanguageModels, context: int, word: int, suffix: int) -> int:
    number = add(models.trie, pair(context, word))
    ngram = models.ngrams.new()
    ngram.probability = ngram.backoff = ngram.bonus = 0.0
    ngram.next_words = ngram.length = ngram.extends_left = ngram.extends_right = ngram.spare = 0
    ngram.suffix = suffix
    if number != ROOT:
        ngram.probability = models.ngrams[context].backoff + models.ngrams[suffix].probability
        ngram.length = models.ngrams[context].length + 1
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
def _number_rows(batch: _Batch, first: int, end: int) -> None:
    models = batch.models
    if len(models.ngrams) == 0:
        _create(models, ROOT, ROOT, ROOT)
    for row in range(first, end):
        number = ROOT
        for at in range(row * batch.order, (row + 1) * batch.order):
            unigram = models.unigrams[batch.words[at] * models.count + batch.model]
            if unigram == len(models.ngrams):
                _create(models, ROOT, unigram, ROOT)
            number = _continuation(batch, number, unigram)
        batch.numbers.append(number)


def _insert(models: LanguageModels, model: int, ngrams: Ngrams) -> None:
    words, probability, backoff = ngrams
    if words.shape[1] == 1:  # the kernel creates unigrams in the order of these numbers
        unigrams = models.unigrams.array[model :: models.count]
        new = words[np.sort(np.unique(words, return_index=True)[1]), 0]
        new = new[unigrams[new] == ROOT]
        unigrams[new] = max(len(models.ngrams), 1) + np.arange(len(new))
    batch = _Batch(models=models, model=model, order=words.shape[1], words=words)
    batch.numbers.reserve(len(words))
    in_runs(_number_rows, batch, len(words))
    require_room("n-grams", len(models.ngrams))
    # The last store wins. As in KenLM, that is the first of a repeat, unless it is a unigram.
    rows = slice(None, None, 1 if words.shape[1] == 1 else -1)
    stored, numbers = models.ngrams.array, batch.numbers.array[rows]
    # <s> is context only, whatever probability the file gives it.
    stored["probability"][numbers] = np.where(words[:, -1] == BEGIN, 0, probability)[rows]
    stored["backoff"][numbers] = backoff[rows]


@entry
def _mark_extensions(models: LanguageModels) -> None:
    """An n-gram comes after its context and its suffix."""
    for number in range(len(models.ngrams) - 1, ROOT, -1):
        ngram, key = models.ngrams[number], models.trie.keys[number]
        models.ngrams[key >> 32].next_words |= word_bit(key & LOW_HALF)
        ngram.extends_right |= ngram.next_words != 0 or ngram.backoff != 0
        suffix = models.ngrams[ngram.suffix]
        suffix.extends_left = 1
        suffix.extends_right |= ngram.extends_right
    models.ngrams[ROOT].extends_right = 1


def _unigram(word: int, probability: float) -> Ngrams:
    return Ngrams(np.array([[word]]), np.array([probability]), np.zeros(1))


def build_models(tables: Sequence[NgramTable], word_count: int) -> LanguageModels:
    models = LanguageModels(count=len(tables), unigrams=np.zeros(word_count * len(tables), "i4"))
    listed = sum(len(ngrams.words) + 3 for table in tables for ngrams in table)
    require_room("n-grams", listed)
    models.ngrams.reserve(listed)
    models.trie.keys.reserve(listed)
    for model, table in enumerate(tables):
        _insert(models, model, _unigram(UNKNOWN, MISSING_UNKNOWN))
        for ngrams in table[:-1]:
            _insert(models, model, ngrams)
        _insert(models, model, table[-1]._replace(backoff=np.zeros_like(table[-1].backoff)))
        unigrams = models.unigrams.array[model :: len(tables)]
        if unigrams[BEGIN] == ROOT:
            _insert(models, model, _unigram(BEGIN, 0.0))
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
