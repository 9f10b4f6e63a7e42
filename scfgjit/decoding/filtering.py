"""The part of a model that some lines of input can use, and models for one sentence."""

from __future__ import annotations

import dataclasses
import threading
from collections.abc import Iterable, Sequence

import numpy as np

from scfgjit.core.recipe import Role, Table
from scfgjit.core.rule_table import RuleTable
from scfgjit.decoding.input.lexicon import Lexicon
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.rules.reader import RuleFile, read_rules, value_stem
from scfgjit.model.model import Model
from scfgjit.search.costs.listings import rules_of
from scfgjit.search.parsing.pattern_finder import PatternFinder


def matching_rules(model: Model, lines: Iterable[str]) -> np.ndarray:
    """Per rule, whether its pattern matches some line or lattice, whatever its labels."""
    from scfgjit.decoding.input.lattice_lines import LatticeReader

    finder, lexicon = PatternFinder(model.search_space()), Lexicon(model)
    patterns, lattices = (
        np.zeros(len(model.grammar.patterns), bool),
        LatticeReader(model.recipe, lexicon),
    )
    for line in lines:
        graph, _ = lattices.read(line, False, True, None) or (None, None)
        words, arcs = (graph.words(), graph.rows()) if graph else (lexicon.read(line)[0], None)
        patterns[finder.patterns(lexicon.encode(words).words, arcs)] = True
    matches = np.zeros(len(model.rules), bool)
    matches[rules_of(model.grammar, np.flatnonzero(patterns)).values] = True
    return matches


def _tables_with(model: Model, rows: np.ndarray) -> list[tuple[Table, RuleTable]]:
    """Of the ordinary rules, only the sorted `rows`."""
    starts, tables = model.recipe.table_starts(), []
    for table, start, end in zip(model.recipe.tables, starts, starts[1:]):
        own = rows[slice(*np.searchsorted(rows, [start, end]))]
        rules = model.rules.take(own) if table.role == Role.RULES else model.rules.run(start, end)
        tables.append((table, rules))
    return tables


class SentenceModels:
    """Adds a sentence's own grammars to those of the model's rules that match the sentence."""

    def __init__(self, model: Model) -> None:
        self._model = model = model.made_whole()
        self._lexicon, self._lock = Lexicon(model), threading.Lock()
        self._finder = PatternFinder(model.search_space())

    def model_for(
        self, words: list[str], arcs: np.ndarray | None, grammars: Sequence[PathLike]
    ) -> Model:
        recipe, symbols = self._model.recipe, self._model.symbols
        with self._lock:
            rows = self._finder.rules(self._lexicon.encode(words).words, arcs)
        tables = _tables_with(self._model, np.sort(rows))
        symbols = dataclasses.replace(symbols.fork(), words=symbols.words.copy())
        like = next((table for table, _ in tables if table.role == Role.RULES), Table(Role.RULES))
        is_named = recipe.tool == "moses" and like.owner in recipe.groups
        stem = like.owner if is_named else value_stem(recipe.tool, like.owner)
        tables += [
            (like, read_rules(RuleFile(path, recipe.tool, stem), symbols)) for path in grammars
        ]
        return dataclasses.replace(self._model, symbols=symbols).with_tables(tables)
