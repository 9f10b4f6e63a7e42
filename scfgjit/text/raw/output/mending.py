"""Mends what rules can break in a translated sentence: words, brackets and the order of arguments.

A rule is a fragment of a training pair. It may hold one bracket of two, or only the ending of a
word, and the LM does not always keep such rules apart. Each function here takes the `words` of one
sentence and changes them in place. It leaves a sound sentence as it is. `tokens` is the input line,
and `span` is the sentence's range in it.
"""

from __future__ import annotations

import bisect
import functools
import re
from collections.abc import Callable, Collection, Iterable, Sequence

from scfgjit.text.raw import patterns
from scfgjit.text.raw.output.words import Word, has_letter
from scfgjit.text.raw.pairing import MAX_DEPTH
from scfgjit.text.raw.splitting import PIECE, VERBATIM, WORD, Token
from scfgjit.text.raw.tags import TagPair, TagPlacer

_OPENING_BRACKETS = {"(": "(", "（": "(", "[": "[", "【": "[", "{": "{"}  # with each one's family
_CLOSING_BRACKETS = {")": "(", "）": "(", "]": "[", "】": "[", "}": "{"}
BRACKETS = frozenset([*_OPENING_BRACKETS, *_CLOSING_BRACKETS])

# An argument that has no number or name, so that the program fills it by its position.
_POSITIONAL = re.compile(
    rf"(?:0x)?+(?!%\d+\$|%\(|%<(?!PRI)){patterns.PRINTF}|\{{(?:[:!][^{{}}]*)?\}}|{patterns.WEBLATE_TAG}"
)
_MARKUP_SIGNS = frozenset([*"*_`<>|\\#^", "**"])
# Korean joins its particles to any name or number, and cannot do without them.
_HANGUL = re.compile("[\uac00-\ud7a3]")
_MAX_MISSING_LETTERS = 2  # for completing a stump of several subwords
_MAX_COMPLETIONS = 30  # that are compared


def restore_argument_order(words: list[Word], tokens: Sequence[Token]) -> None:
    """Put arguments such as `%s` and `%d` back in the input's order, as the program needs."""
    arguments = [
        (word.copy_of, word)
        for word in words
        if word.copy_of is not None
        and tokens[word.copy_of].kind == VERBATIM
        and _POSITIONAL.match(word.text)
    ]
    for (_, word), at in zip(arguments, sorted(at for at, _ in arguments)):
        word.text, word.copy_of = tokens[at].text, at


def drop_invented_markup(words: list[Word], sentence: Sequence[Token]) -> None:
    """Drop signs such as `*` that the input lacks. The corpus had them as another text's markup."""
    for word in words:
        if word.text in _MARKUP_SIGNS and all(word.text != token.text for token in sentence):
            word.text = ""


def drop_stray_endings(
    words: list[Word], tokens: Sequence[Token], clitics: Collection[str]
) -> None:
    """Drop each subword that would be joined to a copy, a term or punctuation, or to nothing.

    An ending stays if the copy had one in the input too, as `21st` has.
    """
    previous = None
    for word in words:
        is_ending = word.wants_before == "" and not word.is_literal and has_letter(word.text)
        if is_ending and word.text not in clitics and not _takes_ending(previous, word, tokens):
            if previous is not None or len(words) > 1:
                word.text = ""
        elif word.text:
            previous = word


def _takes_ending(stem: Word | None, ending: Word, tokens: Sequence[Token]) -> bool:
    if stem is None:
        return False
    if _HANGUL.match(ending.text):
        return True
    if not stem.is_literal:
        return has_letter(stem.text) or stem.text.isdecimal()
    if stem.copy_of is None or stem.copy_of + 1 == len(tokens):
        return False
    following = tokens[stem.copy_of + 1]
    is_subword = PIECE in (tokens[stem.copy_of].kind, following.kind)
    return is_subword or (following.kind == WORD and not following.skipped_text)


class StumpCompleter:
    """Completes a *stump*: the start of a target word whose last subwords no rule has supplied.

    `words` is `TextRecipe.target_words`, and `fold` spells a word as that list does.
    """

    def __init__(self, words: str, fold: Callable[[str], str]) -> None:
        self._listed = words
        self._fold = fold

    @functools.cached_property
    def _words(self) -> list[str]:
        return self._listed.split("\n")

    def knows(self, word: str) -> bool:
        """Return whether a word recurs in the training text."""
        folded = self._fold(word)
        at = bisect.bisect_left(self._words, folded)
        return self._words[at : at + 1] == [folded]

    def _missing_ending(self, stump: str) -> str:
        """Return the shortest ending that makes a known word of `stump`, or else ""."""
        first = bisect.bisect_left(self._words, stump)
        completions = self._words[first : first + _MAX_COMPLETIONS]
        if completions[:1] == [stump]:
            return ""
        endings = (word[len(stump) :] for word in completions if word.startswith(stump))
        return min(endings, key=len, default="")

    def complete(self, words: list[Word]) -> None:
        """Complete each stump. Several subwords may well make a new word, so they seldom count."""
        whole_words: list[list[Word]] = []
        for word in words:
            if whole_words and word.wants_before == "" and has_letter(word.text):
                whole_words[-1].append(word)
            elif word.text:
                whole_words.append([word])
        for pieces in whole_words:
            text = "".join([piece.text for piece in pieces])
            if text[-1].isalpha() and not any(piece.is_literal for piece in pieces):
                ending = self._missing_ending(self._fold(text))
                if len(pieces) == 1 or len(ending) <= _MAX_MISSING_LETTERS:
                    pieces[-1].text += ending


def _unpaired(brackets: Iterable[str]) -> list[tuple[bool, str]]:
    """Return whether each bracket without a partner opens, and its family."""
    left: list[tuple[bool, str]] = []
    for bracket in brackets:
        if bracket in _OPENING_BRACKETS:
            left.append((True, _OPENING_BRACKETS[bracket]))
        elif left and left[-1] == (True, _CLOSING_BRACKETS[bracket]):
            left.pop()
        else:
            left.append((False, _CLOSING_BRACKETS[bracket]))
    return left


def has_sound_brackets(words: list[Word], brackets: list[str]) -> bool:
    """Return whether a translation has the input's `brackets`, and any further ones in pairs."""
    written = [word.text for word in words if word.text in BRACKETS]
    if written == brackets:
        return True
    # A program may take a further pair of braces for an argument.
    has_same_braces = written.count("{") == brackets.count("{")
    is_paired_alike = _unpaired(written) == _unpaired(brackets)
    return len(written) >= len(brackets) and has_same_braces and is_paired_alike


def _bracket_pairs(sentence: Sequence[Token], positions: Iterable[int]) -> list[TagPair]:
    """Return the brackets at some positions as nested pairs, each of which covers its brackets.

    One without a partner reaches to the start or the end of the sentence.
    """
    open_pairs = [TagPair("", 0)]
    for at in positions:
        bracket = sentence[at].text
        innermost = open_pairs[-1]
        if bracket in _OPENING_BRACKETS and len(open_pairs) < MAX_DEPTH:
            open_pairs.append(TagPair(bracket, at, len(sentence)))
            innermost.children.append(open_pairs[-1])
        elif bracket in _OPENING_BRACKETS:
            innermost.children.append(TagPair(bracket, at, at + 1))
        elif _OPENING_BRACKETS.get(innermost.opening) == _CLOSING_BRACKETS[bracket]:
            innermost.closing, innermost.end = bracket, at + 1
            open_pairs.pop()
        else:
            first = innermost.children[-1].end if innermost.children else innermost.first
            innermost.children.append(TagPair("", first, at + 1, bracket))
    return open_pairs[0].children


def _insert_brackets(pairs: list[TagPair], borders: list[list[Word]]) -> None:
    """Add the brackets of placed pairs to the list for each border between words."""
    for pair in pairs:
        if pair.opening:
            borders[pair.first].append(Word(text=pair.opening, wants_after=""))
        _insert_brackets(pair.children, borders)
        if pair.closing:
            borders[pair.end].append(Word("", pair.closing))


def replace_brackets(
    words: list[Word], sentence: Sequence[Token], start: int, positions: list[int]
) -> None:
    """Drop a translation's brackets, and put the input's around the words linked to theirs.

    `sentence` has the input tokens from index `start` on, with brackets at `positions`.
    """
    for word in words:
        if word.text in BRACKETS:
            word.text = ""
    words[:] = [word for word in words if word.text or word.is_literal and word.copy_of is None]
    placer = TagPlacer(
        sentence,
        [[at - start for at in word.sources if 0 <= at - start < len(sentence)] for word in words],
        [word.wants_before == "" and has_letter(word.text) for word in words],
        [range(len(sentence))] * len(words),
    )
    borders: list[list[Word]] = [[] for _ in range(len(words) + 1)]
    _insert_brackets(placer.place(_bracket_pairs(sentence, positions)), borders)
    words[:] = [
        *(each for border, word in zip(borders, words) for each in (*border, word)),
        *borders[-1],
    ]
