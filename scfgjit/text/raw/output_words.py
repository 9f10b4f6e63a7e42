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
    space: str = ""  # what is finally written before it
    end: int = 0  # where it ends in the finished text
