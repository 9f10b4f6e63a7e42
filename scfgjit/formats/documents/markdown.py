"""Markdown, as markdown-it-py reads it: CommonMark with tables and strikethrough.

The library does not say where inline markup stands, so its rules are wrapped to note that.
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

from scfgjit.formats.documents.html import INLINE, UNTRANSLATED, translate_html
from scfgjit.formats.documents.segments import (
    ALONE,
    CLOSES,
    OPENS,
    Code,
    Segment,
    Translate,
    has_words,
    paired,
    rewrapping,
    spelled,
    spliced,
)
from scfgjit.formats.io.files import PathLike

_FRONT_MATTER = re.compile(r"(---|\+\+\+)[ \t]*\n.*?\n(\1|\.\.\.)[ \t]*(\n|$)", re.DOTALL)
_WHOLE = ("backticks", "autolink", "html_inline", "escape", "entity", "image")
_SOFT_BREAK = re.compile(r"(?<![ \t])[ \t]?\n[ \t>]*+")
_HARD_BREAK = re.compile(r"(?<! )  ++\n[ \t>]*+|\\\n[ \t>]*+")
# A box to tick, a note's kind, or a footnote's name.
_LABEL = re.compile(r"\[(?:[ xX]|![A-Z]+|\^[^\]\s]+)\]:?(?:\s|$)[ \t>]*")
_ATTRIBUTES = re.compile(r"\s*\{[#:.][^{}]*\}$")
_SPECIAL = re.compile(r"[\\`*\[\]<~]|(?<!\w)_|_(?!\w)|&(?=#?\w+;)")
_BLOCK_START = re.compile(r"^(\d*)((?<=\d)[.)](?=\s|$)|(?<!\d)(?:[-+#=]+(?=\s|$)|>))")

_Span = tuple[int, int, int, str, str]  # start, end, kind, name, and what is written for it


def _noting(name: str, rule: Any) -> Any:
    def noted(state: StateInline, silent: bool) -> bool:
        start, count = state.pos, len(state.tokens)
        if not rule(state, silent):
            return False
        if silent or state.src is not state.env.get("text"):
            return True
        spans, text = state.env["spans"], state.src
        if name == "link":
            end = state.md.helpers.parseLinkLabel(state, start, True)
            closing = text[end : state.pos]
            if closing in ("]", "][]"):  # the text was its label too
                closing = f"][{text[start + 1 : end]}]"
            spans += [(start, start + 1, OPENS, name, "["), (end, state.pos, CLOSES, name, closing)]
        elif name not in _WHOLE:  # whether these pair up is known only later
            marks = [own for own in state.tokens[count:] if not own.content.strip(text[start])]
            width = 1 + (name == "strikethrough")
            for back, token in enumerate(reversed(marks), 1):
                token.meta["at"] = state.pos - back * width
        elif len(state.tokens) > count:
            spans.append((start, state.pos, ALONE, name, text[start : state.pos]))
        return True

    return noted


@functools.cache
def _parser() -> MarkdownIt:
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    ruler = parser.inline.ruler
    for name, rule in zip(ruler.get_active_rules(), ruler.getRules("")):
        if name in (*_WHOLE, "link", "emphasis", "strikethrough"):
            ruler.at(name, _noting(name, rule))
    return parser


def _inline(text: str, references: Any) -> tuple[list[Token], list[_Span]]:
    parser, tokens, spans = _parser(), list[Token](), list[_Span]()
    parser.inline.parse(
        text, parser, {"references": references, "text": text, "spans": spans}, tokens
    )
    for token in tokens:
        if "at" in token.meta and token.nesting:
            start = token.meta["at"] - (token.type == "strong_open")
            kind = OPENS if token.nesting > 0 else CLOSES
            spans.append((start, start + len(token.markup), kind, token.tag, token.markup))
    return tokens, sorted(spans)


def _structure(text: str, references: Any) -> collections.Counter[str]:
    kinds = (own.type for own in _inline(text, references)[0])
    return collections.Counter(
        own for own in kinds if own not in ("text", "text_special", "softbreak")
    )


def _segment(text: str, references: Any) -> Segment:
    spans = _inline(text, references)[1]
    spans += [(*own.span(), ALONE, "", own[0]) for own in _HARD_BREAK.finditer(text)]
    parts: list[str | tuple[int, Any, str]] = [""]
    done = 0
    for start, end, kind, name, written in sorted(spans, key=lambda own: (own[0], -own[1])):
        if start < done:
            continue
        parts.append(text[done:start])
        done = end
        if name == "html_inline" and (tag := re.match(r"<(/?)(\w+)", written)):
            name, is_paired = tag[2].lower(), tag[2].lower() in INLINE
            kind = (CLOSES if tag[1] else OPENS) if is_paired else ALONE
            if name in UNTRANSLATED and (closing := text.find(f"</{tag[2]}>", end)) >= 0:
                done = closing + len(name) + 3
                kind, written = ALONE, text[start:done]
        if name == "entity" and (letter := html.unescape(written)).isalpha():
            parts.append(letter)
        else:
            parts.append((kind, written, name))
    parts.append(text[done:])
    runs = itertools.groupby(filter(None, parts), lambda part: isinstance(part, str))
    return paired([own for is_text, run in runs for own in (["".join(run)] if is_text else run)])  # type: ignore[arg-type]


class _Place(NamedTuple):
    start: int
    end: int
    is_cell: bool


def _places(text: str, tokens: list[Token], rows: list[int]) -> Iterator[_Place]:
    done = 0
    for before, token in itertools.pairwise(tokens):
        if token.type == "inline" and token.map and token.content:
            is_cell = before.tag in ("td", "th")
            lines = (token.content.replace("|", "\\|") if is_cell else token.content).split("\n")
            found = []
            for row, line in enumerate(lines, token.map[0]):
                own = line.lstrip()
                at = (text.find if is_cell else text.rfind)(
                    own, max(rows[row], done), rows[row + 1]
                )
                found.append(at)
            if min(found) >= 0:
                done = found[-1] + len(own)
                start, content = found[0], text[found[0] : done]
                label, tail = _LABEL.match(content), _ATTRIBUTES.search(content)
                end = start + tail.start() if tail else done
                yield _Place(min(start + (label.end() if label else 0), end), end, is_cell)


def _spellings(segment: Segment, is_cell: bool) -> Iterator[str]:
    """Escapes only if they are needed, since they would change a bare URL."""
    for escape in (str, functools.partial(_SPECIAL.sub, r"\\\g<0>")):
        text = spelled(segment, escape)
        yield re.sub(r"(?<!\\)\|", r"\\|", text) if is_cell else _BLOCK_START.sub(r"\1\\\2", text)


def _runs_of_text(segment: Segment) -> list[Segment]:
    return [[part] for part in segment if isinstance(part, str)]


def translate_markdown(path: PathLike, text: str, translate: Translate) -> str:
    front = found[0] if (found := _FRONT_MATTER.match(text)) else ""
    text, env = text[len(front) :], dict[str, Any]()
    tokens, references = _parser().parse(text, env), env.get("references", {})
    rows = [0, *(own.end() for own in re.finditer("\n|\r", text)), len(text)]
    edits = []
    for token in tokens:
        if token.type == "html_block" and token.map and token.level == 0:
            start, end = (rows[row] for row in token.map)
            edits.append((start, end, translate_html(path, text[start:end], translate)))
    places = list(_places(text, tokens, rows))
    segments = [_segment(text[own.start : own.end], references) for own in places]
    whole = rewrapping(translate, _SOFT_BREAK)
    for place, old, new in zip(places, segments, whole(segments)):
        if new == old or not has_words(old):
            continue
        wanted = _structure(text[place.start : place.end], references)

        def tries(old: Segment = old, new: Segment = new) -> Iterator[Segment]:
            yield new
            runs = iter(whole(_runs_of_text(old)))  # where emphasis would no longer count as such
            yield [part if isinstance(part, Code) else spelled(next(runs)) for part in old]

        written = (own for one in tries() for own in _spellings(one, place.is_cell))
        if fitting := next((own for own in written if _structure(own, references) == wanted), None):
            edits.append((place.start, place.end, fitting))
    return front + spliced(text, edits)
