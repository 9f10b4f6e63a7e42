"""A rule table as the named arrays of an archive."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import RuleTable

_COLUMNS = ("source", "target", "features", "links")


def rule_arrays(rules: RuleTable) -> dict[str, np.ndarray]:
    arrays = {"rules.label": rules.label, "rules.values": rules.values}
    for name in _COLUMNS:
        column = getattr(rules, name)
        arrays |= {f"rules.{name}.starts": column.starts, f"rules.{name}.values": column.values}
    return arrays


def rules_from(stored: Mapping[str, np.ndarray]) -> RuleTable:
    columns = {
        name: Ragged(
            stored[f"rules.{name}.starts"].view(np.int64),
            stored[f"rules.{name}.values"].view(np.int32),
        )
        for name in _COLUMNS
    }
    label, values = stored["rules.label"].view(np.int32), stored["rules.values"].view(np.float32)
    return RuleTable(label=label, values=values, **columns)
