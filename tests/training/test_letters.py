"""The character n-gram features of rules, against a naive count."""

import collections

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import Rule, RuleTable, Symbols
from scfgjit.training.features import letters
from scfgjit.training.features.letters import LetterFeatures

SOURCE = ["cantar", "cantamos", "casa", "de"]
TARGET = {"Abab": "abab", "￭ba": "ba", "c": "c", "xyzzyx": "xyzzyx", "⟦number⟧": "##"}
STEMS = {"cantar": "canta", "cantamos": "canta", "casa": "casa", "de": "de"}


def ngrams(words):
    """Return the character n-grams of target words, in which None is a gap."""
    runs = "".join(TARGET[word] if word else " " for word in words).split()
    return [run[at : at + n] for run in runs for n in range(2, 7) for at in range(len(run) - n + 1)]


def naive_values(pairs, source, target):
    """Return LikelyLetters and UsualLetters for the rule with these two sides."""
    corpus = [({STEMS[word] for word in pair[0]}, set(ngrams(pair[1]))) for pair in pairs]
    counts = collections.Counter(ngram for _, text in corpus for ngram in text)

    def lift(stem, ngram):
        texts = [text for stems, text in corpus if stem in stems]
        weights = [1 / (letters.LENGTH_PRIOR + len(text)) for text in texts]
        total, mean = sum(weights), np.mean(weights)
        size = np.average(list(map(len, texts)), weights=weights)
        chance = min(1, size * counts[ngram] / counts.total())
        observed = sum(weight for weight, text in zip(weights, texts) if ngram in text)
        value = (observed - mean - (total - mean) * chance) / (total + mean)
        return value if value >= letters.MIN_LIFT else 0

    stems = [STEMS[word] for word in source if word]
    likely = sum(max((lift(stem, ngram) for stem in stems), default=0) for ngram in ngrams(target))
    usual = sum(min(1, 275 * counts[ngram] / counts.total()) for ngram in ngrams(target))
    return likely / 5, usual / 10


def values(pairs, rules):
    """Return the product's two feature values for each rule, as learned from the pairs."""
    symbols = Symbols()

    def numbered(words):
        return [symbols.words.intern_all([word])[0] if word else ~0 for word in words]

    texts = [Ragged.from_rows(list(map(numbered, side))) for side in zip(*pairs)]
    table = RuleTable.from_rules([Rule(0, *map(numbered, rule)) for rule in rules])
    return LetterFeatures.of(symbols, *texts).values(table)


def sentences(words):
    return st.lists(st.sampled_from(list(words)), min_size=1, max_size=4)


@given(st.lists(st.tuples(sentences(SOURCE), sentences(TARGET)), min_size=1, max_size=8), st.data())
def test_against_a_naive_count(pairs, data):
    def with_gaps(words):
        return [word if data.draw(st.integers(0, 3)) else None for word in words]

    rules = [tuple(map(with_gaps, pair)) for pair in pairs]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(letters, "_PAIRS_AT_ONCE", 3)
        patch.setattr(letters, "_STEMS_AT_ONCE", 2)
        actual = values(pairs, rules)
    expected = np.array([naive_values(pairs, *rule) for rule in rules])
    assert actual == pytest.approx(expected, abs=1e-5)


def test_another_form_of_a_word_vouches_for_a_rule_but_its_own_pair_does_not():
    rest = [(["de"], ["Abab", "c"])] * 9
    once = (["cantar"], ["xyzzyx"])
    assert values([once, *rest], [once])[0, 0] == 0
    assert values([once, (["cantamos"], ["xyzzyx", "￭ba"]), *rest], [once])[0, 0] > 0.5
