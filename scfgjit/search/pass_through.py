"""Computes the LM score of the text that each input position would copy to the output.

A pass-through rule copies an input word, usually an OOV, to the output. One such rule serves all
words, so its LM score and its carry (LM state) cannot be cached with the rule. They are computed
here, once per sentence. A *term* (a forced translation) is treated as one input position that
passes through, but it may write any number of words.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import kernel
from scfgjit.core.structs import Struct, part, scratch, vector
from scfgjit.core.vocabulary import UNKNOWN
from scfgjit.lm.carry import EMPTY_CARRY, Scorer, join, unigram_of, word_fragment
from scfgjit.search.costs.weighing import Weights


class PassThroughWords(Struct):
    """Per input position: what passing through writes, and that text's LM score and carries."""

    scorer = part(Scorer)
    weights: Weights
    words = vector(np.int32, 1 << 10)  # per position: the word that it writes
    # If the sentence has terms, these two replace `words`: position p writes the part of `written`
    # from `written_starts[p]` up to the next start. Otherwise `written_starts` is empty.
    written = vector(np.int32, 1 << 10)
    written_starts = vector(np.int32, 1 << 10)

    scores = scratch(np.float64, 1 << 10)  # per position: the weighted LM and OOV features
    carries = scratch(np.int64, 1 << 10)  # [position * model_count + model]


@kernel
def score_pass_through(pass_through: PassThroughWords) -> None:
    """Fill `scores` and `carries` for every position."""
    models, starts = pass_through.scorer.models, pass_through.written_starts
    for position in range(len(pass_through.words)):
        total = 0.0
        written = pass_through.words
        first = position
        end = position + 1
        if len(starts):
            written = pass_through.written
            first = starts[position]
            end = starts[position + 1]
        for model in range(models.model_count):
            carry = EMPTY_CARRY
            for at in range(first, end):
                # `fragment` is the carry of the text that ends in this word. `join` appends the
                # word to the text so far, and returns how much that context changes the score.
                unigram = unigram_of(models, model, written[at])
                fragment, score = word_fragment(models, unigram)
                if carry != EMPTY_CARRY:
                    fragment, change = join(pass_through.scorer, carry, fragment)
                    score += change
                carry = fragment
                total += score * pass_through.weights.lms[model]
                if unigram == unigram_of(models, model, UNKNOWN):
                    total += pass_through.weights.unknown_words[model]
            pass_through.carries.append(carry)
        pass_through.scores.append(total)
