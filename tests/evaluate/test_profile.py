"""The scope profile, against counts that are made rule by rule from the definitions."""

import collections
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from scfgjit.evaluate.profile import scope_profile
from tests.helpers import model_of
from tests.naive.grammar import Gap, contexts, scope
from tests.naive.problems import random_problem
from tests.naive.trees import is_binarizable


def applies(rule, words):
    """Return whether the rule's source side matches any span of the words."""
    spans = ((start, end) for end in range(len(words) + 1) for start in range(end))
    return any(True for span in spans for _ in contexts(rule.source, words, *span))


def expected_summary(rules, sentences):
    """Return one column of a profile, for rules that were gathered over so many sentences."""
    shapes = ["".join("_" if isinstance(s, Gap) else "w" for s in rule.source) for rule in rules]

    def counts(values):
        return pytest.approx(
            {str(v): n / sentences for v, n in collections.Counter(values).items()}
        )

    shares = {
        "cnf": sum(shape in ("w", "__") for shape in shapes),
        "lnf": sum(shape == "__" or "__" not in shape for shape in shapes),
        "scope_3": sum(scope(rule.source) <= 3 for rule in rules),
        "binarizable": sum(map(is_binarizable, rules)),
    }
    return {
        "rules": pytest.approx(len(rules) / sentences),
        "by_scope": counts(scope(rule.source) for rule in rules),
        "by_rank": counts(shape.count("_") for shape in shapes),
        "shares": pytest.approx({name: n / (len(rules) or 1) for name, n in shares.items()}),
    }


@given(
    st.integers(),
    st.none() | st.lists(st.lists(st.sampled_from("abc"), max_size=6), min_size=1, max_size=3),
)
def test_profiles_follow_the_definitions(load, seed, sentences):
    rules = random_problem(random.Random(seed), length=7).rules
    model = model_of(load("".join(rule.cdec() for rule in rules)))
    profile = scope_profile(model, sentences and [" ".join(words) for words in sentences])
    if sentences:
        rules = [rule for words in sentences for rule in rules if applies(rule, words)]
    lexical = [rule for rule in rules if len(rule.preconditions) < len(rule.source)]
    kinds = {"all": rules, "lexical": lexical, "nonlexical": [r for r in rules if r not in lexical]}
    for kind, rules_of_kind in kinds.items():
        assert profile[kind] == expected_summary(rules_of_kind, len(sentences or [0]))
