"""The routes of LibreTranslate's API, as of its version 1.9.6, so that its clients work unchanged.

Clients match on the text of error messages, so those follow LibreTranslate's too. Arguments may
come as JSON, as a form or in the query, which is why they are read and checked by hand and not by
pydantic. The docstring of a route is its description in `/openapi.json`.
"""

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
from scfgjit.serving.access import may_see_memory, require_teacher
from scfgjit.serving.files import Upload, attachment, without_markup
from scfgjit.serving.limits import MAX_NBEST, Refusal, invalid_request, require_within
from scfgjit.serving.pairs import AUTO
from scfgjit.serving.service import Job, Service
from scfgjit.tm.stored_texts import Approved

router = APIRouter(tags=["LibreTranslate"])

# Weblate tests a service with this request, whatever languages the service has, and refuses to save
# a service that fails it. A server without an English-German model therefore echoes the text.
_WEBLATE_PROBE = {"q": ["test"], "source": "en", "target": "de"}
_MAX_FORM_FIELDS = 100  # bounds the work of parsing a form or a query

_MULTIPART = "multipart/form-data"
_JSON_OR_FORM = ("application/json", "application/x-www-form-urlencoded")

# JSON schemas of fields, for OpenAPI.
FILE_SCHEMA = {"type": "string", "format": "binary"}
_STRING = {"type": "string"}
_STRING_OR_LIST = {"oneOf": [_STRING, {"type": "array", "items": _STRING}]}


def openapi_body(
    media_types: tuple[str, ...], required: list[str], **fields: object
) -> dict[str, Any]:
    """Return the `openapi_extra` that describes a body with these fields and an `api_key`."""
    schema = {"type": "object", "properties": fields | {"api_key": _STRING}, "required": required}
    content = {media_type: {"schema": schema} for media_type in media_types}
    return {"requestBody": {"content": content}}


def api_key_of(request: Request, key_argument: object) -> object:
    """Return the request's `api_key` argument if it has one, or else its bearer token, or None."""
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    return key_argument or (token.strip() if scheme.lower() == "bearer" else None)


def _parse_urlencoded(encoded: bytes) -> dict[str, Any]:
    """Parse a form or a query. Starlette would take the raw UTF-8 of `curl -d` for Latin-1."""
    try:
        fields = parse_qsl(
            encoded.decode(),
            keep_blank_values=True,
            errors="strict",
            max_num_fields=_MAX_FORM_FIELDS,
        )
    except ValueError:
        cause = f"a form must be UTF-8, with at most {_MAX_FORM_FIELDS} fields"
        raise invalid_request(cause) from None
    return dict(fields)


async def read_arguments(request: Request) -> dict[str, Any]:
    """Return the arguments in the query and the body, after checking the API key.

    Where both have an argument, JSON wins over the query, and the query wins over a form.
    """
    service = request.app.state.service
    arguments = _parse_urlencoded(request.scope["query_string"])
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if media_type.endswith("json"):
        try:
            arguments |= {**json.loads(await request.body())}  # only an object can be unpacked
        except (ValueError, TypeError, RecursionError):
            raise Refusal("Invalid JSON format") from None
    else:
        if media_type == _MULTIPART:
            form = dict(await request.form(max_files=1, max_part_size=service.limits.body_bytes))
        else:
            form = _parse_urlencoded(await request.body())
        arguments = form | arguments
        for name in ("q", "s"):
            if isinstance(text := arguments.get(name), str):  # browsers send line breaks as CR LF
                arguments[name] = text.replace("\r\n", "\n").replace("\r", "\n")
    service.require_key(api_key_of(request, arguments.get("api_key")))
    return arguments


def _required_string(arguments: Mapping[str, Any], name: str) -> str:
    value = arguments.get(name)
    if not value:
        raise invalid_request(f"missing {name} parameter")
    if not isinstance(value, str):
        raise invalid_request(f"{name} parameter is not a string")
    return value


def _input_texts(service: Service, arguments: Mapping[str, Any], k: int = 1) -> list[str]:
    """Return the text or texts in the argument `q` as a list, or refuse them if over a limit.

    `k` is the size of the k-best lists that are wanted. A large `k` lowers the limit on length.
    """
    q = arguments.get("q")
    texts = q if q and isinstance(q, list) else [_required_string(arguments, "q")]
    require_within(len(texts), service.limits.batch, "batch")
    for text in texts:
        if not isinstance(text, str):
            raise invalid_request("q parameter is not a string or a list of strings")
        service.limits.require_text(text, k)
        if text.encode(errors="replace").decode() != text:
            raise invalid_request("q parameter has half of a surrogate pair")
    return texts


def _alternative_count(arguments: Mapping[str, Any]) -> int:
    """Return how many translations the request wants besides the best."""
    try:
        count = max(int(arguments.get("alternatives") or 0), 0)
    except (ValueError, TypeError, OverflowError):
        raise invalid_request("alternatives parameter is not a number") from None
    if count >= MAX_NBEST:
        raise invalid_request(f"alternatives parameter must be <= {MAX_NBEST - 1}")
    return count


def _detection(language: str, confidence: float) -> dict[str, object]:
    return {"confidence": confidence, "language": language}


async def _translate_texts(job: Job, texts: list[str], is_html: bool, k: int) -> list[list[str]]:
    """Return a k-best list for each text. For HTML, a list has only the best translation."""

    def translate_pages(translator: DocumentTranslator) -> list[list[str]]:
        return [[translate_html("q", text, translator.translate_segments)] for text in texts]

    if is_html:
        return await job.with_document_translator(translate_pages, sum(map(len, texts)))
    return await job.kbest_lists(texts, k)


@router.post(
    "/translate",
    openapi_extra=openapi_body(
        _JSON_OR_FORM, required=["q", "source", "target"],
        q=_STRING_OR_LIST, source=_STRING, target=_STRING,
        format={"enum": ["text", "html"]}, alternatives={"type": "integer"},
    ),
)  # fmt: skip
async def translate(request: Request) -> Response:
    """Translate `q`, which is a text or a list of texts.

    The answer has `translatedText`, `detectedLanguage` if `source` is `auto`, and `alternatives`
    if any were asked for. If `q` is a list, each of these is a list with an entry for each text.
    """
    service = request.app.state.service
    pairs = service.pairs
    arguments = await read_arguments(request)
    alternative_count = _alternative_count(arguments)
    texts = _input_texts(service, arguments, alternative_count + 1)
    source = _required_string(arguments, "source")
    target = _required_string(arguments, "target")
    text_format = arguments.get("format") or "text"
    if text_format not in ("text", "html"):
        raise Refusal(f"{str(text_format)[:40]} format is not supported")
    is_html = text_format == "html"

    is_probe = all(arguments[name] == value for name, value in _WEBLATE_PROBE.items())
    if is_probe and target not in pairs.targets(source):
        return JSONResponse({"translatedText": texts})

    fields: dict[str, list[Any]] = {}  # each has a value for each text
    if source.lower() == AUTO:
        sample = without_markup(" ".join(texts)) if is_html else " ".join(texts)
        source, confidence = pairs.detect(sample, pairs.resolve_code(target))[0]
        fields["detectedLanguage"] = [_detection(source, confidence)] * len(texts)
    source, target = pairs.resolve_code(source), pairs.resolve_code(target)

    if source == target and target not in pairs.targets(source):
        kbest_lists = [[text] for text in texts]  # they are in the target language already
    else:
        job = Job(service, pairs.find(source, target))
        kbest_lists = await _translate_texts(job, texts, is_html, alternative_count + 1)
    fields["translatedText"] = [kbest[0] for kbest in kbest_lists]
    if alternative_count:
        fields["alternatives"] = [kbest[1:] for kbest in kbest_lists]
    if isinstance(arguments["q"], list):
        return JSONResponse(fields)
    return JSONResponse({name: values[0] for name, values in fields.items()})


@router.post(
    "/detect", openapi_extra=openapi_body(_JSON_OR_FORM, required=["q"], q=_STRING_OR_LIST)
)
async def detect(request: Request) -> Response:
    """Rank this server's languages by the percentage of `q` that their models know.

    Languages with a confidence of 0 are left out, but the list is never empty.
    """
    service = request.app.state.service
    texts = _input_texts(service, await read_arguments(request))
    best, *others = service.pairs.detect(" ".join(texts))
    plausible = [best, *((code, confidence) for code, confidence in others if confidence)]
    return JSONResponse([_detection(code, confidence) for code, confidence in plausible])


@router.post(
    "/translate_file",
    openapi_extra=openapi_body(
        (_MULTIPART,), required=["file", "source", "target"],
        file=FILE_SCHEMA, source=_STRING, target=_STRING,
    ),
)  # fmt: skip
async def translate_file(request: Request) -> Response:
    """Translate an uploaded file. The answer's `translatedFileUrl` serves the result once."""
    service = request.app.state.service
    arguments = await read_arguments(request)
    upload = await Upload.read(arguments.get("file"), service.limits)
    source = _required_string(arguments, "source")
    target = _required_string(arguments, "target")
    job = Job(
        service,
        service.pairs.choose(source, target, upload.text_sample()),
        shows_tm=may_see_memory(request),
    )
    token = service.downloads.add(*await upload.translate(job))
    return JSONResponse({"translatedFileUrl": str(request.url_for("download_file", token=token))})


@router.get("/download_file/{token}")
async def download_file(request: Request, token: str) -> Response:
    """Send a file that `/translate_file` has translated, and forget it."""
    file = request.app.state.service.downloads.take(token, keeps="is_head" in request.scope)
    return attachment(file.name, file.data)


@router.get("/languages")
async def languages(request: Request) -> Response:
    """List this server's languages, each with those that it can be translated into."""
    pairs = request.app.state.service.pairs
    return JSONResponse(
        [
            {"code": code, "name": name, "targets": pairs.targets(code)}
            for code, name in sorted(pairs.names.items())
        ]
    )


@router.get("/frontend/settings")
async def settings(request: Request) -> Response:
    """Give a user interface the text limit, the default languages and the formats of files."""
    service = request.app.state.service
    names = service.pairs.names
    default_pair = service.pairs.all[0]
    sides = {"source": default_pair.source, "target": default_pair.target}
    return JSONResponse(
        {
            "apiKeys": bool(service.keys),
            "charLimit": service.limits.characters,
            "filesTranslation": True,
            "frontendTimeout": 100,
            "keyRequired": bool(service.keys),
            "language": {side: {"code": code, "name": names[code]} for side, code in sides.items()},
            "suggestions": service.learns,
            "supportedFilesFormat": list(KINDS),
        }
    )


@router.get("/health")
async def health(request: Request) -> Response:
    """Answer 200, even if the queue is full, or 503 if the server is closing or lost a model."""
    request.app.state.service.require_open()
    return JSONResponse({"status": "ok"})


@router.post(
    "/suggest",
    openapi_extra=openapi_body(
        _JSON_OR_FORM, required=["q", "s", "source", "target"],
        q=_STRING, s=_STRING, source=_STRING, target=_STRING,
    ),
)  # fmt: skip
async def suggest(request: Request) -> Response:
    """Learn `s` as the translation of `q`, if the server was started with `--learn`."""
    service = request.app.state.service
    if not service.learns:
        raise Refusal("Suggestions are disabled on this server.", 403)
    arguments = await read_arguments(request)
    require_teacher(request)
    text, translation, source, target = (
        _required_string(arguments, name) for name in ("q", "s", "source", "target")
    )
    pairs = [Approved(text, translation)]
    await service.change_memory(
        service.pairs.only_fitting(source, target), lambda tm: tm.learn(pairs)
    )
    return JSONResponse({"success": True})
