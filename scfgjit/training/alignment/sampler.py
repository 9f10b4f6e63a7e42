"""Draws new links for each pair by Gibbs sampling, given the counts of all other pairs.

The model is that of Östling & Tiedemann 2016: sparse priors on translations, then jumps, then
fertilities. Here the two directions share their counts of translations, which therefore are looked
up once. No count changes within a round, so no pair depends on where or when another is drawn.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scfgjit.core.compiler.intrinsics import scramble
from scfgjit.core.jit import entry, kernel
from scfgjit.core.structs import NONE, Struct, part, record, scratch, vector
from scfgjit.training.alignment.counts import FERTILITIES, UNSEEN, Counts, Links, Side, home, slot

# Priors, as counts.
TRANSLATION_PRIOR = 0.001
COPY_PRIOR = 1.0  # for a word that is spelled the same on both sides
UNLINKED_PRIOR = 0.02
JUMP_PRIOR = 0.5
FERTILITY_PRIOR = 20.0  # shared out as the fertilities of all words are
# A corpus with so few jumps would learn never to jump, so its prior makes up for those it lacks.
# In a still smaller one, the words tell too little, and their order must decide.
FEW_JUMPS = range(500, 4000)

UNLINKED_ODDS = 0.2
# Times its share of all words, a word's share of those without a link. Unbounded, it would keep
# a pair of words apart for good, only because they stand far from each other.
MOST_UNLINKED = 2.0
DIAGONAL_PULL = 8.0  # stands in for the jumps where they are not used
CROWDED_ODDS = 0.01  # of one more link to a word that has the highest fertility

_ROOM = 1 << 16
_WORD = record(
    word=np.int64,
    link=np.int64,
    twin=np.int64,  # the first position with the same word
    linked=np.int64,  # `Side.linked` without this pair
    fertility=np.int64,
    counted=np.int64,  # the fertility that the counts have for it
    unlinked=np.float64,  # the weight of no link
    scale=np.float64,  # turns the counts of its translations into probabilities
    gain=np.float64,  # that, times the odds of one more link to it
)


class Round(NamedTuple):
    stride: int  # it visits one pair in so many
    sweeps: int = 0  # with jumps, per chain; 0 is one sweep without them
    fertile: bool = False
    chains: int = 0  # if any, each word gets the link that they favour, instead of a random one


class _Half(Struct):
    """One side of the pair in hand."""

    side: Side
    jumps = vector(np.float64)
    usual = vector(np.float64)  # the prior of each fertility
    most_unlinked = vector(np.float64)  # by word
    kinds: int  # of words
    unlinked: float  # all words without a link, with their priors
    step: int  # from one of its words to the next in `Sampler.together`
    words = scratch(_WORD, _ROOM >> 6)
    votes = scratch(np.float64, _ROOM)  # by word and link, with NONE last
    found = scratch(np.int16, _ROOM)


class _Sampler(Struct):
    counts: Counts
    source = part(_Half)
    target = part(_Half)
    together = scratch(np.float64, _ROOM)  # by source and target position: count and prior
    sums = scratch(np.float64, _ROOM >> 6)
    seed: int
    random: int
    sweeps: int
    fertile: int
    chains: int


@kernel
def _open(own: _Half, pair: int) -> None:
    side = own.side
    first = side.starts[pair]
    own.words.resize(side.starts[pair + 1] - first)
    for at in range(len(own.words)):
        word, twin = own.words[at], 0
        word.word, word.link = side.words[first + at], side.links[first + at]
        while side.words[first + twin] != word.word:
            twin += 1
        word.twin, word.linked, word.fertility = twin, side.linked[word.word], 0
        count = side.unlinked[word.word] - (word.link == NONE)
        share = (count + UNLINKED_PRIOR) / own.unlinked
        word.unlinked = UNLINKED_ODDS * min(share, own.most_unlinked[word.word])


@kernel
def _look_up(sampler: _Sampler) -> None:
    """Fills `together` for the first of each word's twins."""
    counts, sources, targets = sampler.counts, sampler.source.words, sampler.target.words
    for s in range(-1, len(sources)):
        if s + 1 < len(sources) and sources[s + 1].twin == s + 1:
            for t in range(len(targets)):
                counts.cells.prefetch(home(counts, sources[s + 1].word, targets[t].word))
        if s >= 0 and sources[s].twin == s:
            for t in range(len(targets)):
                source, target = sources[s].word, targets[t].word
                count = counts.cells[slot(counts, source, target)].count
                prior = COPY_PRIOR if source == target else TRANSLATION_PRIOR
                sampler.together[s * len(targets) + t] = count + prior


@kernel
def _leave_out(sampler: _Sampler, own: _Half, other: _Half) -> None:
    for at in range(len(own.words)):
        word = own.words[at]
        if word.link >= 0:
            partner = other.words[word.link]
            sampler.together[word.twin * own.step + partner.twin * other.step] -= 1
            own.words[word.twin].linked -= 1
            other.words[partner.twin].linked -= 1
            partner.fertility += 1


@kernel
def _add_fertility(sampler: _Sampler, own: _Half, at: int, change: int) -> None:
    word = own.words[at]
    now = word.fertility = word.fertility + change
    odds = CROWDED_ODDS if sampler.fertile else 1.0
    if sampler.fertile and now + 1 < FERTILITIES:
        counts, place = own.side.fertilities, word.word * FERTILITIES + now
        odds = counts[place + 1] - (word.counted == now + 1) + own.usual[now + 1]
        odds /= counts[place] - (word.counted == now) + own.usual[now]
    word.gain = word.scale * odds


@kernel
def _prepare(sampler: _Sampler, own: _Half, other: _Half) -> None:
    together, length = sampler.together, len(other.words)
    for at in range(len(own.words)):
        word = own.words[at]
        word.scale = 1 / (own.words[word.twin].linked + TRANSLATION_PRIOR * other.kinds)
        word.counted = NONE if word.link == UNSEEN else min(word.fertility, FERTILITIES - 1)
        _add_fertility(sampler, own, at, 0)
        if word.twin != at:
            for link in range(length):
                cell = link * other.step
                together[at * own.step + cell] = together[word.twin * own.step + cell]
    own.votes.resize(len(own.words) * (length + 1) if sampler.chains else 0)
    for at in range(len(own.votes)):
        own.votes[at] = 0.0


@kernel
def _sweep(sampler: _Sampler, own: _Half, other: _Half, jumping: bool, voting: bool) -> None:
    words, partners, sums, jumps = own.words, other.words, sampler.sums, own.jumps
    length, middle, before = len(partners), len(jumps) >> 1, -1
    for at in range(len(words)):
        word, row, total = words[at], at * own.step, 0.0
        if word.link >= 0:
            _add_fertility(sampler, other, word.link, -1)
        if jumping:
            ahead = at + 1
            while ahead < len(words) and words[ahead].link < 0:
                ahead += 1
            after = words[ahead].link if ahead < len(words) else length
            for link in range(length):
                weight = sampler.together[row + link * other.step] * partners[link].gain
                total += weight * (jumps[middle + link - before] * jumps[middle + after - link])
                sums[link] = total
            total += word.unlinked * jumps[middle + after - before]
        else:
            diagonal, pull = (at + 0.5) * length / len(words) - 0.5, DIAGONAL_PULL / length
            for link in range(length):
                weight = sampler.together[row + link * other.step] * partners[link].gain
                total += weight / (1 + pull * abs(link - diagonal))
                sums[link] = total
            total += word.unlinked
        sums[length] = total
        if voting:
            below, share = 0.0, 1 / total
            for link in range(length + 1):
                own.votes[at * (length + 1) + link] += (sums[link] - below) * share
                below = sums[link]
        sampler.random += 1
        drawn, link = (scramble(sampler.random) & 0xFFFFFFFF) / 2.0**32 * total, 0
        while link < length and sums[link] <= drawn:
            link += 1
        word.link = link if link < length else NONE
        if link < length:
            _add_fertility(sampler, other, link, 1)
            before = link


@kernel
def _draw(sampler: _Sampler, own: _Half, other: _Half) -> None:
    """Each chain but the first starts anew, so that a phrase can move as a whole."""
    is_voted, length = sampler.chains > 0, len(other.words)
    for chain in range(max(1, sampler.chains)):
        is_new = chain > 0 or own.words[0].link == UNSEEN or sampler.sweeps == 0
        for sweep in range(-1 if is_new else 0, sampler.sweeps):
            _sweep(sampler, own, other, sweep >= 0, is_voted and sweep >= is_new)
    for at in range(len(own.words)):
        best = own.words[at].link
        if is_voted:
            row, best = at * (length + 1), length
            for link in range(length):
                if own.votes[row + link] > own.votes[row + best]:
                    best = link
        own.found.append(best if best < length else NONE)


@entry
def _sample(sampler: _Sampler, first: int, end: int, stride: int) -> None:
    source, target = sampler.source, sampler.target
    for pair in range(first, end, stride):
        sampler.random = scramble(sampler.seed << 40 | pair) >> 2
        _open(source, pair)
        _open(target, pair)
        source.step, target.step = len(target.words), 1
        sampler.together.resize(len(source.words) * len(target.words))
        sampler.sums.resize(max(len(source.words), len(target.words)) + 1)
        _look_up(sampler)
        _leave_out(sampler, source, target)
        _leave_out(sampler, target, source)
        _prepare(sampler, source, target)
        _prepare(sampler, target, source)
        _draw(sampler, source, target)
        _draw(sampler, target, source)


def _totals(side: Side) -> dict[str, object]:
    by_word = side.fertilities.array.reshape(-1, FERTILITIES)
    seen = int(side.jumps.array.sum())
    lacking = (FEW_JUMPS.stop - seen) * (seen in FEW_JUMPS) / len(side.jumps)
    jumps, usual = side.jumps.array + JUMP_PRIOR + lacking, by_word.sum(0) + 1
    kinds = max(1, int(np.count_nonzero(by_word.any(1))))
    return {
        "side": side,
        "jumps": jumps / jumps.sum(),
        "usual": FERTILITY_PRIOR * usual / usual.sum(),
        "kinds": kinds,
        "most_unlinked": MOST_UNLINKED * (by_word.sum(1) + 1) / (by_word.sum() + kinds),
        "unlinked": side.unlinked.array.sum() + UNLINKED_PRIOR * kinds,
    }


class Drawing:
    """One round. Any thread may call it on some of the pairs, for their new links."""

    def __init__(self, counts: Counts, round: Round, seed: int) -> None:
        self._totals = _totals(counts.source), _totals(counts.target)
        self._fields = {"counts": counts, "seed": seed, **round._asdict()}
        del self._fields["stride"]

    def __call__(self, pairs: range) -> Links:
        source, target = (_Half(**totals) for totals in self._totals)
        sampler = _Sampler(source=source, target=target, **self._fields)
        _sample(sampler, pairs.start, pairs.stop, pairs.step)
        return source.found.array.copy(), target.found.array.copy()
