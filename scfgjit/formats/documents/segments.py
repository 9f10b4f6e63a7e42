"""Defines segments, the form in which a document hands its text to a translator and gets it back.

A *segment* is what is translated as a unit, such as a paragraph or a table's cell. It is a list of
strings and *codes*. A code is a piece of inline markup, such as `<b>` or `%s`, which the translator
may move but not change. Each format cuts its file into segments, calls a `Translate` function on
them, and splices the results into the original text.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, NamedTuple

# The kinds of code: one without a partner, and the two ends of a pair.
ALONE, OPENS, CLOSES = range(3)


class Code(NamedTuple):
    """A piece of inline markup. Within a segment, the codes that open and close nest properly."""

    kind: int  # ALONE, OPENS or CLOSES
    value: Any  # Only the format knows what this means. In most it is the markup's text.


class Tag(NamedTuple):
    """A piece of inline markup as a parser meets it, before it is known to have a partner."""

    kind: int  # as in `Code`, but `pair_tags` makes it ALONE if no partner is found
    value: Any  # becomes the code's value
    name: str  # A tag closes the open one of the same name.


Segment = list[str | Code]
Translate = Callable[[list[Segment]], list[Segment]]

# A line may be broken only before a letter, so that no new line starts like a list's item.
_BREAKABLE_SPACE = re.compile(r"(?<=\S) (?=[^\W\d_])")


class _Space(NamedTuple):
    """A space in a segment at which a line may be broken."""

    distance: int  # from the segment's start, in characters; a code counts as one
    part_index: int
    offset: int  # within that part


def has_words(segment: Segment) -> bool:
    """Return whether the segment's text has a letter, and so anything to translate."""
    return any(isinstance(part, str) and any(map(str.isalpha, part)) for part in segment)


def pair_tags(parts: list[str | Tag]) -> Segment:
    """Turn text and tags into a segment. A tag that has no properly nested partner is ALONE."""
    segment: Segment = [
        part if isinstance(part, str) else Code(ALONE, part.value) for part in parts
    ]
    open_tags: list[tuple[int, Tag]] = []
    for index, part in enumerate(parts):
        if isinstance(part, str) or part.kind == ALONE:
            continue
        if part.kind == OPENS:
            open_tags.append((index, part))
        elif open_tags and open_tags[-1][1].name == part.name:
            opening_index, opening_tag = open_tags.pop()
            segment[opening_index] = Code(OPENS, opening_tag.value)
            segment[index] = Code(CLOSES, part.value)
    return segment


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
                spaces.append(_Space(length + match.start(), index, match.start()))
        length += len(part) if isinstance(part, str) else 1
    chosen = _evenly_spread(spaces, min(len(breaks), len(spaces)), length)
    wrapped = list(segment)
    # Working from the end keeps the earlier offsets valid.
    for space, line_break in reversed(list(zip(chosen, breaks))):
        text = str(wrapped[space.part_index])
        wrapped[space.part_index] = text[: space.offset] + line_break + text[space.offset + 1 :]
    return wrapped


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
