"""The ASGI middleware that admits or refuses each POST request before its route runs.

It enforces the limits on the queue and on the body, cancels the route if the client disconnects,
and turns an unexpected exception into a 500 that reveals none of the user's text. It also lets
every GET route answer HEAD.
"""

from __future__ import annotations

import asyncio
import logging

from starlette.datastructures import Headers
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from scfgjit.serving.limits import BODY_SECONDS, Refusal
from scfgjit.serving.service import Service

_log = logging.getLogger("scfgjit.serve")


def error_response(message: str, status: int) -> Response:
    """Return `{"error": message}`, with a hint to retry if the server is only busy or closing."""
    # A message may quote a lone surrogate from the request, which UTF-8 cannot encode.
    encodable = message.encode(errors="replace").decode()
    headers = {"Retry-After": "1"} if status in (429, 503) else {}
    return JSONResponse({"error": encodable}, status, headers)


class Gate:
    """Guards `app`. A request counts towards the queue's limit once its body has arrived."""

    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app = app
        self._service = service

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") == "HEAD":  # uvicorn still sees HEAD, and so sends no body.
            return await self._app({**scope, "method": "GET", "is_head": True}, receive, send)
        if scope.get("method") != "POST":
            return await self._app(scope, receive, send)
        try:
            self._service.require_room()
            body = await self._read_body(scope, receive)
            if body is not None:
                with self._service.place_in_queue():
                    await self._answer_while_connected(scope, body, receive, send)
        except Refusal as refusal:
            await error_response(str(refusal), refusal.status)(scope, receive, send)
        except Exception as error:
            # Only the type is logged, because the message could quote the user's text.
            _log.error(f"error: a request failed with {type(error).__name__}")
            response = error_response("Cannot translate text: internal error", 500)
            await response(scope, receive, send)

    async def _read_body(self, scope: Scope, receive: Receive) -> bytes | None:
        """Return the whole body, or None if the client has left. Refuse a slow or oversized one."""
        limit = self._service.limits.body_bytes
        declared_size = int(Headers(scope=scope).get("content-length", 0))
        body = bytearray()
        has_more = True
        try:
            async with asyncio.timeout(BODY_SECONDS):
                # The loop ends, with a 413, when the declared or the actual size is over the limit.
                while max(declared_size, len(body)) <= limit:
                    if not has_more:
                        return bytes(body)
                    message = await receive()
                    if message["type"] == "http.disconnect":
                        return None
                    body += message.get("body", b"")
                    has_more = message.get("more_body", False)
        except TimeoutError:
            raise Refusal(f"The request did not arrive within {BODY_SECONDS} s", 408) from None
        raise Refusal(f"Invalid request: request exceeds size limit ({limit} bytes)", 413)

    async def _answer_while_connected(
        self, scope: Scope, body: bytes, receive: Receive, send: Send
    ) -> None:
        """Run the route on a body that has been read, and cancel it if the client disconnects."""

        async def replay_body() -> Message:
            return {"type": "http.request", "body": body}

        answering = asyncio.ensure_future(self._app(scope, replay_body, send))
        # The only message that can follow the body is a disconnect.
        disconnect = asyncio.ensure_future(receive())
        disconnect.add_done_callback(lambda _: answering.cancel())
        try:
            await asyncio.wait([answering])
        finally:
            disconnect.cancel()
        if not answering.cancelled():
            answering.result()  # raises what the route raised
