"""Makes one token of a word that has tags inside it, so that the tags do not cut it in two."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator

from scfgjit.text.raw.splitting import CLOSING, END, NUMBER, OPENING, VERBATIM, WORD, Token

_SYMBOL = re.compile(r"\d+|[A-Z]{0,6}[a-z]?|[kcm]m|st|nd|rd|th")  # a part of H₂O, km² or 1ˢᵗ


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


def with_whole_words(tokens: list[Token]) -> Iterator[Token]:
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
