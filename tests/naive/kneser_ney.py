"""Interpolated modified Kneser-Ney with count pruning, by its definition."""

import collections
import math


def naive_kneser_ney(sentences, order, prune=()):
    """The log probability of each n-gram that is kept."""
    raw = collections.Counter()
    for words in (("<s>", *sentence, "</s>") for sentence in sentences):
        raw.update(words[a : a + n] for n in range(1, order + 1) for a in range(len(words) - n + 1))
    counts = {
        g: c if len(g) == order or g[0] == "<s>" else sum(h[1:] == g for h in raw)
        for g, c in raw.items()
    }
    counts |= {("<s>",): 0, ("<unk>",): 0}
    kept = {g for g in counts if raw[g] > [0, *prune][: len(g) + 1][-1]}
    kept |= {("<s>",), ("</s>",), ("<unk>",)}

    def discount(gram):
        if gram not in kept:
            return counts[gram]
        t = collections.Counter(c for g, c in counts.items() if len(g) == len(gram))
        found = [
            k - (k + 1) * (t[1] / (t[1] + 2 * t[2])) * t[k + 1] / t[k]
            for k in (1, 2, 3)
            if t[1] and t[k]
        ]
        is_sound = len(found) == 3 and all(0 < d <= k for k, d in enumerate(found, 1))
        return [0, *(found if is_sound else [0.5, 1, 1.5])][min(counts[gram], 3)]

    def probability(gram):
        if not gram:
            return 1 / (sum(len(g) == 1 for g in kept) - 1)
        family = [g for g in counts if g[:-1] == gram[:-1]]
        spare = sum(map(discount, family)) * probability(gram[1:])
        return (counts[gram] - discount(gram) + spare) / sum(counts[g] for g in family)

    return {gram: math.log10(probability(gram)) for gram in kept} | {("<s>",): 0}
