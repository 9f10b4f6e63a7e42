"""The worked examples of the docs print what their pages say.

A `console` block holds `$ commands` with their output, and a `pycon` block is a doctest. In both,
`...` stands for what varies, such as a time. The blocks of a page run in order, in one folder.
"""

import doctest
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from scfgjit.cli import main

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```(console|pycon)\n(.*?)^```$", re.M | re.S)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.M)


def shell(command, text=""):
    done = subprocess.run(["sh", "-c", command], input=text, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return done.stdout


def check_command(command, shown, capsys):
    """Our own commands run in this process, and the shell gets whatever follows them."""
    if command.startswith("scfgjit "):
        own, rest = re.fullmatch(r"scfgjit ([^|>]*)(.*)", command).groups()
        assert main.run(shlex.split(own)) == 0, command
        printed, messages = capsys.readouterr()
        printed = shell(f"cat {rest}", printed)
    else:
        printed, messages = shell(command), ""
    expected = ""
    for line in shown.splitlines(keepends=True):
        if line.startswith("scfgjit: "):  # standard error, of which a page may show only part
            assert line in messages, command
        else:
            expected += line
    if not doctest.OutputChecker().check_output(expected, printed, doctest.ELLIPSIS):
        assert printed == expected, command


def check_python(block, names):
    examples = doctest.DocTestParser().get_doctest(block, names, "page", None, 0)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    outcome = runner.run(examples, out=report.append, clear_globs=False)
    assert outcome.attempted and not outcome.failed, "".join(report)
    names.update(examples.globs)


@pytest.mark.skipif(not shutil.which("sh"), reason="the examples need a POSIX shell")
@pytest.mark.parametrize(
    "page", ["tutorial.md", "enrichment.md", "experiments.md", "text.md", "lattices.md"]
)
def test_a_page_shows_real_output(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    blocks = BLOCK.findall((ROOT / "docs" / page).read_text(encoding="utf-8"))
    assert blocks
    names = {}
    for kind, block in blocks:
        if kind == "pycon":
            check_python(block, names)
            continue
        assert block.startswith("$ ")
        for command, shown in COMMAND.findall(block):
            check_command(command.replace("\\\n", ""), shown, capsys)
