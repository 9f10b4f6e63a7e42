"""Reads and translates subtitles in SubRip (`.srt`) and WebVTT (`.vtt`).

A subtitle file is a list of *cues*, each with a line of times and some lines of text. Everything
but that text keeps its bytes, which it would not in a library that writes the file anew. The lines
of one speaker's sentence are translated together, and wrapped again into as many lines.
"""

from __future__ import annotations

import html
import re
from collections.abc import Iterator

from scfgjit.core.errors import file_error, quoted
from scfgjit.formats.documents.segments import (
    CLOSES,
    LINE_BREAK,
    OPENS,
    WALL,
    Segment,
    Tag,
    Translate,
    join_segment,
    pair_tags,
    with_rewrapping,
)
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.languages import UNKNOWN
from scfgjit.formats.resources.messages import Message, Resource, translate_resource

_MAX_CUE_LENGTH = 50_000  # characters
_BLOCK = re.compile(r"^[^\S\n]*+\S[^\n]*+(?:\n[^\S\n]*+\S[^\n]*+)*+", re.MULTILINE)
_TIME = r"(?:\d++:)?\d++:\d\d(?:[,.]\d++)?"
_TIMES = rf"[^\S\n]*+(?P<times>{_TIME} *+--> *+{_TIME})[^\n]*+\n?"
_SRT_HEADER = re.compile(rf"(?:\n|^)(?:[^\S\n]*+\d++[^\S\n]*+\n)?{_TIMES}", re.MULTILINE)
_VTT_HEADER = re.compile(rf"(?:\n|^){_TIMES}", re.MULTILINE)
_DAMAGED_TIMES = re.compile(r"^[^\S\n]*+\d++:\d++[\d:,.]*+ *+[-–—]*+>", re.MULTILINE)
_VTT_OTHER_BLOCK = re.compile(r"(?:WEBVTT|NOTE|STYLE|REGION)\b")

_TAG = r"</?(?:[biucv]|font|lang|ruby|rt)\b[^<>]*+>|<\d[\d:.]*+>|\{\\[^{}]*+\}"
_TAGS = rf"(?:{_TAG}){{0,9}}+"
_MARKUP = re.compile(
    rf"(?P<tag>{_TAG})"
    # A line break stays where it is after a sentence, a sung line or a line in italics, and before
    # another speaker, a sung line or a sound.
    rf"|(?P<wall>(?<=[.?!…:\])♪♫>])\n"
    rf"|\n(?=<v\b|{_TAGS} *+(?:[-–—♪♫\[]|>>|&gt;|(?-i:[A-Z]{{2,20}}):))"
    r"|(?:^|(?<=[\n>}]))(?:[-–—]|>>|&gt;&gt;) *+|[♪♫])",
    re.IGNORECASE,
)


def _cue_parts(text: str) -> Iterator[str | Tag]:
    """Cut a cue's text into words, tags such as `<i>`, and what must keep its place."""
    position = 0
    for markup in _MARKUP.finditer(text):
        yield text[position : markup.start()]
        position = markup.end()
        tag = re.match(r"<(/?)([a-z]+)", markup[0].lower())
        if tag and tag[2] != "v":
            yield Tag(CLOSES if tag[1] else OPENS, markup[0], tag[2])
        else:  # a voice, a position, a time within the cue, a dash or a line break
            yield Tag(WALL, markup[0], "")
    yield text[position:]


def _cue_spans(path: PathLike, text: str, is_webvtt: bool) -> Iterator[tuple[str, int, int]]:
    """Yield each cue's times, and the start and end of its text."""
    times = None
    for block in _BLOCK.finditer(text):
        start = block.start()
        headers = list((_VTT_HEADER if is_webvtt else _SRT_HEADER).finditer(text, *block.span()))
        if is_webvtt and not headers and _VTT_OTHER_BLOCK.match(block[0]):
            continue
        # A block holds several cues if the blank lines between them are missing.
        for header in headers:
            # In WebVTT, what stands before a block's first times is the cue's name.
            if times and header.start() > start and not (is_webvtt and header is headers[0]):
                yield times, start, header.start()
            times, start = header["times"], header.end()
        if not times or _DAMAGED_TIMES.search(text, start, block.end()):
            cause = f"expected a cue's number and times: {quoted(block[0])}"
            raise file_error(path, text.count("\n", 0, block.start()) + 1, cause)
        yield times, start, block.end()


def _spell_srt(translation: Segment) -> str:
    # A player would take `-->` for the times of a new cue.
    return join_segment(translation, lambda text: text.replace("-->", "→"))


def _spell_webvtt(translation: Segment) -> str:
    return join_segment(translation, lambda text: html.escape(text, quote=False))


def read_subtitles(path: PathLike, text: str, is_webvtt: bool) -> Resource:
    """Return the text of each cue as a message, whose key is the cue's times."""
    if is_webvtt and not text.startswith("WEBVTT"):
        raise file_error(path, 1, "a WebVTT file must start with WEBVTT")
    unescape, spell = (html.unescape, _spell_webvtt) if is_webvtt else (str, _spell_srt)
    messages = []
    for times, start, end in _cue_spans(path, text, is_webvtt):
        if end - start > _MAX_CUE_LENGTH:
            cause = f"a cue may have at most {_MAX_CUE_LENGTH:,} characters"
            raise file_error(path, text.count("\n", 0, start) + 1, cause)
        parts = _cue_parts(text[start:end])
        segment = pair_tags(
            [unescape(part) if isinstance(part, str) else part for part in parts if part]
        )
        messages.append(Message((times,), start, end, segment, spell))
    return Resource(messages)


def translate_subtitles(path: PathLike, text: str, translate: Translate, is_webvtt: bool) -> str:
    """Translate each cue of a subtitle file."""
    cues = read_subtitles(path, text, is_webvtt)
    translate_wrapped = with_rewrapping(translate, LINE_BREAK)
    return translate_resource(path, text, cues, translate_wrapped, (UNKNOWN, UNKNOWN))
