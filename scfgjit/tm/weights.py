"""The features that a translation memory adds to a model, with their weights."""

from __future__ import annotations

import dataclasses

from scfgjit.core.recipe import Recipe

# The weights of these two tables are multiples of the LM's. `rules/features.py` computes the
# values, in this order.

# The features of a rule from a stored pair. Tuning starts from these weights.
MATCH_WEIGHTS = {
    "MatchRules": -1.5,  # 1 for each rule
    "MatchWords": -0.3,  # its source words
    "MatchCloseness": 1.6,  # its source words, times the square of its pair's closeness
    "MatchLong": 1.6,  # that square, for a long rule
}
# The features of a rule from a learned pair. Tuning cannot weigh them, since nothing has been
# learned by then. docs/memory.md says how these weights were fitted.
LEARNED_WEIGHTS = {
    "LearnedRules": -2.8,  # These four are as above.
    "LearnedWords": 1.6,
    "LearnedCloseness": 3.2,
    "LearnedLong": 4.7,
    "LearnedShare": 1.2,  # the log of its share among the translations of its source side
    "LearnedCount": 1.7,  # the log of 1 + how often it was sampled
    "LearnedAge": -0.1,  # the log of 1 + how many pairs have been learned since its pair
    "LearnedRivals": -0.27,  # the log of 1 + about how often training had its source side
    "LearnedNgrams": 1.6,  # what its target words gain if the LM is mixed with the learned n-grams
}
# An approved translation is not searched for. This feature gives it the top score of its list.
EXACT_MATCH = "ExactMatch"
EXACT_MATCH_WEIGHT = 1000.0

MEMORY_FEATURES = (*MATCH_WEIGHTS, *LEARNED_WEIGHTS, EXACT_MATCH)


def with_learned_weights(recipe: Recipe) -> Recipe:
    """Return a recipe whose weights for the rules of learned pairs suit the weight of its LM."""
    others = {
        name: weight for name, weight in recipe.weights.items() if name not in LEARNED_WEIGHTS
    }
    return dataclasses.replace(recipe, weights=others).with_new_features(LEARNED_WEIGHTS)
