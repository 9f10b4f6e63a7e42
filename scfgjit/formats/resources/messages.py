"""Defines `Resource`, what every reader of an app's messages returns, and translates one.

A reader says where each message stands in the file. Translations are spliced in at those places, so
keys, comments, order and all other messages keep their bytes.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import NamedTuple

from scfgjit.core.errors import file_error
from scfgjit.formats.documents.segments import Segment, Translate, apply_edits
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.languages import UNKNOWN, name_of, same_language

Key = tuple[str | int, ...]  # of a message; it is the same in the files of all languages

MAX_DEPTH = 100  # of nested lists and objects
TOO_DEEP = f"it is nested more than {MAX_DEPTH} levels deep"


class Message(NamedTuple):
    """A text for the app's user."""

    key: Key
    start: int  # in the file's text
    end: int
    segment: Segment  # its text without escapes, and any markup
    spell: Callable[[Segment], str]  # returns what to write from `start` to `end` for a translation


class LanguageField(NamedTuple):
    """The code by which a file names its own language, and where it stands."""

    code: str
    start: int
    end: int
    spell: Callable[[str], str]  # returns what to write from `start` to `end` for another code


class Resource(NamedTuple):
    """The messages of one file, in their order."""

    messages: list[Message]
    language: LanguageField | None = None


def translate_resource(
    path: PathLike, text: str, resource: Resource, translate: Translate, languages: tuple[str, str]
) -> str:
    """Return the file's text with its messages translated between the two `languages`."""
    source_language, target_language = languages
    translations = translate([message.segment for message in resource.messages])
    edits = [
        (message.start, message.end, message.spell(translation))
        for message, translation in zip(resource.messages, translations)
        if translation != message.segment
    ]
    if (field := resource.language) and UNKNOWN not in languages:
        if not same_language(field.code, source_language):
            cause = f"it says that it is in {name_of(field.code)}, not {name_of(source_language)}"
            logging.getLogger("scfgjit").warning(file_error(path, None, cause))
        elif edits:  # Under the old code, an app would show the translation in place of its source.
            edits.append((field.start, field.end, field.spell(target_language)))
    return apply_edits(text, edits)
