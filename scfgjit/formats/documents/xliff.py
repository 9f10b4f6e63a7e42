"""XLIFF 1.2 and 2. Units without a translation get one, marked for review."""

from __future__ import annotations

import codecs
import collections
import copy
import io
import re
from collections.abc import Iterator

from lxml import etree

from scfgjit.core.errors import file_error
from scfgjit.formats import xliff
from scfgjit.formats.documents.segments import ALONE, CLOSES, OPENS, Segment, Translate, paired
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.languages import UNKNOWN
from scfgjit.formats.xml import Element, children, elements, name_of

_CONTAINERS = ("g", "pc", "mrk")
_PAIRED = {"bpt": OPENS, "bx": OPENS, "sc": OPENS, "sm": OPENS}
_PAIRED |= {"ept": CLOSES, "ex": CLOSES, "ec": CLOSES, "em": CLOSES}
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _parts(element: Element) -> Iterator[str | tuple[int, tuple[Element, bool], str]]:
    """A code's value is its element, and whether that holds the parts up to its partner."""
    yield element.text or ""
    for child in element:
        name = name_of(child)
        is_kept = child.get("translate") == "no" or child.get("mtype") == "protected"
        if name in _CONTAINERS and not is_kept:
            inside = paired(list(filter(None, _parts(child))))
            yield OPENS, (child, True), name
            yield from (p if isinstance(p, str) else (p.kind, p.value, "") for p in inside)
            yield CLOSES, (child, True), name
        else:
            key = child.get("startRef") or child.get("rid") or child.get("id") or ""
            yield _PAIRED.get(name, ALONE), (child, False), key
        yield child.tail or ""


def _fill(target: Element, segment: Segment) -> None:
    """lxml escapes the text, so none can become markup."""
    target[:], target.text, stack = [], None, [target]
    for part in segment:
        parent = stack[-1]
        if isinstance(part, str):
            if len(parent):
                parent[-1].tail = (parent[-1].tail or "") + _NOT_XML.sub("", part)
            else:
                parent.text = (parent.text or "") + _NOT_XML.sub("", part)
        elif not part.value[1]:
            parent.append(copy.deepcopy(part.value[0]))
            parent[-1].tail = None
        elif part.kind == OPENS:
            stack.append(etree.SubElement(parent, part.value[0].tag, part.value[0].attrib))
        elif part.kind == CLOSES:
            stack.pop()


def _is_finished(unit: Element, source: Element, target: Element | None) -> bool:
    """A tool may copy the source into a target, and say that it still needs translating."""
    if target is None or not ("".join(target.itertext()).strip() or len(target)):
        return False
    is_wanted = (
        target.get("state") in ("new", "needs-translation") or unit.get("state") == "initial"
    )
    return not (is_wanted and list(target.itertext()) == list(source.itertext()))


def _new_target(unit: Element, source: Element) -> Element:
    before = [source, *children(unit, "seg-source")][-1]
    target = etree.Element(source.tag.removesuffix("source") + "target")
    indent = unit.text if source.getprevious() is None else source.getprevious().tail
    unit.insert(unit.index(before) + 1, target)
    target.tail, before.tail = before.tail, indent
    return target


def _mark(root: Element, unit: Element, target: Element, language: str) -> None:
    if name_of(unit) == "segment":
        unit.attrib.update({"state": "initial", "subState": "scfgjit:needs-review"})
        owner, name = root, "trgLang"
    else:
        target.attrib.update(
            {"state": "needs-review-translation", "state-qualifier": "mt-suggestion"}
        )
        files = (own for own in unit.iterancestors() if name_of(own) == "file")
        owner, name = next(files, root), "target-language"
    if not owner.get(name) and (language != UNKNOWN or owner is root):
        owner.set(name, language)


def translate_xliff(path: PathLike, data: bytes, translate: Translate, language: str) -> bytes:
    (root,) = collections.deque(elements(path, io.BytesIO(data)), maxlen=1)
    if name_of(root) != "xliff":
        raise file_error(path, root.sourceline, "this XML is not XLIFF")
    units = [(unit, *xliff.sides_of(unit)) for unit in root.iter() if xliff.is_unit(unit)]
    units = [
        (unit, source, target)
        for unit, source, target in units
        if source is not None
        and xliff.is_translatable(unit)
        and not _is_finished(unit, source, target)
    ]
    sources = ([source, *children(unit, "seg-source")][-1] for unit, source, _ in units)
    results = translate([paired(list(filter(None, _parts(own)))) for own in sources])
    for (unit, source, target), result in zip(units, results):
        _fill(target := _new_target(unit, source) if target is None else target, result)
        _mark(root, unit, target, language)
    tree = root.getroottree()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return bytes(etree.tostring(tree, encoding="UTF-16", xml_declaration=True))
    declaration = re.match(rb"(\xef\xbb\xbf)?(<\?xml[^>]*>\s*)?", data)
    body = etree.tostring(tree, encoding=tree.docinfo.encoding or "utf-8", xml_declaration=False)
    body = body.replace(b"\n", b"\r\n") if b"\r\n" in data else body
    return bytes((declaration[0] if declaration else b"") + body + data[len(data.rstrip()) :])
