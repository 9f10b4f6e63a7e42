"""Run a decoder as a child process, and measure its time and memory from outside.

scfgjit and the other decoders are all measured in this one way, so none has to report on itself.
Linux only: the CPU time and peak memory of a running child come from the operating system.
"""

from __future__ import annotations

import contextlib
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, NamedTuple

THIS_CHECKOUT = Path(__file__).resolve().parents[1]


class DecodingRun(NamedTuple):
    """The measurements of one decoder process, with loading and decoding timed apart."""

    decode_seconds: float  # CPU time from the answer to the warm-up line until the last answer
    load_seconds: float  # CPU time until the answer to the warm-up line
    wall_seconds: float  # of the whole process
    peak_mb: float
    lines: list[str]  # the decoder's output, a line for each sentence


class WholeRun(NamedTuple):
    """The measurements of one decoder process from start to exit."""

    wall_seconds: float
    cpu_seconds: float
    peak_mb: float
    lines: list[str]  # the decoder's output, a line for each sentence


def read_sentences(path: Path) -> list[str]:
    """Return the lines of a UTF-8 file that are not blank."""
    return [line for line in path.read_text("utf-8").split("\n") if line.strip()]


def scfgjit_command(*arguments: object, checkout: Path = THIS_CHECKOUT) -> list[str]:
    """Return the command line that runs the scfgjit of a checkout, from any directory."""
    python = ["env", f"PYTHONPATH={checkout}", sys.executable, "-P"]
    return [*python, "-m", "scfgjit", *map(str, arguments)]


def run_scfgjit(*arguments: object, stdin: Path | None = None) -> subprocess.CompletedProcess[str]:
    """Run a scfgjit command and capture its output. If it fails, exit with its message."""
    command = scfgjit_command(*arguments)
    text = stdin.read_text("utf-8") if stdin else ""
    completed = subprocess.run(command, input=text, capture_output=True, encoding="utf-8")
    if completed.returncode:
        raise SystemExit(completed.stderr)
    return completed


def _cpu_seconds(pid: int) -> float:
    """Return the CPU time that a child has used, once it is waiting for input again."""
    time.sleep(0.002)  # The clock of a running process lags by up to a tick, until it waits.
    clock_id = ~pid << 3 | 2  # what clock_getcpuclockid(3) returns, which Python lacks
    return time.clock_gettime(clock_id)


def _peak_mb(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


@contextlib.contextmanager
def co_process(
    command: list[str], folder: Path, messages: IO[str] | None = None
) -> Iterator[tuple[int, Callable[[list[str]], list[str]]]]:
    """Start a decoder in `folder` that answers each line of input with one line of output.

    Yield its process id, and a function that sends it some lines and returns its answers. Its
    standard error goes to the file `messages`, if that is given.
    """
    with subprocess.Popen(
        command,
        cwd=folder,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=messages or subprocess.DEVNULL,
        encoding="utf-8",
    ) as process:
        assert process.stdin and process.stdout
        to_decoder, from_decoder = process.stdin, process.stdout

        def translate(lines: list[str]) -> list[str]:
            def send() -> None:
                # If the decoder has died, its missing answers raise the error below.
                with contextlib.suppress(BrokenPipeError):
                    to_decoder.write("".join(f"{line}\n" for line in lines))
                    to_decoder.flush()

            # Another thread writes, or both pipes could fill up and block each other.
            threading.Thread(target=send, daemon=True).start()
            answers = [from_decoder.readline() for _ in lines]
            if not answers[-1]:
                raise RuntimeError(f"{' '.join(command)} ended early, in {folder}")
            return answers

        yield process.pid, translate


def time_decoding(
    command: list[str],
    folder: Path,
    warm_up_line: str,
    sentences: list[str],
    messages: IO[str] | None = None,
) -> DecodingRun:
    """Decode the sentences in a new process. Loading ends when it answers `warm_up_line`."""
    started = time.perf_counter()
    with co_process(command, folder, messages) as (pid, translate):
        translate([warm_up_line])
        load_seconds = _cpu_seconds(pid)
        answers = translate(sentences)
        decode_seconds = _cpu_seconds(pid) - load_seconds
        peak_mb = _peak_mb(pid)
    wall_seconds = time.perf_counter() - started
    return DecodingRun(decode_seconds, load_seconds, wall_seconds, peak_mb, answers)


def time_each_sentence(
    command: list[str], folder: Path, warm_up_line: str, sentences: list[str]
) -> list[float]:
    """Return the CPU seconds of each sentence, sending it only after the previous answer."""
    clock_readings = []
    with co_process(command, folder) as (pid, translate):
        for line in (warm_up_line, *sentences):
            translate([line])
            clock_readings.append(_cpu_seconds(pid))
    return [after - before for before, after in zip(clock_readings, clock_readings[1:])]


def time_whole_process(command: list[str], folder: Path, source: Path) -> WholeRun:
    """Decode the file `source` in a new process, and measure that from start to exit.

    A child's peak memory starts at its parent's size, so the caller must not have loaded a model.
    """
    started = time.perf_counter()
    with (
        source.open("rb") as lines,
        subprocess.Popen(
            command, cwd=folder, stdin=lines, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as process,
    ):
        assert process.stdout
        answers = [line.decode() for line in process.stdout]
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    wall_seconds = time.perf_counter() - started
    if process.returncode or len(answers) != len(read_sentences(source)):
        raise RuntimeError(f"{' '.join(command)} failed after {len(answers)} lines, in {folder}")
    return WholeRun(wall_seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, answers)
