"""Measure how often a completion has the right next word, and what it costs in time.

    python -m bench.completion MODEL SOURCE REFERENCE [--lines N]

Each reference gives a prefix before each of its words, which are the strings between its spaces.
The plain translation is judged twice: by its word at the same position, and by its word after the
start that is nearest to the prefix in edit distance. For the times, each line is translated and
then completed from one random prefix, by two decoders, so that neither warms the other's caches.
"""

from __future__ import annotations

import argparse
import random
import statistics
import time
from collections.abc import Callable

from rapidfuzz.distance import Levenshtein

import scfgjit
from scfgjit.formats.io.files import read_parallel

Pair = tuple[str, list[str]]  # a source, and the words of its reference


def _prefix(words: list[str], count: int) -> str:
    return "".join(f"{word} " for word in words[:count])


def _word_after_nearest_start(translation: list[str], typed: list[str]) -> list[str]:
    ends = range(len(translation), -1, -1)
    end = min(ends, key=lambda end: Levenshtein.distance(translation[:end], typed))
    return translation[end : end + 1]


def _print_accuracy(decoder: scfgjit.Decoder, pairs: list[Pair]) -> None:
    hits = []
    for source, words in pairs:
        plain = decoder.translate(source).text.split()
        for at, word in enumerate(words):
            completion = decoder.complete(source, _prefix(words, at)).text.split()
            nearest = _word_after_nearest_start(plain, words[:at])
            guesses = completion[at : at + 1], nearest, plain[at : at + 1]
            hits.append([guess == [word] for guess in guesses])
    completed, nearest_share, in_place = map(statistics.fmean, zip(*hits))
    print(
        f"Of {len(hits):,} next words, the completion has {completed:.1%}. The plain translation "
        f"has {nearest_share:.1%} after its nearest start, and {in_place:.1%} in place"
    )


def _milliseconds(function: Callable[..., object], *arguments: str) -> float:
    started = time.perf_counter()
    function(*arguments)
    return 1000 * (time.perf_counter() - started)


def _print_times(model: str, pairs: list[Pair]) -> None:
    rng = random.Random(0)
    translator, completer = scfgjit.load(model), scfgjit.load(model)
    for source, _ in pairs:  # This reads the model's pages from the disk.
        translator.translate(source)
    translator = scfgjit.load(model)
    times = [
        (
            _milliseconds(translator.translate, source),
            _milliseconds(completer.complete, source, _prefix(words, rng.randint(1, len(words)))),
        )
        for source, words in pairs
    ]
    translating, completing = map(statistics.median, zip(*times))
    print(
        f"At the median, a translation takes {translating:.2f} ms and a completion "
        f"{completing:.2f} ms, or {completing / translating:.2f} times as long"
    )


def main() -> None:
    """Print the times, and then the accuracy."""
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("model", "source", "reference"):
        parser.add_argument(name)
    parser.add_argument("--lines", type=int, help="how many to use; by default, all")
    options = parser.parse_args()
    lines = list(zip(*read_parallel(options.source, options.reference)))[: options.lines]
    pairs = [(source, reference.split()) for source, reference in lines if reference.strip()]
    _print_times(options.model, pairs)
    _print_accuracy(scfgjit.load(options.model), pairs)


if __name__ == "__main__":
    main()
