"""Splits a tokenised line into sentences, which the decoder then searches one by one.

A sentence ends at a wall (`structure.py`), and at a *stop* (`.`, `?`, `。` and the like) unless the
context speaks against it.
Abbreviations are not built in: `learning.py` finds them in the training text.
A token of the kind MARK is punctuation or a symbol.
"""

from __future__ import annotations

from collections.abc import Container, Sequence

import regex

from scfgjit.core.recipe import Spelling
from scfgjit.text.memo import Memo
from scfgjit.text.raw.splitting import CLITIC, MARK, NUMBER, WORD, Token

# A word of up to this many letters may be an abbreviation even if the corpus does not have it.
MAX_ABBREVIATION_LENGTH = 4
# Stands for any number in the list of abbreviations. A language lists it if a number with a full
# stop, such as "3.", is usually an ordinal.
ANY_NUMBER = "0"

_STOP = regex.compile(r"[\p{Sentence_Terminal}…]")
# By the text of a mark, whether it is a stop. The few stops past the first plane are not taken.
_IS_STOP = Memo[str, bool](lambda mark: mark[0] <= "\uffff" and _STOP.match(mark) is not None)
_WIDE_STOPS = "。！？｡"  # these need no space after them
# A *closer* may follow a stop within its sentence: a closing bracket, a quote, an asterisk or a
# stop.
_CLOSER = regex.compile(r"[\p{Pe}\p{Pf}\p{Pi}\"'*\p{Sentence_Terminal}]")
_MAX_NUMBERING_LENGTH = 8  # tokens
_MAX_CLOSERS = 7  # after one stop; without a bound, a line of stops takes quadratic time


def _is_stop(token: Token) -> bool:
    return token.kind == MARK and _IS_STOP[token.text]


def _is_closer(token: Token) -> bool:
    """Return whether a token after a stop still belongs to the sentence, like `"` in `stop."`."""
    return (
        token.space_before != " " and token.kind == MARK and _CLOSER.match(token.text) is not None
    )


def is_finished(sentence: Sequence[Token]) -> bool:
    """Return whether a stop follows a sentence's last word. Headings usually lack one."""
    for token in reversed(sentence):
        if token.kind != MARK:
            return False
        if _is_stop(token):
            return True
    return False


def abbreviation_key(token: Token) -> str:
    """Return the spelling under which a token before a full stop is listed as an abbreviation."""
    return ANY_NUMBER if token.kind == NUMBER else token.text.lower()


class SentenceFinder:
    """Finds the ends of sentences, with the abbreviations of one language."""

    def __init__(self, spelling: Spelling) -> None:
        self._abbreviations = frozenset(spelling.abbreviations)
        self._non_abbreviations = frozenset(spelling.non_abbreviations)  # short, ordinary words

    def _full_stop_ends_sentence(self, before: Token, after: Token) -> bool:
        """Return whether a `.` between two tokens ends a sentence, and not just an abbreviation."""
        key = abbreviation_key(before)
        if key in self._abbreviations:
            return False
        if before.kind != WORD:
            return not after.text[:1].islower()
        if len(key) > MAX_ABBREVIATION_LENGTH or key in self._non_abbreviations:
            return True
        # The word is short and unknown. "J." and "Dr." end nothing, but "it. The" does.
        return len(key) > 1 and before.text.islower() and after.text[:1].isupper()

    def _ends_sentence(self, tokens: Sequence[Token], first: int, stop: int, end: int) -> bool:
        """Return whether the sentence that starts at `first` ends just before `end`.

        The token at `stop` is a stop, and any tokens between it and `end` are closers.
        """
        mark, after = tokens[stop].text, tokens[end]
        has_closers = end > stop + 1
        if mark in _WIDE_STOPS:
            # A quotation can be part of a longer sentence: 「走る。」と言った。
            is_quoted = has_closers or after.skipped_text.startswith(("」", "』", "”"))
            opens_quote = after.skipped_text.endswith(("「", "『", "“"))
            return not is_quoted or after.kind == MARK or opens_quote or bool(after.space_before)
        if after.space_before != " " or after.text in (",", ";", ":") or _is_stop(after):
            return False
        is_short = stop - first <= _MAX_NUMBERING_LENGTH
        if is_short and all(token.kind in (MARK, NUMBER) for token in tokens[first:stop]):
            return False  # this is the number of an item in a list: "See below. 1. Open it."
        if mark == "." and not has_closers:
            return self._full_stop_ends_sentence(tokens[stop - 1], after)
        return not (after.kind in (WORD, CLITIC) and after.text.islower())

    def sentences(self, tokens: Sequence[Token], walls: Container[int] = ()) -> list[range]:
        """Return each sentence's range of token indices. Together they cover all the tokens.

        `walls` are the tokens that start a sentence in any case.
        """
        starts = [0]
        count = len(tokens)
        for at, token in enumerate(tokens):
            if at in walls and at > starts[-1]:
                starts.append(at)
            # This is `_is_stop`, written out because it runs for every token of a corpus.
            if token.kind == MARK and at >= starts[-1] and _IS_STOP[token.text]:
                end = at + 1
                while end < min(count, at + 1 + _MAX_CLOSERS) and _is_closer(tokens[end]):
                    end += 1
                if end < count and self._ends_sentence(tokens, starts[-1], at, end):
                    starts.append(end)
        return list(map(range, starts, [*starts[1:], count]))
