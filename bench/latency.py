"""The machine's time for one read that depends on the last, by the size of what is read.

python -m bench.latency [--sizes MB ...]

An LM probe is a chain of such reads, so this is its floor.
"""

from __future__ import annotations

import argparse
import time

import numpy as np

from scfgjit.core.jit import entry
from scfgjit.core.structs import Struct, vector

LINE_BYTES = 64
LINE_SLOTS = LINE_BYTES // 8
STEPS = 5_000_000


class _Cycle(Struct):
    successors = vector(np.int64)


@entry
def _follow(cycle: _Cycle, steps: int) -> int:
    at = 0
    for _ in range(steps):
        at = cycle.successors[at]
    return at


def nanoseconds_a_read(megabytes: int) -> float:
    """One cycle runs through all cache lines in a random order, which no prefetcher can guess."""
    order = np.random.default_rng(0).permutation(megabytes * 1_000_000 // LINE_BYTES)
    successors = np.zeros(len(order) * LINE_SLOTS, np.int64)
    successors[order * LINE_SLOTS] = np.roll(order, 1) * LINE_SLOTS
    cycle = _Cycle(successors=successors)
    _follow(cycle, STEPS)
    started = time.process_time()
    _follow(cycle, STEPS)
    return (time.process_time() - started) / STEPS * 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[4, 200, 1500], metavar="MB")
    for megabytes in parser.parse_args().sizes:
        print(f"{megabytes} MB: {nanoseconds_a_read(megabytes):.0f} ns")


if __name__ == "__main__":
    main()
