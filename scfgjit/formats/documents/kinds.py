"""Translates a document with the module for its kind, which the file name's suffix tells.

Each of those modules is imported only when needed, since most load a parsing library.
"""

from __future__ import annotations

import os
import re
from typing import NamedTuple

from scfgjit.core.errors import file_error
from scfgjit.formats.documents.segments import BilingualTranslator, Segment, Translate
from scfgjit.formats.documents.unsupported import UNSUPPORTED_SUFFIXES, structured_kind
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.io.whole_files import read_whole
from scfgjit.formats.io.zip_files import MAX_UNPACKED_BYTES
from scfgjit.formats.languages import UNKNOWN
from scfgjit.formats.resources.messages import translate_resource
from scfgjit.formats.resources.reading import RESOURCE_KINDS, read_resource

# The kind of document that each suffix stands for.
KINDS = {
    **dict.fromkeys([".txt", ".text"], "text"),
    **dict.fromkeys([".md", ".markdown"], "Markdown"),
    **dict.fromkeys([".html", ".htm", ".xhtml"], "HTML"),
    ".docx": "DOCX",
    ".odt": "ODT",
    **dict.fromkeys([".po", ".pot"], "PO"),
    **dict.fromkeys([".xlf", ".xliff", ".sdlxliff", ".mqxliff"], "XLIFF"),
    ".srt": "SRT",
    ".vtt": "WebVTT",
    **RESOURCE_KINDS,
}
BILINGUAL_KINDS = ("PO", "XLIFF")  # These keep the source beside its translation.
OFFICE_KINDS = ("DOCX", "ODT")
SUBTITLE_KINDS = ("SRT", "WebVTT")

_XLIFF_ROOT = re.compile(rb"<(?:\w+:)?xliff[\s>]")
_HEAD_BYTES = 4096  # within which the root of an XML file is looked for


class DocumentOptions(NamedTuple):
    """What translating a document needs to know, besides how to translate its text."""

    source_language: str = UNKNOWN
    target_language: str = UNKNOWN
    redo_fuzzy: bool = False  # In PO and XLIFF, replace the translations that await review.
    max_unpacked_bytes: int = MAX_UNPACKED_BYTES  # of an office document


class _WithoutNotes(NamedTuple):
    """A `BilingualTranslator` that has no memory and no doubts."""

    translate: Translate

    def approved(self, source: str, context: str) -> None:
        return None

    def is_reviewed(self, segment: Segment) -> bool:
        return False

    def translate_with_notes(self, segments: list[Segment]) -> list[tuple[Segment, list[str]]]:
        return [(translation, []) for translation in self.translate(segments)]


def uncompressed_name(path: PathLike) -> str:
    """Return a path without a final suffix of compression, such as `.gz`."""
    return re.sub(r"(?i)\.(gz|bz2|xz|zst)$", "", os.fspath(path))


def suffix_of(path: PathLike) -> str:
    """Return a file name's suffix in lower case, passing over that of any compression."""
    return os.path.splitext(uncompressed_name(path))[1].lower()


def kind_of(path: PathLike) -> str:
    """Return the kind of document that a file's name stands for. An unknown suffix means text.

    The suffix of a structured format that we cannot translate, such as `.resx`, is an error.
    """
    if (suffix := suffix_of(path)) in UNSUPPORTED_SUFFIXES:
        kinds = ", ".join(dict.fromkeys(KINDS.values()))
        raise file_error(path, None, f"{suffix} files are not supported; the kinds are {kinds}")
    return KINDS.get(suffix, "text")


def _translate_text(
    path: PathLike, text: str, kind: str, translate: Translate, options: DocumentOptions
) -> str:
    """Translate a document of a kind that does not declare its own encoding."""
    if kind in RESOURCE_KINDS.values():
        languages = options.source_language, options.target_language
        return translate_resource(path, text, read_resource(path, text, kind), translate, languages)
    if kind == "Markdown":
        from scfgjit.formats.documents.markdown import translate_markdown

        return translate_markdown(path, text, translate)
    if kind in SUBTITLE_KINDS:
        from scfgjit.formats.documents.subtitles import translate_subtitles

        return translate_subtitles(path, text, translate, is_webvtt=kind == "WebVTT")
    from scfgjit.formats.documents.plain import translate_plain

    if name := structured_kind(text):
        cure = "give it its usual suffix, or use `scfgjit decode` if it is plain text after all"
        raise file_error(path, None, f"this is {name}, not supported under this name; {cure}")
    return translate_plain(text, translate)


def translate_document(
    path: PathLike,
    data: bytes,
    translate: Translate,
    options: DocumentOptions,
    bilingual: BilingualTranslator | None = None,
) -> bytes:
    """Return the document `data` with its text translated by `translate`.

    `path` is not opened: it gives the kind, and names the file in messages. The result keeps the
    source's line ends and, where it can, its encoding. PO and XLIFF use `bilingual`, if given.
    """
    bilingual = bilingual or _WithoutNotes(translate)
    kind = kind_of(path)
    if kind == "XLIFF" or (suffix_of(path) == ".xml" and _XLIFF_ROOT.search(data[:_HEAD_BYTES])):
        from scfgjit.formats.documents.xliff import translate_xliff

        return translate_xliff(path, data, bilingual, options.target_language, options.redo_fuzzy)
    if kind in OFFICE_KINDS:
        from scfgjit.formats.documents.office import translate_office

        return translate_office(path, data, kind, translate, options.max_unpacked_bytes)
    if kind == "PO":
        from scfgjit.formats.documents.po import translate_po
        from scfgjit.formats.gettext import CHARSET

        # A catalogue is always written as UTF-8, and `translate_po` makes its header say so.
        source = read_whole(path, data, CHARSET)._replace(encoding="utf-8", byte_order_mark=b"")
        language = options.target_language
        return source.encode(
            translate_po(path, source.text, bilingual, language, options.redo_fuzzy)
        )
    if kind == "HTML":
        from scfgjit.formats.documents import html

        source = read_whole(path, data, html.CHARSET)
        translation = html.translate_html(path, source.text, translate)
        return source.encode(translation, errors="xmlcharrefreplace")
    source = read_whole(path, data)
    translation = _translate_text(path, source.text, kind, translate, options)
    return data if translation == source.text else source.encode(translation)
