"""LibreTranslate's API, as of its version 1.9.6. Clients match on its messages, so they are its."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any
from urllib.parse import parse_qsl

from fastapi import APIRouter, Request
from fastapi.responses import JSONResponse, Response

from scfgjit.decoding.documents import DocumentTranslator
from scfgjit.formats.documents.html import translate_html
from scfgjit.formats.documents.kinds import KINDS
from scfgjit.serving.files import Upload, attachment, without_markup
from scfgjit.serving.limits import MOST_LISTED, Refusal, invalid, require_within
from scfgjit.serving.pairs import AUTO
from scfgjit.serving.service import Job, Service

router = APIRouter(tags=["LibreTranslate"])

# Weblate saves no service that fails this, whatever languages it has.
_WEBLATE_PROBE = {"q": ["test"], "source": "en", "target": "de"}
_MOST_FIELDS = 100
_MULTIPART = "multipart/form-data"
_TEXT = {"type": "string"}
_TEXTS = {"oneOf": [_TEXT, {"type": "array", "items": _TEXT}]}
_JSON_OR_FORM = ("application/json", "application/x-www-form-urlencoded")


def described(kinds: tuple[str, ...], required: int, **fields: object) -> dict[str, Any]:
    """For OpenAPI. The first few fields are required."""
    properties = fields | {"api_key": _TEXT}
    schema = {"type": "object", "properties": properties, "required": [*fields][:required]}
    return {"requestBody": {"content": {kind: {"schema": schema} for kind in kinds}}}


def key_in(request: Request, given: object) -> object:
    scheme, _, key = request.headers.get("authorization", "").partition(" ")
    return given or (key.strip() if scheme.lower() == "bearer" else None)


def _fields(encoded: bytes) -> dict[str, Any]:
    """`curl -d` sends UTF-8 unescaped, which Starlette would take for Latin-1."""
    try:
        text = encoded.decode()
        return dict(parse_qsl(text, True, errors="strict", max_num_fields=_MOST_FIELDS))
    except ValueError:
        raise invalid(f"a form must be UTF-8, with at most {_MOST_FIELDS} fields") from None


async def arguments_of(request: Request) -> dict[str, Any]:
    """From JSON, a form or the query, once the key has been checked."""
    service, arguments = request.app.state.service, _fields(request.scope["query_string"])
    kind = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if kind.endswith("json"):
        try:
            arguments |= {**json.loads(await request.body())}
        except (ValueError, TypeError, RecursionError):
            raise Refusal("Invalid JSON format") from None
    else:
        if kind == _MULTIPART:
            form = dict(await request.form(max_files=1, max_part_size=service.limits.body_bytes))
        else:
            form = _fields(await request.body())
        arguments = form | arguments
        if isinstance(text := arguments.get("q"), str):  # browsers send CR LF
            arguments["q"] = text.replace("\r\n", "\n").replace("\r", "\n")
    service.require_key(key_in(request, arguments.get("api_key")))
    return arguments


def _required(arguments: Mapping[str, Any], name: str) -> str:
    if not arguments.get(name):
        raise invalid(f"missing {name} parameter")
    if not isinstance(value := arguments[name], str):
        raise invalid(f"{name} parameter is not a string")
    return value


def _texts(service: Service, arguments: Mapping[str, Any], k: int = 1) -> list[str]:
    given = arguments.get("q")
    texts = given if given and isinstance(given, list) else [_required(arguments, "q")]
    require_within(len(texts), service.limits.batch, "batch")
    for text in texts:
        if not isinstance(text, str):
            raise invalid("q parameter is not a string or a list of strings")
        service.limits.require_text(text, k)
        if text.encode(errors="replace").decode() != text:
            raise invalid("q parameter has half of a surrogate pair")
    return texts


def _alternatives(arguments: Mapping[str, Any]) -> int:
    try:
        count = max(int(arguments.get("alternatives") or 0), 0)
    except (ValueError, TypeError, OverflowError):
        raise invalid("alternatives parameter is not a number") from None
    if count >= MOST_LISTED:
        raise invalid(f"alternatives parameter must be <= {MOST_LISTED - 1}")
    return count


def _detected(language: str, confidence: float) -> dict[str, object]:
    return {"confidence": confidence, "language": language}


async def _lists(job: Job, texts: list[str], is_html: bool, k: int) -> list[list[str]]:
    def as_html(translator: DocumentTranslator) -> list[list[str]]:
        return [[translate_html("q", text, translator.segments)] for text in texts]

    return await (job.with_documents(as_html) if is_html else job.lists(texts, k))


@router.post(
    "/translate",
    openapi_extra=described(
        _JSON_OR_FORM, 3, q=_TEXTS, source=_TEXT, target=_TEXT,
        format={"enum": ["text", "html"]}, alternatives={"type": "integer"},
    ),
)  # fmt: skip
async def translate(request: Request) -> Response:
    """Gives `translatedText`, and `detectedLanguage` and `alternatives` if they were asked for."""
    service, arguments = request.app.state.service, await arguments_of(request)
    count, kind = _alternatives(arguments), arguments.get("format") or "text"
    texts, pairs = _texts(service, arguments, count + 1), service.pairs
    source, target = _required(arguments, "source"), _required(arguments, "target")
    if kind not in ("text", "html"):
        raise Refusal(f"{str(kind)[:40]} format is not supported")
    is_probe = all(arguments[name] == value for name, value in _WEBLATE_PROBE.items())
    if is_probe and target not in pairs.targets(source):
        return JSONResponse({"translatedText": texts})
    fields: dict[str, list[Any]] = {}
    if source.lower() == AUTO:
        sample = without_markup(" ".join(texts)) if kind == "html" else " ".join(texts)
        source, confidence = pairs.detect(sample, pairs.code(target))[0]
        fields["detectedLanguage"] = [_detected(source, confidence)] * len(texts)
    source, target, lists = pairs.code(source), pairs.code(target), [[text] for text in texts]
    if source != target or target in pairs.targets(source):
        job = Job(service, pairs.find(source, target))
        lists = await _lists(job, texts, kind == "html", count + 1)
    fields["translatedText"] = [own[0] for own in lists]
    if count:
        fields["alternatives"] = [own[1:] for own in lists]
    is_batch = isinstance(arguments["q"], list)
    return JSONResponse({name: own if is_batch else own[0] for name, own in fields.items()})


@router.post("/detect", openapi_extra=described(_JSON_OR_FORM, 1, q=_TEXTS))
async def detect(request: Request) -> Response:
    """The languages on offer, by the percentage of the text that their models know."""
    service = request.app.state.service
    found = service.pairs.detect(" ".join(_texts(service, await arguments_of(request))))
    return JSONResponse([_detected(*own) for own in found if own[1] or own is found[0]])


FILE = {"type": "string", "format": "binary"}


@router.post(
    "/translate_file",
    openapi_extra=described((_MULTIPART,), 3, file=FILE, source=_TEXT, target=_TEXT),
)
async def translate_file(request: Request) -> Response:
    """Gives `translatedFileUrl`, which serves the file once."""
    service, arguments = request.app.state.service, await arguments_of(request)
    upload = await Upload.of(arguments.get("file"), service.limits)
    source, target = _required(arguments, "source"), _required(arguments, "target")
    job = Job(service, service.pairs.choose(source, target, upload.sample()))
    token = service.downloads.add(*await upload.translated(job))
    return JSONResponse({"translatedFileUrl": str(request.url_for("download_file", token=token))})


@router.get("/download_file/{token}")
async def download_file(request: Request, token: str) -> Response:
    file = request.app.state.service.downloads.take(token)
    return attachment(file.name, file.data)


@router.get("/languages")
async def languages(request: Request) -> Response:
    pairs = request.app.state.service.pairs
    listed = sorted(pairs.names.items())
    return JSONResponse([{"code": c, "name": n, "targets": pairs.targets(c)} for c, n in listed])


@router.get("/frontend/settings")
async def settings(request: Request) -> Response:
    service = request.app.state.service
    first, names = service.pairs.all[0], service.pairs.names
    sides = {"source": first.source, "target": first.target}
    return JSONResponse(
        {
            "apiKeys": bool(service.keys),
            "charLimit": service.limits.characters,
            "filesTranslation": True,
            "frontendTimeout": 100,
            "keyRequired": bool(service.keys),
            "language": {side: {"code": code, "name": names[code]} for side, code in sides.items()},
            "suggestions": False,
            "supportedFilesFormat": list(KINDS),
        }
    )


@router.head("/health", include_in_schema=False)
@router.get("/health")
async def health(request: Request) -> Response:
    request.app.state.service.require_open()
    return JSONResponse({"status": "ok"})


@router.post("/suggest", include_in_schema=False)
async def suggest() -> Response:
    raise Refusal("Suggestions are disabled on this server.", 403)
