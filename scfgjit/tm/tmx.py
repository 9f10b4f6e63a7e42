"""Writes learned pairs as TMX 1.4, which translation tools and `scfgjit learn --pairs` read."""

from __future__ import annotations

from collections.abc import Sequence

from lxml import etree

from scfgjit.core.recipe import RawText
from scfgjit.core.version import __version__
from scfgjit.formats.languages import UNKNOWN
from scfgjit.formats.pairs.memories import TMX_CONTEXT
from scfgjit.formats.xml import legal_text
from scfgjit.tm.learned_file import LearnedRow

_XML_LANG = "{http://www.w3.org/XML/1998/namespace}lang"


def learned_as_tmx(rows: Sequence[LearnedRow], raw: RawText) -> bytes:
    """Return a unit for each pair, the earliest first. XML cannot hold most control characters."""
    codes = [
        (code or UNKNOWN).replace("_", "-") for code in (raw.source_language, raw.target_language)
    ]
    root = etree.Element("tmx", version="1.4")
    header = {
        "creationtool": "scfgjit", "creationtoolversion": __version__, "segtype": "sentence",
        "o-tmf": "scfgjit", "adminlang": "en", "srclang": codes[0], "datatype": "plaintext",
    }  # fmt: skip
    etree.SubElement(root, "header", header)
    body = etree.SubElement(root, "body")
    for row in rows:
        unit = etree.SubElement(body, "tu", creationdate=row.time)
        for kind, text in ((TMX_CONTEXT, row.context), ("x-file", row.file)):
            if text:
                etree.SubElement(unit, "prop", type=kind).text = legal_text(text)
        for code, text in zip(codes, (row.source, row.target)):
            variant = etree.SubElement(unit, "tuv", {_XML_LANG: code})
            etree.SubElement(variant, "seg").text = legal_text(text)
    return bytes(etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True))
