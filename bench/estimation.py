"""The LM estimate against KenLM's lmplz at the same memory: time, peak memory and values.

python -m bench.estimation --lmplz PATH [--order 5] [--memory 1000] [--prune 0 0 1] -- TEXT

Each side is one process that starts from the text. lmplz ends with an ARPA file, and we with
arrays. The comparison afterwards is not bounded: it holds lmplz's model in memory.
"""

from __future__ import annotations

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from scfgjit.core.ngram_table import Ngrams
from scfgjit.core.rule_table import Symbols
from scfgjit.core.vocabulary import RESERVED_WORDS, Vocabulary
from scfgjit.extraction.sentences import read_text
from scfgjit.formats.io.files import read_lines, tokens
from scfgjit.formats.lm.arpa import read_lm
from scfgjit.training.lm.kneser_ney import estimate_lm, estimated_lm

TOLERANCE = 1e-4
ROWS_AT_ONCE = 1 << 20


def peak_of(usage: resource.struct_rusage) -> float:
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def estimate(options: argparse.Namespace, folder: Path) -> None:
    words = Symbols().words
    text = read_text(folder / "text", words)
    (folder / "words").write_bytes("\n".join(words.strings()).encode())
    used, started = peak_of(resource.getrusage(resource.RUSAGE_SELF)), time.process_time()
    if used >= options.memory:
        sys.exit(f"Python and the text alone take {used:.0f} MB")
    left = int((options.memory - used) * 1e6)
    estimate_lm(text, options.order, folder / "lm", left, options.prune)
    print(
        f"{len(text.values):,} words; {used:.0f} MB before the estimate, "
        f"which alone took {time.process_time() - started:.1f} s of CPU"
    )


def measure(name: str, command: list[object]) -> np.ndarray:
    with tempfile.TemporaryFile() as messages:
        started = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stderr=messages)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            messages.seek(0)
            sys.exit(f"{name} failed:\n{messages.read().decode(errors='replace')}")
    cpu, wall = usage.ru_utime + usage.ru_stime, time.perf_counter() - started
    peak = peak_of(usage)
    print(f"{name}: {cpu:.1f} s of CPU, {wall:.1f} s in all, {peak:.0f} MB at most", flush=True)
    return np.array([cpu, wall])


def by_hash(ngrams: Ngrams) -> np.ndarray:
    keys = np.zeros(len(ngrams.words), np.uint64)
    for column in ngrams.words.T:
        keys += column.view(np.uint32)
        keys *= np.uint64(0x9E3779B97F4A7C15)
        keys ^= keys >> np.uint64(29)
    return np.argsort(keys)


def largest_difference(ours: Ngrams, theirs: Ngrams) -> float:
    """Infinite if the n-grams are not the same."""
    if len(ours.words) != len(theirs.words):
        return np.inf
    own_rows, their_rows, largest = by_hash(ours), by_hash(theirs), 0.0
    for first in range(0, len(own_rows), ROWS_AT_ONCE):
        own, their = (rows[first : first + ROWS_AT_ONCE] for rows in (own_rows, their_rows))
        if (ours.words[own] != theirs.words[their]).any():
            return np.inf
        for found, expected in zip(ours[1:], theirs[1:]):
            largest = np.abs(found[own] - expected[their]).max(initial=largest)
    return float(largest)


def compare(options: argparse.Namespace, folder: Path) -> bool:
    with open(folder / "text", "w", encoding="utf-8") as file:  # the sentences that training uses
        for words in map(tokens, read_lines(options.text)):
            if words and set(RESERVED_WORDS).isdisjoint(words):
                file.write(" ".join(words) + "\n")
    lmplz = [options.lmplz, "-o", options.order, "-S", f"{options.memory * 10**6}b", "-T", folder]
    lmplz += ["--text", folder / "text", "--arpa", folder / "arpa", "--discount_fallback"]
    lmplz += ["--prune", *options.prune] if options.prune else []
    ours = [sys.executable, "-m", "bench.estimation", "--estimate-in", folder, *sys.argv[1:]]
    cpu, wall = measure("scfgjit", ours) / measure("lmplz", lmplz)
    print(f"scfgjit takes {cpu:.2f} times lmplz's CPU time, and {wall:.2f} times its time in all")
    vocabulary = Vocabulary.of((folder / "words").read_bytes().decode().split("\n"))
    tables = estimated_lm(folder / "lm", options.order), read_lm(folder / "arpa", vocabulary)
    differences = []
    for order, (own, theirs) in enumerate(zip(*tables, strict=True), 1):
        differences.append(largest_difference(own, theirs))
        print(
            f"{len(own.words):,} {order}-grams against {len(theirs.words):,}; "
            f"values differ by at most {differences[-1]:.1e}"
        )
    return all(difference <= TOLERANCE for difference in differences)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("text")
    parser.add_argument("--lmplz", required=True)
    parser.add_argument("--order", type=int, default=5)
    parser.add_argument("--memory", type=int, default=1000, help="MB for each whole process")
    parser.add_argument("--prune", type=int, nargs="+", default=[])
    parser.add_argument("--scratch", help="a folder for both sides' files")
    parser.add_argument("--estimate-in", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.estimate_in:
        return estimate(options, options.estimate_in)
    with tempfile.TemporaryDirectory(dir=options.scratch) as folder:
        if not compare(options, Path(folder)):
            sys.exit(f"the models differ by more than {TOLERANCE}")


if __name__ == "__main__":
    main()
