"""Translates the text of a Markdown file, and splices the translations into the original.

`markdown_parser.py` parses the file. The content of a paragraph, heading or cell is a *passage*. It
is translated as one *segment*: a list of strings and of *codes*, the pieces of inline markup that
the translator may not change. A translation is written only if it parses to the same markup as its
source.
"""

from __future__ import annotations

import collections
import functools
import html
import itertools
import logging
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from markdown_it.token import Token

from scfgjit.core.errors import file_error
from scfgjit.formats.documents.html import INLINE_TAGS, UNTRANSLATED_TAGS, translate_html
from scfgjit.formats.documents.markdown_parser import MAX_NESTING, Span, parse_blocks, parse_inline
from scfgjit.formats.documents.segments import (
    ALONE,
    CLOSES,
    OPENS,
    WALL,
    Code,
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

_FRONT_MATTER = re.compile(r"(---|\+\+\+)[ \t]*\n.*?\n(\1|\.\.\.)[ \t]*(\n|$)", re.DOTALL)
_SOFT_BREAK = re.compile(r"(?<![ \t])[ \t]?\n[ \t>]*+")
# A line break that shows, or one beside a template's tag or before a label such as `**Date:**`.
# The lines that open and close a block of MkDocs, `/// note` and `///`, count as part of one.
_HARD_BREAK = re.compile(
    r"(?:^|\n)[ \t]*+///[^\n]*+\n?|"
    r"(?:(?<! )  ++\n|\\\n|(?<=[%>}]\})\n|\n(?=\{[%{:]|\*\*[^*\n]{1,40}(?::\*\*|\*\*:)))[ \t>]*+"
)
# A paragraph that is a site's syntax: a tab, a table of contents, a snippet, an abbreviation, a
# formula, or JavaScript.
_DIRECTIVE = re.compile(
    r'===[+!]? "|\[TOC\]|--8<--|\*\[[^\]\n]{1,40}\]:|\\\[\s'
    r"""|import .{1,200} from ['"]|export (?:const|default|function) """
)
# Group 1 or 2 is the title of `:::tip[Title]` or `::: tip Title`.
_CONTAINER_TITLE = re.compile(r"[ \t>]*+:::++ *+\w++(?:\[([^\[\]\n]++)\]| ++([^\W\da-z][^\n]*+))")
_MAX_CODE_LENGTH = 5000  # of an inline element such as `<code>`, in characters
# A checkbox or an alert's type: `[x]` or `[!NOTE]`.
_LEADING_LABEL = re.compile(r"\[(?:[ xX]|![A-Za-z]++)\][+-]?(?:\s|$)[ \t>]*")
_TRAILING_ATTRIBUTES = re.compile(
    r"(?<!\s)\s*+\{ ?(?:[#:.]|/\*)[^{}]*+\}$"
)  # such as a heading's `{#id}`
_MARKUP_CHARACTER = re.compile(r"[\\`*\[\]<~$]|(?<!\w)_|_(?!\w)|&(?=#?\w+;)")
# Group 2 is a sign that, at the start of a line, would turn it into a list, a heading or a quote.
_BLOCK_START = re.compile(r"^(\d*+)((?<=\d)[.)](?=\s|$)|(?<!\d)(?:[-+#=:]++(?=\s|$)|>))")


class _Passage(NamedTuple):
    """Where the content of a paragraph, a heading or a table's cell stands in the file."""

    start: int
    end: int
    is_cell: bool


def _count_markup(text: str, references: Any) -> collections.Counter[str]:
    """Count a passage's inline markup by its type."""
    tokens, _ = parse_inline(text, references)
    return collections.Counter(
        token.type for token in tokens if token.type not in ("text", "text_special", "softbreak")
    )


def _resolve_html(text: str, span: Span) -> Span:
    """Give an inline HTML tag its name and kind. An element such as `<code>` becomes one span."""
    tag = re.match(r"<(/?)(\w+)", span.markup)
    if not tag:
        return span
    name = tag[2].lower()
    closing = -1
    if name in UNTRANSLATED_TAGS and not tag[1]:
        closing = text.find(f"</{tag[2]}>", span.end, span.end + _MAX_CODE_LENGTH)
    if closing >= 0:
        end = closing + len(f"</{name}>")
        return Span(span.start, end, ALONE, name, text[span.start : end])
    if name in INLINE_TAGS - {"img", "wbr"}:
        return span._replace(kind=CLOSES if tag[1] else OPENS, name=name)
    return span._replace(kind=WALL if name in ("br", "p", "div", "li") else ALONE, name=name)


def _segment_of(text: str, references: Any) -> Segment:
    """Cut a passage into text and codes."""
    _, spans = parse_inline(text, references)
    spans += [Span(*match.span(), WALL, "", match[0]) for match in _HARD_BREAK.finditer(text)]
    parts: list[str | Tag] = []
    words = ""  # the text since the last tag
    position = 0
    for span in sorted(spans, key=lambda span: (span.start, span.kind != WALL, -span.end)):
        if span.start < position:  # It lies inside the span before it.
            continue
        if span.name == "html_inline":
            span = _resolve_html(text, span)
        words += text[position : span.start]
        position = span.end
        if span.name == "entity" and (letter := html.unescape(span.markup)).isalpha():
            words += letter  # An entity such as `&auml;` is part of a word.
        else:
            parts += [words, Tag(span.kind, span.markup, span.name)]
            words = ""
    parts.append(words + text[position:])
    return pair_tags(separate_links([part for part in parts if part]))


def _find_passages(text: str, tokens: list[Token], line_starts: list[int]) -> Iterator[_Passage]:
    """Yield the file's passages, by searching for each one's content on the parser's lines."""
    position = 0
    for parent, token in itertools.pairwise(tokens):
        if parent.type == "container_any_open" and parent.map:
            title = _CONTAINER_TITLE.match(text, line_starts[parent.map[0]])
            if title and title.lastindex:
                yield _Passage(*title.span(title.lastindex), is_cell=False)
        if not (token.type == "inline" and token.map and token.content):
            continue
        if parent.type == "admonition_title_open":
            # Without a title in quotes, the plugin makes one of the admonition's type.
            line_start, line_end = line_starts[token.map[0] : token.map[0] + 2]
            if (quote := text.find(f'"{token.content}"', line_start, line_end)) >= 0:
                yield _Passage(quote + 1, quote + 1 + len(token.content), is_cell=False)
            continue
        if _DIRECTIVE.match(token.content):
            continue
        is_cell = parent.tag in ("td", "th")
        content = token.content.replace("|", "\\|") if is_cell else token.content
        lines = [line.lstrip() for line in content.split("\n")]
        # A cell is the next match in its row. Other content is sought from the right, since list
        # or quote markers stand before it.
        find = text.find if is_cell else text.rfind
        starts = [
            find(line, max(line_starts[row], position), line_starts[row + 1])
            for row, line in enumerate(lines, token.map[0])
        ]
        if min(starts) < 0:
            continue
        start = starts[0]
        end = position = starts[-1] + len(lines[-1])
        source = text[start:end]
        if attributes := _TRAILING_ATTRIBUTES.search(source):
            end = start + attributes.start()
        if label := _LEADING_LABEL.match(source):
            start = min(start + label.end(), end)
        yield _Passage(start, end, is_cell)


def _markdown_forms(segment: Segment, is_cell: bool) -> Iterator[str]:
    """Yield the segment as Markdown twice: as it is, and with its text's markup signs escaped.

    The first form is preferred, since escapes would change a bare URL. In both forms a cell's `|`
    is escaped, and outside cells so is a first sign that would start a list, heading or quote.
    """
    for escape in (str, functools.partial(_MARKUP_CHARACTER.sub, r"\\\g<0>")):
        text = join_segment(segment, escape)
        yield re.sub(r"(?<!\\)\|", r"\\|", text) if is_cell else _BLOCK_START.sub(r"\1\\\2", text)


def _candidates(
    source: Segment, translation: Segment, is_cell: bool, translate: Translate
) -> Iterator[str]:
    """Yield ways to write a passage's translation, the best first."""
    yield from _markdown_forms(translation, is_cell)
    # Emphasis that has moved may not parse as such. The last resort leaves the codes where they
    # are, and translates each run of text between them by itself.
    runs = iter(translate([[part] for part in source if isinstance(part, str)]))
    run_by_run = [part if isinstance(part, Code) else join_segment(next(runs)) for part in source]
    yield from _markdown_forms(run_by_run, is_cell)


def translate_markdown(path: PathLike, text: str, translate: Translate) -> str:
    """Return the file with its text translated. Code, images and front matter stay as they are."""
    front_matter = match[0] if (match := _FRONT_MATTER.match(text)) else ""
    body = text[len(front_matter) :]
    tokens, references = parse_blocks(body)
    innermost = (token for token in tokens if token.level >= MAX_NESTING - 1)
    too_deep = next(
        (token.map for token in innermost if token.nesting > 0 and token.tag != "p"), None
    )
    if too_deep:
        line = front_matter.count("\n") + too_deep[0] + 1
        cause = (
            f"text that is nested more than {MAX_NESTING // 2 - 1} levels deep stays untranslated"
        )
        logging.getLogger("scfgjit").warning(file_error(path, line, cause))
    line_starts = [0, *(line_end.end() for line_end in re.finditer("\n|\r", body)), len(body)]

    edits = []
    for token in tokens:
        if token.type == "html_block" and token.map and token.level == 0:
            start, end = (line_starts[row] for row in token.map)
            edits.append((start, end, translate_html(path, body[start:end], translate)))

    passages = list(_find_passages(body, tokens, line_starts))
    segments = [_segment_of(body[passage.start : passage.end], references) for passage in passages]
    translate_wrapped = with_rewrapping(translate, _SOFT_BREAK)
    for passage, source, translation in zip(passages, segments, translate_wrapped(segments)):
        if translation == source or not has_words(source):
            continue
        source_markup = _count_markup(body[passage.start : passage.end], references)
        for candidate in _candidates(source, translation, passage.is_cell, translate_wrapped):
            if _count_markup(candidate, references) == source_markup:
                if candidate:
                    edits.append((passage.start, passage.end, candidate))
                break
    return front_matter + apply_edits(body, edits)
