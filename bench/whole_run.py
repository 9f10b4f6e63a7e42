"""Measure the time, memory and disk of `scfgjit train`, and the test score of its model.

    python -m bench.whole_run --corpus FOLDER --language fr -o MODEL [flags of train]

Training runs from tokenised text to a tuned model. With `--language fr`, FOLDER has train.fr,
dev.fr and test.fr, and the same for en. Memory and disk are sampled twice a second. Linux only.
"""

from __future__ import annotations

import argparse
import contextlib
import os
import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from bench.processes import THIS_CHECKOUT, run_scfgjit, scfgjit_command
from scfgjit.model.storage import open_model


def _resident_bytes(pid: int) -> int:
    """Return the resident memory of a process and all its descendants, or 0 if it has ended."""
    try:
        pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
        child_lists = [path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/children")]
    except OSError:
        return 0
    children = " ".join(child_lists).split()
    return pages * resource.getpagesize() + sum(_resident_bytes(int(child)) for child in children)


def stored_bytes(folder: Path) -> int:
    """Return the size of all files under a folder, some of which may vanish meanwhile."""
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with contextlib.suppress(FileNotFoundError):
                total += Path(parent, name).stat().st_size
    return total


class TrainingCost(NamedTuple):
    seconds: float  # wall time
    cpu_seconds: float
    peak_memory_bytes: int
    peak_disk_bytes: int


def _cpu_seconds_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure_training(
    arguments: list[object], output: Path, checkout: Path = THIS_CHECKOUT
) -> TrainingCost:
    """Run `scfgjit train -o OUTPUT` with these arguments, and return what it cost."""
    started, cpu_seconds_before = time.perf_counter(), _cpu_seconds_of_children()
    memory = disk = 0
    command = scfgjit_command("train", "-o", output, *arguments, checkout=checkout)
    with subprocess.Popen(command, stdout=sys.stderr) as process:
        while process.poll() is None:
            memory = max(memory, _resident_bytes(process.pid))
            disk = max(disk, stored_bytes(output))
            time.sleep(0.5)
    if process.returncode:
        raise SystemExit(process.returncode)
    cpu_seconds = _cpu_seconds_of_children() - cpu_seconds_before
    return TrainingCost(time.perf_counter() - started, cpu_seconds, memory, disk)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--corpus", type=Path, required=True, metavar="FOLDER")
    parser.add_argument("--language", required=True, help="the code of the source language")
    parser.add_argument("-o", "--output", type=Path, required=True, help="the model's folder")
    options, train_flags = parser.parse_known_args()
    corpus, language, output = options.corpus, options.language, options.output
    corpus_flags = [
        *("--source", corpus / f"train.{language}", "--target", corpus / "train.en"),
        *("--dev-source", corpus / f"dev.{language}", "--dev-target", corpus / "dev.en"),
    ]
    seconds, cpu_seconds, memory, disk = measure_training([*corpus_flags, *train_flags], output)
    print(f"{seconds:.0f} s, {cpu_seconds:.0f} s of CPU")
    print(f"peak memory {memory / 1e6:,.0f} MB, peak disk {disk / 1e6:,.0f} MB", flush=True)
    model_file = output / "model.scfgjit"
    rule_count = len(open_model(model_file).grammar.rules)
    print(f"{rule_count:,} rules, {model_file.stat().st_size / 1e6:,.0f} MB")
    decoded = run_scfgjit("decode", "--threads", 0, output, stdin=corpus / f"test.{language}")
    (output / "test.out").write_text(decoded.stdout, "utf-8")
    scored = run_scfgjit("score", "--tokenize", "none", output / "test.out", corpus / "test.en")
    print(scored.stdout)


if __name__ == "__main__":
    main()
