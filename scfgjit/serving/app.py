"""The routes and the page as one ASGI application, whose errors all read `{"error": ...}`."""

from __future__ import annotations

import importlib.resources
from collections.abc import Awaitable, Callable

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import Response
from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware

from scfgjit.core.errors import ScfgjitError
from scfgjit.core.version import __version__
from scfgjit.serving import explaining, libre
from scfgjit.serving.files import keep_uploads_in_memory
from scfgjit.serving.gate import Gate, refused
from scfgjit.serving.limits import Refusal
from scfgjit.serving.service import Service

_MEDIA = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


async def _as_error(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return refused(error.detail, error.status_code)
    if isinstance(error, RequestValidationError | ValidationError):
        first = error.errors()[0]
        place = next(
            (own for own in first["loc"] if isinstance(own, str) and own != "body"), "body"
        )
        return refused(f"Invalid request: {place[:40]}: {first['msg']}", 400)
    return refused(str(error), error.status if isinstance(error, Refusal) else 400)


def _page_file(name: str, content: bytes) -> Callable[[], Awaitable[Response]]:
    async def answer() -> Response:
        return Response(content, headers=_PAGE_HEADERS, media_type=_MEDIA[name.rpartition(".")[2]])

    return answer


def application(service: Service) -> FastAPI:
    # FastAPI's own pages would load scripts from elsewhere.
    app = FastAPI(title="scfgjit", version=__version__, docs_url=None, redoc_url=None)
    app.state.service = service
    keep_uploads_in_memory(service.limits)
    app.include_router(libre.router)
    app.include_router(explaining.router)
    for file in (importlib.resources.files("scfgjit.serving") / "page").iterdir():
        path = "/" + file.name.removeprefix("index.html")
        app.add_api_route(path, _page_file(file.name, file.read_bytes()), include_in_schema=False)
    for kind in (Refusal, ScfgjitError, HTTPException, RequestValidationError, ValidationError):
        app.add_exception_handler(kind, _as_error)
    app.add_middleware(Gate, service=service)
    app.add_middleware(
        CORSMiddleware, allow_origins=["*"], allow_methods=["GET", "POST"], allow_headers=["*"],
        expose_headers=["Content-Disposition", "Narrowed"],
    )  # fmt: skip
    return app
