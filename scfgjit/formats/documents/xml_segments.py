"""Writes a translated segment into an XML element whose text and inline elements are mixed."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import NamedTuple

from lxml import etree

from scfgjit.formats.documents.segments import CLOSES, OPENS, Segment
from scfgjit.formats.xml import Element, legal_text


class Inline(NamedTuple):
    """The value of a code: an inline element of the source."""

    element: Element
    # A container has an opening and a closing code, with translated text between them. Any other
    # element is one code, and is copied whole.
    is_container: bool = False


class Paragraph(NamedTuple):
    """A paragraph of an office document."""

    segment: Segment
    fill: Callable[[Segment], None]  # replaces its content by a translation


def copy_of(element: Element) -> Element:
    """Return a copy of an element, without the text that follows it."""
    duplicate = copy.deepcopy(element)
    duplicate.tail = None
    return duplicate


def fill_element(target: Element, segment: Segment) -> None:
    """Replace an element's content by a segment. lxml escapes the text, so none becomes markup."""
    del target[:]
    target.text = None
    parent = target
    previous = None  # the last child of `parent` so far; lxml keeps the text after it in its `tail`
    for part in segment:
        if isinstance(part, str):
            if previous is None:
                parent.text = (parent.text or "") + legal_text(part)
            else:
                previous.tail = (previous.tail or "") + legal_text(part)
        elif part.value is None:  # a wall that stands for no element
            continue
        elif not part.value.is_container:
            previous = copy_of(part.value.element)
            parent.append(previous)
        elif part.kind == OPENS:
            parent = etree.SubElement(parent, part.value.element.tag, part.value.element.attrib)
            previous = None
        elif part.kind == CLOSES:
            parent, previous = parent.getparent(), parent
