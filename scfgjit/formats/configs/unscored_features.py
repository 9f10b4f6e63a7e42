"""Takes out of a grammar the feature values that cdec or Joshua would read but never score.

In both tools, a feature function hides a rule feature of the same name, such as `WordPenalty`.

In Joshua each grammar has an owner, which names its dense features: `tm_OWNER_0`, `tm_OWNER_1` and
so on. Joshua counts the dense features of the first rule that has any, in the owner's first
grammar. If a later rule has more than that, its extra values are ignored.

`model/assembly.py` passes each rule file through the filter as it is read.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator

import numpy as np

from scfgjit.core.rule_table import RuleTable, Symbols
from scfgjit.formats.configs.blueprint import Blueprint
from scfgjit.formats.rules.reader import RuleFile

_MAX_DENSE_FEATURES = 1024  # Names are looked up to this number; real grammars have a few dozen.


class UnscoredFeatureFilter:
    """Filters the rule files of one model, in the order of the config."""

    def __init__(self, blueprint: Blueprint, symbols: Symbols) -> None:
        self._blueprint = blueprint
        self._symbols = symbols
        # How many dense features Joshua scores for each owner. The key is the stem `tm_OWNER`,
        # which is also the `name` of the owner's rule files.
        self._dense_counts: dict[str, int] = {}

    def apply(self, file: RuleFile, parts: Iterator[RuleTable]) -> Iterator[RuleTable]:
        """Yield each batch of a file's rules without the unscored features, and warn of those."""
        removed_names: set[str] = set()
        for rules in parts:
            unscored = self._ids_by_name(self._blueprint.shadowed_features)
            # A loose file is one given without a config. It keeps all its dense features.
            if file.tool == "joshua" and not self._blueprint.is_loose:
                unscored |= self._surplus_dense_features(file.name, rules)
            for name, feature in unscored.items():
                if (rules.features.values == feature).any():
                    removed_names.add(name)
            yield rules.without_features(list(unscored.values())) if unscored else rules
        # If an owner's first grammar has no dense features, Joshua scores none for that owner.
        self._dense_counts.setdefault(file.name, 0)
        if removed_names:
            names = " ".join(sorted(removed_names)[:5])
            logging.getLogger("scfgjit").warning(
                f"{file.path}: as in {file.tool}, these rule features are not scored: {names}"
            )

    def _surplus_dense_features(self, stem: str, rules: RuleTable) -> dict[str, int]:
        """Return the ids, by name, of an owner's dense features that Joshua does not score."""
        names = [f"{stem}_{position}" for position in range(_MAX_DENSE_FEATURES)]
        if stem not in self._dense_counts:
            ids = np.asarray(self._symbols.features.find_all(names))
            is_dense = np.isin(rules.features.values, ids)
            if not is_dense.any():
                return {}
            first_rule = np.flatnonzero(rules.features.row_sums(is_dense))[0]
            positions = np.flatnonzero(np.isin(ids, rules.features.row(first_rule)))
            self._dense_counts[stem] = int(positions[-1]) + 1
        return self._ids_by_name(names[self._dense_counts[stem] :])

    def _ids_by_name(self, names: list[str]) -> dict[str, int]:
        """Return the ids of the named features that some rule read so far has."""
        if not names:
            return {}
        ids = self._symbols.features.find_all(names)
        return {name: int(feature) for name, feature in zip(names, ids) if feature >= 0}
