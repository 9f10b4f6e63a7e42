"""A document's segments through the engine, with its markup as tags that no text can have."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from scfgjit.core.recipe import Recipe
from scfgjit.formats.documents.kinds import translate_document
from scfgjit.formats.documents.segments import ALONE, CLOSES, OPENS, Code, Segment, has_words
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.languages import UNKNOWN

_OWN = "\ufdd0"  # a noncharacter
_TAG = re.compile(f"(</?{_OWN}[0-9]+/?>)")


def _tagged(segment: Segment) -> tuple[str, dict[str, Code]]:
    parts, codes, opened = [], {}, []
    for number, part in enumerate(segment):
        if isinstance(part, str):
            parts.append(part.replace(_OWN, "\ufffd"))
            continue
        opened += [number] * (part.kind == OPENS)
        name = f"{_OWN}{opened.pop() if part.kind == CLOSES else number}"
        parts.append(f"<{'/' * (part.kind == CLOSES)}{name}{'/' * (part.kind == ALONE)}>")
        codes[parts[-1]] = part
    return "".join(parts), codes


def _untagged(text: str, codes: dict[str, Code]) -> Segment | None:
    """None unless each code is there once, and pairs nest."""
    parts, opened = _TAG.split(text), []
    if sorted(parts[1::2]) != sorted(codes):
        return None
    for tag in parts[1::2]:
        if codes[tag].kind == OPENS:
            opened.append(tag)
        elif codes[tag].kind == CLOSES and (not opened or opened.pop() != tag.replace("/", "")):
            return None
    return [codes.get(part, part) for part in parts if part]


@dataclass(frozen=True)
class DocumentTranslator:
    recipe: Recipe
    translate: Callable[[list[str]], Iterable[str]]  # lines, which have no markup but tags

    def _texts(self, lines: Iterable[str]) -> dict[str, str]:
        lines = list(dict.fromkeys(lines))
        return dict(zip(lines, self.translate(lines), strict=True)) if lines else {}

    def _run_by_run(self, segments: list[Segment]) -> Iterator[Segment]:
        runs = (p.strip() for own in segments for p in own if isinstance(p, str) and has_words([p]))
        texts = self._texts(runs)

        def translated(run: str) -> str:
            return run.replace(run.strip(), texts.get(run.strip(), run.strip()), 1)

        return ([translated(p) if isinstance(p, str) else p for p in own] for own in segments)

    def segments(self, segments: list[Segment]) -> list[Segment]:
        results: dict[int, Segment | None] = {
            at: None for at, segment in enumerate(segments) if has_words(segment)
        }
        if self.recipe.text:  # no other model knows tags
            tagged = {at: _tagged(segments[at]) for at in results}
            texts = self._texts(line for line, _ in tagged.values())
            results = {at: _untagged(texts[line], codes) for at, (line, codes) in tagged.items()}
        failed = [at for at, result in results.items() if result is None]
        results.update(zip(failed, self._run_by_run([segments[at] for at in failed])))
        return [results.get(at) or segment for at, segment in enumerate(segments)]

    def document(self, name: PathLike, data: bytes) -> bytes:
        language = self.recipe.raw_target or UNKNOWN
        return translate_document(name, data, self.segments, language)
