"""Tokenises and detokenises with sacremoses, for models that version 0.1 trained with `--raw`.

Those models have no learned pipeline, and their rules hold lower-cased Moses tokens. Their
translations must not change, so neither may the steps here.
"""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence

from sacremoses import MosesDetokenizer, MosesDetruecaser, MosesTokenizer


class LegacyText:
    """Moses' tokeniser, detruecaser and detokeniser for one language, without Moses' escapes."""

    def __init__(self, language: str) -> None:
        self._tokenizer = MosesTokenizer(language)
        self._detokenizer = MosesDetokenizer(language)
        self._detruecaser = MosesDetruecaser()

    def split(self, line: str) -> list[str]:
        """Return a line's tokens, in NFC and with their case."""
        return list(self._tokenizer.tokenize(unicodedata.normalize("NFC", line), escape=False))

    def join(self, words: Sequence[str]) -> str:
        """Return the words as text, with a capital at the start of each sentence."""
        capitalised = self._detruecaser.detruecase(" ".join(words))
        return str(self._detokenizer.detokenize(capitalised, unescape=False))

    def tokenise_and_lowercase(self, lines: Sequence[str]) -> list[str]:
        """Return the lines as such a model was trained on them: tokenised and in lower case."""
        return [" ".join(self.split(line)).lower() for line in lines]
