"""Plain text and SubRip subtitles."""

from __future__ import annotations

import re

from scfgjit.core.errors import file_error, quoted
from scfgjit.formats.documents.segments import (
    ALONE,
    CLOSES,
    OPENS,
    Segment,
    Translate,
    paired,
    rewrapping,
    spelled,
    spliced,
)
from scfgjit.formats.io.files import PathLike

_PARAGRAPH = re.compile(r"^[^\S\n]*+\S[^\n]*+(?:\n[^\S\n]*+\S[^\n]*+)*+", re.MULTILINE)
_WIDEST = 100  # of a wrapped line
# Not before the item of a list, or another speaker's dash.
_SOFT_BREAK = re.compile(r"(?<![^\S\n])[^\S\n]*+\n[^\S\n]*+(?![-–—*•] ?|\d+[.)] )")
_TIME = r"\d+:\d\d:\d\d(?:[,.]\d+)?"
_CUE = re.compile(rf"\s*+(?:\d++[^\S\n]*+\n)?[^\S\n]*+{_TIME} *--> *{_TIME}[^\n]*+\n?")
_POSITION = re.compile(r"(?:\{\\[^{}]*+\})++")  # such as {\an8}, which must stay in front
_STYLE = re.compile(r"(</?(?:[biu]|font)\b[^<>]*+>|\{\\[^{}]*+\})", re.IGNORECASE)


def _is_wrapped(paragraphs: list[str]) -> bool:
    """Most of its line breaks fall within sentences, where a line was full."""
    ends = [
        (line, after.lstrip())
        for lines in (paragraph.split("\n") for paragraph in paragraphs)
        for line, after in zip(lines, lines[1:])
    ]
    width = max((len(line) for line, _ in ends), default=0)
    forced = sum(
        line.rstrip()[-1] not in ".?!:" and len(line) + len(after.split()[0]) > 0.8 * width
        for line, after in ends
    )
    return 30 <= width <= _WIDEST and 2 * forced > len(ends)


def translate_plain(path: PathLike, text: str, translate: Translate) -> str:
    found = list(_PARAGRAPH.finditer(text))
    if _is_wrapped([own[0] for own in found]):
        translate = rewrapping(translate, _SOFT_BREAK)
    else:
        found = list(re.finditer(r"[^\n]+", text))
    results = translate([[own[0]] for own in found])
    return spliced(text, [(*own.span(), spelled(new)) for own, new in zip(found, results)])


def _styled(text: str) -> Segment:
    def code(tag: str) -> tuple[int, str, str]:
        kind = ALONE if tag[0] == "{" else CLOSES if tag[1] == "/" else OPENS
        return kind, tag, tag.strip("</")[0].lower()

    parts = enumerate(_STYLE.split(text))
    return paired([code(part) if at % 2 else part for at, part in parts if part])


def translate_subtitles(path: PathLike, text: str, translate: Translate) -> str:
    """Numbers and times keep their bytes, which a library that rewrites the file would not."""
    spans, has_cue = [], False
    for block in _PARAGRAPH.finditer(text):
        start = block.start()
        for cue in _CUE.finditer(text, start, block.end()):
            if has_cue:
                spans.append((start, cue.start()))
            start, has_cue = cue.end(), True
        if not has_cue or "-->" in text[start : block.end()].partition("\n")[0]:
            cause = f"expected a cue's number and times: {quoted(block[0])}"
            raise file_error(path, text.count("\n", 0, block.start()) + 1, cause)
        spans.append((start, block.end()))
    spans = [(found.end() if (found := _POSITION.match(text, a, b)) else a, b) for a, b in spans]
    results = rewrapping(translate, _SOFT_BREAK)([_styled(text[a:b]) for a, b in spans])
    texts = (spelled(new, lambda own: own.replace("-->", "→")) for new in results)
    return spliced(text, [(*span, new) for span, new in zip(spans, texts)])
