"""Standard output and error: UTF-8 with line feeds, whatever the system and its locale."""

from __future__ import annotations

import codecs
import io
import os
import sys

_NAMES = "scfgjit.names"


def printable(name: str) -> str:
    r"""The bytes of a file's name that are not UTF-8 read like `\xe9`."""
    return name.encode(errors=sys.getfilesystemencodeerrors()).decode(errors="backslashreplace")


def _spell_out(error: UnicodeError) -> tuple[bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    return printable(error.object[error.start : error.end]).encode(), error.end


def use_utf8() -> None:
    codecs.register_error(_NAMES, _spell_out)
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # the caller closed it
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
        if isinstance(stream := getattr(sys, name), io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors=_NAMES, newline="\n")
