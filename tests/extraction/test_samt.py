"""SAMT's labels, rules and scores against their definitions."""

import collections
import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import scfgjit
from scfgjit.extraction import pruning
from scfgjit.training.features.places import Places
from tests.helpers import check_translation, near, refusal
from tests.naive import extraction as naive
from tests.naive.grammar import Gap, Rule

LIMITS = {"max_span": 6, "max_symbols": 4, "max_gaps": 2, "min_gap": 1}
FREQUENCIES = ("SourceGivenTarget", "TargetGivenSource")


def random_corpus(rng):
    """Make pairs (source, target, links) that are nearly monotone, and their trees."""
    pairs = []
    for length in rng.choices(range(2, 9), k=4):
        links = [(at, at) for at in range(length) if at == 0 or rng.random() < 0.8]
        pairs.append((rng.choices("ab", k=length), rng.choices("uv", k=length), links))
    return pairs, [naive.random_tree(rng, range(len(pair[1]))) for pair in pairs]


def trained(write, pairs, trees, **options):
    links = write("".join(" ".join(f"{i}-{j}" for i, j in pair[2]) + "\n" for pair in pairs))
    if trees:
        lines = (tree.brackets(pair[1]) if tree else "()" for pair, tree in zip(pairs, trees))
        options |= {"rules": "samt", "target_trees": write("\n".join(lines))}
    sides = ([" ".join(pair[side]) for pair in pairs] for side in (0, 1))
    return scfgjit.train(*sides, alignment=links, quantize=False, threads=1, **LIMITS, **options)


def features_by_rule(decoder):
    def as_naive(rule):
        gaps = [symbol for symbol in rule.source if symbol.startswith("[")]
        source = tuple(Gap(s[1:-3]) if s in gaps else s for s in rule.source)
        return Rule(
            rule.label, source, tuple(gaps.index(s) if s in gaps else s for s in rule.target)
        )

    return {as_naive(rule): rule.features for rule in decoder.rules()}


def labelling_shares(pairs, trees, counts_places=False):
    counts, totals = collections.Counter(), collections.Counter()
    for pair, tree in zip(pairs, trees):
        found = naive.hiero(pair, **LIMITS, max_scope=None, counts_places=counts_places, tree=tree)
        for (rule, _), count in found.items():
            counts[rule] += count
            totals[naive.unlabelled(rule)] += count
    return {rule: count / totals[naive.unlabelled(rule)] for rule, count in counts.items()}


@settings(max_examples=12)
@given(st.integers(), st.booleans())
def test_a_rule_has_its_labels_and_the_scores_of_its_hiero_rule(write, seed, counts_places):
    rng = random.Random(seed)
    pairs, trees = random_corpus(rng)
    trees[-1] = rng.choice([None, trees[-1]])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("scfgjit.training.features.selection._MIN_TARGET_WORDS", 0)
        patch.setattr("scfgjit.training.features.selection.OPTIONAL_FEATURES", ["places"])
        patch.setattr(Places, "applies", lambda _: counts_places)
        samt, hiero = (
            features_by_rule(trained(write, pairs, each, prune=False)) for each in (trees, None)
        )
    shares = labelling_shares(pairs, trees, counts_places)
    assert samt.keys() == shares.keys()
    for rule, features in samt.items():
        assert features.get("LabelsGivenRule", 0.0) == near(math.log(shares[rule]))
        for name in FREQUENCIES:
            assert features[name] == near(hiero[naive.unlabelled(rule)][name])


def test_pruning_keeps_the_common_labellings_and_one_of_every_rule(write, monkeypatch):
    monkeypatch.setattr(pruning, "MIN_LABELLING_SHARE", 0.31)
    pairs, trees = random_corpus(random.Random(1))
    decoder, shares = trained(write, pairs, trees), labelling_shares(pairs, trees)
    kept = features_by_rule(decoder).keys()
    assert {rule for rule, share in shares.items() if share > 0.31} <= kept < shares.keys()
    assert set(map(naive.unlabelled, kept)) == set(map(naive.unlabelled, shares))
    line = " ".join([*pairs[0][0], "unknown", *pairs[1][0]])
    check_translation(decoder, line, decoder.translate(line))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rules": "samt"}, "--rules samt needs --target-trees or --parser"),
        ({"rules": "hiero", "parser": "p"}, "--parser has no use with --rules hiero"),
        ({"rules": "samt", "parser": "p", "unary": True}, "--unary has no use with --rules samt"),
        ({"rules": "SCFG"}, "--rules must be one of hiero, ghkm, samt"),
    ],
)
def test_refusals(options, message):
    assert refusal(scfgjit.train, ["a"], ["b"], **options) == message
