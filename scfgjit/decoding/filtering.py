"""The part of a model that some lines of input can use, and models for one sentence."""

from __future__ import annotations

import dataclasses
import threading
from collections.abc import Iterable, Sequence

import numpy as np

from scfgjit.core.ragged import Ragged, starts_of
from scfgjit.core.recipe import Role, Table
from scfgjit.core.rule_table import RuleTable
from scfgjit.decoding.lexicon import Lexicon
from scfgjit.formats.files import PathLike
from scfgjit.formats.rules import RuleFile, read_rules, value_stem
from scfgjit.model.model import Model
from scfgjit.search.applicable import PatternFinder


def matching_rules(model: Model, lines: Iterable[str]) -> np.ndarray:
    """Per rule, whether its pattern matches some line, whatever its labels."""
    finder, lexicon = PatternFinder(model.search_space()), Lexicon(model)
    matches = np.zeros(finder.pattern_count, bool)
    for line in lines:
        matches[finder.matching(lexicon.encode(lexicon.read(line)[0]).words)] = True
    return np.asarray(matches[finder.rule_pattern])


def _tables_with(model: Model, rows: np.ndarray) -> list[tuple[Table, RuleTable]]:
    """Of the ordinary rules, only the sorted `rows`."""
    starts, tables = model.recipe.table_starts(), []
    for table, start, end in zip(model.recipe.tables, starts, starts[1:]):
        own = rows[slice(*np.searchsorted(rows, [start, end]))]
        rules = model.rules.take(own) if table.role == Role.RULES else model.rules.run(start, end)
        tables.append((table, rules))
    return tables


def filtered(model: Model, lines: Iterable[str]) -> Model:
    """A smaller model that gives these lines the same derivations, under any weights."""
    if len(model.grammar.origin):  # pieces of rules refer to each other by number
        return model
    return model.with_tables(_tables_with(model, np.flatnonzero(matching_rules(model, lines))))


class SentenceModels:
    """Adds a sentence's own grammars to those of the model's rules that match the sentence."""

    def __init__(self, model: Model) -> None:
        self._model = model = model.made_whole()
        self._lexicon, self._lock = Lexicon(model), threading.Lock()
        self._finder = finder = PatternFinder(model.search_space())
        sizes = np.bincount(finder.rule_pattern, minlength=finder.pattern_count)
        self._rules_of = Ragged(starts_of(sizes), np.argsort(finder.rule_pattern, kind="stable"))

    def model_for(self, words: list[str], grammars: Sequence[PathLike]) -> Model:
        recipe, symbols = self._model.recipe, self._model.symbols
        with self._lock:
            patterns = self._finder.matching(self._lexicon.encode(words).words)
        tables = _tables_with(self._model, np.sort(self._rules_of.take(patterns).values))
        symbols = dataclasses.replace(symbols.fork(), words=symbols.words.copy())
        like = next((table for table, _ in tables if table.role == Role.RULES), Table(Role.RULES))
        is_named = recipe.tool == "moses" and like.owner in recipe.groups
        stem = like.owner if is_named else value_stem(recipe.tool, like.owner)
        tables += [
            (like, read_rules(RuleFile(path, recipe.tool, stem), symbols)) for path in grammars
        ]
        return dataclasses.replace(self._model, symbols=symbols).with_tables(tables)
