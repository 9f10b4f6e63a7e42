"""Draw new word alignment links for each sentence pair by Gibbs sampling.

The model is that of Östling & Tiedemann (2016), known from eflomal: IBM model 1 with sparse priors,
then with HMM jumps, then with fertilities too. The weight of a link from a word to a *partner* on
the other side is

    p(word | partner) * p(jump to the partner) * p(jump from it to the next link)
                      * p(the partner's fertility + 1) / p(the partner's fertility)

Each factor is estimated from the counts of `counts.py`, plus a prior. A pair's own links are left
out of the counts of translations. A *sweep* draws a new link for each word of one sentence in turn,
and a *round* makes a few sweeps over each sentence pair that it visits.

We depart from the paper in two ways. Both directions share the counts of translations, which are
therefore looked up only once. And no count changes within a round, so a pair's links do not depend
on where or when any other pair is sampled.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scfgjit.alignment.counts import (
    FERTILITIES,
    UNSEEN,
    Counts,
    Links,
    SideCounts,
    find_cell,
    home_cell,
)
from scfgjit.core.compiler.intrinsics import scramble
from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.structs import NONE, Struct, part, record, scratch, vector

# Dirichlet priors, as pseudo-counts.
TRANSLATION_PRIOR = 0.001
COPY_PRIOR = 1.0  # replaces TRANSLATION_PRIOR for a word that is spelled the same on both sides
UNLINKED_PRIOR = 0.02
JUMP_PRIOR = 0.5
FERTILITY_PRIOR = 20.0  # per word, divided among the fertilities by their overall frequencies
# If the number of jumps in a corpus is in this range, the model would learn never to reorder. So
# the jump prior is raised, evenly for all distances, until the total reaches the end of the range.
# A still smaller corpus gets no such help: its words tell too little, and their order must decide.
FEW_JUMPS = range(500, 4000)

UNLINKED_ODDS = 0.2  # the factor on p(word | NULL) in the weight of having no link
# p(word | NULL) may be at most this many times the word's relative frequency. Without that bound,
# two words could stay unlinked for good, only because they stand far from each other.
MAX_UNLINKED_RATIO = 2.0
DIAGONAL_PULL = 8.0  # how much a sweep without jumps favours links near the diagonal
CROWDED_ODDS = 0.01  # the odds of one more link to a word whose fertility is at the table's maximum

_NEW_PAIR_CHAINS, _NEW_PAIR_SWEEPS = 8, 3  # as in the last round over a small corpus
_CAPACITY = 1 << 16  # the starting size of the larger buffers

# A word of the current sentence pair.
_TOKEN = record(
    word=np.int64,
    link=np.int64,  # a position in the other sentence, NONE or UNSEEN
    first_same=np.int64,  # the first position in its sentence that has the same word
    linked=np.int64,  # `SideCounts.linked` less this pair's links; valid only at `first_same`
    fertility=np.int64,  # how many words link to it at the moment
    counted_fertility=np.int64,  # its fertility in the counts; NONE if the pair was not counted
    unlinked_weight=np.float64,  # the weight of its having no link
    normalizer=np.float64,  # turns the count of a translation of it into a probability
    partner_weight=np.float64,  # the normalizer, times the odds of one more link to it
)


class Round(NamedTuple):
    """The settings of one pass over the corpus."""

    stride: int  # it visits every stride-th sentence pair
    sweeps: int = 0  # sweeps with jumps over each sentence, per chain; 0 means one without jumps
    uses_fertility: bool = False
    # With 0, a word keeps the last link drawn. Otherwise this many Markov chains are run, and the
    # word gets the link with the highest posterior, averaged over their sweeps.
    chains: int = 0


class _Sentence(Struct):
    """One side of the current sentence pair, with the model's distributions for that side."""

    counts: SideCounts
    jump_probabilities = vector(np.float64)  # indexed like `SideCounts.jumps`
    fertility_priors = vector(np.float64)  # per fertility
    max_unlinked = vector(np.float64)  # per word type, the bound on p(word | NULL)
    type_count: int  # distinct words of this side in the visited pairs
    unlinked_total: float  # the count of all words without a link, with their priors

    matrix_step: int  # the distance in `_Sampler.translations` from one of its words to the next
    tokens = scratch(_TOKEN, _CAPACITY >> 6)
    # A link's *votes* are its posteriors, summed over the sweeps. Each word has a row, with a
    # column for each position in the other sentence and a last column for having no link.
    votes = scratch(np.float64, _CAPACITY)
    new_links = scratch(np.int16, _CAPACITY)  # the result, for all pairs of the call


class _Sampler(Struct):
    counts: Counts
    source = part(_Sentence)
    target = part(_Sentence)
    # By source and target position, the count of those two words in all other pairs, plus a prior.
    translations = scratch(np.float64, _CAPACITY)
    given = vector(np.float64)  # if not empty, it takes the place of `counts.cells` and the priors
    cumulative = scratch(np.float64, _CAPACITY >> 6)  # running sums of one word's link weights
    seed: int  # of the round
    random_counter: int  # random numbers are hashes of this; it is seeded anew for each pair
    sweeps: int  # these three are the fields of `Round`
    uses_fertility: int
    chains: int


@kernel
def _load_sentence(sentence: _Sentence, pair: int) -> None:
    """Fill `tokens` with this side's words of a sentence pair, and with their present links."""
    counts = sentence.counts
    start = counts.starts[pair]
    sentence.tokens.resize(counts.starts[pair + 1] - start)
    for at in range(len(sentence.tokens)):
        token = sentence.tokens[at]
        token.word, token.link = counts.words[start + at], counts.links[start + at]
        first_same = 0
        while counts.words[start + first_same] != token.word:
            first_same += 1
        token.first_same = first_same
        token.linked = counts.linked[token.word]
        token.fertility = 0
        unlinked_elsewhere = counts.unlinked[token.word] - (token.link == NONE)
        given_null = (unlinked_elsewhere + UNLINKED_PRIOR) / sentence.unlinked_total
        token.unlinked_weight = UNLINKED_ODDS * min(given_null, sentence.max_unlinked[token.word])


@kernel
def _look_up_translations(sampler: _Sampler) -> None:
    """Fill the rows of `translations` for the first occurrence of each source word.

    While one row is looked up, the hash table's cells for the next row are prefetched.
    """
    counts, sources, targets = sampler.counts, sampler.source.tokens, sampler.target.tokens
    for s in range(-1, len(sources)):
        if s + 1 < len(sources) and sources[s + 1].first_same == s + 1:
            for t in range(len(targets)):
                counts.cells.prefetch(home_cell(counts, sources[s + 1].word, targets[t].word))
        if s >= 0 and sources[s].first_same == s:
            for t in range(len(targets)):
                source, target = sources[s].word, targets[t].word
                count = counts.cells[find_cell(counts, source, target)].count
                prior = COPY_PRIOR if source == target else TRANSLATION_PRIOR
                sampler.translations[s * len(targets) + t] = count + prior


@kernel
def _leave_out(sampler: _Sampler, sentence: _Sentence, other: _Sentence) -> None:
    """Take one direction's links out of the pair's copy of the counts, and note the fertilities."""
    for at in range(len(sentence.tokens)):
        token = sentence.tokens[at]
        if token.link >= 0:  # neither NONE nor UNSEEN
            partner = other.tokens[token.link]
            cell = token.first_same * sentence.matrix_step + partner.first_same * other.matrix_step
            sampler.translations[cell] -= 1
            sentence.tokens[token.first_same].linked -= 1
            other.tokens[partner.first_same].linked -= 1
            partner.fertility += 1


@kernel
def _change_fertility(sampler: _Sampler, sentence: _Sentence, at: int, change: int) -> None:
    """Add `change` to a word's fertility, and update the weight of one more link to it."""
    token = sentence.tokens[at]
    fertility = token.fertility = token.fertility + change
    odds = CROWDED_ODDS if sampler.uses_fertility else 1.0
    if sampler.uses_fertility and fertility + 1 < FERTILITIES:
        counts, priors = sentence.counts.fertilities, sentence.fertility_priors
        cell = token.word * FERTILITIES + fertility
        # The token itself is left out of whichever count it went into.
        odds = counts[cell + 1] - (token.counted_fertility == fertility + 1) + priors[fertility + 1]
        odds /= counts[cell] - (token.counted_fertility == fertility) + priors[fertility]
    token.partner_weight = token.normalizer * odds


@kernel
def _prepare(sampler: _Sampler, sentence: _Sentence, other: _Sentence) -> None:
    """Set each word's weights, copy the translation counts to repeated words, and clear the votes.

    It must follow `_leave_out` for both directions.
    """
    translations, other_length = sampler.translations, len(other.tokens)
    for at in range(len(sentence.tokens)):
        token = sentence.tokens[at]
        linked = sentence.tokens[token.first_same].linked
        token.normalizer = 1 / (linked + TRANSLATION_PRIOR * other.type_count)
        token.counted_fertility = (
            NONE if token.link == UNSEEN else min(token.fertility, FERTILITIES - 1)
        )
        _change_fertility(sampler, sentence, at, 0)  # a change of 0 only sets `partner_weight`
        if token.first_same != at:
            row, first_row = at * sentence.matrix_step, token.first_same * sentence.matrix_step
            for link in range(other_length):
                column = link * other.matrix_step
                translations[row + column] = translations[first_row + column]
    sentence.votes.resize(len(sentence.tokens) * (other_length + 1) if sampler.chains else 0)
    for at in range(len(sentence.votes)):
        sentence.votes[at] = 0.0


@inline
def _weigh_with_jumps(
    sampler: _Sampler, sentence: _Sentence, other: _Sentence, at: int, previous_link: int
) -> float:
    """Put the running sums of a word's link weights in `cumulative`, under the HMM.

    `previous_link` is the link of the nearest linked word before it, or -1 if there is no such
    word. Return the total, which includes the weight of having no link.
    """
    tokens, partners, jumps = sentence.tokens, other.tokens, sentence.jump_probabilities
    zero_jump = len(jumps) >> 1
    ahead = at + 1
    while ahead < len(tokens) and tokens[ahead].link < 0:
        ahead += 1
    next_link = tokens[ahead].link if ahead < len(tokens) else len(partners)
    row = at * sentence.matrix_step
    total = 0.0
    for link in range(len(partners)):
        weight = (
            sampler.translations[row + link * other.matrix_step] * partners[link].partner_weight
        )
        jump_in = jumps[zero_jump + link - previous_link]
        jump_out = jumps[zero_jump + next_link - link]
        total += weight * (jump_in * jump_out)
        sampler.cumulative[link] = total
    return total + tokens[at].unlinked_weight * jumps[zero_jump + next_link - previous_link]


@inline
def _weigh_by_diagonal(sampler: _Sampler, sentence: _Sentence, other: _Sentence, at: int) -> float:
    """Put the running sums of a word's link weights in `cumulative`, favouring the diagonal.

    Return the total, which includes the weight of having no link.
    """
    tokens, partners = sentence.tokens, other.tokens
    diagonal = (at + 0.5) * len(partners) / len(tokens) - 0.5
    pull = DIAGONAL_PULL / len(partners)
    row = at * sentence.matrix_step
    total = 0.0
    for link in range(len(partners)):
        weight = (
            sampler.translations[row + link * other.matrix_step] * partners[link].partner_weight
        )
        total += weight / (1 + pull * abs(link - diagonal))
        sampler.cumulative[link] = total
    return total + tokens[at].unlinked_weight


@kernel
def _sweep(
    sampler: _Sampler, sentence: _Sentence, other: _Sentence, uses_jumps: bool, is_voting: bool
) -> None:
    """Draw a new link for each word of a sentence in turn, given all its other links."""
    cumulative, other_length = sampler.cumulative, len(other.tokens)
    previous_link = -1
    for at in range(len(sentence.tokens)):
        token = sentence.tokens[at]
        if token.link >= 0:
            _change_fertility(sampler, other, token.link, -1)
        if uses_jumps:
            total = _weigh_with_jumps(sampler, sentence, other, at, previous_link)
        else:
            total = _weigh_by_diagonal(sampler, sentence, other, at)
        cumulative[other_length] = total  # the last option is to have no link

        if is_voting:
            scale = 1 / total
            below = 0.0
            for link in range(other_length + 1):
                sentence.votes[at * (other_length + 1) + link] += (cumulative[link] - below) * scale
                below = cumulative[link]

        # Draw a point uniformly from 0 up to `total`, and find the option that it falls on.
        sampler.random_counter += 1
        drawn = (scramble(sampler.random_counter) & 0xFFFFFFFF) / 2.0**32 * total
        link = 0
        while link < other_length and cumulative[link] <= drawn:
            link += 1
        token.link = link if link < other_length else NONE
        if link < other_length:
            _change_fertility(sampler, other, link, 1)
            previous_link = link


@kernel
def _sample_direction(sampler: _Sampler, sentence: _Sentence, other: _Sentence) -> None:
    """Run the round's chains for one sentence, and append its links to `new_links`.

    The first chain goes on from the present links, if there are any and the round uses jumps. Every
    other chain starts anew, so that a phrase can move as a whole. Such a chain begins with a sweep
    without jumps, numbered -1. Its first sweep with jumps is burn-in, and adds nothing to `votes`.
    """
    is_voted = sampler.chains > 0
    for chain in range(max(1, sampler.chains)):
        starts_anew = chain > 0 or sentence.tokens[0].link == UNSEEN or sampler.sweeps == 0
        first_voting_sweep = 1 if starts_anew else 0
        for sweep in range(-1 if starts_anew else 0, sampler.sweeps):
            _sweep(sampler, sentence, other, sweep >= 0, is_voted and sweep >= first_voting_sweep)

    other_length = len(other.tokens)
    for at in range(len(sentence.tokens)):
        best = sentence.tokens[at].link
        if is_voted:
            row = at * (other_length + 1)
            best = other_length  # the column for having no link
            for link in range(other_length):
                if sentence.votes[row + link] > sentence.votes[row + best]:
                    best = link
        sentence.new_links.append(best if best < other_length else NONE)


@entry
def _sample(sampler: _Sampler, first: int, end: int, stride: int) -> None:
    """Sample both directions of the sentence pairs in `range(first, end, stride)`."""
    source, target = sampler.source, sampler.target
    for pair in range(first, end, stride):
        # The seed depends only on the round and the pair. The last shift leaves room to count up.
        sampler.random_counter = scramble(sampler.seed << 40 | pair) >> 2
        _load_sentence(source, pair)
        _load_sentence(target, pair)
        source.matrix_step, target.matrix_step = len(target.tokens), 1
        sampler.translations.resize(len(source.tokens) * len(target.tokens))
        sampler.cumulative.resize(max(len(source.tokens), len(target.tokens)) + 1)
        for cell in range(len(sampler.given)):
            sampler.translations[cell] = sampler.given[cell]
        if len(sampler.given) == 0:
            _look_up_translations(sampler)
        _leave_out(sampler, source, target)
        _leave_out(sampler, target, source)
        _prepare(sampler, source, target)
        _prepare(sampler, target, source)
        _sample_direction(sampler, source, target)
        _sample_direction(sampler, target, source)


class SideTotals(NamedTuple):
    """The counts of one side of a corpus that do not belong to any one word."""

    jumps: np.ndarray  # as in `SideCounts`
    fertilities: np.ndarray  # how many tokens have each fertility
    types: int
    tokens: float
    unlinked: float  # tokens without a link

    def max_unlinked(self, word_counts: np.ndarray) -> np.ndarray:
        """Return the bound on p(word | NULL) for words that occur this often."""
        return MAX_UNLINKED_RATIO * (word_counts + 1) / (self.tokens + self.types)

    def distributions(self) -> dict[str, object]:
        """Return the fields of a `_Sentence` that follow from these counts."""
        jump_count = int(self.jumps.sum())
        lacking_jumps = FEW_JUMPS.stop - jump_count if jump_count in FEW_JUMPS else 0
        jumps = self.jumps + JUMP_PRIOR + lacking_jumps / len(self.jumps)
        by_fertility = self.fertilities + 1
        return {
            "jump_probabilities": jumps / jumps.sum(),
            "fertility_priors": FERTILITY_PRIOR * by_fertility / by_fertility.sum(),
            "type_count": self.types,
            "unlinked_total": self.unlinked + UNLINKED_PRIOR * self.types,
        }


def _distributions(counts: SideCounts) -> dict[str, object]:
    """Return the fields of a `_Sentence` that stay the same for a whole round."""
    by_word_and_fertility = counts.fertilities.array.reshape(-1, FERTILITIES)
    by_word = by_word_and_fertility.sum(1)
    totals = SideTotals(
        counts.jumps.array,
        by_word_and_fertility.sum(0),
        types=max(1, int(np.count_nonzero(by_word))),
        tokens=by_word.sum(),
        unlinked=counts.unlinked.array.sum(),
    )
    return totals.distributions() | {"counts": counts, "max_unlinked": totals.max_unlinked(by_word)}


class RoundSampler:
    """Samples one round from fixed counts. Several threads may call it at once."""

    def __init__(self, counts: Counts, round: Round, seed: int) -> None:
        self._counts, self._round, self._seed = counts, round, seed
        self._source_fields = _distributions(counts.source)
        self._target_fields = _distributions(counts.target)

    def __call__(self, pairs: range) -> Links:
        """Return new links for the source words and for the target words of these pairs."""
        source, target = _Sentence(**self._source_fields), _Sentence(**self._target_fields)
        sampler = _Sampler(
            counts=self._counts,
            source=source,
            target=target,
            seed=self._seed,
            sweeps=self._round.sweeps,
            uses_fertility=self._round.uses_fertility,
            chains=self._round.chains,
        )
        _sample(sampler, pairs.start, pairs.stop, pairs.step)
        return source.new_links.array.copy(), target.new_links.array.copy()


class NewPairSampler:
    """Samples pairs that are not in the corpus, one at a time. It serves one thread at a time."""

    def __init__(self, source: SideTotals, target: SideTotals) -> None:
        self._totals = source, target
        self._sampler = _Sampler(
            source=_Sentence(**source.distributions()),
            target=_Sentence(**target.distributions()),
            sweeps=_NEW_PAIR_SWEEPS,
            uses_fertility=True,
            chains=_NEW_PAIR_CHAINS,
        )

    def sample(self, translations: np.ndarray, linked: np.ndarray, unlinked: np.ndarray) -> Links:
        """Return the links of both directions, given the corpus' counts for the pair's words.

        `translations` has a count with its prior for each source and target position. The other
        two are as in `SideCounts`, with an entry for each source and then each target position.
        """
        sampler = self._sampler
        sampler.given.assign(translations.reshape(-1))
        sides = slice(len(translations)), slice(len(translations), None)
        for sentence, totals, side in zip((sampler.source, sampler.target), self._totals, sides):
            # The pair is a corpus of its own, in which each position has a word of its own.
            counts, length = sentence.counts, len(linked[side])
            counts.starts.assign((0, length))
            counts.words.assign(np.arange(length))
            counts.links.assign(np.full(length, UNSEEN))
            counts.linked.assign(linked[side].round())
            counts.unlinked.assign(unlinked[side].round())
            counts.fertilities.assign(np.zeros(length * FERTILITIES))
            sentence.max_unlinked.assign(totals.max_unlinked(linked[side] / 2 + unlinked[side]))
        _sample(sampler, 0, 1, 1)
        return sampler.source.new_links.array.copy(), sampler.target.new_links.array.copy()
