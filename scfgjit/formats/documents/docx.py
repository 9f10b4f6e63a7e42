"""Finds the paragraphs of a Word document, and turns each into a segment and back.

Word keeps text in *runs*, `<w:r>`, each with its own formatting, `<w:rPr>`. It starts a new run at
any edit, even inside a word. So neighbouring runs that look alike are joined. The paragraph's
commonest formatting is its *base*, and text in any other is put between a pair of codes.

A *field* is computed text, such as a page number. It is a row of runs: one that begins it, its
instruction, one that separates, its last result, and one that ends it.
"""

from __future__ import annotations

import collections
import functools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lxml import etree

from scfgjit.formats.documents.segments import (
    ALONE,
    CLINGS,
    CLOSES,
    LINK,
    OPENS,
    WALL,
    Segment,
    Tag,
    pair_tags,
    separate_links,
)
from scfgjit.formats.documents.xml_segments import Paragraph, copy_of
from scfgjit.formats.xml import Element, children, legal_text, name_of

TEXT_PART = re.compile(r"word/(?:document|header|footer|footnotes|endnotes|comments)\d*\.xml")

_CONTAINERS = ("hyperlink", "ins", "moveTo", "smartTag", "customXml", "dir", "bdo")
_PROPERTIES = ("pPr", "smartTagPr", "customXmlPr")
_ANCHOR = re.compile(r"(?:bookmark|commentRange|perm|move(?:From|To)Range)(?:Start|End)")
# The spelling checker's notes and the like, which Word makes again.
_DISPOSABLE = ("proofErr", "lastRenderedPageBreak", "softHyphen", "rPr")
_INVISIBLE_FORMATTING = ("lang", "noProof")
_KIND_OF_CONTENT = {
    **dict.fromkeys(["fldChar", "instrText"], WALL),  # of a field that spans paragraphs
    **dict.fromkeys(
        ["tab", "ptab", "br", "cr", "footnoteRef", "endnoteRef", "annotationRef"], WALL
    ),
    **dict.fromkeys(["footnoteReference", "endnoteReference", "commentReference"], CLINGS),
}


class _Markup(NamedTuple):
    """The value of a code."""

    elements: Sequence[Element] = ()  # what to write for it, beside the runs of the text
    container: Element | None = None  # an element such as a link, which a pair of codes stands for
    formatting: Element | None = None  # for the text that the code opens, or else for `content`
    content: Element | None = None  # part of a run, such as a tab or a picture


class _Text(NamedTuple):
    text: str
    formatting: Element | None


def _look_of(formatting: Element | None) -> tuple[object, ...]:
    """Return a key that is equal for two formattings that look the same."""
    return tuple(
        (setting.tag, *sorted(setting.attrib.items()))
        for setting in (() if formatting is None else formatting.iterdescendants())
        if name_of(setting) not in _INVISIBLE_FORMATTING
    )


def _field_step(element: Element) -> str:
    """Return `begin`, `separate` or `end` for a run that marks a part of a field, or else ""."""
    marks = children(element, "fldChar")
    values = (
        value for mark in marks for name, value in mark.items() if name.endswith("fldCharType")
    )
    return str(next(values, ""))


def _field_ends(elements: Sequence[Element]) -> dict[int, int]:
    """Map the index at which each field begins to that at which it ends, if it does so here."""
    ends = {}
    begun = []
    for at, element in enumerate(elements):
        if (step := _field_step(element)) == "begin":
            begun.append(at)
        elif step == "end" and begun:
            ends[begun.pop()] = at
    return ends


class _ParagraphReader:
    """Reads one paragraph. Its bookmarks and the ranges of its comments go into `anchors`."""

    def __init__(self) -> None:
        self.anchors: list[Element] = []

    def read(self, elements: Sequence[Element]) -> tuple[Element | None, list[str | Tag]]:
        """Return the base formatting of some runs and containers, and their text and codes."""
        pieces = list(self._pieces(elements))
        lengths: collections.Counter[tuple[object, ...]] = collections.Counter()
        formattings = {}
        for piece in pieces:
            if isinstance(piece, _Text):
                look = _look_of(piece.formatting)
                lengths[look] += len(piece.text)
                formattings[look] = piece.formatting
        # Plain text is the base wherever there is some, as words without a source then stay plain.
        base = look = () if () in lengths else max(lengths, key=lengths.__getitem__, default=())
        parts: list[str | Tag] = []
        for piece in pieces:
            if not isinstance(piece, _Text):
                new_look = base
            else:
                new_look = _look_of(piece.formatting) if piece.text.strip() else look
            if new_look != look and look != base:
                parts.append(Tag(CLOSES, _Markup(), "run"))
            if new_look != look and new_look != base:
                parts.append(Tag(OPENS, _Markup(formatting=formattings[new_look]), "run"))
            look = new_look
            parts += [piece.text] if isinstance(piece, _Text) else piece
        if look != base:
            parts.append(Tag(CLOSES, _Markup(), "run"))
        return formattings.get(base), parts

    def _pieces(self, elements: Sequence[Element]) -> Iterator[_Text | list[str | Tag]]:
        field_ends = _field_ends(elements)
        done = 0
        for at, element in enumerate(elements):
            name = name_of(element)
            if at < done or name in _PROPERTIES or name in _DISPOSABLE:
                continue
            if at in field_ends:
                done = field_ends[at] + 1
                yield self._field(elements[at:done])
            elif name == "r":
                yield from _run_pieces(element)
            elif name in _CONTAINERS:
                formatting, parts = self.read(list(element))
                markup = _Markup(container=element, formatting=formatting)
                pair_name = LINK if name == "hyperlink" else name
                yield [Tag(OPENS, markup, pair_name), *parts, Tag(CLOSES, markup, pair_name)]
            elif _ANCHOR.fullmatch(name):
                self.anchors.append(element)
            else:
                yield [
                    Tag(CLINGS if name in ("del", "moveFrom") else ALONE, _Markup([element]), "")
                ]

    def _field(self, runs: Sequence[Element]) -> list[str | Tag]:
        """Return a field as one code, unless it is a link, whose result is text to translate."""
        steps = list(map(_field_step, runs))
        instruction = "".join(
            each.text or "" for run in runs for each in children(run, "instrText")
        )
        is_link = instruction.lstrip().startswith("HYPERLINK") and steps.count("begin") == 1
        if not (is_link and "separate" in steps):
            return [Tag(ALONE, _Markup(runs), "")]
        result_start = steps.index("separate") + 1
        formatting, parts = self.read(runs[result_start:-1])
        opening = _Markup(runs[:result_start], formatting=formatting)
        return [Tag(OPENS, opening, LINK), *parts, Tag(CLOSES, _Markup(runs[-1:]), LINK)]


def _run_pieces(run: Element) -> Iterator[_Text | list[str | Tag]]:
    formatting = next(iter(children(run, "rPr")), None)
    for content in run:
        name = name_of(content)
        if name in ("t", "noBreakHyphen"):
            yield _Text(content.text or "" if name == "t" else "\u2011", formatting)
        elif name not in _DISPOSABLE:
            is_floating = name in ("AlternateContent", "pict") or children(content, "anchor")
            kind = CLINGS if is_floating else _KIND_OF_CONTENT.get(name, ALONE)
            yield [Tag(kind, _Markup(formatting=formatting, content=content), "")]


def _add_run(parent: Element, formatting: Element | None, content: Element | str) -> None:
    namespace = etree.QName(parent).namespace
    run = etree.SubElement(parent, etree.QName(namespace, "r"))
    if formatting is not None:
        run.append(copy_of(formatting))
    if isinstance(content, str):
        text = etree.SubElement(run, etree.QName(namespace, "t"))
        text.text = legal_text(content)
        text.set("{http://www.w3.org/XML/1998/namespace}space", "preserve")
    else:
        run.append(copy_of(content))


def _fill(
    paragraph: Element, base: Element | None, anchors: list[Element], translation: Segment
) -> None:
    """Fill in a translation. A bookmark or a comment then covers the whole paragraph."""
    paragraph[:] = children(paragraph, *_PROPERTIES)
    paragraph.extend(copy_of(anchor) for anchor in anchors if name_of(anchor).endswith("Start"))
    contexts = [(paragraph, base)]  # for each open pair: where runs go, and their formatting
    for part in translation:
        parent, formatting = contexts[-1]
        if isinstance(part, str):
            _add_run(parent, formatting, part)
            continue
        markup = part.value or _Markup()
        parent.extend(map(copy_of, markup.elements))
        if markup.content is not None:
            _add_run(parent, markup.formatting, markup.content)
        elif part.kind == CLOSES:
            contexts.pop()
        elif part.kind == OPENS:
            if markup.container is not None:
                parent = etree.SubElement(parent, markup.container.tag, markup.container.attrib)
                parent.extend(map(copy_of, children(markup.container, *_PROPERTIES)))
            contexts.append((parent, markup.formatting))
    paragraph.extend(copy_of(anchor) for anchor in anchors if name_of(anchor).endswith("End"))


def paragraphs(root: Element) -> Iterator[Paragraph]:
    """Yield the paragraphs of a part, with those in tables, text boxes and content controls."""
    namespace = etree.QName(root).namespace
    for element in root.iter(f"{{{namespace}}}p", f"{{{namespace}}}sdtContent"):
        if children(element, "r", *_CONTAINERS):
            reader = _ParagraphReader()
            base, parts = reader.read(list(element))
            segment = pair_tags(separate_links([part for part in parts if part], is_markup=False))
            yield Paragraph(segment, functools.partial(_fill, element, base, reader.anchors))
