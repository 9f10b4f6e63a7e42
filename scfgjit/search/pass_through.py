"""What each position of the input writes if it passes through, and what the LMs make of that."""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import entry
from scfgjit.core.structs import Struct, part, scratch, vector
from scfgjit.core.vocabulary import UNKNOWN
from scfgjit.lm.carry import EMPTY, Scorer, join, unigram_of, word_fragment
from scfgjit.search.costs.weighing import Weights


class PassThroughWords(Struct):
    scorer = part(Scorer)
    weights: Weights
    words = vector(np.int32, 1 << 10)  # per position
    written = vector(np.int32, 1 << 10)  # the same with all the words of its terms, if it has any
    written_starts = vector(np.int32, 1 << 10)

    scores = scratch(np.float64, 1 << 10)  # per position
    carries = scratch(np.int64, 1 << 10)  # [position * models + model]


@entry
def score_pass_through(copies: PassThroughWords) -> None:
    models, starts = copies.scorer.models, copies.written_starts
    for position in range(len(copies.words)):
        total, written, first, end = 0.0, copies.words, position, position + 1
        if len(starts):
            written, first, end = copies.written, starts[position], starts[position + 1]
        for model in range(models.count):
            carry = EMPTY
            for at in range(first, end):
                unigram = unigram_of(models, model, written[at])
                word, score = word_fragment(models, unigram)
                if carry != EMPTY:
                    word, change = join(copies.scorer, carry, word)
                    score += change
                carry = word
                total += score * copies.weights.lms[model]
                if unigram == unigram_of(models, model, UNKNOWN):
                    total += copies.weights.unknown_words[model]
            copies.carries.append(carry)
        copies.scores.append(total)
