"""Extraction and scoring against the definitions, and against Moses' own tables."""

import collections
import dataclasses
import random
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scfgjit.core.rule_table import RuleTable
from scfgjit.extraction import pruning
from scfgjit.extraction.trees import read_trees, unknown_word_labels
from scfgjit.formats.rules.reader import RuleFile, read_rules
from scfgjit.jobs.workers import Workers
from scfgjit.training import pipeline
from scfgjit.training import rules as extraction
from scfgjit.training.settings import Extraction, Training
from tests.helpers import SHARED, near, needs_shared, refusal
from tests.naive import extraction as naive
from tests.naive.grammar import Gap, Rule


def extracted(training, counts_places=False):
    """Run extraction. Return the rules, the training run and the trees, if any."""
    run, trees = pipeline._TrainingRun(training, Workers(2)), None
    if training.target_trees:
        trees = read_trees(training.target_trees, run.corpus, run.symbols, training.binarize_trees)
    features, (label,) = run.symbols.features.intern_all("0123"), run.symbols.labels.intern_all("X")
    options = {"counts_places": counts_places, "max_rules": run._max_rules()}
    job = extraction.ExtractionJob(run.corpus, run.links(), features, run.workers, **options)
    folder = Path(tempfile.mkdtemp(dir=training.output))
    extraction.ExtractionPlan(job, trees, training.extraction, label).run(folder, 1 << 30)
    return RuleTable.concatenate(list(extraction.extracted_parts(folder))), run, trees


@pytest.fixture
def extract(write, tmp_path):
    """Return a function from sentence pairs to a dict of each rule's links and scores."""

    def extract(pairs, trees=None, binarize="none", counts_places=False, **limits):
        source, target = (
            write("".join(f"{' '.join(pair[side])}\n" for pair in pairs)) for side in (0, 1)
        )
        links = write("".join(" ".join(f"{i}-{j}" for i, j in pair[2]) + "\n" for pair in pairs))
        table, run, _ = extracted(
            Training(
                source,
                target,
                tmp_path,
                Extraction(**limits),
                alignment=links,
                target_trees=trees and write("\n".join(trees)),
                binarize_trees=binarize if trees else None,
            ),
            counts_places,
        )
        words, labels, rules = run.symbols.words.strings(), run.symbols.labels.strings(), {}
        for rule in map(table.rule, range(len(table))):
            source = tuple(Gap(labels[~s]) if s < 0 else words[s] for s in rule.source)
            target = tuple(~s if s < 0 else words[s] for s in rule.target)
            rules[Rule(labels[rule.label], source, target)] = (
                tuple(rule.links),
                [v for _, v in rule.features],
            )
        assert len(rules) == len(table)
        return rules

    return extract


def random_pairs(rng):
    """Make a few short pairs (source, target, links), with links near the diagonal."""
    pairs = []
    for _ in range(rng.randint(1, 4)):
        source, target = (rng.choices(words, k=rng.randint(1, 6)) for words in ("abc", "uv"))
        links = {
            (i, min(len(target) - 1, max(0, i + rng.randint(-1, 1))))
            for i in range(len(source))
            for _ in range(rng.choice([0, 1, 1, 1, 1, 2]))
        }
        pairs.append((source, target, sorted(links)))
    return pairs


def cut_finely(monkeypatch, rng):
    """Choose at random how many shards, buckets and rounds the work is cut into."""
    monkeypatch.setattr(extraction.SizeForecast, "rows_per_task", rng.choice([25, 1000, 1000]))
    monkeypatch.setattr(extraction.SizeForecast, "rounds", rng.choice([1, 3]))


def check(rules, pairs, counts):
    """Compare rules with those that the naive scorer makes from each pair's counts."""
    expected = naive.scores(pairs, sum(counts, collections.Counter()))
    assert rules.keys() == expected.keys()
    for rule, (links, values) in rules.items():
        assert values == near(expected[rule][links])


@settings(max_examples=100)
@given(st.integers())
def test_hiero(extract, monkeypatch, seed):
    rng = random.Random(seed)
    cut_finely(monkeypatch, rng)
    pairs = random_pairs(rng)
    limits = {
        "max_span": rng.randint(2, 6),
        "max_symbols": rng.randint(1, 5),
        "max_gaps": rng.randint(0, 3),
        "min_gap": rng.randint(1, 2),
        "max_scope": rng.choice([None, None, 1, 2, 3]),
        "counts_places": rng.random() < 0.5,
    }
    check(extract(pairs, **limits), pairs, [naive.hiero(pair, **limits) for pair in pairs])


@settings(max_examples=120)
@given(st.integers())
def test_ghkm(extract, monkeypatch, seed):
    rng = random.Random(seed)
    cut_finely(monkeypatch, rng)
    pairs = random_pairs(rng)
    trees = [naive.random_tree(rng, range(len(pair[1]))) for pair in pairs]
    limits = [
        rng.random() < 0.5,
        rng.randint(0, 5),
        rng.randint(1, 4),
        rng.randint(2, 12),
        rng.randint(1, 5),
    ]
    names = ["unary", "max_rule_size", "max_rule_depth", "max_nodes", "max_scope"]
    rules = extract(
        pairs,
        [tree.brackets(pair[1]) for pair, tree in zip(pairs, trees)],
        **dict(zip(names, limits)),
    )
    check(rules, pairs, [naive.ghkm(pair, tree, *limits) for pair, tree in zip(pairs, trees)])


@settings(max_examples=25)
@given(st.integers())
def test_pruning_keeps_the_scores_and_a_rule_for_each_word(extract, monkeypatch, seed):
    rng = random.Random(seed)
    cut_finely(monkeypatch, rng)
    pairs = [
        ([word + rng.choice("123") for word in source], target, links)
        for source, target, links in random_pairs(rng)
    ]
    unpruned = extract(pairs, prune=False)
    monkeypatch.setattr(pruning, "rule_budget", lambda *_: len(unpruned) // 4 + 1)
    pruned = extract(pairs)
    assert list(pruned.items()) == [item for item in unpruned.items() if item[0] in pruned]
    words = [
        {s for rule in table for s in rule.source if isinstance(s, str)}
        for table in (unpruned, pruned)
    ]
    assert words[0] == words[1]
    assert {rule.source for rule in unpruned if len(rule.source) == 1} <= {r.source for r in pruned}


def test_pruning_drops_the_rare_and_the_long(extract, monkeypatch):
    monkeypatch.setattr(pruning, "rule_budget", lambda *_: 5)
    pairs = [(["a"], ["u"], [(0, 0)])] * 3 + [(["a"], ["v"], [(0, 0)]), FLAT]
    kept = {("".join(rule.source), "".join(rule.target)) for rule in extract(pairs, max_gaps=0)}
    assert kept == {("a", "u"), ("b", "v"), ("c", "w"), ("ab", "uv"), ("bc", "vw")}


def test_where_every_place_counts_a_gap_lowers_a_rules_worth(extract, monkeypatch):
    monkeypatch.setattr(pruning, "rule_budget", lambda *_: 11)
    pairs = [(list("abc"), list("uvw"), [(n, n) for n in range(3)])]
    kept = {rule.source for rule in extract(pairs, counts_places=True)}
    # `a b X` is as common as `a b c`, and has fewer words.
    assert ("a", "b", "c") in kept and ("a", "b", Gap("X")) not in kept


def test_where_every_place_counts_the_longest_rules_have_at_most_one_gap(extract):
    pairs = [(list("abcde"), list("vwxyz"), [(n, n) for n in range(5)])]
    one_gap, two_gaps = ("a", Gap("X"), "c", "d", "e"), ("a", Gap("X"), "c", Gap("X"), "e")
    sources = {rule.source for rule in extract(pairs, counts_places=True)}
    assert {one_gap, two_gaps[:4]} <= sources and two_gaps not in sources
    unpruned = extract(pairs, counts_places=True, prune=False, min_gap=1)
    assert two_gaps in {rule.source for rule in unpruned}


def test_a_rule_counts_once_however_far_its_gap_stretches(extract):
    pairs = [FLAT, (list("ad"), list("zu"), [(0, 1), (1, 0)])]
    rules = extract(pairs, counts_places=True)
    straight, swapped = (
        rules[Rule("X", ("a", Gap("X")), target)] for target in (("u", 0), (0, "u"))
    )
    assert straight[1][2] == swapped[1][2]  # of the target, given the source
    for limits in ({"min_gap": 2}, {"prune": False}):
        assert Rule("X", ("a", Gap("X")), (0, "u")) not in extract(
            pairs, counts_places=True, **limits
        )


def test_figure_1_of_chung_et_al(extract):
    pair = ["白鹭", "鸶"], ["romance", "with", "the", "snowy", "egret"], [(0, 3), (0, 4), (1, 4)]
    tree = "(NP (NN romance) (PP (IN with) (NP (NPB (DT the) (JJ snowy) (NN egret)))))"
    assert set(extract([pair], [tree], unary=True, max_rule_size=0)) == {
        Rule("NPB", ("白鹭", "鸶"), ("the", "snowy", "egret")),
        Rule("NP", (Gap("NPB"),), (0,)),
        Rule("PP", (Gap("NP"),), ("with", 0)),
        Rule("NP", (Gap("PP"),), ("romance", 0)),
    }
    assert set(extract([pair], [tree])) == {Rule("NP", ("白鹭", "鸶"), tuple(pair[1]))}


FLAT = list("abc"), list("uvw"), [(0, 0), (1, 1), (2, 2)]


@pytest.mark.parametrize(("side", "labels"), [("left", ["^S", "C"]), ("right", ["A", "^S"])])
def test_tree_binarization(extract, side, labels):
    rules = extract([FLAT], ["(S (A u) (B v) (C w))"], side, max_rule_size=0)
    assert [rule.preconditions for rule in rules if rule.label == "S"] == [labels]


def test_both_tree_formats_and_phrases(extract):
    xml = '<tree label="TOP"> <tree label="A"> u </tree><tree label="B"> v </tree> '
    xml += '<tree label="C">w</tree> </tree>'
    rules = extract([FLAT], [xml])
    assert rules == extract([FLAT], ["( (A u) (B v)(C w) )"])
    phrases = extract([FLAT], [xml], phrases=True).keys() - rules.keys()
    assert {"".join(rule.source) for rule in phrases} == {"a", "b", "c", "ab", "bc", "abc"}


@pytest.mark.parametrize(
    "tree",
    [
        "(S (P (A () (B :-))) (C )))",
        "(S (NP (-NONE- *T*-1)) (P (A -LRB-) (B :-))) (C -RRB-))",
        '<tree id="1" label="S" pcfg="-2"> <tree label="P"> <tree label="A"> ( </tree> '
        '<tree label="B"> :-) </tree> </tree> <tree label="C"> ) </tree> </tree>',
        '( :-) ) <tree span="0-0" label="A"/> <tree span="1" label="B"/> <tree span="2-2" '
        'label="C"/> <tree span="0-1" label="P"/> <tree span="0-2" label="S"/>',
    ],
)
def test_trees_as_other_tools_write_them(extract, tree):
    pair = FLAT[0], ["(", ":-)", ")"], FLAT[2]
    assert extract([pair], [tree]) == extract([pair], ["(S (P (A u) (B v)) (C w))"])


@pytest.mark.parametrize(
    ("tree", "cause"),
    [
        ("(S (A u) (B v) (C w)", "one whole tree"),
        ("(S (A u))", "has 1 words"),
        ("(S u v w)", "a node of its own"),
        ("u v w", "outside"),
        ("(S (A u)\n(B v) (C w))", "one line"),
        ('u v w <tree span="0-1" label="A"/> <tree span="1-2" label="B"/>', "crosses"),
    ],
)
def test_bad_trees(extract, tree, cause):
    message = refusal(extract, [FLAT], [tree])
    assert ":1: " in message and cause in message


def rule_keys(rules):
    """A hash of each rule's label and two sides."""
    keys = rules.label.astype(np.uint64)
    for side in (rules.source, rules.target):
        places = np.arange(len(side.values)) - side.starts[side.row_numbers()]
        factors = np.random.default_rng(side is rules.source).integers(
            1 << 63, size=1000, dtype=np.uint64
        )
        terms = (2 * side.values.astype(np.int64) + 1).view(np.uint64) * factors[places]
        keys = keys * np.uint64(1_000_003) + np.diff(
            np.append(np.uint64(0), np.cumsum(terms))[side.starts]
        )
    return keys


@pytest.mark.long
@needs_shared
@pytest.mark.parametrize("name", ["hiero-de-en", "ghkm-de-en"])
def test_the_rules_and_scores_are_those_of_moses(tmp_path, name):
    stem = SHARED / "corpora" / "multi30k" / "train"
    training = Training(
        f"{stem}.de",
        f"{stem}.en",
        tmp_path,
        Extraction(prune=False),
        alignment=f"{stem}.align",
        max_ratio=1000,
    )
    if name == "ghkm-de-en":
        training = dataclasses.replace(
            training,
            target_trees=f"{stem}.en.trees.gz",
            binarize_trees="none",
            extraction=Extraction(max_scope=12, prune=False),
        )
    our_rules, run, trees = extracted(training)
    moses_rules = read_rules(
        RuleFile(SHARED / "models" / name / "rules.gz", "moses", "T"), run.symbols
    )
    _, our_rows, moses_rows = np.intersect1d(
        rule_keys(our_rules), rule_keys(moses_rules), return_indices=True
    )
    errors = abs(
        our_rules.values.reshape(-1, 4)[our_rows] - moses_rules.values.reshape(-1, 4)[moses_rows]
    )
    assert len(moses_rows) == len(moses_rules)
    # docs/training.md explains the rest: rounding in Moses' counts, and ties between alignments.
    assert (errors.max(axis=1) < 1e-3).mean() > 0.99
    assert len(our_rules) == (4_965_322 if trees is None else 786_998)
    if trees is not None:
        shares = unknown_word_labels(trees, run.corpus, top_of_chain=True)
        lines = (SHARED / "models" / name / "unknown-lhs").read_text().splitlines()
        expected = {label: float(share) for label, share in map(str.split, lines)}
        by_label = {run.symbols.labels.spell(label): share for label, share in shares.items()}
        assert by_label == pytest.approx(expected, abs=2e-3)
