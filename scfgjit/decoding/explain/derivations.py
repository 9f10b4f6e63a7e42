"""Works out the features, the tree and the word alignment of one derivation.

The kernel in `details.py` gathers them as numbers, and `DerivationReader` puts names to those. Its
only caller is the `Explainer`, which locks it and joins the results of a line's *chunks* (the
stretches that were searched alone).

A *step* is one rule application. The search's input is a list of *positions*: words, `Term`s
(phrases with a forced translation) and `Guess`es (known words in place of unknown ones). An
*overlay* holds the rules that were given for one sentence, and may have names that the model lacks.
"""

from __future__ import annotations

import functools
import itertools
import json
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from scfgjit.core.recipe import Recipe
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
    FeatureSums,
    gather,
)
from scfgjit.decoding.input.lexicon import Lexicon
from scfgjit.decoding.kbest_list import ChunkDerivation
from scfgjit.decoding.output.tree_json import FRAGMENTS, HOLE, TreeJson, write_tree
from scfgjit.formats.printer import Spellings
from scfgjit.grammar.features import penalised_tables
from scfgjit.grammar.overlay import Overlay, with_overlay_table
from scfgjit.lm.carry import Scorer, Text, score_text
from scfgjit.model.model import Model
from scfgjit.results.derivation import Derivation, Gap, Marker, Unknown, add_features, node_as_dict
from scfgjit.search.sentence import EncodedSentence
from scfgjit.text.guesses import Guess
from scfgjit.text.terms import Term, source_words, word_borders

to_json = json.JSONEncoder(ensure_ascii=False, check_circular=False).encode

_MAX_CACHED_NAMES = 1 << 16  # of labels, of symbols and of features


class PlacedTree(NamedTuple):
    """A chunk's derivation tree and links, with word indices that count from the line's start."""

    tree: Derivation
    alignment: list[tuple[int, int]]
    output_length: int  # in words
    input_words: list[str]


class JsonDetails(NamedTuple):
    """What `--json` prints of a candidate besides its text and score."""

    features: dict[str, float]
    derivation: str  # as JSON
    alignment: list[tuple[int, int]]


def _json_head(node: Derivation) -> str:
    """Return a node's JSON up to and including the bracket that opens its list of children."""
    return to_json(node_as_dict(node) | {"children": []}).removesuffix("]}")


def term_penalties(positions: Sequence[str], recipe: Recipe) -> Iterator[tuple[int, str, float]]:
    """Yield what the word penalties miss by counting each term as one word.

    Each entry is the term's position, counted from 1, a feature and the value to add to it.
    """
    for position, term in enumerate(positions, 1):
        if isinstance(term, Term):
            for name, value in term.penalty_corrections(recipe).items():
                yield position, name, value


def tree_as_json(tree: Derivation) -> str:
    """Return the JSON of a tree of `Derivation` objects."""
    parts: list[str] = []
    stack: list[Derivation | str] = [tree]  # what is still to be written, last first
    while stack:  # Recursion would overflow: glue nests as deep as the sentence is long.
        top = stack.pop()
        if isinstance(top, str):
            parts.append(top)
            continue
        parts.append(_json_head(top))
        children_and_commas = [part for child in top.children for part in (", ", child)][1:]
        stack += ["]}", *reversed(children_and_commas)]
    return "".join(parts)


def _details_for(model: Model, penalty_features: dict[str, int]) -> Details:
    """Set up the kernel's struct for a model, given the numbers of its penalties' features."""
    recipe = with_overlay_table(model.recipe)
    tables = []
    penalties: list[tuple[int, float, int, int, int]] = []
    # Per penalty and table, whether it applies. One that counts words applies to every table.
    applies = [
        penalised_tables(recipe, penalty) | (penalty.unit != "rules")
        for penalty in recipe.penalties
    ]
    # The last table is the overlay's, which has all rule numbers past the model's.
    ends = [*model.recipe.table_starts()[1:], np.iinfo(np.int64).max]
    for number, (table, end) in enumerate(zip(recipe.tables, ends)):
        first_penalty = len(penalties)
        for penalty, applies_to_table in zip(recipe.penalties, applies):
            if applies_to_table[number]:
                feature, unit = penalty_features[penalty.feature], UNITS.index(penalty.unit)
                penalties.append(
                    (feature, penalty.value_per_unit, unit, penalty.min_rank, penalty.max_rank)
                )
        if end == ends[-1]:
            kind = FROM_OVERLAY
        elif table.is_hidden:
            kind = HIDDEN
        else:
            kind = ORDINARY
        tables.append((end, kind, first_penalty, len(penalties)))
    feature_count = len(model.symbols.features) + len(penalty_features)
    return Details(
        store=model.rules,
        model_features=len(model.symbols.features),
        tables=np.array(tables, TABLE),
        penalties=np.array(penalties, PENALTY),
        node_features=FeatureSums(latest_index=np.zeros(feature_count, np.int32)),
        totals=FeatureSums(latest_index=np.zeros(feature_count, np.int32)),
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
            """Spell a word, `<s>` or `</s>` (the numbers up to END), or a gap (negative)."""
            if number >= 0:
                word = lexicon.spell(number, overlay)
                return Marker(word) if number <= END else word
            gap_label, gap_index = divmod(~number, 1 << GAP_BITS)
            return Gap(f"[{label(gap_label)},{gap_index}]")

        def feature(number: int) -> str:
            if number < len(symbols.features):
                return symbols.features.spell(number)
            return further_features[number - len(symbols.features)]

        self.label = functools.lru_cache(_MAX_CACHED_NAMES)(label)
        self.symbol = functools.lru_cache(_MAX_CACHED_NAMES)(symbol)
        self.feature = functools.lru_cache(_MAX_CACHED_NAMES)(feature)


class DerivationReader:
    """Works out the features, the tree and the links of derivations, for one thread at a time."""

    def __init__(self, model: Model, lexicon: Lexicon) -> None:
        self._model, self._lexicon, self._recipe = model, lexicon, model.recipe
        symbols = model.symbols
        names = list(dict.fromkeys(penalty.feature for penalty in model.recipe.penalties))
        # A penalty whose feature no rule has gets a number after those of the model's features.
        numbered = enumerate(symbols.features.find_all(names), len(symbols.features))
        numbers = [new if known == NONE else known for new, known in numbered]
        self._penalty_features = dict(zip(names, numbers))
        self._names = self._model_names = _Names(model, lexicon, names, None)
        self._details = _details_for(model, self._penalty_features)
        self._json = TreeJson(
            details=self._details,
            fragments=Spellings.of(FRAGMENTS),
            words=symbols.words,
            labels=symbols.labels,
            features=symbols.features,
            penalty_features=Vocabulary.of(names),
            escape_byte=ord("-") if lexicon.has_escapes else NONE,  # as in Joshua's -lsb-
        )
        self._scorer = Scorer.of(model.lms)
        self._text = Text()
        self._overlay: Overlay | None = None
        # The derivation whose results are in `_details`, with its input and output offsets.
        self._gathered: tuple[ChunkDerivation, int, int] | None = None
        self._output_length = 0  # of that derivation

    def _use_overlay(self, overlay: Overlay | None) -> None:
        """Make the overlay's rules and names known to the kernel, or go back to the model's."""
        self._overlay, self._names = overlay, self._model_names
        if overlay is None:
            return
        details, penalties = self._details, self._penalty_features
        self._names = _Names(self._model, self._lexicon, list(penalties), overlay)
        overlay.copy_into(details.overlay)
        first = overlay.features.first + len(penalties)
        # An overlay's feature with the name of a penalty shares that penalty's number.
        numbered = enumerate(overlay.features.names, first)
        details.overlay_features.assign([penalties.get(name, new) for new, name in numbered])
        count = first + len(overlay.features.names)
        for sums in (details.node_features, details.totals):
            if len(sums.latest_index) < count:
                sums.latest_index.bind(np.zeros(count, np.int32))

    def _gather(
        self, derivation: ChunkDerivation, input_offset: int, output_offset: int
    ) -> Details:
        """Run the kernel on a derivation. The offsets count the line's words before its chunk."""
        details = self._details
        # A caller that has asked for the features mostly asks for the tree next.
        if self._gathered == (derivation, input_offset, output_offset):
            return details
        self._gathered = None
        positions, sentence = derivation.positions, derivation.sentence
        if sentence.overlay is not self._overlay:
            self._use_overlay(sentence.overlay)
        details.steps.assign(derivation.flat.steps)
        if sentence.terms or Guess in map(type, positions):
            details.borders.assign(word_borders(positions))
            widths = (len(word.target) if isinstance(word, Term) else 1 for word in positions)
            details.copy_widths.assign([0, *widths, 0])  # the zeros are for `<s>` and `</s>`
        elif len(details.borders):  # empty vectors tell the kernel that each position is one word
            details.borders.resize(0)
            details.copy_widths.resize(0)
        self._output_length = gather(details, input_offset, output_offset)
        self._gathered = derivation, input_offset, output_offset
        return details

    def lm_features(self, words: list[int], sentence: EncodedSentence) -> dict[str, float]:
        """Return the language models' features for an output of `sentence`."""
        features: dict[str, float] = {}
        self._text.words.assign(sentence.as_written(words))
        for number, lm in enumerate(self._recipe.lms):
            probability, unknown = score_text(self._scorer, number, self._text)
            features[lm.feature] = features.get(lm.feature, 0.0) + probability * lm.scale
            if lm.oov_feature and unknown:
                features[lm.oov_feature] = features.get(lm.oov_feature, 0.0) + unknown
        return features

    def features(self, derivation: ChunkDerivation) -> dict[str, float]:
        """Return a derivation's features, except those of a lattice's arcs."""
        features = self.lm_features(derivation.flat.words, derivation.sentence)
        totals = self._gather(derivation, 0, 0).totals
        for number, value in zip(totals.features.array.tolist(), totals.values.array.tolist()):
            name = self._names.feature(number)
            features[name] = features.get(name, 0.0) + value
        if derivation.sentence.terms:
            for _, name, value in term_penalties(derivation.positions, self._recipe):
                features[name] = features.get(name, 0.0) + value
        return features

    def tree(
        self, derivation: ChunkDerivation, input_offset: int, output_offset: int, with_pairs: bool
    ) -> PlacedTree:
        """Return a chunk's tree. The offsets count the line's words before the chunk.

        `with_pairs` asks for the pairs that the rules came from, if the memory shows them.
        """
        alignment, _ = self.alignment(derivation, input_offset, output_offset)
        nodes = self._build_nodes(derivation.positions)
        if with_pairs and derivation.recollection and derivation.recollection.is_shown:
            steps = derivation.flat.steps
            pairs = derivation.recollection.pairs_behind(steps["rule"].tolist(), self._model.rules)
            for node, pair in zip(nodes, pairs):
                if pair:
                    node.pair = pair
            for step in np.flatnonzero(self._details.nodes.array["kind"] == COPYING).tolist():
                position = derivation.positions[steps[step]["start"] - 1]
                nodes[step].pair = position.pair if isinstance(position, Term) else None
        tree = nodes[1]
        return PlacedTree(tree, alignment, self._output_length, source_words(derivation.positions))

    def alignment(
        self, derivation: ChunkDerivation, input_offset: int, output_offset: int
    ) -> tuple[list[tuple[int, int]], int]:
        """Return a chunk's links and its count of output words. The offsets are as in `tree`."""
        details = self._gather(derivation, input_offset, output_offset)
        term = derivation.positions[0] if derivation.sentence.terms else None
        if isinstance(term, Term) and term.links is not None and (term.links or not term.source):
            links = [(input_offset + s, output_offset + t) for s, t in term.links]
            links += [
                link for link in _alignment(details) if link[1] >= output_offset + len(term.target)
            ]
            return sorted(links), self._output_length
        return _alignment(details), self._output_length

    def json(self, derivation: ChunkDerivation) -> tuple[str, list[tuple[int, int]]]:
        """Return a derivation's tree as JSON, and its word alignment."""
        alignment, _ = self.alignment(derivation, 0, 0)
        tree = self._json
        # The kernel writes a HOLE for each node that it cannot spell, and lists their steps.
        write_tree(tree)
        text = str(tree.text.array.data, "utf-8", "replace")
        if len(tree.holes):
            steps = tree.holes.array.tolist()
            heads = [self._fill_hole(step, derivation.positions) for step in steps]
            text = "".join(itertools.chain(*zip(text.split(HOLE), [*heads, ""], strict=True)))
        return text, alignment

    def _spell_runs(
        self, symbols: slice, features: slice
    ) -> tuple[list[str], list[tuple[str, float]]]:
        """Return a run of the gathered symbols as strings, and a run of (feature name, value)."""
        details, sums = self._details, self._details.node_features
        names = map(self._names.feature, sums.features[features].tolist())
        named_values = list(zip(names, sums.values[features].tolist()))
        return list(map(self._names.symbol, details.symbols[symbols].tolist())), named_values

    def _build_nodes(self, positions: list[str]) -> list[Derivation]:
        """Return a linked node for each gathered step. The root is at index 1."""
        symbols, features = self._spell_runs(slice(None), slice(None))
        label_of = self._names.label
        # Each row of numbers is replaced by its `Derivation`. Going backwards does children first.
        nodes: list[Any] = (
            self._details.nodes.array.view(np.int32).reshape(-1, NODE_COLUMNS).tolist()
        )
        for step in range(len(nodes) - 1, 0, -1):  # step 0, the goal's rule, is not shown
            (
                kind, label, start, end, source, target, end_symbol,
                first_feature, end_feature, first_child, end_child,
            ) = nodes[step]  # fmt: skip
            if kind == HIDDEN:  # it only puts `<s>` and `</s>` around its child
                nodes[step] = nodes[first_child]
                continue
            nodes[step] = Derivation(
                label_of(label),
                (start, end),
                symbols[source:target],
                symbols[target:end_symbol],
                dict(features[first_feature:end_feature]),
                nodes[first_child:end_child],
            )
            if kind == COPYING:
                self._spell_copy(nodes[step], step, positions)
        return nodes

    def _fill_hole(self, step: int, positions: list[str]) -> str:
        """Return the JSON, up to its children, of a node that `write_tree` left out."""
        row = self._details.nodes[step].item()
        kind, label, start, end, source, target, end_symbol, first_feature, end_feature, _, _ = row
        symbols, features = self._spell_runs(
            slice(source, end_symbol), slice(first_feature, end_feature)
        )
        sides = symbols[: target - source], symbols[target - source :]
        node = Derivation(self._names.label(label), (start, end), *sides, dict(features))
        if kind == COPYING:
            self._spell_copy(node, step, positions)
        return _json_head(node)

    def _spell_copy(self, node: Derivation, step: int, positions: list[str]) -> None:
        """Give a pass-through node the words of its position, in place of the rule's wildcard."""
        position = positions[self._details.steps[step]["start"] - 1]  # steps also count `<s>`
        if isinstance(position, Term):
            node.source, node.target = list(position.source), list(position.target)
            add_features(node.features, position.penalty_corrections(self._recipe))
        else:
            word = position.original if isinstance(position, Guess) else position
            node.source = [Unknown(word)]
            node.target = [word + self._recipe.oov.suffix] * len(node.target)


def _alignment(details: Details) -> list[tuple[int, int]]:
    """Return the gathered links as sorted, distinct pairs of an input and an output word."""
    numbers = iter(details.links.array.tolist())  # input word, output word, input word, ...
    return sorted(set(zip(numbers, numbers)))
