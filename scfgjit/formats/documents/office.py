"""Translates an office document, which is a zip archive of XML *parts* and pictures.

`docx.py` and `odt.py` know the paragraphs of each format. Only a paragraph whose text changes is
built anew, and only a part with such a paragraph is written anew. All else is copied.
"""

from __future__ import annotations

import io
import zipfile

from scfgjit.core.errors import file_error
from scfgjit.formats.documents import docx, odt
from scfgjit.formats.documents.segments import Translate
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.io.zip_files import open_zip
from scfgjit.formats.xml import parse, serialise


def translate_office(
    path: PathLike, data: bytes, kind: str, translate: Translate, max_unpacked_bytes: int
) -> bytes:
    """Return the document `data`, of the kind DOCX or ODT, with its paragraphs translated."""
    paragraphs_of, text_part = (
        (docx.paragraphs, docx.TEXT_PART) if kind == "DOCX" else (odt.paragraphs, odt.TEXT_PART)
    )
    with open_zip(path, data, max_unpacked_bytes) as archive:
        members = [(member, archive.read(member)) for member in archive.infolist()]
    roots = {
        member.filename: parse(f"{path}/{member.filename}", io.BytesIO(content))
        for member, content in members
        if text_part.fullmatch(member.filename)
    }
    if not roots:
        raise file_error(path, None, f"this archive is not {kind}")
    paragraphs = [(name, each) for name, root in roots.items() for each in paragraphs_of(root)]
    translations = translate([paragraph.segment for _, paragraph in paragraphs])
    changed = set()
    # A footnote or a text box stands inside a paragraph, and must be done before that is rebuilt.
    for (name, paragraph), translation in reversed(list(zip(paragraphs, translations))):
        if translation != paragraph.segment:
            paragraph.fill(translation)
            changed.add(name)
    if not changed:
        return data
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for member, content in members:
            is_changed = member.filename in changed
            archive.writestr(
                member, serialise(roots[member.filename], content) if is_changed else content
            )
    return packed.getvalue()
