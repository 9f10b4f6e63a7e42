"""Finds the paragraphs of an OpenDocument text, and turns each into a segment and back."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator

from scfgjit.formats.documents.segments import (
    ALONE,
    CLINGS,
    CLOSES,
    LINK,
    OPENS,
    WALL,
    Code,
    Segment,
    Tag,
    pair_tags,
    separate_links,
)
from scfgjit.formats.documents.xml_segments import Inline, Paragraph, fill_element
from scfgjit.formats.xml import Element, name_of

TEXT_PART = re.compile(r"(?:content|styles)\.xml")  # Headers and footers are among the styles.

_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
_CONTAINERS = {f"{_TEXT}span": "span", f"{_TEXT}a": LINK, f"{_TEXT}meta": "meta"}
_WALLS = ("tab", "line-break", "s")  # `s` is a run of spaces.
# These show nothing between the words, and may stand inside one.
_ANCHOR = re.compile(r"bookmark.*|.*-mark(?:-start|-end)?|soft-page-break|change.*|annotation.*")


def _parts_of(element: Element, anchors: list[Code]) -> Iterator[str | Tag]:
    """Yield an element's text and inline elements. Bookmarks and the like go into `anchors`."""
    yield element.text or ""
    for child in element:
        name = name_of(child)
        if child.tag in _CONTAINERS:
            yield Tag(OPENS, Inline(child, is_container=True), _CONTAINERS[child.tag])
            yield from _parts_of(child, anchors)
            yield Tag(CLOSES, Inline(child, is_container=True), _CONTAINERS[child.tag])
        elif _ANCHOR.fullmatch(name) or child.get(f"{_TEXT}anchor-type", "as-char") != "as-char":
            anchors.append(Code(ALONE, Inline(child)))
        else:
            kind = WALL if name in _WALLS else CLINGS if name == "note" else ALONE
            yield Tag(kind, Inline(child), "")
        yield child.tail or ""


def _merge_spans(parts: Iterator[str | Tag]) -> list[str | Tag]:
    """Join the spans that touch and have one style, and reduce white space as ODF does."""
    merged: list[str | Tag] = []
    for part in parts:
        last = merged[-1] if merged else ""
        if isinstance(part, str):
            if part:
                merged.append(re.sub("[ \t\r\n]+", " ", part))
        elif (
            isinstance(last, Tag)
            and (last.kind, part.kind, last.name) == (CLOSES, OPENS, part.name)
            and last.value.element.attrib == part.value.element.attrib
        ):
            merged.pop()
        else:
            merged.append(part)
    return merged


def _fill(paragraph: Element, anchors: list[Code], translation: Segment) -> None:
    """Fill in a translation. A bookmark or a comment then covers the whole paragraph."""
    ends = [code for code in anchors if name_of(code.value.element).endswith("-end")]
    starts = [code for code in anchors if not name_of(code.value.element).endswith("-end")]
    fill_element(paragraph, [*starts, *translation, *ends])


def paragraphs(root: Element) -> Iterator[Paragraph]:
    """Yield the paragraphs and headings of a part, with those in tables, frames and notes."""
    for paragraph in root.iter(f"{_TEXT}p", f"{_TEXT}h"):
        if next(paragraph.iterancestors(f"{_TEXT}deletion"), None) is None:
            anchors: list[Code] = []
            parts = separate_links(_merge_spans(_parts_of(paragraph, anchors)), is_markup=False)
            yield Paragraph(pair_tags(parts), functools.partial(_fill, paragraph, anchors))
