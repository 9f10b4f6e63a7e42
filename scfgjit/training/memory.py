"""Build a raw model's translation memory (tm/) from its corpus and its word alignment."""

from __future__ import annotations

import dataclasses

import numpy as np

from scfgjit.alignment.counts import FERTILITIES, count_links
from scfgjit.core.keys import LOW_HALF
from scfgjit.core.limits import require_room
from scfgjit.core.ragged import Ragged, starts_from_lengths
from scfgjit.core.recipe import MemoryRecipe, Recipe
from scfgjit.core.rule_table import LINK_BITS, RuleTable, Symbols
from scfgjit.core.structs import NONE
from scfgjit.core.vocabulary import Vocabulary
from scfgjit.extraction.scoring import word_counts
from scfgjit.extraction.shard import Bitext
from scfgjit.model.digests import digest
from scfgjit.model.model import Model
from scfgjit.text.raw.pipeline import Pipeline
from scfgjit.tm.contents import shape_of
from scfgjit.tm.packed_pairs import PackedPairs
from scfgjit.tm.pair_aligner import PairAligner
from scfgjit.tm.stored import StoredMemory
from scfgjit.tm.stored_index import StoredIndex
from scfgjit.tm.weights import (
    EXACT_MATCH,
    EXACT_MATCH_WEIGHT,
    LEARNED_WEIGHTS,
    MATCH_WEIGHTS,
    with_learned_weights,
)
from scfgjit.tm.word_counts import CONTINUES_WORD, MAX_JUMP, WordCounts, coded
from scfgjit.training.texts import Texts

# The optional features whose values grow with the characters of a rule's target side.
_FEATURES_OF_LENGTH = ("Characters", "LikelyLetters", "UsualLetters")
_SAMPLE_PAIRS = 20_000  # enough to count jumps and fertilities
_SAMPLE_TABLE_BYTES = 1 << 24


def _jumps_and_fertilities(
    source: Ragged, target: Ragged, links: Ragged
) -> tuple[np.ndarray, np.ndarray]:
    """Count both for each side as the aligner does, from one link of each word."""
    sample = np.arange(0, len(source), 1 + len(source) // _SAMPLE_PAIRS)
    texts, links = [source.take(sample), target.take(sample)], links.take(sample)
    positions = np.divmod(links.values, 1 << LINK_BITS)
    directed = [np.full(len(text.values), NONE, np.int16) for text in texts]
    for side, text in enumerate(texts):
        directed[side][text.starts[links.row_numbers()] + positions[side]] = positions[1 - side]
    counts = count_links(texts, directed, sum(map(len, directed)), _SAMPLE_TABLE_BYTES)
    jumps, fertilities = [], []
    for side_counts in (counts.source, counts.target):
        padded = np.pad(side_counts.jumps.array, MAX_JUMP)
        jumps.append(padded[len(padded) // 2 - MAX_JUMP :][: 2 * MAX_JUMP + 1])
        fertilities.append(side_counts.fertilities.array.reshape(-1, FERTILITIES).sum(axis=0))
    return np.array(jumps, np.float32), np.array(fertilities, np.float32)


def count_words(source: Ragged, target: Ragged, links: Ragged) -> WordCounts:
    """Return the alignment model of an aligned corpus, still without the shapes of its words."""
    counts = word_counts(source, target, links)
    unlinked = counts["bare"]
    require_room("words in a translation memory", unlinked.shape[1])
    order = np.argsort(counts["word_pairs"])
    pairs, joint = counts["word_pairs"][order], counts["joint"][order]
    sources, targets = pairs >> 32, pairs & LOW_HALF
    linked = [np.bincount(side, joint, unlinked.shape[1]) for side in (sources, targets)]
    jumps, fertilities = _jumps_and_fertilities(source, target, links)
    return WordCounts(
        partner_starts=starts_from_lengths(np.bincount(sources)),
        partners=targets << 8 | coded(joint),
        linked=coded(np.column_stack(linked)),
        unlinked=coded(unlinked.T),
        token_totals=[len(source.values), len(target.values)],
        unlinked_totals=unlinked.sum(axis=1).astype(np.float32),
        jumps=jumps,
        fertilities=fertilities,
    )


def build_memory(texts: Texts, links: Ragged, words: Vocabulary, heuristic: str) -> StoredMemory:
    """Return the memory of a raw corpus. `words` gains those of the pairs that were held out.

    No word may be added after this.
    """
    raw, corpus = texts.raw, texts.corpus
    assert raw and raw.approved
    counts = count_words(corpus.source, corpus.target, links)
    aligner = PairAligner(Pipeline(raw.languages, raw.recipe), counts, heuristic, words)
    untrained = [*raw.held_out, *raw.approved.tagged]
    # The last pair has no words. It serves all the entries that training has skipped.
    sources, targets, new_links = zip(*(aligner.align(*pair) for pair in [*untrained, ("", "")]))
    rows = raw.approved.find_among(untrained)
    rows = np.where(rows == NONE, len(untrained), rows) + len(corpus.source)
    rows = np.where(raw.approved_rows == NONE, rows, raw.approved_rows)
    source, target, links = (
        Ragged.concatenate([trained, Ragged.from_rows(held_out)]).take(rows)
        for trained, held_out in (
            (corpus.source, list(map(words.intern_all, sources))),
            (corpus.target, list(map(words.intern_all, targets))),
            (links, new_links),
        )
    )
    counts.shapes.bind(list(map(shape_of, words.strings())))
    return StoredMemory(
        texts=raw.approved.texts,
        pairs=PackedPairs.of(Bitext.of(source, target, links)),
        index=StoredIndex.of(source),
        counts=counts,
    ).freeze()


def with_memory_settings(
    recipe: Recipe, memory: StoredMemory, heuristic: str, label: str
) -> Recipe:
    """Return a recipe with the settings of a memory, and the starting weights of its features."""
    counts = [vector.array for _, vector in memory.counts.vectors()]
    stamp = digest(recipe.raw, heuristic, *counts)
    recipe = with_learned_weights(recipe.with_new_features(MATCH_WEIGHTS))
    untuned = [*recipe.kbest.untuned_features, *LEARNED_WEIGHTS, EXACT_MATCH]
    return dataclasses.replace(
        recipe,
        weights=recipe.weights | {EXACT_MATCH: EXACT_MATCH_WEIGHT},
        kbest=dataclasses.replace(recipe.kbest, untuned_features=untuned),
        memory=MemoryRecipe(stamp, heuristic, label),
    )


def with_memory(model: Model, memory: StoredMemory, sample: RuleTable) -> Model:
    """Return a model with the memory that its recipe describes. `sample` has some of its rules."""
    assert model.recipe.memory
    rates = _rates_per_character(sample, model.symbols, memory.counts.shapes.array)
    settings = dataclasses.replace(model.recipe.memory, rates_per_character=rates)
    recipe = dataclasses.replace(model.recipe, memory=settings)
    return dataclasses.replace(model, recipe=recipe, memory=memory)


def _rates_per_character(
    rules: RuleTable, symbols: Symbols, shapes: np.ndarray
) -> dict[str, float]:
    target_words = rules.target.values[rules.target.values >= 0]
    characters = max(int((shapes[target_words] % CONTINUES_WORD).sum(dtype=np.int64)), 1)
    numbers = zip(_FEATURES_OF_LENGTH, symbols.features.find_all(_FEATURES_OF_LENGTH))
    return {
        name: round(rules.values[rules.features.values == number].sum(dtype=float) / characters, 5)
        for name, number in numbers
        if number != NONE
    }
