"""Takes a line's structure out of its tokens, so that only words reach the model.

    input      - Open the <b>"red"</b> file<TAB>Ctrl+O
    search     Open the red file  |  Ctrl + O
    output     - Abrir el archivo <b>«rojo»</b><TAB>Ctrl+O

There are two kinds of structure:

- A *wall* stays where it is, and the text on each side of it is searched by itself. Walls are list
  markers, tabs, columns of spaces, line breaks, and syntax such as `{% else %}` or ICU's.
- A *pair* of tags or quotation marks moves with the words inside it (`pairing.py`, `tags.py`). A
  mark of direction or a footnote's reference is a pair with one end, around the token it touches.

What is taken out becomes part of the next token's `skipped_text`, so the tokens still join to a
text of the same length, and their positions hold.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from scfgjit.text.raw import patterns
from scfgjit.text.raw.pairing import is_quote, mark_pairs
from scfgjit.text.raw.splitting import (
    CLINGING,
    CLOSING,
    EMOJI,
    END,
    LEADING,
    NUMBER,
    OPENING,
    TAG,
    VERBATIM,
    WALL,
    WORD,
    Token,
    join,
    space_of,
)
from scfgjit.text.raw.tags import TagPair

_DIRECTION_MARKS = "\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069"
_DIRECTION_MARK = re.compile(f"([{_DIRECTION_MARKS}])")
# A quick pre-test: a line without a match has no structure.
may_have_structure = re.compile(
    rf"""[<{{\[|\\\t\n"“”„«»‘‚‹「『」』♪♫•·{_DIRECTION_MARKS}]"""
    r"|  |'(?<!\w')|^(?:\W|\d|\w{1,4}[.)])|[.?!…] [-–—]"
).search

# What may start an item of a list or a speaker's turn.
_MARKER = re.compile(
    r"(?:[-–—*+•◦▪▫▸►‣·●○■□➤✓☐>]|#{1,6}|\[[ xX]\]"  # a bullet or a checkbox,
    r"|\(?(?:\d{1,3}(?:\.\d{1,3}){0,5}|[A-Za-z]|[ivx]{2,4})\)"  # 1) or (a),
    r"|\d{1,3}(?:\.\d{1,3}){0,5}\.(?! [a-zß-ÿ])|[a-z]\.(?=\s[A-Z])"  # or 1. or a.
    r")(?=[^\S\n])"
    r"""|[-–—•>](?=[^\W\d_]|[¿¡"“«<>])"""  # These need no space after them.
)
_WALL_TOKEN = re.compile(
    r"[|♪♫]|\\[nt]"
    rf"|</?(?:{patterns.WALL_CODE}|(?i:br|hr|p|div|h[1-6]|[uod]l|li|d[td]|table|t[rdh]|option)\b)"
    # The statements of templates, which decide whether and how often a text is printed:
    r"|\{%-?\s*+(?:end)?(?:if|el(?:se|if|sif)|unless|for|empty|case|when|plural|block|trans)"
    r"|\{\{[-~]?\s*+[#/]?(?:if|else|unless|each|range|with|end)\b|\{[#:/](?:if|else|each)\b"
    r"|<%(?!=)"
)
_WALL_STARTS = frozenset("|♪♫\\<{")
_LINK_BORDER = re.compile(r"</a>\s*+<a[\s>]", re.IGNORECASE)
_SPACES = (" ", "\xa0", "\u202f")
_MAX_CLOSING_LENGTH = 1000  # Adding to a string without end would take quadratic time.
_STOPS = frozenset([*".?!…", "..."])
_SYMBOL = re.compile(r"\d+|[A-Z]{0,6}[a-z]?|[kcm]m|st|nd|rd|th")  # a part of H₂O, km² or 1ˢᵗ


class Structure(NamedTuple):
    """A line's tokens, and what was taken out from between them."""

    tokens: list[Token]  # An END token may be last.
    pairs: list[TagPair]  # the outermost ones
    # By a token's index, the exact text to write before it, wherever that is not just the white
    # space of its `skipped_text`. The index after the last token stands for the line's end.
    gaps: dict[int, str]
    walls: set[int]  # the tokens that have a wall before them


def _with_direction_tokens(tokens: Sequence[Token]) -> Iterator[Token]:
    """Yield the tokens, and one more for each mark of direction in the text between them."""
    for at, token in enumerate(tokens):
        *parts, rest = _DIRECTION_MARK.split(token.skipped_text)
        is_after_word = at > 0
        for skipped, mark in zip(parts[::2], parts[1::2]):
            is_after_word &= not skipped
            yield Token(skipped, mark, CLINGING if is_after_word else LEADING, space_of(skipped))
        if token.text or rest:
            yield token._replace(skipped_text=rest, space_before=space_of(rest))


def _column_starts(tokens: Sequence[Token]) -> set[int]:
    """Return the tokens that follow a tab, a line break or a column of spaces.

    One double space between a word and a word in lower case is taken for a slip of the finger.
    """
    starts = {
        at
        for at, token in enumerate(tokens)
        if token.skipped_text != " " and re.search("[\t\n]|  ", token.skipped_text)
    }
    if len(starts) == 1:
        (at,) = starts
        previous, token = tokens[at - 1], tokens[at]
        follows_word = previous.kind == WORD or previous.text in (",", ";", ":")
        if token.skipped_text == "  " and follows_word and token.text[:1].islower():
            return set()
    return starts


def _mark_walls(tokens: list[Token]) -> list[Token]:
    """Return the tokens with the kind WALL for markers and the like, and empty ones at columns."""
    text = join(tokens)
    column_starts = _column_starts(tokens)
    marked: list[Token] = []
    starts_line = True  # whether no word has come since the last line break, tab or wall
    end = marker_end = 0  # offsets in the text
    for at, token in enumerate(tokens):
        start = end + len(token.skipped_text)
        end = start + len(token.text)
        kind = token.kind
        is_next_link = kind == TAG and at and tokens[at - 1].kind == TAG
        if at in column_starts or (
            is_next_link and _LINK_BORDER.match(join(tokens[at - 1 : at + 1]).lstrip())
        ):
            marked.append(Token(token.skipped_text, "", WALL, token.space_before))
            token = token._replace(skipped_text="")
            starts_line = True
        is_new_speaker = (
            token.text in ("-", "–", "—") and token.space_before and tokens[at - 1].text in _STOPS
        )
        is_placeholder = kind == VERBATIM or (kind == NUMBER and token.text == "#")  # ICU's
        if start >= marker_end and (starts_line or is_new_speaker) and not is_placeholder:
            marker = _MARKER.match(text, start)
            if marker and marker.end() >= end:
                marker_end = marker.end()
            elif kind == EMOJI and text[end : end + 1] == " ":
                marker_end = end
        is_spaced_dot = (
            token.text in ("•", "·") and token.space_before and text[end : end + 1] == " "
        )
        if (
            start < marker_end
            or is_spaced_dot
            or (token.text[:1] in _WALL_STARTS and _WALL_TOKEN.match(token.text))
        ):
            token = token._replace(kind=WALL)
        elif kind == TAG and token.text.startswith(f"<{patterns.CLINGING_CODE}"):
            token = token._replace(kind=CLINGING)
        marked.append(token)
        starts_line = token.kind == WALL or (starts_line and kind in (TAG, LEADING, CLINGING))
    return marked


def _as_formula(run: list[Token]) -> list[Token]:
    """Return touching words, numbers and tags as one placeholder if they spell H<sub>2</sub>O."""
    first = next((at for at, token in enumerate(run) if token.kind not in (OPENING, CLOSING)), 0)
    depth = 0
    end = first  # of the longest start in which all tags are closed
    for at, token in enumerate(run[first:], first):
        depth += (token.kind == OPENING) - (token.kind == CLOSING)
        if depth < 0:
            break
        if depth == 0:
            end = at + 1
    formula = run[first:end]
    symbols = [token.text for token in formula if token.kind not in (OPENING, CLOSING)]
    has_tags = len(symbols) < len(formula)
    if not (has_tags and any(map(str.isdecimal, symbols)) and all(map(_SYMBOL.fullmatch, symbols))):
        return run
    joined = formula[0]._replace(text="".join(token.text for token in formula), kind=VERBATIM)
    return [*run[:first], joined, *run[end:]]


def _as_one_word(run: list[Token]) -> list[Token]:
    """Return touching words and tags as one word between those tags, if the tags cut a word.

    `<b>file</b>s` becomes `<b>files</b>`. The tags keep their order, and so their nesting.
    """
    words = [token for token in run if token.kind not in (OPENING, CLOSING)]
    if len(words) < 2 or any(word.kind != WORD for word in words):
        return run
    if not all(word.text[0].islower() for word in words[1:]):
        return run
    tags = [token for token in run if token.kind != WORD]
    openings = list(itertools.takewhile(lambda tag: tag.kind == OPENING, tags))
    word = Token("", "".join(word.text for word in words), WORD, "")
    joined = [
        token._replace(skipped_text="", space_before="")
        for token in (*openings, word, *tags[len(openings) :])
    ]
    joined[0] = joined[0]._replace(
        skipped_text=run[0].skipped_text, space_before=run[0].space_before
    )
    return joined


def _with_whole_words(tokens: list[Token]) -> Iterator[Token]:
    """Yield the tokens, with each word or formula that has tags inside it made one token."""
    run: list[Token] = []  # words, numbers and paired tags that touch
    for token in [*tokens, Token("", "", END, "")]:
        fits = token.kind in (WORD, NUMBER) or (
            token.kind in (OPENING, CLOSING) and token.text[:1] in ("<", "[", "{")
        )
        if token.skipped_text or not fits:
            yield from _as_one_word(_as_formula(run)) if len(run) > 2 else run
            run = []
        if fits:
            run.append(token)
        elif token.kind != END or token.skipped_text:
            yield token


class _Lifter:
    """Moves the walls and pairs of a line from its tokens into a `Structure`."""

    def __init__(self) -> None:
        self._result = Structure([], [], {}, set())
        self._open_pairs = [TagPair("", 0, children=self._result.pairs)]  # the first is the line
        # These hold the text since the last token that was kept:
        self._skipped: list[str] = []  # all of it
        self._gap: list[str] = []  # its white space and walls
        self._leading: list[str] = []  # the marks that go with the next token
        self._has_wall = False  # whether `_gap` has one
        # For each open pair, the lengths that the three lists had when it opened.
        self._openings: list[tuple[int, int, int]] = []

    def run(self, tokens: Iterator[Token]) -> Structure:
        for token in tokens:
            is_plain = token.kind < TAG and not self._skipped
            if is_plain:
                self._result.tokens.append(token)
                continue
            self._skipped.append(token.skipped_text)
            if token.kind == CLOSING and self._open_pairs[-1].first == len(self._result.tokens):
                self._keep_empty_pair(token)
                continue
            self._gap += filter(str.isspace, token.skipped_text)
            if token.kind == OPENING:
                self._openings.append((len(self._skipped), len(self._gap), len(self._leading)))
                self._open_pairs.append(TagPair(token.text, len(self._result.tokens)))
            elif token.kind == CLOSING:
                self._close(token.text)
            elif token.kind == WALL:
                self._add_wall(token.text)
            elif token.kind == CLINGING:
                self._cling(token.text)
            elif token.kind == LEADING:
                self._leading.append(token.text)
            elif token.kind != END:
                self._keep(token.text, VERBATIM if token.kind == TAG else token.kind)
                continue
            self._skipped.append(token.text)
        if self._skipped:
            self._gap += self._leading
            self._leading = []
            self._keep("", END)
        return self._result

    def _add_wall(self, text: str) -> None:
        """Add a wall to the gap. Marks that await the next token stay before it."""
        if self._open_pairs[-1].first < len(self._result.tokens) or not self._openings:
            self._gap += self._leading
            self._leading = []
        self._gap.append(text)
        self._has_wall = True

    def _keep(self, text: str, kind: int) -> None:
        """Add a token to the result, after all that has been skipped since the last one."""
        tokens = self._result.tokens
        at = len(tokens)
        if self._has_wall:
            self._result.walls.add(at)
        space = " " if self._has_wall else space_of("".join(self._gap))
        # What follows an opening mark stays after it: the dash of `<i>- Yes</i>`, or the space that
        # French puts inside its quotation marks.
        for pair, (_, gap_start, _) in zip(reversed(self._open_pairs), reversed(self._openings)):
            inside = "".join(self._gap[gap_start:])
            if pair.first == at and (
                inside.strip() or (is_quote(pair.opening) and inside in _SPACES)
            ):
                pair.opening += inside
                pair.opens_with_wall = bool(inside.strip())
                del self._gap[gap_start:]
                space = space if self._has_wall else space_of("".join(self._gap))
        if self._leading:
            self._open_pairs[-1].children.append(TagPair("".join(self._leading), at, at + 1))
        self._result.gaps[at] = "".join(self._gap)
        tokens.append(Token("".join(self._skipped), text, kind, space))
        self._skipped, self._gap, self._leading, self._has_wall = [], [], [], False

    def _close(self, closing: str) -> None:
        pair = self._open_pairs.pop()
        self._openings.pop()
        pair.end = len(self._result.tokens)
        inside = "".join(self._gap)
        if closing and (inside.strip() or (is_quote(closing) and inside in _SPACES)):
            closing = inside + closing  # such as the note of `<i>la ♪</i>`
            pair.closes_with_wall = bool(inside.strip())
            self._gap = []
        pair.closing = closing
        self._open_pairs[-1].children.append(pair)

    def _keep_empty_pair(self, closing: Token) -> None:
        """Treat a pair around no token as a single mark, from its opening to its closing."""
        self._open_pairs.pop()
        skipped_start, gap_start, leading_start = self._openings.pop()
        element = "".join([*self._skipped[skipped_start:], closing.text])
        del self._skipped[skipped_start:], self._gap[gap_start:], self._leading[leading_start:]
        if self._has_wall:
            self._gap.append(element)
        elif self._result.tokens and not self._gap:
            self._cling(element)
        else:
            self._keep(element, VERBATIM)
            return
        self._skipped.append(element)

    def _cling(self, mark: str) -> None:
        """Attach a mark to the end of the last token, or else to the start of the next one."""
        at = len(self._result.tokens)
        parent = self._open_pairs[-1]
        if at == parent.first or self._has_wall:
            self._leading.append(mark)
        elif not parent.children or parent.children[-1].end < at:
            parent.children.append(TagPair("", at - 1, at, mark))
        elif len(parent.children[-1].closing) < _MAX_CLOSING_LENGTH:
            parent.children[-1].closing += mark
        else:
            self._leading.append(mark)


def lift_structure(tokens: list[Token], with_quotes: bool) -> Structure:
    """Return a line's tokens without its walls and pairs. A tag without a partner is VERBATIM."""
    if any(not token.skipped_text.isascii() for token in tokens):
        tokens = list(_with_direction_tokens(tokens))
    return _Lifter().run(_with_whole_words(mark_pairs(_mark_walls(tokens), with_quotes)))
