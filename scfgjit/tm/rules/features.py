"""Gives features to the memory's rules, so that they can compete with the model's.

A rule gets two groups. The first is the model's own features, as far as they can be known: the
lexical weights, the counts of words without links, and the features that grow with the length of
the target words. The second group is `MATCH_WEIGHTS` for a rule of a stored pair, and
`LEARNED_WEIGHTS` for one of a learned pair (`weights.py`).
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import inline, kernel
from scfgjit.core.keys import extend_hash
from scfgjit.core.rule_table import LINK_BITS, RuleColumns
from scfgjit.core.structs import NONE, Struct, Vector, part, record, scratch, vector
from scfgjit.lm.carry import EMPTY_CARRY, Scorer, join, unigram_of, word_fragment
from scfgjit.tm.learned_index import EMPTY_NGRAM, NGRAM_ORDER, count_of
from scfgjit.tm.packed_pairs import TARGET_MASK
from scfgjit.tm.rules.drafts import Drafts
from scfgjit.tm.stored import is_learned, word_shape
from scfgjit.tm.stored_index import bigram_key, list_of
from scfgjit.tm.weights import MATCH_WEIGHTS
from scfgjit.tm.word_counts import (
    CONTINUES_WORD,
    SOURCE,
    TARGET,
    joint_count,
    linked_count,
    unlinked_count,
)

# The model's features that are computed here, in the order of `FeatureScorer.shared_features`.
SHARED_FEATURES = ("LexSourceGivenTarget", "LexTargetGivenSource", "DroppedWords", "InsertedWords")

NGRAM_SHARE = 0.1  # the weight of the learned n-grams when `LearnedNgrams` mixes them with the LM
UNSEEN_COUNT = 0.5  # stands for a count of 0, in a share or a lexical weight

_MATCH_COUNT = len(MATCH_WEIGHTS)
_LINKS = record(probability="f8", count="i8")  # of a word: their summed probability, and number


class FeatureScorer(Struct):
    """The workspace of `add_features`. Features are given by their numbers in the overlay."""

    drafts: Drafts
    lms = part(Scorer)
    shared_features = vector(np.int32)  # NONE for one that the model lacks
    rated_features = vector(np.int32)  # as in `MemoryRecipe.rates_per_character`
    rates = vector(np.float64)
    first_feature: int  # that of `MATCH_WEIGHTS`, which those of `LEARNED_WEIGHTS` follow
    source_links = scratch(_LINKS, 1 << 9)  # per symbol of the current rule
    target_links = scratch(_LINKS, 1 << 9)


@kernel
def _put(rules: RuleColumns, feature: int, value: float) -> None:
    if feature != NONE and value != 0:
        rules.features.append(feature)
        rules.values.append(value)


@kernel
def _clear(links: Vector, length: int) -> None:
    links.resize(length)
    for at in range(length):
        links[at].probability, links[at].count = 0.0, 0


@inline
def _sum_link_probabilities(scorer: FeatureScorer, draft: int) -> None:
    """Fill `source_links` and `target_links`. A learned rule adds its own links to the counts."""
    drafts, counts = scorer.drafts, scorer.drafts.pairs.stored.counts
    first_source, first_target = drafts.source_starts[draft], drafts.target_starts[draft]
    _clear(scorer.source_links, drafts.source_starts[draft + 1] - first_source)
    _clear(scorer.target_links, drafts.target_starts[draft + 1] - first_target)
    for at in range(drafts.link_starts[draft], drafts.link_starts[draft + 1]):
        source_at, target_at = drafts.links[at] >> LINK_BITS, drafts.links[at] & TARGET_MASK
        source = drafts.source[first_source + source_at]
        target = drafts.target[first_target + target_at]
        joint = joint_count(counts, source, target)
        # Add the sampled count, and enough that no link has a count below 1.
        added = max(drafts.rules[draft].occurrences, 1 - joint, 0.0)
        of_source, of_target = scorer.source_links[source_at], scorer.target_links[target_at]
        of_source.probability += (joint + added) / (linked_count(counts, target, TARGET) + added)
        of_target.probability += (joint + added) / (linked_count(counts, source, SOURCE) + added)
        of_source.count += 1
        of_target.count += 1


@kernel
def _add_lexical_features(
    scorer: FeatureScorer, rules: RuleColumns, side: int, symbols: Vector, first: int, links: Vector
) -> int:
    """Add a side's lexical weight and its count of unlinked words. Return its count of words."""
    counts = scorer.drafts.pairs.stored.counts
    weight = 0.0
    words = unlinked = 0
    for at in range(len(links)):
        word = symbols[first + at]
        words += word >= 0
        if links[at].count:
            weight += math.log(links[at].probability / links[at].count)
        elif word >= 0:
            unlinked += 1
            count = max(unlinked_count(counts, word, side), UNSEEN_COUNT)
            weight += math.log(count / (counts.unlinked_totals[side] + 1))
    _put(rules, scorer.shared_features[side], weight)
    _put(rules, scorer.shared_features[2 + side], float(unlinked))
    return words


@inline
def _learned_probability(scorer: FeatureScorer, first: int, last: int) -> float:
    """Return p(the target word at `last` | the words from `first` on) among the learned pairs."""
    index, target = scorer.drafts.pairs.learned, scorer.drafts.target
    context = EMPTY_NGRAM
    for at in range(first, last):
        context = extend_hash(context, target[at])
    return count_of(index, extend_hash(context, target[last])) / (count_of(index, context) + 1)


@kernel
def _ngram_gain(scorer: FeatureScorer, draft: int) -> float:
    """Return the value of `LearnedNgrams`. Each run of words between gaps is scored alone."""
    drafts, models = scorer.drafts, scorer.lms.models
    gain = 0.0
    carry = EMPTY_CARRY
    run_start = drafts.target_starts[draft]
    for at in range(run_start, drafts.target_starts[draft + 1]):
        if drafts.target[at] < 0:
            carry, run_start = EMPTY_CARRY, at + 1
            continue
        fragment, score = word_fragment(models, unigram_of(models, 0, drafts.target[at]))
        if carry != EMPTY_CARRY:
            fragment, change = join(scorer.lms, carry, fragment)
            score += change
        carry = fragment
        learned = _learned_probability(scorer, max(run_start, at + 1 - NGRAM_ORDER), at)
        gain += math.log(1 - NGRAM_SHARE + NGRAM_SHARE * learned / 10.0 ** max(score, -30.0))
    return gain


@inline
def _rival_count(scorer: FeatureScorer, draft: int) -> float:
    """Return a bound on how often training had a source side, from its words and bigrams."""
    drafts, stored = scorer.drafts, scorer.drafts.pairs.stored
    count = math.inf
    for at in range(drafts.source_starts[draft], drafts.source_starts[draft + 1]):
        word = drafts.source[at]
        if word >= 0:
            count = min(count, linked_count(stored.counts, word, SOURCE))
            if at > drafts.source_starts[draft] and drafts.source[at - 1] >= 0:
                start, end = list_of(stored.index, bigram_key(drafts.source[at - 1], word))
                count = min(count, (end - start) / 2)  # A pair takes about two bytes there.
    return count


@kernel
def add_features(scorer: FeatureScorer, draft: int, rules: RuleColumns) -> None:
    """Append the features of a draft to `rules.features` and `rules.values`."""
    drafts, pairs, rule = scorer.drafts, scorer.drafts.pairs, scorer.drafts.rules[draft]
    first_source, first_target = drafts.source_starts[draft], drafts.target_starts[draft]
    _sum_link_probabilities(scorer, draft)
    words = _add_lexical_features(
        scorer, rules, SOURCE, drafts.source, first_source, scorer.source_links
    )
    _add_lexical_features(scorer, rules, TARGET, drafts.target, first_target, scorer.target_links)
    characters = 0
    for at in range(first_target, drafts.target_starts[draft + 1]):
        if drafts.target[at] >= 0:
            characters += word_shape(pairs, drafts.target[at]) % CONTINUES_WORD
    for at in range(len(scorer.rates)):
        _put(rules, scorer.rated_features[at], characters * scorer.rates[at])

    # The offsets follow the order of the two tables in `weights.py`.
    first = scorer.first_feature + _MATCH_COUNT * is_learned(pairs, rule.pair)
    closeness = rule.closeness * rule.closeness
    _put(rules, first, 1.0)
    _put(rules, first + 1, float(words))
    _put(rules, first + 2, words * closeness)
    _put(rules, first + 3, rule.is_long * closeness)
    if is_learned(pairs, rule.pair):
        pair_count = len(pairs.stored.pairs.starts) + len(pairs.learned.pairs.starts)
        _put(rules, first + 4, math.log(rule.share if rule.share else UNSEEN_COUNT))
        _put(rules, first + 5, math.log(1 + rule.occurrences))
        _put(rules, first + 6, math.log(pair_count - rule.pair))
        _put(rules, first + 7, math.log(1 + _rival_count(scorer, draft)))
        _put(rules, first + 8, _ngram_gain(scorer, draft))
