"""Raw text to tokens that keep all of it, so that `join` undoes `split` in any script."""

from __future__ import annotations

import functools
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import regex

from scfgjit.core.recipe import Spelling
from scfgjit.text.memo import Memo
from scfgjit.text.raw import patterns

# DENSE is a run of a script without spaces, and a PIECE goes on with a word. END has no text.
WORD, DENSE, PIECE, CLITIC, MARK, NUMBER, VERBATIM, EMOJI, TAG, END = range(10)
PLACEHOLDERS = (NUMBER, VERBATIM, EMOJI)
APOSTROPHES = "'’ʼ"

_KINDS = {"word": WORD, "dense": DENSE, "mark": MARK, "number": NUMBER, "emoji": EMOJI}
_CHUNK = re.compile(r"\s*+\S++|\s++")
_SPAN = re.compile(patterns.SPAN)
_SPAN_START = re.compile(r"[`<{:$]").finditer
_MAY_BE_VERBATIM = re.compile(patterns.MAY_BE_VERBATIM).search
_SIMPLE_MARKS = ".,;:?!()[]\"*“”‘’'«»¿¡"
_SIMPLE_LETTERS = "A-Za-zÀ-ÖØ-öø-\u02af\u0300-\u036fΑ-ΡΣ-ώЀ-ҁḀ-ỿ"
_IS_TANGLED = re.compile(r"\.\.|::|\*\*|\(\)|www\.|mailto:").search
_STOPS = frozenset(".,;?!")
_chain = itertools.chain.from_iterable
_HIDDEN = regex.compile(r"[\p{Cf}--[\u200c\u200d]]", regex.V1)


class Token(NamedTuple):
    gap: str  # all between it and the token before: white space and what cannot be seen
    text: str
    kind: int
    space: str  # what the gap comes to: nothing, a blank, or one of the two no-break spaces


_token: Callable[[tuple[object, ...]], Token] = functools.partial(tuple.__new__, Token)  # quicker
_MARKS = {mark: Token("", mark, MARK, "") for mark in _SIMPLE_MARKS}


def space_of(gap: str) -> str:
    if gap in ("", " ", "\xa0", "\u202f"):
        return gap
    return " " * any(map(str.isspace, gap))


def cleaned(text: str) -> str:
    """Composed, and without soft hyphens or direction marks. Joiners are part of a spelling."""
    return text if text.isascii() else unicodedata.normalize("NFC", _HIDDEN.sub("", text))


def join(tokens: Iterable[Token]) -> str:
    return "".join([token.gap + token.text for token in tokens])


def spans_of(tokens: Sequence[Token]) -> list[tuple[int, int]]:
    """Where each stood, in characters."""
    ends = itertools.accumulate(len(token.gap) + len(token.text) for token in tokens)
    return [(end - len(token.text), end) for token, end in zip(tokens, ends)]


def is_odd(word: str) -> bool:
    """Shaped like an identifier: `getValue`, `utf8`."""
    if not word.isalpha():
        return word.isascii() and word.isalnum()
    return word.isascii() and not (word[1:].islower() or word.isupper() or len(word) == 1)


@functools.lru_cache(16)
def _token_pattern(letters: str, finds_verbatim: bool) -> regex.Pattern[str]:
    own, inside = regex.escape(letters), f"[{APOSTROPHES}´`·\\p{{Cf}}]"
    letter = f"[{patterns.LETTER}{own}]"
    first = f"(?:{patterns.LETTER}|[{own}](?={letter}))" if letters else letter
    hidden = r"[\p{M}\u200b\xad\u2060]"
    verbatim = f"(?P<emoji>{patterns.EMOJI})|(?P<verbatim>{patterns.VERBATIM})|"
    return regex.compile(
        rf"(?P<gap>[\s{patterns.INVISIBLE}]*+)(?:{verbatim * finds_verbatim}"
        rf"(?P<word>{first}(?:[{letter}\d]++|{inside}++{letter})*+[\u200c\u200d]?)"
        rf"|(?P<dense>{patterns.DENSE}++(?:{hidden}++{patterns.DENSE}++)*+\p{{M}}*+)"
        rf"|(?P<number>{patterns.NUMBER})"
        rf"|(?P<mark>(?P<sign>.)(?:(?<=[.:*=~_-])(?P=sign)*+)?\p{{M}}*+)|(?P<end>$))",
        regex.V1 | regex.DOTALL,
    )


class Splitter:
    """Remembers the tokens of each *chunk*: a run of white space, and all up to the next.

    `protects_odd_words` is off only while the usual ones among them are being learned.
    """

    def __init__(self, spelling: Spelling, protects_odd_words: bool = True) -> None:
        self._patterns = [_token_pattern(spelling.letters, own) for own in (False, True)]
        self._clitics = frozenset(spelling.clitics)
        self._names = frozenset(spelling.names.split("\n")) if protects_odd_words else None
        self._chunks = Memo(self._split_chunk).__getitem__
        self._after_blank = Memo(functools.partial(self._split_word, " ")).__getitem__
        self._first = Memo(functools.partial(self._split_word, "")).__getitem__
        marks, own = (
            "".join(set(_SIMPLE_MARKS) - set(spelling.letters)),
            re.escape(spelling.letters),
        )
        self._marks, inside = marks, "" if self._clitics else "'’"
        self._is_word = re.compile(
            rf"[{_SIMPLE_LETTERS}][{_SIMPLE_LETTERS}{own}]*+"
            + rf"(?:[{inside}][{_SIMPLE_LETTERS}][{_SIMPLE_LETTERS}{own}]*+)*+" * bool(inside)
        ).fullmatch

    def split(self, line: str) -> list[Token]:
        """If the line ends in a gap, an END token holds that."""
        if "`" not in line and "<" not in line and "{" not in line:
            return self._plain(line)
        tokens, done = list[Token](), 0
        for start in _SPAN_START(line):  # a search for the spans themselves is slow
            if start.start() < done or not (span := _SPAN.match(line, start.start())):
                continue
            tokens += self._plain(line[done : span.start()])
            gap = tokens.pop().gap if tokens and tokens[-1].kind == END else ""
            tokens.append(_token((gap, span[0], TAG if span["tag"] else VERBATIM, space_of(gap))))
            done = span.end()
        return tokens + self._plain(line[done:])

    def _plain(self, text: str) -> list[Token]:
        if not text.isprintable():
            return _without_inner_ends(_chain(map(self._chunks, _CHUNK.findall(text))))
        words = text.split(" ")
        tokens = list(self._first(words.pop(0)))
        for own in map(self._after_blank, words):
            tokens += own
        return _without_inner_ends(tokens) if "  " in text else tokens

    def _split_word(self, gap: str, text: str) -> tuple[Token, ...]:
        """Most new chunks are a plain word, perhaps between marks. They need no full search."""
        if text.isalpha():
            if (text.islower() or text.istitle()) and (text.isascii() or self._is_word(text)):
                return (_token((gap, text, WORD, gap)),)
        elif gap and text[-1:] in _STOPS and text[:-1].isalpha():
            return (*self._after_blank(text[:-1]), _MARKS[text[-1]])
        word = text.strip(self._marks)
        is_ascii = word.isascii() and word.isalpha()
        if not (is_ascii or self._is_word(word)):
            return self._split_chunk(gap + text)
        kind = WORD if word.islower() else self._kind_of(word)
        if len(word) == len(text):
            return (_token((gap, word, kind, gap)),)
        before, _, after = text.partition(word)
        if len(text) > len(word) + 1 and _IS_TANGLED(text):
            return self._split_chunk(gap + text)
        tokens = [*map(_MARKS.__getitem__, before), _token(("", word, kind, ""))]
        tokens[0] = _token((gap, *tokens[0][1:3], gap))
        return (*tokens, *map(_MARKS.__getitem__, after))

    def _split_chunk(self, chunk: str) -> tuple[Token, ...]:
        tokens: list[Token] = []
        for found in self._patterns[_MAY_BE_VERBATIM(chunk) is not None].finditer(chunk):
            gap, name = found["gap"], found.lastgroup or ""
            text, space = found[name], gap and space_of(gap)
            if name == "word":
                tokens += self._word(gap, text, space)
            elif name != "end":
                tokens.append(_token((gap, text, _KINDS.get(name, VERBATIM), space)))
            elif gap:
                tokens.append(Token(gap, "", END, space))
        return tuple(tokens)

    def _kind_of(self, word: str) -> int:
        names = self._names
        return VERBATIM if names is not None and is_odd(word) and word not in names else WORD

    def _word(self, gap: str, word: str, space: str) -> list[Token]:
        if word.isalpha() or not self._clitics:
            return [self._host(gap, word, space)]
        places = [at for at, sign in enumerate(word) if sign in APOSTROPHES and at]
        if places and places[-1] < len(word) - 1:
            first, last = places[0] + 1, places[-1]
            if word[: first - 1].lower() + "'" in self._clitics:
                return [Token(gap, word[:first], CLITIC, space), self._host("", word[first:], "")]
            if "'" + word[last + 1 :].lower() in self._clitics:
                return [self._host(gap, word[:last], space), Token("", word[last:], CLITIC, "")]
        return [self._host(gap, word, space)]

    def _host(self, gap: str, word: str, space: str) -> Token:
        return _token((gap, word, self._kind_of(word), space))


def _without_inner_ends(tokens: Iterable[Token]) -> list[Token]:
    """A chunk can end in something invisible, which belongs to the next token's gap."""
    merged: list[Token] = []
    for token in tokens:
        if merged and merged[-1].kind == END:
            gap = merged.pop().gap + token.gap
            token = token._replace(gap=gap, space=space_of(gap))
        merged.append(token)
    return merged
