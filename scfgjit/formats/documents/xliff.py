"""Translates an XLIFF 1.2 or 2 file. Units without a translation get one, marked for review.

A *unit* is the element that holds one `<source>` and its `<target>`. The source goes to the
translator as a *segment*: a list of strings and *codes*. A code stands for an inline element, which
the translator may move but not change.
"""

from __future__ import annotations

import codecs
import collections
import copy
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

from lxml import etree

from scfgjit.core.errors import file_error
from scfgjit.formats import xliff
from scfgjit.formats.documents.segments import (
    ALONE,
    CLOSES,
    OPENS,
    Segment,
    Tag,
    Translate,
    pair_tags,
)
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.languages import UNKNOWN
from scfgjit.formats.xml import Element, children, elements, name_of

# These inline elements enclose text that is translated with the sentence around them.
_CONTAINER_TAGS = ("g", "pc", "mrk")
# These mark the start or the end of a span, and name their partner by an id.
_MARKER_KINDS = {"bpt": OPENS, "bx": OPENS, "sc": OPENS, "sm": OPENS}
_MARKER_KINDS |= {"ept": CLOSES, "ex": CLOSES, "ec": CLOSES, "em": CLOSES}
_ILLEGAL_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class _Inline(NamedTuple):
    """The value of a code: an inline element of the source."""

    element: Element
    # A container has an opening and a closing code, with translated text between them. Any other
    # element is one code, and is copied whole.
    is_container: bool


def _segment_of(element: Element) -> Segment:
    return pair_tags([part for part in _parts_of(element) if part])


def _parts_of(element: Element) -> Iterator[str | Tag]:
    """Yield an element's text and inline elements, in the order of the document."""
    yield element.text or ""
    for child in element:
        name = name_of(child)
        is_kept = child.get("translate") == "no" or child.get("mtype") == "protected"
        if name in _CONTAINER_TAGS and not is_kept:
            yield Tag(OPENS, _Inline(child, is_container=True), name)
            # The content is paired by itself, so that no pair crosses the container's border.
            for part in _segment_of(child):
                yield part if isinstance(part, str) else Tag(part.kind, part.value, name="")
            yield Tag(CLOSES, _Inline(child, is_container=True), name)
        else:
            pair_id = child.get("startRef") or child.get("rid") or child.get("id") or ""
            yield Tag(_MARKER_KINDS.get(name, ALONE), _Inline(child, is_container=False), pair_id)
        yield child.tail or ""


def _segmented_source(unit: Element, source: Element) -> Element:
    """Return the unit's `<seg-source>`, which a target must mirror, or else its `<source>`."""
    return [source, *children(unit, "seg-source")][-1]


def _fill_target(target: Element, segment: Segment) -> None:
    """Replace the target's content by a segment. lxml escapes the text, so none becomes markup."""
    del target[:]
    target.text = None
    open_elements = [target]
    for part in segment:
        parent = open_elements[-1]
        if isinstance(part, str):
            # lxml keeps the text that follows a child element in that child's `tail`.
            if len(parent):
                parent[-1].tail = (parent[-1].tail or "") + _ILLEGAL_IN_XML.sub("", part)
            else:
                parent.text = (parent.text or "") + _ILLEGAL_IN_XML.sub("", part)
        elif not part.value.is_container:
            parent.append(copy.deepcopy(part.value.element))
            parent[-1].tail = None
        elif part.kind == OPENS:
            open_elements.append(
                etree.SubElement(parent, part.value.element.tag, part.value.element.attrib)
            )
        elif part.kind == CLOSES:
            open_elements.pop()


def _is_finished(unit: Element, source: Element, target: Element | None) -> bool:
    """Return whether the unit has a translation.

    Some tools copy the source into the target and mark it as still needing translation. Such a copy
    does not count.
    """
    if target is None or not ("".join(target.itertext()).strip() or len(target)):
        return False
    needs_translation = (
        target.get("state") in ("new", "needs-translation") or unit.get("state") == "initial"
    )
    return not (needs_translation and list(target.itertext()) == list(source.itertext()))


def _insert_target(unit: Element, source: Element) -> Element:
    """Add an empty `<target>` after the source, indented alike, and return it."""
    previous = _segmented_source(unit, source)
    target = etree.Element(source.tag.removesuffix("source") + "target")
    indent = unit.text if source.getprevious() is None else source.getprevious().tail
    unit.insert(unit.index(previous) + 1, target)
    target.tail = previous.tail
    previous.tail = indent
    return target


def _mark_for_review(root: Element, unit: Element, target: Element, language: str) -> None:
    """Mark the unit as translated by machine, and name the target language if it is missing."""
    if name_of(unit) == "segment":  # XLIFF 2
        unit.attrib.update({"state": "initial", "subState": "scfgjit:needs-review"})
        language_holder = root
        attribute = "trgLang"
    else:
        target.attrib.update(
            {"state": "needs-review-translation", "state-qualifier": "mt-suggestion"}
        )
        files = (ancestor for ancestor in unit.iterancestors() if name_of(ancestor) == "file")
        language_holder = next(files, root)
        attribute = "target-language"
    # XLIFF 2 requires the attribute, so the root gets it even if the language is unknown.
    if not language_holder.get(attribute) and (language != UNKNOWN or language_holder is root):
        language_holder.set(attribute, language)


def _serialise(root: Element, original: bytes) -> bytes:
    """Return the document's bytes, with the original's declaration, encoding and line ends."""
    tree = root.getroottree()
    if original.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return bytes(etree.tostring(tree, encoding="UTF-16", xml_declaration=True))
    declaration = re.match(rb"(\xef\xbb\xbf)?(<\?xml[^>]*>\s*)?", original)
    body = etree.tostring(tree, encoding=tree.docinfo.encoding or "utf-8", xml_declaration=False)
    if b"\r\n" in original:
        body = body.replace(b"\n", b"\r\n")
    final_blanks = original[len(original.rstrip()) :]
    return bytes((declaration[0] if declaration else b"") + body + final_blanks)


def translate_xliff(path: PathLike, data: bytes, translate: Translate, language: str) -> bytes:
    """Return the XLIFF file `data` with its unfinished units translated into `language`."""
    # The root comes last, once the whole file is parsed.
    (root,) = collections.deque(elements(path, io.BytesIO(data)), maxlen=1)
    if name_of(root) != "xliff":
        raise file_error(path, root.sourceline, "this XML is not XLIFF")
    unfinished = []
    for unit in filter(xliff.is_unit, root.iter()):
        source, target = xliff.sides_of(unit)
        if source is None or not xliff.is_translatable(unit):
            continue
        if not _is_finished(unit, source, target):
            unfinished.append((unit, source, target))
    segments = [_segment_of(_segmented_source(unit, source)) for unit, source, _ in unfinished]
    for (unit, source, target), translation in zip(unfinished, translate(segments)):
        if target is None:
            target = _insert_target(unit, source)
        _fill_target(target, translation)
        _mark_for_review(root, unit, target, language)
    return _serialise(root, data)
