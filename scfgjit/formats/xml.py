"""Parses and writes XML with lxml, for TMX, XLIFF, Android's strings and office documents.

Only XML's predefined entities, such as `&amp;`, are accepted. Nothing is loaded from a DTD or the
network.
"""

from __future__ import annotations

import codecs
import collections
import re
from collections.abc import Iterator
from typing import Any, BinaryIO

from lxml import etree

from scfgjit.core.errors import file_error, quoted
from scfgjit.formats.io.files import PathLike

Element = Any  # an element of lxml

_BLOCK_BYTES = 1 << 16
# Blocks are small until the root starts, so that a declared entity is refused before it is used.
_PROLOG_BLOCK_BYTES = 1 << 4
_ILLEGAL_CHARACTER = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def name_of(element: Element) -> str:
    """Return an element's tag without its namespace, or an empty string for a comment."""
    return element.tag.rpartition("}")[2] if isinstance(element.tag, str) else ""


def children(element: Element, *names: str) -> list[Element]:
    """Return the element's children that have one of the names, in any namespace."""
    return [child for child in element if name_of(child) in names]


def language_of(element: Element) -> str | None:
    """Return the element's `xml:lang`, or the plain `lang` of old TMX files."""
    code = element.get("{http://www.w3.org/XML/1998/namespace}lang") or element.get("lang")
    return code and str(code)


def elements(path: PathLike, file: BinaryIO) -> Iterator[Element]:
    """Yield the root at its start tag, and then every element at its end tag.

    The root is thus yielded twice, and is complete only the second time. `path` is for messages.
    """
    parser: Any = etree.XMLPullParser(
        ("start", "end"), resolve_entities=False, no_network=True, strip_cdata=False
    )
    has_started = False
    try:
        while True:
            block = file.read(_BLOCK_BYTES if has_started else _PROLOG_BLOCK_BYTES)
            if block:
                parser.feed(block)
            else:
                parser.close()
            for event, element in parser.read_events():
                if not has_started:
                    has_started = True
                    _refuse_entity_declarations(path, element)
                    yield element
                elif event == "end":
                    _refuse_entity_references(path, element)
                    yield element
            if not block:
                return
    except etree.XMLSyntaxError as error:
        cause = re.sub(r",? line \d+, column \d+.*", "", str(error.msg))
        raise file_error(
            path, error.lineno or None, f"this is not well-formed XML: {cause}"
        ) from None


def parse(path: PathLike, file: BinaryIO) -> Element:
    """Return the root of a whole file."""
    (root,) = collections.deque(elements(path, file), maxlen=1)
    return root


def legal_text(text: str) -> str:
    """Return a text without the control characters that XML cannot hold."""
    return _ILLEGAL_CHARACTER.sub("", text)


def serialise(root: Element, original: bytes) -> bytes:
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


def _refuse_entity_references(path: PathLike, element: Element) -> None:
    for entity in element.iterchildren(etree.Entity):
        cause = f"the entity {quoted(entity.text)} is not one of XML's; write it out"
        raise file_error(path, element.sourceline, cause)


def _refuse_entity_declarations(path: PathLike, root: Element) -> None:
    declarations = root.getroottree().docinfo.internalDTD
    if declarations is None:
        return
    for entity in declarations.iterentities():
        cause = (
            f"it declares the entity {quoted(entity.name)}; entities are refused, since they "
            "can expand without end or read other files"
        )
        raise file_error(path, root.sourceline, cause)
