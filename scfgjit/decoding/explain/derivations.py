"""One derivation's details: has the kernels find them, and puts names to their numbers."""

from __future__ import annotations

import functools
import itertools
import json
from typing import Any, NamedTuple

import numpy as np

from scfgjit.core.structs import NONE
from scfgjit.core.vocabulary import END, Vocabulary
from scfgjit.decoding.explain.details import (
    COPYING,
    FROM_OVERLAY,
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
from scfgjit.decoding.kbest_list import ChunkDerivation
from scfgjit.decoding.output.tree_json import HOLE, PHRASES, TreeJson, write_tree
from scfgjit.formats.printer import Spellings
from scfgjit.grammar.features import counts_rules
from scfgjit.grammar.overlay import Overlay, with_overlay_table
from scfgjit.lm.carry import Scorer, Text, score_text
from scfgjit.model.model import Model
from scfgjit.results.derivation import Derivation, Gap, Marker, Unknown, add_features
from scfgjit.search.searcher import EncodedSentence
from scfgjit.text.guesses import Guess
from scfgjit.text.terms import Term, source_words, word_borders

to_json = json.JSONEncoder(ensure_ascii=False, check_circular=False).encode

_REMEMBERED = 1 << 16


class PlacedTree(NamedTuple):
    """A chunk's derivation tree and links, with positions that count from the line's start."""

    tree: Derivation
    alignment: list[tuple[int, int]]
    output_length: int  # in words
    input_words: list[str]


class JsonDetails(NamedTuple):
    """What `--json` prints of a candidate besides its text and score."""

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


def _details_for(model: Model, penalty_features: dict[str, int]) -> Details:
    """Set up the kernel's struct for a model, given the numbers of its penalties' features."""
    recipe = with_overlay_table(model.recipe)
    tables = []
    penalties: list[tuple[int, float, int, int, int]] = []
    applies = [counts_rules(recipe, p) | (p.unit != "rules") for p in recipe.penalties]
    ends = [*model.recipe.table_starts()[1:], np.iinfo(np.int64).max]
    for number, (table, end) in enumerate(zip(recipe.tables, ends)):
        first = len(penalties)
        penalties += [
            (penalty_features[p.feature], p.value, UNITS.index(p.unit), p.min_rank, p.max_rank)
            for p, to_tables in zip(recipe.penalties, applies)
            if to_tables[number]
        ]
        kind = FROM_OVERLAY if end == ends[-1] else HIDDEN if table.hidden else ORDINARY
        tables.append((end, kind, first, len(penalties)))
    count = len(model.symbols.features) + len(penalty_features)
    return Details(
        store=model.rules,
        model_features=len(model.symbols.features),
        tables=np.array(tables, TABLE),
        penalties=np.array(penalties, PENALTY),
        own=Sums(places=np.zeros(count, np.int32)),
        totals=Sums(places=np.zeros(count, np.int32)),
    )


class _Names:
    """Spells the numbers in gathered details, and remembers the spellings.

    Features are numbered as the model's, then those of its penalties, then the overlay's.
    """

    def __init__(
        self, model: Model, lexicon: Lexicon, penalty_features: list[str], overlay: Overlay | None
    ) -> None:
        symbols = model.symbols
        further_features = penalty_features + (overlay.features.names if overlay else [])

        def label(number: int) -> str:
            if overlay and number >= overlay.labels.first:
                return overlay.labels.spell(number)
            return symbols.labels.spell(number)

        def symbol(number: int) -> str:
            if number >= 0:
                return (Marker if number <= END else str)(lexicon.spell(number, overlay))
            gap_label, gap_index = divmod(~number, 1 << GAP_BITS)
            return Gap(f"[{label(gap_label)},{gap_index}]")

        def feature(number: int) -> str:
            if number < len(symbols.features):
                return symbols.features.spell(number)
            return further_features[number - len(symbols.features)]

        self.label = functools.lru_cache(_REMEMBERED)(label)
        self.symbol = functools.lru_cache(_REMEMBERED)(symbol)
        self.feature = functools.lru_cache(_REMEMBERED)(feature)


class DerivationReader:
    """Works out the features, the tree and the links of derivations, for one thread at a time."""

    def __init__(self, model: Model, lexicon: Lexicon) -> None:
        self._model, self._lexicon, self._recipe = model, lexicon, model.recipe
        symbols = model.symbols
        names = list(dict.fromkeys(penalty.feature for penalty in model.recipe.penalties))
        numbered = enumerate(symbols.features.find_all(names), len(symbols.features))
        numbers = [new if known == NONE else known for new, known in numbered]
        self._penalty_features = dict(zip(names, numbers))
        self._names = self._model_names = _Names(model, lexicon, names, None)
        self._details = _details_for(model, self._penalty_features)
        self._json = TreeJson(
            details=self._details,
            phrases=Spellings.of(PHRASES),
            words=symbols.words,
            labels=symbols.labels,
            features=symbols.features,
            more_features=Vocabulary.of(names),
            odd_byte=ord("-") if lexicon.has_escapes else NONE,  # Joshua's escapes start with it
        )
        self._scorer, self._text = Scorer.of(model.lms), Text()
        self._overlay: Overlay | None = None
        self._gathered: tuple[ChunkDerivation, int, int] | None = None  # what `_details` holds
        self._output_length = 0  # of that derivation

    def _use_overlay(self, overlay: Overlay | None) -> None:
        self._overlay, self._names = overlay, self._model_names
        if overlay is None:
            return
        details, penalties = self._details, self._penalty_features
        self._names = _Names(self._model, self._lexicon, list(penalties), overlay)
        overlay.copy_into(details.overlay)
        first = overlay.features.first + len(penalties)
        numbered = enumerate(overlay.features.names, first)
        details.overlay_features.assign([penalties.get(name, new) for new, name in numbered])
        count = first + len(overlay.features.names)
        for sums in (details.own, details.totals):
            if len(sums.places) < count:
                sums.places.bind(np.zeros(count, np.int32))

    def _gather(self, derivation: ChunkDerivation, read: int, written: int) -> Details:
        """Run the kernel on a derivation that follows so many input and output words."""
        details = self._details
        # A caller that has asked for the features mostly asks for the tree next.
        if self._gathered == (derivation, read, written):
            return details
        self._gathered = None
        positions, sentence = derivation.positions, derivation.sentence
        if sentence.overlay is not self._overlay:
            self._use_overlay(sentence.overlay)
        details.steps.assign(derivation.flat.steps)
        if sentence.terms or Guess in map(type, positions):
            details.borders.assign(word_borders(positions))
            widths = (len(word.target) if isinstance(word, Term) else 1 for word in positions)
            details.widths.assign([0, *widths, 0])
        elif len(details.borders):
            details.borders.resize(0)
            details.widths.resize(0)
        self._output_length = gather(details, read, written)
        self._gathered = derivation, read, written
        return details

    def lm_features(self, words: list[int], sentence: EncodedSentence) -> dict[str, float]:
        """Return the language models' features for an output of `sentence`."""
        features: dict[str, float] = {}
        self._text.words.assign(sentence.as_written(words))
        for number, lm in enumerate(self._recipe.lms):
            probability, unknown = score_text(self._scorer, number, self._text)
            features[lm.feature] = features.get(lm.feature, 0.0) + probability * lm.scale
            if lm.unknown_feature and unknown:
                features[lm.unknown_feature] = features.get(lm.unknown_feature, 0.0) + unknown
        return features

    def features(self, derivation: ChunkDerivation) -> dict[str, float]:
        """Return a derivation's features, but for those of a lattice's arcs."""
        features = self.lm_features(derivation.flat.words, derivation.sentence)
        totals = self._gather(derivation, 0, 0).totals
        for number, value in zip(totals.features.array.tolist(), totals.values.array.tolist()):
            name = self._names.feature(number)
            features[name] = features.get(name, 0.0) + value
        for term in derivation.positions if derivation.sentence.terms else ():
            if isinstance(term, Term):
                add_features(features, term.more_penalties(self._recipe))
        return features

    def tree(self, derivation: ChunkDerivation, read: int, written: int) -> PlacedTree:
        """Return the tree of a chunk that follows `read` input and `written` output words."""
        alignment = _alignment(self._gather(derivation, read, written))
        tree, words = self._tree(derivation.positions), source_words(derivation.positions)
        return PlacedTree(tree, alignment, self._output_length, words)

    def json(self, derivation: ChunkDerivation) -> tuple[str, list[tuple[int, int]]]:
        """Return a derivation's tree as JSON, and its word alignment."""
        details, tree = self._gather(derivation, 0, 0), self._json
        write_tree(tree)
        text = str(tree.text.array.data, "utf-8", "replace")
        if len(tree.holes):
            heads = [self._head(step, derivation.positions) for step in tree.holes.array.tolist()]
            text = "".join(itertools.chain(*zip(text.split(HOLE), [*heads, ""], strict=True)))
        return text, _alignment(details)

    def _sides_and_features(
        self, symbols: slice, features: slice
    ) -> tuple[list[str], list[tuple[str, float]]]:
        details, own = self._details, self._details.own
        names = map(self._names.feature, own.features[features].tolist())
        values = list(zip(names, own.values[features].tolist()))
        return list(map(self._names.symbol, details.symbols[symbols].tolist())), values

    def _tree(self, positions: list[str]) -> Derivation:
        symbols, features = self._sides_and_features(slice(None), slice(None))
        table = self._details.nodes.array.view(np.int32).reshape(-1, NODE_COLUMNS)
        rows: list[Any] = table.tolist()
        nodes, label_of = (
            rows,
            self._names.label,
        )  # children come first, and take their rows' places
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
        node = Derivation(self._names.label(label), (start, end), *sides, dict(features))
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
