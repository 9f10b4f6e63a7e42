"""Translates plain text and SubRip (`.srt`) subtitles.

A subtitle file is a list of *cues*, each with a number, a line of times and some lines of text.
The translator takes *segments*, such as a paragraph or a cue's text: lists of strings and of inline
markup that it must keep (see `segments.py`). `with_rewrapping` makes it join a segment's lines, and
wrap the translation into as many lines.
"""

from __future__ import annotations

import re

from scfgjit.core.errors import file_error, quoted
from scfgjit.formats.documents.segments import (
    ALONE,
    CLOSES,
    OPENS,
    Segment,
    Tag,
    Translate,
    apply_edits,
    join_segment,
    pair_tags,
    with_rewrapping,
)
from scfgjit.formats.io.files import PathLike

_PARAGRAPH = re.compile(r"^[^\S\n]*+\S[^\n]*+(?:\n[^\S\n]*+\S[^\n]*+)*+", re.MULTILINE)
# Text counts as wrapped only if its longest line has a length in this range. Shorter lines suggest
# a list, and longer ones suggest that each line is a whole paragraph.
_MIN_WRAP_WIDTH = 30
_MAX_WRAP_WIDTH = 100
# A line break that is only layout: the next line starts with no bullet, number or dialogue dash.
_SOFT_BREAK = re.compile(r"(?<![^\S\n])[^\S\n]*+\n[^\S\n]*+(?![-–—*•] ?|\d+[.)] )")
_TIME = r"\d+:\d\d:\d\d(?:[,.]\d+)?"
_CUE_HEADER = re.compile(rf"\s*+(?:\d++[^\S\n]*+\n)?[^\S\n]*+{_TIME} *--> *{_TIME}[^\n]*+\n?")
_POSITION_TAGS = re.compile(r"(?:\{\\[^{}]*+\})++")  # such as {\an8}, which must stay first
_STYLE_TAG = re.compile(r"(</?(?:[biu]|font)\b[^<>]*+>|\{\\[^{}]*+\})", re.IGNORECASE)


def _is_wrapped(paragraphs: list[str]) -> bool:
    """Return whether most line breaks fall within sentences, where the next word did not fit."""
    line_pairs = [
        (line, next_line.lstrip())
        for lines in (paragraph.split("\n") for paragraph in paragraphs)
        for line, next_line in zip(lines, lines[1:])
    ]
    width = max((len(line) for line, _ in line_pairs), default=0)
    # Count the breaks inside a sentence where the next word would have nearly filled the line.
    forced_breaks = sum(
        line.rstrip()[-1] not in ".?!:" and len(line) + len(next_line.split()[0]) > 0.8 * width
        for line, next_line in line_pairs
    )
    return _MIN_WRAP_WIDTH <= width <= _MAX_WRAP_WIDTH and 2 * forced_breaks > len(line_pairs)


def translate_plain(path: PathLike, text: str, translate: Translate) -> str:
    """Translate plain text line by line, or paragraph by paragraph if it is wrapped."""
    passages = list(_PARAGRAPH.finditer(text))
    if _is_wrapped([paragraph[0] for paragraph in passages]):
        translate = with_rewrapping(translate, _SOFT_BREAK)
    else:
        passages = list(re.finditer(r"[^\n]+", text))
    translations = translate([[passage[0]] for passage in passages])
    edits = [
        (*passage.span(), join_segment(translation))
        for passage, translation in zip(passages, translations)
    ]
    return apply_edits(text, edits)


def _cue_segment(text: str) -> Segment:
    """Cut a cue's text into words and style tags such as `<i>`."""
    parts: list[str | Tag] = []
    for index, part in enumerate(_STYLE_TAG.split(text)):
        if index % 2:  # `split` puts the tags at the odd indices.
            kind = CLOSES if part.startswith("</") else OPENS
            name = part.strip("</")[0].lower()  # One letter tells b, i, u and font apart.
            # A tag in braces, such as `{\an8}`, has no closing partner.
            parts.append(Tag(ALONE if part.startswith("{") else kind, part, name))
        elif part:
            parts.append(part)
    return pair_tags(parts)


def _cue_spans(path: PathLike, text: str) -> list[tuple[int, int]]:
    """Return the start and end of each cue's text, without its number, times and position."""
    spans = []
    has_cue = False
    for block in _PARAGRAPH.finditer(text):
        start = block.start()
        # A block holds several cues if the blank lines between them are missing.
        for header in _CUE_HEADER.finditer(text, start, block.end()):
            if has_cue:
                spans.append((start, header.start()))
            start = header.end()
            has_cue = True
        if not has_cue or "-->" in text[start : block.end()].partition("\n")[0]:
            cause = f"expected a cue's number and times: {quoted(block[0])}"
            raise file_error(path, text.count("\n", 0, block.start()) + 1, cause)
        spans.append((start, block.end()))
    for index, (start, end) in enumerate(spans):
        if position_tags := _POSITION_TAGS.match(text, start, end):
            spans[index] = position_tags.end(), end
    return spans


def _escape_arrow(text: str) -> str:
    """Replace `-->`, which a player would take for the times of a new cue."""
    return text.replace("-->", "→")


def translate_subtitles(path: PathLike, text: str, translate: Translate) -> str:
    """Translate each cue of a SubRip file.

    Numbers and times keep their bytes, which they would not in a library that rewrites the file.
    """
    spans = _cue_spans(path, text)
    segments = [_cue_segment(text[start:end]) for start, end in spans]
    translations = with_rewrapping(translate, _SOFT_BREAK)(segments)
    edits = [
        (start, end, join_segment(translation, _escape_arrow))
        for (start, end), translation in zip(spans, translations)
    ]
    return apply_edits(text, edits)
