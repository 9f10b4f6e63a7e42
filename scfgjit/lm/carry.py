"""Carries: what the LM must remember of a fragment of target text, and how two are joined.

A carry packs three things in an int64 (Heafield et al. 2011 minimise the same state):

- left: the longest n-gram at the fragment's start that words further left could rescore;
- full: whether the fragment goes on after that n-gram;
- right: the longest n-gram at its end that can affect later words.

A fragment's score is its log10 probability with no context, plus the `bonus` of its left
n-gram. Joining changes scores only at the seam, and seams are cached.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.compiler.intrinsics import multiply_add
from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.keys import LOW_HALF, pair
from scfgjit.core.structs import NONE, Struct, Vector, memo, record, vector
from scfgjit.core.vocabulary import UNKNOWN
from scfgjit.lm.entries import (
    BACKOFF,
    BONUS,
    EXTENDS_LEFT,
    EXTENDS_RIGHT,
    FLAG_BITS,
    PROBABILITY,
    ROOT,
    LanguageModels,
    last_word,
    length_of,
    links_of,
    suffix_in,
    value_at,
    value_of,
)
from scfgjit.lm.slots import slot_of

EMPTY = 0  # of no words
WALL = 1 << 32  # stands before a whole sentence: no context will come

_CACHE_BITS = 12  # a larger cache hits more often, but leaves the processor's
_SPREAD = 0x2545F4914F6CDD1D

SEAM = record(
    key="i8",
    change="f8",
    left="i4",  # the joined left and full, if the first fragment was open
    right="i4",  # the joined right, or NONE for that of the second fragment
    probes="i4",
)


class Scorer(Struct):
    """One thread's access to the models."""

    models: LanguageModels
    seams = memo(SEAM, fill=0)
    probes: int  # as many as there would be without the cache

    @staticmethod
    def of(models: LanguageModels) -> Scorer:
        return Scorer(models=models, seams=np.zeros(1 << _CACHE_BITS, SEAM))


@inline
def unigram_of(models: LanguageModels, model: int, word: int) -> int:
    """Words past the model's vocabulary are unknown."""
    slot = word * models.count + model
    return models.unigrams[slot if slot < len(models.unigrams) else UNKNOWN * models.count + model]


@inline
def word_fragment(models: LanguageModels, unigram: int) -> tuple[int, float]:
    """The carry and the score of one word."""
    links, probability = links_of(models, unigram), value_of(models, unigram, PROBABILITY)
    right = unigram if links & EXTENDS_RIGHT else ROOT
    if links & EXTENDS_LEFT:
        return pair(unigram << 1, right), probability + value_of(models, unigram, BONUS)
    return WALL | right, probability


@inline
def bonus_of(models: LanguageModels, carry: int) -> float:
    return value_of(models, carry >> 33, BONUS)


@kernel
def _score_seam(scorer: Scorer, key: int, slot: int) -> None:
    models = scorer.models
    state, is_open = (key & LOW_HALF) >> 1, key & 1
    second, second_full = key >> 33, key >> 32 & 1
    words = length_of(models, second)
    left = state
    change = -value_of(models, second, BONUS) - is_open * value_of(models, left, BONUS)
    was_open = is_open

    # `context` counts the words of the first fragment that `state` still holds.
    context = length_of(models, state)
    done = probes = 0
    while done < words and context > 0:
        old, length = second, words
        while length > done + 1:
            old = links_of(models, old) >> FLAG_BITS & models.link_mask
            length -= 1
        word = last_word(models, old, length)
        found = place = links = 0
        while context > 0:
            suffix = suffix_in(models, links_of(models, state))
            models.entries.prefetch(suffix * models.inner_bytes)
            next_words = models.entries.int64_at(state * models.inner_bytes + models.filter_at)
            if next_words >> (word & models.filter_mask & 63) & 1:
                probes += 1
                found = slot_of(models.slots, context + length, pair(state, word))
                if found != ROOT:
                    saved = models.inner_bytes - models.top_bytes
                    place = found * models.inner_bytes - max(found - models.first_top, 0) * saved
                    models.entries.prefetch(place + models.filter_at)
                    links = models.entries.int64_at(place)
                    if links >> FLAG_BITS & models.link_mask == state and (
                        last_word(models, suffix_in(models, links), context + done) == word
                    ):
                        break
            change += value_of(models, state, BACKOFF)
            state = suffix
            context -= 1
            is_open = 0
        if context == 0:
            break
        change += value_at(models, place, PROBABILITY) - value_of(models, old, PROBABILITY)
        is_open &= links & EXTENDS_LEFT != 0
        if is_open:
            left = found
        done += 1
        state = found
        while context > 0 and not links & EXTENDS_RIGHT:
            state = suffix_in(models, links)
            links = links_of(models, state)
            context -= 1
            if done < words:
                is_open = 0

    if second_full:
        for _ in range(context):
            change += value_of(models, state, BACKOFF)
            state = suffix_in(models, links_of(models, state))
    if key & LOW_HALF == 1:  # the first fragment is empty
        left, done = second, words
    seam = scorer.seams[slot]
    seam.key, seam.probes = key, probes
    seam.change = change + was_open * value_of(models, left, BONUS)
    seam.left = left << 1 | (0 if is_open and done == words and not second_full else 1)
    seam.right = state if context > 0 and not second_full else NONE


@inline
def join(scorer: Scorer, first: int, second: int) -> tuple[int, float]:
    """The carry of two fragments in a row, and what that adds to the sum of their scores."""
    left, right = first >> 32, first & LOW_HALF
    is_open = left == right << 1  # the whole first fragment is one n-gram that may grow
    key = second & ~LOW_HALF | right << 1 | is_open
    slot = multiply_add(key, _SPREAD, 0) >> (64 - _CACHE_BITS) & (1 << _CACHE_BITS) - 1
    seam = scorer.seams[slot]
    if seam.key != key:
        _score_seam(scorer, key, slot)
    scorer.probes += seam.probes
    left = seam.left if is_open else left | (second != EMPTY)
    return pair(left, second & LOW_HALF if seam.right == NONE else seam.right), seam.change


class Text(Struct):
    words = vector(np.int32)


class Texts(Struct):
    starts = vector(np.int64)
    words = vector(np.int32)
    probabilities = vector(np.float64)  # per text, and so is the next
    unknown = vector(np.float64)


@inline
def _score(scorer: Scorer, model: int, words: Vector, start: int, end: int) -> tuple[float, int]:
    carry, total, unknown = WALL, 0.0, 0
    for at in range(start, end):
        unigram = unigram_of(scorer.models, model, words[at])
        word, score = word_fragment(scorer.models, unigram)
        carry, change = join(scorer, carry, word)
        total += score + change
        unknown += unigram == unigram_of(scorer.models, model, UNKNOWN)
    return total, unknown


@entry
def score_text(scorer: Scorer, model: int, text: Text) -> tuple[float, int]:
    """The log10 probability of a whole sentence, and its number of unknown words."""
    return _score(scorer, model, text.words, 0, len(text.words))


@entry
def score_texts(scorer: Scorer, model: int, texts: Texts) -> None:
    for at in range(len(texts.starts) - 1):
        scored = _score(scorer, model, texts.words, texts.starts[at], texts.starts[at + 1])
        texts.probabilities[at], texts.unknown[at] = scored
