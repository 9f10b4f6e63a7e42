"""Cuts a very long segment into pieces, so that no single search takes long.

A server lets searches take turns, and a book without blank lines would otherwise be one turn.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator

from scfgjit.formats.documents.segments import CLOSES, OPENS, Code, Segment

MAX_LENGTH = 8000  # of a segment that stays whole, in characters

_PIECE_LENGTH = 2000  # a piece ends at the first good place after this many characters
_CODE_LENGTH = 10  # what a code counts as
# The places to cut at, the best first. A short word before a stop may be an abbreviation.
_BORDERS = (
    re.compile(r"\n|(?<=\w{5}\.) (?![a-z])|(?<=[?!।؟]) |[。？！]"),
    re.compile(r"(?<=\.) "),
    re.compile(r"\s"),
    re.compile(r"\W"),
)


def _length(part: str | Code) -> int:
    return len(part) if isinstance(part, str) else _CODE_LENGTH


def _long_pairs(segment: Segment) -> set[int]:
    """Return the indices of the codes whose pairs enclose too much for one piece."""
    starts = list(itertools.accumulate(map(_length, segment), initial=0))
    open_codes = []
    indices: set[int] = set()
    for index, part in enumerate(segment):
        if isinstance(part, Code) and part.kind == OPENS:
            open_codes.append(index)
        elif isinstance(part, Code) and part.kind == CLOSES:
            opening = open_codes.pop()
            if starts[index] - starts[opening] > _PIECE_LENGTH:
                indices |= {opening, index}
    return indices


def _cut_text(text: str, length: int) -> Iterator[str]:
    """Cut a text where pieces end. The first piece has `length` characters before the text."""
    start = 0
    while True:
        earliest = start + max(_PIECE_LENGTH - length, 0)
        latest = start + max(MAX_LENGTH - length, 0)
        must_cut = latest < len(text)
        borders = (
            border.search(text, earliest, latest) for border in _BORDERS[: None if must_cut else 1]
        )
        border = next(filter(None, borders), None)
        if not (border or must_cut):
            yield text[start:]
            return
        end = border.end() if border else latest
        yield text[start:end]
        start, length = end, 0


def cut_long_segment(segment: Segment) -> list[Segment]:
    """Return pieces that add up to the segment. Each code of a long pair is a piece."""
    if sum(map(_length, segment)) <= MAX_LENGTH:
        return [segment]
    long_pairs = _long_pairs(segment)
    pieces: list[Segment] = [[]]
    length = depth = 0  # of the last piece, and the number of its open pairs
    for index, part in enumerate(segment):
        if index in long_pairs:
            pieces += [[part], []]
            length = 0
        elif isinstance(part, str) and not depth:
            first, *others = _cut_text(part, length)
            pieces[-1].append(first)
            pieces += ([text] for text in others)
            length = len(others[-1]) if others else length + len(first)
        else:
            if not depth and length > MAX_LENGTH:
                pieces.append([])
                length = 0
            pieces[-1].append(part)
            length += _length(part)
            if isinstance(part, Code):
                depth += (part.kind == OPENS) - (part.kind == CLOSES)
    return pieces
