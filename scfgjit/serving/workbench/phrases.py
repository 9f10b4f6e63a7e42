"""Ranks a model's translations of a phrase by how well they fit the text around it (`/v1/ways`).

The phrase is first decoded alone, for a k-best list. The order of that list is poor, because the LM
takes the phrase for a whole sentence. So the phrase is decoded again in its context, once for each
translation in the list, with that translation as a *term*: a translation that the search is forced
to use.
"""

from __future__ import annotations

import dataclasses
import re

from scfgjit.decoding.engine import Engine, Request
from scfgjit.decoding.kbest_list import Candidate
from scfgjit.search.options import OutputOptions

_NBEST = 40  # translations of the phrase alone; each costs one more search
_TRIAL_BEAM = 100  # for each of those searches in context
_CONTEXT_LENGTH = 40  # characters on either side of the phrase
# Matches a left context in which no word follows the start, a sentence's end or a line break.
_ENDS_AT_SENTENCE_START = re.compile(r"(^|[.!?…。\n])\W*$")


def _rule_score(engine: Engine, candidate: Candidate) -> float:
    """Return the candidate's score without its LM features and word penalties.

    A forced translation gets only LM scores and word penalties, so this is the part that the search
    in context leaves out.
    """
    recipe = engine.model.recipe
    scored_in_context = {penalty.feature for penalty in recipe.penalties if penalty.unit != "rules"}
    scored_in_context |= {name or "" for lm in recipe.lms for name in (lm.feature, lm.oov_feature)}
    return sum(
        recipe.weights.get(name, 0.0) * value
        for name, value in engine.explainer.features(candidate).items()
        if name not in scored_in_context
    )


def _without_sentence_capital(engine: Engine, text: str) -> str:
    """Truecase the first word, which a raw-text model capitalises as the start of a sentence."""
    pipeline = engine.lexicon.pipeline
    first_word = re.search(r"\w+", text)
    if not (pipeline and first_word):
        return text
    truecased = pipeline.target.caser.truecase(first_word[0])
    return text[: first_word.start()] + truecased + text[first_word.end() :]


def _has_only_whole_words(engine: Engine, phrase: str, text: str) -> bool:
    """Return whether each word of a translation is known or copied, and so is no fragment."""
    pipeline = engine.lexicon.pipeline
    if not (pipeline and pipeline.recipe.target_words):  # Only a model with subwords lists those.
        return True
    words = re.findall(r"[^\W\d_]+", text) if not pipeline.recipe.target.is_unspaced else []
    return all(pipeline.stump_completer.knows(word) or word in phrase for word in words)


def rank_phrase_translations(
    engine: Engine, request: Request, before: str, phrase: str, after: str
) -> list[tuple[str, float]]:
    """Return (translation, score relative to the best) for a phrase in context, best first.

    The request's glossary is ignored, so that a user can choose again after a correction.
    """
    before, after = before[-_CONTEXT_LENGTH:], after[:_CONTEXT_LENGTH]
    input_options = dataclasses.replace(request.input_options, glossary={}, hides_own_pairs=True)
    kbest_request = request._replace(
        input_options=input_options, output_options=OutputOptions(k=_NBEST, distinct=True)
    )
    trial_settings = dataclasses.replace(request.settings, beam=_TRIAL_BEAM)
    scores: dict[str, float] = {}
    candidates = list(engine.decode(phrase, kbest_request).candidates)
    whole = [each for each in candidates if _has_only_whole_words(engine, phrase, each.text)]
    for candidate in whole or candidates[:1]:
        text = candidate.text
        if not _ENDS_AT_SENTENCE_START.search(before):
            text = _without_sentence_capital(engine, text)
        if not text.strip() or text in scores:
            continue
        glossary = engine.lexicon.glossary({phrase: text})
        forcing = dataclasses.replace(input_options, glossary=glossary)
        trial = Request(
            trial_settings, forcing, OutputOptions(), request.cancellation, uses_network=False
        )
        in_context = engine.decode(before + phrase + after, trial).candidates[0]
        scores[text] = in_context.score + _rule_score(engine, candidate)
    ranked = sorted(scores, key=lambda text: -scores[text])
    return [(text, scores[text] - scores[ranked[0]]) for text in ranked]
