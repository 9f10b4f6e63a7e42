"""Capitals: a language's two cases, and which of a line's capitals say something."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from scfgjit.core.recipe import Spelling
from scfgjit.text.memo import Memo
from scfgjit.text.raw.patterns import JOINED
from scfgjit.text.raw.splitting import CLITIC, MARK, WORD, Token, cleaned

# Of a token: as its word usually is; with a capital that its word usually lacks; all in capitals.
USUAL, RAISED, SHOUTED = range(3)
# An opening is one of these for a sentence's first word, plus FINISHED if it ends in a stop.
SMALL, CAPITAL, CASELESS, FINISHED = 0, 1, 2, 3
OPENINGS = 2 * FINISHED

_SAME = str.maketrans(
    {**dict.fromkeys("’ʼ‘‚´", "'"), **dict.fromkeys("“”„«»", '"'), **dict.fromkeys("‐‑", "-")}
    | dict.fromkeys("\u200c\u200d\u0640\ufe0e\ufe0f", "")
)
_FIRST_LETTER = re.compile(r"[^\W\d_]")
_LONGEST_MINOR_WORD = 3  # that a heading leaves small


def is_titled(word: str) -> bool:
    return word != word.lower() and (len(word) == 1 or not word.isupper())


class Caser:
    def __init__(self, language: str, spelling: Spelling) -> None:
        self._is_dotless, self._is_dutch = spelling.has_dotless_i, language[:3] in ("nl", "nl-")
        self.folded = Memo(self._fold).__getitem__
        self.names = {self.lower(name): name for name in spelling.names.split("\n") if name}
        self.spellings = frozenset(self.names.values())

    def lower(self, text: str) -> str:
        if self._is_dotless:
            text = text.replace("I", "ı")
        return text.replace("İ", "i").lower()

    def upper(self, text: str) -> str:
        return (text.replace("i", "İ") if self._is_dotless else text).upper()

    def capitalised(self, word: str) -> str:
        """A word that has a capital anywhere, as `iPhone` does, stays as it is."""
        if word != word.lower() or not (letter := _FIRST_LETTER.search(word)):
            return word
        at = letter.start()
        if self._is_dutch and word[at : at + 2] == "ij":
            return f"{word[:at]}IJ{word[at + 2 :]}"
        capital = "İ" if self._is_dotless and word[at] == "i" else word[at].title()
        return word[:at] + capital + word[at + 1 :]

    def _fold(self, text: str) -> str:
        """One spelling for all that mean the same."""
        if text.isascii():
            return self.lower(text)
        joiner = JOINED * text.startswith(JOINED)  # NFKC would change it
        same = unicodedata.normalize("NFKC", cleaned(text.strip(JOINED)).translate(_SAME))
        folded = self.lower("".join(same.split()))
        return joiner + folded + JOINED * text.endswith(JOINED) if folded else text

    def usual(self, word: str) -> str:
        """The word without a capital that only its place gives it."""
        name = self.names.get(lower := self.lower(word))
        if word.isupper() and len(word) > 1:
            return name or lower
        return word if name or word[1:] != self.lower(word[1:]) else lower

    def case_of(self, word: str) -> int:
        if word.islower() or (name := self.names.get(lower := self.lower(word))) == word:
            return USUAL
        if word.isupper() and len(word) > 1:
            return SHOUTED
        return USUAL if name or word == lower else RAISED

    def cases(self, sentence: Sequence[Token]) -> list[int]:
        """Of each token. The first word's capital says nothing, unless all is in capitals."""
        cases = [self.case_of(own.text) if own.kind == WORD else USUAL for own in sentence]
        if SHOUTED in cases:
            words = (own.text for own in sentence if own.kind in (WORD, CLITIC))
            if "".join(words).isupper():
                return [SHOUTED] * len(sentence)
        if (first := first_word(sentence)) is not None and cases[first] == RAISED:
            cases[first] = USUAL
        return cases


def first_word(sentence: Sequence[Token]) -> int | None:
    """Where the sentence's capital would be. None if a number or a placeholder starts it."""
    for at, token in enumerate(sentence):
        if token.kind != MARK:
            return at if token.kind in (WORD, CLITIC) else None
    return None


def opening_of(sentence: Sequence[Token], is_finished: bool) -> int:
    first = first_word(sentence)
    letter = first is not None and _FIRST_LETTER.search(word := sentence[first].text)
    if not letter or not (letter[0].isupper() or word.islower()):
        return CASELESS + FINISHED * is_finished
    return (CAPITAL if letter[0].isupper() else SMALL) + FINISHED * is_finished


def raised_runs(
    sentence: Sequence[Token], cases: Sequence[int], is_finished: bool
) -> tuple[list[list[int]], list[int]]:
    """The runs of raised words; and apart, those that only continue a heading's first word."""
    runs: list[list[int]] = []
    for at, case in enumerate(cases) if RAISED in cases else ():
        if case == RAISED:
            if runs and _only_minor_words(sentence[runs[-1][-1] + 1 : at], 0):
                runs[-1].append(at)
            else:
                runs.append([at])
    if runs and not is_finished and (first := first_word(sentence)) is not None:
        is_heading = _only_minor_words([own for own in sentence if own.text.islower()], 3)
        if is_heading and _only_minor_words(sentence[first + 1 : runs[0][0]], 2):
            return runs[1:], runs[0]
    return runs, []


def _only_minor_words(tokens: Sequence[Token], most: int) -> bool:
    return len(tokens) <= most and all(
        own.kind == WORD and len(own.text) <= _LONGEST_MINOR_WORD for own in tokens
    )
