import itertools
import math
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scfgjit.core.ragged import Ragged
from scfgjit.training.tuning import loop, mira, risk
from scfgjit.training.tuning.mert import Line, along, mert, search_line, slope_orders
from scfgjit.training.tuning.metrics import BLEU, bleu_statistics, new_totals, value
from scfgjit.training.tuning.pool import Pool, merged
from tests.helpers import near

WIDTH = 3


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(-1, 1)), min_size=1), st.integers(0, 9))
def test_merging_keeps_each_row_once(rows, cut):
    entries = merged(*np.split(np.array(rows, np.float32), [cut]))
    assert sorted(map(tuple, entries.tolist())) == sorted(set(rows))


def bleu(totals):
    if min(totals[:4]) <= 0:
        return 0.0
    return math.prod(totals[:4] / totals[4:8]) ** 0.25 * math.exp(min(0, 1 - totals[8] / totals[4]))


def random_entries(rng, draw):
    entries = []
    for _ in range(rng.randint(1, 4)):
        reference, *options = (
            rng.choices([0, 1], k=rng.randint(4, 8)) for _ in range(rng.randint(2, 12))
        )
        statistics = bleu_statistics(Ragged.from_rows(options), Ragged.from_rows([reference]))
        features = np.array([[rng.gauss(0, 1), draw(), draw()] for _ in options], np.float32)
        entries.append(np.hstack([features, statistics]).astype(float))
    return entries


def line_through(pool, weights):
    heights = weights @ pool.columns()
    return Line(pool=pool, by_slope=slope_orders(pool), heights=heights, totals=new_totals(BLEU))


def bleu_under(entries, weights):
    return bleu(sum(rows[np.argmax(rows[:, :WIDTH] @ weights), WIDTH:] for rows in entries))


@given(st.integers())
def test_the_line_search_is_exact(seed):
    rng = random.Random(seed)
    entries = random_entries(rng, lambda: rng.randint(0, 2))
    weights, direction = (
        np.array([rng.uniform(0.1, 1) for _ in range(WIDTH)]),
        np.eye(WIDTH)[seed % WIDTH],
    )
    crossings = [0.0]
    for a, b in itertools.chain(*(itertools.combinations(rows[:, :WIDTH], 2) for rows in entries)):
        crossings += [(b - a) @ weights / slope for slope in [(a - b) @ direction] if slope]
    bounds = sorted([min(crossings) - 1, *crossings, max(crossings) + 1])
    steps = [(a + b) / 2 for a, b in itertools.pairwise(bounds) if b - a > 1e-9]
    pool = Pool.of(entries)
    step, found = search_line(line_through(pool, weights), seed % WIDTH)
    assert found == near(max(bleu_under(entries, weights + s * direction) for s in steps))
    assert found == near(pool.value(weights + step * direction))
    assert along(pool, weights, seed % WIDTH) == near(weights + step * direction)
    tuned = [mert(pool, weights, np.random.default_rng(0), threads) for threads in (1, 2)]
    assert (tuned[0] == tuned[1]).all() and bleu_under(entries, tuned[0]) >= bleu_under(
        entries, weights
    ) - 1e-9


@given(st.integers())
def test_of_entries_with_equal_features_the_line_search_takes_the_first(seed):
    rng = random.Random(seed)
    entries = random_entries(rng, lambda: rng.randint(0, 1))
    for rows in entries:
        rows[:, 0] = rows[:, 0].round()
    pool, weights = Pool.of(entries), np.array([1, 2**-3, 2**-6])
    step, found = search_line(line_through(pool, weights), seed % WIDTH)
    assert found == near(bleu_under(entries, weights + step * np.eye(WIDTH)[seed % WIDTH]))


@given(st.integers())
def test_an_epoch_of_mira(seed):
    rng = random.Random(seed)
    entries = random_entries(rng, rng.random)
    weights = np.array([rng.uniform(-1, 1) for _ in range(WIDTH)])
    learner = mira.new_learner(Pool.of(entries), weights)
    background, sums = learner.background.array.copy(), np.zeros(WIDTH)
    learner.order.bind(order := rng.choices(range(len(entries)), k=9))
    mira.run_epoch(learner)
    for rows in (entries[sentence] for sentence in order):
        gains = np.array([bleu(totals) * totals[8] for totals in background + rows[:, WIDTH:]])
        scores = rows[:, :WIDTH] @ weights
        hope, fear = np.argmax(scores + gains), np.argmax(scores - gains)
        difference = rows[hope, :WIDTH] - rows[fear, :WIDTH]
        if (loss := gains[hope] - gains[fear] - difference @ weights) > 0:
            weights = (
                weights + min(mira.LARGEST_STEP, loss / (difference @ difference)) * difference
            )
        background, sums = mira.DECAY * background + rows[hope, WIDTH:], sums + weights
    assert learner.sums.array == pytest.approx(sums)


def expected_bleu(entries, weights):
    odds = [np.exp(rows[:, :WIDTH] @ weights) for rows in entries]
    totals = sum(own @ rows[:, WIDTH:] / own.sum() for own, rows in zip(odds, entries))
    return value(totals, softness=risk.SOFTNESS)


@given(st.integers())
def test_the_expected_metric_and_its_gradient(seed):
    rng = random.Random(seed)
    entries = random_entries(rng, rng.random)
    pool, weights = Pool.of(entries), np.array([rng.uniform(-0.5, 0.5) for _ in range(WIDTH)])
    own = risk.Expectation(pool=pool, chances=np.zeros(pool.size))
    found, gradient = risk.expected_value(own, weights)
    assert found == pytest.approx(here := expected_bleu(entries, weights), abs=1e-6)
    slopes = [(expected_bleu(entries, weights + step) - here) / 1e-6 for step in 1e-6 * np.eye(3)]
    assert gradient == pytest.approx(slopes, abs=2e-4)


def informative_entries(rng):
    """The first feature knows how many words are right; the second is noise; the third is fixed."""
    entries = []
    for _ in range(200):
        options = [[n if rng.random() < 0.8 else 99 for n in range(10)] for _ in range(20)]
        statistics = bleu_statistics(Ragged.from_rows(options), Ragged.from_rows([range(10)]))
        features = [[rng.gauss(right, 0.5), rng.gauss(0, 2), 1] for right in statistics[:, 0]]
        entries.append(np.hstack([features, statistics]))
    return entries


def test_risk_finds_the_telling_feature_and_one_entry_cannot_sway_it():
    entries, start = informative_entries(random.Random(0)), np.array([0.1, 1.0, 0.7])
    found = risk.risk(pool := Pool.of(entries), start, np.random.default_rng(0), 1)
    assert pool.value(found) > pool.value(start) + 0.1 and found[2] == 0.7
    entries[0][0, :2] = 0, 12
    assert risk.risk(Pool.of(entries), start, np.random.default_rng(1), 1) == pytest.approx(
        found, abs=0.05
    )


def test_risk_ends_in_one_place_and_at_the_references_length():
    """Precision falls with length, so BLEU is nearly flat around its top."""
    rng, entries = random.Random(0), []
    for _ in range(300):
        options = [
            [n if rng.random() < 0.9 - n / 40 else 99 for n in range(rng.randint(7, 13))]
            for _ in range(30)
        ]
        statistics = bleu_statistics(Ragged.from_rows(options), Ragged.from_rows([range(10)]))
        features = [[rng.gauss(own[0] - own[4], 1), rng.gauss(0, 2), own[4]] for own in statistics]
        entries.append(np.hstack([features, statistics]))
    pool, ends = Pool.of(entries), []
    for weights in np.array([[0.1, 1.0, 0.7], [1.0, -0.5, -0.2]]):
        for _ in range(8):
            weights = risk.risk(pool, weights, np.random.default_rng(0), 1)
        assert 3000 <= pool.totals(weights)[4] <= 3006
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
    assert loop.chosen(values, optimizer) == expected
