"""Twins of the translation memory's kernels. A pair is (source words, target words, links)."""

import functools
import math


def closeness(first, second):
    @functools.cache
    def distance(i, j):
        if not (i and j):
            return i + j
        change = distance(i - 1, j - 1) + (first[i - 1] != second[j - 1])
        return min(change, distance(i - 1, j) + 1, distance(i, j - 1) + 1)

    return 1 - distance(len(first), len(second)) / max(len(first), len(second))


def translation_of(pair, start, end):
    """The smallest target span that is consistent with a source span, or None."""
    targets = [t for s, t in pair[2] if start <= s < end]
    if not targets:
        return None
    low, high = min(targets), max(targets) + 1
    return (
        None if any(low <= t < high and not start <= s < end for s, t in pair[2]) else (low, high)
    )


def sampled_rules(pairs, line, max_length, sample_size, decay, loose_weight):
    """{(source, target): (occurrences, share)} from the latest occurrences of a line's phrases."""
    rules = {}
    for first in range(len(line)):
        for length in range(1, min(max_length, len(line) - first) + 1):
            phrase = line[first : first + length]
            sample = [
                (pair, at)
                for pair in reversed(pairs)
                for at in reversed(range(len(pair[0])))
                if pair[0][at : at + min(length, 2)] == phrase[:2]
            ][:sample_size]
            found = [(pair, at) for pair, at in sample if pair[0][at : at + length] == phrase]
            total = sum(decay**age for age in range(len(found)))
            tallies = {}
            for age, (pair, at) in enumerate(found):
                if span := translation_of(pair, at, at + length):
                    low, high = span
                    unlinked = set(range(len(pair[1]))) - {t for _, t in pair[2]}
                    spans = [(low, high, 1)]
                    spans += [(low - 1, high, loose_weight)] * (low - 1 in unlinked)
                    spans += [(low, high + 1, loose_weight)] * (high in unlinked)
                    for low, high, count in spans:
                        key = tuple(phrase), tuple(pair[1][low:high])
                        occurrences, share = tallies.get(key, (0, 0))
                        tallies[key] = occurrences + count, share + count * decay**age / total
            rules |= tallies
    return rules


def long_rule(pair, position):
    """The rule for a line that differs from the pair's source in the word at one position.

    It is None where that word's translation is not simply the words that are linked to it alone.
    """
    source, target, links = pair
    gone = sorted(t for s, t in links if s == position)
    is_shared = any(t in gone and s != position for s, t in links)
    if not gone or is_shared or gone != list(range(gone[0], gone[-1] + 1)):
        return None
    return (
        (*source[:position], None, *source[position + 1 :]),
        (*target[: gone[0]], None, *target[gone[-1] + 1 :]),
    )


def lexical_weight(words, partners, links, joint, partner_totals, unlinked, added):
    """ln lex(words | partners). A link is (word position, partner position), and a gap is None."""
    weight = 0.0
    for at, word in enumerate(words):
        linked = [partners[partner] for position, partner in links if position == at]
        extras = [max(added, 1 - joint[word, partner], 0) for partner in linked]
        probabilities = [
            (joint[word, partner] + extra) / (partner_totals[partner] + extra)
            for partner, extra in zip(linked, extras)
        ]
        if linked:
            weight += math.log(sum(probabilities) / len(linked))
        elif word is not None:
            weight += math.log(max(unlinked[word], 0.5) / (unlinked.total() + 1))
    return weight


def has_side(words, symbols):
    """Whether a sentence has a side of a rule, in which None is a gap of one word or more."""

    def starts_with(at, rest):
        if not rest:
            return True
        if rest[0] is None:
            return any(starts_with(end, rest[1:]) for end in range(at + 1, len(words) + 1))
        return at < len(words) and words[at] == rest[0] and starts_with(at + 1, rest[1:])

    return any(starts_with(at, symbols) for at in range(len(words)))
