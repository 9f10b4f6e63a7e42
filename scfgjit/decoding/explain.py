"""From what the search found to features, a derivation tree and a word alignment."""

from __future__ import annotations

import functools
import threading

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.decoding.lexicon import Lexicon
from scfgjit.decoding.reader import Layout, Reader, Written
from scfgjit.grammar.features import penalty_values
from scfgjit.lm.carry import Scorer, Text, Texts, score_text, score_texts
from scfgjit.model.model import Model
from scfgjit.model.storage import distrusting
from scfgjit.results.derivation import add_features
from scfgjit.search.searcher import Found, Input
from scfgjit.text.terms import Term


class Explainer:
    """Works from the derivation's rules and words alone, never from the search's scores."""

    def __init__(self, model: Model, lexicon: Lexicon) -> None:
        self.model, self.lexicon = model, lexicon
        self._lock = threading.Lock()
        self._scorer: Scorer | None = None
        self._text = Text()

    @functools.cached_property
    def _reader(self) -> Reader:
        return Reader(self.model, self.lexicon)

    def lm_features(self, words: list[int], sentence: Input) -> dict[str, float]:
        features: dict[str, float] = {}
        with self._lock:
            self._scorer = self._scorer or Scorer.of(self.model.lms)
            self._text.words.assign(sentence.as_written(words))
            for number, lm in enumerate(self.model.recipe.lms):
                probability, unknown = score_text(self._scorer, number, self._text)
                add_features(features, {lm.feature: probability * lm.scale})
                if lm.unknown_feature and unknown:
                    add_features(features, {lm.unknown_feature: float(unknown)})
        return features

    def feature_matrix(self, steps: Ragged, texts: Ragged, names: list[str]) -> np.ndarray:
        """A row for each derivation, from its rules' numbers and its words as the LM sees them."""
        model, columns = self.model, {name: at for at, name in enumerate(names)}
        numbers, uses = np.unique(steps.values, return_inverse=True)
        rules = model.rules.take(numbers)
        local = np.zeros((len(names) + 1, len(numbers)))  # the last row takes all other names
        present, which = np.unique(rules.features.values, return_inverse=True)
        places = np.array([columns.get(model.symbols.features.spell(n), -1) for n in present], int)
        np.add.at(local, (places[which], rules.features.row_numbers()), rules.values.astype(float))
        for name, values in penalty_values(model.recipe, rules, model.tables_of(numbers)):
            local[columns.get(name, -1)] += values
        matrix = np.zeros((len(local), len(steps)))
        for at in np.flatnonzero(local.any(axis=1)):
            matrix[at] = np.add.reduceat(local[at][uses], steps.starts[:-1])
        scorer, (probabilities, unknown) = Scorer.of(model.lms), np.zeros((2, len(texts)))
        scored = Texts(
            starts=texts.starts, words=texts.values, probabilities=probabilities, unknown=unknown
        )
        for number, lm in enumerate(model.recipe.lms):
            score_texts(scorer, number, scored)
            matrix[columns.get(lm.feature, -1)] += probabilities * lm.scale
            matrix[columns.get(lm.unknown_feature or "", -1)] += unknown
        return matrix[:-1].T

    def features(self, found: Found, positions: list[str], sentence: Input) -> dict[str, float]:
        self.model.require_intact()
        with distrusting(self.model.path):
            features = self.lm_features(found.words, sentence)
            with self._lock:
                add_features(features, self._reader.features(found, positions, sentence))
        for term in positions if sentence.terms else ():
            if isinstance(term, Term):
                add_features(features, term.more_penalties(self.model.recipe))
        return features

    def layout(
        self, found: Found, positions: list[str], sentence: Input, read: int, written: int
    ) -> Layout:
        """For positions that follow `read` words of the input and `written` ones of the output."""
        self.model.require_intact()
        with distrusting(self.model.path), self._lock:
            return self._reader.layout(found, positions, sentence, read, written)

    def written(self, found: Found, positions: list[str], sentence: Input) -> Written:
        self.model.require_intact()
        with distrusting(self.model.path), self._lock:
            return self._reader.written(found, positions, sentence)
