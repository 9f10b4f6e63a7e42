"""Translates plain text line by line, or paragraph by paragraph where it is clearly wrapped.

A wrapped paragraph that is taken for separate lines is translated a little worse. A list that is
taken for a paragraph has its words moved between its items. So in doubt, lines stay apart.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator

from scfgjit.formats.documents.segments import (
    LINE_BREAK,
    Translate,
    apply_edits,
    join_segment,
    with_rewrapping,
)

Line = re.Match[str]

_LINE = re.compile(r"^[^\S\n]*+\S[^\n]*+", re.MULTILINE)  # one that is not blank
# Text counts as wrapped only if its long lines have a length in this range. Shorter lines suggest
# a list, and longer ones suggest that each line is a whole paragraph.
_MIN_WRAP_WIDTH = 30
_MAX_WRAP_WIDTH = 100
_FULL_SHARE = 0.8  # of the width, which a line and the next word must exceed
_ITEM_START = re.compile(r"\s*+(?:[^\w\s\"'“‘«(¿¡<]|\(?\w{1,3}[.)]\s|\w++:\s)")
_COLUMNS = re.compile(r"\S(?:\t|   |(?<![.?!:\"')])  )")
_ENDS_SENTENCE = re.compile(r"[.?!:…。][\"'”’»)\]]?$")


def _may_be_wrapped(line: Line, next_line: Line, width: int) -> bool:
    """Return whether two lines may be parted only because the next word did not fit."""
    is_full = len(line[0].rstrip()) + len(next_line[0].split(maxsplit=1)[0]) > _FULL_SHARE * width
    has_columns = _COLUMNS.search(line[0].rstrip()) or _COLUMNS.search(next_line[0].rstrip())
    is_next = next_line.start() == line.end() + 1
    return is_next and is_full and not has_columns and not _ITEM_START.match(next_line[0])


def _full_runs(lines: list[Line], width: int) -> Iterator[list[Line]]:
    """Yield the lines in runs, each of which may be a wrapped paragraph or just one line."""
    run = lines[:1]
    for line, next_line in itertools.pairwise(lines):
        if not _may_be_wrapped(line, next_line, width):
            yield run
            run = []
        run.append(next_line)
    yield run


def _ends_sentence(line: Line) -> bool:
    return _ENDS_SENTENCE.search(line[0].rstrip()[-2:]) is not None


def _is_paragraph(run: list[Line]) -> bool:
    """Return whether a run ends as a sentence does, and many of its lines go on in mid-sentence."""
    open_ends = [
        next_line[0].lstrip()[0]
        for line, next_line in itertools.pairwise(run)
        if not _ends_sentence(line)
    ]
    continuations = sum(not first.isupper() for first in open_ends)
    is_mostly_open = 2 * len(open_ends) >= len(run) - 1
    return _ends_sentence(run[-1]) and is_mostly_open and 3 * continuations > len(open_ends)


def _passages(text: str) -> Iterator[tuple[int, int]]:
    """Yield the start and end of each wrapped paragraph, and of each other line."""
    lines = list(_LINE.finditer(text))
    lengths = sorted(len(line[0].rstrip()) for line in lines)
    width = lengths[len(lengths) * 19 // 20] if lines else 0  # A long address does not count.
    may_wrap = _MIN_WRAP_WIDTH <= width <= _MAX_WRAP_WIDTH
    for run in _full_runs(lines, width) if may_wrap else ([line] for line in lines):
        if len(run) > 1 and _is_paragraph(run):
            yield run[0].start(), run[-1].end()
        else:
            yield from (line.span() for line in run)


def translate_plain(text: str, translate: Translate) -> str:
    """Return the text translated. A wrapped paragraph is wrapped again into as many lines."""
    spans = list(_passages(text))
    translations = with_rewrapping(translate, LINE_BREAK)(
        [[text[start:end]] for start, end in spans]
    )
    edits = [(*span, join_segment(translation)) for span, translation in zip(spans, translations)]
    return apply_edits(text, edits)
