"""The `/v1` routes, which go beyond LibreTranslate's API and which the web page uses.

They explain a translation rule by rule, list other translations of a phrase, and translate a file.
Each takes a glossary, a beam and a time budget for that request alone. A search that outlasts the
budget is redone with a narrow beam, and its answer is marked as *narrowed*. `schemas.py` defines
the routes' bodies. The docstring of a route is its description in `/openapi.json`.
"""

from __future__ import annotations

import asyncio
import json
from collections.abc import Iterator

from fastapi import APIRouter, Request
from fastapi.responses import Response

from scfgjit.decoding import engine
from scfgjit.decoding.explain.token_spans import node_of_each_token, source_spans, token_spans
from scfgjit.decoding.output.report import chart_svg
from scfgjit.decoding.output.result_lines import json_line
from scfgjit.results.derivation import Derivation, Explanation, Gap, Marker, Unknown
from scfgjit.results.derivation_svg import derivation_svg
from scfgjit.search.options import OutputOptions
from scfgjit.serving.access import may_see_memory
from scfgjit.serving.files import Upload, attachment
from scfgjit.serving.libre import FILE_SCHEMA, api_key_of, openapi_body, read_arguments
from scfgjit.serving.limits import invalid_request, require_within
from scfgjit.serving.phrases import rank_phrase_translations
from scfgjit.serving.schemas import Answer, Error, Offer, Phrase, Question, Search, Way, Ways
from scfgjit.serving.service import Job
from scfgjit.text.terms import Term

router = APIRouter(prefix="/v1", tags=["scfgjit"], responses={"4XX": {"model": Error}})

_MAX_WAYS = 12  # translations of a phrase in one answer
_MAX_PICTURE_TOKENS = 400  # source tokens; the picture of a chart grows with their square


def _create_job(request: Request, search: Search, text: str) -> Job:
    """Check the API key and set up the job. If several models fit, `text` decides."""
    service = request.app.state.service
    service.require_key(api_key_of(request, search.api_key))
    pair = service.pairs.choose(search.source, search.target, text)
    deadline = None if search.budget is None else asyncio.get_running_loop().time() + search.budget
    return Job(service, pair, search.glossary, search.beam, deadline, may_see_memory(request))


def _rule_kind(node: Derivation, terms: list[Term]) -> str:
    """Classify a node's rule, as `schemas.Rule.kind` describes."""
    if node.source and isinstance(node.source[0], Unknown):
        return "unknown"
    if all(isinstance(symbol, Gap | Marker) for symbol in (*node.source, *node.target)):
        return "glue"
    for term in terms:
        if (term.source, term.target) == (node.source, node.target):
            return "approved" if term.pair else "term"
    return "rule"


def _flat_rules(explanation: Explanation, terms: list[Term]) -> Iterator[dict[str, object]]:
    """Yield the derivation's nodes, parents first, in the form of `schemas.Rule`."""
    weights = explanation.weights
    parents: dict[int, int] = {}  # from the `id` of a node to the index of its parent
    for index, node in enumerate(explanation.derivation.walk()):
        parents.update((id(child), index) for child in node.children)
        score = sum(weights.get(name, 0.0) * value for name, value in node.features.items())
        yield {
            "label": node.label, "span": node.span, "source": node.source, "target": node.target,
            "score": score, "kind": _rule_kind(node, terms), "parent": parents.get(id(node)),
        } | ({"pair": node.pair.to_dict()} if node.pair else {})  # fmt: skip


def answer_as_json(job: Job, question: Question, engine_request: engine.Request) -> str:
    """Translate the question's text, and return the JSON of a `schemas.Answer`.

    This searches, so it must not run on the event loop.
    """
    output_options = OutputOptions(
        k=question.nbest or 1, distinct=question.distinct, with_cells=question.pictures,
        with_confidences=question.confidences,
    )  # fmt: skip
    decoded = job.decode(question.text, engine_request, output_options)
    best = decoded.candidates[0]
    explainer = job.language_pair.engine.explainer
    explanation = explainer.explanation(best)
    # A forced translation stands in the search's input as a `Term`.
    terms = [word for part in best.derivations for word in part.positions if isinstance(word, Term)]
    rule_index = {id(node): index for index, node in enumerate(explanation.derivation.walk())}
    warnings = list(dict.fromkeys(decoded.notes.warnings))
    if job.is_narrowed:
        warnings.insert(0, "the budget ran out, so the beam was narrowed")
    fields: dict[str, object] = {
        "source": job.language_pair.source,
        "target": job.language_pair.target,
        "narrowed": job.is_narrowed,
        "warnings": warnings,
        "source_tokens": source_spans(question.text, decoded.source, explanation.input_words),
        "target_tokens": token_spans(explainer, best),
        "rules": list(_flat_rules(explanation, terms)),
        "written_by": [rule_index[id(node)] for node in node_of_each_token(explanation.derivation)],
    }
    if question.pictures:
        require_within(len(explanation.input_words), _MAX_PICTURE_TOKENS, "picture")
        chart = None if decoded.cells is None else chart_svg(explanation, decoded.cells)
        fields["pictures"] = {"derivation": derivation_svg(explanation), "chart": chart}
    line = json_line(explainer, 0, decoded.candidates, decoded.seconds, question.nbest is not None)
    # The line of `decode --json` is text already, so the two objects are spliced: these fields
    # without their closing brace, then that line without its opening brace and its id, which is 0.
    return json.dumps(fields, ensure_ascii=False)[:-1] + line.removeprefix('{"id": 0')


@router.post("/translate", response_model=Answer)
async def explain(request: Request, question: Question) -> Response:
    """Translate a text, with its derivation, alignment, confidences and optional k-best list."""
    job = _create_job(request, question, question.text)
    job.service.limits.require_text(question.text, question.nbest or 1)
    answer = await job.run(lambda engine_request: answer_as_json(job, question, engine_request))
    return Response(answer, media_type="application/json")


@router.post("/ways")
async def ways(request: Request, phrase: Phrase) -> Ways:
    """List the model's translations of a phrase, ranked by how they suit the text around it."""
    full_text = phrase.before + phrase.text + phrase.after
    job = _create_job(request, phrase, full_text)
    job.service.note_text(full_text)
    ranked = await job.run(
        lambda engine_request: rank_phrase_translations(
            job.language_pair.engine, engine_request, phrase.before, phrase.text, phrase.after
        )
    )
    best_ways = [Way(text=text, score=score) for text, score in ranked[:_MAX_WAYS]]
    return Ways(ways=best_ways, narrowed=job.is_narrowed)


@router.post(
    "/document",
    response_class=Response,
    openapi_extra=openapi_body(
        ("multipart/form-data",), required=["file"], file=FILE_SCHEMA,
        search={"type": "string", "description": "JSON: source, target, beam, glossary, budget"},
    ),
)  # fmt: skip
async def document(request: Request) -> Response:
    """Translate a file and answer with it. The header `Narrowed` says if the budget ran out."""
    arguments = await read_arguments(request)
    upload = await Upload.read(arguments.get("file"), request.app.state.service.limits)
    search_json = arguments.get("search", "{}")
    if not isinstance(search_json, str):
        raise invalid_request("search parameter is not a string")
    search = Search.model_validate_json(search_json)
    search.api_key = arguments.get("api_key")
    job = _create_job(request, search, upload.text_sample())
    response = attachment(*await upload.translate(job))
    response.headers["Narrowed"] = json.dumps(job.is_narrowed)
    return response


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
        )
        for pair in pairs.all
    ]  # fmt: skip
