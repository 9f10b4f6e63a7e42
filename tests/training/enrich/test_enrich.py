"""EM, its features, the choice of new rules, and the ITG behind ABC glue."""

import collections
import itertools
import math
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scfgjit.core.rule_table import Rule, RuleTable
from scfgjit.decoding.decoder import Decoder
from scfgjit.decoding.forced.pairs import encode_pairs
from scfgjit.decoding.loading import search_settings
from scfgjit.jobs.workers import Workers
from scfgjit.search.bilingual.settings import Coverage, ParseLimits
from scfgjit.training.enrich.em import Em
from scfgjit.training.enrich.features import _SMOOTHING, em_features
from scfgjit.training.enrich.itg import learn_abc, with_abc_probabilities
from scfgjit.training.enrich.pipeline import enrichment_stages
from scfgjit.training.settings import Enrichment
from scfgjit.training.steps import Steps
from tests.helpers import check_translation, model_of, near, refusal
from tests.naive.problems import solved_problem

WORDS = "".join(f"[X] ||| {w} ||| {w.upper()} ||| P=-1 ||| 0-0\n" for w in "abcdefgh")


@pytest.fixture
def steps(tmp_path_factory):
    """Return a function that makes an empty folder of intermediate files."""
    return lambda: Steps(tmp_path_factory.mktemp("steps"))


def passes(model, pairs, leaves_one_out, steps, count):
    """Yield the expected counts of so many passes of EM, with exact parsing."""
    model, encoded = encode_pairs(model, *zip(*pairs))
    counts = None
    em = Em(model, "", encoded, ParseLimits(beam=0), leaves_one_out, Workers(), steps)
    for _ in range(count):
        counts = em.run("EM", counts)
        yield counts


@settings(max_examples=40)
@given(st.integers(0, 1 << 30))
def test_the_likelihood_of_plain_em_never_falls(load, steps, seed):
    problem, derivations = solved_problem(seed)
    texts = [text for _, text in random.Random(seed).choices(derivations or [(0, "")], k=6)]
    pairs = [(" ".join(problem.words), text) for text in texts]
    _, *later = passes(model_of(load(**problem.options())), pairs, False, steps(), 6)
    assert later[-1].log_likelihood <= 1e-6
    for before, after in itertools.pairwise(later):
        assert after.log_likelihood >= before.log_likelihood - 1e-4
        assert (after.outcomes == before.outcomes).all()


def test_leaving_one_out_keeps_pairs_from_their_own_rules(load, steps):
    lines = [" ".join(words) for words in itertools.permutations("abcd", 3)]
    whole = "".join(f"[X] ||| {line} ||| {line.upper()} ||| P=-1\n" for line in lines)
    model, pairs = model_of(load(whole + WORDS)), [(line, line.upper()) for line in lines]
    shares = [
        list(passes(model, pairs, leaves_one_out, steps(), 4))[-1].total[: len(lines)].mean()
        for leaves_one_out in (False, True)
    ]
    assert shares[0] > 0.95 and shares[1] < 0.05


@given(
    st.lists(
        st.tuples(
            st.integers(0, 1),
            st.text("ab", min_size=1, max_size=3),
            st.text("xy", max_size=2),
            st.integers(0, 9),
        ),
        min_size=1,
    )
)
def test_features_equal_their_definitions(rows):
    rules = RuleTable.from_rules([Rule(label, f.encode(), e.encode()) for label, f, e, _ in rows])
    sums = collections.Counter()
    for label, f, e, count in rows:
        for key in (label, f, (label, e), ("size", len(f)), None):
            sums[key] += count + _SMOOTHING
    features = em_features(rules, np.array([count for *_, count in rows], float))
    for (label, f, e, count), values in zip(rows, features):
        assert list(values[3:]) == [count == 0, count <= 1]
        count, share = count + _SMOOTHING, sums["size", len(f)] / sums[None]
        joint = count / sums[label] / share ** (len(f) - 1)
        assert np.exp(values[:3]) == pytest.approx(
            [joint, count / sums[label, e], count / sums[f]], 1e-4
        )


def new_rules(model, pairs, steps, **settings):
    """Enrich a model. Return the last stage, and its new rules as pairs of strings."""
    *_, last = enrichment_stages(model, *zip(*pairs), Enrichment(**settings), Workers(), steps)
    spell = model.symbols.words.spell
    return last, {
        tuple(" ".join(spell(s) if s >= 0 else "X" for s in side) for side in rule[1:3])
        for rule in map(last.new_rules.rule, range(len(last.new_rules)))
    }


def test_a_reordering_that_two_pairs_agree_on_becomes_a_rule(load, steps):
    model = model_of(load(WORDS, weights={"P": 1}))
    pairs = [("a h", "H A"), ("b h", "H B"), ("c d", "C D"), ("e", "x y z"), ("a " * 101, "A")]
    last, rules = new_rules(model, pairs, steps(), coverage=Coverage(swap=True))
    assert rules == {("X h", "H X")}
    assert last.outcomes.tolist() == [0, 0, 0, 1, 2]
    decoder = Decoder(last.model(), search_settings())
    (swapped,) = [t for t in decoder.nbest("g h", 5) if t.text == "H G"]
    assert swapped.alignment == [(0, 1), (1, 0)]
    assert (swapped.features["P"], swapped.features["Proposed"]) == (-2, 1)
    check_translation(decoder, "g h", swapped)
    assert ("c d", "C D") in new_rules(model, pairs, steps(), min_pairs=1)[1]


def test_a_text_that_never_parses_is_refused(load, steps):
    assert "parses no pair" in refusal(new_rules, model_of(load(WORDS)), [("x", "y")], steps())


@pytest.mark.parametrize("step", [1, -1])
def test_the_itg_learns_the_order_of_the_text(load, steps, step):
    rng, model = random.Random(0), model_of(load(WORDS, glue="abc"))
    sentences = [rng.sample("abcdefgh", 3) for _ in range(150)]
    source = [" ".join(words) for words in sentences]
    target = [" ".join(words[::step]).upper() for words in sentences]
    logs = learn_abc(model.recipe, [*source, "", "a <s>"], [*target, "A", "A"], Workers(), steps())
    assert [np.exp(part).sum() for part in np.split(logs, [6, 12])] == near([1, 1, 1])
    decoder = Decoder(with_abc_probabilities(model, logs), search_settings())
    best = decoder.translate("a b c")
    assert best.text == "A B C"[::step]
    assert best.features["GlueProbability"] == pytest.approx(2 * math.log(0.5), abs=0.2)
    check_translation(decoder, "a b c", best)
