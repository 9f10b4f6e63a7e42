"""Make standard output and error write UTF-8 with line feeds, whatever the system's locale."""

from __future__ import annotations

import codecs
import io
import os
import sys

_ERROR_HANDLER = "scfgjit.names"  # the name under which `_escape_bad_bytes` is registered


def printable(name: str) -> str:
    r"""Return a file's name with each byte that is not UTF-8 spelled out, as in `caf\xe9`."""
    return name.encode(errors=sys.getfilesystemencodeerrors()).decode(errors="backslashreplace")


def _escape_bad_bytes(error: UnicodeError) -> tuple[bytes, int]:
    """Handle an encoding error, which only the stray bytes of a file's name can cause in UTF-8.

    Return the bytes to write in their place, and the position at which to go on.
    """
    assert isinstance(error, UnicodeEncodeError)
    return printable(error.object[error.start : error.end]).encode(), error.end


def use_utf8() -> None:
    """Reconfigure both streams. If the calling program has closed one, discard its text."""
    codecs.register_error(_ERROR_HANDLER, _escape_bad_bytes)
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
        stream = getattr(sys, name)
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors=_ERROR_HANDLER, newline="\n")
