"""Target sides with their own words scored once, so that search scores only the seams."""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import entry, in_runs
from scfgjit.core.limits import require_room
from scfgjit.core.ragged import Ragged
from scfgjit.core.structs import Struct, growing, part, record, vector
from scfgjit.core.vocabulary import COPY, UNKNOWN
from scfgjit.lm.carry import EMPTY, Scorer, bonus_of, join, unigram_of, word_fragment
from scfgjit.lm.tables import LanguageModels

# A piece is the carry of a run of words, or ~gap, or one of these.
LAST_PIECE = -(1 << 32)
COPIED_WORD = LAST_PIECE + 1

OWN_WORDS = record(score="f8", bonus="f4", unknown="i4")  # the score includes the bonus


class Targets(Struct):
    starts = vector(np.int64)  # the rule table's target column
    symbols = vector(np.int32)
    first_piece = growing(np.int32)  # per rule
    pieces = growing(np.int64)  # per rule and model, up to and with LAST_PIECE
    own_words = growing(OWN_WORDS)  # [rule * models + model]


class _Cutter(Struct):
    targets = part(Targets)
    scorer = part(Scorer)


@entry
def _cut_into_pieces(cutter: _Cutter, first_rule: int, end_rule: int) -> None:
    targets, scorer, models = cutter.targets, cutter.scorer, cutter.scorer.models
    for rule in range(first_rule, end_rule):
        targets.first_piece.append(len(targets.pieces))
        end = targets.starts[rule + 1]
        for model in range(models.count):
            own = targets.own_words.new()
            own.score = own.bonus = 0.0
            own.unknown = 0
            carry = EMPTY
            for at in range(targets.starts[rule], end + 1):
                symbol = targets.symbols[at] if at < end else LAST_PIECE
                if symbol >= 0 and symbol != COPY:
                    unigram = unigram_of(models, model, symbol)
                    word, score = word_fragment(models, unigram)
                    carry, change = join(scorer, carry, word)
                    own.score += score + change
                    own.unknown += unigram == unigram_of(models, model, UNKNOWN)
                    continue
                if carry != EMPTY:
                    targets.pieces.append(carry)
                    own.bonus += bonus_of(models, carry)
                    carry = EMPTY
                targets.pieces.append(COPIED_WORD if symbol == COPY else symbol)


def build_targets(target: Ragged, models: LanguageModels) -> Targets:
    targets = Targets(starts=target.starts, symbols=target.values)
    most_pieces = (len(target.values) + len(target)) * models.count
    require_room("target pieces", most_pieces)
    targets.pieces.reserve(most_pieces)
    targets.first_piece.reserve(len(target))
    targets.own_words.reserve(len(target) * models.count)
    in_runs(_cut_into_pieces, _Cutter(targets=targets, scorer=Scorer.of(models)), len(target))
    return targets
