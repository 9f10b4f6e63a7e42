"""From expected counts to the features that the decoder weighs."""

from __future__ import annotations

import numpy as np

from scfgjit.core.numbering import row_keys, sums_by_key
from scfgjit.core.rule_table import RuleTable

# Natural logarithms.
EM_FEATURES = ("EmJoint", "EmSourceGivenTarget", "EmTargetGivenSource")

_SMOOTHING = 0.05  # added to every count, as most rules get none


def em_features(rules: RuleTable, counts: np.ndarray) -> np.ndarray:
    """The joint probability is normalised for length: that of a rule with s source symbols is
    divided by c(s) ** (s - 1), where c(s) is the share of the counts that such rules have."""
    counts, sizes = counts + _SMOOTHING, rules.source.lengths()
    shares = np.bincount(sizes, counts)[sizes] / counts.sum()
    values = np.empty((len(rules), len(EM_FEATURES)), np.float32)
    joint = np.log(counts / np.bincount(rules.label, counts)[rules.label])
    values[:, 0] = joint - (sizes - 1) * np.log(shares)
    values[:, 1] = np.log(counts / sums_by_key(row_keys(rules.target, rules.label), counts))
    values[:, 2] = np.log(counts / sums_by_key(row_keys(rules.source), counts))
    return values
