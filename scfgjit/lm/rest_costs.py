"""Estimates for words whose left context is not known yet.

A back-off model's short n-grams assume that longer ones have failed, so they misjudge the
first words of a fragment. The model itself tells how much: seen as a Markov chain, it gives
the share of running text in which each n-gram is the longest match, and so the mean log
probability of a word wherever its n-gram occurs. No score depends on this, only the search.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import entry, in_runs
from scfgjit.core.keys import LOW_HALF
from scfgjit.core.structs import Struct, record, vector
from scfgjit.core.vocabulary import BEGIN, END, UNKNOWN
from scfgjit.lm.entries import ROOT
from scfgjit.lm.trie import Trie, chunks

_STEPS = 8  # words into a sentence over which the shares are averaged
_TRUST = 0.75  # translations are less fluent than the model's own text
_LARGEST_GAIN = 4.0  # per word, in log10: a model that does not sum to one can claim anything
_AHEAD = 16  # n-grams whose context and suffix are being fetched
_LN_10 = math.log(10)

CONTEXT = record(
    arriving="f4",  # the share of text that ends in it, or backs off to it
    backoff="f4",  # not its logarithm
    mean_backoff="f4",  # the logarithm of what that text has paid on the way
)
SUMS = record(  # over the n-grams that end in it
    taken="f8",  # what arrives at its context, but has matched a longer n-gram
    share="f8",
    total="f8",
)


class _Chain(Struct):
    """Only inner n-grams have a state: the longest hand all they get to their suffix."""

    trie: Trie
    is_counted = vector(np.uint8)  # per unigram
    contexts = vector(CONTEXT)
    sums = vector(SUMS)
    is_last_step: int


@entry
def _read_a_word(chain: _Chain, first: int, end: int) -> None:
    """Sum up where each n-gram is the longest match, from the last number down.

    `share` becomes what arrives for the next word, and `total` the same without backoffs.
    In the last step they are the n-gram's occurrences, and the log probability of all those.
    """
    trie, sums = chain.trie, chain.sums
    for done in range(first, end):
        ngram = len(trie.keys) - 1 - done
        chain.contexts.prefetch(trie.keys[max(ngram - _AHEAD, 0)] >> 32)
        sums.prefetch(trie.suffix[max(ngram - _AHEAD, 0)])
        key, log_probability = trie.keys[ngram], trie.probability[ngram]
        context, suffix = chain.contexts[key >> 32], sums[trie.suffix[ngram]]
        probability = math.exp(_LN_10 * min(log_probability, 0.0))
        taken = sums[ngram].taken if ngram < len(sums) else 0.0
        share = chain.is_counted[key & LOW_HALF] * probability * max(context.arriving - taken, 0.0)
        total = share * (log_probability + context.mean_backoff) if chain.is_last_step else share
        if ngram < len(sums):
            sums[ngram].share = share = sums[ngram].share + share
            sums[ngram].total = total = sums[ngram].total + total
            share *= 1.0 if chain.is_last_step else chain.contexts[ngram].backoff
        suffix.taken += context.arriving * context.backoff
        suffix.share += share
        suffix.total += total


def _step(chain: _Chain) -> None:
    chain.sums.array.view(np.uint8).fill(0)
    in_runs(_read_a_word, chain, len(chain.trie.keys) - 1)


def _inner_runs(trie: Trie) -> list[slice]:
    """Short n-grams first, and one length in each."""
    lengths = range(1, max(trie.slots.order, 2))
    return [run for length in lengths for run in chunks(trie.slots.span(length))]


def _average_arrivals(chain: _Chain, begins: np.ndarray) -> None:
    contexts, sums = chain.contexts.array, chain.sums.array
    arriving = contexts["arriving"]
    arriving[begins], arriving[ROOT] = 1, contexts["backoff"][begins].sum()
    visits = arriving * np.float32(_STEPS / 12)  # about one word in twelve starts a sentence
    for _ in range(_STEPS):
        _step(chain)
        np.multiply(sums["share"], len(begins) / max(sums["total"][ROOT], 1e-30), out=arriving)
        visits += arriving
    arriving[:] = visits


def _average_backoffs(chain: _Chain) -> None:
    trie, contexts, paid = chain.trie, chain.contexts.array, chain.sums.array["total"]
    paid[:] = 0
    for run in [*reversed(_inner_runs(trie)), slice(ROOT, ROOT + 1)]:
        arriving = contexts["arriving"][run].astype(np.float64)
        contexts["mean_backoff"][run] = paid[run] / np.maximum(arriving, 1e-300)
        leaving = paid[run] + arriving * np.minimum(trie.backoff[run], 1)
        np.add.at(paid, trie.suffix[run], leaving * contexts["backoff"][run])


@np.errstate(all="ignore")
def estimate_bonuses(trie: Trie) -> np.ndarray:
    """The bonus of every inner n-gram."""
    size, unigrams = len(trie.backoff), trie.unigrams.array.reshape(-1, trie.count)
    is_counted = np.ones(trie.slots.span(1).stop, np.uint8)
    contexts, sums = np.zeros(size, CONTEXT), np.zeros(size, SUMS)
    chain = _Chain(trie=trie, is_counted=is_counted, contexts=contexts, sums=sums)
    contexts["backoff"] = np.exp(np.float32(_LN_10) * np.minimum(trie.backoff.array, 1))
    ends = np.setdiff1d(unigrams[END], unigrams[UNKNOWN])
    is_counted[ROOT] = is_counted[unigrams[BEGIN]] = is_counted[ends] = 0  # ROOT: spare slots
    _average_arrivals(chain, unigrams[BEGIN])
    _average_backoffs(chain)
    is_counted[ends] = chain.is_last_step = 1
    _step(chain)

    bonus = np.zeros(size, np.float32)
    for run in _inner_runs(trie):
        share, total = sums["share"][run], sums["total"][run]
        gain = np.nan_to_num(np.where(share > 0, total / share - trie.probability[run], 0))
        gain = np.clip(gain, -_LARGEST_GAIN, _LARGEST_GAIN)
        bonus[run] = _TRUST * gain + bonus[trie.keys[run] >> 32]
    return bonus
