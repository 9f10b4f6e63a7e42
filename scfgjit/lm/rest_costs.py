"""Estimates for words whose left context is not known yet.

A back-off model's short n-grams assume that longer ones have failed, so they misjudge the
first words of a fragment. The model itself tells how much: seen as a Markov chain, it gives
the share of running text in which each n-gram is the longest match, and so the mean log
probability of a word wherever its n-gram occurs. No score depends on this, only the search.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.keys import LOW_HALF
from scfgjit.core.vocabulary import BEGIN, END, UNKNOWN
from scfgjit.lm.tables import ROOT, LanguageModels

_STEPS = 8  # words into a sentence over which the shares are averaged
_TRUST = 0.75  # translations are less fluent than the model's own text
_LARGEST_GAIN = 4.0  # per word, in log10: a model that does not sum to one can claim anything


def estimate_bonuses(models: LanguageModels) -> None:
    """Set the `bonus` of every n-gram."""
    if models.count == 0:
        return
    ngrams, keys = models.ngrams.array, models.trie.keys.array
    size = len(ngrams)
    context, word, suffix = keys >> 32, keys & LOW_HALF, ngrams["suffix"].astype(np.int64)
    by_length = [np.flatnonzero(ngrams["length"] == n) for n in range(ngrams["length"].max() + 1)]
    longest_first = [(rows, suffix[rows]) for rows in by_length[:0:-1]]
    log_probability = ngrams["probability"].astype(np.float64)
    log_backoff = np.minimum(ngrams["backoff"], 1).astype(np.float64)
    probability, backoff = 10 ** np.minimum(log_probability, 0), 10**log_backoff
    unigrams = models.unigrams.array.reshape(-1, models.count)
    begins = unigrams[BEGIN]
    probability[np.isin(word, begins)] = probability[ROOT] = 0
    goes_on = ~np.isin(word, np.setdiff1d(unigrams[END], unigrams[UNKNOWN]))

    def passed_down(amounts: np.ndarray, factor: np.ndarray | None = None) -> np.ndarray:
        """Add to each n-gram the amounts of those that end in it."""
        total = amounts.copy()
        for rows, suffixes in longest_first:
            np.add.at(
                total, suffixes, total[rows] if factor is None else total[rows] * factor[rows]
            )
        return total

    def unclaimed(arriving: np.ndarray, leaving: np.ndarray) -> np.ndarray:
        """What reaches each n-gram's context, less what longer n-grams took on the way."""
        return np.asarray(arriving[context] - np.bincount(suffix, leaving[context], size))

    states, visits = np.zeros(size), np.zeros(size)
    states[begins] = 1
    for _ in range(_STEPS):
        arriving = passed_down(states, backoff)
        states = probability * np.maximum(unclaimed(arriving, arriving * backoff), 0) * goes_on
        states *= models.count / max(states.sum(), 1e-30)
        visits += states
    visits[begins] += _STEPS / 12  # about one word in twelve starts a sentence

    arriving = passed_down(visits, backoff)
    matched = probability * np.maximum(unclaimed(arriving, arriving * backoff), 0)
    paid = passed_down(np.bincount(suffix, arriving * backoff * log_backoff, size), backoff)
    mean_backoff = (paid / np.maximum(arriving, 1e-300))[context]
    occurrences = passed_down(matched)
    total = passed_down(matched * (log_probability + mean_backoff))
    gain = np.where(occurrences > 0, total / np.maximum(occurrences, 1e-300) - log_probability, 0)
    bonus = _TRUST * np.clip(np.nan_to_num(gain), -_LARGEST_GAIN, _LARGEST_GAIN)
    bonus[ROOT] = 0
    for rows in by_length[2:]:
        bonus[rows] += bonus[context[rows]]
    ngrams["bonus"] = bonus
