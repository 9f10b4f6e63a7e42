"""Start-up, memory, threads, tails and growth, each as a ratio within one run.

python -m bench.scaling MODEL --source F
"""

from __future__ import annotations

import argparse
import functools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import scfgjit
from bench import generated
from bench.race import runners
from bench.race.report import percentile
from scfgjit.decoding.engine import Engine, InputOptions, Request
from scfgjit.decoding.loading import ModelRequest, search_settings

REPEATS = 7
RULES = 500_000  # of the smaller grammar that is compiled
DECODE = [sys.executable, "-m", "scfgjit.decode", "--quiet"]
TRIVIAL = "import numba\n@numba.njit(cache=True)\ndef f(x):\n    return x + 1\nprint(f(1))\n"
COMPILE = """
import sys, time, scfgjit
scfgjit.load()
def peak(): return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024
before, started = peak(), time.process_time()
scfgjit.load(grammar=sys.argv[1], weights={"P": 1})
print(time.process_time() - started, peak() - before)
"""


def _least_seconds(*jobs: Callable[[], object]) -> list[float]:
    """The jobs take turns; the least time of each is the one least disturbed."""
    times = np.zeros((REPEATS, len(jobs)))
    for repeat, number in np.ndindex(*times.shape):
        started = time.perf_counter()
        jobs[number]()
        times[repeat, number] = time.perf_counter() - started
    return list(times.min(axis=0))


def _output(command: list[str], text: str = "", **environment: str) -> str:
    return subprocess.run(
        command,
        input=text,
        stdout=subprocess.PIPE,
        encoding="utf-8",
        check=True,
        env=os.environ | environment,
    ).stdout


def start_up(compiled: Path, line: str, scratch: Path) -> None:
    (scratch / "trivial.py").write_text(TRIVIAL)
    floor, ours = _least_seconds(
        lambda: _output([sys.executable, str(scratch / "trivial.py")]),
        lambda: _output([*DECODE, str(compiled)], line),
    )
    size = compiled.stat().st_size / 1e6
    print(f"warm start, {size:.0f} MB: {ours:.2f} s, {ours / floor:.2f} times a trivial kernel's")
    started = time.perf_counter()
    _output(DECODE, "ein hund läuft .", SCFGJIT_CACHE_DIR=str(scratch / "cold"))
    print(f"cold start of the demo: {time.perf_counter() - started:.1f} s")


def memory(compiled: Path, lines: list[str]) -> None:
    demo = runners.run(DECODE, Path.cwd(), "hund", ["ein hund läuft ."]).peak_mb
    ours = runners.run([*DECODE, str(compiled)], Path.cwd(), lines[0], lines).peak_mb
    print(f"peak memory: {ours:.0f} MB, {ours - demo:.0f} MB more than the demo's {demo:.0f} MB")


def threads(compiled: Path, lines: list[str]) -> None:
    decoder, outputs = scfgjit.load(compiled), {}
    lines = lines * (1 + 1000 // len(lines))

    def decode(count: int) -> None:
        outputs[count] = [(t.text, t.score) for t in decoder.translate_all(lines, count)]

    one, two = _least_seconds(lambda: decode(1), lambda: decode(2))
    words = sum(len(line.split()) for line in lines)
    print(f"words a second: {words / one:,.0f} on one thread, {words / two:,.0f} on two")
    print(f"two threads: {one / two:.2f} times one; same output: {outputs[1] == outputs[2]}")


def tails(compiled: Path, lines: list[str]) -> None:
    """Each sentence once, as a user would send it: a repeat would find the caches warm."""
    seconds = runners.sentence_seconds([*DECODE, str(compiled)], Path.cwd(), lines[0], lines)
    times, lengths = 1000 * np.array(seconds), np.array([len(line.split()) for line in lines])
    print(f"a sentence: {times.mean():.1f} ms, {percentile(list(times), 99):.1f} at the 99th")
    for length in (20, 80):
        if (alike := abs(lengths - length) <= length / 10).any():
            print(f"{alike.sum()} sentences of about {length} words: {times[alike].mean():.1f} ms")


def _cost_by_length(request: ModelRequest, lengths: list[int]) -> np.ndarray:
    """Seconds, and bytes in use in the arenas, per sentence of each length."""
    costs = []
    for length in lengths:
        model, lines = request.open(), generated.sentences(10, length)
        decoder = scfgjit.Decoder(model, search_settings())
        engine, used = Engine(model), 0
        with engine.searcher() as searcher:
            arenas = searcher.beam.vectors
        before = sum(v.array.nbytes for _, v in arenas())
        for line in lines:
            engine.decode(line, Request(search_settings(), InputOptions()))
            used += sum(v.array.nbytes for _, v in arenas()) - before
        (seconds,) = _least_seconds(
            functools.partial(lambda d, x: list(d.translate_all(x)), decoder, lines)
        )
        costs.append((seconds / len(lines), used / len(lines)))
    return np.array(costs)


def growth(scratch: Path) -> None:
    files = generated.write_model(scratch / "scope-3", 100_000, scope_3=True)
    load = functools.partial(
        ModelRequest, grammar=files.grammar, lm=files.lm, weights=generated.WEIGHTS, table_limit=20
    )
    short, long = _cost_by_length(load(max_span=10), [20, 200])
    print(
        "20 to 200 words, spans up to 10: {:.1f} times the time, {:.1f} the memory".format(
            *long / short
        )
    )
    lengths = [10, 20, 40, 80]
    seconds = _cost_by_length(load(max_span=0), lengths)[:, 0]
    exponent = np.polyfit(np.log(lengths), np.log(seconds), 1)[0]
    print(f"10 to 80 words, no span limit: exponent {exponent:.2f}")

    costs, drawn = [], generated.write_model(scratch / "large", RULES).grammar
    for copies in (1, 10):
        grammar = generated.write_copies(drawn, copies)
        runs = [_output([sys.executable, "-c", COMPILE, str(grammar)]).split() for _ in range(3)]
        costs.append(np.array(runs, float).min(axis=0))
        print("compiling {} rules: {:.1f} s, {:.0f} MB".format(copies * RULES, *costs[-1]))
    print(
        "ten times the rules: {:.1f} times the time, {:.1f} the memory".format(*costs[1] / costs[0])
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("--source", type=Path, required=True)
    parser.add_argument(
        "--no-growth", action="store_true", help="skip what does not depend on MODEL"
    )
    options = parser.parse_args()
    lines = options.source.read_text("utf-8").splitlines()
    with tempfile.TemporaryDirectory() as name:
        scratch, compiled = Path(name), Path(name, "model.scfgjit")
        if options.model.suffix == ".scfgjit":
            compiled = options.model
        else:
            runners.scfgjit("compile", options.model, "-o", compiled)
        start_up(compiled, lines[0], scratch)
        memory(compiled, lines)
        threads(compiled, lines)
        tails(compiled, lines)
        if not options.no_growth:
            growth(scratch)


if __name__ == "__main__":
    main()
