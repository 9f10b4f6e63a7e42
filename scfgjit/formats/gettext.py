"""gettext's catalogues through polib, from text that is decoded already."""

from __future__ import annotations

import re

import polib

from scfgjit.core.errors import file_error
from scfgjit.formats.io.files import PathLike

CHARSET = re.compile(rb'Content-Type:[^"\n]*charset=([\w.:-]+)', re.IGNORECASE)

# polib would end a line at these too.
_ODD_BREAKS = "\v\f\x1c\x1d\x1e\x85\u2028\u2029"
_HIDE = {ord(own): 0xFDE0 + number for number, own in enumerate(_ODD_BREAKS)}
_SHOW = {hidden: own for own, hidden in _HIDE.items()}


def shown(text: str) -> str:
    return text.translate(_SHOW)


def read_catalogue(path: PathLike, text: str) -> polib.POFile:
    """Its strings need `shown`."""
    try:  # the line feed keeps polib from taking the text for a file's name
        return polib.pofile(text.translate(_HIDE) + "\n", encoding="utf-8", wrapwidth=0)
    except (OSError, ValueError, IndexError, KeyError) as error:
        line = re.search(r"line (\d+)", str(error))
        cause = (
            "an unescaped quote" if "unescaped" in str(error) else "this is not gettext's syntax"
        )
        raise file_error(path, line and int(line[1]), cause) from None
