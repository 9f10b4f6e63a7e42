"""Assembles the routes, the web page and the middleware into one FastAPI application.

Every error, whoever raises it, is answered in LibreTranslate's form: `{"error": "..."}`.
"""

from __future__ import annotations

import importlib.resources
import logging
from collections.abc import Awaitable, Callable

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import Response
from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware

from scfgjit.core.errors import ScfgjitError
from scfgjit.core.version import __version__
from scfgjit.serving import explaining, libre, reviewing, teaching
from scfgjit.serving.files import keep_uploads_in_memory
from scfgjit.serving.gate import Gate, error_response
from scfgjit.serving.limits import Refusal
from scfgjit.serving.service import Service
from scfgjit.tm.learned_file import LearnedFileError

_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
# The policy lets the page load from and talk to this server only.
_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


async def _handle_error(request: Request, error: Exception) -> Response:
    """Answer an error that a route raised. Of several invalid fields, the first is named."""
    if isinstance(error, HTTPException):
        return error_response(error.detail, error.status_code)
    if isinstance(error, RequestValidationError | ValidationError):
        problem = error.errors()[0]
        fields = (part for part in problem["loc"] if isinstance(part, str) and part != "body")
        field = next(fields, "body")
        if field == "pairs":  # Name the pair and its field too, as in `pairs.0.text`.
            field = ".".join(map(str, problem["loc"][1:]))
        return error_response(f"Invalid request: {field[:40]}: {problem['msg']}", 400)
    if isinstance(error, LearnedFileError):  # Its message has a path, which only the log may show.
        logging.getLogger("scfgjit.serve").error(error)
        return error_response("The server cannot read or store its learned pairs; see its log", 503)
    if isinstance(error, ScfgjitError):  # The fault is not the client's if a model has gone.
        try:
            request.app.state.service.require_models()
        except Refusal as refusal:
            error = refusal
    return error_response(str(error), error.status if isinstance(error, Refusal) else 400)


def _static_route(name: str, content: bytes) -> Callable[[], Awaitable[Response]]:
    """Return a route that serves one file of the web page from memory."""

    async def answer() -> Response:
        extension = name.rpartition(".")[2]
        return Response(content, headers=_PAGE_HEADERS, media_type=_MEDIA_TYPES[extension])

    return answer


def create_app(service: Service) -> FastAPI:
    """Build the ASGI application. Its routes find `service` at `request.app.state.service`."""
    # FastAPI's documentation pages are off, because they would load scripts from other hosts.
    app = FastAPI(title="scfgjit", version=__version__, docs_url=None, redoc_url=None)
    app.state.service = service
    keep_uploads_in_memory(service.limits)
    app.include_router(libre.router)
    app.include_router(explaining.router)
    app.include_router(reviewing.router)
    app.include_router(teaching.router)
    for file in (importlib.resources.files("scfgjit.serving") / "page").iterdir():
        path = "/" + file.name.removeprefix("index.html")  # the page itself is at /
        app.add_api_route(
            path, _static_route(file.name, file.read_bytes()), include_in_schema=False
        )
    error_types = (Refusal, ScfgjitError, HTTPException, RequestValidationError, ValidationError)
    for error_type in error_types:
        app.add_exception_handler(error_type, _handle_error)
    app.add_middleware(Gate, service=service)
    app.add_middleware(
        CORSMiddleware, allow_origins=["*"], allow_methods=["GET", "HEAD", "POST"],
        allow_headers=["*"],
        expose_headers=["Content-Disposition", "Narrowed"],
    )  # fmt: skip
    return app
