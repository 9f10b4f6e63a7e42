"""Quantise the feature values of rules to one byte each.

A *codebook* has 256 levels for each quantised feature, as one flat array indexed by
`feature * CODES + code`. A rule stores the code of the level that is nearest to its value.
The codebook is built from a sample of the rules.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from scfgjit.core.rule_table import RuleTable
from scfgjit.grammar.store import CODES

# Features with higher ids are sparse or belong to glue rules, and they stay exact.
_MAX_QUANTISED_FEATURES = 64
_LLOYD_ITERATIONS = 20


def build_codebook(rules: RuleTable) -> np.ndarray:
    """Return a codebook that suits the feature values of these rules.

    It covers the features from id 0 up to the first that none of the rules has.
    """
    features = rules.features.values
    # The appended False makes `argmin` find an unseen feature even if all were seen.
    is_seen = np.append(np.bincount(features)[:_MAX_QUANTISED_FEATURES] > 0, False)
    first_unseen = int(is_seen.argmin())
    levels = [_choose_levels(rules.values[features == feature]) for feature in range(first_unseen)]
    return np.array(levels, np.float32).reshape(-1)


def encode_values(rules: RuleTable, codebook: np.ndarray) -> RuleTable:
    """Return the rules with codes in place of the values of the features in the codebook."""
    values = rules.values.copy() if len(codebook) else rules.values
    for feature, levels in enumerate(codebook.reshape(-1, CODES)):
        is_of_feature = rules.features.values == feature
        values[is_of_feature] = _nearest_codes(levels, values[is_of_feature])
    return dataclasses.replace(rules, values=values)


def _choose_levels(values: np.ndarray) -> np.ndarray:
    """Return `CODES` ascending levels for the values of one feature.

    If there are few distinct values, each is a level. Otherwise Lloyd's algorithm (k-means) finds
    the levels. Half of them start evenly spaced over the range, so that outliers are served, and
    half start at quantiles, so that common values are.
    """
    levels = np.unique(values)
    if len(levels) == 0:
        return np.zeros(CODES)
    if len(levels) > CODES:
        fractions = np.linspace(0, 1, CODES // 2)
        evenly_spaced = levels[0] + fractions * (levels[-1] - levels[0])
        levels = np.unique([*evenly_spaced, *np.quantile(values, fractions)])
        # In sorted order, the values of each level are a run, whose mean takes one subtraction.
        values = np.sort(values).astype(float)
        running_sums = np.append(0, np.cumsum(values))
        for _ in range(_LLOYD_ITERATIONS):
            borders = np.searchsorted(values, [-np.inf, *_midpoints(levels), np.inf], "right")
            counts = np.diff(borders)
            means = np.diff(running_sums[borders]) / np.maximum(counts, 1)
            levels = np.where(counts, means, levels)
    # Repeating the last level fills any codes that are left over.
    return np.pad(levels, (0, CODES - len(levels)), "edge")


def _midpoints(levels: np.ndarray) -> np.ndarray:
    return np.asarray((levels[:-1].astype(float) + levels[1:]) / 2)


def _nearest_codes(levels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return for each value the index of the nearest of the ascending `levels`."""
    return np.searchsorted(_midpoints(levels), values)
