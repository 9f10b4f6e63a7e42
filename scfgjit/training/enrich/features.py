"""From expected counts to the features that the decoder weighs."""

from __future__ import annotations

import numpy as np

from scfgjit.core.numbering import row_keys, sums_by_key
from scfgjit.core.rule_table import RuleTable

# Three natural logarithms, and two that are 1 for a count below their bound.
EM_FEATURES = ("EmJoint", "EmSourceGivenTarget", "EmTargetGivenSource", "EmUnused", "EmRare")

_SMOOTHING = 0.5  # added to every count, as most rules get none
_BOUNDS = (0.1, 1.2)


def em_features(rules: RuleTable, counts: np.ndarray) -> np.ndarray:
    """The joint probability is normalised for length: that of a rule with s source symbols is
    divided by c(s) ** (s - 1), where c(s) is the share of the counts that such rules have."""
    values = np.empty((len(rules), len(EM_FEATURES)), np.float32)
    values[:, 3:] = counts[:, None] < _BOUNDS
    counts, sizes = counts + _SMOOTHING, rules.source.lengths()
    shares = np.bincount(sizes, counts)[sizes] / counts.sum()
    joint = np.log(counts / np.bincount(rules.label, counts)[rules.label])
    values[:, 0] = joint - (sizes - 1) * np.log(shares)
    values[:, 1] = np.log(counts / sums_by_key(row_keys(rules.target, rules.label), counts))
    values[:, 2] = np.log(counts / sums_by_key(row_keys(rules.source), counts))
    return values
