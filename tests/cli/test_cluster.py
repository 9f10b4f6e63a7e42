"""A Dask cluster of two processes on this machine gives what one process gives."""

import json
import os
import signal
import subprocess
import sys

import pytest

from scfgjit.alignment import rounds
from scfgjit.jobs.workers import Workers
from scfgjit.training.tuning.lists import KBestDecoder
from tests.alignment.test_alignment import ROUNDS, aligned
from tests.cli.test_training import DEV, TEXT
from tests.helpers import DEMO_INPUT, ROOT, command
from tests.training.test_rules import cut_small, files_in, small_plan

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        yield cluster


def test_decoding_survives_a_killed_worker(cluster, write):
    grammar = write("[X] ||| neu ||| new |||\n")
    lines = [f"{line} {n}" for n in range(400) for line in DEMO_INPUT]
    source = write("\n".join([*lines, f'<seg grammar="{grammar.name}">neu</seg>']))
    arguments = "decode", "-i", source, "--nbest", 2, "--quiet"
    where = {"cwd": source.parent, "env": os.environ | {"PYTHONPATH": str(ROOT)}}
    expected = command(*arguments, **where).stdout
    assert command(*arguments, "--threads", 3, **where).stdout == expected
    assert "2000 ||| new ||| " in expected
    with distributed.Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
    remote = [
        sys.executable,
        "-m",
        "scfgjit",
        *map(str, arguments),
        "--scheduler",
        cluster.scheduler_address,
    ]
    with subprocess.Popen(remote, stdout=subprocess.PIPE, encoding="utf-8", **where) as process:
        first = process.stdout.readline()
        os.kill(victim, signal.SIGKILL)
        assert first + process.stdout.read() == expected
    assert process.returncode == 0 and not list(source.parent.glob("scfgjit-*"))


def test_training_and_em(cluster, run, tmp_path):
    for name, options in (("here", []), ("there", ["--scheduler", cluster.scheduler_address])):
        run("train", *TEXT, *DEV, "--enrich", "-o", tmp_path / name, *options)
    here, there = ((tmp_path / name / "model.scfgjit").read_bytes() for name in ("here", "there"))
    assert here == there


def test_tuning_survives_a_killed_worker(cluster, run, demo, write, tmp_path, monkeypatch):
    def list_all_and_kill_a_worker(*arguments, listed=KBestDecoder.decode_lines):
        for result in listed(*arguments):
            if victims:
                os.kill(victims.pop(), signal.SIGKILL)
            yield result

    monkeypatch.chdir(tmp_path)
    lines = [f"{line} {n}" for n in range(60) for line in DEMO_INPUT]
    source, reference = write("\n".join(lines)), [t.text for t in demo.translate_all(lines)]
    bad = write("LanguageModel 0.01\nProb 0.1\nWordPenalty 0\nGlue -0.1\n")
    arguments = "tune", "--weights", bad, "--iterations", 1, "--source", source
    arguments += "--reference", write("\n".join(reference))
    expected = run(*arguments).out
    assert "0.01\n" not in expected
    with distributed.Client(cluster) as client:
        victims = list(client.run(os.getpid).values())[:1]
    monkeypatch.setattr(KBestDecoder, "decode_lines", list_all_and_kill_a_worker)
    assert run(*arguments, "--scheduler", cluster.scheduler_address).out == expected
    assert not victims and not list(tmp_path.glob("scfgjit-*"))


def test_alignment_survives_a_killed_worker(cluster, tmp_path, monkeypatch):
    def killing(batches, unit, total):
        """Stand in for the progress display, and kill a worker after the first batch."""
        with distributed.Client(cluster) as client:
            client.wait_for_workers(2)
            victim = next(iter(client.run(os.getpid).values()))
        yield next(batches)
        os.kill(victim, signal.SIGKILL)
        yield from batches

    monkeypatch.setattr(rounds, "plan", lambda words: ROUNDS)
    monkeypatch.setattr(rounds, "BATCH_WORDS", 2000)
    here = aligned(tmp_path / "here.bin", Workers())
    there = Workers(1, cluster.scheduler_address, killing)
    # The scheduler would call the dead worker for half a minute, for results that it had.
    with pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "2s"}):
        assert aligned(tmp_path / "there.bin", there) == here


def test_counting_survives_a_killed_worker(cluster, tmp_path, monkeypatch):
    with distributed.Client(cluster) as client:
        victims = [next(iter(client.run(os.getpid).values()))]

    def kill_after_one(items, unit, total):
        """Stand in for the progress display, and kill a worker once a result has come."""
        for item in items:
            if victims:
                os.kill(victims.pop(), signal.SIGKILL)
            yield item

    cut_small(monkeypatch, 12)
    small_plan(Workers(), tmp_path).run(tmp_path / "here", 1)
    remote = Workers(1, cluster.scheduler_address, kill_after_one)
    small_plan(remote, tmp_path).run(tmp_path / "there", 1)
    assert not victims and files_in(tmp_path / "here") == files_in(tmp_path / "there")


def test_a_sweep(cluster, run, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = write("\n".join(DEMO_INPUT))
    rows = []
    for name, options in (("a.json", []), ("b.json", ["--scheduler", cluster.scheduler_address])):
        files = "--source", text, "--reference", text, "-o", name
        run("sweep", *files, "--max-scope", "2,3", *options)
        measured = json.loads((tmp_path / name).read_text())
        rows.append([(row["beam"], row["score"], row["bleu"], row["pops"]) for row in measured])
    assert len(rows[0]) == 12 and rows[0] == rows[1]


def test_dask_is_not_imported_without_the_flag():
    done = command("decode", stdin="hund\n", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert done.stdout == "dog\n" and "llvmlite" in done.stderr and "dask" not in done.stderr
