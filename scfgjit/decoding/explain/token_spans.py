"""Finds where tokens stand in the source and output texts, and which rule wrote each output token.

Alignments and derivations count tokens, but the user sees text. The server's highlighting and the
word confidences need the characters of each token.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from scfgjit.decoding.explain.explainer import Explainer
from scfgjit.decoding.kbest_list import Candidate
from scfgjit.formats.io.files import TOKEN
from scfgjit.results.derivation import Derivation, Gap, Marker

if TYPE_CHECKING:
    from scfgjit.text.raw.pipeline import SourceLine

Span = tuple[int, int]  # the start and end of a run of characters


def _lowercase_keeping_length(text: str) -> str:
    """Lower the case and keep the length. `str.lower` alone makes two characters of "İ"."""
    return "".join(letter.lower()[0] for letter in text)


def _find_spans(text: str, tokens: Iterable[str]) -> list[Span]:
    """Return the span of each token in a text. A token that is not found gets an empty span."""
    tokens = list(tokens)
    word_spans = [word.span() for word in TOKEN.finditer(text)]
    if len(tokens) == len(word_spans):  # then the tokens are taken to be the text's words
        return word_spans
    lowercase_text = _lowercase_keeping_length(text)
    spans: list[Span] = []
    end = 0
    for token in tokens:
        start = lowercase_text.find(_lowercase_keeping_length(token), end)
        spans.append((start, start + len(token)) if start >= 0 else (end, end))
        end = spans[-1][1]
    return spans


def token_spans(explainer: Explainer, candidate: Candidate) -> list[Span]:
    """Return the span of each output token in a candidate's text."""
    if candidate.token_spans is not None:
        return candidate.token_spans
    tokens = (
        token for derivation in candidate.derivations for token in explainer.tokens(derivation)
    )
    return _find_spans(candidate.text, tokens)


def source_spans(text: str, source: SourceLine | None, words: list[str]) -> list[Span]:
    """Return the span of each input word in `text`.

    `source` is the tokeniser's analysis of `text`, or None if the input came tokenised.
    """
    if source is None:
        return _find_spans(text, words)
    # This import loads `regex`, which would slow the start of decoding tokenised text.
    from scfgjit.text.raw.splitting import spans_of

    return spans_of(source.line.tokens)


def node_of_each_token(root: Derivation) -> list[Derivation]:
    """Return for each output token the node whose rule wrote it."""
    writer_of_token = []
    stack = [(root, iter(root.target))]  # each open node, with the rest of its target side
    while stack:
        node, symbols = stack[-1]
        if (symbol := next(symbols, None)) is None:
            stack.pop()
        elif isinstance(symbol, Gap):
            gap_number = int(symbol[symbol.rindex(",") + 1 : -1])  # the k of `[label,k]`
            child = node.children[gap_number - 1]
            stack.append((child, iter(child.target)))
        elif not isinstance(symbol, Marker):
            writer_of_token.append(node)
    return writer_of_token
