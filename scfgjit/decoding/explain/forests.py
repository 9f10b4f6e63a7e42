"""Turns the hypergraph of a search into a `Forest` with words and features, and joins forests.

The search leaves only rule numbers and LM scores on the edges. A line that was searched in several
*chunks* (stretches) has a forest for each, and `under_one_root` joins them.

An edge's `targets` are the symbols of its target side: n for a word, and ~n for child vertex n. The
hypergraph also has `COPIED + p` for a copy of the input at position p. That input may be a *term*,
a phrase with a forced translation.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.recipe import Role
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.structs import NONE
from scfgjit.core.vocabulary import COPY, END
from scfgjit.decoding.explain.derivations import term_penalties
from scfgjit.decoding.explain.explainer import Explainer
from scfgjit.decoding.kbest_list import Chunk
from scfgjit.grammar.overlay import Overlay
from scfgjit.model.model import Model
from scfgjit.results.forest import Forest
from scfgjit.search.hypergraph import COPIED
from scfgjit.search.outcome import HypergraphArrays
from scfgjit.text.terms import Term


def _edge_features(
    explainer: Explainer, hypergraph: HypergraphArrays, targets: Ragged, chunk: Chunk
) -> dict[str, np.ndarray]:
    """Return each feature that some edge has, with its value on each edge."""
    recipe = explainer.model.recipe
    columns: dict[str, np.ndarray] = {}

    def add(name: str, values: np.ndarray) -> None:
        columns[name] = columns.get(name, 0.0) + values

    for number, lm in enumerate(recipe.lms):
        # For each edge and LM, the search has stored a log probability and a count of OOVs.
        log_probability, unknown = hypergraph.lm_values.reshape(len(targets), -1, 2)[:, number].T
        add(lm.feature, log_probability * lm.scale)
        if lm.oov_feature:
            add(lm.oov_feature, unknown)
    rules, rule_of_edge = np.unique(hypergraph.edges["rule"], return_inverse=True)
    for name, values in explainer.rule_values(rules, chunk.sentence.overlay).items():
        add(name, values[rule_of_edge])
    for position, name, value in term_penalties(chunk.positions, recipe):
        add(name, value * targets.row_sums(targets.values == COPIED + position))
    if chunk.lattice:
        # Per edge, the positions of the arcs that it reads. `edges["read"]` has each row's end.
        arcs_read = Ragged(np.append(0, hypergraph.edges["read"]), hypergraph.read)
        for name, values in chunk.lattice.columns().items():
            add(name, arcs_read.row_sums(values[arcs_read.values]))
    return {name: values for name, values in columns.items() if values.any()}


def _edge_scores(
    features: np.ndarray, names: list[str], weights: Mapping[str, float]
) -> np.ndarray:
    return np.asarray((features * [weights.get(name, 0.0) for name in names]).sum(axis=1))


def _source_sides(
    explainer: Explainer, hypergraph: HypergraphArrays, chunk: Chunk, rules: RuleTable
) -> tuple[Ragged, list[str]]:
    """Return the source sides of the edges, which have these rules, and the words in them."""
    edges, symbols = hypergraph.edges, rules.source.values.copy()
    is_copy = symbols == COPY
    copying_edges = rules.source.row_numbers()[is_copy]
    symbols[symbols < 0] = ~hypergraph.children
    if chunk.lattice:  # A rule that copies reads one arc.
        symbols[is_copy] = COPIED + hypergraph.read[edges["read"][copying_edges] - 1]
    else:
        symbols[is_copy] = COPIED + hypergraph.spans[2 * edges["head"][copying_edges]]
    numbers: dict[str, int] = {}

    def forest_symbols(symbol: int) -> list[int]:
        if symbol < 0:  # a vertex
            return [symbol]
        if symbol >= COPIED:
            position = chunk.positions[symbol - COPIED - 1]
            words = position.source if isinstance(position, Term) else [str(position)]
        else:
            words = [explainer.lexicon.spell(symbol, chunk.sentence.overlay)]
        return [numbers.setdefault(word, len(numbers)) for word in words]

    return Ragged(rules.source.starts, symbols).replace_values(forest_symbols), list(numbers)


def _vertex_labels(
    model: Model, overlay: Overlay | None, heads: np.ndarray, rules: RuleTable
) -> list[str]:
    """Return the label of each vertex, which the rules of all its edges share."""
    labels = rules.label[np.unique(heads, return_index=True)[1]].tolist()

    @functools.cache
    def spell(label: int) -> str:
        if overlay and label >= overlay.labels.first:
            return overlay.labels.spell(label)
        return model.symbols.labels.spell(label)

    return list(map(spell, labels))


def _rule_ids(model: Model, rules: np.ndarray) -> np.ndarray:
    """Return the numbers of the translation rules, and NONE for all others."""
    roles = [table.role in (Role.RULES, Role.ORIGINAL) for table in model.recipe.tables]
    return np.where(np.array([*roles, False])[model.tables_of(rules)], rules, NONE)


def forest_of(explainer: Explainer, hypergraph: HypergraphArrays, chunk: Chunk) -> Forest:
    """Return the forest of the search of one chunk."""
    lexicon = explainer.lexicon
    word_numbers: dict[str, int] = {}  # the forest has a vocabulary apart from the model's

    def forest_symbols(symbol: int) -> list[int]:
        """Return what stands for a target symbol in the forest. A term may have several words."""
        if symbol < 0:  # a vertex
            return [symbol]
        if symbol <= END:  # `<s>` or `</s>`, which `lexicon.output` would drop
            words = [lexicon.spell(symbol)]
        else:
            word = ~(symbol - COPIED) if symbol >= COPIED else symbol  # a copy is ~position
            words = lexicon.output([word], chunk.positions, chunk.sentence.overlay)
        return [word_numbers.setdefault(spelling, len(word_numbers)) for spelling in words]

    # `edges["targets"]` has the end of each edge's symbols in `hypergraph.targets`.
    targets = Ragged(np.append(0, hypergraph.edges["targets"]), hypergraph.targets)
    columns = _edge_features(explainer, hypergraph, targets, chunk)
    names = list(columns)
    features = np.array([*columns.values()]).reshape(len(columns), len(targets)).T
    forest_targets = targets.replace_values(forest_symbols)
    model, overlay, edges = explainer.model, chunk.sentence.overlay, hypergraph.edges
    distinct_rules, rule_of_edge = np.unique(edges["rule"], return_inverse=True)
    rules = explainer.take_rules(distinct_rules, overlay).take(rule_of_edge)
    sources, source_words = _source_sides(explainer, hypergraph, chunk, rules)
    return Forest(
        hypergraph.spans.reshape(-1, 2),
        hypergraph.edges["head"].copy(),
        forest_targets.starts,
        forest_targets.values,
        list(word_numbers),
        features,
        names,
        _edge_scores(features, names, model.recipe.weights),
        _vertex_labels(model, overlay, edges["head"], rules),
        _rule_ids(model, edges["rule"]),
        sources.starts,
        sources.values,
        source_words,
    )


def _renumbered(starts: np.ndarray, symbols: np.ndarray, vertices: int, words: int) -> Ragged:
    """Shift the symbols of some sides past this many vertices and words: ~v - n is ~(v + n)."""
    return Ragged(
        starts, np.where(symbols < 0, symbols - vertices, symbols + words).astype(np.int32)
    )


def under_one_root(
    forests: Sequence[Forest], root_features: Mapping[str, float], weights: Mapping[str, float]
) -> Forest:
    """Return the concatenation of forests: one new edge, with `root_features`, joins their roots.

    Each forest keeps its sentence markers.
    """
    all_names = [name for forest in forests for name in forest.feature_names]
    names = list(dict.fromkeys([*all_names, *root_features]))
    words: list[str] = []
    source_words: list[str] = []
    spans, heads, sources, targets, features, roots = [], [], [], [], [], []
    vertex_count = 0
    input_end = 0
    for forest in forests:
        spans.append(forest.spans + input_end)
        heads.append(forest.heads + vertex_count)
        sources.append(
            _renumbered(forest.source_starts, forest.sources, vertex_count, len(source_words))
        )
        targets.append(_renumbered(forest.starts, forest.targets, vertex_count, len(words)))
        widened = np.zeros((len(forest.heads), len(names)))
        widened[:, list(map(names.index, forest.feature_names))] = forest.features
        features.append(widened)
        words += forest.words
        source_words += forest.source_words
        vertex_count += len(forest.spans)
        input_end += int(forest.spans[-1, 1])  # a forest's last vertex is its root
        roots.append(vertex_count - 1)

    root_side = Ragged.from_rows([[~root for root in roots]])
    all_sources, all_targets = (
        Ragged.concatenate([*sides, root_side]) for sides in (sources, targets)
    )
    all_features = np.vstack([*features, [[root_features.get(name, 0.0) for name in names]]])
    return Forest(
        np.vstack([*spans, [[0, input_end]]]),
        np.concatenate([*heads, [vertex_count]], dtype=np.int32),
        all_targets.starts,
        all_targets.values,
        words,
        all_features,
        names,
        _edge_scores(all_features, names, weights),
        [*(label for forest in forests for label in forest.labels), "LINE"],
        np.concatenate([*(forest.rules for forest in forests), [NONE]], dtype=np.int32),
        all_sources.starts,
        all_sources.values,
        source_words,
    )
