"""Interpolated modified Kneser-Ney with count pruning, by its definition."""

import collections
import math


def naive_kneser_ney(sentences, order, prune=()):
    """Return the log10 probability of each n-gram that pruning keeps."""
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
        """Return how much of an n-gram's adjusted count goes to the backoff."""
        if gram not in kept:
            return counts[gram]
        counts_of_counts = collections.Counter(c for g, c in counts.items() if len(g) == len(gram))
        discounts = [
            k
            - (k + 1)
            * (counts_of_counts[1] / (counts_of_counts[1] + 2 * counts_of_counts[2]))
            * counts_of_counts[k + 1]
            / counts_of_counts[k]
            for k in (1, 2, 3)
            if counts_of_counts[1] and counts_of_counts[k]
        ]
        is_sound = len(discounts) == 3 and all(0 < d <= k for k, d in enumerate(discounts, 1))
        return [0, *(discounts if is_sound else [0.5, 1, 1.5])][min(counts[gram], 3)]

    def probability(gram):
        if not gram:
            return 1 / (sum(len(g) == 1 for g in kept) - 1)
        same_context = [g for g in counts if g[:-1] == gram[:-1]]
        backoff_mass = sum(map(discount, same_context)) * probability(gram[1:])
        return (counts[gram] - discount(gram) + backoff_mass) / sum(counts[g] for g in same_context)

    return {gram: math.log10(probability(gram)) for gram in kept} | {("<s>",): 0}
