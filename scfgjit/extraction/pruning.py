"""Which rules to keep when a corpus gives more than its allowance."""

from __future__ import annotations

import sys

import numpy as np

from scfgjit.core.numbering import Numbering
from scfgjit.core.structs import NONE
from scfgjit.extraction.tally import Rules, first_of_the_most, rule_keys

FREE_RULES = 3_000_000
RULES_PER_WORD = 1.1

_PER_SOURCE_WORD = 0.75


def allowance(words: int) -> int:
    return FREE_RULES + int(RULES_PER_WORD * words)


def _worth(rules: Rules) -> np.ndarray:
    """Grows with the chance that a rule is used in a best translation of new text.

    Its form comes from a fit to the rules that unpruned models use on dev sets. The best rule of
    a source side with one word always stays.
    """
    counts, words = rules.counts, rules.variants["words"]
    best = first_of_the_most(rules.sources, counts)
    result = counts * np.sqrt(counts / counts[best][rules.sources])
    result *= (_PER_SOURCE_WORD ** np.arange(words.max(initial=0) + 1))[words]
    result *= 1 + (rules.variants["side"] & 0xFFFF) * 1e-8  # GHKM's whole counts tie in millions
    result[best[words[best] == 1]] = np.inf
    return np.asarray(result)


def kept(rules: Rules, least: float, last_rules: Numbering) -> np.ndarray:
    """Which rules stay. `last_rules` has one for each word that could otherwise lose all."""
    if least == 0:
        return np.arange(len(rules.counts))
    is_last = last_rules.find(rule_keys(rules.variants)) != NONE
    return np.flatnonzero((_worth(rules) > least) | is_last)


def least_worth(sample: Rules, count: int) -> float:
    """What a rule must exceed for about `count` of the sample to stay."""
    if (surplus := len(sample.counts) - count) <= 0:
        return 0.0
    least = np.partition(_worth(sample), surplus - 1)[surplus - 1]
    return min(float(least), sys.float_info.max)
