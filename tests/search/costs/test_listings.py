"""Which rules the limits keep and in what order, whether they were listed before or on the way."""

import collections
import dataclasses
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scfgjit.core.recipe import Limits
from scfgjit.decoding.decoder import Decoder
from scfgjit.decoding.loading import search_settings
from scfgjit.grammar.store import RuleStore
from scfgjit.search.costs.ranking import replace_fields, rules_by_pattern
from tests.helpers import decoded, model_of
from tests.naive.problems import random_problem

SOURCES = ["a", "a b", "a [X]", "a [Y]", "[X] a [Y]", "[Y] a [X]", "[X] a [X]"]
rules = st.tuples(st.sampled_from("XYZ"), st.sampled_from(SOURCES), st.integers(-9, 9))


@given(st.lists(rules, min_size=1, max_size=60), st.integers(0, 4))
def test_each_source_side_keeps_its_best_rules_and_each_bundle_is_best_first(load, rules, limit):
    targets = ["t", "t [1]", "[2] [1]"]
    text = "".join(f"[{a}] ||| {b} ||| {targets[b.count('[')]} ||| F={v}\n" for a, b, v in rules)
    model = model_of(load(text, None, {"F": 0.5}, table_limit=limit))
    expected, taken = collections.defaultdict(list), collections.Counter()
    for number in sorted(range(len(rules)), key=lambda number: -rules[number][2]):
        taken[source := rules[number][1]] += 1
        if taken[source] <= (limit or len(rules)):
            expected[rules[number][:2]].append(number)
    kept = collections.defaultdict(list)
    for number in filter(lambda number: number < len(rules), model.kept_rules().tolist()):
        kept[rules[number][:2]].append(number)
    assert kept == expected
    assert sorted(rules_by_pattern(model.grammar).rules.values) == list(range(len(model.rules)))


def answers(model, lines):
    """Return each line's 4-best list and its counts of work."""
    results, _ = decoded(Decoder(model, search_settings(30)), lines, k=4)
    return [
        ([(candidate.text, candidate.score) for candidate in result.candidates], result.work)
        for result in results
    ]


@settings(max_examples=60)
@given(seed=st.integers(), forgets=st.booleans())
def test_listing_on_the_way_equals_listing_all(load, monkeypatch, seed, forgets):
    rng = random.Random(seed)
    problem = random_problem(rng)
    model = model_of(load(**problem.options()))
    limits = Limits(None, rng.choice([0, 1, 2]), rng.choice([0, 2, 3]), problem.glue, seed % 2 == 0)
    changed = model.with_weights_and_limits(
        {name: rng.uniform(-1, 1) for name in problem.weights}, limits
    )
    lines = [" ".join(rng.choices("abc", k=rng.randint(1, 5))) for _ in range(3)]
    expected = answers(changed.ranked(), lines)
    assert changed.grammar is model.grammar is not changed.ranked().grammar
    with monkeypatch.context() as patch:
        patch.setattr(
            "scfgjit.search.parsing.source_parser.MAX_CACHE_BYTES", 0 if forgets else 1 << 20
        )
        assert answers(changed, lines) == expected


def test_what_one_sentence_needs_is_not_forgotten(load, monkeypatch):
    forgotten = []
    monkeypatch.setattr("scfgjit.search.parsing.source_parser.MAX_CACHE_BYTES", 0)
    monkeypatch.setattr(
        "scfgjit.search.parsing.source_parser.Workspace.forget",
        lambda workspace: forgotten.append(workspace),
    )
    decoder = load("".join(f"[X] ||| a{n} ||| b{n} ||| F=1\n" for n in range(2)), None, {"F": 1})
    for line in ("a0", "a0", "a0", "a1"):
        decoder.translate(line)
    assert not forgotten
    decoder.translate("a0")
    assert forgotten


@pytest.mark.parametrize("weights", [{}, {"F": 2.0}])
def test_a_sentence_reads_only_the_rules_that_match_it(load, weights):
    grammar = "".join(f"[X] ||| a{n} ||| b{n} ||| F=1\n" for n in range(50))
    model = model_of(load(grammar, None, {"F": 1}))
    store, grammar = model.rules, model.grammar
    starts = store.starts.array.copy()
    starts[1:50] = 1 << 30  # nobody can read these
    broken = RuleStore(data=store.data.array, block_starts=[0], starts=starts)
    model = dataclasses.replace(model, grammar=replace_fields(grammar, rules=broken))
    decoder = Decoder(
        model.with_weights_and_limits(weights, model.recipe.limits), search_settings()
    )
    assert decoder.translate("a0").score == weights.get("F", 1)
    with pytest.raises(IndexError):
        decoder.translate("a1")
