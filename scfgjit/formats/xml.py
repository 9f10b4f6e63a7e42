"""XML through lxml, with no entity, no DTD and no network."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, BinaryIO

from lxml import etree

from scfgjit.core.errors import file_error, quoted
from scfgjit.formats.io.files import PathLike

Element = Any


def name_of(element: Element) -> str:
    """Without its namespace. A comment has none."""
    return element.tag.rpartition("}")[2] if isinstance(element.tag, str) else ""


def children(element: Element, *names: str) -> list[Element]:
    return [child for child in element if name_of(child) in names]


def language_of(element: Element) -> str | None:
    code = element.get("{http://www.w3.org/XML/1998/namespace}lang") or element.get("lang")
    return code and str(code)


def elements(path: PathLike, file: BinaryIO) -> Iterator[Element]:
    """The root as soon as it starts; then each element as it ends, so the root again at last."""
    parser: Any = etree.XMLPullParser(
        ("start", "end"), resolve_entities=False, no_network=True, strip_cdata=False
    )
    has_started = False
    try:
        while True:
            # Small blocks at first, so that declarations are refused before any is used.
            block = file.read(1 << 16 if has_started else 1 << 4)
            parser.feed(block) if block else parser.close()
            for event, element in parser.read_events():
                if not has_started:
                    _refuse_declarations(path, element)
                for entity in element.iterchildren(etree.Entity) if event == "end" else ():
                    cause = f"the entity {quoted(entity.text)} is not one of XML's; write it out"
                    raise file_error(path, element.sourceline, cause)
                if event == "end" or not has_started:
                    yield element
                has_started = True
            if not block:
                return
    except etree.XMLSyntaxError as error:
        cause = re.sub(r",? line \d+, column \d+.*", "", str(error.msg))
        raise file_error(
            path, error.lineno or None, f"this is not well-formed XML: {cause}"
        ) from None


def _refuse_declarations(path: PathLike, root: Element) -> None:
    declarations = root.getroottree().docinfo.internalDTD
    for entity in declarations.iterentities() if declarations is not None else ():
        cause = f"it declares the entity {quoted(entity.name)}; entities are refused, since they"
        raise file_error(
            path, root.sourceline, f"{cause} can expand without end or read other files"
        )
