"""The memory's kernels against their twins, on small random pairs."""

import collections
import math
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scfgjit.core.jit import entry
from scfgjit.core.ragged import Ragged
from scfgjit.core.recipe import MemoryRecipe
from scfgjit.core.rule_table import LINK_BITS, Rule, RuleTable, Symbols
from scfgjit.core.structs import NONE
from scfgjit.decoding.loading import ModelRequest
from scfgjit.extraction.shard import Bitext
from scfgjit.grammar.store import RuleStore
from scfgjit.lm.carry import Scorer, unigram_of, word_fragment
from scfgjit.tm import nearest
from scfgjit.tm.learned_index import LearnedIndex
from scfgjit.tm.origins import OriginFinder
from scfgjit.tm.packed_pairs import OpenPair, PackedPairs
from scfgjit.tm.rules import from_samples
from scfgjit.tm.rules.features import NGRAM_SHARE, SHARED_FEATURES
from scfgjit.tm.rules.overlays import OverlayMaker
from scfgjit.tm.stored import AllPairs, StoredMemory, read_pair
from scfgjit.tm.stored_index import StoredIndex
from scfgjit.tm.word_counts import CountLookup
from scfgjit.training.memory import count_words
from tests.naive import memory as naive

WORDS = 12  # the first four are the reserved ones
NEW_WORD = NONE
sentences = st.lists(st.integers(4, WORDS - 1), min_size=1, max_size=7)


@st.composite
def aligned_pairs(draw, sides=sentences):
    source, target = draw(sides), draw(sides)
    links = st.tuples(st.integers(0, len(source) - 1), st.integers(0, len(target) - 1))
    return source, target, sorted(draw(st.sets(links, max_size=len(source) + 1)))


corpora = st.lists(aligned_pairs(), min_size=1, max_size=nearest.MAX_CANDIDATES)


def columns_of(pairs):
    sources, targets, links = zip(*pairs)
    packed_links = [[s << LINK_BITS | t for s, t in row] for row in links]
    return list(map(Ragged.from_rows, (sources, targets, packed_links)))


def memory_of(stored, learned=()):
    source, target, links = columns_of(stored)
    counts = count_words(source, target, links)
    counts.shapes.bind(np.ones(WORDS, np.uint8))
    packed = PackedPairs.of(Bitext.of(source, target, links))
    index = LearnedIndex(is_current=[1] * len(learned))
    for pair in learned:
        index.add(Bitext.of(*columns_of([pair])))
    memory = StoredMemory(pairs=packed, index=StoredIndex.of(source), counts=counts)
    return AllPairs(stored=memory, learned=index)


class Made(NamedTuple):
    """A rule of an overlay, with None for a gap."""

    source: tuple
    target: tuple
    links: list
    features: dict
    pair: int
    gap_order: list


@pytest.fixture(scope="module")
def rules_for():
    model = ModelRequest().open()
    symbols = Symbols()
    symbols.words.intern_all(map(str, range(4, WORDS)))
    symbols.labels.intern_all(["X"])
    symbols.features.intern_all([*SHARED_FEATURES, "Characters"])
    recipe = MemoryRecipe("", "union", "X", {"Characters": 0.5})

    def rules_for(pairs, line, hidden=()):
        maker = OverlayMaker(pairs, [], recipe, symbols, 1, model.lms)
        near_pairs, overlay, rule_pairs = maker.rules_for(line, [0, len(line)], list(hidden))
        if overlay is None:
            return near_pairs, []
        table = overlay.copy_into(RuleStore()).unpack_all()
        names = symbols.features.strings() + overlay.features.names
        rules = []
        for rule, pair in zip(map(table.rule, range(len(table))), rule_pairs):
            sides = [tuple(w if w >= 0 else None for w in side) for side in rule[1:3]]
            features = collections.Counter({names[name]: value for name, value in rule.features})
            gap_order = [~symbol for symbol in rule.target if symbol < 0]
            rules.append(Made(*sides, rule.links, features, pair, gap_order))
        return near_pairs, rules

    rules_for.lms = model.lms
    return rules_for


@given(
    st.lists(aligned_pairs(st.lists(st.integers(4, 70_000), min_size=1, max_size=40)), min_size=1)
)
@settings(max_examples=40)
def test_packed_pairs_come_back(pairs):
    memory = AllPairs(stored=StoredMemory(pairs=PackedPairs.of(Bitext.of(*columns_of(pairs)))))
    pair = OpenPair()
    for number, expected in enumerate(pairs):
        read_pair(pair, memory, number)
        links = [divmod(link, 1 << LINK_BITS) for link in pair.links.array.tolist()]
        assert (pair.source.array.tolist(), pair.target.array.tolist(), links) == expected


@given(corpora)
@settings(max_examples=40)
def test_word_counts_are_those_of_the_links(pairs):
    joint = collections.Counter((s[i], t[j]) for s, t, links in pairs for i, j in links)
    words = [NONE, *range(WORDS + 2)]
    lookup = CountLookup(counts=memory_of(pairs).stored.counts)
    expected = np.array([[joint[source, target] for target in words] for source in words])
    assert lookup.look_up(words, words) == pytest.approx(expected, rel=0.05)
    totals = [*expected.sum(axis=1), *expected.sum(axis=0)]
    assert lookup.linked.array == pytest.approx(totals, rel=0.05)


@given(
    corpora,
    corpora,
    st.lists(st.sampled_from([NEW_WORD, *range(4, WORDS)]), min_size=1, max_size=7),
)
@settings(max_examples=80)
def test_the_nearest_pairs_of_each_kind_are_found(rules_for, stored, learned, line):
    hidden = [0, len(stored)]
    found, _ = rules_for(memory_of(stored, learned), line, hidden)
    expected = []
    for first, pairs in ((0, stored), (len(stored), learned)):
        ranked = [(naive.closeness(line, pair[0]), n) for n, pair in enumerate(pairs, first)][1:]
        ranked = [entry for entry in sorted(ranked)[::-1] if entry[0] >= nearest.MIN_CLOSENESS]
        expected += ranked[: nearest.MATCHES_PER_KIND]
    assert [near.pair for near in found] == [number for _, number in expected]
    assert [near.closeness for near in found] == pytest.approx([value for value, _ in expected])


def test_a_rare_word_finds_its_pair_among_many_that_share_common_ones(rules_for):
    common = ([4, 5, 6, 7], [4], [(0, 0)])
    pairs = [common] * 3000 + [([4, 5, 9, 7], [5], [(0, 0)])] + [common] * 3000
    for memory, first in ((memory_of(pairs), 0), (memory_of([([8], [8], [])], pairs), 1)):
        found, _ = rules_for(memory, [4, 5, 9, 7])
        assert found[0][:2] == (first + 3000, 1.0)


@given(aligned_pairs(st.lists(st.integers(4, WORDS - 1), min_size=2, unique=True)), st.data())
def test_a_changed_word_becomes_a_gap(rules_for, pair, data):
    position = data.draw(st.integers(0, len(pair[0]) - 1))
    line = [NEW_WORD if at == position else word for at, word in enumerate(pair[0])]
    _, rules = rules_for(memory_of([pair]), line)
    long_rules = [rule[:2] for rule in rules if rule.features["MatchLong"]]
    assert long_rules
    assert naive.long_rule(pair, position) in [*long_rules, None]


@given(corpora, sentences)
def test_every_rule_fits_its_line_and_comes_from_its_pair(rules_for, pairs, line):
    for rule in rules_for(memory_of(pairs), line)[1]:
        source, target, links = pairs[rule.pair]
        assert naive.has_side(line, rule.source) and set(rule.source) != {None}
        assert sorted(rule.gap_order) == list(range(rule.source.count(None)))
        remaining = iter(target)
        assert all(word in remaining for word in rule.target if word is not None)
        linked = {(source[s], target[t]) for s, t in links}
        assert {(rule.source[s], rule.target[t]) for s, t in rule.links} <= linked
        words = len(rule.source) - rule.source.count(None)
        closeness = naive.closeness(line, source) ** 2
        assert rule.features["MatchCloseness"] == pytest.approx(words * closeness, abs=1e-5)


@pytest.mark.parametrize(
    ("line", "source", "target"),
    [
        ([4, 6], (4, 6), (9, 7)),  # a deleted word takes its translation along
        ([4, 5, 11, 6], (4, 5, None, 6), (9, 8, None, 7)),  # an inserted one goes with the last
        ([4, 5, 11, 6], (4, 5, None, 6), (None, 9, 8, 7)),  # or with the next
        ([4, 11, 11, 6], (4, None, None, 6), (9, None, None, 7)),
        ([4, 5, 11], (4, None), (None, 7)),  # the word before joins the gap
    ],
)
def test_the_variants_of_a_long_rule(rules_for, line, source, target):
    pair = [4, 5, 6], [9, 8, 7], [(0, 2), (1, 1), (2, 0)]
    assert (source, target) in [rule[:2] for rule in rules_for(memory_of([pair]), line)[1]]


@given(st.lists(aligned_pairs(), min_size=1, max_size=30), sentences)
@settings(max_examples=80)
def test_learned_phrases_are_counted_in_their_latest_occurrences(rules_for, learned, line):
    stored = [([WORDS - 1], [WORDS - 1], [])]
    expected = naive.sampled_rules(
        learned, line, from_samples.MAX_PHRASE_LENGTH, from_samples.SAMPLE_SIZE,
        from_samples.DECAY, from_samples.LOOSE_WEIGHT,
    )  # fmt: skip
    _, rules = rules_for(memory_of(stored, learned), line)
    sampled = {rule[:2]: rule.features for rule in rules if rule.features["LearnedCount"]}
    assert sampled.keys() == expected.keys()
    for sides, (occurrences, share) in expected.items():
        values = sampled[sides]["LearnedCount"], sampled[sides]["LearnedShare"]
        assert values == pytest.approx((math.log(1 + occurrences), math.log(share)), abs=1e-4)


@given(corpora, corpora, sentences)
@settings(max_examples=60)
def test_the_features_of_rules(rules_for, stored, learned, line):
    joint = collections.Counter((s[i], t[j]) for s, t, links in stored for i, j in links)
    backward = collections.Counter({(t, s): count for (s, t), count in joint.items()})
    totals = [collections.Counter(link[side] for link in joint.elements()) for side in (0, 1)]
    unlinked = [
        collections.Counter(
            word
            for pair in stored
            for at, word in enumerate(pair[side])
            if all(link[side] != at for link in pair[2])
        )
        for side in (0, 1)
    ]
    learned_targets = collections.Counter(word for pair in learned for word in pair[1])
    for source, target, links, features, pair, _ in rules_for(memory_of(stored, learned), line)[1]:
        added = math.expm1(features["LearnedCount"])
        back = [(t, s) for s, t in links]
        weights = (
            naive.lexical_weight(source, target, links, joint, totals[1], unlinked[0], added),
            naive.lexical_weight(target, source, back, backward, totals[0], unlinked[1], added),
        )
        # Each count is stored to within 5%.
        tolerance = 0.1 * max(len(source), len(target))
        assert [features[name] for name in SHARED_FEATURES[:2]] == pytest.approx(
            weights, abs=tolerance
        )
        words = len(target) - target.count(None)
        assert features["InsertedWords"] == words - len({t for _, t in links})
        assert features["Characters"] == 0.5 * words
        if pair >= len(stored):
            age = len(stored) + len(learned) - pair
            assert features["LearnedAge"] == pytest.approx(math.log(age))
            if len(target) == words == 1:
                share = learned_targets[target[0]] / (learned_targets.total() + 1)
                ratio = share / 10 ** _word_score(Scorer.of(rules_for.lms), target[0])
                gain = math.log(1 - NGRAM_SHARE + NGRAM_SHARE * ratio)
                assert features["LearnedNgrams"] == pytest.approx(gain, abs=1e-4)


@entry
def _word_score(scorer: Scorer, word: int) -> float:
    return word_fragment(scorer.models, unigram_of(scorer.models, 0, word))[1]


rule_sides = st.lists(st.sampled_from([None, 4, 5, 6]), min_size=1, max_size=3).filter(any)


@given(
    st.lists(aligned_pairs(st.lists(st.integers(4, 6), min_size=1, max_size=5)), min_size=1),
    rule_sides,
    rule_sides,
)
def test_the_origin_of_a_rule_has_both_its_sides(pairs, source, target):
    link = tuple(next(at for at, word in enumerate(side) if word) for side in (source, target))
    rule = Rule(0, [word or ~0 for word in source], [word or ~0 for word in target], [], [link])
    (origin,) = OriginFinder(stored=memory_of(pairs).stored).origins_of(
        RuleTable.from_rules([rule])
    )
    with_sides = [
        number
        for number, pair in enumerate(pairs)
        if naive.has_side(pair[0], source) and naive.has_side(pair[1], target)
    ]
    linked = source[link[0]], target[link[1]]
    with_link = [
        n
        for n in with_sides
        if linked in [(pairs[n][0][s], pairs[n][1][t]) for s, t in pairs[n][2]]
    ]
    assert origin == [*with_link, *with_sides, NONE][0]
