"""Makes a `Rescorer` of a user's function from a source and its translations to columns."""

from __future__ import annotations

import logging
from typing import Any

from scfgjit.core.errors import whole_number
from scfgjit.decoding.explain.explainer import Explainer
from scfgjit.decoding.kbest_list import KBestList
from scfgjit.decoding.user_functions import UserFunction
from scfgjit.text.terms import source_words

_LIST_SIZE = 100
_MAX_LIST_SIZE = 100_000


class UserRescorer:
    """Adds a function's columns to a k-best list. The function may have a `list_size`."""

    wants_full_list = True

    def __init__(self, function: UserFunction, needs_weights: bool) -> None:
        self._function, self._needs_weights = function, needs_weights
        size = getattr(function.function, "list_size", _LIST_SIZE)
        self.list_size = whole_number(f"{function.name}.list_size", size, 1, _MAX_LIST_SIZE)
        self.feature_names: list[str] = []  # known after the first call

    @staticmethod
    def all_of(functions: Any, needs_weights: bool = True) -> list[UserRescorer]:
        """Wrap a user's argument. With `needs_weights`, a rescorer that has none gets a warning."""
        checked = UserFunction.all_of("rescorer", "rescorers", functions)
        return [UserRescorer(function, needs_weights) for function in checked]

    def rescore(self, kbest: KBestList, explainer: Explainer) -> KBestList:
        translations = [
            explainer.translation(
                each._replace(text=" ".join(explainer.tokens(each.derivations[0])))
            )
            for each in kbest
        ]
        source = " ".join(source_words(kbest.derivations(0)[0].positions))
        # A tuple cannot be reordered, which would give the values to the wrong translations.
        columns = self._function.columns(len(kbest), source, tuple(translations))
        weights = explainer.model.recipe.weights
        if not self.feature_names:
            self._function.require_new(columns, [*explainer.model.feature_names(), *kbest.columns])
            self.feature_names = list(columns)
            if self._needs_weights and weights.keys().isdisjoint(columns):
                warning = f"has no effect, since {' '.join(columns)} has no weight; tune it"
                logging.getLogger("scfgjit").warning(self._function.error(warning))
        self._function.require_same(columns, self.feature_names)
        return kbest.with_columns(columns, weights)
