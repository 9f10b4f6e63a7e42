"""Converts a rule table to and from named arrays, which an archive file (`archive.py`) can store.

A *ragged* column holds a list of any length for each rule. It becomes two arrays:
`rules.NAME.values` has all the lists end to end, and `rules.NAME.starts` says where each begins.
The features' ids are such a column, and their numeric values are in the parallel `rules.values`.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import RuleTable

_RAGGED_COLUMNS = ("source", "target", "features", "links")


def rule_arrays(rules: RuleTable) -> dict[str, np.ndarray]:
    """Return the arrays of a rule table by the names that they have in an archive."""
    arrays = {"rules.label": rules.label, "rules.values": rules.values}
    for name in _RAGGED_COLUMNS:
        column = getattr(rules, name)
        arrays[f"rules.{name}.starts"] = column.starts
        arrays[f"rules.{name}.values"] = column.values
    return arrays


def rules_from_arrays(stored: Mapping[str, np.ndarray]) -> RuleTable:
    """Rebuild the table that `rule_arrays` took apart. The stored arrays may be untyped bytes."""
    columns = {
        name: Ragged(
            stored[f"rules.{name}.starts"].view(np.int64),
            stored[f"rules.{name}.values"].view(np.int32),
        )
        for name in _RAGGED_COLUMNS
    }
    label = stored["rules.label"].view(np.int32)
    values = stored["rules.values"].view(np.float32)
    return RuleTable(label=label, values=values, **columns)
