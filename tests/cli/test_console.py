"""Output is UTF-8 with line feeds, whatever Python made of the standard streams."""

import io
import os
import sys

import pytest

from scfgjit.cli import main
from tests.helpers import DEMO_INPUT

TEXT = "\n".join(DEMO_INPUT)


@pytest.fixture
def on_windows(monkeypatch):
    """Runs a command with streams like those that Windows gives a pipe, and returns both texts."""

    def run(*arguments):
        streams = [io.TextIOWrapper(io.BytesIO(), "cp1252", newline="\r\n") for _ in range(2)]
        monkeypatch.setattr(sys, "stdout", streams[0])
        monkeypatch.setattr(sys, "stderr", streams[1])
        try:
            main.run([*map(str, arguments)])
        except SystemExit as refused:
            assert refused.code == 2
        texts = [stream.detach().getvalue().decode() for stream in streams]
        assert "\r" not in "".join(texts)
        return texts

    return run


def test_results_errors_and_usage(on_windows, write):
    text, grammar = write(TEXT, "перевод"), write("[X] ||| a ||| b ||| Größe=1\n")
    assert on_windows("score", text, write(TEXT))[0].endswith("перевод\n")
    assert "Größe=1" in on_windows("decode", "--grammar", grammar, "-show-weights")[0]
    assert "нет: no such file" in on_windows("score", text, "нет")[1]
    assert "'много' is not" in on_windows("score", text, text, "--samples", "много")[1]


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere, every name is Unicode")
def test_a_name_that_is_not_utf8_is_spelled_out(on_windows, write, tmp_path):
    text, model = write(TEXT, os.fsdecode(b"caf\xe9")), tmp_path / os.fsdecode(b"\xff\xe6\xa8\xa1")
    assert on_windows("score", text, write(TEXT))[0].endswith("caf\\xe9\n")
    assert "\\xff模" in on_windows("compile", "-o", model)[1]
    files = ["--source", text, "--reference", text, "-o", tmp_path / "s.csv"]
    assert "\\xff模" in on_windows("sweep", model, "--beam", 1, *files)[0]
    assert "\\xff模" in (tmp_path / "s.csv").read_text("utf-8")


def test_a_closed_stream_is_no_error(monkeypatch, write):
    monkeypatch.setattr(sys, "stdout", None)
    assert main.run(["score", str(write(TEXT)), str(write(TEXT))]) == 0
    sys.stdout.close()
