"""HTML, through Python's own parser: it tells where each part stands, so all else can stay."""

from __future__ import annotations

import html
import itertools
import re
from html.parser import HTMLParser
from typing import NamedTuple

from scfgjit.formats.documents.segments import (
    ALONE,
    CLOSES,
    OPENS,
    Segment,
    Translate,
    has_words,
    paired,
    rewrapping,
    spelled,
)
from scfgjit.formats.io.files import PathLike

CHARSET = re.compile(rb"""<meta[^<>]*charset=["']?([\w.:-]+)""", re.IGNORECASE)


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


INLINE = _names(
    "a abbr acronym b bdi bdo big cite data del dfn em font i img ins mark nobr q s small span "
    "strike strong sub sup time u wbr code kbd samp tt var math"
)
UNTRANSLATED = _names("code kbd samp tt var math script style pre textarea svg xmp listing")
_VOID = _names("area base br col embed hr img input link meta param source track wbr")
_ATTRIBUTE = re.compile(r"""([^\s/>="']++)\s*+=\s*+(?:"([^"]*+)"|'([^']*+)'|([^\s>]++))""")
_TEXT_ATTRIBUTES = _names("alt title placeholder aria-label")
_SOFT_BREAK = re.compile(r"(?<![ \t])[ \t]*+\n[ \t\n]*+")


class _Part(NamedTuple):
    start: int
    name: str | None  # None is text, and "" a comment or a declaration
    kind: int = ALONE
    is_kept: bool = False  # with all that it holds
    has_text: frozenset[str] = frozenset()  # its attributes that are translated


class _Scanner(HTMLParser):
    def __init__(self, text: str) -> None:
        super().__init__(convert_charrefs=True)
        self._rows = [0, 0, *(found.end() for found in re.finditer("\n", text))]
        self.parts: list[_Part] = []
        self.feed(text)
        self.close()

    def _add(self, name: str | None, *more: object) -> None:
        row, column = self.getpos()
        if name is not None or not self.parts or self.parts[-1].name is not None:
            self.parts.append(_Part(self._rows[row] + column, name, *more))  # type: ignore[arg-type]

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._add_tag(tag, ALONE if tag in _VOID else OPENS, attrs)

    def handle_startendtag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._add_tag(tag, ALONE, attrs)

    def _add_tag(self, tag: str, kind: int, attrs: list[tuple[str, str | None]]) -> None:
        values = {name: (value or "").lower() for name, value in attrs}
        is_kept = tag in UNTRANSLATED or values.get("translate") == "no"
        is_kept |= "notranslate" in values.get("class", "").split()
        has_text = _TEXT_ATTRIBUTES
        if tag == "meta" and values.get("name") == "description":
            has_text = _names("content")
        self._add(tag, kind, is_kept, frozenset() if is_kept or tag == "link" else has_text)

    def handle_endtag(self, tag: str) -> None:
        self._add(tag, CLOSES)

    def handle_data(self, data: str) -> None:
        self._add(None)

    def handle_comment(self, data: str) -> None:
        self._add("")

    handle_decl = handle_pi = unknown_decl = handle_comment  # type: ignore[assignment]

    def parse_marked_section(self, i: int, report: bool | int = 1) -> int:
        """Some versions of Python raise on a section that they do not know."""
        return self.parse_bogus_comment(i)


def _with_kept_parts_whole(parts: list[_Part]) -> list[_Part]:
    merged, kept, depth = list[_Part](), None, 0
    for part in parts:
        if kept is None:
            kept, depth = (part.name, 1) if part.is_kept and part.kind == OPENS else (None, 0)
            merged.append(part._replace(kind=ALONE) if kept else part)
        elif part.name == kept:
            depth += (part.kind == OPENS) - (part.kind == CLOSES)
            kept = kept if depth else None
        elif kept in INLINE and kept != "math" and part.name in ("p", "li", "td", "div"):
            kept = None  # it was never closed
            merged.append(part)
    return merged


def _with_attributes(parts: list[_Part], texts: list[str], translate: Translate) -> list[str]:
    found = [
        (at, own)
        for at, part in enumerate(parts)
        for own in (_ATTRIBUTE.finditer(texts[at]) if part.has_text else ())
        if own[1].lower() in part.has_text
    ]
    values: list[Segment] = [[html.unescape("".join(own.groups("")[1:]))] for _, own in found]
    texts = list(texts)
    for (at, own), old, new in reversed(list(zip(found, values, translate(values)))):
        if new != old:
            written = f'{own[1]}="{html.escape(spelled(new))}"'
            texts[at] = texts[at][: own.start()] + written + texts[at][own.end() :]
    return texts


def escaped(text: str) -> str:
    return html.escape(text, quote=False).replace("\xa0", "&nbsp;")


def translate_html(path: PathLike, text: str, translate: Translate) -> str:
    parts = _with_kept_parts_whole(_Scanner(text).parts)
    borders = [0, *(part.start for part in parts[1:]), len(text)]
    texts = _with_attributes(parts, [text[a:b] for a, b in itertools.pairwise(borders)], translate)
    runs: list[str] = []
    segments: dict[int, Segment] = {}
    # What the parser drops, such as a tag that is cut off, stays with the part before it.
    for is_inline, own in itertools.groupby(
        zip(parts, texts), lambda p: p[0].name in (None, *INLINE)
    ):
        run = list(own)
        segment = paired(
            [html.unescape(raw) if p.name is None else (p.kind, raw, p.name) for p, raw in run]
        )
        if is_inline and has_words(segment):
            segments[len(runs)] = segment
        runs.append("".join(raw for _, raw in run))
    results = rewrapping(translate, _SOFT_BREAK)(list(segments.values()))
    for (at, old), new in zip(segments.items(), results):
        runs[at] = runs[at] if new == old else spelled(new, escaped)
    return "".join(runs) if parts else text
