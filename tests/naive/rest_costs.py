"""The twin of `scfgjit.lm.rest_costs`: it walks the Markov chain one context at a time."""

from collections import Counter

from tests.naive.lm import NaiveLm


def filled_in(lm):
    """An equivalent model that lists `<unk>` and every substring of each n-gram."""
    entries = {("<unk>",): (-100.0, 0), **lm.entries}
    parts = {
        ngram[start:end]
        for ngram in entries
        for end in range(len(ngram) + 1)
        for start in range(end)
    }
    return NaiveLm(
        lm.order,
        {
            ngram: (lm.word_score(ngram[:-1], ngram[-1]), entries.get(ngram, (0, 0))[1])
            for ngram in parts
        },
    )


def bonuses(lm, steps=8, trust=0.75, largest_gain=4.0):
    """The rest cost of each n-gram, by its words. The defaults are the product's constants."""
    entries = filled_in(lm).entries
    words = [ngram[0] for ngram in entries if len(ngram) == 1 and ngram != ("<s>",)]

    def backing_off(state):
        """Each suffix of the state, and the sum of the backoffs on the way there."""
        for at in range(len(state) + 1):
            yield state[at:], sum(entries[state[start:]][1] for start in range(at))

    def matches(states):
        """The share of text in which each n-gram is the longest match for the next word."""
        shares = Counter()
        for state, share in states.items():
            for word in words:
                ngram, paid = next(
                    ((*context, word), paid)
                    for context, paid in backing_off(state)
                    if (*context, word) in entries
                )
                shares[ngram] += share * 10 ** (paid + min(entries[ngram][0], 0))
        return shares

    states = {("<s>",): 1.0}
    visits = Counter({("<s>",): steps / 12})
    for _ in range(steps):
        states = {ngram: share for ngram, share in matches(states).items() if ngram[-1] != "</s>"}
        states = {ngram: share / sum(states.values()) for ngram, share in states.items()}
        visits.update(states)

    arriving, all_paid, occurrences, total = Counter(), Counter(), Counter(), Counter()
    for state, share in visits.items():
        for context, paid in backing_off(state):
            arriving[context] += share * 10**paid
            all_paid[context] += share * 10**paid * paid
    for ngram, share in matches(visits).items():
        score = entries[ngram][0] + all_paid[ngram[:-1]] / arriving[ngram[:-1]]
        for at in range(len(ngram)):
            occurrences[ngram[at:]] += share
            total[ngram[at:]] += share * score

    def gain(ngram):
        """How much better the n-gram's last word scores on average than the model lists."""
        mean = total[ngram] / occurrences[ngram] if occurrences[ngram] else entries[ngram][0]
        return trust * min(max(mean - entries[ngram][0], -largest_gain), largest_gain)

    return {ngram: sum(gain(ngram[:end]) for end in range(1, len(ngram) + 1)) for ngram in entries}
