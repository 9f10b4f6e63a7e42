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
from dataclasses import dataclass, field

from scfgjit.core.errors import file_error
from scfgjit.core.recipe import Recipe
from scfgjit.decoding.engine import Engine, InputOptions
from scfgjit.decoding.kbest_list import Candidate
from scfgjit.decoding.rescoring.calibration import doubtful_words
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
from scfgjit.results.match import Match
from scfgjit.search.options import OutputOptions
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


def _match_note(match: Match) -> str:
    """Return a line such as `87% match, from app.po:12: Open the file`."""
    place = f"{match.file}:{match.line}" if match.file and match.line else match.file
    origin = ("learned from " if match.learned else "from ") + place if place else "learned"
    return " ".join(f"{match.percent}% match, {origin}: {match.source}".split())


def _notes_on(candidate: Candidate) -> list[str]:
    """Return what a reviewer should know of a translation: its best match, and doubtful words."""
    notes = [_match_note(match) for match in (candidate.matches() or [])[:1]]
    words = doubtful_words(candidate.text, candidate.confidences or [])
    if doubtful := " ".join(_TAG.sub("", " ".join(words)).split()):
        notes.append(f"doubtful: {doubtful}")
    return notes


@dataclass
class DocumentTranslator:
    """Translates documents and their segments, given a function that decodes lines."""

    engine: Engine
    input_options: InputOptions  # they must not obey `<seg>` or forced markup
    # Gives the best candidate of each line, from that engine with those options.
    decode: Callable[[list[str], OutputOptions], Iterable[Candidate]]
    redo_fuzzy: bool = False  # These two are as in `DocumentOptions`.
    max_unpacked_bytes: int = MAX_UNPACKED_BYTES
    # Cuts a line into parts, each with the translation that someone has reviewed, or else None.
    review: Callable[[str], list[tuple[str, str | None]]] = lambda line: [(line, None)]
    # What has been translated so far:
    segment_count: int = 0
    word_count: int = 0
    unchanged_count: int = 0  # the segments that came out as they were
    # While `translate_with_notes` runs, the notes on each line that has been translated.
    _notes: dict[str, list[str]] | None = field(default=None, init=False)

    @property
    def recipe(self) -> Recipe:
        return self.engine.model.recipe

    def _translate_distinct(self, lines: Iterable[str]) -> dict[str, str]:
        """Return the translation of each line, translating a repeated line only once."""
        parts_of = {line: self.review(line) for line in dict.fromkeys(lines)}
        parts = itertools.chain(*parts_of.values())
        sources = list(dict.fromkeys(source for source, reviewed in parts if reviewed is None))
        options = OutputOptions(with_confidences=self._notes is not None)
        decoded = {}
        for source, best in zip(
            sources, self.decode(sources, options) if sources else (), strict=True
        ):
            decoded[source] = best.text
            if self._notes is not None:
                self._notes[source] = _notes_on(best)
        return {
            line: "".join(decoded[source] if text is None else text for source, text in parts)
            for line, parts in parts_of.items()
        }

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
            self._count(segment, is_copy)
        return translations

    def _count(self, segment: Segment, is_copy: bool) -> None:
        if has_words(segment):
            self.segment_count += 1
            self.word_count += sum(len(part.split()) for part in segment if isinstance(part, str))
            self.unchanged_count += is_copy

    def translate_with_notes(self, segments: list[Segment]) -> list[tuple[Segment, list[str]]]:
        """Return each segment's translation, and notes for its reviewer if the model is raw."""
        notes: dict[str, list[str]] = {}
        self._notes = notes if self.recipe.raw.text_recipe else None
        try:
            translations = self.translate_segments(segments)
        finally:
            self._notes = None
        lines = ([_codes_to_tags(piece)[0] for piece in cut_long_segment(s)] for s in segments)
        return [
            (translation, [note for line in its_lines for note in notes.get(line, ())])
            for translation, its_lines in zip(translations, lines)
        ]

    def is_reviewed(self, segment: Segment) -> bool:
        """Return whether `review` has a translation for all of a segment."""
        lines = (_codes_to_tags(piece)[0] for piece in cut_long_segment(segment))
        return all(text is not None for line in lines for _, text in self.review(line))

    def approved(self, source: str, context: str) -> tuple[str, list[str]] | None:
        """Return the memory's translation of a message, with its notes, if it has one."""
        match = self.engine.approved(source, context, self.input_options)
        if match is None:
            return None
        self._count([source], is_copy=match.target == source)
        return match.target, [_match_note(match)] if self.input_options.shows_tm else []

    def translate_file(self, name: PathLike, data: bytes) -> bytes:
        """Return the translation of a file's contents. Its name tells its format."""
        raw = self.recipe.raw
        languages = raw.source_language or UNKNOWN, raw.target_language or UNKNOWN
        options = DocumentOptions(*languages, self.redo_fuzzy, self.max_unpacked_bytes)
        count_before = self.segment_count
        translation = translate_document(name, data, self.translate_segments, options, self)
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
