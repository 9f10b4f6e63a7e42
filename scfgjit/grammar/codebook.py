"""Quantised feature values: each is the nearest of 256 that suit its feature."""

from __future__ import annotations

import dataclasses

import numpy as np

from scfgjit.core.rule_table import RuleTable
from scfgjit.grammar.store import CODES

_MOST_FEATURES = 64  # those numbered later are sparse, or belong to glue, and stay exact
_ROUNDS = 20


def _levels(values: np.ndarray) -> np.ndarray:
    """Lloyd's algorithm, from levels spread both over the values' range and over their ranks."""
    levels = np.unique(values)
    if len(levels) > CODES:
        shares = np.linspace(0, 1, CODES // 2)
        spread = levels[0] + shares * (levels[-1] - levels[0])
        levels = np.unique([*spread, *np.quantile(values, shares)])
        for _ in range(_ROUNDS):
            codes = _nearest(levels, values)
            counts = np.bincount(codes, minlength=len(levels))
            means = np.bincount(codes, values, len(levels)) / np.maximum(counts, 1)
            levels = np.where(counts, means, levels)
    return np.pad(levels, (0, CODES - len(levels)), "edge") if len(levels) else np.zeros(CODES)


def _nearest(levels: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.searchsorted((levels[:-1].astype(float) + levels[1:]) / 2, values)


def codebook_for(rules: RuleTable) -> np.ndarray:
    features = rules.features.values
    is_seen = np.append(np.bincount(features)[:_MOST_FEATURES] > 0, False)
    levels = [_levels(rules.values[features == own]) for own in range(int(is_seen.argmin()))]
    return np.array(levels, np.float32).reshape(-1)


def coded(rules: RuleTable, codebook: np.ndarray) -> RuleTable:
    """With codes in place of the values of the codebook's features."""
    values = rules.values.copy() if len(codebook) else rules.values
    for feature, levels in enumerate(codebook.reshape(-1, CODES)):
        own = rules.features.values == feature
        values[own] = _nearest(levels, values[own])
    return dataclasses.replace(rules, values=values)
