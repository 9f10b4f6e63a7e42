"""Translates the segments of a document, keeping its inline markup.

`formats/documents/` cuts a file into *segments*: lists of text and of *codes*, which are pieces of
markup such as the start of a link. A model of raw text (one that does its own tokenising) gets each
code as a tag that no real text can contain, and moves it with the words. With any other model, or
if the tags come back broken, the runs of text between the codes are translated one by one.
"""

from __future__ import annotations

import itertools
import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from scfgjit.core.errors import file_error
from scfgjit.core.recipe import Recipe
from scfgjit.formats.documents.kinds import (
    BILINGUAL_KINDS,
    DocumentOptions,
    kind_of,
    translate_document,
)
from scfgjit.formats.documents.long_segments import cut_long_segment
from scfgjit.formats.documents.segments import (
    ALONE,
    CLINGS,
    CLOSES,
    OPENS,
    WALL,
    Code,
    Segment,
    has_words,
    join_neighbouring_texts,
)
from scfgjit.formats.io.files import PathLike, tokens
from scfgjit.formats.io.whole_files import open_bytes
from scfgjit.formats.io.zip_files import MAX_UNPACKED_BYTES
from scfgjit.formats.languages import UNKNOWN
from scfgjit.text.corpus_warnings import count_with_noun
from scfgjit.text.raw.patterns import CLINGING_CODE, CODE, WALL_CODE

_TAG = re.compile(f"(</?{CODE}[a-z]?[0-9]+/?>)")
_LONE_TAG_NAMES = {ALONE: CODE, WALL: WALL_CODE, CLINGS: CLINGING_CODE}
_ACCELERATOR_MARK = re.compile("[_&~]")


def read_document(path: PathLike, output: PathLike | None) -> bytes:
    """Return a document's bytes, after checking its kind and that `output` would not destroy it."""
    kind = kind_of(path)
    with open_bytes(path) as (file, _):
        data = file.read()
    is_in_place = output and os.path.exists(output) and os.path.samefile(output, path)
    if output and is_in_place and kind not in BILINGUAL_KINDS:
        raise file_error(
            output, None, "the translation would replace its source; name another file"
        )
    return data


def _says_the_same(source: Segment, translation: Segment) -> bool:
    """Return whether a translation is a copy, but for where its tags or accelerator stand."""

    def content(segment: Segment) -> tuple[list[str], list[int]]:
        text = "".join(part for part in segment if isinstance(part, str))
        return tokens(_ACCELERATOR_MARK.sub("", text)), [
            id(part) for part in segment if isinstance(part, Code)
        ]

    return content(source) == content(translation)


def _codes_to_tags(segment: Segment) -> tuple[str, dict[str, Code]]:
    """Return a segment as a line with a tag for each code, and the code of each tag."""
    pieces = []
    codes = {}
    open_numbers = []
    for number, part in enumerate(segment):
        if isinstance(part, str):
            pieces.append(part.replace(CODE, "\ufffd"))
            continue
        if part.kind in _LONE_TAG_NAMES:
            tag = f"<{_LONE_TAG_NAMES[part.kind]}{number}/>"
        elif part.kind == OPENS:
            open_numbers.append(number)
            tag = f"<{CODE}{number}>"
        else:
            tag = f"</{CODE}{open_numbers.pop()}>"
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


@dataclass
class DocumentTranslator:
    """Translates documents and their segments, given a function that translates lines."""

    recipe: Recipe  # the model's settings
    translate: Callable[[list[str]], Iterable[str]]  # it must not obey `<seg>` or forced markup
    redo_fuzzy: bool = False  # These two are as in `DocumentOptions`.
    max_unpacked_bytes: int = MAX_UNPACKED_BYTES
    # What has been translated so far:
    segment_count: int = 0
    word_count: int = 0
    unchanged_count: int = 0  # the segments that came out as they were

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

    def _translate_pieces(self, segments: list[Segment]) -> list[Segment]:
        """Translate segments that are not too long for one search."""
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

    def translate_segments(self, segments: list[Segment]) -> list[Segment]:
        """Return the translation of each segment. One without words stays as it is."""
        pieces = list(map(cut_long_segment, segments))
        translated_pieces = iter(self._translate_pieces(list(itertools.chain(*pieces))))
        translations = []
        for segment, its_pieces in zip(segments, pieces):
            parts = itertools.chain(*itertools.islice(translated_pieces, len(its_pieces)))
            translation = join_neighbouring_texts(list(parts))
            is_copy = _says_the_same(segment, translation)
            translations.append(segment if is_copy else translation)
            if has_words(segment):
                self.segment_count += 1
                self.word_count += sum(
                    len(part.split()) for part in segment if isinstance(part, str)
                )
                self.unchanged_count += is_copy
        return translations

    def translate_file(self, name: PathLike, data: bytes) -> bytes:
        """Return the translation of a file's contents. Its name tells its format."""
        raw = self.recipe.raw
        languages = raw.source_language or UNKNOWN, raw.target_language or UNKNOWN
        options = DocumentOptions(*languages, self.redo_fuzzy, self.max_unpacked_bytes)
        count_before = self.segment_count
        translation = translate_document(name, data, self.translate_segments, options)
        if self.segment_count == count_before:
            cause = "there is nothing to translate"
            if kind_of(name) in BILINGUAL_KINDS and not self.redo_fuzzy:
                cause += ": no entry is empty, and fuzzy ones are redone only with --redo-fuzzy"
            logging.getLogger("scfgjit").warning(file_error(name, None, cause))
        return translation

    def report(self) -> str:
        """Return a line that counts what has been translated."""
        segments = count_with_noun(self.segment_count, "segment")
        report = f"translated {segments} of {count_with_noun(self.word_count, 'word')}"
        return (
            f"{report}; {self.unchanged_count:,} came out unchanged"
            if self.unchanged_count
            else report
        )
