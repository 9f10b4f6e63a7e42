"""Turns the hypergraph of a search into a `Forest` with words and features, and joins forests.

The search leaves only rule numbers and LM scores on the edges. A line that was searched in several
*chunks* (stretches) has a forest for each, and `under_one_root` joins them.

An edge's `targets` are the symbols of its target side: n for a word, and ~n for child vertex n. The
hypergraph also has `COPIED + p` for a copy of the input at position p. That input may be a *term*,
a phrase with a forced translation.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.vocabulary import END
from scfgjit.decoding.explain.derivations import term_penalties
from scfgjit.decoding.explain.explainer import Explainer
from scfgjit.decoding.kbest_list import Chunk
from scfgjit.results.forest import Forest
from scfgjit.search.hypergraph import COPIED
from scfgjit.search.outcome import HypergraphArrays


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
    return Forest(
        hypergraph.spans.reshape(-1, 2),
        hypergraph.edges["head"].copy(),
        forest_targets.starts,
        forest_targets.values,
        list(word_numbers),
        features,
        names,
        _edge_scores(features, names, explainer.model.recipe.weights),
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
    spans, heads, targets, features, roots = [], [], [], [], []
    vertex_count = 0
    input_end = 0
    for forest in forests:
        spans.append(forest.spans + input_end)
        heads.append(forest.heads + vertex_count)
        # Shift the numbers past those of the earlier forests: ~v - n is ~(v + n).
        renumbered = np.where(
            forest.targets < 0, forest.targets - vertex_count, forest.targets + len(words)
        )
        targets.append(Ragged(forest.starts, renumbered.astype(np.int32)))
        widened = np.zeros((len(forest.heads), len(names)))
        widened[:, list(map(names.index, forest.feature_names))] = forest.features
        features.append(widened)
        words += forest.words
        vertex_count += len(forest.spans)
        input_end += int(forest.spans[-1, 1])  # a forest's last vertex is its root
        roots.append(vertex_count - 1)

    all_targets = Ragged.concatenate([*targets, Ragged.from_rows([[~root for root in roots]])])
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
    )
