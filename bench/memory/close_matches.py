"""Compare two models on the lines of a test set that have a close match, and on the others.

    python -m bench.memory.close_matches MODEL BASELINE SOURCE REFERENCE

BASELINE was trained as MODEL was, but with `--no-tm`. A line is close if MODEL's memory has a
match of 60% or more for it.
"""

from __future__ import annotations

import argparse

from sacrebleu.metrics import BLEU

import scfgjit
from scfgjit.formats.io.files import read_parallel

_CLOSE = 60  # percent


def main() -> None:
    """Print both models' BLEU on the two groups of lines."""
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("model", "baseline", "source", "reference"):
        parser.add_argument(name)
    options = parser.parse_args()
    sources, references = read_parallel(options.source, options.reference)
    with_memory, without = (
        list(scfgjit.load(path).translate_all(sources, threads=0))
        for path in (options.model, options.baseline)
    )
    percents = [max((m.percent or 0 for m in each.matches), default=0) for each in with_memory]
    print("| Best match | Lines | BLEU with --no-tm | With the memory |\n|---|---|---|---|")
    for name, is_close in ((f"{_CLOSE}% or more", True), ("Less", False)):
        rows = [row for row, percent in enumerate(percents) if (percent >= _CLOSE) == is_close]
        scores = (
            BLEU().corpus_score(
                [each[row].text for row in rows], [[references[row] for row in rows]]
            )
            for each in (without, with_memory)
        )
        print(f"| {name} | {len(rows):,} |", " | ".join(f"{s.score:.2f}" for s in scores), "|")


if __name__ == "__main__":
    main()
