"""Translates the segments of a document, keeping its inline markup.

`formats/documents/` cuts a file into *segments*: lists of text and of *codes*, which are pieces of
markup such as the start of a link. A model of raw text (one that does its own tokenising) gets each
code as a tag that no real text can contain, and moves it with the words. With any other model, or
if the tags come back broken, the runs of text between the codes are translated one by one.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from scfgjit.core.recipe import Recipe
from scfgjit.formats.documents.kinds import translate_document
from scfgjit.formats.documents.segments import ALONE, CLOSES, OPENS, Code, Segment, has_words
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.languages import UNKNOWN

_TAG_MARK = "\ufdd0"  # a Unicode noncharacter, with which the name of each of our tags starts
_TAG = re.compile(f"(</?{_TAG_MARK}[0-9]+/?>)")


def _codes_to_tags(segment: Segment) -> tuple[str, dict[str, Code]]:
    """Return a segment as a line with a tag for each code, and the code of each tag."""
    pieces = []
    codes = {}
    open_numbers = []
    for number, part in enumerate(segment):
        if isinstance(part, str):
            pieces.append(part.replace(_TAG_MARK, "\ufffd"))
            continue
        if part.kind == ALONE:
            tag = f"<{_TAG_MARK}{number}/>"
        elif part.kind == OPENS:
            open_numbers.append(number)
            tag = f"<{_TAG_MARK}{number}>"
        else:
            tag = f"</{_TAG_MARK}{open_numbers.pop()}>"
        pieces.append(tag)
        codes[tag] = part
    return "".join(pieces), codes


def _tags_to_codes(text: str, codes: dict[str, Code]) -> Segment | None:
    """Return a translation as a segment; None if a tag is lost, repeated or badly nested."""
    pieces = _TAG.split(text)  # text and tags in turn
    tags = pieces[1::2]
    if sorted(tags) != sorted(codes):
        return None
    open_tags = []
    for tag in tags:
        kind = codes[tag].kind
        if kind == OPENS:
            open_tags.append(tag)
        elif kind == CLOSES and (not open_tags or open_tags.pop() != tag.replace("/", "")):
            return None
    return [codes.get(piece, piece) for piece in pieces if piece]


@dataclass(frozen=True)
class DocumentTranslator:
    """Translates documents and their segments, given a function that translates lines."""

    recipe: Recipe  # the model's settings
    translate: Callable[[list[str]], Iterable[str]]  # it must not obey `<seg>` or forced markup

    def _translate_distinct(self, lines: Iterable[str]) -> dict[str, str]:
        """Return the translation of each line, translating a repeated line only once."""
        lines = list(dict.fromkeys(lines))
        return dict(zip(lines, self.translate(lines), strict=True)) if lines else {}

    def _translate_run_by_run(self, segments: list[Segment]) -> Iterator[Segment]:
        """Translate each run of text alone, and leave the codes and outer spaces where they are."""
        translations = self._translate_distinct(
            part.strip()
            for segment in segments
            for part in segment
            if isinstance(part, str) and has_words([part])
        )

        def translate_part(part: str | Code) -> str | Code:
            if not isinstance(part, str):
                return part
            text = part.strip()
            return part.replace(text, translations.get(text, text), 1)

        return (list(map(translate_part, segment)) for segment in segments)

    def translate_segments(self, segments: list[Segment]) -> list[Segment]:
        """Return the translation of each segment. One without words stays as it is."""
        # For each segment with words, by its index. None means that it is still to be translated.
        translations: dict[int, Segment | None] = {
            at: None for at, segment in enumerate(segments) if has_words(segment)
        }
        if self.recipe.raw.text_recipe:  # only a model of raw text knows tags
            tagged = {at: _codes_to_tags(segments[at]) for at in translations}
            texts = self._translate_distinct(line for line, _ in tagged.values())
            translations = {
                at: _tags_to_codes(texts[line], codes) for at, (line, codes) in tagged.items()
            }
        remaining = [at for at, translation in translations.items() if translation is None]
        run_by_run = self._translate_run_by_run([segments[at] for at in remaining])
        translations.update(zip(remaining, run_by_run))
        return [translations.get(at) or segment for at, segment in enumerate(segments)]

    def translate_file(self, name: PathLike, data: bytes) -> bytes:
        """Return the translation of a file's contents. Its name tells its format."""
        language = self.recipe.raw.target_language or UNKNOWN
        return translate_document(name, data, self.translate_segments, language)
