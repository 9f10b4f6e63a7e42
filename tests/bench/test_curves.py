import pytest

from bench.curves import Level, Point, levels, seconds_to_reach

FAST = [Point(30, 1.0, -4.0), Point(200, 100.0, -2.0)]
SLOW = [Point(30, 50.0, -3.0), Point(200, 500.0, -1.0)]


def test_time_is_interpolated_on_a_log_scale():
    assert [seconds_to_reach(FAST, score) for score in (-5, -3, -1)] == [
        1.0,
        pytest.approx(10),
        None,
    ]


def test_a_level_is_the_best_peers_score_and_the_fastest_peers_time():
    found = levels({"fast": FAST, "slow": SLOW}, [Point(5, 2.0, -3.0)])
    assert found == [
        Level(30, -3.0, "fast", pytest.approx(10), 2.0),
        Level(200, -1.0, "slow", 500.0, None),
    ]
