"""A document's bytes to those of its translation. Its kind follows from its name."""

from __future__ import annotations

import os
import re

from scfgjit.core.errors import file_error
from scfgjit.formats.documents.segments import Translate
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.io.whole_files import read_whole

KINDS = {
    **dict.fromkeys([".txt", ".text"], "text"),
    **dict.fromkeys([".md", ".markdown"], "Markdown"),
    **dict.fromkeys([".html", ".htm", ".xhtml"], "HTML"),
    **dict.fromkeys([".po", ".pot"], "PO"),
    **dict.fromkeys([".xlf", ".xliff"], "XLIFF"),
    ".srt": "SRT",
}
# Line by line, these would lose their structure.
_REFUSED = ".xml .json .yaml .yml .tmx .csv .tsv .rtf .tex .vtt .ass .svg .mo .rst"


def kind_of(path: PathLike) -> str:
    name = re.sub(r"\.(gz|bz2|xz|zst)$", "", os.fspath(path).lower())
    if (suffix := os.path.splitext(name)[1]) in _REFUSED.split():
        known = ", ".join(dict.fromkeys(KINDS.values()))
        raise file_error(path, None, f"{suffix} files are not supported; the kinds are {known}")
    return KINDS.get(suffix, "text")


def translate_document(path: PathLike, data: bytes, translate: Translate, language: str) -> bytes:
    """`path` is only a name. `language` is that of the translation."""
    if (kind := kind_of(path)) == "XLIFF":
        from scfgjit.formats.documents.xliff import translate_xliff

        return translate_xliff(path, data, translate, language)
    if kind == "PO":
        from scfgjit.formats.documents.po import translate_po
        from scfgjit.formats.gettext import CHARSET

        whole = read_whole(path, data, CHARSET)._replace(encoding="utf-8", mark=b"")
        return whole.encoded(translate_po(path, whole.text, translate, language))
    if kind == "HTML":
        from scfgjit.formats.documents import html

        whole = read_whole(path, data, html.CHARSET)
        return whole.encoded(html.translate_html(path, whole.text, translate), "xmlcharrefreplace")
    if kind == "Markdown":
        from scfgjit.formats.documents.markdown import translate_markdown as handle
    elif kind == "SRT":
        from scfgjit.formats.documents.plain import translate_subtitles as handle
    else:
        from scfgjit.formats.documents.plain import translate_plain as handle
    whole = read_whole(path, data)
    return whole.encoded(handle(path, whole.text, translate))
