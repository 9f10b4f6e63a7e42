"""The machine's time for one read that depends on the last, by the size of what is read.

python -m bench.latency [--sizes MB ...]

An LM probe is a chain of such reads, so this is its floor.
"""

from __future__ import annotations

import argparse
import time

import numba
import numpy as np

LINE_BYTES = 64
STEPS = 5_000_000


@numba.njit
def _follow(lines: np.ndarray, steps: int) -> int:
    at = 0
    for _ in range(steps):
        at = lines[at, 0]
    return at


def nanoseconds_a_read(megabytes: int) -> float:
    """One cycle runs through all cache lines in a random order, which no prefetcher can guess."""
    order = np.random.default_rng(0).permutation(megabytes * 1_000_000 // LINE_BYTES)
    lines = np.zeros((len(order), LINE_BYTES // 8), np.int64)
    lines[order, 0] = np.roll(order, 1)
    _follow(lines, STEPS)
    started = time.process_time()
    _follow(lines, STEPS)
    return (time.process_time() - started) / STEPS * 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[4, 200, 1500], metavar="MB")
    for megabytes in parser.parse_args().sizes:
        print(f"{megabytes} MB: {nanoseconds_a_read(megabytes):.0f} ns")


if __name__ == "__main__":
    main()
