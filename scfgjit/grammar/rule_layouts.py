"""A rule's shape is all of it but its words and values. Few shapes cover most rules."""

from __future__ import annotations

import dataclasses

import numpy as np

from scfgjit.core.numbering import row_keys
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import RuleTable

_MOST_SHAPES = (1 << 14) - 1  # their numbers take two bytes at most
_LEAST_USES = 3  # a rarer shape takes more room than it saves


def _without_words(side: Ragged) -> Ragged:
    return Ragged(side.starts, np.minimum(side.values, 0))


def layout_keys(rules: RuleTable) -> np.ndarray:
    keys = rules.label
    sides = _without_words(rules.source), _without_words(rules.target)
    for rows in (*sides, rules.features, rules.links):
        keys = row_keys(rows, keys)
    return keys


def common_layouts(sample: RuleTable) -> RuleTable:
    """As rules whose words and values are 0, the most frequent first."""
    _, firsts, uses = np.unique(layout_keys(sample), return_index=True, return_counts=True)
    order = np.argsort(-uses, kind="stable")[:_MOST_SHAPES]
    rules = sample.take(firsts[order[uses[order] >= _LEAST_USES]])
    return dataclasses.replace(
        rules,
        source=_without_words(rules.source),
        target=_without_words(rules.target),
        values=np.zeros_like(rules.values),
    )
