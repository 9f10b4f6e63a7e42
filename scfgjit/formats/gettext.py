"""Parses gettext's PO catalogues with polib, from text that is already decoded.

`formats/pairs/` reads training pairs from a catalogue, and `formats/documents/po.py` fills one in.
"""

from __future__ import annotations

import re
import struct

import polib

from scfgjit.core.errors import file_error
from scfgjit.formats.io.files import PathLike

# Group 1 is the encoding that a catalogue's header declares.
CHARSET = re.compile(rb'Content-Type:[^"\n]*charset=([\w.:-]+)', re.IGNORECASE)

# Translators put their names under these messages.
CREDITS = ("translator-credits", "translator_credits", "Your names", "Your emails")

# polib takes these characters for line ends, although a message may hold them. So before parsing,
# each is replaced by a Unicode noncharacter (U+FDE0 and up), which real text does not use.
_ODD_BREAKS = "\v\f\x1c\x1d\x1e\x85\u2028\u2029"
_HIDE = {ord(character): 0xFDE0 + number for number, character in enumerate(_ODD_BREAKS)}
_RESTORE = {hidden: original for original, hidden in _HIDE.items()}


class Catalogue(polib.POFile):
    """A catalogue that remembers its header: the entry with an empty `msgid`, which polib drops.

    That entry tells on which line the header stands, which is needed to edit it in place.
    """

    header_entry: polib.POEntry | None = None

    def remove(self, entry: polib.POEntry, /) -> None:
        """Remove an entry. polib's parser calls this for the header, once it has read it."""
        if entry.msgid == "" and entry.msgctxt is None:
            self.header_entry = entry
        super().remove(entry)


def restore_breaks(text: str) -> str:
    """Return a string of a catalogue with the characters that were hidden from polib put back."""
    return text.translate(_RESTORE)


def catalogue_lines(text: str) -> list[str]:
    """Split a catalogue into the lines that an entry's `linenum` counts, with their line ends."""
    return [restore_breaks(line) for line in text.translate(_HIDE).splitlines(keepends=True)]


def read_compiled_catalogue(path: PathLike, data: bytes) -> polib.MOFile:
    """Parse an MO file, which `msgfmt` has compiled from a catalogue."""
    charset = re.search(rb"Content-Type:[^\n]*charset=([\w.:-]+)", data)
    try:
        return polib.mofile(data, encoding=charset[1].decode() if charset else "utf-8")  # type: ignore[call-overload]
    except (OSError, ValueError, LookupError, struct.error):
        raise file_error(
            path, None, "this MO file is damaged, or not in its stated encoding"
        ) from None


def read_catalogue(path: PathLike, text: str) -> Catalogue:
    """Parse a catalogue. Pass its strings through `restore_breaks` before using them."""
    try:
        # The line feed keeps polib from taking the text for a file's name.
        hidden = text.translate(_HIDE) + "\n"
        return polib.pofile(hidden, encoding="utf-8", wrapwidth=0, klass=Catalogue)
    except (OSError, ValueError, IndexError, KeyError) as error:
        line = re.search(r"line (\d+)", str(error))
        cause = "this is not gettext's syntax"
        if "unescaped" in str(error):
            cause = "an unescaped quote"
        raise file_error(path, int(line[1]) if line else None, cause) from None


def messages_of(entry: polib.POEntry, form_count: int) -> list[tuple[str, str]]:
    """Return the source and the context of each translation of an entry.

    A plural entry has one for each of the language's forms, and `[n]` ends the context of form n.
    """
    context = restore_breaks(entry.msgctxt or "")
    if not entry.msgid_plural:
        return [(restore_breaks(entry.msgid), context)]
    # A language with a single form translates the plural.
    sources = [entry.msgid] * (form_count > 1) + [entry.msgid_plural] * form_count
    return [(restore_breaks(sources[form]), f"{context}[{form}]") for form in range(form_count)]
