"""Defines `Resource`, what every reader of an app's messages returns, and translates one.

A reader says where each message stands in the file. Translations are spliced in at those places, so
keys, comments, order and all other messages keep their bytes.
"""

from __future__ import annotations

import logging
import re
from collections.abc import Callable
from typing import NamedTuple

from scfgjit.core.errors import file_error
from scfgjit.formats.documents.segments import Segment, Translate, apply_edits
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.languages import UNKNOWN, name_of, same_language

Key = tuple[str | int, ...]  # of a message; it is the same in the files of all languages

MAX_DEPTH = 100  # of nested lists and objects
TOO_DEEP = f"it is nested more than {MAX_DEPTH} levels deep"

_MAX_SETTING_LENGTH = 60
_SETTING_KEY = re.compile(
    r"(?:^|[-_.])(?:id|type|mode|code|locale|lang|icon|slug)$|[a-z](?:Id|Type|Mode|Code|Locale|Icon)$"
)
_IDENTIFIER = re.compile(r"[a-z][\w-]*+")
# As Java and ICU write it: yyyy-MM-dd, or h:mm a.
_DATE_PATTERN = re.compile(r"(?=.*(?:yy|MM|dd|HH|mm))(?:(?:([yMdDEHhmsSaZz])\1*+)(?:\W++|$))++")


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


def _is_setting(message: Message) -> bool:
    """Return whether a value is evidently for the program, such as `"type": "generated-index"`."""
    value = message.segment[0] if len(message.segment) == 1 else None
    if not isinstance(value, str) or len(value) > _MAX_SETTING_LENGTH:
        return False
    has_setting_key = bool(message.key) and _SETTING_KEY.search(str(message.key[-1])) is not None
    is_identifier = has_setting_key and _IDENTIFIER.fullmatch(value) is not None
    return is_identifier or value in ("true", "false") or _DATE_PATTERN.fullmatch(value) is not None


def translate_resource(
    path: PathLike, text: str, resource: Resource, translate: Translate, languages: tuple[str, str]
) -> str:
    """Return the file's text with its messages translated between the two `languages`."""
    source_language, target_language = languages
    messages = [message for message in resource.messages if not _is_setting(message)]
    translations = translate([message.segment for message in messages])
    edits = [
        (message.start, message.end, message.spell(translation))
        for message, translation in zip(messages, translations)
        if translation != message.segment
    ]
    if (field := resource.language) and UNKNOWN not in languages:
        if not same_language(field.code, source_language):
            cause = f"it says that it is in {name_of(field.code)}, not {name_of(source_language)}"
            logging.getLogger("scfgjit").warning(file_error(path, None, cause))
        elif edits:  # Under the old code, an app would show the translation in place of its source.
            edits.append((field.start, field.end, field.spell(target_language)))
    return apply_edits(text, edits)
