"""Runs one decoder as a co-process and measures it from outside, the same way for each.

Linux only: the CPU time and peak memory of a running child come from the kernel's own books.
"""

from __future__ import annotations

import contextlib
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from scfgjit.formats.lattices import looks_like_plf, read_lattice

US = "scfgjit"
_MOSES_ESCAPES = {"[": "&#91;", "]": "&#93;", "|": "&#124;"}


class Run(NamedTuple):
    decode_seconds: float  # CPU, from after the first answer to the last
    load_seconds: float  # CPU, up to the first answer
    wall_seconds: float  # the whole process
    peak_mb: float
    lines: list[str]


class WholeRun(NamedTuple):
    wall_seconds: float
    cpu_seconds: float
    peak_mb: float
    lines: list[str]


@dataclass(frozen=True)
class Contestant:
    name: str
    folder: Path
    command: Callable[[int], list[str]]  # for a beam or pop limit
    score: Callable[[str], float]  # of one of its lines
    scoring_flags: tuple[str, ...] = ()  # if given, scores come from a second, untimed run
    widest: int | None = None  # of the settings that it is to run
    escapes: bool = False  # whether its export has Moses' escapes

    def spelled(self, text: str) -> str:
        return text.translate(str.maketrans(_MOSES_ESCAPES)) if self.escapes else text


def read_sentences(path: Path) -> list[str]:
    return [line for line in path.read_text("utf-8").split("\n") if line.strip()]


def scfgjit(*arguments: object, stdin: Path | None = None) -> subprocess.CompletedProcess[str]:
    """Run one of our commands to its end."""
    command = [sys.executable, "-m", "scfgjit", *map(str, arguments)]
    text = stdin.read_text("utf-8") if stdin else ""
    done = subprocess.run(command, input=text, capture_output=True, encoding="utf-8")
    if done.returncode:
        raise SystemExit(done.stderr)
    return done


def _settled_cpu_seconds(pid: int) -> float:
    time.sleep(0.002)  # the clock of a running process lags by up to a tick, until it waits again
    return time.clock_gettime(~pid << 3 | 2)  # what clock_getcpuclockid returns


def _peak_mb(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


@contextlib.contextmanager
def co_process(
    command: list[str], folder: Path
) -> Iterator[tuple[int, Callable[[list[str]], list[str]]]]:
    """Its process number, and a function from lines to its answers."""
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
                with contextlib.suppress(BrokenPipeError):  # the missing answers tell
                    sink.write("".join(f"{line}\n" for line in lines))
                    sink.flush()

            threading.Thread(target=send, daemon=True).start()
            answers = [source.readline() for _ in lines]
            if not answers[-1]:
                raise RuntimeError(f"{' '.join(command)} ended early, in {folder}")
            return answers

        yield process.pid, ask


def run(command: list[str], folder: Path, first_line: str, sentences: list[str]) -> Run:
    """The answer to `first_line` shows that loading is over."""
    started = time.perf_counter()
    with co_process(command, folder) as (pid, ask):
        ask([first_line])
        loaded = _settled_cpu_seconds(pid)
        answers = ask(sentences)
        decoded, peak = _settled_cpu_seconds(pid), _peak_mb(pid)
    return Run(decoded - loaded, loaded, time.perf_counter() - started, peak, answers)


def sentence_seconds(
    command: list[str], folder: Path, first_line: str, sentences: list[str]
) -> list[float]:
    """The CPU time of each sentence, when it is sent only after the answer to the one before."""
    clock = []
    with co_process(command, folder) as (pid, ask):
        for line in (first_line, *sentences):
            ask([line])
            clock.append(_settled_cpu_seconds(pid))
    return [after - before for before, after in zip(clock, clock[1:])]


def run_whole(command: list[str], folder: Path, source: Path) -> WholeRun:
    """A child's peak starts at its parent's size, so the caller should not have loaded a model."""
    started = time.perf_counter()
    with (
        source.open("rb") as lines,
        subprocess.Popen(
            command, cwd=folder, stdin=lines, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as process,
    ):
        assert process.stdout
        answers = [line.decode() for line in process.stdout]
        _, status, used = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    wall = time.perf_counter() - started
    if process.returncode or len(answers) != len(read_sentences(source)):
        raise RuntimeError(f"{' '.join(command)} failed after {len(answers)} lines, in {folder}")
    return WholeRun(wall, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024, answers)


def _last_field(line: str) -> float:
    return float(line.rsplit("|||", 1)[1])


def _fourth_field(line: str) -> float:
    return float(line.split(" ||| ")[3])


def first_line(sentences: list[str]) -> str:
    """One word."""
    return "((('a',0,1),),)" if looks_like_plf(sentences[0]) else sentences[0].split()[0]


def word_count(line: str) -> int:
    return len(read_lattice(line).arcs if looks_like_plf(line) else line.split())


def ours(model: Path, *flags: str) -> Contestant:
    command = [sys.executable, "-m", "scfgjit.decode", str(model), *flags, "--beam"]
    return Contestant(US, Path.cwd(), lambda n: [*command, str(n)], _fourth_field, ("--nbest", "1"))


def joshua(executable: Path, folder: Path, config: str) -> Contestant:
    command = [
        str(executable), "-c", config, "-v", "0", "-threads", "1", "-top-n", "0",
        "-output-format", "%s ||| %c", "-pop-limit",
    ]  # fmt: skip
    return Contestant("Joshua", folder, lambda n: [*command, str(n)], _last_field)


def moses(name: str, executable: Path, folder: Path, algorithm: int, config: str) -> Contestant:
    command = [
        str(executable), "-f", config, "-search-algorithm", str(algorithm), "-threads", "1",
        "-v", "0", "-output-hypo-score", "-cube-pruning-pop-limit",
    ]  # fmt: skip
    return Contestant(
        name,
        folder,
        lambda n: [*command, str(n)],
        lambda line: float(line.split()[0]),
        escapes=True,
    )


def cdec(executable: Path, folder: Path, config: str) -> Contestant:
    command = [str(executable), "-c", config, "--quiet", "-k", "1", "--cubepruning_pop_limit"]
    return Contestant("cdec", folder, lambda n: [*command, str(n)], _last_field)
