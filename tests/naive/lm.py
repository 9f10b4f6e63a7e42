"""A backoff language model in a dict: the slow, obvious twin of `scfgjit.lm`."""

from dataclasses import dataclass


@dataclass
class NaiveLm:
    """An n-gram model that scores by the ARPA format's definition. All scores are log10."""

    order: int
    entries: dict  # n-gram as a tuple of words -> (probability, backoff)

    def word_score(self, context, word):
        """The score of a word after a tuple of words. `<s>` is free; a missing unigram is -100."""
        if word == "<s>":
            return 0.0
        if (*context, word) in self.entries:
            return self.entries[(*context, word)][0]
        if not context:
            return -100.0
        return self.entries.get(context, (0, 0))[1] + self.word_score(context[1:], word)

    def score(self, words):
        """The score of a list of words, to which no sentence markers are added."""
        words = [word if (word,) in self.entries else "<unk>" for word in words]
        return sum(
            self.word_score(tuple(words[max(0, at - self.order + 1) : at]), word)
            for at, word in enumerate(words)
        )

    def unknown(self, words):
        """The number of OOVs among the words."""
        return sum((word,) not in self.entries or word == "<unk>" for word in words)

    def arpa(self):
        """The model as the text of an ARPA file."""
        by_length = {
            length: [ngram for ngram in self.entries if len(ngram) == length]
            for length in range(1, self.order + 1)
        }
        lines = ["\\data\\", *(f"ngram {n}={len(ngrams)}" for n, ngrams in by_length.items())]
        for length, ngrams in by_length.items():
            lines += ["", f"\\{length}-grams:"]
            for ngram in ngrams:
                probability, backoff = self.entries[ngram]
                backoff_column = f"\t{backoff}" if backoff else ""
                lines.append(f"{probability}\t{' '.join(ngram)}{backoff_column}")
        return "\n".join([*lines, "", "\\end\\", ""])


def random_lm(rng, words, order):
    """A random model that matches long n-grams often, but lacks some prefixes and suffixes."""

    def random_scores(length):
        backoff = rng.choice([0, round(rng.uniform(-1, 0.3), 3)]) if length < order else 0
        return round(rng.uniform(-3, -0.1), 3), backoff

    vocabulary = ["<s>", "</s>", *words]
    if rng.random() < 0.8:
        vocabulary.append("<unk>")
    entries = {(word,): random_scores(1) for word in vocabulary}
    for _ in range(rng.randint(0, 30)):
        text = ["<s>", *rng.choices(vocabulary[2:], k=rng.randint(1, order + 1)), "</s>"]
        for length in range(2, order + 1):
            for start in range(len(text) - length + 1):
                if rng.random() < 0.7:
                    entries[tuple(text[start : start + length])] = random_scores(length)
    return NaiveLm(order, entries)
