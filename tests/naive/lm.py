"""A back-off language model in a dict."""

from dataclasses import dataclass


@dataclass
class NaiveLm:
    order: int
    entries: dict  # n-gram -> (probability, backoff)

    def word_score(self, context, word):
        if word == "<s>":
            return 0.0
        if (*context, word) in self.entries:
            return self.entries[(*context, word)][0]
        if not context:
            return -100.0
        return self.entries.get(context, (0, 0))[1] + self.word_score(context[1:], word)

    def score(self, words):
        words = [word if (word,) in self.entries else "<unk>" for word in words]
        return sum(
            self.word_score(tuple(words[max(0, at - self.order + 1) : at]), word)
            for at, word in enumerate(words)
        )

    def unknown(self, words):
        return sum((word,) not in self.entries or word == "<unk>" for word in words)

    def arpa(self):
        orders = [[g for g in self.entries if len(g) == n] for n in range(1, self.order + 1)]
        lines = ["\\data\\", *(f"ngram {n}={len(grams)}" for n, grams in enumerate(orders, 1))]
        for n, grams in enumerate(orders, 1):
            lines += ["", f"\\{n}-grams:"]
            for gram in grams:
                probability, backoff = self.entries[gram]
                lines.append(f"{probability}\t{' '.join(gram)}" + f"\t{backoff}" * bool(backoff))
        return "\n".join([*lines, "", "\\end\\", ""])


def random_lm(rng, words, order):
    """Dense enough to match long n-grams, and with prefixes and suffixes missing."""

    def entry(length):
        backoff = rng.choice([0, round(rng.uniform(-1, 0.3), 3)]) if length < order else 0
        return round(rng.uniform(-3, -0.1), 3), backoff

    known = ["<s>", "</s>", *words] + ["<unk>"] * (rng.random() < 0.8)
    entries = {(word,): entry(1) for word in known}
    for _ in range(rng.randint(0, 30)):
        text = ["<s>", *rng.choices(known[2:], k=rng.randint(1, order + 1)), "</s>"]
        for length in range(2, order + 1):
            for start in range(len(text) - length + 1):
                if rng.random() < 0.7:
                    entries[tuple(text[start : start + length])] = entry(length)
    return NaiveLm(order, entries)
