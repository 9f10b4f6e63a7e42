"""The probabilities of the ABC glue rules, from a word-level ITG (Chung, Fang & Gildea 2011).

The ITG is the ABC grammar over word pairs. A word without a partner joins its neighbour.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.recipe import Limits, Recipe, Role, Table
from scfgjit.core.rule_table import RuleTable, Symbols, parts_of
from scfgjit.decoding.forced.coverage import covered
from scfgjit.decoding.forced.pairs import Pairs, encode_pairs
from scfgjit.extraction.corpus import encode
from scfgjit.formats.configs.blueprint import Blueprint, PassThroughRule
from scfgjit.formats.io.files import tokens
from scfgjit.jobs.workers import Workers
from scfgjit.model.assembly import assemble_parts
from scfgjit.model.digests import digest
from scfgjit.model.model import Model
from scfgjit.model.spill import Spill
from scfgjit.search.bilingual.settings import Coverage, Parsing
from scfgjit.text.numbered import Lines
from scfgjit.training.enrich.em import CHAIN, THRESHOLD, Em
from scfgjit.training.steps import Steps

GLUE_PROBABILITY = "GlueProbability"

_PAIRS = 4000  # enough for fifteen numbers
_MAX_WORDS = 20
_MARKERS = frozenset(("<s>", "</s>"))
_PASSES = 4
_LEAST_DICE = 0.05
_PARSING = Parsing(beam=10, max_unary_chain=CHAIN, threshold=THRESHOLD)
_BINARY, _TOP = 12, 3  # the last rules of the ABC table, and those of its frame


def _word_pairs(source: Ragged, target: Ragged, symbols: Symbols) -> RuleTable:
    """Words that occur together, scored by their Dice coefficient."""
    keys = [
        (
            np.unique(source.row(n)).astype(np.int64)[:, None] << 32 | np.unique(target.row(n))
        ).ravel()
        for n in range(len(source))
    ]
    pairs, together = np.unique(np.concatenate(keys), return_counts=True)
    left, right = np.divmod(pairs, 1 << 32)
    dice = 2 * together / (np.bincount(source.values)[left] + np.bincount(target.values)[right])
    kept = dice >= _LEAST_DICE
    starts, (label,) = np.arange(kept.sum() + 1), symbols.labels.intern_all(["X"])
    sides = (Ragged(starts, words[kept].astype(np.int32)) for words in (left, right))
    rules = RuleTable.plain(np.full(kept.sum(), label, np.int32), next(sides), next(sides), None)
    return rules.with_only(symbols.features.intern_all(["Dice"]), np.log(dice[kept]))


def word_itg(source: Sequence[str], target: Sequence[str]) -> tuple[Model, Pairs]:
    symbols = Symbols()
    rules = _word_pairs(encode(source, symbols.words), encode(target, symbols.words), symbols)
    weights = {"Dice": 2.0, "GlueInverted": -1.0, "Insertion": -5.0, "Deletion": -5.0}
    recipe = Recipe("moses", weights, limits=Limits(glue="abc"), pass_through="none")
    blueprint = Blueprint(recipe, pass_through=[[PassThroughRule("X", [])]])
    model = assemble_parts(blueprint, symbols, [(Table(Role.RULES), rules)], [])
    model, pairs = encode_pairs(model, source, target)
    coverage = Coverage(insertion=True, deletion=True)
    return covered(model, coverage, pairs.source_words, pairs.target.values), pairs


def _is_usable(words: list[str]) -> bool:
    return 0 < len(words) <= _MAX_WORDS and _MARKERS.isdisjoint(words)


def _sample(recipe: Recipe, source: Lines, target: Lines) -> list[tuple[str, ...]]:
    """Short pairs from all over the text, tokenised."""

    def is_usable(pair: tuple[str, ...]) -> bool:
        return all(_is_usable(tokens(side)) for side in pair)

    def tokenised(lines: list[str], language: str | None) -> list[str]:
        if language is None:
            return lines
        from scfgjit.text.raw.legacy import LegacyText

        return LegacyText(language).lowercased(lines)

    rows = np.flatnonzero(np.fromiter(map(is_usable, zip(source, target)), bool))
    rows = rows[:: -(-len(rows) // _PAIRS) or 1]
    if recipe.text:
        from scfgjit.text.raw.pipeline import pipeline_of

        encoded = (pipeline_of(recipe).encode_pair(source[n], target[n]) for n in rows.tolist())
        return list(filter(is_usable, (tuple(map(" ".join, own[:2])) for own in encoded)))
    sides = ((source, recipe.raw_source), (target, recipe.raw_target))
    pairs = zip(*(tokenised([text[row] for row in rows.tolist()], own) for text, own in sides))
    return list(filter(is_usable, pairs))


def learn_abc(
    recipe: Recipe, source: Lines, target: Lines, workers: Workers, steps: Steps
) -> np.ndarray:
    """ln P(rule | label) for the twelve binary rules and the three top ones."""
    counts = np.ones(_BINARY + _TOP)  # no rule may be ruled out
    if pairs := _sample(recipe, source, target):
        source, target = map(list, zip(*pairs))
        itg, sample = word_itg(source, target)
        em, found = Em(itg, digest(source, target), sample, _PARSING, False, workers, steps), None
        for number in range(_PASSES):
            found = em.run(f"ITG {number}", found)
        assert found is not None
        ends = [
            end
            for t, end in zip(itg.recipe.tables, itg.recipe.table_starts()[1:])
            if t.role == Role.ABC
        ]
        counts += np.concatenate(
            [found.total[end - n : end] for end, n in zip(ends, (_BINARY, _TOP))]
        )
    groups = np.repeat([0, 1, 2], [_BINARY // 2, _BINARY // 2, _TOP])
    return np.asarray(np.log(counts / np.bincount(groups, counts)[groups]))


def with_abc_probabilities(model: Model, logs: np.ndarray, spill: Spill | None = None) -> Model:
    model = dataclasses.replace(model, symbols=model.symbols.fork())
    (feature,), tables = model.symbols.features.intern_all([GLUE_PROBABILITY]), []
    for table, rules in model.whole_parts():
        if table.role == Role.ABC:
            rules = RuleTable.concatenate(list(parts_of(rules)))
            values = logs[_BINARY:] if table.hidden else logs[:_BINARY]
            values = np.pad(values, (len(rules) - len(values), 0))
            rules = rules.without_features([feature]).with_feature(feature, values)
        tables.append((table, rules))
    recipe = model.recipe.with_features({GLUE_PROBABILITY: 0.2})
    return dataclasses.replace(model, recipe=recipe).with_tables(tables, spill)
