"""Writes spacing into a model's tokens, and reads it back, so that no detokeniser is needed.

A *form* is a token as rules spell it. Two forms have a blank between them, unless one has a
*joiner* on that side. `￭` stands for no space, and `⍽` and `⏘` for the two no-break spaces:

    (a), b-c    is    (￭  a  ￭)  ￭,  b  ￭-￭  c

Punctuation (tokens of the kind MARK) and clitics, such as `l'`, take the joiners, so that a word
keeps one spelling. In a *dense* language, one that is written without spaces, the tokens of its
script join by default, and a space beside one of them is the token `␣`.
"""

from __future__ import annotations

from collections.abc import Sequence

import regex

from scfgjit.text.memo import Memo
from scfgjit.text.raw import patterns
from scfgjit.text.raw.patterns import JOINED, NARROW_NO_BREAK, NO_BREAK, SPACE
from scfgjit.text.raw.splitting import CLITIC, MARK, Token

_JOINER_FOR_SPACE = {"": JOINED, "\xa0": NO_BREAK, "\u202f": NARROW_NO_BREAK}
_SPACE_FOR_JOINER = {joiner: space for space, joiner in _JOINER_FOR_SPACE.items()}
_ALL_JOINERS = "".join(_SPACE_FOR_JOINER)

_DENSE_CHARACTER = regex.compile(f"{patterns.DENSE}|{patterns.WIDE_MARK}", regex.V1)
_is_dense = Memo[str, bool](lambda start: _DENSE_CHARACTER.match(start) is not None).__getitem__


def is_dense(text: str) -> bool:
    """Return whether a text starts with a letter or punctuation of a script without spaces."""
    return _is_dense(text[:1])


def strip_joiners(form: str) -> str:
    """Return a form without its joiners."""
    return form.strip(_ALL_JOINERS)


def split_joiners(form: str) -> tuple[str | None, str, str | None]:
    """Split a form into (space before, text, space after): `￭,` gives ("", ",", None).

    A side without a joiner has None, and leaves its space to the neighbour or to the default.
    """
    if form == SPACE:
        return "", " ", ""
    return _SPACE_FOR_JOINER.get(form[:1]), strip_joiners(form), _SPACE_FOR_JOINER.get(form[-1:])


def joiners_of(tokens: Sequence[Token], in_dense_text: bool) -> dict[int, tuple[str, str]]:
    """Return (left joiner, right joiner) by index, for each token that needs either.

    Where two tokens have no blank between them, just one of them gets a joiner. Punctuation has it
    on the side that faces the word it clings to, as in `(￭ "￭ a ￭" ￭)`. Of two words that touch,
    the second takes it.
    """
    joiners: dict[int, tuple[str, str]] = {}
    count = len(tokens)
    follows_word = False  # whether a word has come since the last blank
    for at, token in enumerate(tokens):
        space = token.space_before if at else " "  # the start of the line counts as a blank
        if token.kind != MARK and token.kind != CLITIC:
            if not space and tokens[at - 1].kind not in (MARK, CLITIC):
                touches_dense = is_dense(token.text) or is_dense(tokens[at - 1].text)
                if not (in_dense_text and touches_dense):
                    joiners[at] = JOINED, ""
            follows_word = True
            continue
        if space == " ":
            follows_word = False
        if in_dense_text and is_dense(token.text):  # a mark such as 。 joins by default
            follows_word = True
            continue
        left = right = ""
        previous_has_joiner = at - 1 in joiners and joiners[at - 1][1]
        if follows_word and not previous_has_joiner:
            left = _JOINER_FOR_SPACE[space]
        if at + 1 < count and tokens[at + 1].space_before != " ":
            following = tokens[at + 1]
            # Among the marks after a word, each takes the joiner on its left.
            if not follows_word or following.kind not in (MARK, CLITIC):
                right = _JOINER_FOR_SPACE[following.space_before]
        if left or right:
            joiners[at] = left, right
    return joiners


def join_forms(forms: Sequence[str], in_dense_text: bool) -> str:
    """Join forms into text by their joiners alone: `(￭ a ￭)` gives `(a)`.

    Unlike `writing.py`, this restores no capitals, and leaves stand-ins such as `⟦number⟧` in
    place.
    """
    parts = [""]
    after_previous: str | None = ""  # the space that the previous form asks for
    for before, text, after in map(split_joiners, forms):
        if before is not None:
            space = before
        elif after_previous is not None:
            space = after_previous
        elif in_dense_text and (is_dense(text) or is_dense(parts[-1][-1:])):
            space = ""
        else:
            space = " "
        parts += [space, text]
        after_previous = after
    return "".join(parts)
