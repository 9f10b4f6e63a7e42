"""The life of the process: take the port, warm up, answer, and finish what was accepted."""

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
from scfgjit.serving.app import application
from scfgjit.serving.explaining import explained
from scfgjit.serving.familiarity import familiarity
from scfgjit.serving.limits import BODY_SECONDS
from scfgjit.serving.schemas import Question
from scfgjit.serving.service import Job, Service

_IDLE_CONNECTIONS = 1000
_WARM_TEXT = "warming up, 1"

_log = logging.getLogger("scfgjit.serve")


def bound_socket(host: str, port: int) -> socket.socket:
    """It refuses connections until the server is ready."""
    try:
        family, kind, protocol, _, address = socket.getaddrinfo(
            host, port, type=socket.SOCK_STREAM
        )[0]
        own = socket.socket(family, kind, protocol)
        if os.name == "posix":  # elsewhere the option would let two servers share a port
            own.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        own.bind(address)
    except (OSError, UnicodeError) as error:
        cause = (getattr(error, "strerror", None) or "no such host").lower()
        raise ScfgjitError(f"cannot listen on {host} port {port}: {cause}") from None
    return own


def warm_up(service: Service) -> None:
    request = Request(service.settings, InputOptions(markup=False, is_text=True))
    for pair in service.pairs.all:
        familiarity(pair.engine, _WARM_TEXT)
        for nbest in (None, 2):
            question = Question.model_validate(
                {"text": _WARM_TEXT, "nbest": nbest, "confidences": bool(nbest)}
            )
            explained(Job(service, pair), question, request)


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, service: Service) -> None:
        super().__init__(config)
        self._service = service

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        for host, port, *_ in (own.getsockname() for own in sockets or ()):
            pairs = ", ".join(f"{own.source} to {own.target}" for own in self._service.pairs.all)
            _log.info(f"serving {pairs} at http://{f'[{host}]' if ':' in host else host}:{port}")

    async def on_tick(self, counter: int) -> bool:
        """The port stays open while closing, for the files that were promised."""
        service = self._service
        service.is_closing = await super().on_tick(counter)
        is_busy = service.under_way or service.downloads.are_awaited()
        return service.is_closing and (self.force_exit or not is_busy)


def serve(service: Service, bound: socket.socket) -> None:
    warm_up(service)
    limits = service.limits
    config = uvicorn.Config(
        application(service), http="h11", ws="none", lifespan="off", server_header=False,
        log_config=None, log_level="critical", access_log=False,  # a query may hold the text
        h11_max_incomplete_event_size=12 * limits.characters + (1 << 16),
        limit_concurrency=limits.queue + _IDLE_CONNECTIONS, timeout_graceful_shutdown=BODY_SECONDS,
    )  # fmt: skip
    # So may the warnings of the readers of forms and documents.
    for name in ("scfgjit", "python_multipart.multipart"):
        logging.getLogger(name).addFilter(lambda _: False)
    sys.setswitchinterval(0.001)  # a thread that parses a file must not keep searches waiting
    signal.signal(signal.SIGTERM, lambda *_: None)  # uvicorn raises it again when it is done
    asyncio.run(_Server(config, service).serve([bound]))
