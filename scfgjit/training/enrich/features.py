"""Turn the rules' expected counts from EM into features for the decoder.

EmJoint                ln P(rule | label), normalized for the length of the source side
EmSourceGivenTarget    ln P(source side | label and target side)
EmTargetGivenSource    ln P(label and target side | source side)
EmUnused               1 if the rule's expected count is nearly 0
EmRare                 1 if its expected count is about 1, or less
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.numbering import row_keys, sums_by_key
from scfgjit.core.rule_table import Rules, numbered_rule_parts

EM_FEATURES = ("EmJoint", "EmSourceGivenTarget", "EmTargetGivenSource", "EmUnused", "EmRare")
_JOINT, _SOURCE_GIVEN_TARGET, _TARGET_GIVEN_SOURCE, _UNUSED, _RARE = range(len(EM_FEATURES))

_SMOOTHING = 0.5  # added to every count for the probabilities, as most rules get none
_UNUSED_BELOW = 0.1
_RARE_BELOW = 1.2
_KEY_GROUPS = 32  # keys are summed one group at a time, to keep the hash table small
_RULES_AT_ONCE = 1 << 18  # bounds the temporary arrays


def _write_log_shares(keys: np.ndarray, counts: np.ndarray, out: np.ndarray) -> None:
    """Set `out` to ln of each count's share among all counts with the same key."""
    groups = keys.astype(np.uint8) % _KEY_GROUPS
    for group in range(_KEY_GROUPS):
        rows = np.flatnonzero(groups == group)
        out[rows] = np.log(counts[rows] / sums_by_key(keys[rows], counts[rows]))


def em_features(rules: Rules, counts: np.ndarray) -> np.ndarray:
    """Return a row for each rule, with a column for each of EM_FEATURES.

    For EmJoint, the probability of a rule with s source symbols is divided by c(s) ** (s - 1),
    where c(s) is the share of all counts that goes to rules with s source symbols.
    """
    values = np.empty((len(EM_FEATURES), len(counts)), np.float32).T
    values[:, _UNUSED] = counts < _UNUSED_BELOW
    values[:, _RARE] = counts < _RARE_BELOW
    counts = counts + _SMOOTHING

    labels = np.empty(len(counts), np.int32)
    lengths = np.empty(len(counts), np.int16)  # of the source sides
    # The keys are hashes: of a rule's source side, and of its label and target side.
    source_keys, target_keys = np.empty((2, len(counts)), np.int64)
    for rows, part in numbered_rule_parts(rules):
        labels[rows] = part.label
        lengths[rows] = part.source.lengths()
        source_keys[rows] = row_keys(part.source)
        target_keys[rows] = row_keys(part.target, part.label)
    _write_log_shares(target_keys, counts, values[:, _SOURCE_GIVEN_TARGET])
    _write_log_shares(source_keys, counts, values[:, _TARGET_GIVEN_SOURCE])
    del source_keys, target_keys

    length_shares = np.bincount(lengths, counts) / counts.sum()
    label_totals = np.bincount(labels, counts)
    for first in range(0, len(counts), _RULES_AT_ONCE):
        rows = slice(first, first + _RULES_AT_ONCE)
        joint = np.log(counts[rows] / label_totals[labels[rows]])
        values[rows, _JOINT] = joint - (lengths[rows] - 1) * np.log(length_shares[lengths[rows]])
    return values
