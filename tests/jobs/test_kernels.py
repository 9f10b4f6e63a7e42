"""The entries to compile ahead are those that the commands call, and they are compiled once."""

import importlib
import subprocess
import sys

import pytest

from scfgjit.cli.main import run
from scfgjit.core.compiler import dispatch
from scfgjit.core.compiler.cache import entry_name
from scfgjit.core.compiler.forecast import FORECAST
from scfgjit.jobs import kernels
from tests.helpers import ROOT, command

CORPUS = ROOT / "data" / "corpus"
TRAIN = ["train", "--source", CORPUS / "train.de", "--target", CORPUS / "train.en"]
DEV = ["--dev-source", CORPUS / "dev.de", "--dev-target", CORPUS / "dev.en"]
PARSERS = {
    "scfgjit.formats.rules.parser.parse_hiero_rules",
    "scfgjit.formats.rules.conversion.convert_rules",
    "scfgjit.formats.lm.arpa._parse_entries",
}
SENTENCE = "der hund hat einen apfel\n"


@pytest.mark.parametrize(
    "arguments",
    [
        ["decode", "-i", "input"],
        ["decode", "-i", "input", "--nbest", "3"],
        ["decode", "-i", "input", "--json"],
        ["draw", "-i", "input", "-o", "picture.svg"],
        ["draw", "-i", "input", "-o", "report.html"],
        [*TRAIN, *DEV, "-o", "tiny", "--seed", "1"],
    ],
    ids=["decode", "nbest", "json", "picture", "report", "train"],
)
def test_a_command_expects_the_entries_that_it_calls(arguments, monkeypatch, tmp_path):
    expected = set()
    monkeypatch.chdir(tmp_path)
    (tmp_path / "input").write_text(SENTENCE)
    monkeypatch.setattr(dispatch, "LOADED", {})
    monkeypatch.setattr(FORECAST, "expect", expected.update)
    assert run([*map(str, arguments), "--quiet"]) == 0
    called = set(map(entry_name, dispatch.LOADED))
    assert called - PARSERS == expected, "update the lists in scfgjit/jobs/kernels.py"


def test_every_name_is_an_entry():
    lists = [value for value in vars(kernels).values() if isinstance(value, list)]
    assert kernels.SEARCHING in lists
    for names in lists:
        for name in names:
            module, _, function = f"scfgjit.{name}".rpartition(".")
            entry = getattr(importlib.import_module(module), function)
            assert entry_name(entry.__wrapped__) == f"scfgjit.{name}"


def messages_of_serve():
    """Start the server, and return what it writes to stderr until it is ready."""
    pytest.importorskip("fastapi")
    arguments = [sys.executable, "-m", "scfgjit", "serve", "--port", "0", "--threads", "1"]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, encoding="utf-8", cwd=ROOT) as server:
        try:
            messages = ""
            while "http://" not in messages:
                line = server.stderr.readline()
                assert line, messages
                messages += line
            return messages
        finally:
            server.kill()


@pytest.mark.parametrize("name", ["decode", "json", "translate", "train", "serve"])
def test_a_second_start_compiles_nothing(name, write, tmp_path):
    def compiles(output):
        if name == "serve":
            return dispatch.NOTICE in messages_of_serve()
        arguments = {
            "decode": ["decode"],
            "json": ["decode", "--json", "--nbest", "3"],
            "translate": ["translate", ROOT / "tests/stored/version-2.scfgjit", write(SENTENCE)],
            "train": [*TRAIN, *DEV, "-o", output],
        }
        finished = command(*arguments[name], stdin=SENTENCE)
        assert finished.returncode == 0, finished.stderr
        return dispatch.NOTICE in finished.stderr

    # Earlier tests have usually filled the cache, and then one start is enough.
    if compiles(tmp_path / "first"):
        assert not compiles(tmp_path / "second")


@pytest.mark.parametrize(
    ("cores", "megabytes", "helpers"), [(1, 8000, 0), (2, 8000, 1), (64, 8000, 3), (8, 256, 0)]
)
def test_helpers_fit_the_machine(cores, megabytes, helpers, monkeypatch):
    monkeypatch.setattr(FORECAST, "helpers", None)
    monkeypatch.setattr(kernels, "thread_count", lambda _: cores)
    monkeypatch.setattr(kernels, "default_memory", lambda: megabytes)
    kernels.allow_helpers()
    assert FORECAST.helpers == helpers
