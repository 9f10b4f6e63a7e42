"""Runs the server under uvicorn: binds the port, warms up, answers, and shuts down gracefully.

After SIGTERM or Ctrl-C, new requests get 503, and the process ends when it has answered those that
it had accepted.
"""

from __future__ import annotations

import asyncio
import logging
import os
import signal
import socket
import sys

import uvicorn

from scfgjit.core.errors import ScfgjitError
from scfgjit.decoding.engine import InputOptions, Request
from scfgjit.serving.app import create_app
from scfgjit.serving.connections import MAX_WAITING, ConnectionWatch
from scfgjit.serving.explaining import answer_as_json
from scfgjit.serving.familiarity import familiarity
from scfgjit.serving.limits import BODY_SECONDS, MAX_BYTES_PER_CHARACTER
from scfgjit.serving.schemas import Question
from scfgjit.serving.service import Job, Service

# Allowed on top of one for each request in the queue. It leaves room for those that arrive before
# the surplus is closed.
_MAX_IDLE_CONNECTIONS = 10 * MAX_WAITING
_WARM_TEXT = "warming up, 1"

_log = logging.getLogger("scfgjit.serve")


def bound_socket(host: str, port: int) -> socket.socket:
    """Return a socket that is bound to the port, but does not listen yet.

    Binding first reports a busy port before the models are loaded. Connections are refused until
    `serve` is ready for them.
    """
    try:
        family, kind, protocol, _, address = socket.getaddrinfo(
            host, port, type=socket.SOCK_STREAM
        )[0]
        listener = socket.socket(family, kind, protocol)
        if os.name == "posix":  # elsewhere the option would let two servers share a port
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except (OSError, UnicodeError) as error:
        cause = (getattr(error, "strerror", None) or "no such host").lower()
        raise ScfgjitError(f"cannot listen on {host} port {port}: {cause}") from None
    return listener


def warm_up(service: Service) -> None:
    """Translate a little with each model, so that no request waits for a kernel to compile."""
    engine_request = Request(service.settings, InputOptions(markup=False, is_text=True))
    for pair in service.pairs.all:
        familiarity(pair.engine, _WARM_TEXT)
        if pair.engine.memory:
            pair.engine.memory.warm_up(service.learns)
        pair.completer.complete(_WARM_TEXT, "a", engine_request)
        for nbest in (None, 2):
            question = Question.model_validate(
                {"text": _WARM_TEXT, "nbest": nbest, "confidences": bool(nbest)}
            )
            answer_as_json(Job(service, pair), question, engine_request)


class _Server(uvicorn.Server):
    """A uvicorn server that logs its address, and keeps its port open while it shuts down."""

    def __init__(self, config: uvicorn.Config, service: Service) -> None:
        super().__init__(config)
        self._service = service
        self._connection_watch = ConnectionWatch()

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        pairs = ", ".join(f"{pair.source} to {pair.target}" for pair in self._service.pairs.all)
        for listener in sockets or ():
            host, port, *_ = listener.getsockname()
            if ":" in host:  # a URL has an IPv6 address in brackets
                host = f"[{host}]"
            _log.info(f"serving {pairs} at http://{host}:{port}")

    async def on_tick(self, counter: int) -> bool:
        """Return whether to stop; uvicorn asks this several times a second.

        Stopping closes the port, so it waits for the open requests, and for their clients to
        download the files that they were promised. A second Ctrl-C sets `force_exit`.
        """
        self._connection_watch.close_silent(self.server_state.connections)
        service = self._service
        service.is_closing = await super().on_tick(counter)
        is_busy = service.open_requests or service.downloads.has_fresh_files()
        return service.is_closing and (self.force_exit or not is_busy)


def serve(service: Service, listener: socket.socket) -> None:
    """Answer requests on a socket from `bound_socket`, until a signal stops the server."""
    warm_up(service)
    limits = service.limits
    config = uvicorn.Config(
        create_app(service), http="h11", ws="none", lifespan="off", server_header=False,
        # A URL's query may hold the user's text, so it is never logged, and it may be as long as a
        # text.
        log_config=None, log_level="critical", access_log=False,
        h11_max_incomplete_event_size=MAX_BYTES_PER_CHARACTER * limits.characters + (1 << 16),
        limit_concurrency=limits.queue + _MAX_IDLE_CONNECTIONS,
        timeout_graceful_shutdown=BODY_SECONDS,
    )  # fmt: skip
    # The parsers of forms and documents may quote a user's text in their warnings, so they are
    # muted.
    for name in ("scfgjit", "python_multipart.multipart"):
        logging.getLogger(name).addFilter(lambda _: False)
    # Pass the GIL on quickly, so that a thread that parses a file does not keep searches waiting.
    sys.setswitchinterval(0.001)
    # uvicorn raises SIGTERM again when it has shut down. Ignoring that gives an exit status of 0.
    signal.signal(signal.SIGTERM, lambda *_: None)
    asyncio.run(_Server(config, service).serve([listener]))
