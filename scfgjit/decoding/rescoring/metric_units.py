"""Turns k-best lists and references into the numbers that BLEU and chrF count: words or characters.

Tuning and minimum Bayes risk score many candidates, so each distinct token is encoded once, and the
candidates are never joined into strings.

A model of raw text writes *forms*: tokens that may be parts of words, that carry marks for the
spacing on each side, or that stand for a class such as numbers. Its output is compared in lower
case and in whole words, and a class is not replaced by the text that it stands for.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence

import numpy as np

from scfgjit.core.jit import entry
from scfgjit.core.keys import extend_hash
from scfgjit.core.ragged import Ragged
from scfgjit.core.recipe import Recipe
from scfgjit.core.structs import Struct, scratch, vector
from scfgjit.decoding.explain.explainer import Explainer
from scfgjit.decoding.kbest_list import KBestList
from scfgjit.formats.io.files import tokens
from scfgjit.text.memo import Memo

# Marks among the characters for chrF, from which tuning counts the spaces of the detokenised text.
# A token usually adds one SPACE, and each NO_SPACE (for a side without a space) cancels one SPACE.
SPACE, NO_SPACE = -1, -2

_BLANK = ord(" ")
_HASH_MASK = 0x7FFFFFFF  # keeps a word's hash positive in an int32
_CACHED_TEXTS = 1 << 16


def in_model_tokens(recipe: Recipe, lines: Sequence[str]) -> Sequence[str]:
    """Return references tokenised as the model's output is. Tokenised text stays as it is."""
    # Both tokenisers are slow to import, and a model of tokenised text needs neither.
    if recipe.raw.text_recipe:
        from scfgjit.text.raw.pipeline import pipeline_of

        return list(map(" ".join, map(pipeline_of(recipe).encode_target, lines)))
    if recipe.raw.target_language:
        from scfgjit.text.raw.legacy import LegacyText

        return LegacyText(recipe.raw.target_language).tokenise_and_lowercase(lines)
    return lines


class _WordHasher(Struct):
    """Rows of characters, and the rows of words that `_hash_runs` finds in them."""

    starts = vector(np.int64)
    characters = vector(np.int32)
    word_starts = scratch(np.int64)
    words = scratch(np.int32)


@entry
def _hash_runs(hasher: _WordHasher) -> None:
    hasher.word_starts.append(0)
    for row in range(len(hasher.starts) - 1):
        key = 0
        end = hasher.starts[row + 1]
        for at in range(hasher.starts[row], end):
            key = (
                key if hasher.characters[at] == _BLANK else extend_hash(key, hasher.characters[at])
            )
            if at + 1 == end or hasher.characters[at + 1] == _BLANK:
                hasher.words.append(key & _HASH_MASK)
                key = 0
        hasher.word_starts.append(len(hasher.words))


def hash_words(characters: Ragged) -> Ragged:
    """Cut rows of characters before each blank, and return a 31-bit hash for each word."""
    hasher = _WordHasher(starts=characters.starts, characters=characters.values)
    hasher.word_starts.reserve(len(characters.starts))
    hasher.words.reserve(len(characters.values))
    _hash_runs(hasher)
    return Ragged(hasher.word_starts.array, hasher.words.array)


class MetricUnits:
    """Encodes one model's output, and references in its tokens, for a metric."""

    def __init__(self, recipe: Recipe) -> None:
        self._lowercases = bool(recipe.raw.target_language)
        # How the target language is written; None unless the model writes forms.
        self._target_text = recipe.raw.text_recipe and recipe.raw.text_recipe.target
        if recipe.raw.text_recipe:
            self._spell_cached = Memo(self._spell).__getitem__
        self._cached_bleu_units = Memo(self._bleu_units, _CACHED_TEXTS).__getitem__
        self._cached_chrf_units = Memo(self._chrf_units, _CACHED_TEXTS).__getitem__

    def _spell(self, form: str) -> str:
        """Return a form in lower case, with a blank before each word that starts in it."""
        # This import loads `regex`, which would slow the start of decoding tokenised text.
        from scfgjit.text.raw.joiners import is_dense, split_joiners

        assert self._target_text
        space_before, text, _ = split_joiners(form.lower())
        if text.startswith("⟦"):  # a class, which should count about as much as a short number
            text = text[:2]
        # In a script without spaces ("dense"), each character counts as a word.
        if self._target_text.is_unspaced and is_dense(text):
            return " " + " ".join(text)
        if not text.strip():
            return ""
        is_subword = self._target_text.uses_subwords and space_before == "" and text[:1].isalpha()
        return text if is_subword else " " + text

    def _space_marks(self, form: str) -> list[int]:
        """Return the marks for what a token adds to the count of spaces."""
        if not self._target_text:
            return [SPACE]
        # This import loads `regex`, which would slow the start of decoding tokenised text.
        from scfgjit.text.raw.joiners import is_dense, split_joiners

        space_before, text, space_after = split_joiners(form)
        if self._target_text.is_unspaced and (is_dense(text) or text == " "):
            return []
        joined_sides = (space_before, space_after).count("")
        return [SPACE] + [NO_SPACE] * joined_sides

    def as_words(self, text: str) -> str:
        """Return a line of the model's tokens as the words that the metrics compare."""
        if self._target_text:
            return "".join(map(self._spell_cached, tokens(text)))
        return text.lower() if self._lowercases else text

    def sequences(
        self, metric: str, explainer: Explainer, kbest: KBestList, references: Sequence[str] = ()
    ) -> tuple[Ragged, Ragged]:
        """Return a row for each candidate, and a row for each reference.

        The rows hold words for BLEU. For chrF they hold characters, SPACE and NO_SPACE.
        """
        encode = self._cached_bleu_units if metric == "bleu" else self._cached_chrf_units
        candidate_rows = explainer.encode_texts(kbest, encode)
        reference_rows = Ragged.from_rows(list(map(encode, references)))
        if metric == "bleu" and self._target_text:
            return hash_words(candidate_rows), hash_words(reference_rows)
        return candidate_rows, reference_rows

    def of_texts(self, metric: str, texts: Sequence[str]) -> Ragged:
        """Return a row for each of some tokenised texts, as `sequences` does for references."""
        encode = self._bleu_units if metric == "bleu" else self._chrf_units
        return Ragged.from_rows(list(map(encode, texts)))

    def _chrf_units(self, text: str) -> list[int]:
        characters = list(map(ord, "".join(self.as_words(text).split())))
        return characters + [mark for form in tokens(text) for mark in self._space_marks(form)]

    def _bleu_units(self, text: str) -> list[int]:
        """Return a hash for each word; or its characters, if a word may span several tokens."""
        if self._target_text:
            return list(map(ord, self.as_words(text)))
        words = tokens(self.as_words(text))
        return [zlib.crc32(word.encode(errors="replace")) & _HASH_MASK for word in words]
