"""Measure decoding's start-up, memory, threads, slowest sentences, and growth with size.

    python -m bench.scaling MODEL --source F

Most figures are also given as a ratio to a baseline of the same run, which varies less between
machines than a time does. The growth figures use generated models, not MODEL. Linux only.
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
from bench.processes import run_scfgjit, time_decoding, time_each_sentence
from bench.race.report import percentile
from scfgjit.decoding.engine import Engine, InputOptions, Request
from scfgjit.decoding.loading import ModelRequest, search_settings
from scfgjit.evaluate import generated
from scfgjit.model.model import Model

_REPEATS = 7
_RULES_TO_COMPILE = 500_000  # the larger grammar has ten times as many
_DECODE = [sys.executable, "-m", "scfgjit.decode", "--quiet"]
_DEMO_SENTENCE = "ein hund läuft ."
# The baseline for start-up: the smallest program that runs a cached Numba kernel.
_TRIVIAL_SCRIPT = """
import numba
@numba.njit(cache=True)
def f(x):
    return x + 1
print(f(1))
"""
# Prints the CPU seconds and the added peak MB of loading a grammar, once the kernels are loaded.
_COMPILE_SCRIPT = """
import sys, time, scfgjit
scfgjit.load()
def peak(): return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024
before, started = peak(), time.process_time()
scfgjit.load(grammar=sys.argv[1], weights={"P": 1})
print(time.process_time() - started, peak() - before)
"""


def _least_seconds(*jobs: Callable[[], object]) -> list[float]:
    """Run the jobs in turn several times. Return each job's least time, as the least disturbed."""
    times = np.zeros((_REPEATS, len(jobs)))
    for repeat, number in np.ndindex(*times.shape):
        started = time.perf_counter()
        jobs[number]()
        times[repeat, number] = time.perf_counter() - started
    return list(times.min(axis=0))


def _output_of(command: list[str], stdin: str = "", **environment: str) -> str:
    return subprocess.run(
        command,
        input=stdin,
        stdout=subprocess.PIPE,
        encoding="utf-8",
        check=True,
        env=os.environ | environment,
    ).stdout


def report_start_up(compiled: Path, line: str, scratch: Path) -> None:
    """Print the time to the first translation, with and without kernels in the cache."""
    (scratch / "trivial.py").write_text(_TRIVIAL_SCRIPT)
    baseline, seconds = _least_seconds(
        lambda: _output_of([sys.executable, str(scratch / "trivial.py")]),
        lambda: _output_of([*_DECODE, str(compiled)], line),
    )
    size = compiled.stat().st_size / 1e6
    ratio = seconds / baseline
    print(f"warm start, {size:.0f} MB: {seconds:.2f} s, {ratio:.2f} times a trivial kernel's")
    started = time.perf_counter()
    _output_of(_DECODE, _DEMO_SENTENCE, SCFGJIT_CACHE_DIR=str(scratch / "cold"))
    print(f"cold start of the demo: {time.perf_counter() - started:.1f} s")


def report_memory(compiled: Path, lines: list[str]) -> None:
    """Print the peak memory of decoding the lines, and that of the tiny demo model."""
    demo = time_decoding(_DECODE, Path.cwd(), "hund", [_DEMO_SENTENCE]).peak_mb
    peak = time_decoding([*_DECODE, str(compiled)], Path.cwd(), lines[0], lines).peak_mb
    print(f"peak memory: {peak:.0f} MB, {peak - demo:.0f} MB more than the demo's {demo:.0f} MB")


def report_threads(compiled: Path, lines: list[str]) -> None:
    """Print the throughput on one thread and on two, over more than a thousand sentences."""
    decoder = scfgjit.load(compiled)
    lines = lines * (1 + 1000 // len(lines))
    outputs = {}

    def decode(threads: int) -> None:
        translations = decoder.translate_all(lines, threads)
        outputs[threads] = [(translation.text, translation.score) for translation in translations]

    serial, parallel = _least_seconds(lambda: decode(1), lambda: decode(2))
    words = sum(len(line.split()) for line in lines)
    print(f"words a second: {words / serial:,.0f} on one thread, {words / parallel:,.0f} on two")
    is_same = outputs[1] == outputs[2]
    print(f"two threads: {serial / parallel:.2f} times one; same output: {is_same}")


def report_sentence_times(compiled: Path, lines: list[str]) -> None:
    """Print the mean time of a sentence, the 99th percentile, and the time at two lengths.

    Each sentence is sent once, as a user would send it: a repeat would find the caches warm.
    """
    seconds = time_each_sentence([*_DECODE, str(compiled)], Path.cwd(), lines[0], lines)
    times = 1000 * np.array(seconds)
    lengths = np.array([len(line.split()) for line in lines])
    print(f"a sentence: {times.mean():.1f} ms, {percentile(list(times), 99):.1f} at the 99th")
    for length in (20, 80):
        similar = times[abs(lengths - length) <= length / 10]
        if len(similar):
            print(f"{len(similar)} sentences of about {length} words: {similar.mean():.1f} ms")


def _seconds_per_sentence(model: Model, length: int) -> float:
    """Return the mean decoding time of generated sentences of this length."""
    lines = generated.sentences(10, length)
    decoder = scfgjit.Decoder(model, search_settings())
    (seconds,) = _least_seconds(lambda: list(decoder.translate_all(lines)))
    return seconds / len(lines)


def _bytes_per_sentence(model: Model, length: int) -> float:
    """Return how much of its reused buffers the search fills for a sentence of this length."""
    lines = generated.sentences(10, length)
    engine = Engine(model)
    with engine.searcher() as searcher:
        beam = searcher.beam

    def bytes_in_use() -> int:
        return sum(vector.array.nbytes for _, vector in beam.vectors())

    idle = bytes_in_use()
    total = 0
    for line in lines:
        engine.decode(line, Request(search_settings(), InputOptions()))
        total += bytes_in_use() - idle
    return total / len(lines)


def report_growth_with_length(scratch: Path) -> None:
    """Print how time and memory grow with a sentence's length, with and without a span limit."""
    files = generated.write_model(scratch / "scope-3", 100_000, scope_3=True)
    request = functools.partial(
        ModelRequest, grammar=files.grammar, lm=files.lm, weights=generated.WEIGHTS, table_limit=20
    )
    limited = request(max_span=10).open()
    time_ratio = _seconds_per_sentence(limited, 200) / _seconds_per_sentence(limited, 20)
    memory_ratio = _bytes_per_sentence(limited, 200) / _bytes_per_sentence(limited, 20)
    print(
        f"20 to 200 words, spans up to 10: {time_ratio:.1f} times the time, "
        f"{memory_ratio:.1f} the memory"
    )
    unlimited = request(max_span=0).open()
    lengths = [10, 20, 40, 80]
    seconds = [_seconds_per_sentence(unlimited, length) for length in lengths]
    exponent = np.polyfit(np.log(lengths), np.log(seconds), 1)[0]
    print(f"10 to 80 words, no span limit: exponent {exponent:.2f}")


def _write_copies(grammar: Path, copies: int) -> Path:
    """Write a file with several copies of a generated grammar, each with different words.

    Copying is the quick way to a large grammar: to generate a rule takes ten times as long as to
    compile it.
    """
    text = grammar.read_bytes()
    path = grammar.with_name(f"{grammar.name}-{copies}")
    with path.open("wb") as file:
        for number in range(copies):
            file.write(text.replace(b" f", b" f%d-" % number).replace(b" e", b" e%d-" % number))
    return path


def report_growth_with_rules(scratch: Path) -> None:
    """Print how the time and memory of compiling a grammar grow with ten times the rules."""
    grammar = generated.write_model(scratch / "large", _RULES_TO_COMPILE).grammar
    costs = []
    for copies in (1, 10):
        command = [sys.executable, "-c", _COMPILE_SCRIPT, str(_write_copies(grammar, copies))]
        runs = [_output_of(command).split() for _ in range(3)]
        costs.append(np.array(runs, float).min(axis=0))
        seconds, megabytes = costs[-1]
        print(f"compiling {copies * _RULES_TO_COMPILE} rules: {seconds:.1f} s, {megabytes:.0f} MB")
    time_ratio, memory_ratio = costs[1] / costs[0]
    print(f"ten times the rules: {time_ratio:.1f} times the time, {memory_ratio:.1f} the memory")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("model", type=Path, help="any model that `scfgjit decode` opens")
    add("--source", type=Path, required=True, help="the sentences to translate")
    add("--no-growth", action="store_true", help="skip the figures that do not depend on MODEL")
    options = parser.parse_args()
    lines = options.source.read_text("utf-8").splitlines()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        compiled = options.model
        if compiled.suffix != ".scfgjit":
            compiled = scratch / "model.scfgjit"
            run_scfgjit("compile", options.model, "-o", compiled)
        report_start_up(compiled, lines[0], scratch)
        report_memory(compiled, lines)
        report_threads(compiled, lines)
        report_sentence_times(compiled, lines)
        if not options.no_growth:
            report_growth_with_length(scratch)
            report_growth_with_rules(scratch)


if __name__ == "__main__":
    main()
