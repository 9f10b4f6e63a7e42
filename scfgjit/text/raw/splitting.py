"""The tokeniser for raw text. It loses nothing, so joining its tokens gives the text back.

Each token has a kind, and keeps the *skipped text*: the white space and invisible characters that
stood between it and the token before. The text `Hi,  %s! ` becomes:

    skipped  ""    ""    "  "      ""    " "
    text     "Hi"  ","   "%s"      "!"   ""
    kind     WORD  MARK  VERBATIM  MARK  END

Tags, inline code and template fields may have spaces inside, so these *spans* are found first. The
rest is cut into *chunks*: a run of non-space characters, with the white space before it. The tokens
of each chunk are cached. The regular expressions are in `patterns.py`.
"""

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
from scfgjit.text.raw import icu, patterns

# The kinds of token.
WORD = 0
DENSE = 1  # a run of a script without spaces, such as Chinese, or a piece of such a run
PIECE = 2  # a subword other than the first of its word
CLITIC = 3  # such as l' or 's
MARK = 4  # punctuation or a symbol
NUMBER = 5
VERBATIM = 6  # a URL, a path, a format directive, code and the like
EMOJI = 7
TAG = 8  # an HTML or XML tag
END = 9  # has no text, and only holds the skipped text at the end of a line
# The kinds from here on are structure, which `structure.py` takes out before the search.
WALL = 10  # stays in its place, and no word crosses it
OPENING = 11  # the start of a pair of tags or quotation marks
CLOSING = 12
CLINGING = 13  # goes with the token before it, as a footnote's reference does
LEADING = 14  # goes with the token after it
PLACEHOLDERS = (NUMBER, VERBATIM, EMOJI)  # the kinds that are copied, not translated

APOSTROPHES = "'’ʼ"

# From the name of a group in `_token_pattern` to the kind of its tokens.
_KIND_OF_GROUP = {
    "dense": DENSE, "mark": MARK, "number": NUMBER, "emoji": EMOJI, "verbatim": VERBATIM,
}  # fmt: skip
_CHUNK = re.compile(r"\s*+\S++|\s++")  # the second alternative is trailing white space
_SPAN = re.compile(patterns.SPAN)
_find_span_starts = re.compile(
    r"[`<{:$\[]"
).finditer  # every match of _SPAN starts with one of these
_may_have_span = re.compile(r"[`<{\[]|\$t").search
_may_be_verbatim = re.compile(patterns.MAY_BE_VERBATIM).search
# Invisible characters, except the zero-width non-joiner and joiner, which are part of a spelling.
_DROPPED_INVISIBLES = regex.compile(r"[\p{Cf}--[\u200c\u200d]]", regex.V1)

# The fast path handles a word of Latin, Greek or Cyrillic letters between marks of this list.
_SIMPLE_MARKS = ".,;:?!()[]\"*“”‘’'«»¿¡"
_SIMPLE_LETTERS = "A-Za-zÀ-ÖØ-öø-\u02af\u0300-\u036fΑ-ΡΣ-ώЀ-ҁḀ-ỿ"
_COMMON_FINAL_MARKS = frozenset(".,;?!")
# Finds what the fast path would wrongly split into one token for each mark, such as `...` or `()`.
_needs_full_pattern = re.compile(r"\.\.|::|\*\*|\(\)|www\.|mailto:").search


class Token(NamedTuple):
    """A token of raw text, with what stood before it."""

    # Exactly what stood between the previous token and this one: white space, invisible characters,
    # and any tags or walls that `structure.py` has taken out of the tokens.
    skipped_text: str
    text: str
    kind: int
    space_before: str  # `skipped_text` reduced to "", a blank, or one of the two no-break spaces


# Makes a `Token` from a tuple of its fields, faster than `Token(...)` does.
_token: Callable[[tuple[object, ...]], Token] = functools.partial(tuple.__new__, Token)
_MARK_TOKENS = {mark: Token("", mark, MARK, "") for mark in _SIMPLE_MARKS}


def space_of(skipped: str) -> str:
    """Reduce skipped text to a blank, or to "" if it has no space. A lone no-break space stays."""
    if skipped in ("", " ", "\xa0", "\u202f"):
        return skipped
    return " " if any(map(str.isspace, skipped)) else ""


def normalise(text: str) -> str:
    """Return a text in NFC, without soft hyphens, direction marks and the like."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", _DROPPED_INVISIBLES.sub("", text))


def join(tokens: Iterable[Token]) -> str:
    """Return the exact text that the tokens came from."""
    return "".join([token.skipped_text + token.text for token in tokens])


def spans_of(tokens: Sequence[Token]) -> list[tuple[int, int]]:
    """Return the start and end of each token in its line, in characters, without skipped text."""
    ends = itertools.accumulate(len(token.skipped_text) + len(token.text) for token in tokens)
    return [(end - len(token.text), end) for token, end in zip(tokens, ends)]


def split_token(token: Token, texts: Sequence[str], later_kind: int) -> list[Token]:
    """Split a token into `texts`. The first part keeps the token's kind and its skipped text."""
    return [token._replace(text=texts[0]), *(Token("", text, later_kind, "") for text in texts[1:])]


def looks_like_identifier(word: str) -> bool:
    """Return whether a word is ASCII, with a digit or an inner capital: `utf8`, `getValue`."""
    if not word.isalpha():
        return word.isascii() and word.isalnum()
    return word.isascii() and not (word[1:].islower() or word.isupper() or len(word) == 1)


@functools.lru_cache(16)
def _token_pattern(extra_letters: str, finds_verbatim: bool) -> regex.Pattern[str]:
    """Compile the pattern for a token and its skipped text. The group's name gives the kind.

    `extra_letters` are the signs that this language uses as letters, such as `+` in Wixarika.
    """
    extra = regex.escape(extra_letters)
    letter = f"[{patterns.LETTER}{extra}]"
    # An extra letter can start a word only if another letter follows.
    first_letter = f"(?:{patterns.LETTER}|[{extra}](?={letter}))" if extra_letters else letter
    # These stay inside a word if a letter follows: apostrophes, the middle dot and invisibles.
    connector = f"[{APOSTROPHES}´`·\\p{{Cf}}]"
    # These stay inside a dense run: combining marks, and hints about where a line may break.
    dense_connector = r"[\p{M}\u200b\xad\u2060]"
    alternatives = [
        rf"(?P<word>{first_letter}(?:[{letter}\d]++|{connector}++{letter})*+[\u200c\u200d]?)",
        rf"(?P<dense>{patterns.DENSE}++(?:{dense_connector}++{patterns.DENSE}++)*+\p{{M}}*+)",
        rf"(?P<number>{patterns.NUMBER})",
        # Any other character is a mark. A run of one of . : * = ~ _ - is a single mark.
        r"(?P<mark>(?P<sign>.)(?:(?<=[.:*=~_-])(?P=sign)*+)?\p{M}*+)",
        r"(?P<end>$)",
    ]
    if finds_verbatim:
        alternatives[:0] = f"(?P<emoji>{patterns.EMOJI})", f"(?P<verbatim>{patterns.VERBATIM})"
    skipped = rf"(?P<skipped>[\s{patterns.INVISIBLE}]*+)"
    return regex.compile(f"{skipped}(?:{'|'.join(alternatives)})", regex.V1 | regex.DOTALL)


def _simple_word_pattern(spelling: Spelling) -> re.Pattern[str]:
    """Compile the pattern for a word that the fast path may take as one token."""
    letters = rf"[{_SIMPLE_LETTERS}][{_SIMPLE_LETTERS}{re.escape(spelling.word_internal_marks)}]*+"
    if spelling.clitics:  # a word with an apostrophe may then be two tokens
        return re.compile(letters)
    return re.compile(rf"{letters}(?:['’]{letters})*+")


class Splitter:
    """Tokenises the text of one language, given its clitics, names and extra letters.

    With `protects_identifiers`, a word such as `getValue` is VERBATIM unless it is a known name,
    such as `iPhone`. That is turned off while the names are being learned.
    """

    def __init__(self, spelling: Spelling, protects_identifiers: bool = True) -> None:
        self._extra_letters = spelling.word_internal_marks
        self._clitics = frozenset(spelling.clitics)
        self._names = frozenset(spelling.cased_words.split("\n")) if protects_identifiers else None
        self._simple_marks = "".join(set(_SIMPLE_MARKS) - set(spelling.word_internal_marks))
        self._is_simple_word = _simple_word_pattern(spelling).fullmatch
        # Three caches of tokens. The last two take a chunk's text without its white space.
        self._any_chunk = Memo(self._split_chunk).__getitem__
        self._chunk_after_blank = Memo(functools.partial(self._split_chunk_fast, " ")).__getitem__
        self._chunk_at_start = Memo(functools.partial(self._split_chunk_fast, "")).__getitem__

    def split(self, line: str) -> list[Token]:
        """Return a line's tokens. Any skipped text at its end goes into an END token."""
        if not _may_have_span(line):
            return self._split_between_spans(line)
        if not icu.has_branches(line):
            return self._split_with_spans(line)
        tokens: list[Token] = []
        done = 0
        for start, end in icu.syntax_spans(line):
            tokens += self._split_with_spans(line[done:start])
            _append(tokens, line[start:end], NUMBER if line[start] == "#" else WALL)
            done = end
        return tokens + self._split_with_spans(line[done:])

    def _split_with_spans(self, line: str) -> list[Token]:
        """Tokenise a text that has none of ICU's syntax."""
        tokens: list[Token] = []
        done = 0
        # Matching only where a span can start is much faster than searching for one.
        for start in _find_span_starts(line):
            if start.start() < done:
                continue
            span = _SPAN.match(line, start.start())
            if not span:
                continue
            tokens += self._split_between_spans(line[done : span.start()])
            _append(tokens, span[0], TAG if span["tag"] else VERBATIM)
            done = span.end()
        return tokens + self._split_between_spans(line[done:])

    def _split_between_spans(self, text: str) -> list[Token]:
        """Tokenise a text in which no token has a space inside, chunk by chunk."""
        if "  " in text or not text.isprintable():  # as with tabs or invisible characters
            chunks = map(self._any_chunk, _CHUNK.findall(text))
            return _merge_inner_ends(itertools.chain.from_iterable(chunks))
        texts = text.split(" ")
        tokens = list(self._chunk_at_start(texts.pop(0)))
        for chunk_tokens in map(self._chunk_after_blank, texts):
            tokens += chunk_tokens
        return tokens

    def _split_chunk_fast(self, skipped: str, text: str) -> tuple[Token, ...]:
        """Return the same as `_split_chunk(skipped + text)`, where `skipped` is a blank or empty.

        Most new chunks are a plain word, perhaps between marks, and need no regular expression.
        """
        if text.isalpha():
            is_plain_case = text.islower() or text.istitle()
            if is_plain_case and (text.isascii() or self._is_simple_word(text)):
                return (_token((skipped, text, WORD, skipped)),)
        elif skipped and text[-1:] in _COMMON_FINAL_MARKS and text[:-1].isalpha():
            return (*self._chunk_after_blank(text[:-1]), _MARK_TOKENS[text[-1]])
        word = text.strip(self._simple_marks)
        is_ascii_word = word.isascii() and word.isalpha()
        if not (is_ascii_word or self._is_simple_word(word)):
            return self._split_chunk(skipped + text)
        kind = WORD if word.islower() else self._kind_of_word(word)
        if len(word) == len(text):
            return (_token((skipped, word, kind, skipped)),)
        if (
            ":" in text[:-1]
            or "." + word in text
            or (len(text) > len(word) + 1 and _needs_full_pattern(text))
        ):
            return self._split_chunk(skipped + text)
        marks_before, _, marks_after = text.partition(word)
        tokens = [*map(_MARK_TOKENS.__getitem__, marks_before), _token(("", word, kind, ""))]
        tokens[0] = _token((skipped, tokens[0].text, tokens[0].kind, skipped))
        return (*tokens, *map(_MARK_TOKENS.__getitem__, marks_after))

    def _split_chunk(self, chunk: str) -> tuple[Token, ...]:
        """Tokenise any chunk with the full regular expression."""
        pattern = _token_pattern(self._extra_letters, _may_be_verbatim(chunk) is not None)
        tokens: list[Token] = []
        for match in pattern.finditer(chunk):
            group = match.lastgroup or ""
            skipped, text = match["skipped"], match[group]
            space = space_of(skipped) if skipped else ""
            if group == "word":
                tokens += self._split_off_clitic(skipped, text, space)
            elif group != "end":
                tokens.append(_token((skipped, text, _KIND_OF_GROUP[group], space)))
            elif skipped:
                tokens.append(Token(skipped, "", END, space))
        return tuple(tokens)

    def _kind_of_word(self, word: str) -> int:
        """Return VERBATIM for an identifier that is to be protected, and otherwise WORD."""
        if self._names is not None and looks_like_identifier(word) and word not in self._names:
            return VERBATIM
        return WORD

    def _split_off_clitic(self, skipped: str, word: str, space: str) -> list[Token]:
        """Return a word as one token, or as two if it has a known clitic: `l’ eau`, `John 's`."""
        if word.isalpha() or not self._clitics:
            return [self._word_token(skipped, word, space)]
        apostrophes = [at for at, sign in enumerate(word) if sign in APOSTROPHES and at > 0]
        if apostrophes and apostrophes[-1] < len(word) - 1:
            first, last = apostrophes[0], apostrophes[-1]
            if word[:first].lower() + "'" in self._clitics:
                clitic, host = word[: first + 1], word[first + 1 :]
                return [Token(skipped, clitic, CLITIC, space), self._word_token("", host, "")]
            if "'" + word[last + 1 :].lower() in self._clitics:
                host, clitic = word[:last], word[last:]
                return [self._word_token(skipped, host, space), Token("", clitic, CLITIC, "")]
        return [self._word_token(skipped, word, space)]

    def _word_token(self, skipped: str, word: str, space: str) -> Token:
        return _token((skipped, word, self._kind_of_word(word), space))


def _append(tokens: list[Token], text: str, kind: int) -> None:
    """Add a token to a list. It takes over the skipped text of an END token there."""
    skipped = tokens.pop().skipped_text if tokens and tokens[-1].kind == END else ""
    tokens.append(_token((skipped, text, kind, space_of(skipped))))


def _merge_inner_ends(tokens: Iterable[Token]) -> list[Token]:
    """Drop each END token but a final one, and give its skipped text to the next token.

    A chunk has an END token if it is only white space, or if it ends in an invisible character.
    """
    merged: list[Token] = []
    for is_end, run in itertools.groupby(tokens, lambda token: token.kind == END):
        group = list(run)
        if is_end:
            skipped = "".join(token.skipped_text for token in group)
            merged.append(Token(skipped, "", END, space_of(skipped)))
            continue
        first, *rest = group
        if merged:
            skipped = merged.pop().skipped_text + first.skipped_text
            first = first._replace(skipped_text=skipped, space_before=space_of(skipped))
        merged += [first, *rest]
    return merged
