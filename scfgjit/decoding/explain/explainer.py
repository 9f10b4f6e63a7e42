"""From what the search found to features, a derivation tree and a word alignment."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.decoding.explain.derivations import Layout, Reader, Written
from scfgjit.decoding.input.lexicon import Lexicon
from scfgjit.grammar.features import penalty_values
from scfgjit.lm.carry import Scorer, Texts, score_texts
from scfgjit.model.model import Model
from scfgjit.model.storage import blaming_model_file
from scfgjit.search.searcher import EncodedSentence, FlatDerivation

_Result = TypeVar("_Result")


class Explainer:
    """Works from the derivation's rules and words alone, never from the search's scores."""

    def __init__(self, model: Model, lexicon: Lexicon) -> None:
        self.model, self.lexicon = model, lexicon
        self._lock = threading.Lock()
        self._reader: Reader | None = None

    def _read(self, what: Callable[..., _Result], *arguments: object) -> _Result:
        """Call a method of the reader. Each `with` or call here shows beside a narrow search."""
        self.model.require_intact()
        try:
            with self._lock:
                self._reader = self._reader or Reader(self.model, self.lexicon)
                return what(self._reader, *arguments)
        except Exception:
            with blaming_model_file(self.model.path):
                raise

    def lm_features(self, words: list[int], sentence: EncodedSentence) -> dict[str, float]:
        return self._read(Reader.lm_features, words, sentence)

    def rule_values(self, numbers: np.ndarray) -> dict[str, np.ndarray]:
        """For each feature that some of these rules have, its value in each."""
        model, rules = self.model, self.model.rules.take(numbers)
        present, which = np.unique(rules.features.values, return_inverse=True)
        local = np.zeros((len(present), len(numbers)))
        np.add.at(local, (which, rules.features.row_numbers()), rules.values.astype(float))
        columns = dict(zip(map(model.symbols.features.spell, present), local))
        for name, values in penalty_values(model.recipe, rules, model.tables_of(numbers)):
            columns[name] = columns.get(name, 0.0) + values
        return columns

    def feature_matrix(self, steps: Ragged, texts: Ragged, names: list[str]) -> np.ndarray:
        """A row for each derivation, from its rules' numbers and its words as the LM sees them."""
        model, columns = self.model, {name: at for at, name in enumerate(names)}
        numbers, uses = np.unique(steps.values, return_inverse=True)
        matrix = np.zeros((len(names) + 1, len(steps)))  # the last row takes all other names
        for name, values in self.rule_values(numbers).items():
            if name in columns and values.any():
                matrix[columns[name]] = np.add.reduceat(values[uses], steps.starts[:-1])
        scorer, (probabilities, unknown) = Scorer.of(model.lms), np.zeros((2, len(texts)))
        scored = Texts(
            starts=texts.starts, words=texts.values, probabilities=probabilities, unknown=unknown
        )
        for number, lm in enumerate(model.recipe.lms):
            score_texts(scorer, number, scored)
            matrix[columns.get(lm.feature, -1)] += probabilities * lm.scale
            matrix[columns.get(lm.unknown_feature or "", -1)] += unknown
        return matrix[:-1].T

    def features(
        self, found: FlatDerivation, positions: list[str], sentence: EncodedSentence
    ) -> dict[str, float]:
        return self._read(Reader.features, found, positions, sentence)

    def layout(
        self,
        found: FlatDerivation,
        positions: list[str],
        sentence: EncodedSentence,
        read: int,
        written: int,
    ) -> Layout:
        """For positions that follow `read` words of the input and `written` ones of the output."""
        return self._read(Reader.layout, found, positions, sentence, read, written)

    def written(
        self, found: FlatDerivation, positions: list[str], sentence: EncodedSentence
    ) -> Written:
        return self._read(Reader.written, found, positions, sentence)
