"""Reads the messages of a YAML file, such as those of Rails, Symfony and Hugo.

PyYAML reports the file as a stream of events with positions, and builds no objects from it. A
translation keeps its source's style of quoting if that style can hold it.
"""

from __future__ import annotations

import functools
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass

import yaml

from scfgjit.core.errors import file_error
from scfgjit.formats.documents.segments import Segment, join_segment
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.languages import code_of, is_code
from scfgjit.formats.resources.messages import (
    MAX_DEPTH,
    TOO_DEEP,
    Key,
    LanguageField,
    Message,
    Resource,
)

_ANCHOR = re.compile(r"(?:&\S++\s++)?")
_STRING_TAG = "tag:yaml.org,2002:str"
# What would end a plain scalar, or give it another meaning. Some of it does so only in `[...]`.
_NOT_PLAIN = re.compile(r"""^[-?:,\[\]{}#&*!|>'"%@`\s]|:(?:\s|$)|\s#|\s$""")
_NOT_PLAIN_IN_FLOW = re.compile(r"[,\[\]{}?:]")
# A message may be a mapping with one of the first keys for its text, beside some of the second.
_TEXT_KEYS = ("translation", "other")
_NOTE_KEYS = ("id", "hash")
_BLOCK_LINE = re.compile(r"\n( *+)([^\n]++)")


@dataclass
class _Collection:
    """A mapping or a sequence that is being read."""

    is_mapping: bool
    is_flow: bool
    count: int = 0  # of the nodes in it so far; in a mapping, keys and values take turns
    key: str = ""

    @property
    def awaits_key(self) -> bool:
        return self.is_mapping and self.count % 2 == 0


def _is_string(plain: str) -> bool:
    """Return whether a plain scalar is a string, and not a number, a date, `no` or the like."""
    tag = yaml.resolver.Resolver().resolve(yaml.ScalarNode, plain, (True, False))
    return bool(tag == _STRING_TAG)


def _spell(translation: Segment, style: str | None, is_flow: bool) -> str:
    text = join_segment(translation)
    if text.isprintable():
        is_unsafe = _NOT_PLAIN.search(text) or (is_flow and _NOT_PLAIN_IN_FLOW.search(text))
        if not style and not is_unsafe and _is_string(text):
            return text
        if style == "'":
            return "'" + text.replace("'", "''") + "'"
    # YAML's double quotes have JSON's escapes, but need one for more kinds of line break.
    quoted = json.dumps(text, ensure_ascii=False)
    return re.sub("[\x7f-\x9f\u2028\u2029]", lambda sign: f"\\u{ord(sign[0]):04x}", quoted)


def _spell_block(translation: Segment, indent: str, is_folded: bool) -> str:
    """Indent the later lines of a block scalar."""
    text = join_segment(translation)
    if is_folded:  # A line break needs an empty line there, except beside an indented line.
        text = re.sub(r"(?m)^(\S.*+\n++)(?=\S)", "\\1\n", text)
    return re.sub(r"\n(?=.)", f"\n{indent}", text)


def _message(text: str, key: Key, event: yaml.ScalarEvent, is_flow: bool) -> Message | None:
    """Return the message of a scalar that is a value, or None if it is not text."""
    assert event.start_mark and event.end_mark
    anchor = _ANCHOR.match(text, event.start_mark.index)
    start, end = anchor.end() if anchor else 0, event.end_mark.index
    is_symbol = re.fullmatch(r":\w+", event.value)  # of Ruby
    if event.tag or (not event.style and (is_symbol or not _is_string(event.value))):
        return None
    if event.style not in ("|", ">"):
        spell = functools.partial(_spell, style=event.style, is_flow=is_flow)
        return Message(key, start, end, [event.value], spell)
    lines = [line for line in _BLOCK_LINE.finditer(text, start, end) if line[2].strip()]
    if not lines:
        return None
    # The value's first line has blanks if the header states the indentation, as `|2` does.
    value = event.value.lstrip("\n")
    indent = lines[0][1][len(value) - len(value.lstrip(" ")) :]
    spell = functools.partial(_spell_block, indent=indent, is_folded=event.style == ">")
    return Message(key, lines[0].start(1) + len(indent), lines[-1].end(), [value.rstrip()], spell)


def _events(path: PathLike, text: str) -> Iterator[yaml.Event]:
    try:
        yield from yaml.parse(text, yaml.CSafeLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = getattr(error, "problem", None) or "it has a control character"
        raise file_error(path, mark and mark.line + 1, f"this is not valid YAML: {cause}") from None


def _language_field(key: yaml.ScalarEvent) -> LanguageField:
    assert key.start_mark and key.end_mark
    span = key.start_mark.index, key.end_mark.index
    return LanguageField(key.value, *span, lambda code: _spell([code], key.style, is_flow=False))


def _without_identifiers(messages: list[Message]) -> list[Message]:
    """Drop the values that a program looks up: Hugo's `id`, and the `order` of a date in Rails."""
    with_text = {message.key[:-1] for message in messages if message.key[-1] in _TEXT_KEYS}
    return [
        message
        for message in messages
        if not (message.key[-1] in _NOTE_KEYS and message.key[:-1] in with_text)
        and message.key[-3:-1] != ("date", "order")
    ]


def read_yaml(path: PathLike, text: str) -> Resource:
    """Return every string value as a message. A language's code as the only top key is no key."""
    messages = []
    top_keys: list[LanguageField] = []
    parents: list[_Collection] = []
    for event in _events(path, text):
        assert event.start_mark and event.end_mark
        if isinstance(event, yaml.CollectionStartEvent):
            parents.append(
                _Collection(isinstance(event, yaml.MappingStartEvent), bool(event.flow_style))
            )
            if len(parents) > MAX_DEPTH:
                raise file_error(path, event.start_mark.line + 1, TOO_DEEP)
            continue
        if isinstance(event, yaml.CollectionEndEvent):
            parents.pop()
        elif isinstance(event, yaml.ScalarEvent) and parents:
            if parents[-1].awaits_key:
                parents[-1].key = event.value
                if len(parents) == 1:
                    top_keys.append(_language_field(event))
            else:
                key = tuple(each.key if each.is_mapping else each.count for each in parents)
                messages.append(_message(text, key, event, parents[-1].is_flow))
        if parents:
            parents[-1].count += 1
    found = _without_identifiers([message for message in messages if message])
    is_nested = all(len(message.key) > 1 for message in found)
    if len(top_keys) == 1 and is_nested and _names_language(top_keys[0].code):
        return Resource([message._replace(key=message.key[1:]) for message in found], top_keys[0])
    return Resource(found)


def _names_language(key: str) -> bool:
    """Return whether a key is a code such as `en` or `pt-BR`. Longer ones are too often words."""
    return is_code(key) and not key[2:3].isalpha() and code_of(key) is not None
