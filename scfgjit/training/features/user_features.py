"""Store the values of a user's functions with the rules of a model.

The model's rules are unpacked, extended and packed again, one batch after another. They keep their
numbers and all their values. The new values are exact, and their weights start at 0.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from scfgjit.core.rule_table import RuleTable
from scfgjit.decoding.rule_listing import names_in
from scfgjit.decoding.user_functions import UserFunction
from scfgjit.model.model import Model
from scfgjit.model.spill import Spill
from scfgjit.results.rules import Rules


class _Extender:
    """Adds the functions' columns to batches of rules. The first batch tells their names."""

    def __init__(self, model: Model, functions: Sequence[UserFunction]) -> None:
        self._model = model
        self._names = names_in(model.symbols)
        self._features_of: dict[UserFunction, list[str]] = {each: [] for each in functions}
        self.symbols = model.symbols.fork()

    @property
    def new_features(self) -> list[str]:
        return [name for names in self._features_of.values() for name in names]

    def extend(self, rules: RuleTable) -> RuleTable:
        batch = Rules(rules, self._names)
        for function, names in self._features_of.items():
            columns = function.columns(len(rules), batch)
            if not names:
                function.require_new(columns, [*self._model.feature_names(), *self.new_features])
                names += columns
            function.require_same(columns, names)
            for feature, values in zip(self.symbols.features.intern_all(columns), columns.values()):
                rules = rules.with_feature(feature, values.astype(np.float32))
        return rules


def with_user_features(model: Model, functions: Sequence[UserFunction], spill: Spill) -> Model:
    """Return the model with the features of these functions on its translation rules."""
    if len(model.grammar.origin):
        raise functions[0].error("must be added before the model is reduced")
    extender = _Extender(model, functions)
    with spill.temporary_file() as file:
        extended = model.with_rewritten_rules(extender.symbols, extender.extend, file)
    recipe = extended.recipe.with_new_features(dict.fromkeys(extender.new_features, 0.0))
    return dataclasses.replace(extended, recipe=recipe)
