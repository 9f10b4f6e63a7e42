"""One derivation's details: has the kernels find them, and puts names to their numbers."""

from __future__ import annotations

import functools
import itertools
import json
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from scfgjit.core.structs import NONE
from scfgjit.core.vocabulary import END, Vocabulary
from scfgjit.decoding.explain.details import (
    COPYING,
    GAP_BITS,
    HIDDEN,
    NODE_COLUMNS,
    ORDINARY,
    PENALTY,
    TABLE,
    UNITS,
    Details,
    Sums,
    gather,
)
from scfgjit.decoding.input.lexicon import Lexicon
from scfgjit.decoding.output.tree_json import HOLE, PHRASES, TreeJson, write_tree
from scfgjit.formats.printer import Spellings
from scfgjit.grammar.features import counts_rules
from scfgjit.lm.carry import Scorer, Text, score_text
from scfgjit.model.model import Model
from scfgjit.results.derivation import Derivation, Gap, Marker, Unknown, add_features
from scfgjit.search.searcher import EncodedSentence, FlatDerivation
from scfgjit.text.guesses import Guess
from scfgjit.text.terms import Term, source_words, word_borders

to_json = json.JSONEncoder(ensure_ascii=False, check_circular=False).encode

_REMEMBERED = 1 << 16


class Layout(NamedTuple):
    derivation: Derivation
    alignment: list[tuple[int, int]]
    length: int  # in output words
    words: list[str]  # of the input


class Written(NamedTuple):
    features: dict[str, float]
    derivation: str  # as JSON
    alignment: list[tuple[int, int]]


def _open_node(node: Derivation) -> str:
    """Its JSON up to its children."""
    return to_json(vars(node) | {"children": []}).removesuffix("]}")


def tree_as_json(tree: Derivation) -> str:
    """For a tree that is built already."""
    parts, stack = [], list[Derivation | str]([tree])
    while stack:  # no recursion: glue nests as deep as it is long
        if isinstance(top := stack.pop(), Derivation):
            children = [part for child in top.children for part in (", ", child)][1:]
            stack += ["]}", *reversed(children)]
        parts.append(top if isinstance(top, str) else _open_node(top))
    return "".join(parts)


def _remembering(spell: Callable[[int], str]) -> Callable[[int], str]:
    return functools.lru_cache(_REMEMBERED)(spell)


def _details_for(model: Model, features: dict[str, int]) -> Details:
    """`features` has the numbers of the penalties' features."""
    recipe, tables, penalties = model.recipe, [], list[tuple[int, float, int, int, int]]()
    applies = [counts_rules(recipe, p) | (p.unit != "rules") for p in recipe.penalties]
    for number, (table, end) in enumerate(zip(recipe.tables, recipe.table_starts()[1:])):
        first = len(penalties)
        penalties += [
            (features[p.feature], p.value, UNITS.index(p.unit), p.min_rank, p.max_rank)
            for p, where in zip(recipe.penalties, applies)
            if where[number]
        ]
        tables.append((end, HIDDEN if table.hidden else ORDINARY, first, len(penalties)))
    count = len(model.symbols.features) + len(features)
    return Details(
        store=model.rules,
        tables=np.array(tables, TABLE),
        penalties=np.array(penalties, PENALTY),
        own=Sums(places=np.zeros(count, np.int32)),
        totals=Sums(places=np.zeros(count, np.int32)),
    )


class Reader:
    """For one thread at a time."""

    def __init__(self, model: Model, lexicon: Lexicon) -> None:
        symbols, known = model.symbols, len(model.symbols.features)
        names = list(dict.fromkeys(penalty.feature for penalty in model.recipe.penalties))
        found = enumerate(symbols.features.find_all(names), known)
        numbers = [new if number < 0 else number for new, number in found]

        def symbol(number: int) -> str:
            if number >= 0:
                return (Marker if number <= END else str)(lexicon.spell(number))
            label, k = divmod(~number, 1 << GAP_BITS)
            return Gap(f"[{symbols.labels.spell(label)},{k}]")

        def feature(number: int) -> str:
            return symbols.features.spell(number) if number < known else names[number - known]

        self._symbol, self._feature = _remembering(symbol), _remembering(feature)
        self._label, self._recipe = _remembering(symbols.labels.spell), model.recipe
        self._details = _details_for(model, dict(zip(names, numbers)))
        self._json = TreeJson(
            details=self._details,
            phrases=Spellings.of(PHRASES),
            words=symbols.words,
            labels=symbols.labels,
            features=symbols.features,
            more_features=Vocabulary.of(names),
            odd_byte=ord("-") if lexicon.has_escapes else NONE,  # they all start with it
        )
        self._scorer, self._text = Scorer.of(model.lms), Text()
        self._last: tuple[FlatDerivation, int, int] | None = None
        self._length = 0

    def _gather(
        self,
        found: FlatDerivation,
        positions: list[str],
        sentence: EncodedSentence,
        read: int,
        written: int,
    ) -> Details:
        details, last = self._details, self._last
        # Who asks for the features mostly asks for the tree next.
        if last is None or last[0] is not found or last[1:] != (read, written):
            self._last = None
            details.steps.assign(found.steps)
            if sentence.terms or Guess in map(type, positions):
                details.borders.assign(word_borders(positions))
                widths = (len(own.target) if isinstance(own, Term) else 1 for own in positions)
                details.widths.assign([0, *widths, 0])
            elif len(details.borders):
                details.borders.resize(0)
                details.widths.resize(0)
            self._length = gather(details, read, written)
            self._last = found, read, written
        return details

    def lm_features(self, words: list[int], sentence: EncodedSentence) -> dict[str, float]:
        features: dict[str, float] = {}
        self._text.words.assign(sentence.as_written(words))
        for number, lm in enumerate(self._recipe.lms):
            probability, unknown = score_text(self._scorer, number, self._text)
            features[lm.feature] = features.get(lm.feature, 0.0) + probability * lm.scale
            if lm.unknown_feature and unknown:
                features[lm.unknown_feature] = features.get(lm.unknown_feature, 0.0) + unknown
        return features

    def features(
        self, found: FlatDerivation, positions: list[str], sentence: EncodedSentence
    ) -> dict[str, float]:
        features = self.lm_features(found.words, sentence)
        totals = self._gather(found, positions, sentence, 0, 0).totals
        for number, value in zip(totals.features.array.tolist(), totals.values.array.tolist()):
            name = self._feature(number)
            features[name] = features.get(name, 0.0) + value
        for term in positions if sentence.terms else ():
            if isinstance(term, Term):
                add_features(features, term.more_penalties(self._recipe))
        return features

    def layout(
        self,
        found: FlatDerivation,
        positions: list[str],
        sentence: EncodedSentence,
        read: int,
        written: int,
    ) -> Layout:
        details = self._gather(found, positions, sentence, read, written)
        words = source_words(positions)
        return Layout(self._tree(positions), _alignment(details), self._length, words)

    def written(
        self, found: FlatDerivation, positions: list[str], sentence: EncodedSentence
    ) -> Written:
        features, tree = self.features(found, positions, sentence), self._json
        write_tree(tree)
        text = str(tree.text.array.data, "utf-8", "replace")
        if len(tree.holes):
            heads = [self._head(at, positions) for at in tree.holes.array.tolist()]
            text = "".join(itertools.chain(*zip(text.split(HOLE), [*heads, ""], strict=True)))
        return Written(features, text, _alignment(self._details))

    def _sides_and_features(
        self, symbols: slice, features: slice
    ) -> tuple[list[str], list[tuple[str, float]]]:
        details, own = self._details, self._details.own
        names = map(self._feature, own.features[features].tolist())
        values = list(zip(names, own.values[features].tolist()))
        return list(map(self._symbol, details.symbols[symbols].tolist())), values

    def _tree(self, positions: list[str]) -> Derivation:
        symbols, features = self._sides_and_features(slice(None), slice(None))
        table = self._details.nodes.array.view(np.int32).reshape(-1, NODE_COLUMNS)
        rows: list[Any] = table.tolist()
        nodes, label_of = rows, self._label  # children come first, and take their rows' places
        for at in range(len(rows) - 1, 0, -1):  # step 0 is the goal's own rule
            kind, label, start, end, source, target, stop, first, last, child, end_child = rows[at]
            if kind == HIDDEN:
                nodes[at] = nodes[child]
                continue
            nodes[at] = Derivation(
                label_of(label),
                (start, end),
                symbols[source:target],
                symbols[target:stop],
                dict(features[first:last]),
                nodes[child:end_child],
            )
            if kind == COPYING:
                self._spell_copy(nodes[at], at, positions)
        root: Derivation = nodes[1]
        return root

    def _head(self, at: int, positions: list[str]) -> str:
        row = self._details.nodes[at].item()
        kind, label, start, end, source, target, stop, first, last, _, _ = row
        symbols, features = self._sides_and_features(slice(source, stop), slice(first, last))
        sides = symbols[: target - source], symbols[target - source :]
        node = Derivation(self._label(label), (start, end), *sides, dict(features))
        if kind == COPYING:
            self._spell_copy(node, at, positions)
        return _open_node(node)

    def _spell_copy(self, node: Derivation, at: int, positions: list[str]) -> None:
        if isinstance(word := positions[self._details.steps[at]["start"] - 1], Term):
            node.source, node.target = list(word.source), list(word.target)
            add_features(node.features, word.more_penalties(self._recipe))
        else:
            word = word.original if isinstance(word, Guess) else word
            node.source = [Unknown(word)]
            node.target = [word + self._recipe.copy_suffix] * len(node.target)


def _alignment(details: Details) -> list[tuple[int, int]]:
    links = iter(details.links.array.tolist())
    return sorted(set(zip(links, links)))
