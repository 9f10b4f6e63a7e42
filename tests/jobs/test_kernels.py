"""The lists of entries to compile ahead are those that the commands call."""

import importlib

import pytest

from scfgjit.cli.main import run
from scfgjit.core.compiler import dispatch
from scfgjit.core.compiler.forecast import FORECAST
from scfgjit.jobs import kernels
from tests.helpers import ROOT

CORPUS = ROOT / "data" / "corpus"
TRAIN = ["train", "--source", CORPUS / "train.de", "--target", CORPUS / "train.en", "-o", "tiny"]
DEV = ["--dev-source", CORPUS / "dev.de", "--dev-target", CORPUS / "dev.en"]
PARSERS = {
    "scfgjit.formats.rules.parser.parse_hiero_rules",
    "scfgjit.formats.lm.arpa._parse_entries",
}


@pytest.mark.parametrize(
    "arguments",
    [
        ["decode", "-i", "input"],
        ["decode", "-i", "input", "--nbest", "3"],
        ["decode", "-i", "input", "--json"],
        ["draw", "-i", "input", "-o", "picture.svg"],
        ["draw", "-i", "input", "-o", "report.html"],
        [*TRAIN, *DEV, "--seed", "1"],
    ],
    ids=["decode", "nbest", "json", "picture", "report", "train"],
)
def test_a_command_expects_the_entries_that_it_calls(arguments, monkeypatch, tmp_path):
    expected = set()
    monkeypatch.chdir(tmp_path)
    (tmp_path / "input").write_text("der hund hat einen apfel\n")
    monkeypatch.setattr(dispatch, "LOADED", {})
    monkeypatch.setattr(FORECAST, "expect", expected.update)
    assert run([*map(str, arguments), "--quiet"]) == 0
    called = {f"{own.__module__}.{own.__name__}" for own in dispatch.LOADED}
    assert called - PARSERS == expected, "update the lists in scfgjit/jobs/kernels.py"


def test_every_name_is_an_entry():
    for names in (own for own in vars(kernels).values() if isinstance(own, list)):
        for module, _, name in (own.rpartition(".") for own in names):
            assert getattr(importlib.import_module(f"scfgjit.{module}"), name).__wrapped__


@pytest.mark.parametrize(
    ("cores", "megabytes", "helpers"), [(1, 8000, 0), (2, 8000, 1), (64, 8000, 3), (8, 256, 0)]
)
def test_helpers_fit_the_machine(cores, megabytes, helpers, monkeypatch):
    monkeypatch.setattr(FORECAST, "helpers", None)
    monkeypatch.setattr(kernels, "thread_count", lambda _: cores)
    monkeypatch.setattr(kernels, "default_memory", lambda: megabytes)
    kernels.allow_helpers()
    assert FORECAST.helpers == helpers
