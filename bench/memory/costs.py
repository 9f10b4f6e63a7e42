"""Measure what the memory costs: time to translate, time to learn, and bytes.

    python -m bench.memory.costs MODEL LINES --corpus FILE ... [--learn SOURCE TARGET]

LINES are new sentences, and the corpus files are the plain text that MODEL was trained on. With
`--learn`, one copy of the model learns 500 pairs of that parallel text and another 50,000. The two
then learn further pairs in turn, one at a time. All times are from one run, and interleaved.
"""

from __future__ import annotations

import argparse
import statistics
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import scfgjit
from bench.memory.models import untaught
from scfgjit.decoding.loading import ModelRequest
from scfgjit.formats.io.files import read_chunks, read_parallel, read_sentences

_ROUNDS = 5
_FEW, _MANY = 500, 50_000
_TIMED_PAIRS = 300


def _seconds(function: Callable[..., object], *arguments: object) -> float:
    started = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - started


def _milliseconds_per_line(decoders: Sequence[scfgjit.Decoder], lines: list[str]) -> list[float]:
    """Return each decoder's mean time for a line, in its best round."""
    rounds = [
        [sum(_seconds(decoder.translate, line) for line in lines) for decoder in decoders]
        for _ in range(_ROUNDS)
    ]
    return [1000 * min(times) / len(lines) for times in zip(*rounds)]


def _print_learning(model: Path, pairs: list[tuple[str, str]], lines: list[str]) -> None:
    timed, earlier = pairs[:_TIMED_PAIRS], pairs[_TIMED_PAIRS:]
    if len(earlier) < _MANY:
        raise SystemExit(f"--learn needs {_MANY + _TIMED_PAIRS:,} distinct pairs")
    with untaught(model) as few, untaught(model) as many:
        for decoder, count in ((few, _FEW), (many, _MANY)):
            for pair in earlier[:count]:
                decoder.learn(*pair)
        times = [
            (
                _seconds(few.translate, pair[0]),
                _seconds(few.learn, *pair),
                _seconds(many.learn, *pair),
            )
            for pair in timed
        ]
        translating, after_few, after_many = (1000 * statistics.mean(each) for each in zip(*times))
        with_few, with_many = _milliseconds_per_line([few, many], lines)
    print(
        f"Learning a pair takes {after_few:.2f} ms after {_FEW} pairs, "
        f"{after_few / translating:.1f} times its translation, "
        f"and {after_many:.2f} ms after {_MANY:,}. A line "
        f"then takes {with_few:.2f} and {with_many:.2f} ms"
    )


def main() -> None:
    """Print the costs of one model's memory."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("lines")
    parser.add_argument("--corpus", nargs="+", required=True)
    parser.add_argument("--learn", nargs=2)
    options = parser.parse_args()
    memory = ModelRequest(options.model).open().memory
    size = sum(vector.array.nbytes for _, vector in memory.vectors())
    corpus_size = sum(len(chunk) for path in options.corpus for _, chunk in read_chunks(path))
    print(f"{len(memory.pairs):,} pairs: {size / 1e6:.1f} MB, {size / corpus_size:.2f} of the text")
    lines = read_sentences(options.lines)
    decoders = [scfgjit.load(options.model, tm=tm) for tm in (True, False)]
    with_memory, without = _milliseconds_per_line(decoders, lines)
    print(f"A line takes {with_memory:.2f} ms, {with_memory / without:.2f} times that of --no-tm")
    if options.learn:
        pairs = {s: t for s, t in zip(*read_parallel(*options.learn)) if s.strip() and t.strip()}
        _print_learning(options.model, list(pairs.items()), lines)


if __name__ == "__main__":
    main()
