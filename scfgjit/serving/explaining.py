"""The `/v1` routes that search, which go beyond LibreTranslate's API.

They explain a translation rule by rule, complete one, and list other translations of a phrase.
Each takes a glossary, a beam and a time budget for that request alone. A search that outlasts the
budget is redone with a narrow beam, and its answer is marked as *narrowed*. `schemas.py` defines
the routes' bodies. The docstring of a route is its description in `/openapi.json`.
"""

from __future__ import annotations

import asyncio
import functools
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
from scfgjit.serving.libre import api_key_of
from scfgjit.serving.limits import require_within
from scfgjit.serving.schemas import (
    Answer,
    Beginning,
    Completion,
    Error,
    Phrase,
    Question,
    Search,
    Way,
    Ways,
)
from scfgjit.serving.service import Job
from scfgjit.serving.workbench.phrases import rank_phrase_translations
from scfgjit.text.terms import Term

router = APIRouter(prefix="/v1", tags=["scfgjit"], responses={"4XX": {"model": Error}})

_MAX_WAYS = 12  # translations of a phrase in one answer
_MAX_PICTURE_TOKENS = 400  # source tokens; the picture of a chart grows with their square


def create_job(request: Request, search: Search, text: str) -> Job:
    """Check the API key and set up the job. If several models fit, `text` decides."""
    service = request.app.state.service
    service.require_key(api_key_of(request, search.api_key))
    pair = service.pairs.choose(search.source, search.target, text)
    deadline = None if search.budget is None else asyncio.get_running_loop().time() + search.budget
    shows_tm = may_see_memory(request)
    return Job(service, pair, search.glossary, search.beam, deadline, shows_tm, search.corrections)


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
    job = create_job(request, question, question.text)
    job.service.limits.require_text(question.text, question.nbest or 1)
    answer = await job.run(lambda engine_request: answer_as_json(job, question, engine_request))
    return Response(answer, media_type="application/json")


@router.post("/ways")
async def ways(request: Request, phrase: Phrase) -> Ways:
    """List the model's translations of a phrase, ranked by how they suit the text around it."""
    full_text = phrase.before + phrase.text + phrase.after
    job = create_job(request, phrase, full_text)
    job.service.note_text(full_text)
    ranked = await job.run(
        lambda engine_request: rank_phrase_translations(
            job.language_pair.engine, engine_request, phrase.before, phrase.text, phrase.after
        )
    )
    best_ways = [Way(text=text, score=score) for text, score in ranked[:_MAX_WAYS]]
    return Ways(ways=best_ways, narrowed=job.is_narrowed)


@router.post("/complete")
async def complete(request: Request, beginning: Beginning) -> Completion:
    """Propose the rest of a translation whose start is given."""
    job = create_job(request, beginning, beginning.text)
    limits = job.service.limits
    limits.require_text(beginning.text)
    require_within(len(beginning.prefix), 2 * limits.characters, "prefix")
    job.service.note_text(beginning.text + beginning.prefix)
    completer = job.language_pair.completer
    best = await job.run(functools.partial(completer.complete, beginning.text, beginning.prefix))
    return Completion(text=best.text, narrowed=job.is_narrowed)
