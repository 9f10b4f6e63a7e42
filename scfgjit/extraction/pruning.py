"""Choose the rules to keep when a corpus gives too many.

Each rule gets a *worth*, which grows with the chance that the decoder will use it, and the rules
above a threshold of worth are kept. Extraction divides the rules into *buckets* by a hash of their
source side, so a bucket is a random sample of the source sides with all their rules. The threshold
is set on one bucket, and then applied to every bucket.

Pruning does not change the translation probabilities of the rules that stay, since those are
computed from the counts of all rules.
"""

from __future__ import annotations

import sys

import numpy as np

from scfgjit.core.numbering import Numbering
from scfgjit.core.structs import NONE
from scfgjit.extraction.tally import GAP_SHIFT, CountedRules, Variants, argmax_per_group, rule_keys

BASE_RULES = 330_000  # the number of rules that a corpus of any size may keep
RULES_PER_WORD = 0.6  # the further rules that it may keep for each of its target words

MIN_LABELLING_SHARE = 0.05  # of a SAMT rule's count

_DECAY_PER_SOURCE_WORD = 0.75  # a longer source side is less likely to match new text
# If every occurrence counts 1, rules with gaps get high counts but are seldom used. Where a phrase
# pair's rules share its count, that sharing marks them down enough.
_DECAY_PER_GAP = 0.3


def rule_budget(words: int) -> int:
    """Return about how many rules to keep from a corpus that has `words` target words."""
    return BASE_RULES + int(RULES_PER_WORD * words)


def _worth(rules: CountedRules, counts_places: bool) -> np.ndarray:
    """Rate each rule by how likely it is to be used in the best translation of new text.

    The formula comes from a fit to the rules that unpruned models use on dev sets. It favours
    frequent rules, rules that come close to the best rule of their source side, and short source
    sides. The best rule of a source side with one word is worth infinity, so it always stays.
    `counts_places` says that each occurrence of a rule has counted 1.
    """
    counts = rules.counts
    gaps, source_lengths = np.divmod(rules.tally_rows["size"], 1 << GAP_SHIFT)  # gaps, and words
    source_hashes = rules.tally_rows["side"]
    best = argmax_per_group(rules.sources, counts)  # per source side, its most frequent rule
    worth = counts * np.sqrt(counts / counts[best][rules.sources])
    decay_by_length = _DECAY_PER_SOURCE_WORD ** np.arange(source_lengths.max(initial=0) + 1)
    worth *= decay_by_length[source_lengths]
    if counts_places:
        worth *= (_DECAY_PER_GAP ** np.arange(gaps.max(initial=0) + 1))[gaps]
    # GHKM's counts are whole numbers, so millions of rules tie. A tiny factor from a hash does
    # not upset the ranking, but lets a threshold fall among them.
    worth *= 1 + (source_hashes & 0xFFFF) * 1e-8
    worth[best[source_lengths[best] == 1]] = np.inf
    return np.asarray(worth)


def rules_to_keep(
    rules: CountedRules, threshold: float, protected: Numbering, counts_places: bool
) -> np.ndarray:
    """Return the indices of the rules that are worth more than `threshold`, or are protected.

    A threshold of 0 keeps all rules. `protected` is a set of rule keys (see `rule_keys`), with one
    rule for each source word that could otherwise lose all its rules.
    """
    if threshold == 0:
        return np.arange(len(rules.counts))
    is_protected = protected.find(rule_keys(rules.tally_rows)) != NONE
    return np.flatnonzero((_worth(rules, counts_places) > threshold) | is_protected)


def variants_to_keep(rules: CountedRules, kept: np.ndarray, min_share: float) -> Variants:
    """Return the most frequent variant of each kept rule.

    If the variants are labellings, those with at least `min_share` of a rule's count stay too.
    """
    variants = rules.variants
    if variants is None:
        shards = rules.tally_rows["shard"][kept]
        return Variants(kept, rules.keys[kept], shards, np.ones(len(kept)))
    is_rule_kept = np.zeros(len(rules.counts), bool)
    is_rule_kept[kept] = True
    is_best = variants.keys == rules.keys[variants.rules]
    return variants.where(is_rule_kept[variants.rules] & (is_best | (variants.shares >= min_share)))


def worth_threshold(sample: CountedRules, count: int, counts_places: bool) -> float:
    """Return the threshold of worth that leaves about `count` rules of the sample."""
    surplus = len(sample.counts) - count
    if surplus <= 0:
        return 0.0
    threshold = np.partition(_worth(sample, counts_places), surplus - 1)[surplus - 1]
    return min(float(threshold), sys.float_info.max)  # infinite worth must still exceed it
