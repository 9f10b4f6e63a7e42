"""The `/v1` routes of the translation memory: learn, forget and list pairs, and find matches.

All are POST routes, even those that only read, so that a browser always says which page is asking.
`access.py` decides who may use them. A route's docstring is its description in `/openapi.json`.
"""

from __future__ import annotations

from fastapi import APIRouter, Request

from scfgjit.decoding import engine
from scfgjit.serving.access import require_reader, require_teacher
from scfgjit.serving.libre import api_key_of
from scfgjit.serving.limits import require_within
from scfgjit.serving.pairs import LanguagePair
from scfgjit.serving.schemas import (
    Count,
    Error,
    Lesson,
    Listing,
    Lookup,
    ModelChoice,
    Pair,
    Pairs,
)
from scfgjit.serving.service import Job
from scfgjit.tm.stored_texts import Approved
from scfgjit.tm.translation_memory import Unwanted

router = APIRouter(prefix="/v1", tags=["scfgjit"], responses={"4XX": {"model": Error}})


def guessed_model(request: Request, body: ModelChoice, text: str = "") -> LanguagePair:
    """Check the API key, and return the model that the request means."""
    service = request.app.state.service
    service.require_key(api_key_of(request, body.api_key))
    pair: LanguagePair = service.pairs.choose(body.source, body.target, text)
    return pair


def _named_model(request: Request, body: ModelChoice) -> LanguagePair:
    """Return the model that a request names. A pair must never go to one that is only guessed."""
    service = request.app.state.service
    service.require_key(api_key_of(request, body.api_key))
    pair: LanguagePair = service.pairs.only_fitting(body.source, body.target)
    return pair


@router.post("/learn")
async def learn(request: Request, lesson: Lesson) -> Count:
    """Learn pairs, all or none. They are stored when the answer comes, and hold at once."""
    language_pair = _named_model(request, lesson)
    require_teacher(request)
    service = request.app.state.service
    require_within(len(lesson.pairs), service.limits.batch, "batch")
    pairs = [
        Approved(pair.text, pair.translation or "", pair.context or "") for pair in lesson.pairs
    ]
    return Count(pairs=await service.change_memory(language_pair, lambda tm: tm.learn(pairs)))


@router.post("/forget")
async def forget(request: Request, lesson: Lesson) -> Count:
    """Take back learned pairs. A missing `translation` or `context` stands for any."""
    language_pair = _named_model(request, lesson)
    require_teacher(request)
    service = request.app.state.service
    require_within(len(lesson.pairs), service.limits.batch, "batch")
    unwanted = [Unwanted(pair.text, pair.translation, pair.context) for pair in lesson.pairs]
    return Count(pairs=await service.change_memory(language_pair, lambda tm: tm.forget(unwanted)))


@router.post("/learned", response_model_exclude_none=True)
async def learned(request: Request, listing: Listing) -> Pairs:
    """List the learned pairs, the latest first."""
    language_pair = _named_model(request, listing)
    require_reader(request)

    def page(_: engine.Request) -> Pairs:
        memory = language_pair.engine.memory
        rows = memory.contents().learned if memory else []
        end = max(len(rows) - listing.offset, 0)
        pairs = [
            Pair(**{name: getattr(row, name) for name in row._fields[:5]}, learned=True)
            for row in reversed(rows[max(end - listing.limit, 0) : end])
        ]
        return Pairs(pairs=pairs, total=len(rows))

    return await Job(request.app.state.service, language_pair).run(page)


@router.post("/matches", response_model_exclude_none=True)
async def matches(request: Request, lookup: Lookup) -> Pairs:
    """List the pairs of the translation memory that are closest to a text, the closest first."""
    language_pair = guessed_model(request, lookup, lookup.text)
    require_reader(request)
    service = request.app.state.service
    service.limits.require_text(lookup.text)
    service.note_text(lookup.text)

    def find(engine_request: engine.Request) -> Pairs:
        found = language_pair.engine.matches(lookup.text, engine_request.input_options)
        return Pairs(pairs=[Pair(**match.to_dict()) for match in found], total=len(found))

    return await Job(service, language_pair, shows_tm=True).run(find)
