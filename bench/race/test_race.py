"""Tests of the code of the race, with stand-ins for the decoders."""

import gzip
import sys
from dataclasses import replace

import pytest

from bench.race.contestants import OUR_NAME, Contestant
from bench.race.curves import (
    Level,
    Point,
    find_levels,
    is_outrun,
    score_tolerance,
    seconds_to_reach,
)
from bench.race.preparation import write_with_counts
from bench.race.report import percentile
from bench.race.rounds import run_race
from bench.race.sentences import fair_sentences
from bench.race.whole_process import compare, markdown_report

FAST = [Point(30, 1.0, -4.0), Point(200, 100.0, -2.0)]
SLOW = [Point(30, 50.0, -3.0), Point(200, 500.0, -1.0)]


def test_time_is_interpolated_on_a_log_scale():
    times = [seconds_to_reach(FAST, score) for score in (-5, -3, -1)]
    assert times == [1.0, pytest.approx(10), None]


def test_a_level_is_the_best_peers_score_and_the_fastest_peers_time():
    levels = find_levels({"fast": FAST, "slow": SLOW}, [Point(5, 2.0, -3.0)])
    assert levels == [
        Level(30, -3.0, "fast", pytest.approx(10), 2.0),
        Level(200, -1.0, "slow", 500.0, None),
    ]


def test_a_peer_is_outrun_only_when_it_is_too_slow_for_the_last_level():
    finished = [*FAST, Point(1000, 300.0, -0.5)]
    assert not is_outrun("slow", {"fast": FAST, "slow": SLOW})
    assert is_outrun("slow", {"fast": finished, "slow": SLOW})
    assert not is_outrun("slow", {"fast": finished, "slow": SLOW[:1]})
    assert not is_outrun("new", {"fast": finished})


def test_a_peer_does_not_miss_a_level_by_its_rounding():
    peers = {"rounded": [Point(30, 1.0, -2.0001)], "exact": [Point(30, 9.0, -2.0)]}
    assert find_levels(peers, [], score_tolerance(40))[0].peer == "rounded"


def test_a_percentile_is_one_of_the_values():
    assert percentile(list(range(300, 0, -1)), 99) == 297
    assert percentile([2.0, 1.0], 99) == 2.0


def test_fair_sentences_are_short_known_and_plain():
    lines = ["a  b", "", "a c", "a b a", "a |", "b"]
    assert list(fair_sentences(lines, {"a", "b", "|"}, 2)) == ["a b", "b"]


def test_a_source_side_is_counted_by_its_target_sides(tmp_path):
    rule = "{} [X] ||| {} [X] ||| 0.5 ||| 0-0 ||| |||\n"
    text = "".join(rule.format(*sides) for sides in ("ax", "by", "az"))
    (tmp_path / "rules.gz").write_bytes(gzip.compress(text.encode()))
    write_with_counts(tmp_path / "rules.gz", tmp_path / "counted")
    assert (tmp_path / "counted").read_text().splitlines()[:2] == [
        "a [X] ||| x [X] ||| 0.5 ||| 0-0 ||| 1 2 1",
        "b [X] ||| y [X] ||| 0.5 ||| 0-0 ||| 1 1 1",
    ]


def _fake_decoder(name, folder, score):
    """Return a decoder that gives every line the same score, a function of its setting."""
    script = "import sys\nfor _ in sys.stdin: print(sys.argv[1], flush=True)"
    return Contestant(name, folder, lambda n: [sys.executable, "-c", script, str(score(n))], float)


def test_a_race_keeps_to_a_peers_widest_limit_and_ends_when_we_have_caught_up(tmp_path):
    peer = replace(_fake_decoder("peer", tmp_path, lambda n: -1 / n), max_pop_limit=30)
    broken = _fake_decoder("broken", tmp_path, lambda n: "no score")
    rows = run_race(
        _fake_decoder(OUR_NAME, tmp_path, lambda n: -1 / n), [broken, peer], ["a b"], 60
    )
    assert [(row["decoder"], row["setting"]) for row in rows] == [
        (OUR_NAME, 10), (OUR_NAME, 20), (OUR_NAME, 40), ("peer", 10), ("peer", 30),
    ]  # fmt: skip


def test_the_whole_process_is_timed_at_the_least_beam_that_scores_as_well(tmp_path):
    source = tmp_path / "source"
    source.write_text("a b\nc\n")
    ours, peer = (_fake_decoder(name, tmp_path, lambda n: -1 / n) for name in (OUR_NAME, "peer"))
    assert compare(ours, [peer], source, 30, 5000)[0]["ours"]["setting"] == 40
    assert "not reached" in markdown_report(compare(ours, [peer], source, 30, 20))
