"""The ways that a model has for a phrase, in the order in which they suit its neighbours."""

from __future__ import annotations

import dataclasses
import re

from scfgjit.decoding.candidates import Candidate
from scfgjit.decoding.engine import Engine, Request
from scfgjit.search.searcher import OutputOptions

_LISTED = 40
_BEAM = 100  # for each trial among the neighbours
_NEIGHBOURS = 40  # characters on either side
_STARTS_SENTENCE = re.compile(r"(^|[.!?…。\n])\W*$").search


def _rules_score(engine: Engine, candidate: Candidate) -> float:
    """The part that a term does not get."""
    recipe = engine.model.recipe
    shared = {penalty.feature for penalty in recipe.penalties if penalty.unit != "rules"}
    shared |= {name or "" for lm in recipe.lms for name in (lm.feature, lm.unknown_feature)}
    features = candidate.features().items()
    return sum(recipe.weights.get(n, 0.0) * value for n, value in features if n not in shared)


def _within_sentence(engine: Engine, text: str) -> str:
    if not (engine.lexicon.pipeline and (first := re.search(r"\w+", text))):
        return text
    usual = engine.lexicon.pipeline.target.caser.usual(first[0])
    return text[: first.start()] + usual + text[first.end() :]


def ways_for(
    engine: Engine, request: Request, before: str, phrase: str, after: str
) -> list[tuple[str, float]]:
    """Each with how far its score trails the best. Alone, the LM would take it for a sentence."""
    before, after = before[-_NEIGHBOURS:], after[:_NEIGHBOURS]
    reading = dataclasses.replace(request.input_options, glossary={})
    alone = request._replace(input_options=reading, output_options=OutputOptions(_LISTED, True))
    settings, scores = dataclasses.replace(request.settings, beam=_BEAM), dict[str, float]()
    for own in engine.decode(phrase, alone).candidates:
        text = own.text if _STARTS_SENTENCE(before) else _within_sentence(engine, own.text)
        if text.strip() and text not in scores:
            forced = dataclasses.replace(reading, glossary=engine.lexicon.glossary({phrase: text}))
            trial = Request(settings, forced, OutputOptions(), request.cancellation)
            whole = engine.decode(before + phrase + after, trial).candidates[0]
            scores[text] = whole.score + _rules_score(engine, own)
    ranked = sorted(scores.items(), key=lambda way: -way[1])
    return [(text, score - ranked[0][1]) for text, score in ranked]
