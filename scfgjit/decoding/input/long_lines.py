"""Cuts a text at its line breaks, and cuts a line that is too long to search into chunks."""

from __future__ import annotations

import re
from collections.abc import Iterator

from scfgjit.formats.io.files import BLANKS

_SENTENCE_ENDS = frozenset(".?!।。？！؟")
_BREAKS = re.compile(f"\n[{BLANKS}]*")  # a line break, and any blank lines after it


def split_at_line_breaks(text: str) -> tuple[list[str], list[str]]:
    """Return the lines that are not blank, and the line breaks before each of them.

    A text that starts with `<seg` is one line, whatever it holds.
    """
    stripped = text.strip(BLANKS)
    if "\n" not in stripped or stripped[:4].lower() == "<seg":
        return [text], [""]
    breaks = ["\n" * run.count("\n") for run in _BREAKS.findall(stripped)]
    return _BREAKS.split(stripped), ["", *breaks]


def cut_into_chunks(words: list[str], max_words: int) -> Iterator[list[str]]:
    """Yield chunks of at most `max_words`, cut after their last sentence end if they have one."""
    start = 0
    while start < len(words):
        end = start + max_words
        if end < len(words):
            ends = (at for at in range(end, start, -1) if words[at - 1] in _SENTENCE_ENDS)
            end = next(ends, end)
        yield words[start:end]
        start = end
