"""Turns a user's corrections of phrases into terms, and says why one cannot be used.

A correction is made in one sentence, and so has that sentence's capitals. Unlike a glossary's
term, it gives those up, and takes the capitals of each sentence that it is used in.
"""

from __future__ import annotations

import collections
import re

from scfgjit.serving.limits import MAX_TERM_LENGTH
from scfgjit.text.raw.pipeline import Pipeline
from scfgjit.text.raw.splitting import EMOJI, TAG, VERBATIM
from scfgjit.text.terms import Recasable

_FIRST_WORD = re.compile(r"[^\W\d_]+")


def _markup(pipeline: Pipeline, text: str) -> collections.Counter[str]:
    """Count a text's placeholders and tags, but for numbers and the like, which may be reworded."""
    tokens = pipeline.source.splitter.split(text)
    kept = (token.text for token in tokens if token.kind in (VERBATIM, TAG, EMOJI))
    return collections.Counter(text for text in kept if not text[0].isalnum())


def why_unusable(pipeline: Pipeline | None, phrase: str, translation: str) -> str | None:
    """Return why a correction would be ignored or would damage a translation, or else None."""
    if not (phrase.strip() and translation.strip()):
        return "it is empty"
    if max(len(phrase), len(translation)) > MAX_TERM_LENGTH:
        return f"a side has over {MAX_TERM_LENGTH} characters; edit the whole sentence instead"
    if pipeline is None:
        return None
    if any(token.kind == TAG for token in pipeline.source.splitter.split(phrase)):
        return "the phrase holds a tag; choose a shorter phrase, or edit the whole sentence"
    wanted, given = _markup(pipeline, phrase), _markup(pipeline, translation)
    if missing := wanted - given:
        return f"the translation must keep {' and '.join(missing)}"
    return None


def as_term(pipeline: Pipeline | None, phrase: str, translation: str) -> str:
    """Return a correction's translation without the capitals that only its sentence gave it."""
    source, target = _FIRST_WORD.search(phrase), _FIRST_WORD.search(translation)
    if not (pipeline and source and target):
        return translation
    usual = pipeline.target.caser.truecase(target[0])
    is_common_word = pipeline.target.has_word(pipeline.target.caser.fold(usual))
    is_raised = pipeline.source.caser.truecase(source[0]) != source[0]
    is_name = source[0] == target[0] or not (is_raised or is_common_word)
    if source[0][0].isupper() and target[0].istitle() and not is_name:
        translation = translation[: target.start()] + usual + translation[target.end() :]
    return Recasable(translation)
