"""Without a terminal, long loops print a line now and then."""

import logging
import os
import queue
import re
import threading
from logging.handlers import QueueHandler

import pytest

from scfgjit.cli import progress
from scfgjit.cli.progress import Loop, Progress
from tests.helpers import DEMO_INPUT


@pytest.mark.parametrize(
    ("loop", "now", "line"),
    [
        (Loop("pairs", 4000, 0, 1000), 30, "1,000 of 4,000 pairs (25%) in 00:30, about 01:30 left"),
        (Loop("shards", 10, 0, 1), 900, "1 of 10 shards (10%) in 15:00, about 2:15:00 left"),
        (Loop("shards", 4, 0, 4), 600, "4 of 4 shards (100%) in 10:00"),
        (Loop("shards", 4, 0, 5), 600, "5 shards in 10:00"),
        (Loop("rounds", 3, 5), 35, "0 of 3 rounds (0%) in 00:30"),
        (Loop("rounds", 0, 5), 5, "0 rounds in 00:00"),
        (Loop("lines", None, 0, 7), 120, "7 lines in 02:00"),
    ],
)
def test_a_report(loop, now, line):
    assert loop.report(now) == line


def test_a_line_comes_while_one_item_takes_long(monkeypatch, caplog, capsys):
    monkeypatch.setattr(progress, "INTERVAL", 0.01)
    caplog.set_level(logging.INFO, "scfgjit")
    shown = Progress(quiet=False)
    records = queue.Queue()
    threads_before = set(threading.enumerate())
    monkeypatch.setattr(logging.getLogger("scfgjit"), "handlers", [QueueHandler(records)])
    for _ in shown("a", "rounds", 1):
        for item in shown("abcd", "lines", 4):
            while item == "c" and "2 of 4" not in (line := records.get(timeout=60).getMessage()):
                pass
    assert re.fullmatch(r"0 of 1 rounds \(0%\) in \S+; 2 of 4 lines \(50%\) in .*, about .*", line)
    for thread in set(threading.enumerate()) - threads_before:
        thread.join(60)
        assert not thread.is_alive()


def test_who_gets_no_lines(run, write, monkeypatch):
    def report(*_):
        reported.set()
        return "a report"

    reported = threading.Event()
    patience = 0  # seconds that each line of output waits for a report
    monkeypatch.setattr(Loop, "report", report)
    monkeypatch.setattr("scfgjit.cli.decode.line_writer", lambda: lambda _: reported.wait(patience))
    source = write("\n".join(DEMO_INPUT * 20))
    run("decode", "-i", source)
    monkeypatch.setattr(progress, "INTERVAL", 0.001)
    run("decode", "-i", source, "--quiet")
    with monkeypatch.context() as patch:  # a co-process reads a pipe
        patch.setattr("scfgjit.formats.io.files.read_input", lambda _: iter(DEMO_INPUT * 20))
        patch.setattr("os.path.isfile", lambda path, real=os.path.isfile: path != 0 and real(path))
        run("decode")
    assert not reported.is_set()
    patience = 60
    assert "scfgjit: a report\n" in run("decode", "-i", source).err
