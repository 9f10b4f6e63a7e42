"""Reads one file of sentence pairs: TMX, XLIFF, PO, MO, TSV, CSV, XLSX or JSON Lines.

The format is told from the content, not the name. Each reader is imported only when it is needed.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

from scfgjit.core.errors import file_error
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.io.whole_files import open_bytes, read_whole
from scfgjit.formats.io.zip_files import ZIP_START
from scfgjit.formats.pairs.pairs import NoPairsError, Pairs

# The pattern's leading character class skips a byte-order mark and blanks.
_XML_START = re.compile(rb"[\xef\xbb\xbf\xfe\xff\s]*<(\?xml|!--|!DOCTYPE|tmx\b|(\w+:)?xliff\b)")
_PO_ENTRY = re.compile(rb'^msgid\s+"', re.MULTILINE)
_MO_STARTS = (b"\xde\x12\x04\x95", b"\x95\x04\x12\xde")
_JSON_START = re.compile(
    rb"""[\xef\xbb\xbf\xfe\xff\s]*(\{\s*"[^"\n]*"\s*:|\[\s*[\[{]\s*"|\["[^\t\n]*",)"""
)
_ONE_LANGUAGE_SUFFIXES = (".arb", ".properties", ".yaml", ".yml", ".srt", ".vtt")
_ONE_LANGUAGE = "this file has the text of one language; give the file of the other language too"


def _read_by_content(path: PathLike, languages: Sequence[str]) -> Pairs:
    """Tell the format from the file's first bytes, and call its reader. The default is a table."""
    with open_bytes(path) as (file, head):  # `head` is a copy: `file` is still at its start.
        if head.startswith(_MO_STARTS):
            from scfgjit.formats.pairs.memories import read_mo

            return read_mo(path, file.read())
        if head.startswith(ZIP_START):
            from scfgjit.formats.pairs.sheets import read_xlsx

            return read_xlsx(path, file.read(), languages)
        if str(path).lower().endswith(_ONE_LANGUAGE_SUFFIXES):
            raise file_error(path, None, _ONE_LANGUAGE)
        head = head.replace(b"\0", b"")  # Without its NULs, UTF-16 matches the patterns too.
        if _XML_START.match(head):
            from scfgjit.formats.pairs.memories import read_tmx, read_xliff
            from scfgjit.formats.xml import elements, name_of

            parsed = elements(path, file)
            root = next(parsed)  # The root comes first, and then each element as it ends.
            if name_of(root) == "resources":
                raise file_error(path, None, _ONE_LANGUAGE)
            if name_of(root) not in ("tmx", "xliff"):
                raise file_error(path, root.sourceline, "this XML is neither TMX nor XLIFF")
            if name_of(root) == "tmx":
                return read_tmx(path, parsed, languages)
            return read_xliff(path, root, parsed)
        if _PO_ENTRY.search(head):
            from scfgjit.formats.gettext import CHARSET
            from scfgjit.formats.pairs.memories import read_po

            return read_po(path, read_whole(path, file.read(), CHARSET).text)
        if _JSON_START.match(head):
            from scfgjit.formats.pairs.sheets import read_json_lines

            return read_json_lines(path, read_whole(path, file.read()).text, languages)
        from scfgjit.formats.pairs.tables import read_table

        return read_table(path, read_whole(path, file.read()).text, languages)


def checked(pairs: Pairs, languages: Sequence[str]) -> Pairs:
    """Return a file's pairs in the direction of `languages`, the wanted source and target, if any.

    A file that names other languages, or that has no pairs, is an error.
    """
    if not pairs.source:
        causes = "".join(
            f"; {count:,} skipped as {cause}" for cause, count in pairs.skipped.items()
        )
        raise file_error(pairs.path, None, f"the file has no pairs{causes}", NoPairsError)
    pairs.orient(languages)
    return pairs


def read_pairs(path: PathLike, languages: Sequence[str] = ()) -> Pairs:
    """Read and check a file's pairs. `languages` are the wanted source and target, if known."""
    return checked(_read_by_content(path, languages), languages)
