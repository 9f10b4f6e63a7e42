"""Holds translated files in memory until their clients download them.

LibreTranslate's `/translate_file` answers with a URL, not with the file. The URL ends in a random
token, and works once.
"""

from __future__ import annotations

import asyncio
import secrets
import time
from typing import NamedTuple

from scfgjit.serving.limits import Refusal

KEPT_SECONDS = 300  # after this, a file that nobody has downloaded is dropped

# These two bound the memory that is held for clients who never come back.
_MAX_FILES = 1000
_MAX_BYTES = 64 << 20
_GRACE_SECONDS = 2  # how long a server that is shutting down waits for a new file's download


class Download(NamedTuple):
    """A translated file that waits for its client."""

    name: str
    data: bytes
    created_at: float  # by `time.monotonic`


class Downloads:
    """The waiting files, by token. Only the event loop's thread may use it."""

    def __init__(self) -> None:
        self._files: dict[str, Download] = {}

    def add(self, name: str, data: bytes) -> str:
        """Keep a file, and return the token that fetches it."""
        held_bytes = sum(len(file.data) for file in self._files.values())
        if len(self._files) >= _MAX_FILES or held_bytes > _MAX_BYTES:
            raise Refusal("Slowdown: too many files are waiting to be downloaded", 429)
        token = secrets.token_urlsafe(24)
        self._files[token] = Download(name, data, time.monotonic())
        asyncio.get_running_loop().call_later(KEPT_SECONDS, self._files.pop, token, None)
        return token

    def take(self, token: str, keeps: bool = False) -> Download:
        """Return the file with this token, and remove it unless `keeps` is set."""
        if token not in self._files:
            raise Refusal("The file has been downloaded already, or has expired", 404)
        return self._files[token] if keeps else self._files.pop(token)

    def has_fresh_files(self) -> bool:
        """Return whether some file is so new that its client is probably about to fetch it."""
        now = time.monotonic()
        return any(now < file.created_at + _GRACE_SECONDS for file in self._files.values())
