"""The part of a model that some lines of input can use."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable

import numpy as np

from scfgjit.core.recipe import Role
from scfgjit.lexicon import Lexicon
from scfgjit.model import Model
from scfgjit.search.applicable import PatternFinder


def matching_rules(model: Model, lines: Iterable[str]) -> np.ndarray:
    """Per rule, whether its pattern matches some line, whatever its labels."""
    finder, lexicon = PatternFinder(model.search_space()), Lexicon(model)
    matches = np.zeros(finder.pattern_count, bool)
    for line in lines:
        matches[finder.matching(lexicon.encode(lexicon.split(line)).words)] = True
    return np.asarray(matches[finder.rule_pattern])


def filtered(model: Model, lines: Iterable[str]) -> Model:
    """A smaller model that gives these lines the same derivations, under any weights."""
    if len(model.grammar.origin):  # pieces of rules refer to each other by number
        return model
    recipe, tables = model.recipe, model.rule_tables()
    is_matched = np.array([table.role == Role.RULES for table in recipe.tables])
    kept = matching_rules(model, lines) | ~is_matched[tables]
    sizes = np.bincount(tables[kept], minlength=len(recipe.tables)).tolist()
    smaller = [dataclasses.replace(table, size=size) for table, size in zip(recipe.tables, sizes)]
    recipe = dataclasses.replace(recipe, tables=smaller)
    return Model.build(recipe, model.symbols, model.rules.where(kept), model.lms)
