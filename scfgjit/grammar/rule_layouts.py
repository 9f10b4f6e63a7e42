"""Find the layouts that many rules share, so that a quantised model can store each only once.

A rule's *layout* is all of it but its words and feature values: its left-hand side, where its words
and gaps (nonterminals) stand, its feature ids and its alignment links. `[X] ||| le [X,1] ||| the
[1]` and `[X] ||| un [X,1] ||| a [1]` have one layout if their feature ids and links agree. A few
layouts cover most of a grammar. `store.py` describes how a rule refers to one.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from scfgjit.core.numbering import row_keys
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import RuleTable

_MAX_LAYOUTS = (1 << 14) - 1  # so that a layout's number takes two bytes at most
_MIN_USES = 3  # a rarer layout takes more room than it saves


def _with_words_zeroed(side: Ragged) -> Ragged:
    return Ragged(side.starts, np.minimum(side.values, 0))  # Gaps are negative, and stay.


def layout_keys(rules: RuleTable) -> np.ndarray:
    """Return a 64-bit hash of each rule's layout."""
    source, target = _with_words_zeroed(rules.source), _with_words_zeroed(rules.target)
    keys = rules.label
    for column in (source, target, rules.features, rules.links):
        keys = row_keys(column, keys)  # Each column is hashed into the keys so far.
    return keys


def common_layouts(sample: RuleTable) -> RuleTable:
    """Return the layouts that are worth sharing, the most frequent in the sample first.

    Each is returned as a rule whose words and feature values are all 0.
    """
    _, first_rules, uses = np.unique(layout_keys(sample), return_index=True, return_counts=True)
    most_used = np.argsort(-uses, kind="stable")[:_MAX_LAYOUTS]
    examples = sample.take(first_rules[most_used[uses[most_used] >= _MIN_USES]])
    return dataclasses.replace(
        examples,
        source=_with_words_zeroed(examples.source),
        target=_with_words_zeroed(examples.target),
        values=np.zeros_like(examples.values),
    )
