"""MERT, MIRA and minimum risk against brute force, on small random k-best lists."""

import itertools
import math
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scfgjit.core.ragged import Ragged
from scfgjit.training.tuning import loop, mira, risk
from scfgjit.training.tuning.mert import (
    LineSearch,
    mert,
    optimize_one_weight,
    search_line,
    slope_orders,
)
from scfgjit.training.tuning.metrics import (
    BLEU_STATISTICS,
    bleu_statistics,
    metric_value,
    new_totals,
)
from scfgjit.training.tuning.pool import Pool, merge_lists
from tests.helpers import near

FEATURES = 3


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(-1, 1)), min_size=1), st.integers(0, 9))
def test_merging_keeps_each_row_once(rows, cut):
    lists = merge_lists(*np.split(np.array(rows, np.float32), [cut]))
    assert sorted(map(tuple, lists.tolist())) == sorted(set(rows))


def bleu(totals):
    """Compute BLEU from summed statistics, by its definition."""
    if min(totals[:4]) <= 0:
        return 0.0
    return math.prod(totals[:4] / totals[4:8]) ** 0.25 * math.exp(min(0, 1 - totals[8] / totals[4]))


def random_lists(rng, draw):
    """Make a few k-best lists. The first feature is Gaussian, and `draw` gives the others."""
    lists = []
    for _ in range(rng.randint(1, 4)):
        reference, *hypotheses = (
            rng.choices([0, 1], k=rng.randint(4, 8)) for _ in range(rng.randint(2, 12))
        )
        statistics = bleu_statistics(Ragged.from_rows(hypotheses), Ragged.from_rows([reference]))
        features = np.array([[rng.gauss(0, 1), draw(), draw()] for _ in hypotheses], np.float32)
        lists.append(np.hstack([features, statistics]).astype(float))
    return lists


def line_through(pool, weights):
    """Set up MERT's line search from these weights."""
    scores = weights @ pool.feature_columns()
    return LineSearch(
        pool=pool, by_slope=slope_orders(pool), scores=scores, totals=new_totals(BLEU_STATISTICS)
    )


def bleu_under(lists, weights):
    """Compute the corpus BLEU of the hypotheses that these weights put first."""
    return bleu(sum(rows[np.argmax(rows[:, :FEATURES] @ weights), FEATURES:] for rows in lists))


@given(st.integers())
def test_the_line_search_is_exact(seed):
    rng = random.Random(seed)
    lists = random_lists(rng, lambda: rng.randint(0, 2))
    weights = np.array([rng.uniform(0.1, 1) for _ in range(FEATURES)])
    direction = np.eye(FEATURES)[seed % FEATURES]
    crossings = [0.0]
    for a, b in itertools.chain(*(itertools.combinations(rows[:, :FEATURES], 2) for rows in lists)):
        crossings += [(b - a) @ weights / slope for slope in [(a - b) @ direction] if slope]
    bounds = sorted([min(crossings) - 1, *crossings, max(crossings) + 1])
    steps = [(a + b) / 2 for a, b in itertools.pairwise(bounds) if b - a > 1e-9]
    pool = Pool.of(lists)
    step, best_bleu = search_line(line_through(pool, weights), seed % FEATURES)
    assert best_bleu == near(max(bleu_under(lists, weights + s * direction) for s in steps))
    assert best_bleu == near(pool.metric_under(weights + step * direction))
    assert optimize_one_weight(pool, weights, seed % FEATURES) == near(weights + step * direction)
    tuned = [mert(pool, weights, np.random.default_rng(0), threads) for threads in (1, 2)]
    assert (tuned[0] == tuned[1]).all()
    assert bleu_under(lists, tuned[0]) >= bleu_under(lists, weights) - 1e-9


@given(st.integers())
def test_of_hypotheses_with_equal_features_the_line_search_takes_the_first(seed):
    rng = random.Random(seed)
    lists = random_lists(rng, lambda: rng.randint(0, 1))
    for rows in lists:
        rows[:, 0] = rows[:, 0].round()
    pool, weights = Pool.of(lists), np.array([1, 2**-3, 2**-6])
    step, best_bleu = search_line(line_through(pool, weights), seed % FEATURES)
    assert best_bleu == near(bleu_under(lists, weights + step * np.eye(FEATURES)[seed % FEATURES]))


@given(st.integers())
def test_an_epoch_of_mira(seed):
    rng = random.Random(seed)
    lists = random_lists(rng, rng.random)
    weights = np.array([rng.uniform(-1, 1) for _ in range(FEATURES)])
    learner = mira.new_learner(Pool.of(lists), weights)
    background, sums = learner.background.array.copy(), np.zeros(FEATURES)
    learner.sentence_order.bind(order := rng.choices(range(len(lists)), k=9))
    mira.run_epoch(learner)
    for rows in (lists[sentence] for sentence in order):
        gains = np.array([bleu(totals) * totals[8] for totals in background + rows[:, FEATURES:]])
        scores = rows[:, :FEATURES] @ weights
        hope, fear = np.argmax(scores + gains), np.argmax(scores - gains)
        difference = rows[hope, :FEATURES] - rows[fear, :FEATURES]
        if (loss := gains[hope] - gains[fear] - difference @ weights) > 0:
            weights = (
                weights + min(mira.LARGEST_STEP, loss / (difference @ difference)) * difference
            )
        background, sums = mira.DECAY * background + rows[hope, FEATURES:], sums + weights
    assert learner.weight_sums.array == pytest.approx(sums)


def expected_bleu(lists, weights):
    """Compute BLEU of the statistics that are expected under a softmax of the scores."""
    odds = [np.exp(rows[:, :FEATURES] @ weights) for rows in lists]
    totals = sum(
        list_odds @ rows[:, FEATURES:] / list_odds.sum() for list_odds, rows in zip(odds, lists)
    )
    return metric_value(totals, softness=risk.SOFTNESS)


@given(st.integers())
def test_the_expected_metric_and_its_gradient(seed):
    rng = random.Random(seed)
    lists = random_lists(rng, rng.random)
    pool, weights = Pool.of(lists), np.array([rng.uniform(-0.5, 0.5) for _ in range(FEATURES)])
    expectation = risk.Expectation(pool=pool, probabilities=np.zeros(pool.row_count))
    value, gradient = risk.expected_metric(expectation, weights)
    assert value == pytest.approx(expected := expected_bleu(lists, weights), abs=1e-6)
    slopes = [(expected_bleu(lists, weights + step) - expected) / 1e-6 for step in 1e-6 * np.eye(3)]
    assert gradient == pytest.approx(slopes, abs=2e-4)


def informative_lists(rng):
    """The first feature knows how many words are right; the second is noise; the third is fixed."""
    lists = []
    for _ in range(200):
        hypotheses = [[n if rng.random() < 0.8 else 99 for n in range(10)] for _ in range(20)]
        statistics = bleu_statistics(Ragged.from_rows(hypotheses), Ragged.from_rows([range(10)]))
        features = [[rng.gauss(right, 0.5), rng.gauss(0, 2), 1] for right in statistics[:, 0]]
        lists.append(np.hstack([features, statistics]))
    return lists


def test_risk_finds_the_telling_feature_and_one_hypothesis_cannot_sway_it():
    lists, start = informative_lists(random.Random(0)), np.array([0.1, 1.0, 0.7])
    tuned = risk.risk(pool := Pool.of(lists), start, np.random.default_rng(0), 1)
    assert pool.metric_under(tuned) > pool.metric_under(start) + 0.1 and tuned[2] == 0.7
    lists[0][0, :2] = 0, 12
    assert risk.risk(Pool.of(lists), start, np.random.default_rng(1), 1) == pytest.approx(
        tuned, abs=0.05
    )


def test_risk_ends_in_one_place_and_at_the_references_length():
    """Precision falls with length, so BLEU is nearly flat around its top."""
    rng, lists = random.Random(0), []
    for _ in range(300):
        hypotheses = [
            [n if rng.random() < 0.9 - n / 40 else 99 for n in range(rng.randint(7, 13))]
            for _ in range(30)
        ]
        statistics = bleu_statistics(Ragged.from_rows(hypotheses), Ragged.from_rows([range(10)]))
        features = [[rng.gauss(row[0] - row[4], 1), rng.gauss(0, 2), row[4]] for row in statistics]
        lists.append(np.hstack([features, statistics]))
    pool, ends = Pool.of(lists), []
    for weights in np.array([[0.1, 1.0, 0.7], [1.0, -0.5, -0.2]]):
        for _ in range(8):
            weights = risk.risk(pool, weights, np.random.default_rng(0), 1)
        assert 3000 <= pool.best_totals(weights)[4] <= 3006
        ends.append(weights / abs(weights).sum())
    assert ends[0] == pytest.approx(ends[1], abs=0.01)


@pytest.mark.parametrize(
    ("values", "optimizer", "expected"),
    [
        ([30, 40, 39.8, 39.7], "risk", 3),
        ([30, 40, 39.8, 35], "risk", 2),
        ([40, 39.9, 39.8], "risk", 0),
        ([39.9, 40, 39.8], "risk", 1),
        ([30, 40, 39.8], "mert", 1),
    ],
)
def test_which_iteration_is_kept(values, optimizer, expected):
    assert loop.choose_iteration(values, optimizer) == expected
