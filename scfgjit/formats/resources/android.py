"""Reads the messages of Android's `strings.xml`: its strings, plurals and arrays.

lxml checks the file, and expat then tells at which byte each element starts and ends. Inside the
XML, Android has escapes of its own, such as `\\'` and `\\n`.
"""

from __future__ import annotations

import collections
import functools
import html
import io
import re
from collections.abc import Iterator
from xml.parsers import expat

from scfgjit.core.errors import file_error, quoted
from scfgjit.formats.documents.segments import (
    ALONE,
    CLOSES,
    OPENS,
    WALL,
    Segment,
    Tag,
    join_segment,
    pair_tags,
)
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.resources.messages import Key, Message, Resource
from scfgjit.formats.xml import name_of, parse

_TAG = r"""<(?:[^<>"']++|"[^"]*+"|'[^']*+')*+>"""
_START_TAG = re.compile(_TAG.encode())
# `<xliff:g>` holds what must not be translated.
_MARKUP = re.compile(
    rf"(<!--.*?-->|<!\[CDATA\[.*?\]\]>|<xliff:g\b[^<>]*+(?<!/)>.*?</xliff:g>|{_TAG})", re.DOTALL
)
_REFERENCE = re.compile(r"(?><!--.*?-->\s*)*+[@?]", re.DOTALL)
_CDATA = re.compile(r"<!\[CDATA\[((?:(?!\]\]>).)*+)\]\]>", re.DOTALL)
_QUOTED = re.compile(r'"((?:[^"\\]|\\.)*+)"', re.DOTALL)
_ESCAPE = re.compile(r'\\u([0-9A-Fa-f]{4})|\\(.)|"', re.DOTALL)
_ESCAPES = str.maketrans({"\\": "\\\\", "'": "\\'", '"': '\\"', "\n": "\\n", "\t": "\\t"})


def _unescape(text: str, keeps_spaces: bool) -> str:
    def character(escape: re.Match[str]) -> str:
        if escape[1]:
            return chr(int(escape[1], 16))
        return {"n": "\n", "t": "\t", None: ""}.get(escape[2], escape[2])  # A bare " shows nothing.

    text = _ESCAPE.sub(character, text if keeps_spaces else re.sub("[ \t\n]+", " ", text))
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _spell(translation: Segment, is_cdata: bool, keeps_spaces: bool) -> str:
    def escape(text: str) -> str:
        text = text.translate(_ESCAPES)
        return text.replace("]]>", "]] >") if is_cdata else html.escape(text, quote=False)

    spelled = join_segment(translation, escape)
    if not keeps_spaces:  # Android drops these spaces unless they are escaped.
        spelled = re.sub(r"^ | $|(?<= ) ", r"\\u0020", spelled)
    return "\\" + spelled if spelled.startswith(("@", "?")) else spelled


def _parts_of(content: str, keeps_spaces: bool) -> Iterator[str | Tag]:
    for index, part in enumerate(_MARKUP.split(content)):
        if index % 2 == 0:  # `split` puts the markup at the odd indices.
            yield _unescape(html.unescape(part), keeps_spaces)
        elif (tag := re.fullmatch(r"<(/?)(\w++)(?:\s[^<]*)?(?<!/)>", part)) is None:
            yield Tag(WALL if part.startswith("<br") else ALONE, part, "")
        else:
            yield Tag(CLOSES if tag[1] else OPENS, part, tag[2])


def _stripped(text: str, start: int, end: int) -> tuple[int, int]:
    """Return a span of the text without the white space at its ends, which Android ignores."""
    content = text[start:end]
    end = start + len(content.rstrip(" \t\n"))
    return min(end, start + len(content) - len(content.lstrip(" \t\n"))), end


def _message(text: str, key: Key, start: int, end: int) -> Message | None:
    """Return the message in an element's content, or None if that refers to another resource."""
    start, end = _stripped(text, start, end)
    if _REFERENCE.match(text, start, end):
        return None
    if cdata := _CDATA.fullmatch(text, start, end):
        start, end = _stripped(text, *cdata.span(1))
    if in_quotes := _QUOTED.fullmatch(text, start, end):
        start, end = in_quotes.span(1)
    content, keeps_spaces = text[start:end], bool(in_quotes)
    parts = [_unescape(content, keeps_spaces)] if cdata else _parts_of(content, keeps_spaces)
    spell = functools.partial(_spell, is_cdata=bool(cdata), keeps_spaces=keeps_spaces)
    return Message(key, start, end, pair_tags([part for part in parts if part]), spell)


def _content_spans(data: bytes) -> list[tuple[Key, int, int]]:
    """Return the key of each string and item that is to be translated, and its content's bytes."""
    spans: list[tuple[Key, int, int]] = []
    open_elements: list[tuple[str, dict[str, str], int]] = []  # with where their content starts
    item_counts: collections.Counter[str] = collections.Counter()  # by the name of their array
    parser = expat.ParserCreate("utf-8")

    def start_element(name: str, attributes: dict[str, str]) -> None:
        tag = _START_TAG.match(data, parser.CurrentByteIndex)
        open_elements.append((name, attributes, tag.end() if tag else len(data)))

    def end_element(tag_name: str) -> None:
        names = [name for name, _, _ in open_elements[1:4]]
        if names in (["string"], ["plurals", "item"], ["string-array", "item"]):
            (_, outer, _), (_, inner, start) = open_elements[1], open_elements[-1]
            name = outer.get("name", "")
            item_counts[name] += 1
            key = name, inner.get("quantity") or item_counts[name]
            if "false" not in (outer.get("translatable"), inner.get("translatable")):
                spans.append((key, start, max(start, parser.CurrentByteIndex)))
        open_elements.pop()

    parser.StartElementHandler, parser.EndElementHandler = start_element, end_element
    parser.Parse(data, True)
    return spans


def read_android(path: PathLike, text: str) -> Resource:
    """Return the strings, and the items of plurals and arrays, unless `translatable` is false."""
    data = text.encode()
    root = parse(path, io.BytesIO(re.sub(rb"^<\?xml[^>\n]*+>", b"", data)))
    if name_of(root) != "resources":
        kinds = "XLIFF and Android's strings"
        cause = f"XML with the root {quoted(name_of(root))} is not supported, only {kinds}"
        raise file_error(path, root.sourceline, cause)
    messages = []
    byte_position = position = 0
    for key, start, end in _content_spans(data):
        position += len(data[byte_position:start].decode())
        length = len(data[start:end].decode())
        messages.append(_message(text, key, position, position + length))
        byte_position = start
    return Resource([message for message in messages if message])
