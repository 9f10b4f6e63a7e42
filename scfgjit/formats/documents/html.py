"""Translates the text of an HTML page, and keeps its markup byte for byte.

Python's `HTMLParser` tells where each tag stands, so the page is cut into parts and joined again
rather than rebuilt from a tree. Each run of text and inline tags goes to the translator as one
*segment*: a list of strings and of tags, which the translator may move but not change.
"""

from __future__ import annotations

import collections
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
    apply_edits,
    has_words,
    join_segment,
    pair_tags,
    separate_links,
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
_BLOCK_TAGS = _name_set(
    "address article aside blockquote dd details div dl dt fieldset figure footer form h1 h2 h3 h4 "
    "h5 h6 header li main menu nav ol p pre section table td th tr ul"
)
# The elements whose end tag may be left out, each with the start tags that then end it.
_ENDED_BY = {
    "p": _BLOCK_TAGS,
    "li": _name_set("li"),
    **dict.fromkeys(["dt", "dd"], _name_set("dt dd")),
    **dict.fromkeys(["td", "th"], _name_set("td th tr tbody tfoot")),
    "tr": _name_set("tr tbody tfoot"),
    **dict.fromkeys(["caption", "thead", "tbody"], _name_set("thead tbody tfoot")),
    "option": _name_set("option optgroup"),
    "optgroup": _name_set("optgroup"),
}
_LIST_TAGS = _name_set("ul ol menu dl table")  # Their items end no item of a list around them.
# Group 1 is the name, and one of the other groups is the value.
_ATTRIBUTE = re.compile(
    r"""(?<![^\s/>="'])([^\s/>="']++)\s*+=\s*+(?:"([^"]*+)"|'([^']*+)'|([^\s>]++))"""
)
_TEXT_ATTRIBUTES = _name_set("alt title placeholder aria-label aria-description aria-placeholder")
# A line break with the blanks around it, which in HTML is only layout.
_SOFT_BREAK = re.compile(r"(?<![ \t])[ \t]*+\n[ \t\n]*+")


class _Part(NamedTuple):
    """A tag, a comment or a run of text. It ends where the next part starts."""

    start: int
    name: str | None  # a tag's name; None for text, and "" for a comment or a declaration
    kind: int = ALONE  # OPENS or CLOSES for a start or end tag
    is_protected: bool = False  # The element stays untranslated, with all that it holds.
    text_attributes: frozenset[str] = frozenset()  # the tag's attributes that are translated
    tag_length: int = 0  # of a start tag, in characters


def _text_attributes(tag: str, values: dict[str, str]) -> frozenset[str]:
    """Return the names of a tag's attributes that a reader sees. `values` has all of them."""
    if tag == "meta":
        name = values.get("name") or values.get("property", "")
        is_text = name.rpartition(":")[2] in ("description", "title")
        return _name_set("content" if is_text else "")
    if tag in ("option", "optgroup", "track"):
        return _TEXT_ATTRIBUTES | {"label"}
    # The value of a submit button with a name is sent to the server, which expects that text.
    input_type = values.get("type") if tag == "input" else None
    if input_type in ("button", "reset") or (input_type == "submit" and "name" not in values):
        return _TEXT_ATTRIBUTES | {"value"}
    # A `<link>`'s title names a style sheet.
    return frozenset() if tag in ("link", "style", "script") else _TEXT_ATTRIBUTES


class _Scanner(HTMLParser):
    """Cuts a page into `parts`."""

    def __init__(self, text: str) -> None:
        super().__init__(convert_charrefs=True)
        # The parser counts lines from 1, so the first entry is unused.
        self._line_starts = [0, 0, *(match.end() for match in re.finditer("\n", text))]
        self.parts: list[_Part] = []
        self.feed(text)
        if self.rawdata.startswith("<"):
            # A tag or comment that never ends hides the rest of the page, as it does in a browser.
            # Some versions of Python would take quadratic time over it.
            self._add(name="")
        else:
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
        tag_length = len(self.get_starttag_text() or "") if text_attributes else 0
        self.parts.append(_Part(start, name, kind, is_protected, text_attributes, tag_length))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._add_tag(tag, ALONE if tag in _VOID_TAGS else OPENS, attrs)

    def handle_startendtag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._add_tag(tag, ALONE, attrs)

    def _add_tag(self, tag: str, kind: int, attrs: list[tuple[str, str | None]]) -> None:
        values = {name: (value or "").lower() for name, value in attrs}
        is_kept = (
            values.get("translate") == "no" or "notranslate" in values.get("class", "").split()
        )
        text_attributes = frozenset() if is_kept else _text_attributes(tag, values)
        self._add(tag, kind, is_kept or tag in UNTRANSLATED_TAGS, text_attributes)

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


class _ProtectedElement:
    """Finds where an element that stays untranslated ends, even if its end tag is left out."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._inner: collections.Counter[str | None] = collections.Counter()  # its open elements
        self.is_closed = False  # by its own end tag

    def contains(self, part: _Part) -> bool:
        """Take the next part of the page, and return whether it belongs to the element."""
        is_inline = self._name in INLINE_TAGS - {"math"}
        if self.is_closed:
            return False
        if part.kind == OPENS:
            is_nested = any(self._inner[name] for name in _LIST_TAGS)
            ending_tags = _BLOCK_TAGS if is_inline else _ENDED_BY.get(self._name, ())
            self._inner[part.name] += 1
            return is_nested or part.name not in ending_tags
        if part.kind == CLOSES and self._inner[part.name]:
            self._inner[part.name] -= 1
        elif part.kind == CLOSES and part.name == self._name:
            self.is_closed = True
        elif part.kind == CLOSES:  # The parent ends.
            return part.name in INLINE_TAGS or not (is_inline or self._name in _ENDED_BY)
        return True


def _merge_protected_elements(parts: list[_Part]) -> list[_Part]:
    """Make one part of each element that stays untranslated, from its start to its end."""
    merged: list[_Part] = []
    protected = None
    for part in parts:
        if protected and protected.contains(part):
            continue
        protected = None
        if part.is_protected and part.kind == OPENS and part.name:
            protected = _ProtectedElement(part.name)
            part = part._replace(kind=ALONE)
        merged.append(part)
    return merged


def _translate_attributes(parts: list[_Part], texts: list[str], translate: Translate) -> list[str]:
    """Return `texts`, the HTML of each part, with attributes such as `alt` translated."""
    attributes = [
        (index, match)
        for index, part in enumerate(parts)
        if part.text_attributes
        for match in _ATTRIBUTE.finditer(texts[index], 0, part.tag_length)
        if match[1].lower() in part.text_attributes
    ]
    values: list[Segment] = [
        [html.unescape("".join(match.groups("")[1:]))] for _, match in attributes
    ]
    translations = translate(values)
    edits = collections.defaultdict(list)  # by the index of their part
    for (index, match), value, translation in zip(attributes, values, translations):
        if translation != value:
            attribute = f'{match[1]}="{html.escape(join_segment(translation))}"'
            edits[index].append((*match.span(), attribute))
    return [apply_edits(text, edits[at]) if at in edits else text for at, text in enumerate(texts)]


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
        tags_and_text = [
            html.unescape(raw) if part.name is None else Tag(part.kind, raw, part.name)
            for part, raw in run
        ]
        segment = pair_tags(separate_links(tags_and_text))
        if is_inline and has_words(segment):
            segments[len(runs)] = segment
        runs.append("".join(raw for _, raw in run))

    # XHTML knows `&nbsp;` only through a DTD, so a page gets it only if it has it already.
    no_break_space = "&nbsp;" if "&nbsp;" in text else "&#160;"

    def escape(words: str) -> str:
        return html.escape(words, quote=False).replace("\xa0", no_break_space)

    translations = with_rewrapping(translate, _SOFT_BREAK)(list(segments.values()))
    for (index, segment), translation in zip(segments.items(), translations):
        if translation != segment:
            runs[index] = join_segment(translation, escape)
    return "".join(runs) if parts else text
