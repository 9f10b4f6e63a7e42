"""Choose the rules to keep when a corpus gives too many.

Each rule gets a *worth*, which grows with the chance that the decoder will use it. The threshold
of worth is set on one bucket of rules, a random sample of the source sides, and then applied to
every bucket. Rules are scored from the counts before pruning.
"""

from __future__ import annotations

import sys

import numpy as np

from scfgjit.core.numbering import Numbering
from scfgjit.core.structs import NONE
from scfgjit.extraction.tally import CountedRules, argmax_per_group, rule_keys

FREE_RULES = 3_000_000  # a corpus of any size may keep so many rules,
RULES_PER_WORD = 1.1  # and so many more for each of its target words

_DECAY_PER_SOURCE_WORD = 0.75  # a longer source side is less likely to match new text


def rule_budget(words: int) -> int:
    """Return about how many rules to keep from a corpus of so many target words."""
    return FREE_RULES + int(RULES_PER_WORD * words)


def _worth(rules: CountedRules) -> np.ndarray:
    """Rate each rule by how likely it is to be used in the best translation of new text.

    The formula comes from a fit to the rules that unpruned models use on dev sets. It favours
    frequent rules, rules that come close to the best rule of their source side, and short source
    sides. The best rule of a source side with one word is worth infinity, so it always stays.
    """
    counts, words = rules.counts, rules.variants["words"]
    best = argmax_per_group(rules.sources, counts)
    worth = counts * np.sqrt(counts / counts[best][rules.sources])
    worth *= (_DECAY_PER_SOURCE_WORD ** np.arange(words.max(initial=0) + 1))[words]
    # GHKM's counts are whole numbers, so millions of rules tie. The hash breaks the ties.
    worth *= 1 + (rules.variants["side"] & 0xFFFF) * 1e-8
    worth[best[words[best] == 1]] = np.inf
    return np.asarray(worth)


def rules_to_keep(rules: CountedRules, threshold: float, protected: Numbering) -> np.ndarray:
    """Return the indices of the rules that are worth more than `threshold`, or are protected.

    `protected` has the key of one rule for each word that could otherwise lose all its rules.
    """
    if threshold == 0:
        return np.arange(len(rules.counts))
    is_protected = protected.find(rule_keys(rules.variants)) != NONE
    return np.flatnonzero((_worth(rules) > threshold) | is_protected)


def worth_threshold(sample: CountedRules, count: int) -> float:
    """Return the threshold of worth that leaves about `count` rules of the sample."""
    surplus = len(sample.counts) - count
    if surplus <= 0:
        return 0.0
    threshold = np.partition(_worth(sample), surplus - 1)[surplus - 1]
    return min(float(threshold), sys.float_info.max)  # infinite worth must still exceed it
