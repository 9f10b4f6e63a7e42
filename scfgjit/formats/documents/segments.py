"""Defines segments, the form in which a document hands its text to a translator and gets it back.

A *segment* is what is translated as a unit, such as a paragraph or a table's cell. It is a list of
strings and *codes*. A code is a piece of inline markup, such as `<b>` or `%s`, which the translator
may move but not change. Each format cuts its file into segments, calls a `Translate` function on
them, and splices the results into the original text.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

# The kinds of code.
ALONE = 0  # It stands in the sentence as a word does.
OPENS = 1  # These two enclose words, and move with them.
CLOSES = 2
WALL = 3  # It stays in its place, and no word crosses it: a tab, or a hard line break.
CLINGS = 4  # It goes with the word before it: the reference to a footnote.

LINK = "a"  # the name of a link's tags, in any format


class Code(NamedTuple):
    """A piece of inline markup. Within a segment, the codes that open and close nest properly."""

    kind: int
    value: Any  # Only the format knows what this means. In most it is the markup's text.


class Tag(NamedTuple):
    """A piece of inline markup as a parser meets it, before it is known to have a partner."""

    kind: int  # as in `Code`, but `pair_tags` makes it ALONE if no partner is found
    value: Any  # becomes the code's value
    name: str  # A tag closes the open one of the same name.


Segment = list[str | Code]
Translate = Callable[[list[Segment]], list[Segment]]

# Starts each note that we write for a reviewer, by which a later run knows it.
NOTE_MARK = "scfgjit"


class BilingualTranslator(Protocol):
    """Translates for a format that keeps the source beside its translation, with room for notes."""

    def approved(self, source: str, context: str) -> tuple[str, list[str]] | None:
        """Return the memory's translation of a message with its notes, if it has one."""

    def translate_with_notes(self, segments: list[Segment]) -> list[tuple[Segment, list[str]]]:
        """Return each segment's translation, with notes of one line each for its reviewer."""

    def is_reviewed(self, segment: Segment) -> bool:
        """Return whether a person has confirmed the translation of all of a segment."""


# A line break in plain text, with the blanks around it.
LINE_BREAK = re.compile(r"(?<![^\S\n])[^\S\n]*+\n[^\S\n]*+")
# A line may be broken only before a letter, so that no new line starts like a list's item.
# Chinese and Japanese need no space for that.
_BREAKABLE_SPACE = re.compile(r"(?<=\S) (?=[^\W\d_])|(?<=[、。\u3041-\u9fff，])(?=[\u4e00-\u9fff])")


class _Space(NamedTuple):
    """A space in a segment at which a line may be broken."""

    distance: int  # from the segment's start, in characters; a code counts as one
    part_index: int
    offset: int  # within that part
    end: int


def has_words(segment: Segment) -> bool:
    """Return whether the segment's text has a letter, and so anything to translate."""
    return any(isinstance(part, str) and any(map(str.isalpha, part)) for part in segment)


def pair_tags(parts: list[str | Tag]) -> Segment:
    """Turn text and tags into a segment. A tag that has no properly nested partner is ALONE."""
    segment: Segment = [
        part
        if isinstance(part, str)
        else Code(ALONE if part.kind in (OPENS, CLOSES) else part.kind, part.value)
        for part in parts
    ]
    open_tags: list[tuple[int, Tag]] = []
    for index, part in enumerate(parts):
        if isinstance(part, str) or part.kind not in (OPENS, CLOSES):
            continue
        if part.kind == OPENS:
            open_tags.append((index, part))
        elif open_tags and open_tags[-1][1].name == part.name:
            opening_index, opening_tag = open_tags.pop()
            segment[opening_index] = Code(OPENS, opening_tag.value)
            segment[index] = Code(CLOSES, part.value)
    return join_neighbouring_texts(segment)


def join_neighbouring_texts(segment: Segment) -> Segment:
    """Return the segment with one string for each run of strings."""
    joined: Segment = []
    for is_text, run in itertools.groupby(segment, lambda part: isinstance(part, str)):
        parts = list(run)
        joined += ["".join(map(str, parts))] if is_text else parts
    return joined


def separate_links(parts: list[str | Tag], is_markup: bool = True) -> list[str | Tag]:
    """Put a wall between links that stand side by side, as those of a menu do.

    Punctuation may stand between them too, if the text has no words outside its links. With
    `is_markup`, the values of codes are strings, and white space between links becomes the wall's.
    Otherwise the wall's value is None.
    """
    gaps: list[list[str | Tag]] = [[]]  # the parts before, between and after the links
    links: list[list[str | Tag]] = []
    for part in parts:
        link_end = part.kind if isinstance(part, Tag) and part.name == LINK else None
        if link_end == OPENS and len(links) < len(gaps):
            links.append([])
        (links if len(links) == len(gaps) else gaps)[-1].append(part)
        if link_end == CLOSES and len(links) == len(gaps):
            gaps.append([])
    texts = ["".join(part for part in gap if isinstance(part, str)) for gap in gaps]
    is_menu = not has_words(list(texts))
    separated = gaps[0]
    for number, link in enumerate(links, 1):
        gap = gaps[number] if number < len(gaps) else []
        if number < len(links) and (is_menu or not texts[number].strip()):
            wall = Tag(WALL, "" if is_markup else None, "")
            if is_markup:
                gap = [
                    Tag(WALL, part, "") if isinstance(part, str) and part.isspace() else part
                    for part in gap
                ]
            gap = [wall, *gap, wall]
        separated += [*link, *gap]
    return separated


def _unwrap(segment: Segment, line_break: re.Pattern[str]) -> tuple[Segment, list[str]]:
    """Return the segment with spaces for the line breaks inside it, and the text of each break."""
    unwrapped: Segment = []
    breaks: list[str] = []
    for index, part in enumerate(segment):
        if isinstance(part, str):
            # The blanks before the first word and after the last stay as they are.
            start = len(part) - len(part.lstrip()) if index == 0 else 0
            end = max(len(part.rstrip()), start) if index == len(segment) - 1 else len(part)
            breaks.extend(line_break.findall(part[start:end]))
            part = part[:start] + line_break.sub(" ", part[start:end]) + part[end:]
        unwrapped.append(part)
    return unwrapped, breaks


def _evenly_spread(spaces: list[_Space], count: int, length: int) -> list[_Space]:
    """Choose `count` of the spaces, so as to cut `length` characters into even lines."""
    chosen = []
    index = 0
    for number in range(1, count + 1):
        ideal = number * length / (count + 1)
        last_index = len(spaces) - 1 - (count - number)  # Each later break needs a space too.
        # Move right for as long as that brings the break nearer to its ideal position.
        while index < last_index:
            if abs(spaces[index + 1].distance - ideal) >= abs(spaces[index].distance - ideal):
                break
            index += 1
        chosen.append(spaces[index])
        index += 1
    return chosen


def _wrap(segment: Segment, breaks: list[str]) -> Segment:
    """Return the segment with the breaks in place of some spaces. Surplus breaks are dropped."""
    spaces: list[_Space] = []
    length = 0
    for index, part in enumerate(segment):
        if isinstance(part, str):
            for match in _BREAKABLE_SPACE.finditer(part):
                spaces.append(_Space(length + match.start(), index, *match.span()))
        length += len(part) if isinstance(part, str) else 1
    chosen = _evenly_spread(spaces, min(len(breaks), len(spaces)), length)
    edits: dict[int, list[tuple[int, int, str]]] = {}  # by the index of their part
    for space, line_break in zip(chosen, breaks):
        edits.setdefault(space.part_index, []).append((space.offset, space.end, line_break))
    return [
        apply_edits(str(part), edits[index]) if index in edits else part
        for index, part in enumerate(segment)
    ]


def with_rewrapping(translate: Translate, line_break: re.Pattern[str]) -> Translate:
    """Return a translator that joins a segment's lines, and wraps the result into as many lines.

    It is for formats in which a line break within a paragraph is only layout. `line_break` matches
    such a break, with the indentation around it.
    """

    def translate_unwrapped(segments: list[Segment]) -> list[Segment]:
        unwrapped = [_unwrap(segment, line_break) for segment in segments]
        translations = translate([source for source, _ in unwrapped])
        return [
            original if translation == source else _wrap(translation, breaks)
            for original, translation, (source, breaks) in zip(segments, translations, unwrapped)
        ]

    return translate_unwrapped


def join_segment(segment: Segment, escape: Callable[[str], str] = str) -> str:
    """Join a segment whose codes hold their markup as strings. `escape` applies to its text."""
    return "".join(escape(part) if isinstance(part, str) else part.value for part in segment)


def apply_edits(text: str, edits: list[tuple[int, int, str]]) -> str:
    """Return the edited text. Each edit is a start, an end and what replaces that span."""
    parts = []
    position = 0
    for start, end, replacement in sorted(edits):
        parts += [text[position:start], replacement]
        position = end
    return "".join([*parts, text[position:]])
