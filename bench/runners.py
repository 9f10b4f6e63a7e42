"""Runs one decoder as a co-process and measures it from outside, the same way for each.

Linux only: the CPU time and peak memory of a running child come from the kernel's own books.
"""

from __future__ import annotations

import subprocess
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple


class Run(NamedTuple):
    decode_seconds: float  # CPU, from after the first answer to the last
    load_seconds: float  # CPU, up to the first answer
    wall_seconds: float  # the whole process
    peak_mb: float
    lines: list[str]


@dataclass(frozen=True)
class Contestant:
    name: str
    folder: Path
    command: Callable[[int], list[str]]  # for a beam or pop limit
    score: Callable[[str], float]  # of one of its lines
    scoring_flags: tuple[str, ...] = ()  # if given, scores come from a second, untimed run


def scfgjit(*arguments: object, stdin: Path | None = None) -> subprocess.CompletedProcess[str]:
    """Run one of our commands to its end."""
    command = [sys.executable, "-m", "scfgjit", *map(str, arguments)]
    text = stdin.read_text("utf-8") if stdin else ""
    done = subprocess.run(command, input=text, capture_output=True, encoding="utf-8")
    if done.returncode:
        raise SystemExit(done.stderr)
    return done


def _cpu_seconds(pid: int) -> float:
    return time.clock_gettime(~pid << 3 | 2)  # what clock_getcpuclockid returns


def _peak_mb(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


def run(command: list[str], folder: Path, first_line: str, sentences: list[str]) -> Run:
    """The answer to `first_line` shows that loading is over."""
    started = time.perf_counter()
    with subprocess.Popen(
        command,
        cwd=folder,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        encoding="utf-8",
    ) as process:
        assert process.stdin and process.stdout
        source, sink = process.stdout, process.stdin

        def ask(lines: list[str]) -> list[str]:
            def send() -> None:
                sink.write("".join(f"{line}\n" for line in lines))
                sink.flush()

            threading.Thread(target=send, daemon=True).start()
            answers = [source.readline() for _ in lines]
            if not answers[-1]:
                raise RuntimeError(f"{' '.join(command)} ended early, in {folder}")
            return answers

        ask([first_line])
        loaded = _cpu_seconds(process.pid)
        answers = ask(sentences)
        decoded, peak = _cpu_seconds(process.pid), _peak_mb(process.pid)
    return Run(decoded - loaded, loaded, time.perf_counter() - started, peak, answers)


def _last_field(line: str) -> float:
    return float(line.rsplit("|||", 1)[1])


def ours(model: Path) -> Contestant:
    command = [sys.executable, "-m", "scfgjit.decode", str(model), "--beam"]
    return Contestant(
        "scfgjit", Path.cwd(), lambda n: [*command, str(n)], _last_field, ("--nbest", "1")
    )


def moses(
    name: str, executable: Path, folder: Path, algorithm: int, config: str = "moses.ini"
) -> Contestant:
    command = [
        str(executable), "-f", config, "-search-algorithm", str(algorithm), "-threads", "1",
        "-v", "0", "-output-hypo-score", "-cube-pruning-pop-limit",
    ]  # fmt: skip
    return Contestant(
        name, folder, lambda n: [*command, str(n)], lambda line: float(line.split()[0])
    )


def cdec(executable: Path, folder: Path) -> Contestant:
    command = [str(executable), "-c", "cdec.ini", "--quiet", "-k", "1", "--cubepruning_pop_limit"]
    return Contestant("cdec", folder, lambda n: [*command, str(n)], _last_field)
