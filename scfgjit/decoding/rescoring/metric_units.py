"""What a metric counts in a model's output, as numbers. No list of translations is ever joined.

Raw text is compared in lower case and with its classes, in words whatever their pieces.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from scfgjit.core.numbering import row_keys
from scfgjit.core.ragged import Ragged
from scfgjit.core.recipe import Recipe
from scfgjit.decoding.explain.explainer import Explainer
from scfgjit.decoding.kbest_list import KBestList
from scfgjit.formats.io.files import tokens
from scfgjit.text.memo import Memo

SPACE, NO_SPACE = -1, -2  # among characters; the second takes back one of the first

_BLANK = ord(" ")


def in_model_tokens(recipe: Recipe, lines: Sequence[str]) -> Sequence[str]:
    if recipe.text:
        from scfgjit.text.raw.pipeline import pipeline_of

        return list(map(" ".join, map(pipeline_of(recipe).encode_target, lines)))
    if recipe.raw_target:
        from scfgjit.text.raw.legacy import LegacyText

        return LegacyText(recipe.raw_target).lowercased(lines)
    return lines


def _words_of(characters: Ragged) -> Ragged:
    is_blank = characters.values == _BLANK
    is_first = np.append(is_blank, True)
    is_first[characters.starts] = True
    firsts = np.flatnonzero(is_first)
    keys = row_keys(Ragged(firsts, characters.values).where(~is_blank))
    return Ragged(
        np.searchsorted(firsts, characters.starts), (keys >> 33).astype(np.int32) & 0x7FFFFFFF
    )


class MetricUnits:
    def __init__(self, recipe: Recipe) -> None:
        self._folds, self._spelling = bool(recipe.raw_target), recipe.text and recipe.text.target
        if recipe.text:
            self._spelled = Memo(self._spell).__getitem__

    def _spell(self, form: str) -> str:
        """With a blank before each word that starts in it."""
        from scfgjit.text.raw.joiners import is_dense, parts_of

        assert self._spelling
        before, text, _ = parts_of(form.lower())
        text = text[:2] if text.startswith("⟦") else text  # a class is about as long as a number
        if self._spelling.is_dense and is_dense(text):
            return " " + " ".join(text)
        is_piece = self._spelling.splits_words and before == "" and text[:1].isalpha()
        return " " * (not is_piece) + text if text.strip() else ""

    def _spaces(self, form: str) -> list[int]:
        """What a token adds to their number."""
        if not self._spelling:
            return [SPACE]
        from scfgjit.text.raw.joiners import is_dense, parts_of

        before, text, after = parts_of(form)
        if self._spelling.is_dense and (is_dense(text) or text == " "):
            return []
        return [SPACE] + [NO_SPACE] * ((before == "") + (after == ""))

    def plain(self, text: str) -> str:
        """A line of the model's tokens as one of words."""
        if self._spelling:
            return "".join(map(self._spelled, tokens(text)))
        return text.lower() if self._folds else text

    def sequences(
        self, metric: str, explainer: Explainer, kbest: KBestList, references: Sequence[str] = ()
    ) -> tuple[Ragged, Ragged]:
        """Of words for BLEU, and of characters for chrF."""
        if metric == "bleu":
            return self._words(explainer, kbest, references)

        def encode(text: str) -> list[int]:
            codes = list(map(ord, "".join(self.plain(text).split())))
            return codes + [space for form in tokens(text) for space in self._spaces(form)]

        wanted = Ragged.from_rows(list(map(encode, references)))
        return explainer.encode_texts(kbest, encode), wanted

    def _words(
        self, explainer: Explainer, kbest: KBestList, references: Sequence[str]
    ) -> tuple[Ragged, Ragged]:
        numbers: dict[str, int] = {}

        def encode(text: str) -> list[int]:
            if self._spelling:
                return list(map(ord, self.plain(text)))
            return [numbers.setdefault(word, len(numbers)) for word in tokens(self.plain(text))]

        texts = (
            explainer.encode_texts(kbest, encode),
            Ragged.from_rows(list(map(encode, references))),
        )
        return (_words_of(texts[0]), _words_of(texts[1])) if self._spelling else texts
