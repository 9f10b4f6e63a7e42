"""From expected counts to the features that the decoder weighs."""

from __future__ import annotations

import numpy as np

from scfgjit.core.numbering import row_keys, sums_by_key
from scfgjit.core.rule_table import Rules, placed_parts

# Three natural logarithms, and two that are 1 for a count below their bound.
EM_FEATURES = ("EmJoint", "EmSourceGivenTarget", "EmTargetGivenSource", "EmUnused", "EmRare")

_SMOOTHING = 0.5  # added to every count, as most rules get none
_BOUNDS = (0.1, 1.2)
_GROUPS = 32  # of keys, which are summed one after another
_RULES_AT_ONCE = 1 << 18


def _conditional(keys: np.ndarray, counts: np.ndarray, out: np.ndarray) -> None:
    """ln of each count's share among those with its key."""
    groups = keys.astype(np.uint8) % _GROUPS
    for group in range(_GROUPS):
        rows = np.flatnonzero(groups == group)
        out[rows] = np.log(counts[rows] / sums_by_key(keys[rows], counts[rows]))


def em_features(rules: Rules, counts: np.ndarray) -> np.ndarray:
    """The joint probability is normalised for length: that of a rule with s source symbols is
    divided by c(s) ** (s - 1), where c(s) is the share of the counts that such rules have."""
    values = np.empty((len(EM_FEATURES), len(counts)), np.float32).T
    for column, bound in enumerate(_BOUNDS, 3):
        values[:, column] = counts < bound
    counts = counts + _SMOOTHING
    labels, sizes = np.empty(len(counts), np.int32), np.empty(len(counts), np.int16)
    source_keys, target_keys = np.empty((2, len(counts)), np.int64)
    for rows, part in placed_parts(rules):
        labels[rows], sizes[rows] = part.label, part.source.lengths()
        source_keys[rows] = row_keys(part.source)
        target_keys[rows] = row_keys(part.target, part.label)
    _conditional(target_keys, counts, values[:, 1])
    _conditional(source_keys, counts, values[:, 2])
    del source_keys, target_keys
    shares, per_label = np.bincount(sizes, counts) / counts.sum(), np.bincount(labels, counts)
    for first in range(0, len(counts), _RULES_AT_ONCE):
        rows = slice(first, first + _RULES_AT_ONCE)
        joint = np.log(counts[rows] / per_label[labels[rows]])
        values[rows, 0] = joint - (sizes[rows] - 1) * np.log(shares[sizes[rows]])
    return values
