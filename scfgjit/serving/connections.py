"""Closes the connections of clients that stay silent, so that they cannot crowd out the others.

uvicorn times only the pause after an answer. It waits for ever for a first request, or for the rest
of a request's headers.
"""

from __future__ import annotations

import time
from collections.abc import Collection
from typing import Any

HEADER_SECONDS = 30  # the time that a client has to send its headers
MAX_WAITING = 500  # connections that wait for their client; beyond that, the oldest are closed


class ConnectionWatch:
    """Keeps the time since which each of uvicorn's connections has waited for its client."""

    def __init__(self) -> None:
        # By the connection and its latest request, which is None before the first. Oldest first.
        self._waiting_since: dict[tuple[Any, Any], float] = {}

    def close_silent(self, connections: Collection[Any]) -> None:
        """Close the connections that have waited too long. Call this several times a second."""
        now = time.monotonic()
        waiting = {
            (connection, connection.cycle)
            for connection in connections
            if not connection.cycle
            or connection.cycle.response_complete
            or connection.cycle.more_body
        }
        known = {key: since for key, since in self._waiting_since.items() if key in waiting}
        self._waiting_since = known | dict.fromkeys(waiting - known.keys(), now)
        surplus = len(waiting) - MAX_WAITING
        for rank, ((connection, request), since) in enumerate(self._waiting_since.items()):
            awaits_body = request and not request.response_complete  # `gate.py` times that
            if rank < surplus:
                connection.transport.abort()
            elif now - since > HEADER_SECONDS and not awaits_body:
                connection.transport.close()  # An answer that is still being sent gets finished.
