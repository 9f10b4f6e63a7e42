"""LM states, called *carries*, and the scoring of two fragments of target text that are joined.

A carry is what the LM must remember of a fragment. It is the minimised state of Heafield et al.
(2011), as in KenLM's `ChartState`, but holds n-grams by their numbers (see `entries.py`), so that
it fits in an int64:

- left, from bit 33: the longest n-gram at the fragment's start that more context could rescore;
- full, bit 32: set if words further left can affect nothing after that n-gram;
- right, the low half: the longest n-gram at the fragment's end that can affect later words.

A fragment is *open* if all of it is its left n-gram, which can therefore still grow to the right.

A fragment's score is its log10 probability with no context, plus the bonus (the rest cost) of its
left n-gram. Joining two fragments changes only the scores of the words just after the *seam*
between them. That change depends on the first one's right n-gram and the second one's left
n-gram, and is cached by that pair.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.compiler.intrinsics import multiply_add
from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.keys import LOW_HALF, pack_pair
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

EMPTY_CARRY = 0  # the carry of no words
# A carry that is full and has no n-grams. Joined before a fragment, it says that no left context
# will come, which takes the fragment's bonus away again.
NO_LEFT_CONTEXT = 1 << 32

_CACHE_BITS = 12  # a larger cache of seams hits more often, but outgrows the processor's cache
_HASH_MULTIPLIER = 0x2545F4914F6CDD1D

# A cached seam. The high half of its key is that of the second carry: left and full. The low half
# is the first carry's right n-gram, shifted by one bit that says whether that fragment is open.
_SEAM = record(
    key="i8",
    change="f8",  # what joining adds to the sum of the two scores
    left="i4",  # the high half of the joined carry, if the first fragment was open
    right="i4",  # the right n-gram of the joined carry, or NONE if it is the second fragment's
    probes="i4",  # the hash look-ups that scoring the seam took
)


class Scorer(Struct):
    """The language models, with one thread's cache of seams."""

    models: LanguageModels
    seams = memo(_SEAM, fill=0)
    probes: int  # counts the hash look-ups that would have been made without the cache

    @staticmethod
    def of(models: LanguageModels) -> Scorer:
        return Scorer(models=models, seams=np.zeros(1 << _CACHE_BITS, _SEAM))


@inline
def unigram_of(models: LanguageModels, model: int, word: int) -> int:
    """Return the number of a word's unigram in one model, or of <unk>'s if the word is an OOV."""
    index = word * models.model_count + model
    return models.unigrams[
        index if index < len(models.unigrams) else UNKNOWN * models.model_count + model
    ]


@inline
def word_fragment(models: LanguageModels, unigram: int) -> tuple[int, float]:
    """Return the carry and the score of a fragment of one word."""
    links = links_of(models, unigram)
    probability = value_of(models, unigram, PROBABILITY)
    right = unigram if links & EXTENDS_RIGHT else ROOT
    if links & EXTENDS_LEFT:
        return pack_pair(unigram << 1, right), probability + value_of(models, unigram, BONUS)
    return NO_LEFT_CONTEXT | right, probability


@inline
def bonus_of(models: LanguageModels, carry: int) -> float:
    """Return the bonus that the score of a fragment with this carry includes."""
    return value_of(models, carry >> 33, BONUS)


@kernel
def _score_seam(scorer: Scorer, key: int, cache_slot: int) -> None:
    """Score the seam that `key` describes, and store the result in the cache.

    Each word of the second fragment's left n-gram is scored again with the first fragment as its
    context, until backing off has dropped all of that context. This is the decoder's hottest
    code, and is one function for that reason.
    """
    models = scorer.models
    state = (key & LOW_HALF) >> 1  # the n-gram before the next word to score again
    is_open = key & 1  # whether all so far is still one n-gram that can be extended to the left
    second_left = key >> 33
    second_is_full = key >> 32 & 1
    word_count = length_of(models, second_left)
    joined_left = state
    # The old bonuses go. That of the joined left n-gram is added at the end.
    change = -value_of(models, second_left, BONUS) - is_open * value_of(models, joined_left, BONUS)
    was_open = is_open

    context_words = length_of(models, state)  # the words of the first fragment in `state`
    rescored = probes = 0
    while rescored < word_count and context_words > 0:
        # Find the n-gram that scored the next word before: a prefix of the second's left n-gram.
        old_ngram = second_left
        old_length = word_count
        while old_length > rescored + 1:
            old_ngram = links_of(models, old_ngram) >> FLAG_BITS & models.link_mask
            old_length -= 1
        word = last_word(models, old_ngram, old_length)

        # Back off until the state and the word are a known n-gram.
        new_ngram = offset = links = 0
        while context_words > 0:
            suffix = suffix_in(models, links_of(models, state))
            models.entries.prefetch(suffix * models.inner_entry_bytes)
            next_words = models.entries.int64_at(
                state * models.inner_entry_bytes + models.filter_offset
            )
            if next_words >> (word & models.filter_mask & 63) & 1:
                probes += 1
                new_ngram = slot_of(
                    models.slots, context_words + old_length, pack_pair(state, word)
                )
                if new_ngram != ROOT:
                    # It may be a top n-gram, and each of those before it has a shorter entry.
                    shorter_by = models.inner_entry_bytes - models.top_entry_bytes
                    offset = (
                        new_ngram * models.inner_entry_bytes
                        - max(new_ngram - models.first_top_ngram, 0) * shorter_by
                    )
                    models.entries.prefetch(offset + models.filter_offset)
                    links = models.entries.int64_at(offset)
                    # The hash may have given another n-gram's slot, so check context and word.
                    if links >> FLAG_BITS & models.link_mask == state and (
                        last_word(models, suffix_in(models, links), context_words + rescored)
                        == word
                    ):
                        break
            change += value_of(models, state, BACKOFF)
            state = suffix
            context_words -= 1
            is_open = 0
        if context_words == 0:
            break

        change += value_at(models, offset, PROBABILITY) - value_of(models, old_ngram, PROBABILITY)
        is_open &= links & EXTENDS_LEFT != 0
        if is_open:
            joined_left = new_ngram
        rescored += 1
        # Drop the first words of the state while they cannot affect a later word.
        state = new_ngram
        while context_words > 0 and not links & EXTENDS_RIGHT:
            state = suffix_in(models, links)
            links = links_of(models, state)
            context_words -= 1
            if rescored < word_count:
                is_open = 0

    if second_is_full:  # its next word matches no longer n-gram, and so pays these backoffs
        for _ in range(context_words):
            change += value_of(models, state, BACKOFF)
            state = suffix_in(models, links_of(models, state))
    if key & LOW_HALF == 1:  # the first fragment is empty
        joined_left = second_left
        rescored = word_count
    seam = scorer.seams[cache_slot]
    seam.key = key
    seam.probes = probes
    seam.change = change + was_open * value_of(models, joined_left, BONUS)
    seam.left = joined_left << 1 | (
        0 if is_open and rescored == word_count and not second_is_full else 1
    )
    seam.right = state if context_words > 0 and not second_is_full else NONE


@inline
def join(scorer: Scorer, first: int, second: int) -> tuple[int, float]:
    """Join two carries. Return the new carry, and what to add to the two fragments' scores."""
    left, right = first >> 32, first & LOW_HALF  # `left` includes the bit for full
    is_open = left == right << 1
    key = second & ~LOW_HALF | right << 1 | is_open
    slot = multiply_add(key, _HASH_MULTIPLIER, 0) >> (64 - _CACHE_BITS) & (1 << _CACHE_BITS) - 1
    seam = scorer.seams[slot]
    if seam.key != key:
        _score_seam(scorer, key, slot)
    scorer.probes += seam.probes
    # A fragment that is not open keeps its left n-gram, and is full once any word follows it.
    left = seam.left if is_open else left | (second != EMPTY_CARRY)
    return pack_pair(left, second & LOW_HALF if seam.right == NONE else seam.right), seam.change


class Text(Struct):
    """The input of `score_text`: a sentence as word numbers, with any sentence markers in it."""

    words = vector(np.int32)


class Texts(Struct):
    """The input and the output of `score_texts`."""

    starts = vector(np.int64)  # sentence i is words[starts[i] : starts[i + 1]]
    words = vector(np.int32)
    log_probabilities = vector(np.float64)  # output: each sentence's log10 probability
    oov_counts = vector(np.float64)  # output: each sentence's number of OOVs


@inline
def _score_words(
    scorer: Scorer, model: int, words: Vector, start: int, end: int
) -> tuple[float, int]:
    """Return the log10 probability of `words[start:end]` as a whole sentence, and its OOV count."""
    carry = NO_LEFT_CONTEXT
    log_probability = 0.0
    oov_count = 0
    for position in range(start, end):
        unigram = unigram_of(scorer.models, model, words[position])
        word_carry, word_score = word_fragment(scorer.models, unigram)
        carry, change = join(scorer, carry, word_carry)
        log_probability += word_score + change
        oov_count += unigram == unigram_of(scorer.models, model, UNKNOWN)
    return log_probability, oov_count


@entry
def score_text(scorer: Scorer, model: int, text: Text) -> tuple[float, int]:
    """Return a sentence's log10 probability under one model, and its number of OOVs."""
    return _score_words(scorer, model, text.words, 0, len(text.words))


@entry
def score_texts(scorer: Scorer, model: int, texts: Texts) -> None:
    """Score many sentences under one model, into `texts.probabilities` and `texts.unknown`."""
    for sentence in range(len(texts.starts) - 1):
        start, end = texts.starts[sentence], texts.starts[sentence + 1]
        log_probability, oov_count = _score_words(scorer, model, texts.words, start, end)
        texts.log_probabilities[sentence] = log_probability
        texts.oov_counts[sentence] = oov_count
