"""The `/v1` routes that a workbench needs besides searches: sentences, documents and settings.

The server keeps nothing of a review. A client sends a document once for its sentences, and again
with their translations. The docstring of a route is its description in `/openapi.json`.
"""

from __future__ import annotations

import json
from typing import Any

from fastapi import APIRouter, Request
from fastapi.responses import Response
from pydantic import TypeAdapter

from scfgjit.formats.documents.kinds import KINDS
from scfgjit.formats.languages import direction_of
from scfgjit.serving.explaining import create_job
from scfgjit.serving.files import Upload, attachment
from scfgjit.serving.libre import FILE_SCHEMA, openapi_body, read_arguments
from scfgjit.serving.limits import invalid_request
from scfgjit.serving.schemas import (
    Error,
    Lookup,
    Offer,
    Proposal,
    Refusals,
    Search,
    Sentence,
    Sentences,
    Server,
)
from scfgjit.serving.service import Job
from scfgjit.serving.teaching import guessed_model
from scfgjit.serving.workbench.corrections import why_unusable
from scfgjit.serving.workbench.sentences import sentences_of

router = APIRouter(prefix="/v1", tags=["scfgjit"], responses={"4XX": {"model": Error}})

_TRANSLATIONS = TypeAdapter(dict[str, str])


def _document_body(**fields: object) -> dict[str, Any]:
    search = {"type": "string", "description": "JSON: source, target, beam, glossary, budget"}
    return openapi_body(
        ("multipart/form-data",), ["file"], file=FILE_SCHEMA, search=search, **fields
    )


def _json_field(arguments: dict[str, Any], name: str) -> str:
    text = arguments.get(name, "{}")
    if not isinstance(text, str):
        raise invalid_request(f"{name} parameter is not a string")
    return text


async def _upload_and_job(request: Request, arguments: dict[str, Any]) -> tuple[Upload, Job]:
    upload = await Upload.read(arguments.get("file"), request.app.state.service.limits)
    search = Search.model_validate_json(_json_field(arguments, "search"))
    search.api_key = arguments.get("api_key")
    return upload, create_job(request, search, upload.text_sample())


@router.post(
    "/document",
    response_class=Response,
    openapi_extra=_document_body(
        translations={"type": "string", "description": "JSON: reviewed translations by sentence"}
    ),
)
async def document(request: Request) -> Response:
    """Translate a file and answer with it. The header `Narrowed` says if the budget ran out."""
    arguments = await read_arguments(request)
    upload, job = await _upload_and_job(request, arguments)
    reviewed = _TRANSLATIONS.validate_json(_json_field(arguments, "translations"))
    response = attachment(*await upload.translate(job, reviewed.get if reviewed else None))
    response.headers["Narrowed"] = json.dumps(job.is_narrowed)
    return response


@router.post("/document/sentences", openapi_extra=_document_body())
async def document_sentences(request: Request) -> Sentences:
    """List the distinct sentences of a file that are to be translated."""
    upload, job = await _upload_and_job(request, await read_arguments(request))
    texts: dict[str, str] = {}
    await upload.translate(job, review=lambda text: texts.setdefault(text, text))
    return Sentences(sentences=[Sentence(before="\n", text=text) for text in texts])


@router.post("/sentences")
async def sentences(request: Request, lookup: Lookup) -> Sentences:
    """Cut a text into the sentences that are translated one by one."""
    service, pair = request.app.state.service, guessed_model(request, lookup, lookup.text)
    service.limits.require_text(lookup.text)
    service.note_text(lookup.text)
    found = await Job(service, pair).run(lambda _: sentences_of(pair.engine, lookup.text))
    return Sentences(sentences=[Sentence(before=before, text=text) for before, text in found])


@router.post("/check")
async def check(request: Request, proposal: Proposal) -> Refusals:
    """Say which of some corrections cannot be used, and why."""
    pair = guessed_model(request, proposal, " ".join(proposal.corrections)[:1000])
    pipeline, entries = pair.engine.lexicon.pipeline, proposal.corrections.items()
    reasons = await Job(request.app.state.service, pair).run(
        lambda _: {entry[0]: why_unusable(pipeline, *entry) for entry in entries}
    )
    return Refusals(reasons={phrase: reason for phrase, reason in reasons.items() if reason})


@router.get("/models")
async def models(request: Request) -> list[Offer]:
    """List the language pairs that this server has a model for."""
    pairs = request.app.state.service.pairs
    return [
        Offer(
            source=pair.source, target=pair.target, example=pair.example,
            name=f"{pairs.names[pair.source]} → {pairs.names[pair.target]}",
            raw=bool(pair.engine.model.recipe.raw.source_language),
            learns=request.app.state.service.learns and pair.can_learn,
            directions=(direction_of(pair.source), direction_of(pair.target)),
        )
        for pair in pairs.all
    ]  # fmt: skip


@router.get("/server")
async def server(request: Request) -> Server:
    """Give the server's limits and models, and say whether it needs a key."""
    service = request.app.state.service
    return Server(
        instance=service.instance,
        needs_key=bool(service.keys),
        char_limit=service.limits.characters,
        file_limit=service.limits.file_bytes,
        suffixes=list(KINDS),
        models=await models(request),
    )
