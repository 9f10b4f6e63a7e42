"""Sets up markdown-it for Markdown as sites use it, and makes it say where inline markup stands.

The syntax is CommonMark with tables, strikethrough, footnotes, formulas, containers, admonitions,
definition lists, emoji codes, wiki links, attributes and MkDocs' inline marks.
The library gives no positions inside a paragraph, so
its inline rules are wrapped to record them.
"""

from __future__ import annotations

import functools
import re
from typing import Any, NamedTuple

from markdown_it import MarkdownIt
from markdown_it.rules_inline import StateInline
from markdown_it.token import Token
from mdit_py_plugins.admon import admon_plugin
from mdit_py_plugins.amsmath import amsmath_plugin
from mdit_py_plugins.container import container_plugin
from mdit_py_plugins.deflist import deflist_plugin
from mdit_py_plugins.dollarmath import dollarmath_plugin
from mdit_py_plugins.footnote import footnote_plugin

from scfgjit.formats.documents.segments import ALONE, CLINGS, CLOSES, LINK, OPENS

MAX_NESTING = 64  # levels of blocks; a list and its item are two
_MAX_INLINE_NESTING = 12  # The time for unclosed brackets grows with this.

# The inline syntax that has no plugin, by the name of its rule. Group 1 is text to translate. The
# plugin's rule for a footnote's reference takes quadratic time over unclosed ones.
_SIMPLE_RULES = {
    "wiki_link": re.compile(r"!?\[\[[^\[\]|\n]{1,200}+(?:\\?\|([^\[\]\n]{1,200}+))?\]\](?![(\[])"),
    "tex_formula": re.compile(r"\\\((?:(?!\\[()]).){1,300}+\\\)"),
    "highlight": re.compile(r"==(?=\w)([^=\n]{1,200}+)(?<=\S)=="),
    "insertion": re.compile(r"\^\^(?=\w)([^^\n]{1,200}+)(?<=\S)\^\^"),
    "keys": re.compile(r"(?<!\w)\+\+[\w-]{1,20}+(?:\+[\w-]{1,20}+){0,5}+\+\+"),
    "footnote": re.compile(r"\[\^[^\[\]\s]{1,100}+\]"),
    "emoji": re.compile(r"(?<!\w):[a-z0-9_+-]{1,40}+:"),
    "attributes": re.compile(r"(?<=[)\]`*:])\{ ?(?:[:#.]|\w++=)[^{}\n]{0,200}+\}"),
}
# What one of these rules matches is not translated, and becomes a single code of this kind.
_OPAQUE_RULES = {
    **dict.fromkeys(["backticks", "autolink", "html_inline", "escape", "entity", "image"], ALONE),
    **dict.fromkeys(["math_inline", *_SIMPLE_RULES], ALONE),
    **dict.fromkeys(["footnote", "attributes"], CLINGS),
}


class Span(NamedTuple):
    """A piece of inline markup in a passage's text."""

    start: int
    end: int
    kind: int  # as in `Code`
    name: str  # the parser rule's name, or an HTML tag's name such as `em`; "" for a line break
    markup: str  # what is written for it in the translation


def _simple_rule(name: str, state: StateInline, silent: bool) -> bool:
    match = _SIMPLE_RULES[name].match(state.src, state.pos, state.posMax)
    if match:
        if not silent:
            state.push(name, "", 0)
        state.pos = match.end()
    return match is not None


def _link_spans(state: StateInline, start: int) -> list[Span]:
    """Return the markup before and after the text of the link that the parser has just read."""
    text = state.src
    label_end = state.md.helpers.parseLinkLabel(state, start, True)
    closing = text[label_end : state.pos]
    # In `[text]` and `[text][]` the text is also the reference's name. The text will be translated,
    # so the name must be written out.
    if closing in ("]", "][]"):
        closing = f"][{text[start + 1 : label_end]}]"
    return [
        Span(start, start + 1, OPENS, LINK, "["),
        Span(label_end, state.pos, CLOSES, LINK, closing),
    ]


def _opaque_spans(name: str, text: str, start: int, end: int) -> list[Span]:
    """Return the markup that one of `_OPAQUE_RULES` has matched."""
    match = _SIMPLE_RULES[name].match(text, start) if name in _SIMPLE_RULES else None
    if match and match.lastindex and text[start] != "!":  # as in [[Page|text to show]]
        first, last = match.span(1)
        name = LINK if name == "wiki_link" else name
        return [
            Span(start, first, OPENS, name, text[start:first]),
            Span(last, end, CLOSES, name, text[last:end]),
        ]
    return [Span(start, end, _OPAQUE_RULES[name], name, text[start:end])]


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
        if name == "link":
            state.env["spans"] += _link_spans(state, start)
        elif name not in _OPAQUE_RULES:
            # Whether `*`, `_` or `~~` pair up is known only later, so store each one's position.
            sign = state.src[start]
            delimiters = [
                token for token in state.tokens[token_count:] if not token.content.strip(sign)
            ]
            width = 2 if name == "strikethrough" else 1
            for number_from_end, token in enumerate(reversed(delimiters), 1):
                token.meta["start"] = state.pos - number_from_end * width
        elif len(state.tokens) > token_count:
            state.env["spans"] += _opaque_spans(name, state.src, start, state.pos)
        return True

    return recording_rule


@functools.cache
def _parser(max_nesting: int) -> MarkdownIt:
    parser = MarkdownIt("commonmark", {"maxNesting": max_nesting}).enable(
        ["table", "strikethrough"]
    )
    parser.use(footnote_plugin, inline=False, move_to_end=False).disable("footnote_ref")
    parser.use(dollarmath_plugin, allow_space=False, allow_digits=False, double_inline=True)
    parser.use(container_plugin, "any", validate=lambda *_: True)
    parser.use(amsmath_plugin).use(admon_plugin).use(deflist_plugin)
    parser.disable("inline")  # `parse_inline` does that, a passage at a time.
    ruler = parser.inline.ruler
    for name in _SIMPLE_RULES:
        ruler.before("escape", name, functools.partial(_simple_rule, name))
    for name, rule in zip(ruler.get_active_rules(), ruler.getRules("")):
        if name in (*_OPAQUE_RULES, "link", "emphasis", "strikethrough"):
            ruler.at(name, _with_recording(name, rule))
    return parser


def parse_blocks(text: str) -> tuple[list[Token], Any]:
    """Return the tokens of a file's blocks, and its link definitions."""
    env: dict[str, Any] = {}
    return _parser(MAX_NESTING).parse(text, env), env.get("references", {})


def parse_inline(text: str, references: Any) -> tuple[list[Token], list[Span]]:
    """Return a passage's tokens and its markup. `references` are the file's link definitions."""
    parser = _parser(_MAX_INLINE_NESTING)
    tokens: list[Token] = []
    spans: list[Span] = []
    env = {"references": references, "text": text, "spans": spans}
    parser.inline.parse(text, parser, env, tokens)
    for token in tokens:
        if "start" in token.meta and token.nesting:
            start = token.meta["start"]
            if token.type == "strong_open":  # This token has the position of the second `*`.
                start -= 1
            kind = OPENS if token.nesting > 0 else CLOSES
            spans.append(Span(start, start + len(token.markup), kind, token.tag, token.markup))
    return tokens, sorted(spans)
