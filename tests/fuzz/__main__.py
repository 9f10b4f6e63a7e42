"""Fuzzes one parser, and exits with 1 if any mutant fails.

python -m tests.fuzz rules --seconds 600 --seed 1
"""

from __future__ import annotations

import argparse
import faulthandler
import itertools
import logging
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from tests.fuzz.harness import Harness
from tests.fuzz.targets import TARGETS


def _rounds(seconds: float) -> Iterator[int]:
    """Yield round numbers until the time is up.

    The clock starts at the first round, when the sound samples have compiled the kernels.
    """
    end = time.monotonic() + seconds
    yield from itertools.takewhile(lambda _: time.monotonic() < end, itertools.count())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("-o", type=Path, metavar="DIR", help="for the failing inputs")
    parser.add_argument("--replay", type=Path, metavar="F", help="try one saved input again")
    options = parser.parse_args()
    faulthandler.enable()
    logging.getLogger("scfgjit").setLevel(logging.ERROR)
    harness = Harness(TARGETS[options.target], options.o or Path(tempfile.mkdtemp(prefix="fuzz-")))
    if options.replay:
        name = options.replay.name.lstrip("0123456789-")
        print(outcome := harness.outcome(name, options.replay.read_bytes()))
        sys.exit(outcome not in ("read", "refused"))
    print(f"a crash or a hang leaves its input in {harness.folder / 'samples'}", flush=True)
    status = 0
    for failure in harness.failures(options.seed, _rounds(options.seconds)):
        print(failure, flush=True)
        status = 1
    print(*(f"{count:8,} {kind}" for kind, count in harness.outcomes.most_common()), sep="\n")
    sys.exit(status)


if __name__ == "__main__":
    main()
