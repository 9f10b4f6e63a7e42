"""What `train` costs from tokenised text to a tuned model, and what that model is worth.

    python -m bench.whole_run --corpus FOLDER --language fr -o MODEL [flags of train]

The folder has train, dev and test files for that language and `en`. Memory and disk are sampled
twice a second. Linux only.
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

from bench.race.runners import scfgjit
from scfgjit.model.storage import open_model


def _resident_bytes(pid: int) -> int:
    """Of a process and all that it started."""
    try:
        pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
        lists = [task.read_text() for task in Path(f"/proc/{pid}/task").glob("*/children")]
    except OSError:
        return 0
    children = " ".join(lists).split()
    return pages * resource.getpagesize() + sum(_resident_bytes(int(child)) for child in children)


def _stored_bytes(folder: Path) -> int:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with contextlib.suppress(FileNotFoundError):
                total += Path(parent, name).stat().st_size
    return total


class Cost(NamedTuple):
    seconds: float
    memory: int  # the peak in bytes, and so is the next
    disk: int


def watched_training(arguments: list[object], output: Path) -> Cost:
    started, memory, disk = time.perf_counter(), 0, 0
    command = [sys.executable, "-m", "scfgjit", "train", "-o", output, *arguments]
    with subprocess.Popen(list(map(str, command)), stdout=sys.stderr) as process:
        while process.poll() is None:
            memory = max(memory, _resident_bytes(process.pid))
            disk = max(disk, _stored_bytes(output))
            time.sleep(0.5)
    if process.returncode:
        raise SystemExit(process.returncode)
    return Cost(time.perf_counter() - started, memory, disk)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--corpus", type=Path, required=True)
    parser.add_argument("--language", required=True)
    parser.add_argument("-o", "--output", type=Path, required=True)
    options, flags = parser.parse_known_args()
    corpus, language, output = options.corpus, options.language, options.output
    texts = [
        *("--source", corpus / f"train.{language}", "--target", corpus / "train.en"),
        *("--dev-source", corpus / f"dev.{language}", "--dev-target", corpus / "dev.en"),
    ]
    seconds, memory, disk = watched_training([*texts, *flags], output)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(f"{seconds:.0f} s, {used.ru_utime + used.ru_stime:.0f} s of CPU")
    print(f"peak memory {memory / 1e6:,.0f} MB, peak disk {disk / 1e6:,.0f} MB", flush=True)
    stored = output / "model.scfgjit"
    print(f"{len(open_model(stored).grammar.rules):,} rules, {stored.stat().st_size / 1e6:,.0f} MB")
    decoded = scfgjit("decode", "--threads", 0, output, stdin=corpus / f"test.{language}")
    (output / "test.out").write_text(decoded.stdout, "utf-8")
    print(scfgjit("score", "--tokenize", "none", output / "test.out", corpus / "test.en").stdout)


if __name__ == "__main__":
    main()
