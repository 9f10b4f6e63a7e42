"""From what the search found to features, a derivation tree and a word alignment."""

from __future__ import annotations

import collections
import itertools
import threading
from typing import NamedTuple

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import Rule
from scfgjit.core.vocabulary import COPY, END
from scfgjit.decoding.lexicon import Lexicon
from scfgjit.grammar.features import penalty_values
from scfgjit.lm.carry import Scorer, Text, Texts, score_text, score_texts
from scfgjit.model.model import Model
from scfgjit.model.storage import distrusting
from scfgjit.results.derivation import Derivation, Gap, Marker, Unknown, add_features
from scfgjit.search.searcher import Found, Input
from scfgjit.text.terms import Term, source_words, word_borders

_REMEMBERED = 1 << 16
_Step = tuple[int, int, int]  # start, end, first child


class _Shown(NamedTuple):
    """A rule with names for its numbers."""

    rule: Rule
    label: str
    gaps: list[str]
    features: dict[str, float]
    is_hidden: bool


class Layout(NamedTuple):
    derivation: Derivation
    alignment: list[tuple[int, int]]
    length: int  # in output words
    words: list[str]  # of the input


class Explainer:
    """Works from the derivation's rules and words alone, never from the search's scores."""

    def __init__(self, model: Model, lexicon: Lexicon) -> None:
        self.model, self.lexicon = model, lexicon
        self._shown: dict[int, _Shown] = {}
        self._lock = threading.Lock()
        self._scorer: Scorer | None = None
        self._text = Text()

    def _describe(self, numbers: list[int]) -> dict[int, _Shown]:
        model, tables = self.model, self.model.tables_of(numbers)
        symbols, rules = model.symbols, model.rules.take(np.array(numbers))
        penalties = [
            (name, values.tolist()) for name, values in penalty_values(model.recipe, rules, tables)
        ]
        shown = {}
        for at, number in enumerate(numbers):
            rule = rules.rule(at)
            features: dict[str, float] = collections.defaultdict(float)
            for feature, value in rule.features:
                features[symbols.features.spell(feature)] += value + 0.0
            for name, values in penalties:
                if values[at]:
                    features[name] += values[at]
            labels = [symbols.labels.spell(~symbol) for symbol in rule.source if symbol < 0]
            gaps: list[str] = [Gap(f"[{label},{k}]") for k, label in enumerate(labels, 1)]
            is_hidden = model.recipe.tables[tables[at]].hidden
            shown[number] = _Shown(
                rule, symbols.labels.spell(rule.label), gaps, dict(features), is_hidden
            )
        return shown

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

    def _rules_of(self, found: Found, soon: np.ndarray | None = None) -> list[_Shown]:
        self.model.require_intact()
        numbers = found.steps["rule"].tolist()
        with self._lock:
            if len(self._shown) > _REMEMBERED:
                self._shown.clear()
            if new := {number for number in numbers if number not in self._shown}:
                if soon is not None:  # many rules cost little more than one
                    new.update(n for n in set(soon["rule"].tolist()) if n not in self._shown)
                self._shown.update(self._describe(list(new)))
            return [self._shown[number] for number in numbers]

    def features(
        self, found: Found, positions: list[str], sentence: Input, soon: np.ndarray | None = None
    ) -> dict[str, float]:
        """`soon` has the steps of derivations that are likely to be asked about next."""
        with distrusting(self.model.path):
            rules, features = self._rules_of(found, soon), self.lm_features(found.words, sentence)
        for rule in rules:
            add_features(features, rule.features)
        for term in positions if sentence.terms else ():
            if isinstance(term, Term):
                add_features(features, term.more_penalties(self.model.recipe))
        return features

    def layout(self, found: Found, positions: list[str], read: int, written: int) -> Layout:
        """For positions that follow `read` words of the input and `written` ones of the output."""
        with distrusting(self.model.path):
            shown, steps = self._rules_of(found), found.steps[["start", "end", "children"]].tolist()
            borders = word_borders(positions, read)
            alignment, length = _alignment(shown, steps, positions, borders, written)
            tree = self._tree(shown, steps, positions, borders)
        return Layout(tree, alignment, length, source_words(positions))

    def _tree(
        self, shown: list[_Shown], steps: list[_Step], positions: list[str], borders: list[int]
    ) -> Derivation:
        nodes: dict[int, Derivation] = {}
        recipe = self.model.recipe

        def spell(word: int) -> str:
            return (Marker if word <= END else str)(self.lexicon.spell(word))

        for at in range(len(steps) - 1, 0, -1):  # step 0 is the goal's own rule
            (start, end, first), (rule, label, gaps, features, is_hidden) = steps[at], shown[at]
            children = [nodes.pop(first + gap) for gap in range(len(gaps))]
            if is_hidden:  # a frame has one gap, and perhaps a penalty for its markers
                nodes[at] = children[0]
                add_features(nodes[at].features, features)
                continue
            features = dict(features)
            if COPY not in rule.source:
                source_gaps = iter(gaps)
                source = [next(source_gaps) if s < 0 else spell(s) for s in rule.source]
                target = [gaps[~s] if s < 0 else spell(s) for s in rule.target]
            elif isinstance(word := positions[start - 1], Term):
                source, target = list(word.source), list(word.target)
                add_features(features, word.more_penalties(recipe))
            else:
                source, target = [Unknown(word)], [word + recipe.copy_suffix] * len(rule.target)
            span = borders[start], borders[end]
            nodes[at] = Derivation(label, span, source, target, features, children)
        return nodes[1]


def _alignment(
    shown: list[_Shown], steps: list[_Step], positions: list[str], borders: list[int], written: int
) -> tuple[list[tuple[int, int]], int]:
    """The links, and the number of output words."""
    lengths = [0] * len(steps)

    def width(at: int, symbol: int) -> int:
        if symbol < 0:
            return lengths[steps[at][2] + ~symbol]
        if symbol == COPY and isinstance(term := positions[steps[at][0] - 1], Term):
            return len(term.target)
        return symbol > END

    for at in reversed(range(len(steps))):
        lengths[at] = sum(width(at, symbol) for symbol in shown[at].rule.target)

    output_starts, links = [written] * len(steps), set[tuple[int, int]]()
    for at, (position, _, first) in enumerate(steps):
        rule, child = shown[at].rule, first
        inputs, outputs, output = {}, {}, output_starts[at]
        for index, symbol in enumerate(rule.source):
            if symbol > END:
                inputs[index] = range(borders[position], borders[position + 1])
            position = steps[child][1] if symbol < 0 else position + 1
            child += symbol < 0
        for index, symbol in enumerate(rule.target):
            if symbol < 0:
                output_starts[first + ~symbol] = output
            else:
                outputs[index] = range(output, output + width(at, symbol))
            output += width(at, symbol)
        for source, target in rule.links:
            links.update(itertools.product(inputs.get(source, ()), outputs.get(target, ())))
    return sorted(links), lengths[0]
