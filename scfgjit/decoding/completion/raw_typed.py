"""Reads a prefix of raw text, and keeps its tags and double quotes from being proposed again.

The search never sees a pair of tags or of quotation marks (`text/raw/structure.py`), so those
*marks* are taken out of the prefix too. The writer then places them all in its own text. Of these,
the rest keeps just those that the user has not typed.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

from scfgjit.decoding.completion.typed import Typed
from scfgjit.text.raw.pairing import CLOSING_QUOTES, SINGLE_QUOTES, is_quote
from scfgjit.text.raw.pipeline import Pipeline, SourceLine
from scfgjit.text.raw.splitting import DENSE, PIECE, PLACEHOLDERS
from scfgjit.text.raw.tags import TagPair

_QUOTES = "".join(sorted(set("".join([*CLOSING_QUOTES, *CLOSING_QUOTES.values()])) - SINGLE_QUOTES))
_QUOTE = re.compile(f"[\xa0\u202f]?[{_QUOTES}][\xa0\u202f]?")
_DENSE_STUMP = 2  # tokens; more text may change how the end of an unspaced run is cut


def _marks(pairs: list[TagPair]) -> Iterator[str]:
    for pair in pairs:
        yield from filter(None, (pair.opening, *_marks(pair.children), pair.closing))


def _tags(source: SourceLine) -> list[str]:
    """Return the distinct tags of a line's pairs, in order."""
    marks = _marks(source.line.tag_pairs)
    return list(dict.fromkeys(mark for mark in marks if not is_quote(mark.strip())))


def _with_whole_placeholder(text: str, source: SourceLine) -> str:
    """Return a prefix with the rest of a placeholder or a tag, if it ends inside one."""
    copied = [token.text for token in source.line.tokens if token.kind in PLACEHOLDERS]
    copied += _tags(source)
    if text.endswith(tuple(copied)):
        return text
    for whole in sorted(dict.fromkeys(copied), key=text.__contains__):
        for length in range(min(len(whole) - 1, len(text)), 0, -1):
            start = whole[:length]
            if text.endswith(start) and not start.isalpha():
                is_inside_word = (text[-length - 1 : -length] + whole[0]).isalnum()
                if length == len(text) or not is_inside_word:
                    return text + whole[length:]
    return text


def read_raw(pipeline: Pipeline, source: SourceLine, text: str) -> Typed:
    """Read a prefix of the translation of `source`. Sentences are taken to match one to one."""
    bare = text = _with_whole_placeholder(text, source)
    for tag in _tags(source):
        bare = bare.replace(tag, "")
    if source.line.tag_pairs:
        bare = _QUOTE.sub("", bare)
    if source.accelerator:
        bare = bare.replace(source.accelerator.mark, "", 1)
    line = pipeline.target.read(bare)
    sentence = max(min(len(line.sentences), len(source.positions)) - 1, 0)
    first = line.sentences[sentence].start if line.sentences else 0
    tokens, forms = pipeline.typed_target(line, source.line.cases, first)
    whole = len(tokens)
    if tokens and not line.tail and bare[-1:] == text[-1:]:
        whole -= _DENSE_STUMP if [token.kind for token in tokens[-2:]] == [DENSE] * 2 else 1
        while whole and tokens[whole].kind == PIECE:
            whole -= 1
    stump_text = "".join(token.text for token in tokens[whole:])
    return Typed(text, sentence, forms[:whole], forms[whole:], stump_text, line.tail)


def with_missing_marks(source: SourceLine, typed: str, rest: str, whole: str) -> str:
    """Return the rest of a translation with those marks of `whole` that were not typed."""
    if not source.line.tag_pairs:
        return rest
    skipped = ""
    for tag in _tags(source):
        excess = typed.count(tag) + rest.count(tag) - whole.count(tag)
        rest = rest.replace(tag, "", max(excess, 0))
        skipped += tag * -excess
    excess = len(_QUOTE.findall(typed + rest)) - len(_QUOTE.findall(whole))
    if excess > 0:
        rest = _QUOTE.sub("", rest, count=excess)
    if typed[-1:].isspace():
        rest = rest.lstrip(" ")
    typed_quotes = _QUOTE.findall(typed)
    if len(typed_quotes) % 2 and (closings := CLOSING_QUOTES.get(typed_quotes[-1].strip())):
        closing = "”" if typed_quotes[-1] == "“" else closings[0]
        rest = _QUOTE.sub(lambda mark: mark[0] if mark[0].strip() in closings else closing, rest, 1)
    word_end = re.match(r"\w*", rest) if typed[-1:].isalnum() else None
    cut = word_end.end() if word_end else 0
    return rest[:cut] + skipped + rest[cut:]
