"""How much tuning searches: which lines it searches again, and which default beam it chooses."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scfgjit
from scfgjit.training.tuning import beam_choice
from scfgjit.training.tuning.beam_choice import Trial, choose_beam
from scfgjit.training.tuning.reuse import LastSearch
from tests.helpers import model_of
from tests.training.test_optional_features import PAIRS, pairs_of


def test_a_list_holds_while_the_step_is_short_against_its_depth():
    rows = np.array([[0.0, 0.0, 99.0], [-5.0, 1.0, 99.0], [-10.0, -1.0, 99.0]])  # and a statistic
    search = LastSearch(np.array([1.0, 0.0]), rows)
    assert search.holds_for(np.array([1.0, 0.0])) and search.holds_for(np.array([1.0, 1.0]))
    assert not search.holds_for(np.array([1.0, 2.0]))
    assert not LastSearch(search.weights, rows[:1]).holds_for(search.weights)


def chosen(points_lost, noise=lambda beam: 0.0):
    """Return the choice and the beams tried, if a beam loses `points_lost(beam)` of the metric."""
    tried = []

    def try_beam(beam):
        tried.append(beam)
        return Trial(-50 - 7 * points_lost(beam), 40 - points_lost(beam) + noise(beam))

    return choose_beam(try_beam), tried


@given(st.floats(0, 500))
def test_the_beam_loses_little_and_one_of_a_third_its_width_would_lose_more(scale):
    beam, _ = chosen(lambda beam: scale / beam)
    assert scale / beam - scale / 2000 < 1.5 * beam_choice.TOLERANCE
    assert beam == 30 or scale / (beam / 3) > beam_choice.TOLERANCE


def test_wide_beams_are_not_tried_if_narrow_ones_agree():
    assert chosen(lambda beam: 0.0) == (30, [10, 30, 100, 300])
    assert chosen(lambda beam: -5 * math.log(beam)) == (2000, [10, 30, 100, 300, 1000, 2000])


@pytest.mark.parametrize("lucky", [30, 100, 300])
def test_a_lucky_score_of_one_beam_hardly_moves_the_choice(lucky):
    assert chosen(lambda beam: 15 / beam)[0] == 100
    assert chosen(lambda beam: 15 / beam, lambda beam: 0.2 * (beam == lucky))[0] in (70, 100, 150)


@pytest.mark.parametrize(
    ("dev_lines", "iterations", "beam"),
    [
        (beam_choice.MIN_LINES, 1, 30),
        (beam_choice.MIN_LINES - 1, 1, 0),
        (beam_choice.MIN_LINES, 0, 0),
    ],
)
def test_only_tuning_on_a_long_dev_set_gives_a_model_its_beam(
    tmp_path, dev_lines, iterations, beam
):
    options = {"dev_pairs": pairs_of(dev_lines, 5), "iterations": iterations, "without": ["all"]}
    scfgjit.train(pairs=PAIRS, output=tmp_path, max_span=2, nbest=5, **options)
    assert model_of(scfgjit.load(tmp_path)).recipe.default_beam == beam
