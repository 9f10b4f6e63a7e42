"""Translated files that wait in memory for their one download."""

from __future__ import annotations

import asyncio
import secrets
import time
from typing import NamedTuple

from scfgjit.serving.limits import Refusal

KEPT_SECONDS = 300
_MOST_FILES, _MOST_BYTES = 1000, 64 << 20
_AWAITED_SECONDS = 2  # by a server that is closing


class Download(NamedTuple):
    name: str
    data: bytes
    made: float


class Downloads:
    def __init__(self) -> None:
        self._files: dict[str, Download] = {}

    def add(self, name: str, data: bytes) -> str:
        kept = sum(len(own.data) for own in self._files.values())
        if len(self._files) >= _MOST_FILES or kept > _MOST_BYTES:
            raise Refusal("Slowdown: too many files are waiting to be downloaded", 429)
        token = secrets.token_urlsafe(24)
        self._files[token] = Download(name, data, time.monotonic())
        asyncio.get_running_loop().call_later(KEPT_SECONDS, self._files.pop, token, None)
        return token

    def take(self, token: str) -> Download:
        if token not in self._files:
            raise Refusal("The file has been downloaded already, or has expired", 404)
        return self._files.pop(token)

    def are_awaited(self) -> bool:
        return any(time.monotonic() < own.made + _AWAITED_SECONDS for own in self._files.values())
