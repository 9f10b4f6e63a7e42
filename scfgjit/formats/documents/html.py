"""Translates the text of an HTML page, and keeps its markup byte for byte.

Python's `HTMLParser` tells where each tag stands, so the page is cut into parts and joined again
rather than rebuilt from a tree. Each run of text and inline tags goes to the translator as one
*segment*: a list of strings and of tags, which the translator may move but not change.
"""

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
    Tag,
    Translate,
    has_words,
    join_segment,
    pair_tags,
    with_rewrapping,
)
from scfgjit.formats.io.files import PathLike

# Group 1 is the encoding that a page declares.
CHARSET = re.compile(rb"""<meta[^<>]*charset=["']?([\w.:-]+)""", re.IGNORECASE)


def _name_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# These elements stand within a sentence. Any other tag ends a segment.
INLINE_TAGS = _name_set(
    "a abbr acronym b bdi bdo big cite data del dfn em font i img ins mark nobr q s small span "
    "strike strong sub sup time u wbr code kbd samp tt var math"
)
UNTRANSLATED_TAGS = _name_set("code kbd samp tt var math script style pre textarea svg xmp listing")
# These elements have no end tag.
_VOID_TAGS = _name_set("area base br col embed hr img input link meta param source track wbr")
# Group 1 is the name, and one of the other groups is the value.
_ATTRIBUTE = re.compile(r"""([^\s/>="']++)\s*+=\s*+(?:"([^"]*+)"|'([^']*+)'|([^\s>]++))""")
_TEXT_ATTRIBUTES = _name_set("alt title placeholder aria-label")
# A line break with the blanks around it, which in HTML is only layout.
_SOFT_BREAK = re.compile(r"(?<![ \t])[ \t]*+\n[ \t\n]*+")


class _Part(NamedTuple):
    """A tag, a comment or a run of text. It ends where the next part starts."""

    start: int
    name: str | None  # a tag's name; None for text, and "" for a comment or a declaration
    kind: int = ALONE  # OPENS or CLOSES for a start or end tag
    is_protected: bool = False  # The element stays untranslated, with all that it holds.
    text_attributes: frozenset[str] = frozenset()  # the tag's attributes that are translated


class _Scanner(HTMLParser):
    """Cuts a page into `parts`."""

    def __init__(self, text: str) -> None:
        super().__init__(convert_charrefs=True)
        # The parser counts lines from 1, so the first entry is unused.
        self._line_starts = [0, 0, *(match.end() for match in re.finditer("\n", text))]
        self.parts: list[_Part] = []
        self.feed(text)
        self.close()

    def _add(
        self,
        name: str | None,
        kind: int = ALONE,
        is_protected: bool = False,
        text_attributes: frozenset[str] = frozenset(),
    ) -> None:
        """Start a part at the parser's position. Text that follows text extends that part."""
        if name is None and self.parts and self.parts[-1].name is None:
            return
        line, column = self.getpos()
        start = self._line_starts[line] + column
        self.parts.append(_Part(start, name, kind, is_protected, text_attributes))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._add_tag(tag, ALONE if tag in _VOID_TAGS else OPENS, attrs)

    def handle_startendtag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._add_tag(tag, ALONE, attrs)

    def _add_tag(self, tag: str, kind: int, attrs: list[tuple[str, str | None]]) -> None:
        values = {name: (value or "").lower() for name, value in attrs}
        is_protected = tag in UNTRANSLATED_TAGS or values.get("translate") == "no"
        is_protected |= "notranslate" in values.get("class", "").split()
        text_attributes = _TEXT_ATTRIBUTES
        if tag == "meta" and values.get("name") == "description":
            text_attributes = _name_set("content")
        if is_protected or tag == "link":  # A `<link>`'s title names a style sheet.
            text_attributes = frozenset()
        self._add(tag, kind, is_protected, text_attributes)

    def handle_endtag(self, tag: str) -> None:
        self._add(tag, CLOSES)

    def handle_data(self, data: str) -> None:
        self._add(name=None)

    def handle_comment(self, data: str) -> None:
        self._add(name="")

    handle_decl = handle_pi = unknown_decl = handle_comment  # type: ignore[assignment]

    def parse_marked_section(self, i: int, report: bool | int = 1) -> int:
        """Read `<![...]>` as a comment. Some versions of Python raise on an unknown section."""
        return self.parse_bogus_comment(i)


def _merge_protected_elements(parts: list[_Part]) -> list[_Part]:
    """Make one part of each element that stays untranslated, from its start tag to its end tag."""
    merged: list[_Part] = []
    protected_name = None  # the tag name of the protected element that is open, if any
    depth = 0  # how many elements of that name are open
    for part in parts:
        if protected_name is None:
            if part.is_protected and part.kind == OPENS:
                protected_name = part.name
                depth = 1
                part = part._replace(kind=ALONE)
            merged.append(part)
        elif part.name == protected_name:
            if part.kind == OPENS:
                depth += 1
            elif part.kind == CLOSES:
                depth -= 1
            if depth == 0:
                protected_name = None
        elif part.name in ("p", "li", "td", "div") and protected_name in INLINE_TAGS - {"math"}:
            protected_name = None  # The inline element was never closed, so it ends with its block.
            merged.append(part)
    return merged


def _translate_attributes(parts: list[_Part], texts: list[str], translate: Translate) -> list[str]:
    """Return `texts`, the HTML of each part, with attributes such as `alt` translated."""
    attributes = [
        (index, match)
        for index, part in enumerate(parts)
        if part.text_attributes
        for match in _ATTRIBUTE.finditer(texts[index])
        if match[1].lower() in part.text_attributes
    ]
    values: list[Segment] = [
        [html.unescape("".join(match.groups("")[1:]))] for _, match in attributes
    ]
    translations = translate(values)
    texts = list(texts)
    # Working from the end keeps the positions of a tag's earlier attributes valid.
    for (index, match), value, translation in reversed(list(zip(attributes, values, translations))):
        if translation != value:
            attribute = f'{match[1]}="{html.escape(join_segment(translation))}"'
            texts[index] = texts[index][: match.start()] + attribute + texts[index][match.end() :]
    return texts


def _escape(text: str) -> str:
    return html.escape(text, quote=False).replace("\xa0", "&nbsp;")


def _is_inline(part: _Part) -> bool:
    return part.name is None or part.name in INLINE_TAGS


def translate_html(path: PathLike, text: str, translate: Translate) -> str:
    """Return the page with its text, and the attributes that hold text, translated."""
    parts = _merge_protected_elements(_Scanner(text).parts)
    # What the parser drops, such as a tag that is cut off, stays with the part before it.
    borders = [0, *(part.start for part in parts[1:]), len(text)]
    texts = [text[start:end] for start, end in itertools.pairwise(borders)]
    texts = _translate_attributes(parts, texts, translate)

    runs: list[str] = []  # the page's HTML, in runs that are either all inline or not at all
    segments: dict[int, Segment] = {}  # by the index of their run
    for is_inline, group in itertools.groupby(zip(parts, texts), lambda pair: _is_inline(pair[0])):
        run = list(group)
        segment = pair_tags(
            [
                html.unescape(raw) if part.name is None else Tag(part.kind, raw, part.name)
                for part, raw in run
            ]
        )
        if is_inline and has_words(segment):
            segments[len(runs)] = segment
        runs.append("".join(raw for _, raw in run))

    translations = with_rewrapping(translate, _SOFT_BREAK)(list(segments.values()))
    for (index, segment), translation in zip(segments.items(), translations):
        if translation != segment:
            runs[index] = join_segment(translation, _escape)
    return "".join(runs) if parts else text
