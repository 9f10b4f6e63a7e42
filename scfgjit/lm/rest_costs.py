"""Rest costs: estimates of what words will score once their left context is known.

The first words of a translated fragment have no left context yet, so short n-grams score them. But
a backoff model estimates its short n-grams for the case that no longer n-gram matches, so those
scores are biased.

The bias can be computed from the model alone, by running it as a Markov chain that writes text.
That gives each n-gram's *share*: the fraction of that text at which it is the longest match. From
the shares follows the mean log probability of an n-gram's last word, over all the left contexts in
which the n-gram occurs. The n-gram's *gain* is that mean minus its listed log probability. Its
*bonus* is the sum of the gains of all its prefixes, itself included, scaled down a little.

Bonuses only guide the search; no final score depends on them. `tables.py` stores them with the
*inner* n-grams, which are the unigrams and all n-grams below the highest order. An n-gram's
*suffix* is the n-gram without its first word. In `trie.keys`, the high 32 bits are the number of an
n-gram's context, and the low 32 bits that of its last word's unigram.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import call_in_runs, entry
from scfgjit.core.keys import LOW_HALF
from scfgjit.core.structs import Struct, record, vector
from scfgjit.core.vocabulary import BEGIN, END, UNKNOWN
from scfgjit.lm.entries import ROOT
from scfgjit.lm.trie import Trie, chunks

_STEPS = 8  # the shares are averaged over this many words from the start of a sentence
_WORDS_PER_SENTENCE = 12  # sets how much the state after <s> counts in that average
_TRUST = 0.75  # scales the bonuses, since translations are less fluent than the model's own text
_LARGEST_GAIN = 4.0  # bounds a gain, in log10, which can be huge if the model is not normalised
_PREFETCH_DISTANCE = 16  # in n-grams
_LN_10 = math.log(10)

# An inner n-gram as the context of the next word.
_CONTEXT = record(
    arriving="f4",  # the share of text that ends in the n-gram, or backs off to it
    backoff="f4",  # its backoff weight, as a factor and not as a logarithm
    mean_backoff="f4",  # the mean log10 backoff that this text has paid on its way here
)
# Sums over all the n-grams that end in an inner n-gram; see `_advance_one_word`.
_SUMS = record(
    taken="f8",  # the share that backs off to the n-gram's context, but matches a longer n-gram
    share="f8",  # a sum of shares
    total="f8",  # another sum of shares or, in the last step, of shares times log probabilities
)


class _Chain(Struct):
    """The Markov chain. Its states are the inner n-grams; a longer match leads to its suffix."""

    trie: Trie
    is_counted = vector(np.uint8)  # per unigram: whether the chain may write this word
    contexts = vector(_CONTEXT)  # per inner n-gram
    sums = vector(_SUMS)  # per inner n-gram
    is_last_step: int  # 1 in the step that sums log probabilities; see `_advance_one_word`


@entry
def _advance_ngrams(chain: _Chain, first: int, end: int) -> None:
    """Do a part of `_advance_one_word`: the n-grams from `first` to `end`, counted from the last.

    Longer n-grams have higher numbers, so in that order each n-gram's sums are complete before they
    are added to those of its suffix.
    """
    trie, sums = chain.trie, chain.sums
    for from_last in range(first, end):
        ngram = len(trie.keys) - 1 - from_last
        chain.contexts.prefetch(trie.keys[max(ngram - _PREFETCH_DISTANCE, 0)] >> 32)
        sums.prefetch(trie.suffix[max(ngram - _PREFETCH_DISTANCE, 0)])
        key = trie.keys[ngram]
        log_probability = trie.probability[ngram]
        context = chain.contexts[key >> 32]
        suffix_sums = sums[trie.suffix[ngram]]
        probability = math.exp(_LN_10 * min(log_probability, 0.0))
        taken = sums[ngram].taken if ngram < len(sums) else 0.0
        # The share of text in which this n-gram is the longest match.
        share = chain.is_counted[key & LOW_HALF] * probability * max(context.arriving - taken, 0.0)
        total = share * (log_probability + context.mean_backoff) if chain.is_last_step else share
        if ngram < len(sums):  # an inner n-gram adds what longer n-grams have passed on to it
            sums[ngram].share = share = sums[ngram].share + share
            sums[ngram].total = total = sums[ngram].total + total
            share *= 1.0 if chain.is_last_step else chain.contexts[ngram].backoff
        # Text that backs off from this context matches this n-gram, so the suffix cannot claim it.
        suffix_sums.taken += context.arriving * context.backoff
        suffix_sums.share += share
        suffix_sums.total += total


def _advance_one_word(chain: _Chain) -> None:
    """Advance the chain by one word from the shares in `contexts`, and put the results in `sums`.

    `share` becomes the next step's `arriving`: the share of text that ends in the n-gram or backs
    off to it. `total` becomes that sum without the backoff weights. In the last step, `share` is
    instead how often the n-gram occurs, and `total` is the sum of its last word's log probability
    over those occurrences.
    """
    chain.sums.array.view(np.uint8).fill(0)
    call_in_runs(_advance_ngrams, chain, len(chain.trie.keys) - 1)


def _inner_chunks(trie: Trie) -> list[slice]:
    """Cut the inner n-grams' numbers into chunks of one length each, short n-grams first."""
    lengths = range(1, max(trie.slots.order, 2))
    return [chunk for length in lengths for chunk in chunks(trie.slots.span(length))]


def _average_arrivals(chain: _Chain, begin_unigrams: np.ndarray) -> None:
    """Run the chain from each model's <s>, and set `arriving` to its sum over all the steps."""
    contexts, sums = chain.contexts.array, chain.sums.array
    arriving = contexts["arriving"]
    arriving[begin_unigrams] = 1
    arriving[ROOT] = contexts["backoff"][begin_unigrams].sum()
    # The state after <s> occurs once per sentence, so this many times in _STEPS words.
    visits = arriving * np.float32(_STEPS / _WORDS_PER_SENTENCE)
    for _ in range(_STEPS):
        _advance_one_word(chain)
        # Sentences that end drop out of the chain, so rescale the shares to sum to 1 per model.
        scale = len(begin_unigrams) / max(sums["total"][ROOT], 1e-30)
        np.multiply(sums["share"], scale, out=arriving)
        visits += arriving
    arriving[:] = visits


def _average_backoffs(chain: _Chain) -> None:
    """Set each context's `mean_backoff`, from the longest contexts down to the empty one."""
    trie, contexts = chain.trie, chain.contexts.array
    # Per context, the sum of share times log10 backoff paid. It reuses the memory of `total`.
    paid = chain.sums.array["total"]
    paid[:] = 0
    for chunk in [*reversed(_inner_chunks(trie)), slice(ROOT, ROOT + 1)]:
        arriving = contexts["arriving"][chunk].astype(np.float64)
        contexts["mean_backoff"][chunk] = paid[chunk] / np.maximum(arriving, 1e-300)
        paid_on_leaving = paid[chunk] + arriving * np.minimum(trie.backoff[chunk], 1)
        np.add.at(paid, trie.suffix[chunk], paid_on_leaving * contexts["backoff"][chunk])


@np.errstate(all="ignore")
def estimate_bonuses(trie: Trie) -> np.ndarray:
    """Return the bonus of every inner n-gram, in log10, by the n-gram's number."""
    inner_count = len(trie.backoff)
    unigrams = trie.unigrams.array.reshape(-1, trie.model_count)  # [word, model]
    is_counted = np.ones(trie.slots.span(1).stop, np.uint8)
    contexts = np.zeros(inner_count, _CONTEXT)
    sums = np.zeros(inner_count, _SUMS)
    chain = _Chain(trie=trie, is_counted=is_counted, contexts=contexts, sums=sums)
    # Here and in `_average_backoffs`, a log10 backoff is capped at 1, against unnormalised models.
    contexts["backoff"] = np.exp(np.float32(_LN_10) * np.minimum(trie.backoff.array, 1))

    # The chain never writes <s>, and writes </s> only in the last step. Unused n-gram numbers have
    # the key 0, as if their last word were ROOT, so that is not counted either. A model that lacks
    # </s> maps it to <unk>, which must still count.
    end_unigrams = np.setdiff1d(unigrams[END], unigrams[UNKNOWN])
    is_counted[ROOT] = is_counted[unigrams[BEGIN]] = is_counted[end_unigrams] = 0
    _average_arrivals(chain, unigrams[BEGIN])
    _average_backoffs(chain)
    is_counted[end_unigrams] = 1
    chain.is_last_step = 1
    _advance_one_word(chain)

    bonus = np.zeros(inner_count, np.float32)
    for chunk in _inner_chunks(trie):
        share, total = sums["share"][chunk], sums["total"][chunk]
        gain = np.nan_to_num(np.where(share > 0, total / share - trie.probability[chunk], 0))
        gain = np.clip(gain, -_LARGEST_GAIN, _LARGEST_GAIN)
        bonus_of_context = bonus[trie.keys[chunk] >> 32]
        bonus[chunk] = _TRUST * gain + bonus_of_context
    return bonus
