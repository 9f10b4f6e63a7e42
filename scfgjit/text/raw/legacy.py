"""The pipeline of models that version 0.1 trained with `--raw`. Their answers must not change."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence

from sacremoses import MosesDetokenizer, MosesDetruecaser, MosesTokenizer


class LegacyText:
    def __init__(self, language: str) -> None:
        self._tokenizer, self._detokenizer = MosesTokenizer(language), MosesDetokenizer(language)
        self._detruecaser = MosesDetruecaser()

    def split(self, line: str) -> list[str]:
        return list(self._tokenizer.tokenize(unicodedata.normalize("NFC", line), escape=False))

    def join(self, words: Sequence[str]) -> str:
        """The words as text, with a capital at the start of each sentence."""
        capitalised = self._detruecaser.detruecase(" ".join(words))
        return str(self._detokenizer.detokenize(capitalised, unescape=False))

    def lowercased(self, lines: Sequence[str]) -> list[str]:
        return [" ".join(self.split(line)).lower() for line in lines]
