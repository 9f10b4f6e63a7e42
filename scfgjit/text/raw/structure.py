"""Takes a line's structure out of its tokens, so that only words reach the model.

    input      - Open the <b>"red"</b> file<TAB>Ctrl+O
    search     Open the red file  |  Ctrl + O
    output     - Abrir el archivo <b>«rojo»</b><TAB>Ctrl+O

There are two kinds of structure:

- A *wall* stays where it is, and the text on each side of it is searched by itself. Walls are list
  markers, tabs, columns of spaces, line breaks, and syntax such as `{% else %}` or ICU's
  (`walls.py`).
- A *pair* of tags or quotation marks moves with the words inside it (`pairing.py`, `tags.py`). A
  mark of direction or a footnote's reference is a pair with one end, around the token it touches.

What is taken out becomes part of the next token's `skipped_text`, so the tokens still join to a
text of the same length, and their positions hold.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from scfgjit.text.raw import patterns
from scfgjit.text.raw.inner_tags import with_whole_words
from scfgjit.text.raw.pairing import is_quote, mark_pairs
from scfgjit.text.raw.splitting import (
    CLINGING,
    CLOSING,
    END,
    LEADING,
    OPENING,
    TAG,
    VERBATIM,
    WALL,
    Token,
    space_of,
)
from scfgjit.text.raw.tags import TagPair
from scfgjit.text.raw.walls import mark_walls

_DIRECTION_MARKS = "\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069"
_DIRECTION_MARK = re.compile(f"([{_DIRECTION_MARKS}])")
# A quick pre-test: a line without a match has no structure.
may_have_structure = re.compile(
    rf"""[<{{\[|\\\t\n"“”„«»‘‚‹「『」』♪♫•·{_DIRECTION_MARKS}]"""
    r"|  |'(?<!\w')|^(?:\W|\d|\w{1,4}[.)])|[.?!…] [-–—]"
).search

_SPACES = (" ", "\xa0", "\u202f")
_SPECIAL_KINDS = frozenset([TAG, END, WALL, OPENING, CLOSING, CLINGING, LEADING])
_MAX_CLOSING_LENGTH = 1000  # Adding to a string without end would take quadratic time.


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


class _Lengths(NamedTuple):
    """The lengths of a `_Lifter`'s lists at some point."""

    skipped: int
    gap: int
    leading: int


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
        self._openings: list[_Lengths] = []  # of those lists, when each open pair opened

    def run(self, tokens: Iterator[Token]) -> Structure:
        for token in tokens:
            if token.kind not in _SPECIAL_KINDS and not self._skipped:  # as for most tokens
                self._result.tokens.append(token)
                continue
            self._skipped.append(token.skipped_text)
            if token.kind == CLOSING and self._open_pairs[-1].first == len(self._result.tokens):
                self._keep_empty_pair(token)
                continue
            self._gap += filter(str.isspace, token.skipped_text)
            if token.kind == OPENING:
                self._openings.append(
                    _Lengths(len(self._skipped), len(self._gap), len(self._leading))
                )
                self._open_pairs.append(TagPair(token.text, len(self._result.tokens)))
            elif token.kind == CLOSING:
                self._close(token.text)
            elif token.kind == WALL:
                self._add_wall(token.text)
            elif token.kind == CLINGING or token.text.startswith(f"<{patterns.CLINGING_CODE}"):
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
        """Add a wall to the gap. A mark of direction before a bullet stays before it."""
        # In a pair that has no token yet, the marks must wait: the pair may turn out to be empty.
        is_in_new_pair = self._openings and self._open_pairs[-1].first == len(self._result.tokens)
        if not is_in_new_pair:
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
        self._move_gap_into_openings()
        space = " " if self._has_wall else space_of("".join(self._gap))
        if self._leading:
            self._open_pairs[-1].children.append(TagPair("".join(self._leading), at, at + 1))
        self._result.gaps[at] = "".join(self._gap)
        tokens.append(Token("".join(self._skipped), text, kind, space))
        self._skipped, self._gap, self._leading, self._has_wall = [], [], [], False

    def _move_gap_into_openings(self) -> None:
        """Keep with each new opening mark what stood between it and the next token.

        That is the dash of `<i>- Yes</i>`, or the space that French puts inside quotation marks.
        """
        for pair, lengths in zip(reversed(self._open_pairs), reversed(self._openings)):
            if pair.first < len(self._result.tokens):
                break
            inside = "".join(self._gap[lengths.gap :])
            if inside.strip() or (is_quote(pair.opening) and inside in _SPACES):
                pair.opening += inside
                pair.opens_with_wall = bool(inside.strip())
                del self._gap[lengths.gap :]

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
    return _Lifter().run(with_whole_words(mark_pairs(mark_walls(tokens), with_quotes)))
