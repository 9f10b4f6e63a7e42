"""Reads a file of sentence pairs for `train --pairs`: TMX, XLIFF, PO, TSV or CSV.

The format is told from the content, not the name. Each reader is imported only when it is needed.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

from scfgjit.core.errors import file_error
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.io.whole_files import open_bytes, read_whole
from scfgjit.formats.pairs.pairs import Pairs

# The pattern's leading character class skips a byte-order mark and blanks.
_XML_START = re.compile(rb"[\xef\xbb\xbf\xfe\xff\s]*<(\?xml|!--|!DOCTYPE|tmx\b|(\w+:)?xliff\b)")
_PO_ENTRY = re.compile(rb'^msgid\s+"', re.MULTILINE)


def _read_by_content(path: PathLike, languages: Sequence[str]) -> Pairs:
    """Tell the format from the file's first bytes, and call its reader. The default is a table."""
    with open_bytes(path) as (file, head):  # `head` is a copy: `file` is still at its start.
        head = head.replace(b"\0", b"")  # Without its NULs, UTF-16 matches the patterns too.
        if _XML_START.match(head):
            from scfgjit.formats.pairs.memories import read_tmx, read_xliff
            from scfgjit.formats.xml import elements, name_of

            parsed = elements(path, file)
            root = next(parsed)  # The root comes first, and then each element as it ends.
            if name_of(root) not in ("tmx", "xliff"):
                raise file_error(path, root.sourceline, "this XML is neither TMX nor XLIFF")
            if name_of(root) == "tmx":
                return read_tmx(path, parsed, languages)
            return read_xliff(path, root, parsed)
        if _PO_ENTRY.search(head):
            from scfgjit.formats.gettext import CHARSET
            from scfgjit.formats.pairs.memories import read_po

            return read_po(path, read_whole(path, file.read(), CHARSET).text)
        from scfgjit.formats.pairs.tables import read_table

        return read_table(path, read_whole(path, file.read()).text, languages)


def read_pairs(path: PathLike, languages: Sequence[str] = ()) -> Pairs:
    """Read a file's pairs. `languages` are the wanted source and target, if they are known.

    If the file names those two languages in the opposite order, its sides are swapped. A file that
    names other languages, or that has no pairs, is an error.
    """
    pairs = _read_by_content(path, languages)
    if not pairs.source:
        causes = "".join(
            f"; {count:,} skipped as {cause}" for cause, count in pairs.skipped.items()
        )
        raise file_error(path, None, f"the file has no pairs{causes}")
    pairs.orient(languages)
    return pairs
