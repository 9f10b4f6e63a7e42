"""Word alignment with dicts and sets. A pair is two lists of words and two lists of links."""

import itertools
from collections import Counter

from scfgjit.training.alignment import sampler as model
from scfgjit.training.alignment.counts import FERTILITIES, UNSEEN


def _scrambled(value):
    for multiplier in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
        value = value * multiplier % 2**64
        value ^= value >> 32
    return value - (value >> 63 << 64)


def _steps(links, length):
    path = [-1, *(link for link in links if link >= 0), length]
    return [after - before for before, after in itertools.pairwise(path)]


def _counted(pairs):
    counts = Counter()
    for (words, links), (own, other) in itertools.product(pairs, [(0, 1), (1, 0)]):
        if UNSEEN in links[own]:
            continue
        for at, (word, link) in enumerate(zip(words[own], links[own])):
            fertility = min(links[other].count(at), FERTILITIES - 1)
            counts.update([("word", own, word), ("fertility", own, word, fertility)])
            counts.update([("words", own), ("usual", own, fertility)])
            if link < 0:
                counts.update([("unlinked", own, word), ("unlinked", own)])
            else:
                partner = words[other][link]
                counts.update([("with", own, word, partner), ("with", other, partner, word)])
                counts.update([("linked", own, word), ("linked", other, partner)])
        for step in _steps(links[own], len(words[other])):
            counts.update([("jump", own, step), ("jumps", own)])
    return counts


def _weights(pairs, number, own, links, at, jumping, fertile):
    """Of each link that the word could have, with no link last."""
    every, rest = _counted(pairs), _counted(pairs[:number] + pairs[number + 1 :])
    other, words = 1 - own, pairs[number][0]
    word, length = words[own][at], len(words[other])
    kinds = max(1, sum(key[:2] == ("word", own) for key in every))
    distances = 2 * max(len(side) for pair in pairs for side in pair[0]) + 3

    def fertility(link, count):
        was = pairs[number][1][own]
        itself = UNSEEN not in was and min(was.count(link), FERTILITIES - 1) == count
        usual = (every["usual", other, count] + 1) / (every["words", other] + FERTILITIES)
        seen = every["fertility", other, words[other][link], count] - itself
        return seen + model.FERTILITY_PRIOR * usual

    for link in [*range(length), -1]:
        tried = [*links[:at], link, *links[at + 1 :]]
        if link < 0:
            count = every["unlinked", own, word] - (pairs[number][1][own][at] == -1)
            share = count + model.UNLINKED_PRIOR
            share /= every["unlinked", own] + model.UNLINKED_PRIOR * kinds
            usual = (every["word", own, word] + 1) / (every["words", own] + kinds)
            weight = model.UNLINKED_ODDS * min(share, model.MOST_UNLINKED * usual)
        else:
            partner, count = words[other][link], tried.count(link)
            weight = rest["with", own, word, partner]
            weight += model.COPY_PRIOR if word == partner else model.TRANSLATION_PRIOR
            weight /= rest["linked", other, partner] + model.TRANSLATION_PRIOR * kinds
            if fertile and count < FERTILITIES:
                weight *= fertility(link, count) / fertility(link, count - 1)
            elif fertile:
                weight *= model.CROWDED_ODDS
            if not jumping:
                off = abs((link + 0.5) / length - (at + 0.5) / len(links))
                weight /= 1 + model.DIAGONAL_PULL * off
        for step in _steps(tried, length) * jumping:
            prior = model.JUMP_PRIOR
            if every["jumps", own] in model.FEW_JUMPS:
                prior += (model.FEW_JUMPS.stop - every["jumps", own]) / distances
            weight *= every["jump", own, step] + prior
            weight /= every["jumps", own] + prior * distances
        yield weight


def drawn(pairs, number, round, seed):
    """For each word of each side of one pair, the links that it may get: several in a tie."""
    random = itertools.count((_scrambled(seed << 40 | number) >> 2) + 1)
    for own in (0, 1):
        links = list(pairs[number][1][own])
        options = [*range(len(pairs[number][0][1 - own])), -1]
        votes = [Counter() for _ in links]
        for chain in range(round.chains or 1):
            settling = [False, True] if chain or UNSEEN in links else []
            sweeps = (settling + [True] * round.sweeps)[: round.sweeps + bool(settling)] or [False]
            for (sweep, jumping), at in itertools.product(enumerate(sweeps), range(len(links))):
                weights = list(_weights(pairs, number, own, links, at, jumping, round.fertile))
                point = _scrambled(next(random)) % 2**32 / 2**32 * sum(weights)
                links[at] = options[sum(edge <= point for edge in itertools.accumulate(weights))]
                if sweep >= len(settling):
                    votes[at].update({k: w / sum(weights) for k, w in zip(options, weights)})
        best = [{k for k in options if v[k] > max(v.values() or [0]) - 1e-9} for v in votes]
        yield best if round.chains else [{link} for link in links]


def symmetrized(of_source, of_target, method):
    forward = {(s, t) for t, s in enumerate(of_target) if s >= 0}
    backward = {(s, t) for s, t in enumerate(of_source) if t >= 0}
    if method == "union":
        return sorted(forward | backward)
    kept, before = forward & backward, None

    def free(s, t):
        return all(s != own for own, _ in kept), all(t != own for _, own in kept)

    steps = [(0, 1), (1, 0), (0, -1), (-1, 0)]
    steps += itertools.product((-1, 1), repeat=2) if "diag" in method else []
    while "grow" in method and kept != before:
        before = set(kept)
        for s, t in sorted(forward | backward):
            if any(free(s, t)) and any((s + down, t + right) in kept for down, right in steps):
                kept.add((s, t))
    for link in (sorted(forward) + sorted(backward)) * ("final" in method):
        if (all if method.endswith("and") else any)(free(*link)):
            kept.add(link)
    return sorted(kept)
