"""A text that has line breaks, or is too long or too hard to search whole, as a row of pieces."""

from __future__ import annotations

import heapq
import itertools
import re
from collections.abc import Iterator, Sequence

from scfgjit.decoding.candidates import Candidate
from scfgjit.formats.io.files import BLANKS
from scfgjit.search.searcher import OutputOptions

_SENTENCE_ENDS = frozenset(".?!।。？！؟")
# Among pieces that are alike, countless picks come to the same text.
_ROWS_PER_TEXT, _SPARE_ROWS = 8, 1000
_BREAKS = re.compile(f"\n[{BLANKS}]*")


def rows_of(text: str) -> tuple[list[str], list[str]]:
    """The lines that are not blank, and the line breaks between them. A `<seg>` is one line."""
    if "\n" not in (inner := text.strip(BLANKS)) or inner[:4].lower() == "<seg":
        return [text], []
    return _BREAKS.split(inner), ["\n" * found.count("\n") for found in _BREAKS.findall(inner)]


def cut(words: list[str], most: int) -> Iterator[list[str]]:
    """After the end of a sentence where there is one."""
    start = 0
    while start < len(words):
        end = start + most
        if end < len(words):
            ends = (at for at in range(end, start, -1) if words[at - 1] in _SENTENCE_ENDS)
            end = next(ends, end)
        yield words[start:end]
        start = end


def _best_rows(lists: list[Sequence[Candidate]]) -> Iterator[list[Candidate]]:
    """The ways to pick one translation from each list, best first."""
    heap: list[tuple[float, tuple[tuple[int, int], ...]]] = [(0.0, ())]  # the picks that are not 0
    while heap:
        loss, changes = heapq.heappop(heap)
        picks = dict(changes)
        yield [options[picks.get(at, 0)] for at, options in enumerate(lists)]
        for at in range(max(picks, default=0), len(lists)):
            if (pick := picks.get(at, 0) + 1) < len(lists[at]):
                more = lists[at][pick - 1].score - lists[at][pick].score
                heapq.heappush(heap, (loss + more, tuple((picks | {at: pick}).items())))


def joined(
    lists: list[Sequence[Candidate]], ask: OutputOptions, breaks: list[str] | None = None
) -> Sequence[Candidate]:
    """The k best for the whole, from those of each piece. With no `breaks`, blanks join them."""
    if len(lists) == 1:
        return lists[0]
    candidates, texts = [], set()
    for row in itertools.islice(_best_rows(lists), _ROWS_PER_TEXT * ask.k + _SPARE_ROWS):
        if breaks:
            text = "".join(before + part.text for before, part in zip(["", *breaks], row))
        else:
            text = " ".join(part.text for part in row if part.text)
        if not (ask.distinct and text in texts):
            texts.add(text)
            pieces = tuple(piece for part in row for piece in part.pieces)
            candidates.append(Candidate(text, sum(part.score for part in row), pieces))
        if len(candidates) == ask.k:
            break
    return candidates
