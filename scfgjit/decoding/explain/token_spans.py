"""Where the tokens of a translation and of its source stand in their texts, and who wrote each."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from scfgjit.decoding.explain.explainer import Explainer
from scfgjit.decoding.kbest_list import Candidate
from scfgjit.formats.io.files import TOKEN
from scfgjit.results.derivation import Derivation, Gap, Marker

if TYPE_CHECKING:
    from scfgjit.text.raw.pipeline import Source

Span = tuple[int, int]


def _spans_in(text: str, tokens: Iterable[str]) -> list[Span]:
    """A token that was respelled gets an empty span."""
    tokens, words = list(tokens), [word.span() for word in TOKEN.finditer(text)]
    if len(tokens) == len(words):
        return words
    lowered, spans, end = "".join(letter.lower()[0] for letter in text), [], 0
    for token in tokens:
        start = lowered.find("".join(letter.lower()[0] for letter in token), end)
        spans.append((start, start + len(token)) if start >= 0 else (end, end))
        end = spans[-1][1]
    return spans


def token_spans(explainer: Explainer, candidate: Candidate) -> list[Span]:
    if candidate.token_spans is not None:
        return candidate.token_spans
    tokens = (token for part in candidate.derivations for token in explainer.tokens(part))
    return _spans_in(candidate.text, tokens)


def source_spans(text: str, source: Source | None, words: list[str]) -> list[Span]:
    if source is None:
        return _spans_in(text, words)
    from scfgjit.text.raw.splitting import spans_of

    return spans_of(source.line.tokens)


def writers(root: Derivation) -> list[Derivation]:
    """The node that wrote each output token."""
    found, stack = [], [(root, iter(root.target))]
    while stack:
        node, symbols = stack[-1]
        if (symbol := next(symbols, None)) is None:
            stack.pop()
        elif isinstance(symbol, Gap):
            child = node.children[int(symbol[symbol.rindex(",") + 1 : -1]) - 1]
            stack.append((child, iter(child.target)))
        elif not isinstance(symbol, Marker):
            found.append(node)
    return found
