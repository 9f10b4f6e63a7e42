"""LM states, called *carries*, and the scoring of two fragments of target text that are joined.

A carry is what the LM must remember of a fragment. It is the minimised state of Heafield et al.
(2011), as in KenLM's `ChartState`, but holds n-grams by their numbers (see `entries.py`), so that
it fits in an int64:

- left, bits 33 and up: the longest n-gram at the fragment's start that more context could rescore;
- full, bit 32: set if no left context can change the score of a word after the left n-gram;
- right, bits 0 to 31: the longest n-gram at the fragment's end that can affect later words.

A fragment is *open* if it is not full and its left and right n-grams are both the whole fragment.
Its left n-gram can then still grow when words are appended. The number of the empty n-gram is ROOT,
which is 0.

A fragment's score is its log10 probability with no context, plus the *bonus* of its left n-gram: a
rest cost, which estimates what those words will gain from a left context. Joining two fragments
changes only the scores of the words just after the *seam* between them. That change depends on the
first one's right n-gram and the second one's left n-gram, and is cached by that pair.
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

# A cached seam. Bits 32 and up of its key are those of the second carry: its left n-gram and its
# full bit. Bits 1 to 31 are the first carry's right n-gram, and bit 0 says whether the first
# fragment is open.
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
    # A word that was numbered after the LMs were built lies beyond the end of the array.
    return models.unigrams[
        index if index < len(models.unigrams) else UNKNOWN * models.model_count + model
    ]


@inline
def word_fragment(models: LanguageModels, unigram: int) -> tuple[int, float]:
    """Return the carry and the score of a fragment of one word."""
    links = links_of(models, unigram)
    probability = value_of(models, unigram, PROBABILITY)
    right = unigram if links & EXTENDS_RIGHT else ROOT
    if links & EXTENDS_LEFT:  # the word is the left n-gram, and the shift leaves the full bit 0
        return pack_pair(unigram << 1, right), probability + value_of(models, unigram, BONUS)
    return NO_LEFT_CONTEXT | right, probability  # full, with an empty left n-gram


@inline
def bonus_of(models: LanguageModels, carry: int) -> float:
    """Return the bonus that the score of a fragment with this carry includes."""
    return value_of(models, carry >> 33, BONUS)


@kernel
def _score_seam(scorer: Scorer, key: int, cache_slot: int) -> None:
    """Score the seam that `key` describes, and store the result in the cache.

    Each word of the second fragment's left n-gram is scored again with the first fragment as its
    context, until backing off has dropped all of that context. This is the decoder's hottest
    code, and is one long function for speed.
    """
    models = scorer.models
    state = (key & LOW_HALF) >> 1  # the n-gram before the next word to score again
    is_open = key & 1  # whether the words so far are one n-gram that can be extended to the left
    second_left = key >> 33
    second_is_full = key >> 32 & 1
    word_count = length_of(models, second_left)
    joined_left = state
    # Subtract the second fragment's bonus, and the first's if its left n-gram may grow. The bonus
    # of the joined left n-gram is added at the end.
    change = -value_of(models, second_left, BONUS) - is_open * value_of(models, joined_left, BONUS)
    was_open = is_open

    context_words = length_of(models, state)  # how many words of `state` are the first fragment's
    rescored = probes = 0  # the words scored again so far, and the hash look-ups made
    while rescored < word_count and context_words > 0:
        # Find the n-gram that gave the next word its old score. It is a prefix of `second_left`,
        # reached by following the links to contexts, each of which drops the last word.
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
            # Look in the hash only if the state's Bloom filter says that the word may follow.
            next_words = models.entries.int64_at(
                state * models.inner_entry_bytes + models.filter_offset
            )
            if next_words >> (word & models.filter_mask & 63) & 1:
                probes += 1
                new_ngram = slot_of(
                    models.slots, context_words + old_length, pack_pair(state, word)
                )
                if new_ngram != ROOT:
                    # Find the byte offset of its entry. N-grams of the highest order ("top") come
                    # last, and have shorter entries than the others.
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

    # In a full second fragment, the word after the left n-gram has no n-gram that reaches back into
    # the first fragment. So it pays the backoffs of the contexts that do.
    if second_is_full:
        for _ in range(context_words):
            change += value_of(models, state, BACKOFF)
            state = suffix_in(models, links_of(models, state))
    if key & LOW_HALF == 1:  # open with an empty right n-gram: the first fragment is empty
        joined_left = second_left
        rescored = word_count
    seam = scorer.seams[cache_slot]
    seam.key = key
    seam.probes = probes
    seam.change = change + was_open * value_of(models, joined_left, BONUS)
    # The low bit is the full bit. It stays 0 only if the joined fragment is still open.
    seam.left = joined_left << 1 | (
        0 if is_open and rescored == word_count and not second_is_full else 1
    )
    seam.right = state if context_words > 0 and not second_is_full else NONE


@inline
def join(scorer: Scorer, first: int, second: int) -> tuple[int, float]:
    """Join two carries. Return the new carry, and what to add to the two fragments' scores."""
    left, right = first >> 32, first & LOW_HALF  # `left` includes the bit for full
    is_open = left == right << 1  # the two n-grams are equal, and the full bit is 0
    key = second & ~LOW_HALF | right << 1 | is_open
    # The top bits of a multiplicative hash choose the one place in the cache for this seam.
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
    """Score many sentences under one model, into the two output vectors of `texts`."""
    for sentence in range(len(texts.starts) - 1):
        start, end = texts.starts[sentence], texts.starts[sentence + 1]
        log_probability, oov_count = _score_words(scorer, model, texts.words, start, end)
        texts.log_probabilities[sentence] = log_probability
        texts.oov_counts[sentence] = oov_count
