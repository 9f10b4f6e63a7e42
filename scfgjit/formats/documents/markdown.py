"""Translates the text of a Markdown file: CommonMark with tables and strikethrough.

markdown-it-py parses the file, and the translations are spliced into the original text. The library
does not say where inline markup stands, so its rules are wrapped to record that. The content of a
paragraph, heading or cell is a *passage*. It is translated as one *segment*: a list of strings and
of *codes*, the pieces of inline markup that the translator may move but not change. A translation
is written only if it parses to the same markup as its source.
"""

from __future__ import annotations

import collections
import functools
import html
import itertools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from markdown_it import MarkdownIt
from markdown_it.rules_inline import StateInline
from markdown_it.token import Token

from scfgjit.formats.documents.html import INLINE_TAGS, UNTRANSLATED_TAGS, translate_html
from scfgjit.formats.documents.segments import (
    ALONE,
    CLOSES,
    OPENS,
    Code,
    Segment,
    Tag,
    Translate,
    apply_edits,
    has_words,
    join_segment,
    pair_tags,
    with_rewrapping,
)
from scfgjit.formats.io.files import PathLike

_FRONT_MATTER = re.compile(r"(---|\+\+\+)[ \t]*\n.*?\n(\1|\.\.\.)[ \t]*(\n|$)", re.DOTALL)
# The text that one of these parser rules matches is not translated, and becomes a single code.
_OPAQUE_RULES = ("backticks", "autolink", "html_inline", "escape", "entity", "image")
_SOFT_BREAK = re.compile(r"(?<![ \t])[ \t]?\n[ \t>]*+")
_HARD_BREAK = re.compile(r"(?<! )  ++\n[ \t>]*+|\\\n[ \t>]*+")
# A checkbox, an alert's type or a footnote's name: `[x]`, `[!NOTE]` or `[^1]:`.
_LEADING_LABEL = re.compile(r"\[(?:[ xX]|![A-Z]+|\^[^\]\s]+)\]:?(?:\s|$)[ \t>]*")
_TRAILING_ATTRIBUTES = re.compile(r"\s*\{[#:.][^{}]*\}$")  # such as a heading's `{#id}`
_MARKUP_CHARACTER = re.compile(r"[\\`*\[\]<~]|(?<!\w)_|_(?!\w)|&(?=#?\w+;)")
# Group 2 is a sign that, at the start of a line, would turn it into a list, a heading or a quote.
_BLOCK_START = re.compile(r"^(\d*)((?<=\d)[.)](?=\s|$)|(?<!\d)(?:[-+#=]+(?=\s|$)|>))")


class _Span(NamedTuple):
    """A piece of inline markup in a passage's text."""

    start: int
    end: int
    kind: int  # ALONE, OPENS or CLOSES
    name: str  # the parser rule's name, or an HTML tag's name such as `em`; "" for a hard break
    markup: str  # what is written for it in the translation


class _Passage(NamedTuple):
    """Where the content of a paragraph, a heading or a table's cell stands in the file."""

    start: int
    end: int
    is_cell: bool


def _with_recording(name: str, rule: Any) -> Any:
    """Wrap an inline rule of the parser so that it adds what it matches to `env["spans"]`."""

    def recording_rule(state: StateInline, silent: bool) -> bool:
        start = state.pos
        token_count = len(state.tokens)
        if not rule(state, silent):
            return False
        # A silent call only looks ahead, and an image's description is parsed as another text.
        if silent or state.src is not state.env.get("text"):
            return True
        spans = state.env["spans"]
        text = state.src
        if name == "link":
            label_end = state.md.helpers.parseLinkLabel(state, start, True)
            closing = text[label_end : state.pos]
            # In `[text]` and `[text][]` the text is also the reference's name. The text will be
            # translated, so the name must be written out.
            if closing in ("]", "][]"):
                closing = f"][{text[start + 1 : label_end]}]"
            spans.append(_Span(start, start + 1, OPENS, name, "["))
            spans.append(_Span(label_end, state.pos, CLOSES, name, closing))
        elif name not in _OPAQUE_RULES:
            # Whether `*`, `_` or `~~` pair up is known only later, so store each one's position.
            delimiters = [
                token
                for token in state.tokens[token_count:]
                if not token.content.strip(text[start])
            ]
            width = 2 if name == "strikethrough" else 1
            for number_from_end, token in enumerate(reversed(delimiters), 1):
                token.meta["start"] = state.pos - number_from_end * width
        elif len(state.tokens) > token_count:
            spans.append(_Span(start, state.pos, ALONE, name, text[start : state.pos]))
        return True

    return recording_rule


@functools.cache
def _parser() -> MarkdownIt:
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    ruler = parser.inline.ruler
    for name, rule in zip(ruler.get_active_rules(), ruler.getRules("")):
        if name in (*_OPAQUE_RULES, "link", "emphasis", "strikethrough"):
            ruler.at(name, _with_recording(name, rule))
    return parser


def _parse_inline(text: str, references: Any) -> tuple[list[Token], list[_Span]]:
    """Return a passage's tokens and its markup. `references` are the file's link definitions."""
    parser = _parser()
    tokens: list[Token] = []
    spans: list[_Span] = []
    env = {"references": references, "text": text, "spans": spans}
    parser.inline.parse(text, parser, env, tokens)
    for token in tokens:
        if "start" in token.meta and token.nesting:
            start = token.meta["start"]
            if token.type == "strong_open":  # This token has the position of the second `*`.
                start -= 1
            kind = OPENS if token.nesting > 0 else CLOSES
            spans.append(_Span(start, start + len(token.markup), kind, token.tag, token.markup))
    return tokens, sorted(spans)


def _count_markup(text: str, references: Any) -> collections.Counter[str]:
    """Count a passage's inline markup by its type."""
    tokens, _ = _parse_inline(text, references)
    return collections.Counter(
        token.type for token in tokens if token.type not in ("text", "text_special", "softbreak")
    )


def _resolve_html(text: str, span: _Span) -> _Span:
    """Give an inline HTML tag its name and kind. An element such as `<code>` becomes one span."""
    tag = re.match(r"<(/?)(\w+)", span.markup)
    if not tag:
        return span
    name = tag[2].lower()
    if name in UNTRANSLATED_TAGS and (closing := text.find(f"</{tag[2]}>", span.end)) >= 0:
        end = closing + len(f"</{name}>")
        return _Span(span.start, end, ALONE, name, text[span.start : end])
    if name in INLINE_TAGS:
        return span._replace(kind=CLOSES if tag[1] else OPENS, name=name)
    return span._replace(name=name)


def _segment_of(text: str, references: Any) -> Segment:
    """Cut a passage into text and codes."""
    _, spans = _parse_inline(text, references)
    spans += [_Span(*match.span(), ALONE, "", match[0]) for match in _HARD_BREAK.finditer(text)]
    parts: list[str | Tag] = []
    words = ""  # the text since the last tag
    position = 0
    for span in sorted(spans, key=lambda span: (span.start, -span.end)):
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
    return pair_tags([part for part in parts if part])


def _find_passages(text: str, tokens: list[Token], line_starts: list[int]) -> Iterator[_Passage]:
    """Yield the file's passages, by searching for each one's content on the parser's lines."""
    position = 0
    for parent, token in itertools.pairwise(tokens):
        if not (token.type == "inline" and token.map and token.content):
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
    env: dict[str, Any] = {}
    tokens = _parser().parse(body, env)
    references = env.get("references", {})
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
