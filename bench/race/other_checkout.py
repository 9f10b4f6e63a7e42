"""Time this checkout against another one, such as the last release, on a workload of the race.

python -m bench.race.other_checkout OTHER MODEL --source F [--beams 100 2000] [--rounds 7]

MODEL is a compiled model that both can open. The two take turns, so that a drift in the machine's
speed hits both alike. A ratio below 1 means that this checkout is faster.
"""

from __future__ import annotations

import argparse
import statistics
from pathlib import Path

from bench.processes import THIS_CHECKOUT, time_decoding
from bench.race.contestants import scfgjit, warm_up_line


def compare(other: Path, model: Path, sentences: list[str], beam: int, rounds: int) -> str:
    """Return a line with the ratio of the two decoding times, and whether the outputs agree."""
    command = scfgjit(model).command(beam)  # `python -m` takes the package from its directory
    ratios, is_same = [], True
    for number in range(rounds):
        order = (THIS_CHECKOUT, other) if number % 2 else (other, THIS_CHECKOUT)
        runs = {
            checkout: time_decoding(command, checkout, warm_up_line(sentences), sentences)
            for checkout in order
        }
        ratios.append(runs[THIS_CHECKOUT].decode_seconds / runs[other].decode_seconds)
        is_same &= runs[THIS_CHECKOUT].lines == runs[other].lines
    return (
        f"beam {beam}: time ratio {statistics.median(ratios):.2f} "
        f"({min(ratios):.2f} to {max(ratios):.2f}), "
        f"{'the same' if is_same else 'OTHER'} translations"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the folder of the other checkout")
    parser.add_argument("model", type=Path)
    parser.add_argument("--source", type=Path, required=True)
    parser.add_argument("--beams", type=int, nargs="+", default=[100, 2000])
    parser.add_argument("--rounds", type=int, default=7)
    options = parser.parse_args()
    sentences = options.source.read_text("utf-8").splitlines()
    other, model = options.other.resolve(), options.model.resolve()
    for beam in options.beams:
        print(compare(other, model, sentences, beam, options.rounds), flush=True)


if __name__ == "__main__":
    main()
