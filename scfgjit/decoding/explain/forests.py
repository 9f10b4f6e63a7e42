"""From a search's hypergraph to a `Forest`, and from several of those to one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.vocabulary import END
from scfgjit.decoding.explain.explainer import Explainer, term_penalties
from scfgjit.decoding.kbest_list import Chunk
from scfgjit.results.forest import Forest
from scfgjit.search.hypergraph import COPIED
from scfgjit.search.searcher import HypergraphArrays


def _columns(
    explainer: Explainer, found: HypergraphArrays, targets: Ragged, chunk: Chunk
) -> dict[str, np.ndarray]:
    recipe, columns = explainer.model.recipe, dict[str, np.ndarray]()

    def add(name: str, values: np.ndarray) -> None:
        columns[name] = columns.get(name, 0.0) + values

    for number, lm in enumerate(recipe.lms):
        probability, unknown = found.lm_values.reshape(len(targets), -1, 2)[:, number].T
        add(lm.feature, probability * lm.scale)
        if lm.unknown_feature:
            add(lm.unknown_feature, unknown)
    rules, uses = np.unique(found.edges["rule"], return_inverse=True)
    for name, values in explainer.rule_values(rules, chunk.sentence.overlay).items():
        add(name, values[uses])
    for position, name, value in term_penalties(chunk.positions, recipe):
        add(name, value * targets.row_sums(targets.values == COPIED + position))
    read = Ragged(np.append(0, found.edges["read"]), found.read)
    for name, values in chunk.lattice.columns().items() if chunk.lattice else ():
        add(name, read.row_sums(values[read.values]))
    return {name: values for name, values in columns.items() if values.any()}


def _scores(features: np.ndarray, names: list[str], weights: Mapping[str, float]) -> np.ndarray:
    return np.asarray((features * [weights.get(name, 0.0) for name in names]).sum(axis=1))


def forest_of(explainer: Explainer, found: HypergraphArrays, chunk: Chunk) -> Forest:
    lexicon, numbers = explainer.lexicon, dict[str, int]()

    def run_for(symbol: int) -> list[int]:
        word = ~(symbol - COPIED) if symbol >= COPIED else symbol
        words = (
            [lexicon.spell(word)]
            if 0 <= word <= END
            else lexicon.output([word], chunk.positions, chunk.sentence.overlay)
        )
        return [numbers.setdefault(own, len(numbers)) for own in words]

    targets = Ragged(np.append(0, found.edges["targets"]), found.targets)
    columns = _columns(explainer, found, targets, chunk)
    features = np.array([*columns.values()]).reshape(len(columns), len(targets)).T
    written = targets.replaced(lambda symbol: [symbol] if symbol < 0 else run_for(symbol))
    scores = _scores(features, names := list(columns), explainer.model.recipe.weights)
    edges = found.edges["head"].copy(), written.starts, written.values
    return Forest(found.spans.reshape(-1, 2), *edges, list(numbers), features, names, scores)


def under_one_root(
    forests: Sequence[Forest], more: Mapping[str, float], weights: Mapping[str, float]
) -> Forest:
    """In a row, below an edge with the features `more`. Each keeps its own sentence markers."""
    names = list(dict.fromkeys([*(n for own in forests for n in own.feature_names), *more]))
    words, spans, heads, targets, features = list[str](), [], [], [], []
    roots, node = [-1], 0
    for own in forests:
        first, block = roots[-1] + 1, np.zeros((len(own.heads), len(names)))
        shifted = np.where(own.targets < 0, own.targets - first, own.targets + len(words))
        block[:, list(map(names.index, own.feature_names))] = own.features
        spans.append(own.spans + node)
        heads.append(own.heads + first)
        targets.append(Ragged(own.starts, shifted.astype(np.int32)))
        features.append(block)
        roots.append(roots[-1] + len(own.spans))
        words, node = words + own.words, node + int(own.spans[-1, 1])
    whole = Ragged.concatenate([*targets, Ragged.from_rows([[~root for root in roots[1:]]])])
    values = np.vstack([*features, [[more.get(name, 0.0) for name in names]]])
    edges = np.concatenate([*heads, [roots[-1] + 1]], dtype=np.int32), whole.starts, whole.values
    scores = _scores(values, names, weights)
    return Forest(np.vstack([*spans, [[0, node]]]), *edges, words, values, names, scores)
