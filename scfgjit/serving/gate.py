"""Before any route: the limits on bodies and on the queue, clients that leave, and errors."""

from __future__ import annotations

import asyncio
import logging

from starlette.datastructures import Headers
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from scfgjit.serving.limits import BODY_SECONDS, Refusal
from scfgjit.serving.service import Service

_log = logging.getLogger("scfgjit.serve")


def refused(message: str, status: int) -> Response:
    shown = message.encode(errors="replace").decode()
    return JSONResponse(
        {"error": shown}, status, {"Retry-After": "1"} if status in (429, 503) else {}
    )


class Gate:
    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app, self._service = app, service

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "POST":
            return await self._app(scope, receive, send)
        try:
            self._service.require_room()
            if (body := await self._body(scope, receive)) is not None:
                with self._service.accepted():
                    await self._while_wanted(scope, body, receive, send)
        except Refusal as refusal:
            await refused(str(refusal), refusal.status)(scope, receive, send)
        except Exception as error:  # its message could quote the text
            _log.error(f"error: a request failed with {type(error).__name__}")
            await refused("Cannot translate text: internal error", 500)(scope, receive, send)

    async def _body(self, scope: Scope, receive: Receive) -> bytes | None:
        """None if the client has left."""
        limit, body = self._service.limits.body_bytes, bytearray()
        declared, has_more = int(Headers(scope=scope).get("content-length", 0)), True
        try:
            async with asyncio.timeout(BODY_SECONDS):
                while max(declared, len(body)) <= limit:
                    if not has_more:
                        return bytes(body)
                    if (message := await receive())["type"] == "http.disconnect":
                        return None
                    body += message.get("body", b"")
                    has_more = message.get("more_body", False)
        except TimeoutError:
            raise Refusal(f"The request did not arrive within {BODY_SECONDS} s", 408) from None
        raise Refusal(f"Invalid request: request exceeds size limit ({limit} bytes)", 413)

    async def _while_wanted(self, scope: Scope, body: bytes, receive: Receive, send: Send) -> None:
        async def replay() -> Message:
            return {"type": "http.request", "body": body}

        answering = asyncio.ensure_future(self._app(scope, replay, send))
        leaving = asyncio.ensure_future(receive())  # nothing else can follow the body
        leaving.add_done_callback(lambda _: answering.cancel())
        try:
            await asyncio.wait([answering])
        finally:
            leaving.cancel()
        if not answering.cancelled():
            answering.result()
