"""Time a newcomer's first commands, in the README's order, from an empty kernel cache.

    python -m bench.first_run [OTHER_CHECKOUT] [--repeats N] [--only-demo]

Most of that time goes into compiling the Numba kernels that each command is the first to need.
Times are wall seconds, the least of the repeats, so run it on a quiet machine.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

THIS_CHECKOUT = Path(__file__).resolve().parent.parent
SENTENCE = "der hund hat einen apfel gegessen .\n"

_CORPUS = THIS_CHECKOUT / "data" / "corpus"
# Each step's name, and its arguments after `python -m`.
STEPS: dict[str, list[object]] = {
    "demo": ["scfgjit.decode"],
    "demo again": ["scfgjit.decode"],
    "--nbest": ["scfgjit.decode", "--nbest", 5],
    "draw": ["scfgjit", "draw", "-o", "derivation.svg"],
    "train": [
        "scfgjit", "train", "-o", "tiny",
        "--source", _CORPUS / "train.de", "--target", _CORPUS / "train.en",
        "--dev-source", _CORPUS / "dev.de", "--dev-target", _CORPUS / "dev.en",
    ],
}  # fmt: skip


def time_steps(checkout: Path, steps: list[str]) -> list[float]:
    """Run the steps with a checkout's code and a new cache. Return the seconds of each."""
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        environment = {"PYTHONPATH": str(checkout), "SCFGJIT_CACHE_DIR": f"{folder}/cache"}
        for step in steps:
            started = time.perf_counter()
            completed = subprocess.run(
                [sys.executable, "-m", *map(str, STEPS[step])],
                input=SENTENCE,
                capture_output=True,
                encoding="utf-8",
                cwd=folder,
                env=os.environ | environment,
            )
            seconds.append(time.perf_counter() - started)
            if completed.returncode:
                raise SystemExit(f"{step} failed in {checkout}: {completed.stderr}")
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("other", nargs="?", type=Path, help="a checkout to compare with")
    parser.add_argument("--repeats", type=int, default=1, help="(default: 1)")
    parser.add_argument("--only-demo", action="store_true", help="time only the first two steps")
    options = parser.parse_args()
    if options.other and not (options.other / "scfgjit").is_dir():
        parser.error(f"{options.other} has no folder scfgjit")
    steps = ["demo", "demo again"] if options.only_demo else list(STEPS)
    checkouts = [THIS_CHECKOUT, options.other.resolve()] if options.other else [THIS_CHECKOUT]
    # The checkouts take turns, so that a drift in the machine's speed hits both.
    runs = [[time_steps(checkout, steps) for checkout in checkouts] for _ in range(options.repeats)]
    print(f"{'':12}{'here':>8}" + (f"{'other':>8}{'ratio':>8}" if options.other else ""))
    for row, step in enumerate(steps):
        least = [min(run[column][row] for run in runs) for column in range(len(checkouts))]
        cells = [*least, least[0] / least[1]] if options.other else least
        print(f"{step:12}" + "".join(f"{cell:8.2f}" for cell in cells))


if __name__ == "__main__":
    main()
