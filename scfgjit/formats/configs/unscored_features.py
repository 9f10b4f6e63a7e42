"""Takes out of a grammar the feature values that cdec or Joshua would read but never score.

In both tools, a feature function hides a rule feature of the same name, such as `WordPenalty`.
`model/assembly.py` passes each rule file through the filter as it is read.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator

from scfgjit.core.rule_table import RuleTable, Symbols
from scfgjit.formats.configs.blueprint import Blueprint
from scfgjit.formats.rules.reader import RuleFile


class UnscoredFeatureFilter:
    """Filters the rule files of one model, in the order of the config."""

    def __init__(self, blueprint: Blueprint, symbols: Symbols) -> None:
        self._blueprint = blueprint
        self._symbols = symbols

    def apply(self, file: RuleFile, parts: Iterator[RuleTable]) -> Iterator[RuleTable]:
        """Yield the parts of a file without the unscored features, and warn if there are any."""
        removed_names: set[str] = set()
        for rules in parts:
            unscored = self._ids_by_name(self._blueprint.shadowed_features)
            for name, feature in unscored.items():
                if (rules.features.values == feature).any():
                    removed_names.add(name)
            yield rules.without_features(list(unscored.values())) if unscored else rules
        if removed_names:
            names = " ".join(sorted(removed_names)[:5])
            logging.getLogger("scfgjit").warning(
                f"{file.path}: as in {file.tool}, these rule features are not scored: {names}"
            )

    def _ids_by_name(self, names: list[str]) -> dict[str, int]:
        """Return the ids of the named features that some rule read so far has."""
        if not names:
            return {}
        ids = self._symbols.features.find_all(names)
        return {name: int(feature) for name, feature in zip(names, ids) if feature >= 0}
