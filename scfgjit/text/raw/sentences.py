"""Where sentences end, by their marks and by the abbreviations that a corpus has shown."""

from __future__ import annotations

from collections.abc import Sequence

import regex

from scfgjit.core.recipe import Spelling
from scfgjit.text.raw.splitting import CLITIC, MARK, NUMBER, WORD, Token

LONGEST_ABBREVIATION = 4  # for a word that the corpus does not have
ANY_NUMBER = "0"  # among the abbreviations: a full stop makes an ordinal

_STOP = regex.compile(r"[\p{Sentence_Terminal}…]")
_WIDE_STOPS = "。！？｡"
_CLOSER = regex.compile(r"[\p{Pe}\p{Pf}\p{Pi}\"'*\p{Sentence_Terminal}]")
_STOPS = frozenset(filter(_STOP.match, map(chr, range(0x10000))))


def _is_stop(token: Token) -> bool:
    return token.kind == MARK and token.text[0] in _STOPS


def is_finished(sentence: Sequence[Token]) -> bool:
    for token in reversed(sentence):
        if token.kind != MARK or _is_stop(token):
            return token.kind == MARK
    return False


def before_stop(token: Token) -> str:
    """The key under which it may be an abbreviation."""
    return ANY_NUMBER if token.kind == NUMBER else token.text.lower()


class SentenceFinder:
    def __init__(self, spelling: Spelling) -> None:
        self._abbreviations = frozenset(spelling.abbreviations)
        self._short_words = frozenset(spelling.short_words)

    def _full_stop_ends(self, before: Token, after: Token) -> bool:
        key, is_small = before_stop(before), after.text[:1].islower()
        if key in self._abbreviations:
            return False
        if before.kind != WORD:
            return not is_small
        if len(key) > LONGEST_ABBREVIATION or key in self._short_words:
            return True
        return len(key) > 1 and before.text.islower() and after.text[:1].isupper()

    def _ends(self, tokens: Sequence[Token], first: int, stop: int, end: int) -> bool:
        mark, after = tokens[stop].text, tokens[end]
        if mark in _WIDE_STOPS:
            return end == stop + 1 or after.kind == MARK or bool(after.space)
        if after.space != " " or after.text in (",", ";", ":") or _is_stop(after):
            return False
        if all(token.kind in (MARK, NUMBER) for token in tokens[first:stop]):
            return False  # the number of an item
        if mark == "." and end == stop + 1:
            return self._full_stop_ends(tokens[stop - 1], after)
        return not (after.kind in (WORD, CLITIC) and after.text.islower())

    def sentences(self, tokens: Sequence[Token]) -> list[range]:
        """They cover the tokens. A line break always ends one."""
        starts, count = [0], len(tokens)
        for at, token in enumerate(tokens):
            if token.gap != " " and "\n" in token.gap and at > starts[-1]:
                starts.append(at)
            if token.kind == MARK and at >= starts[-1] and token.text[0] in _STOPS:
                end = at + 1
                while end < min(count, at + 8) and _closes(tokens[end]):
                    end += 1
                if end < count and self._ends(tokens, starts[-1], at, end):
                    starts.append(end)
        return list(map(range, starts, [*starts[1:], count]))


def _closes(token: Token) -> bool:
    return token.space != " " and token.kind == MARK and _CLOSER.match(token.text) is not None
