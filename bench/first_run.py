"""What a newcomer waits for: the README's commands in order, from an empty kernel cache.

    python -m bench.first_run [OTHER_CHECKOUT] [--repeats N] [--only-demo]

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

HERE = Path(__file__).resolve().parent.parent
SENTENCE = "der hund hat einen apfel gegessen .\n"

_CORPUS = HERE / "data" / "corpus"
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


def first_run(checkout: Path, steps: list[str]) -> list[float]:
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        settings = {"PYTHONPATH": str(checkout), "SCFGJIT_CACHE_DIR": f"{folder}/cache"}
        for step in steps:
            started = time.perf_counter()
            done = subprocess.run(
                [sys.executable, "-m", *map(str, STEPS[step])],
                input=SENTENCE,
                capture_output=True,
                encoding="utf-8",
                cwd=folder,
                env=os.environ | settings,
            )
            seconds.append(time.perf_counter() - started)
            if done.returncode:
                raise SystemExit(f"{step} failed in {checkout}: {done.stderr}")
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", nargs="?", type=Path, help="a checkout to compare with")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--only-demo", action="store_true")
    options = parser.parse_args()
    if options.other and not (options.other / "scfgjit").is_dir():
        parser.error(f"{options.other} has no folder scfgjit")
    steps = list(STEPS)[: 2 if options.only_demo else None]
    checkouts = [HERE, options.other.resolve()] if options.other else [HERE]
    runs = [[first_run(own, steps) for own in checkouts] for _ in range(options.repeats)]
    print(f"{'':12}{'here':>8}" + (f"{'other':>8}{'ratio':>8}" if options.other else ""))
    for row, step in enumerate(steps):
        least = [min(run[column][row] for run in runs) for column in range(len(checkouts))]
        cells = least + [least[0] / other for other in least[1:]]
        print(f"{step:12}" + "".join(f"{cell:8.2f}" for cell in cells))


if __name__ == "__main__":
    main()
