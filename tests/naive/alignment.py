"""Word alignment with dicts and sets. A pair is two lists of words and two lists of links."""

import itertools
from collections import Counter

from scfgjit.alignment import sampler as model
from scfgjit.alignment.counts import FERTILITIES, UNSEEN


def _scramble(value):
    """Hash an integer as the kernels' `scramble` does, for the same random numbers."""
    for multiplier in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
        value = value * multiplier % 2**64
        value ^= value >> 32
    return value - (value >> 63 << 64)


def _jumps(links, length):
    """Return the distances between consecutive links, from before the sentence to its end."""
    path = [-1, *(link for link in links if link >= 0), length]
    return [after - before for before, after in itertools.pairwise(path)]


def _count_events(pairs):
    """Count all events of the model in one Counter, under keys that name their kind."""
    counts = Counter()
    for (words, links), (side, other) in itertools.product(pairs, [(0, 1), (1, 0)]):
        if UNSEEN in links[side]:
            continue
        for at, (word, link) in enumerate(zip(words[side], links[side])):
            fertility = min(links[other].count(at), FERTILITIES - 1)
            counts.update([("word", side, word), ("fertility", side, word, fertility)])
            counts.update([("words", side), ("usual", side, fertility)])
            if link < 0:
                counts.update([("unlinked", side, word), ("unlinked", side)])
            else:
                partner = words[other][link]
                counts.update([("with", side, word, partner), ("with", other, partner, word)])
                counts.update([("linked", side, word), ("linked", other, partner)])
        for step in _jumps(links[side], len(words[other])):
            counts.update([("jump", side, step), ("jumps", side)])
    return counts


def _weights(pairs, number, side, links, at, uses_jumps, uses_fertility):
    """Yield the weight of each link that word `at` of a side could have, with no link last."""
    all_counts, other_pairs = (
        _count_events(pairs),
        _count_events(pairs[:number] + pairs[number + 1 :]),
    )
    other, words = 1 - side, pairs[number][0]
    word, length = words[side][at], len(words[other])
    type_count = max(1, sum(key[:2] == ("word", side) for key in all_counts))
    distances = 2 * max(len(sentence) for pair in pairs for sentence in pair[0]) + 3

    def fertility(link, count):
        old_links = pairs[number][1][side]
        itself = UNSEEN not in old_links and min(old_links.count(link), FERTILITIES - 1) == count
        usual = (all_counts["usual", other, count] + 1) / (all_counts["words", other] + FERTILITIES)
        seen = all_counts["fertility", other, words[other][link], count] - itself
        return seen + model.FERTILITY_PRIOR * usual

    for link in [*range(length), -1]:
        tried = [*links[:at], link, *links[at + 1 :]]
        if link < 0:
            count = all_counts["unlinked", side, word] - (pairs[number][1][side][at] == -1)
            share = count + model.UNLINKED_PRIOR
            share /= all_counts["unlinked", side] + model.UNLINKED_PRIOR * type_count
            usual = (all_counts["word", side, word] + 1) / (all_counts["words", side] + type_count)
            weight = model.UNLINKED_ODDS * min(share, model.MAX_UNLINKED_RATIO * usual)
        else:
            partner, count = words[other][link], tried.count(link)
            weight = other_pairs["with", side, word, partner]
            weight += model.COPY_PRIOR if word == partner else model.TRANSLATION_PRIOR
            weight /= other_pairs["linked", other, partner] + model.TRANSLATION_PRIOR * type_count
            if uses_fertility and count < FERTILITIES:
                weight *= fertility(link, count) / fertility(link, count - 1)
            elif uses_fertility:
                weight *= model.CROWDED_ODDS
            if not uses_jumps:
                off = abs((link + 0.5) / length - (at + 0.5) / len(links))
                weight /= 1 + model.DIAGONAL_PULL * off
        for step in _jumps(tried, length) * uses_jumps:
            prior = model.JUMP_PRIOR
            if all_counts["jumps", side] in model.FEW_JUMPS:
                prior += (model.FEW_JUMPS.stop - all_counts["jumps", side]) / distances
            weight *= all_counts["jump", side, step] + prior
            weight /= all_counts["jumps", side] + prior * distances
        yield weight


def drawn(pairs, number, round, seed):
    """Yield, per side of one pair, the set of links that each word may get: several in a tie."""
    random = itertools.count((_scramble(seed << 40 | number) >> 2) + 1)
    for side in (0, 1):
        links = list(pairs[number][1][side])
        options = [*range(len(pairs[number][0][1 - side])), -1]
        votes = [Counter() for _ in links]
        for chain in range(round.chains or 1):
            settling = [False, True] if chain or UNSEEN in links else []
            sweeps = (settling + [True] * round.sweeps)[: round.sweeps + bool(settling)] or [False]
            for (sweep, uses_jumps), at in itertools.product(enumerate(sweeps), range(len(links))):
                weights = list(
                    _weights(pairs, number, side, links, at, uses_jumps, round.uses_fertility)
                )
                point = _scramble(next(random)) % 2**32 / 2**32 * sum(weights)
                links[at] = options[sum(edge <= point for edge in itertools.accumulate(weights))]
                if sweep >= len(settling):
                    votes[at].update({k: w / sum(weights) for k, w in zip(options, weights)})
        best = [{k for k in options if v[k] > max(v.values() or [0]) - 1e-9} for v in votes]
        yield best if round.chains else [{link} for link in links]


def symmetrized(source_links, target_links, method):
    """Merge the links of both directions by one of Moses' heuristics."""
    forward = {(s, t) for t, s in enumerate(target_links) if s >= 0}
    backward = {(s, t) for s, t in enumerate(source_links) if t >= 0}
    if method == "union":
        return sorted(forward | backward)
    kept, before = forward & backward, None

    def free(s, t):
        """Return whether the source word is unaligned, and whether the target word is."""
        return all(s != source for source, _ in kept), all(t != target for _, target in kept)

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
