"""Cuts a text into the sentences that a user reviews one by one, and joins reviewed ones again.

A document's lines have private tags for their inline markup (`decoding/documents.py`). A reviewer
gets those as `<g1>`, `</g1>` and `<x2/>`, which is how the translation memory has XLIFF's.
"""

from __future__ import annotations

import collections
import itertools
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from scfgjit.core.errors import quoted
from scfgjit.decoding.engine import Engine
from scfgjit.serving.limits import invalid_request
from scfgjit.text.raw.patterns import CODE, WALL_CODE
from scfgjit.text.raw.pipeline import Pipeline
from scfgjit.text.raw.sentences import is_finished
from scfgjit.text.raw.splitting import spans_of

_WHITE_SPACE = re.compile(r"\s++|\Z")
_WALL_TAG = re.compile(f"(<{WALL_CODE}[0-9]+/>)")
_PRIVATE_TAG = re.compile(f"<(/?){CODE}[a-z]?([0-9]+)(/?)>")
_SHOWN_TAG = re.compile(r"</?g[0-9]+>|<x[0-9]+/>")


class Sentence(NamedTuple):
    """A sentence without its outer white space, and the white space before it."""

    before: str
    text: str


def _borders(pipeline: Pipeline, text: str) -> Iterator[int]:
    """Yield the offsets at which a raw text can be cut without parting a pair of tags."""
    line = pipeline.source.read(text)
    spans = spans_of(line.tokens)
    enclosed = {at for pair in line.tag_pairs for at in range(pair.first + 1, pair.end)}
    for previous, sentence in itertools.pairwise(filter(None, line.sentences)):
        start, end = spans[sentence.start - 1][1], spans[sentence.start][0]
        gap = text[start:end]
        # Any other wall may be syntax, such as that of a plural, which must stay in one piece.
        follows_stop = is_finished(line.sentence(previous)) and sentence.start not in line.walls
        if sentence.start not in enclosed and (follows_stop or "\n" in gap):
            space = _WHITE_SPACE.search(gap)
            assert space
            yield start + (gap.index("\n") if "\n" in gap else space.start())


def sentences_of(engine: Engine, text: str) -> list[Sentence]:
    """Return a text's sentences. For a model of tokenised text, those are its lines."""
    pipeline = engine.lexicon.pipeline
    line_breaks = (line_break.start() for line_break in re.finditer("\n", text))
    borders = _borders(pipeline, text) if pipeline else line_breaks
    sentences, space = [], ""
    for start, end in itertools.pairwise([0, *borders, len(text)]):
        if inner := text[start:end].strip():
            before, _, after = text[start:end].partition(inner)
            sentences.append(Sentence(space + before, inner))
            space = after
        else:
            space += text[start:end]
    return sentences


def _shown(tag: re.Match[str]) -> str:
    closes, number, is_alone = tag.groups()
    return f"<x{number}/>" if is_alone else f"<{closes}g{number}>"


def _reviewed_sentence(sentence: str, review: Callable[[str], str | None]) -> str | None:
    if not any(map(str.isalpha, _PRIVATE_TAG.sub("", sentence))):
        return sentence
    private = {_shown(tag): tag[0] for tag in _PRIVATE_TAG.finditer(sentence)}
    shown = _PRIVATE_TAG.sub(_shown, sentence)
    translation = review(shown)
    if translation is None:
        return None
    source_tags, tags = (collections.Counter(_SHOWN_TAG.findall(t)) for t in (shown, translation))
    if tags != source_tags:
        raise invalid_request(f"the translation of {quoted(shown)} must have the same tags")
    return _SHOWN_TAG.sub(lambda tag: private.get(tag[0], tag[0]), translation.replace(CODE, ""))


def reviewed_parts(
    engine: Engine, line: str, review: Callable[[str], str | None]
) -> list[tuple[str, str | None]]:
    """Cut a document's line into sentences, each with what `review` gives, and what is between."""
    parts: list[tuple[str, str | None]] = []
    for run in _WALL_TAG.split(line):
        for number, (before, text) in enumerate(sentences_of(engine, run)):
            # Chinese has no space between its sentences, but its translation may need one.
            parts.append((before, before or " " * bool(number)))
            parts.append((text, _reviewed_sentence(text, review)))
        after = run[len(run.rstrip()) :]
        parts.append((after, after))
    return parts
