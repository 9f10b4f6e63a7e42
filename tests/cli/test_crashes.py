"""A command that is killed while it writes, or whose disk fills, leaves earlier results whole."""

import os
import subprocess
import sys

import pytest

from scfgjit.decoding.loading import demo_folder
from tests.cli.test_training import TEXT
from tests.helpers import ROOT

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")

INPUT = demo_folder() / "input"
# Each command's arguments, with {} for its folder, and flags that change what it writes.
COMMANDS = {
    "compile": (["compile", "-o", "{}/model"], ["--max-scope", 2]),
    "train": (["train", *TEXT, "-o", "{}"], ["--order", 2]),
    "sweep": (
        ["sweep", "--source", INPUT, "--reference", INPUT, "-o", "{}/a.csv"],
        ["--max-span", 3],
    ),
}
# Code that runs before the command, and makes its writing fail.
MISHAPS = {
    "kill": "os.fsync = lambda _: os.kill(os.getpid(), 9)",
    "full disk": "resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300))",
}


@pytest.mark.parametrize("mishap", MISHAPS)
@pytest.mark.parametrize("name", COMMANDS)
def test_earlier_results_stay(run, tmp_path, name, mishap):
    arguments, change = ([str(word).format(tmp_path) for word in part] for part in COMMANDS[name])
    run(*arguments)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    script = f"import os, resource\nfrom scfgjit.cli.main import main\n{MISHAPS[mishap]}\nmain()"
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments, *change, "--quiet"],
        cwd=ROOT,
        capture_output=True,
    )
    status, message_count = (-9, 0) if mishap == "kill" else (1, 1)
    assert (done.returncode, len(done.stderr.splitlines())) == (status, message_count)
    assert before
    for path, content in before.items():
        if path.suffix == ".journal":  # A sweep appends to its journal.
            assert path.read_bytes().startswith(content)
        else:
            assert path.read_bytes() == content
    run(*arguments, *change)
