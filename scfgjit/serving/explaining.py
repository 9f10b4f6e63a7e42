"""Our own routes: the reason for each word, the other ways for a phrase, and corrections."""

from __future__ import annotations

import asyncio
import json
from collections.abc import Iterator

from fastapi import APIRouter, Request
from fastapi.responses import Response

from scfgjit.decoding import engine
from scfgjit.decoding.explain.token_spans import source_spans, token_spans, writers
from scfgjit.decoding.output.report import chart_svg
from scfgjit.decoding.output.result_lines import json_line
from scfgjit.results.derivation import Derivation, Explanation, Gap, Marker, Unknown
from scfgjit.results.derivation_svg import derivation_svg
from scfgjit.search.searcher import OutputOptions
from scfgjit.serving.files import Upload, attachment
from scfgjit.serving.libre import FILE, arguments_of, described, key_in
from scfgjit.serving.limits import invalid, require_within
from scfgjit.serving.phrases import ways_for
from scfgjit.serving.schemas import Answer, Error, Offer, Phrase, Question, Search, Way, Ways
from scfgjit.serving.service import Job
from scfgjit.text.terms import Term

router = APIRouter(prefix="/v1", tags=["scfgjit"], responses={"4XX": {"model": Error}})

_MOST_WAYS = 12
_LONGEST_PICTURE = 400  # source tokens


def _job(request: Request, search: Search, text: str) -> Job:
    service = request.app.state.service
    service.require_key(key_in(request, search.api_key))
    pair = service.pairs.choose(search.source, search.target, text)
    deadline = None if search.budget is None else asyncio.get_running_loop().time() + search.budget
    return Job(service, pair, search.glossary, search.beam, deadline)


def _kind(node: Derivation, terms: list[Term]) -> str:
    if isinstance(node.source[0] if node.source else "", Unknown):
        return "unknown"
    if all(isinstance(symbol, Gap | Marker) for symbol in (*node.source, *node.target)):
        return "glue"
    is_term = any((term.source, term.target) == (node.source, node.target) for term in terms)
    return "term" if is_term else "rule"


def _rules(whole: Explanation, terms: list[Term]) -> Iterator[dict[str, object]]:
    parents: dict[int, int] = {}
    for at, node in enumerate(whole.derivation.walk()):
        parents.update((id(child), at) for child in node.children)
        score = sum(whole.weights.get(name, 0.0) * value for name, value in node.features.items())
        yield {
            "label": node.label, "span": node.span, "source": node.source, "target": node.target,
            "score": score, "kind": _kind(node, terms), "parent": parents.get(id(node)),
        }  # fmt: skip


def explained(job: Job, question: Question, request: engine.Request) -> str:
    """As JSON, with all that `decode --json` has."""
    ask = OutputOptions(
        question.nbest or 1, question.distinct, question.pictures,
        with_confidences=question.confidences,
    )  # fmt: skip
    decoded = job.decode(question.text, request, ask)
    whole = (best := decoded.candidates[0]).explanation()
    terms = [own for piece in best.pieces for own in piece.positions if isinstance(own, Term)]
    numbers = {id(node): at for at, node in enumerate(whole.derivation.walk())}
    narrowing = ["the budget ran out, so the beam was narrowed"] * job.is_narrowed
    fields: dict[str, object] = {
        "source": job.pair.source,
        "target": job.pair.target,
        "narrowed": job.is_narrowed,
        "warnings": [*narrowing, *dict.fromkeys(decoded.notes.warnings)],
        "source_tokens": source_spans(question.text, decoded.source, whole.words),
        "target_tokens": token_spans(best),
        "rules": list(_rules(whole, terms)),
        "written_by": [numbers[id(node)] for node in writers(whole.derivation)],
    }
    if question.pictures:
        require_within(len(whole.words), _LONGEST_PICTURE, "picture")
        chart = None if decoded.cells is None else chart_svg(whole, decoded.cells)
        fields["pictures"] = {"derivation": derivation_svg(whole), "chart": chart}
    line = json_line(0, decoded.candidates, decoded.seconds, question.nbest is not None)
    return json.dumps(fields, ensure_ascii=False)[:-1] + line.removeprefix('{"id": 0')


@router.post("/translate", response_model=Answer)
async def explain(request: Request, question: Question) -> Response:
    """A translation with its derivation, alignment and confidences, and the k best if asked."""
    job = _job(request, question, question.text)
    job.service.limits.require_text(question.text, question.nbest or 1)
    answer = await job.run(lambda own: explained(job, question, own))
    return Response(answer, media_type="application/json")


@router.post("/ways")
async def ways(request: Request, phrase: Phrase) -> Ways:
    """The model's translations of a phrase, ranked by how they suit its neighbours."""
    texts = phrase.before, phrase.text, phrase.after
    job = _job(request, phrase, whole := "".join(texts))
    job.service.note_text(whole)
    found = await job.run(lambda own: ways_for(job.pair.engine, own, *texts))
    listed = [Way(text=text, score=score) for text, score in found[:_MOST_WAYS]]
    return Ways(ways=listed, narrowed=job.is_narrowed)


@router.post(
    "/document",
    response_class=Response,
    openapi_extra=described(
        ("multipart/form-data",), 1, file=FILE,
        search={"type": "string", "description": "JSON: source, target, beam, glossary, budget"},
    ),
)  # fmt: skip
async def document(request: Request) -> Response:
    """Answers with the translated file. The header `Narrowed` says if the budget ran out."""
    arguments = await arguments_of(request)
    upload = await Upload.of(arguments.get("file"), request.app.state.service.limits)
    if not isinstance(given := arguments.get("search", "{}"), str):
        raise invalid("search parameter is not a string")
    search = Search.model_validate_json(given)
    search.api_key = arguments.get("api_key")
    job = _job(request, search, upload.sample())
    response = attachment(*await upload.translated(job))
    response.headers["Narrowed"] = json.dumps(job.is_narrowed)
    return response


@router.get("/models")
async def models(request: Request) -> list[Offer]:
    pairs = request.app.state.service.pairs
    return [
        Offer(
            source=own.source, target=own.target, example=own.example,
            name=f"{pairs.names[own.source]} → {pairs.names[own.target]}",
            raw=bool(own.engine.model.recipe.raw_source),
        )
        for own in pairs.all
    ]  # fmt: skip
