"""Between raw text and tokens, through sacremoses."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence

from sacremoses import MosesDetokenizer, MosesDetruecaser, MosesTokenizer, MosesTruecaser


class RawText:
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

    def truecased(self, lines: Sequence[str]) -> list[str]:
        """Tokenised, with each sentence's first word in the form that it has elsewhere."""
        sentences = [self.split(line) for line in lines]
        caser = MosesTruecaser()
        caser.train(sentences)
        usual = caser.model["best"]
        for words in filter(None, sentences):
            words[0] = usual.get(words[0].lower(), words[0])
        return [" ".join(words) for words in sentences]
