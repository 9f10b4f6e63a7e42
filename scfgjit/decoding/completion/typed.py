"""Reads what the user has typed as target tokens, and joins a proposed rest to it."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from scfgjit.decoding.input.long_lines import split_at_line_breaks
from scfgjit.formats.io.files import BLANKS, tokens


class Typed(NamedTuple):
    """A prefix, as it bears on the sentence in which it ends. Tokens are as rules spell them."""

    text: str
    sentence: int  # of the source line
    words: list[str]  # the whole tokens
    stump: list[str]  # the tokens of a last word that may be half-typed
    stump_text: str
    tail: str  # the white space and structure after the last token

    def rest_of(self, text: str, spans: Sequence[tuple[int, int]], earlier_tokens: int) -> str:
        """Return what follows the prefix in a translation whose tokens have these spans.

        `earlier_tokens` counts the tokens of the sentences before this one.
        """
        whole = earlier_tokens + len(self.words)
        cut = spans[whole - 1][1] if whole else 0
        if self.stump:
            start, cut = spans[whole]
            if text[start:].lower().startswith(self.stump_text.lower()):
                cut = start + len(self.stump_text)
        rest = text[cut:]
        rest = rest[len(os.path.commonprefix([rest, self.tail])) :]
        return rest.lstrip(" ") if self.tail[-1:].isspace() else rest


def read_tokenised(text: str, sentence_count: int) -> Typed:
    """Read a prefix for a model of tokenised text, where each line is a sentence."""
    lines, _ = split_at_line_breaks(text)
    # The dot makes a line that has only been begun count too.
    sentence = min(len(split_at_line_breaks(text + ".")[0]), sentence_count) - 1
    words = tokens(unicodedata.normalize("NFC", " ".join(lines[sentence:])))
    tail = text[len(text.rstrip(BLANKS)) :]
    stump = words[-1:] if not tail else []
    return Typed(text, sentence, words[: len(words) - len(stump)], stump, "".join(stump), tail)
