"""The bonuses of a back-off model, by walking its Markov chain one context at a time."""

from collections import Counter

from tests.naive.lm import NaiveLm


def filled_in(lm):
    """With `<unk>` and every part of an n-gram listed."""
    entries = {("<unk>",): (-100.0, 0), **lm.entries}
    parts = {g[a:b] for g in entries for b in range(len(g) + 1) for a in range(b)}
    return NaiveLm(
        lm.order, {g: (lm.word_score(g[:-1], g[-1]), entries.get(g, (0, 0))[1]) for g in parts}
    )


def bonuses(lm, steps=8, trust=0.75, largest=4.0):
    entries = filled_in(lm).entries
    words = [g[0] for g in entries if len(g) == 1 and g != ("<s>",)]

    def backing_off(state):
        """Each suffix of the state, and the sum of the backoffs on the way there."""
        for at in range(len(state) + 1):
            yield state[at:], sum(entries[state[start:]][1] for start in range(at))

    def matches(states):
        shares = Counter()
        for state, share in states.items():
            for word in words:
                gram, paid = next(
                    ((*c, word), paid) for c, paid in backing_off(state) if (*c, word) in entries
                )
                shares[gram] += share * 10 ** (paid + min(entries[gram][0], 0))
        return shares

    states, visits = {("<s>",): 1.0}, Counter({("<s>",): steps / 12})
    for _ in range(steps):
        states = {g: share for g, share in matches(states).items() if g[-1] != "</s>"}
        states = {g: share / sum(states.values()) for g, share in states.items()}
        visits.update(states)

    arriving, all_paid, occurrences, total = Counter(), Counter(), Counter(), Counter()
    for state, share in visits.items():
        for context, paid in backing_off(state):
            arriving[context] += share * 10**paid
            all_paid[context] += share * 10**paid * paid
    for gram, share in matches(visits).items():
        score = entries[gram][0] + all_paid[gram[:-1]] / arriving[gram[:-1]]
        for at in range(len(gram)):
            occurrences[gram[at:]] += share
            total[gram[at:]] += share * score

    def gain(gram):
        mean = total[gram] / occurrences[gram] if occurrences[gram] else entries[gram][0]
        return trust * min(max(mean - entries[gram][0], -largest), largest)

    return {g: sum(gain(g[:end]) for end in range(1, len(g) + 1)) for g in entries}
