"""A loaded model: its recipe, its grammar and its language models."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from scfgjit.core.ngram_table import NgramTable
from scfgjit.core.recipe import Limits, Recipe, Role, Table
from scfgjit.core.rule_table import Rules, RuleTable, Symbols, parts_of, placed_parts
from scfgjit.formats.archive import MappedFile
from scfgjit.grammar.builder import GrammarBuilder, Groups, StoreBuilder
from scfgjit.grammar.codebook import codebook_for
from scfgjit.grammar.features import rule_scores
from scfgjit.grammar.glue import ordinary_labels
from scfgjit.grammar.rule_layouts import common_layouts
from scfgjit.grammar.store import RuleStore
from scfgjit.grammar.trie import COMPETES, Grammar
from scfgjit.grammar.virtual import needed_pieces
from scfgjit.lm.tables import LanguageModels, build_models, quantized
from scfgjit.model.spill import Spill
from scfgjit.search.costs.ranking import groups_of, ranked, with_vectors
from scfgjit.search.costs.weighing import weights_for
from scfgjit.search.space import SearchSpace


def ranking_of(recipe: Recipe) -> tuple[object, ...]:
    """What the order and the choice of a grammar's rules depend on."""
    limits, weights = recipe.limits, {n: value for n, value in recipe.weights.items() if value}
    return weights, limits.table_limit, limits.max_scope, limits.ban_negative_unary


def _is_whole(origin: np.ndarray, first: int, end: int) -> np.ndarray:
    return np.asarray(origin[first:end] == np.arange(first, end, dtype=np.int32))


def _whole_rules(store: RuleStore, origin: np.ndarray, first: int, end: int) -> Iterator[RuleTable]:
    for part in store.parts(first, end):
        yield part.where(_is_whole(origin, first, first + len(part))) if len(origin) else part
        first += len(part)


@dataclass(frozen=True)
class Model:
    """Its structs are frozen: what needs more words, labels or rules makes another model."""

    recipe: Recipe
    symbols: Symbols
    lms: LanguageModels
    grammar: Grammar
    ranking: tuple[object, ...] = ()  # of the recipe that the grammar's listings were made for
    path: str | None = None  # of the compiled file that the arrays are from
    mapped: MappedFile | None = None  # that file, if they are still in it

    @staticmethod
    def build(
        recipe: Recipe,
        symbols: Symbols,
        rules: Sequence[Rules],
        lms: LanguageModels,
        origin: np.ndarray | None = None,
        store: StoreBuilder | None = None,
    ) -> Model:
        """`rules` has those of each table. Labels past those of `symbols` are virtual."""
        builder, tables = GrammarBuilder(store := store or StoreBuilder()), []
        for number, (table, own) in enumerate(zip(recipe.tables, rules, strict=True)):
            first = store.count
            for part in parts_of(own):
                builder.add(number, part, table.role == Role.RULES)
            tables.append(dataclasses.replace(table, size=store.count - first))
        grammar, groups = builder.finish(len(symbols.labels))
        if origin is not None:
            grammar.origin.bind(origin)
        recipe = dataclasses.replace(recipe, tables=tables)
        return Model(recipe, symbols.freeze(), lms.freeze(), grammar).ranked(groups)

    @property
    def rules(self) -> RuleStore:
        return self.grammar.rules

    def require_intact(self) -> None:
        if self.mapped is not None:
            self.mapped.require_unchanged()

    def ranked(self, groups: Groups | None = None) -> Model:
        """With all its rules in order. Otherwise each thread orders those that it meets."""
        if self.ranking == ranking_of(self.recipe):
            return self
        grammar, groups = self.grammar, groups or groups_of(self.grammar)
        names = self.symbols.features.strings()
        weigh = functools.partial(weights_for, self.recipe, features=names, is_ranked=False)
        if len(
            origin := grammar.origin.array
        ):  # a piece is needed if its rule is within the limits
            is_whole = origin == np.arange(len(origin))
            grammar = ranked(
                with_vectors(grammar, need=COMPETES * is_whole), groups, weigh, self.lms
            )
            kept = groups_of(grammar, only_kept=True).rules.values
            need, outlook = needed_pieces(grammar, kept, self.rule_scores())
            grammar = with_vectors(grammar, need=need, label_outlook=outlook)
        grammar = ranked(grammar, groups, weigh, self.lms)
        return dataclasses.replace(self, grammar=grammar, ranking=ranking_of(self.recipe))

    def kept_rules(self) -> np.ndarray:
        """Those that the limits leave to the search."""
        return groups_of(self.ranked().grammar, only_kept=True).rules.values

    def rules_beyond_scope(self) -> int:
        scope = self.recipe.limits.max_scope
        return int(self.grammar.scope_counts.array[scope + 1 :].sum()) if scope else 0

    def rule_tables(self) -> np.ndarray:
        """Per rule, the number of its table."""
        sizes = [table.size for table in self.recipe.tables]
        return np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)

    def tables_of(self, rules: ArrayLike) -> np.ndarray:
        return np.asarray(np.searchsorted(self.recipe.table_starts(), rules, "right") - 1)

    def adjusted(self, weights: Mapping[str, float], limits: Limits) -> Model:
        """The model with some weights and the limits replaced. Only a reduced one takes time."""
        old = self.recipe
        recipe = dataclasses.replace(old, weights={**old.weights, **weights}, limits=limits)
        model = dataclasses.replace(self, recipe=recipe)
        return model.ranked() if len(self.grammar.origin) else model

    def quantized(self, spill: IO[bytes] | None = None) -> Model:
        """With its rules' feature values and its n-grams' scores rounded, and shapes shared."""
        starts, origin = self.recipe.table_starts(), self.grammar.origin.array
        rules = [functools.partial(self.rules.parts, *own) for own in zip(starts, starts[1:])]
        sample = self.rules.sample(starts)
        store = StoreBuilder(spill, codebook_for(sample), common_layouts(sample))
        del sample  # the build needs the memory
        return Model.build(self.recipe, self.symbols, rules, quantized(self.lms), origin, store)

    def whole_parts(self) -> list[tuple[Table, Rules]]:
        """The tables as they were before any rule was cut into pieces, unpacked only on demand."""
        starts, origin = self.recipe.table_starts(), self.grammar.origin.array
        tables: list[tuple[Table, int, int]] = []
        for table, start, end in zip(self.recipe.tables, starts, starts[1:]):
            if table.role == Role.ORIGINAL:  # it follows the table that has its pieces
                table, start, _ = tables.pop()
            size = _is_whole(origin, start, end).sum() if len(origin) else end - start
            tables.append((dataclasses.replace(table, size=int(size)), start, end))
        parts = functools.partial(_whole_rules, self.rules, origin)
        return [(table, functools.partial(parts, start, end)) for table, start, end in tables]

    def whole_tables(self) -> list[tuple[Table, RuleTable]]:
        """The same, all in memory."""
        return [(t, RuleTable.concatenate(list(parts_of(own)))) for t, own in self.whole_parts()]

    def ordinary_labels(self) -> list[int]:
        return ordinary_labels((t, part) for t, own in self.whole_parts() for part in parts_of(own))

    def made_whole(self, spill: Spill | None = None) -> Model:
        if len(self.grammar.origin) == 0:
            return self
        return self.with_tables(self.whole_parts(), spill)

    def with_tables(
        self, tables: Sequence[tuple[Table, Rules]], spill: Spill | None = None
    ) -> Model:
        """With these whole rules in place of its own."""
        recipe = dataclasses.replace(self.recipe, tables=[table for table, _ in tables])
        if len(self.grammar.origin):  # the limit on scope was meant for the pieces
            recipe.limits = dataclasses.replace(recipe.limits, max_scope=0)
        with spill.file() if spill else contextlib.nullcontext() as file:
            rules, store = [rules for _, rules in tables], StoreBuilder(file)
            return Model.build(recipe, self.symbols, rules, self.lms, store=store)

    def with_words(self, words: list[str]) -> tuple[Model, np.ndarray]:
        """The numbers of words, and a model that has them all. Its LMs lack the new ones."""
        vocabulary = self.symbols.words.copy()
        numbers = np.array(vocabulary.intern_all(words), np.int32)
        symbols = dataclasses.replace(self.symbols, words=vocabulary.freeze())
        return dataclasses.replace(self, symbols=symbols, path=None), numbers

    def rule_scores(self) -> np.ndarray:
        """Per rule, the weighted sum of its features that do not come from a language model."""
        names, scores = self.symbols.features.strings(), np.empty(len(self.rules))
        for rows, part in placed_parts(functools.partial(self.rules.parts, 0, len(scores))):
            tables = self.tables_of(np.arange(rows.start, rows.stop))
            scores[rows] = rule_scores(self.recipe, part, tables, names)
        return scores

    def feature_names(self) -> list[str]:
        recipe = self.recipe
        names = [name for lm in recipe.lms for name in (lm.feature, lm.unknown_feature) if name]
        names += [penalty.feature for penalty in recipe.penalties]
        return list(
            dict.fromkeys(names + self.symbols.features.strings() + recipe.weighted_arc_features())
        )

    def search_space(self) -> SearchSpace:
        recipe, names = self.recipe, self.symbols.features.strings()
        goal = None if recipe.goal is None else self.symbols.labels.find_all([recipe.goal])[0]
        weights = weights_for(recipe, self.grammar, names, self.ranking == ranking_of(recipe))
        return SearchSpace(recipe, self.grammar, weights, self.lms, goal)


def compile_lms(
    tables: Sequence[NgramTable], symbols: Symbols, seen_as: Mapping[int, np.ndarray] | None = None
) -> LanguageModels:
    """`seen_as` has for some models the word that they score in place of each."""
    models = build_models(tables, len(symbols.words))
    for model, others in (seen_as or {}).items():
        unigrams = models.unigrams.array[model :: models.count]
        unigrams[: len(others)] = unigrams[others]
    return models
