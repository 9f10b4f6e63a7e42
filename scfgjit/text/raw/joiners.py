"""How a model's tokens say what stands between them.

Two tokens have a blank between them, unless one has a *joiner* on that side: `(￭ a ￭)`. Punctuation
takes the joiners, so that a word keeps one spelling. In a language without spaces, tokens of its
script join by default, and a space there is a token.
"""

from __future__ import annotations

from collections.abc import Sequence

import regex

from scfgjit.text.memo import Memo
from scfgjit.text.raw import patterns
from scfgjit.text.raw.patterns import JOINED, NARROW_NO_BREAK, NO_BREAK, SPACE
from scfgjit.text.raw.splitting import CLITIC, MARK, Token

JOINERS = {"": JOINED, "\xa0": NO_BREAK, "\u202f": NARROW_NO_BREAK}
SPACES = {joiner: space for space, joiner in JOINERS.items()}

_ALL = "".join(SPACES)
_DENSE = regex.compile(f"{patterns.DENSE}|{patterns.WIDE_MARK}", regex.V1)
_is_dense = Memo[str, bool](lambda character: _DENSE.match(character) is not None).__getitem__


def is_dense(text: str) -> bool:
    return _is_dense(text[:1])


def bare(form: str) -> str:
    return form.strip(_ALL)


def parts_of(form: str) -> tuple[str | None, str, str | None]:
    """The space that a form asks for before it, its text, and the space after it."""
    if form == SPACE:
        return "", " ", ""
    return SPACES.get(form[:1]), bare(form), SPACES.get(form[-1:])


def joiners_of(tokens: Sequence[Token], in_dense_text: bool) -> dict[int, tuple[str, str]]:
    """The left and right joiner of each token that has any."""
    joiners: dict[int, tuple[str, str]] = {}
    has_word, count = False, len(tokens)  # since the last blank
    for at, token in enumerate(tokens):
        space = token.space if at else " "
        if token.kind != MARK and token.kind != CLITIC:
            if not space and tokens[at - 1].kind not in (MARK, CLITIC):
                is_implied = is_dense(token.text) or is_dense(tokens[at - 1].text)
                if not (in_dense_text and is_implied):
                    joiners[at] = JOINED, ""
            has_word = True
            continue
        has_word &= space != " "
        if in_dense_text and is_dense(token.text):
            has_word = True
            continue
        left = right = ""
        if has_word and not (at - 1 in joiners and joiners[at - 1][1]):
            left = JOINERS[space]
        if at + 1 < count and (after := tokens[at + 1]).space != " ":
            is_leading = not has_word or after.kind not in (MARK, CLITIC)
            right = JOINERS[after.space] * is_leading
        if left or right:
            joiners[at] = left, right
    return joiners


def as_spelled(forms: Sequence[str], in_dense_text: bool) -> str:
    """With their spaces, but with their case and their classes as the model has them."""
    parts = [""]
    wish: str | None = ""
    for before, text, after in map(parts_of, forms):
        is_implied = in_dense_text and (is_dense(text) or is_dense(parts[-1][-1:]))
        spaces = (before, wish, " " * (not is_implied))
        parts += [next(own for own in spaces if own is not None), text]
        wish = after
    return "".join(parts)
