"""A loaded model: its rules and recipe, and the arrays that are derived from them."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from scfgjit.core.ngram_table import NgramTable
from scfgjit.core.recipe import Limits, Recipe, Role, Table
from scfgjit.core.rule_table import RuleTable, Symbols
from scfgjit.core.structs import NONE
from scfgjit.formats.archive import MappedFile
from scfgjit.grammar.costs import CostTable, RuleScores, build_costs
from scfgjit.grammar.features import rule_scores
from scfgjit.grammar.trie import Grammar, build_grammar
from scfgjit.lm.tables import LanguageModels, build_models
from scfgjit.lm.targets import Targets, build_targets
from scfgjit.search.space import SearchSpace, lm_weights, unknown_weights


@dataclass(frozen=True)
class Model:
    """Its structs are frozen: what needs more words, labels or rules makes another model."""

    recipe: Recipe
    symbols: Symbols
    rules: RuleTable
    lms: LanguageModels
    grammar: Grammar
    targets: Targets
    costs: CostTable
    path: str | None = None  # of the compiled file that the arrays are from
    mapped: MappedFile | None = None  # that file, if they are still in it

    @staticmethod
    def build(
        recipe: Recipe,
        symbols: Symbols,
        rules: RuleTable,
        lms: LanguageModels,
        origin: np.ndarray | None = None,
    ) -> Model:
        """Labels past those of `symbols` are virtual; `Grammar.origin` explains `origin`."""
        label_count = max(len(symbols.labels), int(rules.label.max()) + 1)
        grammar = build_grammar(rules, np.array(recipe.table_starts()), label_count)
        if origin is not None:
            grammar.origin.bind(origin)
        targets = build_targets(rules.target, lms)
        frozen = symbols.freeze(), rules, lms.freeze(), grammar.freeze(), targets.freeze()
        return Model(recipe, *frozen, CostTable()).with_costs()

    def require_intact(self) -> None:
        if self.mapped is not None:
            self.mapped.require_unchanged()

    def with_costs(self) -> Model:
        recipe, tables = self.recipe, self.rule_tables()
        own = self.targets.own_words.array.reshape(len(self.rules), len(recipe.lms))
        stateless = self.rule_scores()
        if len(origin := self.grammar.origin.array):
            stateless = np.where(origin == NONE, 0.0, stateless[origin])
        bonus = (own["bonus"] * lm_weights(recipe)).sum(axis=1)
        scores = RuleScores(
            stateless + (own["unknown"] * unknown_weights(recipe)).sum(axis=1),
            (own["score"] * lm_weights(recipe)).sum(axis=1) - bonus,
            bonus,
        )
        first_piece = self.targets.first_piece.array
        costs = build_costs(recipe, self.rules, tables, self.grammar, scores, first_piece)
        return dataclasses.replace(self, costs=costs.freeze())

    def rule_tables(self) -> np.ndarray:
        """Per rule, the number of its table."""
        sizes = [table.size for table in self.recipe.tables]
        return np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)

    def tables_of(self, rules: ArrayLike) -> np.ndarray:
        return np.asarray(np.searchsorted(self.recipe.table_starts(), rules, "right") - 1)

    def adjusted(self, weights: Mapping[str, float], limits: Limits) -> Model:
        """The model with some weights and the limits replaced. No file is read again."""
        old = self.recipe
        recipe = dataclasses.replace(old, weights={**old.weights, **weights}, limits=limits)
        model = dataclasses.replace(self, recipe=recipe)
        same_rules = dataclasses.replace(limits, max_span=old.limits.max_span) == old.limits
        return model if same_rules and recipe.weights == old.weights else model.with_costs()

    def whole_tables(self) -> list[tuple[Table, RuleTable]]:
        """The tables as they were before any rule was cut into pieces."""
        starts, origin = self.recipe.table_starts(), self.grammar.origin.array
        tables: list[tuple[Table, RuleTable]] = []
        for table, start, end in zip(self.recipe.tables, starts, starts[1:]):
            rules = self.rules.run(start, end)
            if len(origin):
                rules = rules.where(origin[start:end] == np.arange(start, end))
            if table.role == Role.ORIGINAL:  # it follows the table that has its pieces
                table, rest = tables.pop()
                rules = RuleTable.concatenate([rest, rules])
            tables.append((dataclasses.replace(table, size=len(rules)), rules))
        return tables

    def made_whole(self) -> Model:
        if len(self.grammar.origin) == 0:
            return self
        return self.with_tables(self.whole_tables())

    def with_tables(self, tables: list[tuple[Table, RuleTable]]) -> Model:
        """With these whole rules in place of its own. It empties `tables`, to free them early."""
        sized = [dataclasses.replace(table, size=len(rules)) for table, rules in tables]
        recipe = dataclasses.replace(self.recipe, tables=sized)
        if len(self.grammar.origin):  # the limit on scope was meant for the pieces
            recipe.limits = dataclasses.replace(recipe.limits, max_scope=0)
        rules = RuleTable.concatenate([rules for _, rules in tables])
        tables.clear()
        return Model.build(recipe, self.symbols, rules, self.lms)

    def with_words(self, words: list[str]) -> tuple[Model, np.ndarray]:
        """The numbers of words, and a model that has them all. Its LMs lack the new ones."""
        vocabulary = self.symbols.words.copy()
        numbers = np.array(vocabulary.intern_all(words), np.int32)
        symbols = dataclasses.replace(self.symbols, words=vocabulary.freeze())
        return dataclasses.replace(self, symbols=symbols, path=None), numbers

    def rule_scores(self) -> np.ndarray:
        """Per rule, the weighted sum of its features that do not come from a language model."""
        names = self.symbols.features.strings()
        return rule_scores(self.recipe, self.rules, self.rule_tables(), names)

    def feature_names(self) -> list[str]:
        recipe = self.recipe
        names = [name for lm in recipe.lms for name in (lm.feature, lm.unknown_feature) if name]
        names += [penalty.feature for penalty in recipe.penalties]
        return list(dict.fromkeys(names + self.symbols.features.strings()))

    def search_space(self) -> SearchSpace:
        goal = (
            None
            if self.recipe.goal is None
            else self.symbols.labels.find_all([self.recipe.goal])[0]
        )
        return SearchSpace(self.recipe, self.grammar, self.costs, self.lms, self.targets, goal)


def compile_lms(tables: Sequence[NgramTable], symbols: Symbols) -> LanguageModels:
    return build_models(tables, len(symbols.words))
