"""The `Model`: a grammar, its language models and its recipe (weights, limits and other settings).

`assembly.py` builds a model from a config, and `storage.py` saves and opens one. Two ideas recur:

- A *pattern* is a source side without the labels of its nonterminals. Its *listing* holds its
  rules, best first and cut off at the table limit. A model is *ranked* when its listings were made
  for its current weights and limits.
- A model is *reduced* when some rules were cut into smaller *pieces*, as in binarization, to make
  parsing cheaper. It still stores the originals. A *whole* rule is one that is not a piece. The
  array `origin` tells them apart: `origin[r] == r` exactly if rule r is whole. It is empty if the
  model is not reduced.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from scfgjit.core.ngram_table import NgramTable
from scfgjit.core.recipe import NEURAL_FEATURES, Limits, Recipe, Role, Table
from scfgjit.core.rule_table import Rules, RuleTable, Symbols, numbered_rule_parts, rule_parts
from scfgjit.core.structs import Struct, vector
from scfgjit.formats.archive import MappedFile
from scfgjit.grammar.builder import (
    GrammarBuilder,
    Quantization,
    RulesByPattern,
    StoreBuilder,
    WordFeatures,
)
from scfgjit.grammar.codebook import build_codebook
from scfgjit.grammar.features import rule_scores
from scfgjit.grammar.glue import ordinary_labels
from scfgjit.grammar.rule_layouts import common_layouts
from scfgjit.grammar.store import WORD_VALUE_UNIT, RuleStore
from scfgjit.grammar.trie import COMPETES, Grammar
from scfgjit.grammar.virtual import needed_pieces
from scfgjit.lm.tables import LanguageModels, build_models, quantize_models
from scfgjit.model.spill import Spill
from scfgjit.search.costs.ranking import replace_fields, rules_by_pattern, with_new_listings
from scfgjit.search.costs.weighing import weights_for
from scfgjit.search.space import SearchSpace
from scfgjit.tm.stored import StoredMemory
from scfgjit.tm.weights import MEMORY_FEATURES


def ranking_of(recipe: Recipe) -> tuple[object, ...]:
    """Return the weights and limits that decide which rules are kept, and in what order.

    Two recipes with equal results can share a grammar's listings.
    """
    ignored = NEURAL_FEATURES if recipe.neural else ()
    nonzero_weights = {
        name: weight for name, weight in recipe.weights.items() if weight and name not in ignored
    }
    limits = recipe.limits
    return nonzero_weights, limits.table_limit, limits.max_scope, limits.ban_negative_unary


def _is_whole(origin: np.ndarray, first: int, end: int) -> np.ndarray:
    """Return a mask of the rules from `first` up to `end` that are not pieces of another rule."""
    return np.asarray(origin[first:end] == np.arange(first, end, dtype=np.int32))


def _whole_rules(store: RuleStore, origin: np.ndarray, first: int, end: int) -> Iterator[RuleTable]:
    """Yield the rules from `first` up to `end` in batches, without the pieces of other rules."""
    for part in store.parts(first, end):
        yield part.where(_is_whole(origin, first, first + len(part))) if len(origin) else part
        first += len(part)


class StoredNetwork(Struct):
    """The weights of a neural rescorer, as `neural/network.py` writes them."""

    weights = vector(np.uint8)


@dataclass(frozen=True)
class Model:
    """A translation model. It is immutable, so threads can share it; a change makes a new model."""

    recipe: Recipe
    symbols: Symbols  # the names of its words, labels and features
    lms: LanguageModels
    grammar: Grammar
    ranking: tuple[object, ...] = ()  # `ranking_of` the recipe that the listings were made for
    path: str | None = None  # the compiled file that the arrays come from
    mapped: MappedFile | None = None  # that file, if the arrays are mapped from it and not copied
    memory: StoredMemory = dataclasses.field(default_factory=lambda: StoredMemory().freeze())
    network: StoredNetwork = dataclasses.field(default_factory=lambda: StoredNetwork().freeze())

    @staticmethod
    def build(
        recipe: Recipe,
        symbols: Symbols,
        rules: Sequence[Rules],
        lms: LanguageModels,
        origin: np.ndarray | None = None,
        store: StoreBuilder | None = None,
        extras_of: Model | None = None,
    ) -> Model:
        """Pack, index and rank rules, and return their model.

        `rules` has the rules of each table of the recipe. Pass `origin` for a reduced model. Its
        pieces are linked by virtual nonterminals, which are the labels that `symbols` has no name
        for. Pass a `store` to quantise the rules or to pack them into a file. A recipe with a
        translation memory or a network takes those from the model `extras_of`.
        """
        store = store or StoreBuilder()
        builder = GrammarBuilder(store)
        tables = []
        for number, (table, table_rules) in enumerate(zip(recipe.tables, rules, strict=True)):
            first_rule = store.count
            for part in rule_parts(table_rules):
                builder.add(number, part, is_ordinary=table.role == Role.RULES)
            tables.append(dataclasses.replace(table, rule_count=store.count - first_rule))
        grammar, groups = builder.finish(len(symbols.labels))
        if origin is not None:
            grammar.origin.bind(origin)
        recipe = dataclasses.replace(recipe, tables=tables)
        model = Model(recipe, symbols.freeze(), lms.freeze(), grammar)
        if extras_of is not None:
            model = dataclasses.replace(model, memory=extras_of.memory, network=extras_of.network)
        return model.ranked(groups)

    @property
    def rules(self) -> RuleStore:
        return self.grammar.rules

    @property
    def _is_reduced(self) -> bool:
        return len(self.grammar.origin) > 0

    def require_intact(self) -> None:
        """Raise an error if the file that the model is mapped from has changed."""
        if self.mapped is not None:
            self.mapped.require_unchanged()

    def ranked(self, groups: RulesByPattern | None = None) -> Model:
        """Return the model with all its listings made for its current weights and limits.

        An unranked model can decode too, but each thread then sorts a pattern's rules when it first
        meets them. `groups` are the rules of each pattern, if the caller has them already.
        """
        if self.ranking == ranking_of(self.recipe):
            return self
        grammar = self.grammar
        groups = groups or rules_by_pattern(grammar)
        names = self.symbols.features.strings()
        weigh = functools.partial(weights_for, self.recipe, features=names, is_ranked=False)
        if self._is_reduced:
            # The limits apply to whole rules, so a first ranking lists only those. Their `need` is
            # COMPETES (listed if within the table limit), and that of pieces is 0 (not listed).
            is_whole = _is_whole(grammar.origin.array, 0, len(grammar.origin))
            grammar = replace_fields(grammar, need=COMPETES * is_whole)
            grammar = with_new_listings(grammar, groups, weigh, self.lms)
            kept_rules = rules_by_pattern(grammar, only_kept=True).rules.values
            # The second ranking also lists the pieces of the whole rules that were kept.
            need, outside_estimates = needed_pieces(grammar, kept_rules, self.rule_scores())
            grammar = replace_fields(grammar, need=need, label_outlook=outside_estimates)
        grammar = with_new_listings(grammar, groups, weigh, self.lms)
        return dataclasses.replace(self, grammar=grammar, ranking=ranking_of(self.recipe))

    def kept_rules(self) -> np.ndarray:
        """Return the numbers of the rules that the search can use under the model's limits."""
        return rules_by_pattern(self.ranked().grammar, only_kept=True).rules.values

    def rules_beyond_scope(self) -> int:
        """Count the translation rules that the search ignores because of the limit on scope."""
        max_scope = self.recipe.limits.max_scope
        return int(self.grammar.scope_counts.array[max_scope + 1 :].sum()) if max_scope else 0

    def table_of_each_rule(self) -> np.ndarray:
        """Return for every rule of the model the number of its table in the recipe."""
        sizes = [table.rule_count for table in self.recipe.tables]
        return np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)

    def tables_of(self, rules: ArrayLike) -> np.ndarray:
        """Return for each of these rule numbers the number of its table in the recipe."""
        return np.asarray(np.searchsorted(self.recipe.table_starts(), rules, "right") - 1)

    def with_weights_and_limits(self, weights: Mapping[str, float], limits: Limits) -> Model:
        """Return the model with these limits and weights. Features not named keep their weights.

        This is instant, except for a reduced model, which has to be ranked again at once.
        """
        all_weights = {**self.recipe.weights, **weights}
        recipe = dataclasses.replace(self.recipe, weights=all_weights, limits=limits)
        model = dataclasses.replace(self, recipe=recipe)
        return model.ranked() if self._is_reduced else model

    def without_network(self) -> Model:
        """Return the model without its neural rescorer. `train` tunes its weights for that."""
        recipe = self.recipe
        if recipe.neural is None:
            return self
        weights, groups = dict(recipe.weights), dict(recipe.kbest.feature_groups)
        for name in NEURAL_FEATURES:
            weights.pop(name, None)
            groups.pop(name, None)
        kbest = dataclasses.replace(recipe.kbest, feature_groups=groups)
        recipe = dataclasses.replace(recipe, weights=weights, kbest=kbest, neural=None)
        return dataclasses.replace(self, recipe=recipe, network=StoredNetwork().freeze())

    def quantized(self, spill: IO[bytes] | None = None) -> Model:
        """Return a smaller model, with quantised feature values and LM scores.

        Rules that differ only in their words and feature values also share one stored layout. If
        `spill` is an open file, the new rules are packed into it instead of memory.
        """
        starts = self.recipe.table_starts()
        rules = [
            functools.partial(self.rules.parts, first, end)
            for first, end in itertools.pairwise(starts)
        ]
        sample = self.rules.sample(starts)
        store = StoreBuilder(spill, Quantization(build_codebook(sample), common_layouts(sample)))
        del sample  # The build needs the memory.
        origin = self.grammar.origin.array
        return Model.build(
            self.recipe, self.symbols, rules, quantize_models(self.lms), origin, store, self
        )

    def with_rewritten_rules(
        self, symbols: Symbols, rewrite: Callable[[RuleTable], RuleTable], spill: IO[bytes]
    ) -> Model:
        """Return the model with `rewrite` applied to each batch of its translation rules.

        It may add features, whose names are in `symbols`. All old values stay exactly as they are.
        """
        store, starts = self.rules, self.recipe.table_starts()
        word_features = store.word_features.array.tolist()

        def as_stored(role: Role, rules: RuleTable) -> RuleTable:
            rules = rewrite(rules) if role == Role.RULES and len(rules) else rules
            return rules.without_features(word_features)

        def parts(role: Role, first: int, end: int) -> Iterator[RuleTable]:
            return (as_stored(role, part) for part in store.parts(first, end))

        tables = list(zip((table.role for table in self.recipe.tables), starts, starts[1:]))
        quantization = None
        if len(store.codebook):
            samples = (as_stored(role, store.sample([first, end])) for role, first, end in tables)
            layouts = common_layouts(RuleTable.concatenate(list(samples)))
            quantization = Quantization(store.codebook.array, layouts)
        word_values = store.word_values.array * WORD_VALUE_UNIT
        by_word = WordFeatures(word_features, word_values.reshape(-1, len(word_features) or 1))
        builder = StoreBuilder(spill, quantization, by_word)
        rules = [functools.partial(parts, *table) for table in tables]
        return Model.build(self.recipe, symbols, rules, self.lms, store=builder, extras_of=self)

    def lazy_whole_tables(self) -> list[tuple[Table, Rules]]:
        """Return each table as it was before any reduction, with a function that yields its rules.

        The rules are unpacked part by part, and only when that function is called.
        """
        starts, origin = self.recipe.table_starts(), self.grammar.origin.array
        tables: list[tuple[Table, int, int]] = []  # each with its range of rule numbers
        for table, first, end in zip(self.recipe.tables, starts, starts[1:]):
            if table.role == Role.ORIGINAL:
                # This table has the originals of rules that were cut up. Merge it into the table
                # before it, which has their pieces and the rules that were not cut.
                table, first, _ = tables.pop()
            size = _is_whole(origin, first, end).sum() if self._is_reduced else end - first
            tables.append((dataclasses.replace(table, rule_count=int(size)), first, end))
        unpack = functools.partial(_whole_rules, self.rules, origin)
        return [(table, functools.partial(unpack, first, end)) for table, first, end in tables]

    def whole_tables(self) -> list[tuple[Table, RuleTable]]:
        """Return each table as it was before any reduction, with all its rules in memory."""
        return [
            (table, RuleTable.concatenate(list(rule_parts(rules))))
            for table, rules in self.lazy_whole_tables()
        ]

    def ordinary_labels(self) -> list[int]:
        """Return the left-hand sides of the whole translation rules, sorted."""
        return ordinary_labels(
            (table, part) for table, rules in self.lazy_whole_tables() for part in rule_parts(rules)
        )

    def possible_goals(self) -> list[str]:
        """Return the labels that may cover a whole sentence when there is no glue."""
        starts = self.recipe.table_starts()
        labels: set[int] = set()
        for table, first, end in zip(self.recipe.tables, starts, starts[1:]):
            if table.role == Role.NO_GLUE:  # Its rules have the source sides `<s> GOAL </s>`.
                for part in self.rules.parts(first, end):
                    labels.update((~part.source.values[part.source.values < 0]).tolist())
        return list(map(self.symbols.labels.spell, sorted(labels)))

    def with_whole_rules(self, spill: Spill | None = None) -> Model:
        """Return the model with its reduction undone, or the model itself if it has none."""
        if not self._is_reduced:
            return self
        return self.with_tables(self.lazy_whole_tables(), spill)

    def with_tables(
        self, tables: Sequence[tuple[Table, Rules]], spill: Spill | None = None
    ) -> Model:
        """Return a model that has only these tables, which must hold whole rules.

        With `spill`, the rules are packed into a temporary file instead of memory.
        """
        recipe = dataclasses.replace(self.recipe, tables=[table for table, _ in tables])
        if self._is_reduced:  # The limit on scope was meant for the pieces, so it is lifted.
            recipe.limits = dataclasses.replace(recipe.limits, max_scope=0)
        rules = [table_rules for _, table_rules in tables]
        with spill.temporary_file() if spill else contextlib.nullcontext() as file:
            store = StoreBuilder(file)
            return Model.build(recipe, self.symbols, rules, self.lms, store=store, extras_of=self)

    def with_words(self, words: list[str]) -> tuple[Model, np.ndarray]:
        """Return a model whose vocabulary has all these words, and their numbers in it.

        The new words are unknown to its language models.
        """
        vocabulary = self.symbols.words.copy()
        numbers = np.array(vocabulary.intern_all(words), np.int32)
        symbols = dataclasses.replace(self.symbols, words=vocabulary.freeze())
        return dataclasses.replace(self, symbols=symbols, path=None), numbers

    def rule_scores(self) -> np.ndarray:
        """Return for each rule the weighted sum of its features, without the language models."""
        names = self.symbols.features.strings()
        scores = np.empty(len(self.rules))
        for rows, part in numbered_rule_parts(functools.partial(self.rules.parts, 0, len(scores))):
            tables = self.tables_of(np.arange(rows.start, rows.stop))
            scores[rows] = rule_scores(self.recipe, part, tables, names)
        return scores

    def feature_names(self) -> list[str]:
        """Return each feature's name once: of LMs, penalties, rules, memory, network and arcs."""
        recipe = self.recipe
        names = [name for lm in recipe.lms for name in (lm.feature, lm.oov_feature) if name]
        names += [penalty.feature for penalty in recipe.penalties]
        names += self.symbols.features.strings()
        names += MEMORY_FEATURES if recipe.memory else ()
        names += NEURAL_FEATURES if recipe.neural else ()
        names += recipe.weighted_arc_features()
        return list(dict.fromkeys(names))

    def search_space(self) -> SearchSpace:
        """Return what the search reads of the model, with its weights and goal label as numbers."""
        recipe = self.recipe
        goal = None
        if recipe.goal_label is not None:
            goal = self.symbols.labels.find_all([recipe.goal_label])[0]
        is_ranked = self.ranking == ranking_of(recipe)
        weights = weights_for(recipe, self.grammar, self.symbols.features.strings(), is_ranked)
        return SearchSpace(recipe, self.grammar, weights, self.lms, goal)


def compile_lms(
    tables: Sequence[NgramTable], symbols: Symbols, seen_as: Mapping[int, np.ndarray] | None = None
) -> LanguageModels:
    """Build the language models that the search queries, one from each table of n-grams.

    `seen_as` maps the number of a class-based LM to an array that has, for each word, the word that
    stands for its class. That LM scores every word as it would score this representative.
    """
    models = build_models(tables, len(symbols.words))
    for lm_number, representatives in (seen_as or {}).items():
        # The array is indexed by [word * model_count + LM], so this view is indexed by word.
        unigrams = models.unigrams.array[lm_number :: models.model_count]
        unigrams[: len(representatives)] = unigrams[representatives]
    return models
