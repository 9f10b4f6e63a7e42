"""Defines `Word`, an output token on its way from the search to the finished text."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(slots=True)
class Word:
    """An output token while it is being written. One with an empty text is left out."""

    # The two "wants" are the spaces that its joiners ask for, or None on a side without a joiner.
    wants_before: str | None = None
    text: str = ""
    wants_after: str | None = None
    sources: tuple[int, ...] = ()  # the input tokens that are aligned to it
    copy_of: int | None = None  # the input token that it copies
    is_literal: bool = False  # it is a copy or a term, so its text must not change
    is_recasable: bool = False  # it is literal, but may get capitals
    space: str = ""  # what is finally written before it
    end: int = 0  # where it ends in the finished text


def has_letter(text: str) -> bool:
    """Return whether a text has a letter of any script."""
    return any(map(str.isalpha, text))


def continues_word(previous: Word, word: Word) -> bool:
    """Return whether `word` is a subword that goes on from `previous`, as in `mai ￭son`."""
    is_piece = word.wants_before == "" and word.text[:1].isalpha() and not word.space
    if not is_piece or previous.is_literal != word.is_literal:
        return False
    return has_letter(previous.text)
