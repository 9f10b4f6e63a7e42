"""Packed rules against the tables that they were made from."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import scfgjit
from scfgjit.core import limits
from scfgjit.core.rule_table import Rule, RuleTable
from scfgjit.core.vocabulary import COPY
from scfgjit.grammar.builder import Quantization, StoreBuilder, WordFeatures
from scfgjit.grammar.codebook import build_codebook
from scfgjit.grammar.rule_layouts import common_layouts
from scfgjit.grammar.store import BLOCK_BITS
from scfgjit.model.spill import Batch, Spill
from tests.helpers import refusal

numbers = st.integers(0, 5) | st.integers(0, 2**31 - 9)
sides = st.lists(numbers | numbers.map(lambda number: ~number), max_size=4)
features = st.lists(st.tuples(numbers, st.floats(width=32, allow_nan=False)), max_size=5)
positions = st.integers(0, 17) | st.integers(0, 999)
rules = st.builds(
    Rule, numbers, sides, sides, features, st.lists(st.tuples(positions, positions), max_size=4)
)


def rules_in(table):
    """Return a table as a list of `Rule`s, which can be compared."""
    return [table.rule(number) for number in range(len(table))]


def stored(*parts, codebook=None, layouts=None, word_features=None):
    """Return the store of these lists of rules, each added as one part."""
    quantization = Quantization(
        np.zeros(0) if codebook is None else codebook,
        RuleTable.from_rules([]) if layouts is None else layouts,
    )
    is_plain = codebook is None and layouts is None
    builder = StoreBuilder(None, None if is_plain else quantization, word_features)
    for part in parts:
        builder.add(RuleTable.from_rules(part))
    return builder.finish()


@given(st.lists(st.lists(rules, max_size=5), max_size=4), st.randoms())
def test_rules_come_back_as_they_went_in(parts, rng):
    store, expected = stored(*parts), sum(parts, [])
    picks = rng.choices(range(len(expected)), k=len(expected))
    assert rules_in(store.unpack_all()) == expected
    assert rules_in(store.take(np.array(picks, int))) == [expected[pick] for pick in picks]


@given(st.lists(rules, max_size=4), st.lists(rules, max_size=3), st.randoms(), st.booleans())
def test_shared_layouts_change_no_rule(common, rare, rng, is_quantised):
    def reworded(rule):
        """Return a rule with the same layout, and random words and values."""
        source, target = (
            [rng.randrange(1 << 20) if symbol >= 0 else symbol for symbol in side]
            for side in (rule.source, rule.target)
        )
        features = [(feature, rng.random()) for feature, _ in rule.features]
        return rule._replace(source=source, target=target, features=features)

    part = [reworded(rule) for rule in common * 3] + rare
    rng.shuffle(part)
    layouts = common_layouts(RuleTable.from_rules(part))
    codebook = np.tile(np.linspace(0, 1, 256), 3) if is_quantised else None
    assert bool(len(layouts)) >= bool(common)
    shared = stored(part[:2], part[2:], codebook=codebook, layouts=layouts)
    assert rules_in(shared.unpack_all()) == rules_in(stored(part, codebook=codebook).unpack_all())


@given(
    st.lists(rules, max_size=5),
    st.lists(st.tuples(st.integers(-160, 160), st.integers(-2, 2)), min_size=1, max_size=7),
)
def test_word_features_are_sums_over_the_target_words_and_take_no_bytes(part, sixteenths):
    def value(word, column):
        is_listed = COPY < word < len(sixteenths)
        return min(max(sixteenths[word][column], -128), 127) / 16 if is_listed else 0

    def with_sums(rule):
        sums = [(90 + n, sum(value(word, n) for word in rule.target)) for n in range(2)]
        return rule._replace(features=[*rule.features, *(pair for pair in sums if pair[1])])

    store = stored(part, word_features=WordFeatures([90, 91], np.array(sixteenths) / 16))
    assert rules_in(store.unpack_all()) == list(map(with_sums, part))
    assert len(store.data) == len(stored(part).data)


def test_a_rule_with_a_shared_layout_holds_only_its_number_words_and_values():
    part = [Rule(2, [word, -1], [-1, 9], [(0, word), (1, 0.5)], [(0, 1)]) for word in range(50)]
    store = stored(part, layouts=common_layouts(RuleTable.from_rules(part)))
    assert set(np.diff(store.starts.array)) == {1 + 2 + 8}


def test_the_bytes_are_those_of_the_example_in_the_modules_docstring():
    rule = Rule(0, [7, ~0], [~0, 200], [(0, 0.5), (1, 1.0)], [(0, 1)])
    in_full = bytes.fromhex("00  02 0b 03  02 03 cc 01  04 00 0000003f 0000803f  01 01")
    assert stored([rule]).data.array.tobytes() == in_full
    shared = stored([rule], layouts=common_layouts(RuleTable.from_rules([rule] * 3)))
    content = shared.data.array[shared.block_starts[0] :]
    assert content.tobytes() == bytes.fromhex("01  07  c8 01  0000003f 0000803f")


def test_parts_and_blocks_need_not_end_together():
    sizes = [(1 << BLOCK_BITS) - 1, 1, 2, 2 << BLOCK_BITS, 5]
    labels = itertools.count()
    parts = [[Rule(next(labels), [7], []) for _ in range(size)] for size in sizes]
    store = stored(*parts)
    assert store.unpack_all().label.tolist() == list(range(sum(sizes)))


def test_quantised_values_are_near_and_rare_ones_exact():
    values = np.log(np.random.default_rng(0).uniform(size=5000) ** 3).astype(np.float32).tolist()
    part = [Rule(0, [7], [], [(0, v), (1, n % 3), (70, v)]) for n, v in enumerate(values)]
    exact = stored(part)
    rounded = stored(part, codebook=build_codebook(exact.sample([0, len(part)])))
    unpacked = rounded.unpack_all().values.reshape(-1, 3)
    assert len(rounded.data) == len(exact.data) - 6 * len(part)
    assert 0 < np.abs(unpacked[:, 0] - values).max() < 0.15
    assert (unpacked[:, 1:] == exact.unpack_all().values.reshape(-1, 3)[:, 1:]).all()


@settings(max_examples=25)
@given(st.lists(st.lists(rules.filter(lambda rule: rule.source), max_size=9), max_size=4))
def test_spilled_rules_are_all_there_and_grouped_by_pattern(tmp_path, parts):
    def pattern(rule):
        return [max(symbol, -1) for symbol in rule.source]

    tables, expected = list(map(RuleTable.from_rules, parts)), sum(parts, [])
    assert sum(map(rules_in, Spill(tmp_path).store_in_order(tables)()), []) == expected
    grouped = sum(map(rules_in, Spill(tmp_path).store_by_pattern(map(Batch.of, tables))()), [])
    assert sorted(grouped, key=pattern) == sorted(expected, key=pattern)
    patterns = list(map(pattern, grouped))
    first_occurrences = list(map(patterns.index, patterns))
    assert first_occurrences == sorted(first_occurrences)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("what", limits.MODEL_LIMITS)
def test_a_model_past_a_limit_is_refused_by_name(monkeypatch, what):
    monkeypatch.setitem(limits.MODEL_LIMITS, what, 1)
    message = refusal(scfgjit.train, pairs=[("ein Hund", "a dog")], raw=("de", "en"))
    assert f"{what}, and can hold at most 1" in message
