"""Reads the messages of a JSON file: those of i18next, ARB, FormatJS or a browser's extension.

Python's `json` checks the file and reads each string. It gives no positions, so a walk over the
checked text finds them.
"""

from __future__ import annotations

import functools
import json
import re
from collections.abc import Iterator
from typing import Any

from scfgjit.core.errors import file_error
from scfgjit.formats.documents.segments import Segment, join_segment
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.languages import is_code
from scfgjit.formats.resources.messages import (
    MAX_DEPTH,
    TOO_DEEP,
    Key,
    LanguageField,
    Message,
    Resource,
)

_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"|[{}\[\],]')
# A message may be an object with one of these keys for its text, beside notes for the translator.
_TEXT_KEYS = ("message", "defaultMessage")
_NOTE_KEYS = ("description", "placeholders", "id", "file")


def parse_json(path: PathLike, text: str, first_line: int = 1) -> Any:
    """Return the value of a JSON text, which starts on `first_line` of its file."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        cause = f"this is not valid JSON: {error.msg.lower().removesuffix(' at')}"
        raise file_error(path, first_line + error.lineno - 1, cause) from None
    except RecursionError:
        raise file_error(path, first_line, TOO_DEEP) from None
    except ValueError:
        raise file_error(path, first_line, "a number has too many digits") from None


def _string_values(path: PathLike, text: str) -> Iterator[tuple[Key, re.Match[str]]]:
    """Yield each string of valid JSON that is not a key, with the keys and indices above it."""
    keys: list[str | int | None] = []  # None stands for an object's key that is still to come.
    for token in _TOKEN.finditer(text):
        if token[0] in "{[":
            keys.append(None if token[0] == "{" else 0)
            if len(keys) > MAX_DEPTH:
                raise file_error(path, text.count("\n", 0, token.start()) + 1, TOO_DEEP)
        elif token[0] in "}]":
            keys.pop()
        elif token[0] == ",":
            keys[-1] = keys[-1] + 1 if isinstance(keys[-1], int) else None
        elif keys and keys[-1] is None:
            keys[-1] = json.loads(token[0])
        else:
            yield tuple(key for key in keys if key is not None), token


def _spell(translation: Segment, escapes_letters: bool) -> str:
    spelled = json.dumps(join_segment(translation), ensure_ascii=escapes_letters)
    return spelled.encode(errors="backslashreplace").decode()  # for half of a surrogate pair


def _is_metadata(key: Key) -> bool:
    """Return whether a string is about the file or a message, as ARB's `@a` describes `a`."""
    top_key = str(key[0]) if key else ""
    return top_key.startswith(("@@", "$schema")) or (top_key.startswith("@") and len(key) > 1)


def read_json(path: PathLike, text: str) -> Resource:
    """Return every string value as a message, but not ARB's `@` entries or translators' notes."""
    parse_json(path, text)
    strings = list(_string_values(path, text))
    values = [(key, token) for key, token in strings if not _is_metadata(key)]
    # At the top level, `message` and `description` are ordinary keys. So they are in i18next's
    # groups, which is why an object counts as one message only if all objects of the file do.
    described = {key[:1] for key, _ in values if len(key) == 2 and key[1] in _TEXT_KEYS}
    has_notes = all(
        key[:1] in described and len(key) > 1 and key[1] in _TEXT_KEYS + _NOTE_KEYS
        for key, _ in values
    )
    spell = functools.partial(_spell, escapes_letters=text.isascii() and "\\u" in text)
    messages = [
        Message(key, *token.span(), [json.loads(token[0])], spell)
        for key, token in values
        if not (has_notes and key[1] in _NOTE_KEYS)
    ]
    languages = (
        LanguageField(
            token[0][1:-1], *token.span(), lambda code: json.dumps(code.replace("-", "_"))
        )
        for key, token in strings
        if key == ("@@locale",) and is_code(token[0][1:-1])
    )
    return Resource(messages, next(languages, None))
