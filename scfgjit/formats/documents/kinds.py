"""Translates a document with the module for its kind, which the file name's suffix tells.

Each of those modules is imported only when needed, since most load a parsing library.
"""

from __future__ import annotations

import os
import re

from scfgjit.core.errors import file_error
from scfgjit.formats.documents.segments import Translate
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.io.whole_files import read_whole

# The kind of document that each suffix stands for.
KINDS = {
    **dict.fromkeys([".txt", ".text"], "text"),
    **dict.fromkeys([".md", ".markdown"], "Markdown"),
    **dict.fromkeys([".html", ".htm", ".xhtml"], "HTML"),
    **dict.fromkeys([".po", ".pot"], "PO"),
    **dict.fromkeys([".xlf", ".xliff"], "XLIFF"),
    ".srt": "SRT",
}
# Translated line by line as plain text, these files would lose their structure.
_REFUSED_SUFFIXES = ".xml .json .yaml .yml .tmx .csv .tsv .rtf .tex .vtt .ass .svg .mo .rst"


def kind_of(path: PathLike) -> str:
    """Return the kind of document that a file's name stands for. An unknown suffix means text.

    The suffix of a structured format that we cannot translate, such as `.json`, is an error.
    """
    name = re.sub(r"\.(gz|bz2|xz|zst)$", "", os.fspath(path).lower())
    if (suffix := os.path.splitext(name)[1]) in _REFUSED_SUFFIXES.split():
        known = ", ".join(dict.fromkeys(KINDS.values()))
        raise file_error(path, None, f"{suffix} files are not supported; the kinds are {known}")
    return KINDS.get(suffix, "text")


def translate_document(path: PathLike, data: bytes, translate: Translate, language: str) -> bytes:
    """Return the document `data` with its text translated by `translate`.

    `path` is not opened: it gives the kind, and names the file in messages. `language` is the code
    of the target language, which PO and XLIFF files record. The result keeps the source's line ends
    and, where it can, its encoding.
    """
    if (kind := kind_of(path)) == "XLIFF":
        from scfgjit.formats.documents.xliff import translate_xliff

        return translate_xliff(path, data, translate, language)
    if kind == "PO":
        from scfgjit.formats.documents.po import translate_po
        from scfgjit.formats.gettext import CHARSET

        # A catalogue is always written as UTF-8, and `translate_po` makes its header say so.
        source = read_whole(path, data, CHARSET)._replace(encoding="utf-8", byte_order_mark=b"")
        return source.encode(translate_po(path, source.text, translate, language))
    if kind == "HTML":
        from scfgjit.formats.documents import html

        source = read_whole(path, data, html.CHARSET)
        translation = html.translate_html(path, source.text, translate)
        return source.encode(translation, errors="xmlcharrefreplace")
    if kind == "Markdown":
        from scfgjit.formats.documents.markdown import translate_markdown as translate_text
    elif kind == "SRT":
        from scfgjit.formats.documents.plain import translate_subtitles as translate_text
    else:
        from scfgjit.formats.documents.plain import translate_plain as translate_text
    source = read_whole(path, data)
    return source.encode(translate_text(path, source.text, translate))
