"""Measure how decoding grows with the length of real sentences, when rules have no span limit.

    python -m bench.long_sentences MODEL --source F [--other CHECKOUT] [--beams 2000]

For each length, a fresh process decodes the first lines of F that have exactly that many words. The
table has its CPU time, its peak memory, the mean model score, and how many lines ran into a limit.
A line below it gives the power of the length by which time grows from 20 to 80 words.

With `--other`, another checkout, such as the last release, decodes the same lines of 80 words in
turn with this one. MODEL must then be a compiled model that both can open. Linux only.
"""

from __future__ import annotations

import argparse
import itertools
import math
import statistics
import tempfile
from pathlib import Path
from typing import NamedTuple

from bench.processes import read_sentences, time_decoding
from bench.race.contestants import scfgjit, warm_up_line
from bench.race.other_checkout import THIS_CHECKOUT

LENGTHS = (20, 40, 60, 80, 100)
SHORT, LONG = 20, 80  # the lengths between which growth is measured


class Measurement(NamedTuple):
    seconds: float  # of CPU, per sentence
    peak_mb: float
    score: float  # the mean model score
    limit_count: int  # the lines that ran into a limit on work or memory


def measure(checkout: Path, model: Path, beam: int, sentences: list[str]) -> Measurement:
    """Decode the sentences with the package in `checkout`, and no span limit."""
    contestant = scfgjit(model, "--max-span", "0", "--nbest", "1")
    with tempfile.TemporaryFile("w+") as messages:
        run = time_decoding(
            contestant.command(beam), checkout, warm_up_line(sentences), sentences, messages
        )
        messages.seek(0)
        limit_count = sum(" limit" in message for message in messages)
    score = statistics.fmean(map(contestant.read_score, run.lines))
    return Measurement(run.decode_seconds / len(sentences), run.peak_mb, score, limit_count)


def _print_row(checkout: str, beam: int, length: int, measured: Measurement) -> None:
    print(
        f"| {checkout} | {beam} | {length} | {1000 * measured.seconds:,.0f} "
        f"| {length / measured.seconds:,.0f} | {measured.peak_mb:,.0f} | {measured.score:.4f} "
        f"| {measured.limit_count} |",
        flush=True,
    )


def _parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("model", type=Path)
    add("--source", type=Path, required=True, help="tokenised sentences of many lengths")
    add("--count", type=int, default=20, help="sentences of each length (default: 20)")
    add("--beams", type=int, nargs="+", default=[2000], help="default: 2000")
    add("--lengths", type=int, nargs="+", default=LENGTHS, help="default: 20 to 100")
    add("--other", type=Path, help="the folder of another checkout")
    return parser.parse_args()


def main() -> None:
    options = _parse_options()
    model = options.model.resolve()
    lines = read_sentences(options.source)
    print("| Checkout | Beam | Words | ms a sentence | Words a second | Peak MB | Score | Limits |")
    print("|---" * 8 + "|")
    conclusions = []
    for beam in options.beams:
        by_length = {}
        for length in options.lengths:
            of_length = (line for line in lines if len(line.split()) == length)
            sentences = list(itertools.islice(of_length, options.count))
            if len(sentences) < options.count:
                raise SystemExit(f"only {len(sentences)} lines have {length} words")
            by_length[length] = measure(THIS_CHECKOUT, model, beam, sentences)
            _print_row("this", beam, length, by_length[length])
            if options.other and length == LONG:
                _print_row("other", beam, length, measure(options.other, model, beam, sentences))
        if SHORT in by_length and LONG in by_length:
            growth = by_length[LONG].seconds / by_length[SHORT].seconds
            conclusions.append(f"beam {beam}: time grows as n^{math.log(growth, LONG / SHORT):.2f}")
    print("", *conclusions, sep="\n")


if __name__ == "__main__":
    main()
