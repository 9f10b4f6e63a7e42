"""A short, seeded run of each target of `python -m tests.fuzz`. SCFGJIT_FUZZ sets the rounds."""

import os
import random
import time

import pytest

import scfgjit
from tests.fuzz import harness
from tests.fuzz.harness import Harness
from tests.fuzz.targets import TARGETS, Target
from tests.naive.kenlm_files import KINDS, binary_file, completed
from tests.naive.lm import random_lm

ROUNDS = int(os.environ.get("SCFGJIT_FUZZ", 30))  # for each sample
LM = completed(random_lm(random.Random(3), ["x", "y"], 3))
ALL = TARGETS | {"kenlm": Target({k: binary_file(LM, k) for k in KINDS}, TARGETS["arpa"].use)}


@pytest.mark.parametrize("name", ALL)
def test_only_clear_errors(tmp_path, name):
    run = Harness(ALL[name], tmp_path)
    assert list(run.failures(0, range(ROUNDS * len(ALL[name].samples)))) == []
    assert run.outcomes["read"] and run.outcomes["refused"]


def raise_two_lines():
    raise scfgjit.ScfgjitError("one\ntwo")


def waste_time():
    end = time.process_time() + 0.06
    while time.process_time() < end:
        pass


@pytest.mark.parametrize(
    ("act", "told"),
    [([].pop, "IndexError"), (raise_two_lines, "not one line"), (waste_time, "slow")],
)
def test_a_failure_is_told_once_and_saved(tmp_path, monkeypatch, act, told):
    def use(name):
        if (tmp_path / "samples" / name).read_bytes() != b"a 1":
            act()

    monkeypatch.setattr(harness, "SLOW_SECONDS", 0.05)
    (failure,) = Harness(Target({"sample": "a 1"}, use), tmp_path).failures(1, range(3))
    (saved,) = tmp_path.glob("1-*-sample")
    assert failure.startswith(f"{saved}: {told}") and saved.read_bytes() != b"a 1"
