"""What a document hands to a translator and gets back: text, with its inline markup kept apart."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

ALONE, OPENS, CLOSES = range(3)


class Code(NamedTuple):
    """Pairs nest. Only the format knows what a `value` means."""

    kind: int
    value: Any


Segment = list[str | Code]
Translate = Callable[[list[Segment]], list[Segment]]

_BETWEEN_WORDS = re.compile(r"(?<=\S) (?=[^\W\d_])")  # no line may start like a list's item


def has_words(segment: Segment) -> bool:
    return any(isinstance(part, str) and any(map(str.isalpha, part)) for part in segment)


def paired(parts: list[str | tuple[int, Any, str]]) -> Segment:
    """From text and codes that have a name. Those that do not nest stand alone."""
    segment: Segment = [p if isinstance(p, str) else Code(ALONE, p[1]) for p in parts]
    opened: list[tuple[int, Any, str]] = []
    for at, part in enumerate(parts):
        if isinstance(part, str) or part[0] == ALONE:
            continue
        if part[0] == OPENS:
            opened.append((at, *part[1:]))
        elif opened and opened[-1][2] == part[2]:
            first, value, _ = opened.pop()
            segment[first], segment[at] = Code(OPENS, value), Code(CLOSES, part[1])
    return segment


def unwrapped(segment: Segment, line_break: re.Pattern[str]) -> tuple[Segment, list[str]]:
    """With blanks in place of the breaks between its words, and those breaks."""
    breaks: list[str] = []

    def parts() -> Iterator[str | Code]:
        for at, part in enumerate(segment):
            if isinstance(part, str):
                start = len(part) - len(part.lstrip()) if at == 0 else 0
                end = max(len(part.rstrip()), start) if at == len(segment) - 1 else len(part)
                breaks.extend(line_break.findall(part[start:end]))
                part = part[:start] + line_break.sub(" ", part[start:end]) + part[end:]
            yield part

    return list(parts()), breaks


def wrapped(segment: Segment, breaks: list[str]) -> Segment:
    """With the breaks in place of blanks, so that its lines are about as long as each other."""
    blanks, length = [], 0
    for at, part in enumerate(segment):
        if isinstance(part, str):
            blanks += [
                (length + own.start(), at, own.start()) for own in _BETWEEN_WORDS.finditer(part)
            ]
        length += len(part) if isinstance(part, str) else 1
    breaks, chosen, taken = breaks[: len(blanks)], [], 0
    for number in range(1, len(breaks) + 1):
        goal, last = number * length / (len(breaks) + 1), len(blanks) - 1 - (len(breaks) - number)
        while taken < last and abs(blanks[taken + 1][0] - goal) < abs(blanks[taken][0] - goal):
            taken += 1
        chosen.append(blanks[taken])
        taken += 1
    segment = list(segment)
    for (_, at, place), own in reversed(list(zip(chosen, breaks))):
        text = str(segment[at])
        segment[at] = text[:place] + own + text[place + 1 :]
    return segment


def rewrapping(translate: Translate, line_break: re.Pattern[str]) -> Translate:
    """For formats in which a line break within a paragraph is only layout."""

    def translate_whole(segments: list[Segment]) -> list[Segment]:
        whole = [unwrapped(segment, line_break) for segment in segments]
        results = translate([segment for segment, _ in whole])
        return [
            original if result == segment else wrapped(result, breaks)
            for original, result, (segment, breaks) in zip(segments, results, whole)
        ]

    return translate_whole


def spelled(segment: Segment, escape: Callable[[str], str] = str) -> str:
    return "".join(escape(part) if isinstance(part, str) else part.value for part in segment)


def spliced(text: str, edits: list[tuple[int, int, str]]) -> str:
    """Each edit is a start, an end and what stands there instead."""
    parts, done = [], 0
    for start, end, new in sorted(edits):
        parts += [text[done:start], new]
        done = end
    return "".join([*parts, text[done:]])
