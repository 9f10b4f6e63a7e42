"""What a compiled model costs to open and to hold.

    python -m bench.large_model MODEL --source F

Start-up is given as a multiple of the demo's, in one run, with the model in the system's cache.
"""

from __future__ import annotations

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bench.race import runners
from scfgjit.core.structs import Struct
from scfgjit.model.storage import open_model

REPEATS = 7
DATA_LIMIT = 1_000_000 * 1024  # `ulimit -d 1000000`
DECODE = [sys.executable, "-m", "scfgjit.decode", "--quiet"]


def _decode(arguments: list[object], text: str, is_limited: bool = False) -> tuple[float, str]:
    def limit() -> None:
        resource.setrlimit(resource.RLIMIT_DATA, (DATA_LIMIT, DATA_LIMIT))

    started = time.perf_counter()
    done = subprocess.run(
        [*DECODE, *map(str, arguments)], input=text, stdout=subprocess.PIPE, encoding="utf-8",
        check=True, preexec_fn=limit if is_limited else None,
    )  # fmt: skip
    return time.perf_counter() - started, done.stdout


def _bytes(struct: Struct) -> int:
    return sum(vector.array.nbytes for _, vector in struct.vectors())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path, help="a compiled file")
    parser.add_argument("--source", type=Path, required=True)
    options = parser.parse_args()
    model, lines = open_model(options.model), runners.read_sentences(options.source)
    rules, ngrams = len(model.rules), model.lms.ngram_count
    print(f"{rules:,} rules of {_bytes(model.grammar) / rules:.1f} bytes")
    print(f"{ngrams:,} n-grams of {_bytes(model.lms) / max(ngrams, 1):.1f} bytes")
    with tempfile.TemporaryDirectory() as scratch:
        weights = Path(scratch, "weights")
        changed = enumerate(model.recipe.weights.items())
        weights.write_text("".join(f"{name} {w * (1 + n / 10)}\n" for n, (name, w) in changed))
        starts: dict[str, tuple[list[object], str]] = {
            "the demo": ([], "ein hund läuft ."),
            "the model": ([options.model], lines[0]),
            "with other weights": ([options.model, "--weights", weights], lines[0]),
        }
        turns = [[_decode(*start)[0] for start in starts.values()] for _ in range(REPEATS)]
    least = [min(times) for times in zip(*turns)]
    for name, seconds in zip(starts, least):
        print(f"first translation, {name}: {seconds:.2f} s, {seconds / least[0]:.2f} times")
    seconds, text = _decode([options.model], "\n".join(lines) + "\n", is_limited=True)
    done = len(text.splitlines())
    print(f"under a data limit of 1 GB: {done} of {len(lines)} lines, in {seconds:.0f} s")


if __name__ == "__main__":
    main()
