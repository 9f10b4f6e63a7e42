"""Finds the *walls* of a line: the structure that stays in its place, and that no word crosses.

Most are tokens, such as a list's marker or `<br>`. Where white space alone makes a wall, as a tab
does, an empty token is added for it. `structure.py` then takes the walls out of the line.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

from scfgjit.text.raw import patterns
from scfgjit.text.raw.splitting import (
    CLINGING,
    EMOJI,
    LEADING,
    NUMBER,
    TAG,
    VERBATIM,
    WALL,
    WORD,
    Token,
    join,
)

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
_DASHES = ("-", "–", "—")
_STOPS = frozenset([*".?!…", "..."])


def _column_starts(tokens: Sequence[Token]) -> set[int]:
    """Return the tokens that follow a tab, a line break or a column of spaces."""
    starts = {
        at
        for at, token in enumerate(tokens)
        if token.skipped_text != " " and re.search("[\t\n]|  ", token.skipped_text)
    }
    after_two_spaces = [at for at in starts if tokens[at].skipped_text == "  "]
    between_words = [
        at for at in after_two_spaces if tokens[at - 1].kind == WORD or tokens[at - 1].text in ",;:"
    ]
    if len(between_words) == 1:
        # One double space is a slip of the finger if a sentence evidently goes on after it.
        (at,) = between_words
        end = min((start for start in starts if start > at), default=len(tokens))
        if tokens[at].text[:1].islower() or any(token.text in _STOPS for token in tokens[at:end]):
            starts.remove(at)
    return starts


def _starts_next_link(tokens: Sequence[Token], at: int) -> bool:
    """Return whether a token opens a link right after another link, as in a menu."""
    if at == 0 or tokens[at].kind != TAG:
        return False
    return _LINK_BORDER.match(join(tokens[at - 1 : at + 1]).lstrip()) is not None


def _is_speakers_dash(tokens: Sequence[Token], at: int) -> bool:
    token = tokens[at]
    return token.text in _DASHES and bool(token.space_before) and tokens[at - 1].text in _STOPS


def _marker_end(token: Token, text: str, start: int) -> int:
    """Return where in the line's text a marker ends that starts with this token, or 0 if none."""
    end = start + len(token.text)
    if token.kind == VERBATIM or (token.kind == NUMBER and token.text == "#"):  # `-v`, or ICU's `#`
        return 0
    if (marker := _MARKER.match(text, start)) and marker.end() >= end:
        return marker.end()
    return end if token.kind == EMOJI and text.startswith(" ", end) else 0


def _is_wall(token: Token, is_before_space: bool) -> bool:
    """Return whether a token is a wall wherever it stands in its line."""
    if token.text in ("•", "·"):
        return bool(token.space_before) and is_before_space
    return token.text[:1] in _WALL_STARTS and _WALL_TOKEN.match(token.text) is not None


def mark_walls(tokens: list[Token]) -> list[Token]:
    """Return the tokens with the kind WALL for each wall."""
    text = join(tokens)
    column_starts = _column_starts(tokens)
    marked: list[Token] = []
    starts_cell = True  # whether no word has come since the start or the last wall
    end = marker_end = 0  # offsets in the text
    for at, token in enumerate(tokens):
        start = end + len(token.skipped_text)
        end = start + len(token.text)
        if at in column_starts or _starts_next_link(tokens, at):
            marked.append(Token(token.skipped_text, "", WALL, token.space_before))
            token = token._replace(skipped_text="")
            starts_cell = True
        if start >= marker_end and (starts_cell or _is_speakers_dash(tokens, at)):
            marker_end = _marker_end(token, text, start)
        if start < marker_end or _is_wall(token, text.startswith(" ", end)):
            token = token._replace(kind=WALL)
        marked.append(token)
        starts_cell = token.kind == WALL or (starts_cell and token.kind in (TAG, LEADING, CLINGING))
    return marked
