"""What a translation's details cost beside its search, each as a ratio within one run.

python -m bench.details MODEL --source F

MODEL should be a compiled file, so that the peak of memory is not that of loading.
"""

from __future__ import annotations

import argparse
import collections
import sys
import time
from pathlib import Path

import scfgjit
from bench.race import runners
from scfgjit.search.effort import DEFAULT_BEAM


def _command(model: Path, beam: int, lines: list[str], repeats: int) -> str:
    """The runs take turns; the least time of each kind is the one least disturbed."""
    plain = [sys.executable, "-m", "scfgjit.decode", str(model), "--beam", str(beam)]
    commands = plain, [*plain, "--json"]
    runners.run(commands[1], Path.cwd(), lines[0], lines[:1])  # compiling has a peak of its own
    turns = [
        [runners.run(command, Path.cwd(), lines[0], lines) for command in commands]
        for _ in range(repeats)
    ]
    seconds = [min(run.decode_seconds for run in runs) for runs in zip(*turns)]
    peaks = [min(run.peak_mb for run in runs) for runs in zip(*turns)]
    return (
        f"{1000 * seconds[0] / len(lines):.2f} ms | {seconds[1] / seconds[0] - 1:+.0%} | "
        f"{peaks[1] - peaks[0]:+.1f} MB"
    )


def _program(model: Path, beam: int, lines: list[str]) -> str:
    decoder, seconds = scfgjit.load(model, beam=beam), collections.defaultdict[str, float](float)
    decoder.translate(lines[0]).derivation.to_dict()
    for line in lines:
        started = time.thread_time()
        translation = decoder.translate(line)
        translated = time.thread_time()
        _ = translation.features, translation.derivation, translation.alignment
        seconds["details"] += time.thread_time() - translated
        seconds["text"] += translated - started
    return f"{seconds['details'] / seconds['text']:+.0%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("--source", type=Path, required=True)
    parser.add_argument("--beams", type=int, nargs="+", default=[100, DEFAULT_BEAM])
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    lines = options.source.read_text("utf-8").splitlines()
    print("| Beam | CPU per line | `--json`, time | `--json`, peak | All of a `Translation` |")
    print("|---|---|---|---|---|")
    for beam in options.beams:
        command = _command(options.model, beam, lines, options.repeats)
        print(f"| {beam} | {command} | {_program(options.model, beam, lines)} |", flush=True)


if __name__ == "__main__":
    main()
