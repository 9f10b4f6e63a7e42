"""Translates an XLIFF 1.2 or 2 file. Units without a translation get one, marked for review.

A *unit* is the element that holds one `<source>` and its `<target>`. The source goes to the
translator as a *segment*: a list of strings and *codes*. A code stands for an inline element, which
the translator may move but not change.
"""

from __future__ import annotations

import io
import re
from collections.abc import Iterator

from lxml import etree

from scfgjit.core.errors import file_error
from scfgjit.formats import xliff
from scfgjit.formats.documents.segments import (
    ALONE,
    CLOSES,
    LINK,
    NOTE_MARK,
    OPENS,
    WALL,
    BilingualTranslator,
    Segment,
    Tag,
    pair_tags,
    separate_links,
)
from scfgjit.formats.documents.xml_segments import Inline, fill_element
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.languages import UNKNOWN, require_target_language
from scfgjit.formats.xml import Element, children, legal_text, name_of, parse, serialise

# These inline elements enclose text that is translated with the sentence around them.
_CONTAINER_TAGS = ("g", "pc", "mrk")
# These mark the start or the end of a span, and name their partner by an id.
_MARKER_KINDS = {"bpt": OPENS, "bx": OPENS, "sc": OPENS, "sm": OPENS}
_MARKER_KINDS |= {"ept": CLOSES, "ex": CLOSES, "ec": CLOSES, "em": CLOSES}
# Angular writes the two tags of an element as `<x id="START_LINK_1"/>` and `<x id="CLOSE_LINK"/>`.
_ANGULAR_TAG = re.compile(r"(START|CLOSE)_(\w+?)(?:_\d{1,9})?")


def _segment_of(element: Element) -> Segment:
    return pair_tags(separate_links([part for part in _parts_of(element) if part], is_markup=False))


def _tag_of(element: Element) -> Tag:
    """Return the tag for an inline element that holds no text to translate."""
    identifier = element.get("startRef") or element.get("rid") or element.get("id") or ""
    is_break = element.get("ctype") == "lb" or element.get("subType") == "xlf:lb"
    if is_break or identifier.startswith("LINE_BREAK"):
        return Tag(WALL, Inline(element), "")
    if name_of(element) == "x" and (tag := _ANGULAR_TAG.fullmatch(identifier[:100])):
        name = LINK if tag[2] == "LINK" else tag[2]
        return Tag(OPENS if tag[1] == "START" else CLOSES, Inline(element), name)
    return Tag(_MARKER_KINDS.get(name_of(element), ALONE), Inline(element), f"#{identifier}")


def _parts_of(element: Element) -> Iterator[str | Tag]:
    """Yield an element's text and inline elements, in the order of the document."""
    yield element.text or ""
    for child in element:
        name = name_of(child)
        is_kept = child.get("translate") == "no" or child.get("mtype") == "protected"
        if name in _CONTAINER_TAGS and not is_kept:
            yield Tag(OPENS, Inline(child, is_container=True), name)
            # The content is paired by itself, so that no pair crosses the container's border.
            for part in _segment_of(child):
                yield part if isinstance(part, str) else Tag(part.kind, part.value, name="")
            yield Tag(CLOSES, Inline(child, is_container=True), name)
            if child.get("mtype") == "seg":  # Each segment is a sentence to the user's tool.
                yield Tag(WALL, None, "")
        else:
            yield _tag_of(child)
        yield child.tail or ""


def _segmented_source(unit: Element, source: Element) -> Element:
    """Return the unit's `<seg-source>`, which a target must mirror, or else its `<source>`."""
    return [source, *children(unit, "seg-source")][-1]


def _is_empty(element: Element) -> bool:
    return not ("".join(element.itertext()).strip() or len(element))


def _is_finished(unit: Element, source: Element, target: Element) -> bool:
    """Return whether the unit has a translation.

    Some tools copy the source into the target and mark it as still needing translation. Such a copy
    does not count.
    """
    if _is_empty(target):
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


def _mark_state(unit: Element, target: Element, is_reviewed: bool) -> None:
    """Mark the unit as translated by a person, or else by machine."""
    if name_of(unit) == "segment":  # XLIFF 2
        holder, state = unit, {"state": "initial", "subState": "scfgjit:needs-review"}
    else:
        holder = target
        state = {"state": "needs-review-translation", "state-qualifier": "mt-suggestion"}
    holder.attrib.update({"state": "translated"} if is_reviewed else state)


def _name_language(root: Element, unit: Element, language: str) -> None:
    """Name the target language of a unit if it is missing."""
    if name_of(unit) == "segment":  # XLIFF 2
        language_holder = root
        attribute = "trgLang"
    else:
        files = (ancestor for ancestor in unit.iterancestors() if name_of(ancestor) == "file")
        language_holder = next(files, root)
        attribute = "target-language"
    # XLIFF 2 requires the attribute, so the root gets it even if the language is unknown.
    if not language_holder.get(attribute) and (language != UNKNOWN or language_holder is root):
        language_holder.set(attribute, language)


def _insert_before(follower: Element, name: str) -> Element:
    """Add an element before another, in its namespace and indented alike, and return it."""
    element = etree.Element(follower.tag.removesuffix(name_of(follower)) + name)
    previous = follower.getprevious()
    element.tail = follower.getparent().text if previous is None else previous.tail
    follower.addprevious(element)
    return element


def _remove(element: Element) -> None:
    """Remove an element, and leave what follows it indented as it was."""
    if (previous := element.getprevious()) is not None:
        previous.tail = element.tail
    element.getparent().remove(element)


def _replace_notes(unit: Element, notes: list[str]) -> None:
    """Give a `<trans-unit>` or a `<unit>` these notes, in place of any that we wrote before."""
    is_version_2 = name_of(unit) == "unit"
    author = "category" if is_version_2 else "from"
    namespace = unit.tag.removesuffix(name_of(unit))
    holder = next(iter(children(unit, "notes")), None) if is_version_2 else unit
    if holder is None:
        if not notes:
            return
        holder = _insert_before(children(unit, "originalData", "segment", "ignorable")[0], "notes")
    for note in children(holder, "note"):
        if note.get(author) == NOTE_MARK:
            _remove(note)
    for text in notes:
        note = etree.SubElement(holder, namespace + "note", {author: NOTE_MARK})
        note.text = legal_text(text)
        if not is_version_2:  # Elements of other namespaces must stay last.
            last = children(unit, "target", "note")[-2]
            unit.insert(unit.index(last) + 1, note)
            note.tail, last.tail = last.tail, unit.text
    if len(holder) == 0:
        _remove(holder)


def _unfinished_parts(unit: Element, redo_fuzzy: bool) -> list[tuple[Element, Element | None]]:
    """Return what a unit still needs, as elements to translate and the elements to fill, if any.

    That is its whole source, or else each of its segments whose counterpart in the target is empty.
    """
    source, target = xliff.sides_of(unit)
    if source is None or not xliff.is_translatable(unit):
        return []
    segmented = _segmented_source(unit, source)
    if target is None or not _is_finished(unit, source, target):
        return [(segmented, target)]
    if redo_fuzzy and xliff.awaits_review(unit, target):
        return [(segmented, target)]
    sources = {mark.get("mid"): mark for mark in segmented.iter() if mark.get("mtype") == "seg"}
    return [
        (sources[mark.get("mid")], mark)
        for mark in target.iter()
        if mark.get("mtype") == "seg" and mark.get("mid") in sources and _is_empty(mark)
    ]


def translate_xliff(
    path: PathLike, data: bytes, translator: BilingualTranslator, language: str, redo_fuzzy: bool
) -> bytes:
    """Return the XLIFF file `data` with its unfinished units translated into `language`."""
    root = parse(path, io.BytesIO(data))
    if name_of(root) != "xliff":
        raise file_error(path, root.sourceline, "this XML is not XLIFF")
    unfinished = []
    for unit in filter(xliff.is_unit, root.iter()):
        require_target_language(path, xliff.languages_of(root, unit)[1], language)
        unfinished += [(unit, *sides) for sides in _unfinished_parts(unit, redo_fuzzy)]
    segments = [_segment_of(source) for _, source, _ in unfinished]
    notes_by_unit: dict[Element, list[str]] = {}
    for (unit, _, target), segment, (translation, notes) in zip(
        unfinished, segments, translator.translate_with_notes(segments)
    ):
        source, whole_target = xliff.sides_of(unit)
        if whole_target is None:
            target = whole_target = _insert_target(unit, source)
        fill_element(target, translation)
        # A target with several parts is finished only if a person has gone through it as a whole.
        is_reviewed = target is whole_target and translator.is_reviewed(segment)
        _mark_state(unit, whole_target, is_reviewed)
        _name_language(root, unit, language)
        # Version 2 has its notes on the `<unit>` around the segments.
        holder = unit.getparent() if name_of(unit) == "segment" else unit
        notes_by_unit.setdefault(holder, []).extend(notes)
    for holder, notes in notes_by_unit.items():
        _replace_notes(holder, list(dict.fromkeys(notes)))
    return serialise(root, data) if unfinished else data
